import json

import pytest
from jobs import MSPLAN, mpiexec, patched, run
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
    done = run(*mpiexec(ranks), *MSPLAN, "solve", folder, "--out", tmp_path, "--model", model, "--gap", gap)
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
    done = run(*mpiexec(ranks), *MSPLAN, "solve", tmp_path / "in", "--out", tmp_path / "out", "--model", model)
    assert done.returncode == 0, done.stderr
    result = msplan.read_result(tmp_path / "out", instance)
    assert result.ranks > 1
    assert_feasible(result)
    assert result.lower_bound <= msplan.solve(instance, model, gap=0).objective * (1 + 1e-9)
    assert result.gap <= 1e-4


@pytest.mark.parametrize(
    ("ranks", "options", "used"), [(5, [], 4), (2, ["--method", "ef"], 1), (2, ["--solver", "highs"], 2)]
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
from msplan.methods.hedging.subproblems import Subproblems
if MPI.COMM_WORLD.rank in ({failing}):
    Subproblems.solve = lambda *_: 1 / 0
"""
    done = run(*mpiexec(3), *patched(fault), "solve", folder, "--out", tmp_path / "out")
    assert done.returncode == 1
    assert len(done.stderr.splitlines()) == 1
    assert "ZeroDivisionError" in done.stderr


def test_one_process_needs_no_mpi_and_ph_says_what_to_install(folder, tmp_path):
    assert run(*patched(NO_MPI), "solve", folder, "--out", tmp_path / "out").returncode == 0
    done = run(*patched(NO_MPI), "solve", folder, "--out", tmp_path / "out", "--method", "ph")
    assert done.returncode == 1
    assert "pip install mpich" in done.stderr
