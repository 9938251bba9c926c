import json
from pathlib import Path

import pytest
from jobs import MSPLAN, mpiexec, open_mpi, patched, planners_network, run
from samples import MODELS, assert_feasible, grid_instance, random_instance

import msplan

pytestmark = pytest.mark.slow

NO_MPI = "import sys; sys.modules['mpi4py'] = None"


@pytest.fixture
def folder(tmp_path):
    msplan.write_instance(grid_instance(), tmp_path / "instance")
    return tmp_path / "instance"


@pytest.mark.parametrize(
    ("name", "model", "ranks", "gap"),
    [("ev-I", "multistage", 2, 1e-4), ("ev-III", "multistage", 3, 1e-4), ("ev-IV", "two-stage", 2, 1e-3)],
)
def test_hedging_proves_the_case_study(name, model, ranks, gap, reference, check_plan, tmp_path):
    folder = reference / "instances" / name
    options = "--model", model, "--gap", gap, "--bundles", ranks
    done = run(*mpiexec(ranks), *MSPLAN, "solve", folder, "--out", tmp_path, *options)
    assert done.returncode == 0, done.stderr
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["method"], summary["ranks"], summary["status"]) == ("ph", ranks, "optimal")
    assert done.stdout.count("Build now") == 1
    check_plan(folder, tmp_path)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("seed", "ranks"), [(1, 2), (5, 3)])
def test_ranks_prove_the_optimum_with_every_feature(seed, ranks, model, tmp_path):
    instance = random_instance(seed, 4, 2, 4, 4, money=1e9, amount=1e-2)
    msplan.write_instance(instance, tmp_path / "in")
    options = "--model", model, "--bundles", ranks
    done = run(*mpiexec(ranks), *MSPLAN, "solve", tmp_path / "in", "--out", tmp_path / "out", *options)
    assert done.returncode == 0, done.stderr
    result = msplan.read_result(tmp_path / "out", instance)
    assert result.ranks > 1
    assert_feasible(result)
    assert result.lower_bound <= msplan.solve(instance, model, gap=0).objective * (1 + 1e-9)
    assert result.gap <= 1e-4


@pytest.mark.parametrize(
    ("ranks", "options", "used"),
    [(5, ["--method", "ph"], 4), (2, [], 1), (2, ["--method", "ef"], 1), (2, ["--solver", "highs"], 2)],
)
def test_any_number_of_ranks_works(ranks, options, used, folder, tmp_path):
    done = run(*mpiexec(ranks), *MSPLAN, "solve", folder, "--out", tmp_path / "out", "--gap", 1e-3, *options)
    assert done.returncode == 0, done.stderr
    result = msplan.read_result(tmp_path / "out", msplan.read_instance(folder))
    assert_feasible(result)
    assert (result.ranks, result.status) == (used, "optimal")


def test_bad_input_is_reported_once(folder, tmp_path):
    (folder / "tree.csv").unlink()
    done = run(*mpiexec(3), *MSPLAN, "solve", folder, "--out", tmp_path / "out")
    assert done.returncode == 2
    assert len(done.stderr.splitlines()) == 1
    assert "tree.csv" in done.stderr


@pytest.mark.parametrize("failing", ["1,", "1, 2"])
def test_an_error_on_some_ranks_ends_the_job_with_one_message(failing, folder, tmp_path):
    fault = f"""
from mpi4py import MPI
from msplan.engines.hedging.subproblems import Subproblems
if MPI.COMM_WORLD.rank in ({failing}):
    Subproblems.solve = lambda *_: 1 / 0
"""
    done = run(*mpiexec(3), *patched(fault), "solve", folder, "--out", tmp_path / "out", "--method", "ph")
    assert done.returncode == 1
    assert len(done.stderr.splitlines()) == 1
    assert "ZeroDivisionError" in done.stderr


def test_one_process_needs_no_mpi_and_ph_says_what_to_install(folder, tmp_path):
    assert run(*patched(NO_MPI), "solve", folder, "--out", tmp_path / "out").returncode == 0
    done = run(*patched(NO_MPI), "solve", folder, "--out", tmp_path / "out", "--method", "ph")
    assert done.returncode == 1
    assert "pip install mpich" in done.stderr


