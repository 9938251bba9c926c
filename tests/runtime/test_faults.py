"""Jobs that are signalled, killed and wrongly launched."""

import os
import signal
from pathlib import Path

import pytest
from jobs import MSPLAN, holding_command, mpiexec, open_mpi, patched, planners_network, run, start, wait_for

import msplan
from msplan.runtime import launcher

pytestmark = pytest.mark.slow

INSTANCE = planners_network()
ROOT = Path(__file__).parents[2]
GAP = 5e-3
BOTH = pytest.mark.parametrize("method", ["ph", "direct"])


@pytest.fixture
def solve(tmp_path):
    msplan.write_instance(INSTANCE, tmp_path / "in")
    return ["solve", tmp_path / "in", "--out", tmp_path / "out", "--checkpoint-every", 0]


def resumes_correctly(solve, ranks, check_plan):
    before = msplan.read_result(solve[3], INSTANCE)
    check_plan(solve[1], solve[3])
    done = run(*mpiexec(ranks), *MSPLAN, *solve, "--resume", "--gap", GAP)
    assert done.returncode == 0, done.stderr
    check_plan(solve[1], solve[3])
    assert "Resuming" in done.stdout
    assert msplan.read_result(solve[3], INSTANCE).gap <= min(before.gap, GAP)


def signalled(words, number, folder, **variables):
    with start(*words, **holding_command(folder), **variables) as job:
        wait_for(lambda: (folder / "held").exists() or job.poll() is not None)
        os.killpg(job.pid, number) if number == signal.SIGINT else job.send_signal(number)  # as a terminal does
        output, errors = job.communicate(timeout=150)
    assert "on 2 of 2 ranks" in output, errors
    return job.returncode, errors


@BOTH
@pytest.mark.parametrize(("number", "ranks_after"), [(signal.SIGTERM, 3), (signal.SIGUSR1, 1)])
def test_a_signal_checkpoints_and_other_ranks_resume(number, ranks_after, method, solve, check_plan, tmp_path):
    solve += ["--method", method]
    assert signalled([*mpiexec(2), "msplan", *solve], number, tmp_path) == (75, "")
    resumes_correctly(solve, ranks_after, check_plan)


@pytest.mark.parametrize(("method", "number"), [("ph", signal.SIGINT), ("direct", signal.SIGTERM)])
def test_the_launcher_script_stops_open_mpi_gently(method, number, solve, check_plan, tmp_path):
    solve += ["--method", method]
    assert signalled([ROOT / "launch/mpiexec.sh", 2, *solve], number, tmp_path, **open_mpi())[0] == 75
    resumes_correctly(solve, 2, check_plan)


@BOTH
def test_open_mpis_own_sigterm_leaves_a_plan(method, solve, check_plan, tmp_path):
    variables = open_mpi()
    words = [variables["MSPLAN_MPIEXEC"], "-n", 2, "msplan", *solve[:4], "--method", method]
    signalled(words, signal.SIGTERM, tmp_path, **variables)
    assert msplan.read_result(solve[3], INSTANCE).status == "interrupted"
    check_plan(solve[1], solve[3])


def test_open_mpis_launcher_and_mpich_refuse_each_other_with_the_remedy(solve):
    variables = open_mpi()
    done = run(*mpiexec(2), *MSPLAN, *solve, **variables)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    del variables["MPI4PY_LIBMPI"]
    done = run(variables["MSPLAN_MPIEXEC"], "-n", 2, *MSPLAN, *solve, **variables)
    assert (done.returncode, done.stderr.count("pip uninstall mpich")) == (2, 1)


@BOTH
def test_a_killed_rank_ends_the_job_which_then_resumes(method, solve, check_plan, tmp_path):
    solve += ["--method", method]
    assert run(*mpiexec(2), "msplan", *solve, KILL="1", **holding_command(tmp_path)).returncode not in (0, 75)
    resumes_correctly(solve, 2, check_plan)


