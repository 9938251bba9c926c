"""Start real processes and MPI jobs."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import msplan

PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
MSPLAN = [sys.executable, "-m", "msplan"]


def environment(**extra):
    return {key: value for key, value in os.environ.items() if key != "MSPLAN_DEBUG"} | {"PATH": PATH} | extra


def mpiexec(ranks):
    launcher = shutil.which("mpiexec", path=PATH)
    if not launcher:
        pytest.skip("needs mpiexec")
    return [launcher, "-n", str(ranks)]


def run(*words, cwd=None, **variables):
    """The timeout turns a hang into a failure."""
    words = list(map(str, words))
    return subprocess.run(words, cwd=cwd, env=environment(**variables), capture_output=True, text=True, timeout=200)


def patched(setup):
    """The msplan command, after some Python that plants a fault."""
    return [sys.executable, "-c", f"{setup}\nfrom msplan.cli.main import command\ncommand()"]


def start(*words, **variables):
    """A process in a group of its own, as a terminal's shell would start it, even if these tests ignore Ctrl-C."""
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:  # which a child would inherit, unlike a handler
        signal.signal(signal.SIGINT, lambda *_: None)
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
    return subprocess.Popen(list(map(str, words)), env=environment(**variables), text=True, process_group=0, **streams)


def wait_for(condition, seconds=150, every=0.02):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(every)


def open_mpi():
    """The variables that make msplan and its scripts use the system's Open MPI."""
    launcher = shutil.which("mpiexec.openmpi")
    if not launcher:
        pytest.skip("needs Open MPI")
    allowed = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    local = {"OMPI_MCA_rmaps_base_oversubscribe": "1", "OMPI_MCA_btl": "self,tcp", "OMPI_MCA_btl_tcp_if_include": "lo"}
    local["OMPI_MCA_oob_tcp_if_include"] = "lo"
    return allowed | local | {"MSPLAN_MPIEXEC": launcher, "MPI4PY_LIBMPI": "libmpi.so.40"}


def planners_network():
    """An instance of format 2 that `direct` spreads over ranks."""
    return msplan.generate_network(
        facilities=20, customers=80, stages=4, units=60, lead_time=1, lifetime=3, nested=True
    )


# Holds every rank after its first iteration until it is told to stop, or kills the second rank there.
HOLD = """
import os, time
from pathlib import Path
from msplan.search.run import Run
finished = Run.finished
def held(run, *reserve):
    while run.progress.iteration and not run.limits.earlier_seconds and not run.workers.any(run.must_halt()):
        run.progress.on_report()
        if run.workers.rank and os.environ.get("KILL"):
            time.sleep(1)
            os.kill(os.getpid(), 9)
        Path(os.environ["HELD"]).touch()
        time.sleep(0.01)
    return finished(run, *reserve)
Run.finished = held
"""


def holding_command(folder):
    """The variables under which the command `msplan` is one that holds, and then touches the file `held`."""
    script = folder / "bin" / "msplan"
    script.parent.mkdir()
    script.write_text(f"#!{sys.executable}\n{patched(HOLD)[-1]}")
    script.chmod(0o755)
    return {"PATH": f"{script.parent}{os.pathsep}{PATH}", "HELD": str(folder / "held")}
