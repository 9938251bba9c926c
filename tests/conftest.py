import os
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def reference():
    folder = os.environ.get("MSPLAN_REFERENCE")
    if not folder:
        pytest.skip("MSPLAN_REFERENCE is not set")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def check_plan(reference):
    """Hold a result folder against the independent checker that sits beside the reference data."""

    def check(instance, result):
        command = [sys.executable, reference.parent / "oracle" / "check_plan.py", instance, result]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr

    return check
