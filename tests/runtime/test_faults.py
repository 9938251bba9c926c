"""Jobs that are signalled, killed and wrongly launched."""

import os
import signal
from pathlib import Path

import pytest
from jobs import MSPLAN, mpiexec, patched, run, start, wait_for
from samples import assert_feasible, grid_instance

import msplan
from msplan.runtime import launcher

pytestmark = pytest.mark.slow

INSTANCE = grid_instance(stages=4)
ROOT = Path(__file__).parents[2]
# Holds every rank in its second round until it is told to stop.
STUCK = """
import time
from msplan.methods.hedging.subproblems import Subproblems
solve = Subproblems.solve
def stuck(self, *arguments):
    while self.run.iteration and not self.run.must_halt():
        time.sleep(0.01)
    return solve(self, *arguments)
Subproblems.solve = stuck
"""


@pytest.fixture
def solve(tmp_path):
    msplan.write_instance(INSTANCE, tmp_path / "in")
    return ["solve", tmp_path / "in", "--out", tmp_path / "out", "--bundles", 8, "--checkpoint-every", 0]


def resumes_correctly(solve, ranks):
    before = msplan.read_result(solve[3], INSTANCE)
    assert_feasible(before)
    done = run(*mpiexec(ranks), *MSPLAN, *solve, "--resume", "--gap", 3e-4)
    assert done.returncode == 0, done.stderr
    after = msplan.read_result(solve[3], INSTANCE)
    assert_feasible(after)
    assert "Resuming" in done.stdout
    assert after.gap <= min(before.gap, 3e-4)


@pytest.mark.parametrize(("number", "ranks_after"), [(signal.SIGTERM, 3), (signal.SIGUSR1, 1)])
def test_a_signal_to_the_launcher_checkpoints_and_other_ranks_resume(number, ranks_after, solve):
    with start(*mpiexec(2), *patched(STUCK), *solve) as job:
        wait_for((solve[3] / "checkpoint.npz").exists)
        job.send_signal(number)
        output, errors = job.communicate(timeout=150)
    assert (job.returncode, errors) == (75, ""), output
    resumes_correctly(solve, ranks_after)


def test_a_killed_rank_ends_the_job_which_then_resumes(solve):
    fault = """
import os
from msplan.methods.hedging.subproblems import Subproblems
solve = Subproblems.solve
Subproblems.solve = lambda s, *a: os.kill(os.getpid(), 9) if s.run.workers.rank and s.run.iteration else solve(s, *a)
"""
    assert run(*mpiexec(2), *patched(fault), *solve).returncode not in (0, 75)
    resumes_correctly(solve, 2)


def test_sigkill_in_the_middle_of_a_write_leaves_one_whole_plan(solve):
    fault = """
import os
from msplan.io.result import writer as result_writer
write, calls = result_writer._write_progress, []
result_writer._write_progress = lambda *a: os.kill(os.getpid(), 9) if calls else calls.append(write(*a))
"""
    assert run(*patched(fault), *solve).returncode == -9
    resumes_correctly(solve, 2)


def test_a_truncated_checkpoint_gets_one_message(solve):
    msplan.solve(INSTANCE, out=solve[3])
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
    assert run(*MSPLAN, *solve[:4], SLURM_NTASKS="8").returncode == 0


def test_many_solves_do_not_use_up_communicators():
    script = """
import msplan
from mpi4py import MPI
held = [MPI.COMM_WORLD.Dup() for _ in range(2020)]  # MPICH has 2,048
instance = msplan.generate_grid(stages=3)
assert all(msplan.solve(instance, gap=0.01).ranks == 2 for _ in range(40))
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
