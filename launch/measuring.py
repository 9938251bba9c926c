"""Time whole commands, for the benchmark."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import msplan

BIN, HERE = Path(sys.executable).parent, Path(__file__).parent
Table = Iterator[Iterable[object]]
# A child inherits its parent's peak memory, so a small process in between does the measuring.
METER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
"""


class Timing(NamedTuple):
    seconds: float  # of the whole command
    solving: float
    gap: float
    mebibytes: float  # of the largest process
    details: dict[str, Any]
    improved: bool  # on the plan that every method starts with
    objective: float


def launcher(ranks: int) -> list[object]:
    return [BIN / "mpiexec" if (BIN / "mpiexec").exists() else "mpiexec", "-n", ranks] if ranks > 1 else []


def timed(instance: msplan.Instance, *options: object, ranks: int = 1, repeats: int = 1, without: str = "") -> Timing:
    """The median of `repeats` runs of the command, perhaps `without` an engine. With --parquet it also reads that."""
    timings, command = [], [sys.executable, HERE / "without.py", without] if without else [BIN / "msplan"]
    with tempfile.TemporaryDirectory() as folder:
        msplan.write_instance(instance, Path(folder, "in"), parquet="--parquet" in options)
        for repeat in range(repeats):
            out = Path(folder, f"out{repeat}")
            words = [*launcher(ranks), *command, "solve", Path(folder, "in"), "--out", out, "--quiet", *options]
            started = time.perf_counter()
            peak = subprocess.check_output([sys.executable, "-S", "-c", METER, *map(str, words)])
            seconds, summary = time.perf_counter() - started, json.loads((out / "summary.json").read_text())
            steps = [line.split(",") for line in (out / "progress.csv").read_text().split()[1:]]
            progress = summary["details"], steps[-1][3] != steps[0][3], summary["objective"]
            timings.append(Timing(seconds, summary["seconds"], summary["gap"], float(peak), *progress))
    return sorted(timings)[repeats // 2]


def own_gap(run: Timing) -> str:
    return f"{run.gap:.3%}" if run.improved else "no plan of its own"


def yardstick(instance: msplan.Instance, *options: object) -> tuple[float, str]:
    """The seconds that HiGHS takes, and its gap."""
    with tempfile.TemporaryDirectory() as folder:
        msplan.write_instance(instance, folder)
        words, started = [HERE / "yardstick.py", folder, *options], time.perf_counter()
        found = json.loads(subprocess.check_output([sys.executable, *map(str, words)]))
    gap = f"{1 - found['lower_bound'] / found['objective']:.3%}" if np.isfinite(found["objective"]) else "no plan"
    return time.perf_counter() - started, gap


def division(instance: msplan.Instance, *options: object) -> dict[str, float]:
    """The seconds of a solve on two ranks with Parquet: serial, shared, in communication and waiting."""
    with tempfile.TemporaryDirectory() as folder:
        msplan.write_instance(instance, Path(folder, "in"), parquet=True)
        solve = ["solve", Path(folder, "in"), "--out", Path(folder, "out"), "--quiet", "--parquet", *options]
        words, started = [*launcher(2), sys.executable, HERE / "serial.py", *solve], time.perf_counter()
        spent = json.loads(subprocess.check_output(list(map(str, words))))
        return spent | {"serial": time.perf_counter() - started - sum(spent.values()) + spent["serial"]}


def generated(family: str, options: str) -> msplan.Instance:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([BIN / "msplan", "generate", family, "--out", folder, "--quiet", *options.split()], check=True)
        return msplan.read_instance(folder)