def test_sigkill_in_the_middle_of_a_write_leaves_one_whole_plan(solve, check_plan):
    fault = """
import os
from msplan.io.result import writer as result_writer
write, calls = result_writer._write_progress, []
result_writer._write_progress = lambda *a: os.kill(os.getpid(), 9) if calls else calls.append(write(*a))
"""
    assert run(*patched(fault), *solve).returncode == -9
    resumes_correctly(solve, 2, check_plan)


def test_a_truncated_checkpoint_gets_one_message(solve):
    msplan.solve(INSTANCE, gap=0.5, out=solve[3])
    os.truncate(solve[3] / "checkpoint.npz", 1000)
    done = run(*mpiexec(2), *MSPLAN, *solve, "--resume")
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert "cut short" in done.stderr


def test_an_unwritable_folder_gets_one_message_before_the_solve(solve):
    solve[3] = solve[1] / "tree.csv" / "out"
    done = run(*mpiexec(2), *MSPLAN, *solve)
    assert (done.returncode, len(done.stderr.splitlines()), done.stdout) == (2, 1, "")
    assert "cannot write to" in done.stderr


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "0"}, "mpiexec of that library"),
        ({"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "0"}, "srun --mpi=pmi2"),
        ({"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "1"}, None),
    ],
)
def test_a_launcher_of_another_library_is_refused_once(variables, message, solve):
    done = run(*MSPLAN, *solve, **variables)
    assert done.returncode == 2
    assert message in done.stderr if message else done.stderr == ""
    assert not solve[3].exists()


def test_a_batch_script_without_a_launcher_is_one_process(solve):
    assert run(*MSPLAN, *solve[:4], "--gap", "50%", SLURM_NTASKS="8").returncode == 0


def test_many_solves_do_not_use_up_communicators():
    script = """
import msplan
from mpi4py import MPI
held = [MPI.COMM_WORLD.Dup() for _ in range(2020)]  # MPICH has 2,048
instance = msplan.generate_grid(stages=3)
assert all(msplan.solve(instance, method="ph", gap=0.01).ranks == 2 for _ in range(40))
"""
    done = run(*mpiexec(2), MSPLAN[0], "-c", script)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("neighbours", "variables", "threads"),
    [
        ([range(8)], {}, 8),
        ([range(8)] * 3, {}, 2),
        ([range(8)] * 9, {}, 1),
        ([range(8), range(8, 16)], {}, 8),
        ([range(8)] * 2, {"SLURM_CPUS_PER_TASK": "3"}, 3),
        ([range(8)] * 2, {"SLURM_CPUS_ON_NODE": "4"}, 2),
    ],
)
def test_threads_follow_the_allocation(neighbours, variables, threads, monkeypatch, tmp_path):
    monkeypatch.setattr(launcher, "usable_cores", lambda: set(range(8)))
    monkeypatch.setattr(launcher, "QUOTA", tmp_path / "none")
    monkeypatch.setattr(os, "environ", variables)
    assert launcher.core_share([set(cores) for cores in neighbours]) == threads


def test_the_launcher_script_runs_the_doctor():
    mpiexec(2)
    done = run(ROOT / "launch/mpiexec.sh", 2, "doctor")
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("a sum over 2 ranks is correct") == 1


def test_the_command_gives_the_repositorys_scripts_and_keeps_edits(tmp_path):
    assert run(*MSPLAN, "scripts", "--out", tmp_path).returncode == 0
    for script in ("slurm/solve.sbatch", "slurm/study.sbatch", "launch/mpiexec.sh"):
        assert (tmp_path / Path(script).name).read_bytes() == (ROOT / script).read_bytes()
    (tmp_path / "solve.sbatch").write_text("mine")
    assert run(*MSPLAN, "scripts", "--out", tmp_path).returncode == 2
    assert (tmp_path / "solve.sbatch").read_text() == "mine"
