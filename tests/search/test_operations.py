"""The operations of format 3, by every method and model, against the independent solver and checker.

As a script, `python tests/search/test_operations.py FIRST LAST` holds those seeds. It needs MSPLAN_REFERENCE.
"""

import math
import os
import sys
from pathlib import Path

import pytest
from holding import hold_instance
from jobs import MSPLAN, mpiexec, run
from operations import OPERATIONS, random_operations
from samples import relaxation, seeds

import msplan
from msplan.problem.errors import NoPlanError
from msplan.search import schedule

CASES = Path(__file__).parents[1] / "cases"
OPTIMA = {
    "load-periods": 381.853,
    "profit": -140,
    "fuel-price": 5000,
    "plants-and-depots": 1998,
    "service-promise": 900,
}


def hold(tools, seed, operations=None, independent=False):
    return hold_instance(tools, random_operations(seed, operations, independent=independent), seed, independent)


@pytest.mark.parametrize("name", OPTIMA)
def test_the_known_optima_and_their_files(name, tmp_path):
    instance = msplan.read_instance(CASES / name)
    result = msplan.solve(instance, gap=1e-7, out=tmp_path)
    assert (result.status, result.objective) == ("optimal", pytest.approx(OPTIMA[name], abs=5e-4))
    assert msplan.read_result(tmp_path, instance).flows.equals(result.flows)
    resumed = msplan.solve(instance, out=tmp_path, resume=True, work_limit=0)
    assert (resumed.objective, resumed.lower_bound) == pytest.approx((result.objective, result.lower_bound))
    assert msplan.evaluate(instance, result.capacity).objective == pytest.approx(result.objective)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("operation", OPERATIONS)
def test_each_operation_alone(operation, seed, reference):
    assert not math.isnan(hold(reference.parent / "oracle", 3 * OPERATIONS.index(operation) + seed, [operation]))


@pytest.mark.parametrize("seed", seeds(range(2), [*range(2, 30), 162, 221]))
def test_random_mixes(seed, reference):
    assert not math.isnan(hold(reference.parent / "oracle", seed, independent=seed % 2 == 0))


@pytest.mark.parametrize("seed", seeds(range(8), range(8, 16)))
def test_the_tree_solver_proves_the_relaxation(seed, monkeypatch):
    instance = random_operations(
        seed, [name for k, name in enumerate(OPERATIONS) if (seed + k) % 4], ["nested"] * (seed % 2)
    )
    try:
        best = msplan.solve(instance, gap=1e-7).objective
    except msplan.InfeasibleError:
        return
    monkeypatch.setattr(schedule, "SMALL", 0)
    try:
        bound = msplan.solve(instance, method="direct", plain=True, gap=1e-6, threads=2).lower_bound
    except NoPlanError as error:
        bound = error.lower_bound
    relaxed = relaxation(instance, "multistage", plain=True)
    assert relaxed - 0.01 * (best - relaxed) - 1e-3 <= bound <= relaxed + 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("flags", [["--bundles", 3], ["--method", "direct"]])
def test_on_ranks(flags, check_plan, tmp_path):
    size = {"stages": 3, "nodes": 13, "facilities": 20, "customers": 60, "units": 40}
    instance = random_operations(2, ["periods", "products", "hubs", "prices", "served"], ["nested"], **size)
    msplan.write_instance(instance, tmp_path / "in")
    done = run(*mpiexec(2), *MSPLAN, "solve", tmp_path / "in", "--out", tmp_path / "out", "--work-limit", 6, *flags)
    assert done.returncode == 0, done.stderr
    check_plan(tmp_path / "in", tmp_path / "out")
    result, alone = msplan.read_result(tmp_path / "out", instance), msplan.solve(instance, work_limit=4)
    assert result.ranks == 2
    assert alone.lower_bound - 0.02 * abs(alone.objective) <= result.lower_bound <= alone.objective


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:])):
        print(
            seed,
            hold(Path(os.environ["MSPLAN_REFERENCE"]).parent / "oracle", seed, independent=seed % 2 == 0),
            flush=True,
        )
