"""Print the tables of docs/benchmarks.md and docs/cluster.md. Every ratio is between commands of the same run."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import msplan
from msplan.model.decisions import decision_map
from msplan.model.matrix import extensive_matrix
from msplan.model.model import build_model
from msplan.model.program import Program, build_program
from msplan.runtime.launcher import usable_cores
from msplan.runtime.threads import Threads
from msplan.solvers import highs
from msplan.solvers.tree.solver import TreeSolver

BIN = Path(sys.executable).parent
PLAIN = ("--method", "ef", "--plain")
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
    iterations: int


def timed(instance: msplan.Instance, *options: object, ranks: int = 1, repeats: int = 1) -> Timing:
    """The median of `repeats` runs of the command."""
    launcher = [BIN / "mpiexec" if (BIN / "mpiexec").exists() else "mpiexec", "-n", ranks] if ranks > 1 else []
    timings = []
    with tempfile.TemporaryDirectory() as folder:
        msplan.write_instance(instance, Path(folder, "in"))
        for repeat in range(repeats):
            out = Path(folder, f"out{repeat}")
            words = [*launcher, BIN / "msplan", "solve", Path(folder, "in"), "--out", out, "--quiet", *options]
            started = time.perf_counter()
            peak = subprocess.check_output([sys.executable, "-S", "-c", METER, *map(str, words)])
            seconds, summary = time.perf_counter() - started, json.loads((out / "summary.json").read_text())
            iterations = int((out / "progress.csv").read_text().split()[-1].split(",")[1])
            timings.append(Timing(seconds, summary["seconds"], summary["gap"], float(peak), iterations))
    return sorted(timings)[repeats // 2]


def program_of(instance: msplan.Instance) -> Program:
    return build_program(build_model(instance, decision_map(instance.tree, "multistage")))


def trees() -> Table:
    small, large = msplan.generate_ev(stages=8), msplan.generate_ev(stages=8, branches=3)
    started, program = time.perf_counter(), program_of(small)
    highs.relax(program, extensive_matrix(program), lambda: False)
    yardstick = time.perf_counter() - started
    yield "nodes", "command", "seconds", "gap", "MiB", "yardstick's time over this"
    yield 255, "the yardstick", f"{yardstick:.1f}", "no plan", "", "1"
    for instance, options, ranks, repeats in (
        (small, (*PLAIN, "--time-limit", 60), 1, 1),
        (small, (), 1, 5),
        (msplan.generate_ev(stages=6, branches=3), (), 1, 5),
        (large, (), 1, 3),
        (large, ("--model", "two-stage"), 1, 1),
        (large, ("--threads", 1), 2, 1),
        (msplan.generate_ev(stages=10, branches=3), (), 1, 1),
    ):
        run = timed(instance, *options, ranks=ranks, repeats=repeats)
        command = " ".join(map(str, [*["mpiexec -n 2"] * (ranks > 1), "msplan solve", *options]))
        figures = f"{run.seconds:.1f}", f"{run.gap:.4%}", f"{run.mebibytes:,.0f}", f"{yardstick / run.seconds:.2g}"
        yield f"{len(instance.tree):,}", f"`{command}`", *figures


def grids() -> Table:
    yield "tree", "stages", "branches", "solve seconds", "gap", "`ef --plain` within 10 s"
    for independent, stages, branches in ((True, 3, 5), (True, 8, 2), (False, 8, 2)):
        instance = msplan.generate_grid(stages=stages, branches=branches, independent=independent)
        ours, plain = timed(instance, repeats=3), timed(instance, *PLAIN, "--time-limit", 10)
        kind = "independent" if independent else "dependent"
        yield kind, stages, branches, f"{ours.solving:.2f}", f"{ours.gap:.4%}", f"{plain.gap:.3%}"


def mixed() -> Table:
    yield "nodes", "facilities", "seed", "limit, s", "`direct`", "`auto`", "`ef --plain`", "`auto`'s gap over that"
    for stages, facilities, seed, limit in ((5, 10, 1, 30), (5, 12, 2, 30), (5, 15, 3, 30), (7, 12, 1, 60)):
        instance = msplan.generate_grid(stages=stages, branches=3, facilities=facilities, mixed=True, seed=seed)
        gaps = [timed(instance, "--time-limit", limit, *options).gap for options in (("--method", "direct"), (), PLAIN)]
        yield (
            f"{len(instance.tree):,}",
            facilities,
            seed,
            limit,
            *(f"{gap:.3%}" for gap in gaps),
            f"{gaps[1] / gaps[2]:.2f}",
        )


def limits() -> Table:
    """The tree solver's rates, from counts of its work, beside the best that NumPy gets from the same cores."""
    instance, cores = msplan.generate_ev(stages=8, branches=3), len(usable_cores())
    nodes, (_, sites, clients) = len(instance.tree), instance.cost.shape
    operations = clients * sites**2 + 2 * sites**3 + 100 * clients * sites + 26 * sites**2
    traffic = 8 * (-(-sites // 8) * 8) * (4 * clients + 12 * sites)
    with threadpool_limits(1):
        times = [
            time.perf_counter()
            for _ in zip(range(12), TreeSolver(program_of(instance), Threads(cores)).errors(), strict=False)
        ]
    rate = nodes / np.median(np.diff(times))

    def best(work: Callable[[int], object], count: float) -> float:
        spans = []
        with ThreadPoolExecutor(cores) as pool, threadpool_limits(1):
            for _ in range(5):
                started = time.perf_counter()
                list(pool.map(work, range(cores)))
                spans.append(time.perf_counter() - started)
        return cores * count / min(spans)

    square, long = np.ones((1500, 1500)), np.ones((cores, 40_000_000))
    yield "limit", "tree solver", "machine", "share"
    for label, ours, peak in (
        ("arithmetic, GFLOP/s (matrix product)", rate * operations, best(lambda _: square @ square, 2 * 1500**3)),
        (
            "memory, GB/s (scaling a long array)",
            rate * traffic,
            best(lambda k: long[k].__imul__(1.0), 2 * long[0].nbytes),
        ),
    ):
        yield label, f"{ours / 1e9:.1f}", f"{peak / 1e9:.1f}", f"{ours / peak:.0%}"


def ranks() -> Table:
    instance = msplan.generate_ev(stages=8, branches=3)
    yield "ranks", "seconds", "rounds", "peak MiB of a rank"
    for count in (1, 2, 4):
        run = timed(instance, "--method", "ph", "--threads", 1, ranks=count, repeats=3)
        yield count, f"{run.seconds:.1f}", run.iterations, f"{run.mebibytes:,.0f}"


def bundles() -> Table:
    instance, counts = msplan.generate_ev(stages=8), (2, 4, 8, 16, 32)
    yield "bundles", *counts
    for model, gap in (("multistage", 1e-4), ("two-stage", 1e-3)):
        runs = [timed(instance, "--model", model, "--gap", gap, "--bundles", count, ranks=2) for count in counts]
        yield f"{model}, to {gap:.2%}", *(f"{r.iterations}" + f" (ends at {r.gap:.3%})" * (r.gap > gap) for r in runs)


def main() -> None:
    tables = {table.__name__: table for table in (trees, grids, mixed, limits, ranks, bundles)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"of {', '.join(tables)} (default: all)")
    chosen = parser.parse_args().tables or list(tables)
    if unknown := set(chosen) - set(tables):
        parser.error(f"there is no table {min(unknown)}")
    timed(msplan.generate_ev())  # compiles the kernels, if need be
    print(f"msplan {msplan.__version__} on {len(usable_cores())} cores, load {os.getloadavg()[0]:.1f}")
    for name in chosen:
        print(f"\n{name}\n")
        for number, row in enumerate(tables[name]()):
            cells = list(map(str, row))
            print(f"| {' | '.join(cells)} |" + f"\n{'|---' * len(cells)}|" * (number == 0), flush=True)


if __name__ == "__main__":
    main()
