"""Start real processes and MPI jobs."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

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
    """A process in a group of its own, as a shell would start it."""
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
    return subprocess.Popen(list(map(str, words)), env=environment(**variables), text=True, process_group=0, **streams)


def wait_for(condition, seconds=150, every=0.02):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(every)