@pytest.mark.parametrize("ranks", [2, 5])
def test_the_ranks_eliminate_their_subtrees_to_the_bound_of_one_process(ranks):
    script = """
from samples import MODELS, model_of, random_instance
from msplan.search.lagrangian import dual_bound
from msplan.model.model import Prices
from msplan.model.program import build_program
from msplan.model.split import rank_region
from msplan.model.translation import prices_of
from msplan.runtime.world import world
from msplan.engines.tree.solver import TreeSolver
import msplan

def bound(model, program, workers):
    duals = TreeSolver(program, workers).solve(None, 1e-8, lambda: False).duals
    return dual_bound(model, Prices._make(map(workers.total, prices_of(model, program, duals))), workers)

drawn = [random_instance(seed, 2 + seed % 3, 3, 5, 4) for seed in range(8)]
drawn += [
    msplan.generate_network(facilities=5, customers=9, seed=seed, lead_time=seed % 2, lifetime=2, budget=True,
                            site_costs=seed > 1, nested=seed % 3 > 0)
    for seed in range(4)
]
with world().workers(world().size, 1) as workers:
    for model in (model_of(instance, name) for instance in drawn for name in MODELS):
        region = rank_region(model.instance.tree, workers.rank, workers.ranks)
        together = bound(model, build_program(model, region=region), workers)
        alone = bound(model, build_program(model), workers.local())
        assert abs(together - alone) <= 1e-5 * alone, (together, alone)
"""
    done = run(*mpiexec(ranks), MSPLAN[0], "-m", "mpi4py", "-c", script, PYTHONPATH=str(Path(__file__).parents[1]))
    assert done.returncode == 0, done.stderr


def test_the_demo_updates_its_weights_several_times(tmp_path):
    root = Path(__file__).parents[2]
    line = next(line for line in (root / "Makefile").read_text().splitlines() if "msplan solve" in line)
    done = run(*line.replace("$(BIN)/", "").replace("--out plan", "--out").split(), tmp_path, cwd=root)
    assert done.returncode == 0, done.stderr
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["method"], summary["ranks"], summary["status"]) == ("ph", 2, "optimal")
    assert summary["details"]["weight_updates"] >= 3


@pytest.mark.parametrize("words", [["--method", "auto"], ["--method", "ph"]])
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_step_of_one_task_under_pmix_is_not_refused(ranks, words, folder, tmp_path):
    launcher, variables = mpiexec(ranks) * (ranks > 1), {"PMIX_RANK": "0", "SLURM_STEP_NUM_TASKS": "1"}
    done = run(*launcher, *MSPLAN, "solve", folder, "--out", tmp_path / "out", "--gap", 1e-3, *words, **variables)
    assert done.returncode == 0, done.stderr
    assert ("of 2 ranks" in done.stdout) == (ranks == 2)


def test_open_mpi_passes_results_of_over_two_gigabytes():
    script = """
import numpy as np
from msplan.runtime.world import world

job, size = world(), 2**31 + 8
def large():
    values = np.zeros(size, np.uint8)
    values[-1] = 7
    return {"flows": values}
assert job.from_first(large)["flows"][-1] == 7
with job.workers(2, 1) as workers:
    assert workers.broadcast(large() if workers.rank else None, 1)["flows"][-1] == 7
    assert workers.exchange(large() if workers.rank else None)[1]["flows"][-1] == 7
"""
    variables = open_mpi()
    done = run(variables["MSPLAN_MPIEXEC"], "-n", 2, MSPLAN[0], "-m", "mpi4py", "-c", script, **variables)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("parquet", [False, True])
def test_real_ranks_split_the_model_and_write_their_own_rows(parquet, check_plan, tmp_path):
    msplan.write_instance(instance := planners_network(), tmp_path / "in", parquet=parquet)
    words = "solve", tmp_path / "in", "--out", tmp_path / "out", "--gap", 5e-3, *["--parquet"] * parquet
    done = run(*mpiexec(3), *MSPLAN, *words)
    assert done.returncode == 0, done.stderr
    result = msplan.read_result(tmp_path / "out", instance)
    assert ("keys" in result.hints, result.ranks, result.status) == (True, 3, "optimal")
    assert len(list((tmp_path / "out").glob("flows*"))) == (3 if parquet else 1)
    if not parquet:
        check_plan(tmp_path / "in", tmp_path / "out")
