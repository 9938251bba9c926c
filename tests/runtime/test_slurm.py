"""The job scripts, on a private two-node SLURM that the tool beside the reference data starts."""

import os
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import pytest
from jobs import holding_command, open_mpi, patched, planners_network, run, wait_for

import msplan
from msplan.problem.rules import Limit

pytestmark = pytest.mark.slow

SCRIPTS = Path(__file__).parents[2] / "slurm"
AWKWARD = """it's a "plan" $HOME; *"""


@pytest.fixture(scope="module")
def cluster(reference):
    if os.geteuid() or not all(map(shutil.which, ("slurmctld", "slurmd", "sbatch", "munged", "ip"))):
        pytest.skip("needs SLURM, and root to start it")
    tool = ["bash", reference.parent / "tools" / "slurm_cluster.sh"]
    with tempfile.TemporaryDirectory(prefix="slurm-") as state:  # a socket's path must be short
        try:
            started = run(*tool, "start", SLURM_TEST_DIR=state)
            assert started.returncode == 0, started.stderr
            yield lambda *words, **options: run(*tool, "run", *words, SLURM_TEST_DIR=state, **options)
        finally:
            run(*tool, "stop", SLURM_TEST_DIR=state)


def logs(folder):
    return "".join(path.read_text() for path in sorted(folder.glob("*.log")))


def submit(cluster, folder, *words, **variables):
    done = cluster("sbatch", "--parsable", *words, cwd=folder, **variables)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def finish(cluster, job, folder):
    wait_for(lambda: not cluster("squeue", "-h", "--jobs", job).stdout, every=0.3)
    states = cluster("squeue", "-h", "--states=all", "--jobs", job, "-o", "%T").stdout.split()
    assert set(states) == {"COMPLETED"}, logs(folder)


@pytest.mark.parametrize("launcher", ["srun", "mpiexec"])
def test_a_solve_on_two_nodes(launcher, cluster, check_plan, tmp_path):
    instance, out = tmp_path / f"in {AWKWARD}", tmp_path / f"out {AWKWARD}"
    msplan.write_instance(msplan.generate_grid(stages=4), instance)
    words = ["--nodes=2", "--ntasks=2", SCRIPTS / "solve.sbatch", instance, "--out", out, "--gap", 1e-3]
    finish(cluster, submit(cluster, tmp_path, *words, "--bundles", 2, MSPLAN_LAUNCHER=launcher), tmp_path)
    assert "on 2 of 2 ranks, 1 thread each" in logs(tmp_path)
    check_plan(instance, out)


def test_a_job_hedges_with_the_users_rule_to_the_optimum_of_that_limit(cluster, tmp_path):
    instance = msplan.read_instance(depots := SCRIPTS.parent / "scenarios" / "depots")
    rule = "import pyomo.environ as pyo\ndef few(m):\n    m.few = pyo.Constraint(expr=m.units[2, 1] <= 5)\n"
    (tmp_path / f"{AWKWARD}.py").write_text(rule)
    words = [depots, "--out", "out", "--method", "ph", "--gap", 0, "--rules", f"{AWKWARD}.py:few"]
    finish(cluster, submit(cluster, tmp_path, "--nodes=2", "--ntasks=2", SCRIPTS / "solve.sbatch", *words), tmp_path)
    result, limit = msplan.read_result(tmp_path / "out", instance), Limit("few", "units", "Everett", 3, max=5.0)
    best = msplan.solve(replace(instance, limits=(limit,)), gap=0)
    assert best.objective > msplan.solve(instance).objective
    assert (result.ranks, result.objective) == (2, pytest.approx(best.objective))
    assert result.lower_bound == pytest.approx(best.objective)


def test_a_step_of_one_task_runs_where_pmix_is_the_default(cluster):
    if "PMIx" in cluster("srun", "--mpi=pmix", "true").stderr:
        pytest.skip("needs SLURM's PMIx plugin")
    done = cluster("srun", "--ntasks=1", "--time=1", "--mpi=pmix", "msplan", "doctor")
    assert "a sum over 1 rank is correct" in done.stdout, done.stderr


def test_mpi_starts_under_srun_whatever_the_heap_held(cluster):
    litter = (
        "import os, signal; signal.alarm(40); kept = [os.urandom(600 << k % 5) for k in range(20000)]; del kept[::2]"
    )
    done = cluster("srun", "--nodes=2", "--ntasks=2", "--time=1", "--mpi=pmi2", *patched(litter), "doctor")
    assert "a sum over 2 ranks is correct" in done.stdout, done.stderr


def test_srun_without_an_mpi_plugin_is_refused(cluster):
    done = cluster("srun", "--nodes=2", "--ntasks=2", "--time=1", "--mpi=none", "msplan", "doctor")
    assert done.returncode == 2
    assert done.stderr.count("srun --mpi=pmi2") == 1


@pytest.mark.parametrize(
    ("method", "library", "launcher"),
    [("ph", "mpich", "srun"), ("direct", "mpich", "srun"), ("ph", "open", "mpiexec"), ("direct", "open", "srun")],
)
def test_the_warning_signal_checkpoints_requeues_and_resumes(method, library, launcher, cluster, check_plan, tmp_path):
    out, variables = tmp_path / "out", holding_command(tmp_path) | (open_mpi() if library == "open" else {})
    if (library, launcher) == ("open", "srun") and "PMIx" in cluster("srun", "--mpi=pmix", "true").stderr:
        pytest.skip("needs SLURM's PMIx plugin")
    msplan.write_instance(planners_network(), tmp_path / "in")
    words = [SCRIPTS / "solve.sbatch", tmp_path / "in", "--out", out, "--method", method, "--gap", 5e-3]
    nodes = 1 if library == "open" else 2  # Open MPI cannot tell apart two nodes that are one host
    job = submit(cluster, tmp_path, f"--nodes={nodes}", "--ntasks=2", *words, MSPLAN_LAUNCHER=launcher, **variables)
    wait_for(lambda: (tmp_path / "held").exists() or not cluster("squeue", "-h", "--jobs", job).stdout, every=0.3)
    assert cluster("scancel", "--batch", "--signal=USR1", job).returncode == 0, logs(tmp_path)
    finish(cluster, job, tmp_path)
    text = logs(tmp_path)
    assert 0 < text.index("interrupted") < text.index("requeueing") < text.index("Resuming") < text.index("optimal")
    assert text.count("on 2 of 2 ranks") == 2
    check_plan(tmp_path / "in", out)


def test_an_array_runs_a_study_and_merges_it(cluster, tmp_path):
    out = tmp_path / AWKWARD
    job = submit(
        cluster, tmp_path, "--array=0-2", SCRIPTS / "study.sbatch", "tightness", "--out", out, "--instances", 3
    )
    finish(cluster, job, tmp_path)
    assert all(f"Part {part} of 3 is done" in logs(tmp_path) for part in (1, 2, 3))
    assert len(list((out / "tasks").iterdir())) == 6
    assert list(out.glob("*.csv"))
    assert list(out.glob("*.png"))
