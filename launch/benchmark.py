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
from msplan.methods.steps.relax import load_tree_solver
from msplan.methods.steps.rounds import load_kernels
from msplan.model.decisions import decision_map
from msplan.model.model import build_model
from msplan.model.program import Program, build_program
from msplan.runtime.launcher import usable_cores
from msplan.runtime.threads import Threads
from msplan.solvers.tree.solver import TreeSolver

BIN = Path(sys.executable).parent
PLAIN = ("--method", "ef", "--plain")
NETWORKS = (
    "--routes 30 --units 0.7",
    "--routes 10 --units 0.7 --shortage",
    "--facilities 300 --customers 3000 --units 12",
    "--facilities 1000 --customers 5000 --units 8",
    "--facilities 50 --customers 200 --stages 5 --lead-time 1 --lifetime 3 --budget --nested",
    "--units 2 --site-costs --lead-time 1 --lifetime 2 --budget --nested",
)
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
    improved: bool  # on the plan that every method starts with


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
            steps = [line.split(",") for line in (out / "progress.csv").read_text().split()[1:]]
            progress = int(steps[-1][1]), steps[-1][3] != steps[0][3]
            timings.append(Timing(seconds, summary["seconds"], summary["gap"], float(peak), *progress))
    return sorted(timings)[repeats // 2]


def own_gap(run: Timing) -> str:
    return f"{run.gap:.3%}" if run.improved else "no plan of its own"


def yardstick(instance: msplan.Instance, *options: object) -> tuple[float, str]:
    """The seconds that HiGHS takes, and its gap."""
    with tempfile.TemporaryDirectory() as folder:
        msplan.write_instance(instance, folder)
        words, started = [Path(__file__).with_name("yardstick.py"), folder, *options], time.perf_counter()
        found = json.loads(subprocess.check_output([sys.executable, *map(str, words)]))
    gap = f"{1 - found['lower_bound'] / found['objective']:.3%}" if np.isfinite(found["objective"]) else "no plan"
    return time.perf_counter() - started, gap


def program_of(instance: msplan.Instance) -> Program:
    return build_program(build_model(instance, decision_map(instance.tree, "multistage")))


def peers() -> Table:
    instance = msplan.generate_ev(stages=8)
    ours, (relaxation, _) = timed(instance, repeats=5), yardstick(instance, "--relax")
    yield "solver", "seconds", "gap", "time over msplan's"
    yield "`msplan solve`", f"{ours.seconds:.1f}", own_gap(ours), 1
    yield "the yardstick, on the relaxation alone", f"{relaxation:.1f}", "no plan", f"{relaxation / ours.seconds:.0f}"
    for options in (("--method", "ef"), PLAIN):
        run = timed(instance, *options, "--time-limit", 90)
        ratio = "over " * (run.gap > 1e-4) + f"{run.seconds / ours.seconds:.0f}"
        yield f"`{' '.join(options)}`", f"{run.seconds:.1f}", own_gap(run), ratio


def trees() -> Table:
    yield "nodes", "model", "seconds", "gap", "MiB"
    for stages, model, repeats in (
        (6, "multistage", 5),
        (8, "multistage", 3),
        (8, "two-stage", 1),
        (10, "multistage", 1),
    ):
        instance = msplan.generate_ev(stages=stages, branches=3)
        run = timed(instance, "--model", model, repeats=repeats)
        yield f"{len(instance.tree):,}", model, f"{run.seconds:.1f}", f"{run.gap:.4%}", f"{run.mebibytes:,.0f}"


def networks() -> Table:
    limit = "--time-limit", 30
    yield "options of `generate network`", "msplan's gap", "seconds", "MiB", "the yardstick's gap"
    for options in NETWORKS:
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run(
                [BIN / "msplan", "generate", "network", "--out", folder, "--quiet", *options.split()], check=True
            )
            instance = msplan.read_instance(folder)
        run = timed(instance, *limit)
        yield (
            f"`{options}`",
            f"{run.gap:.3%}",
            f"{run.seconds:.1f}",
            f"{run.mebibytes:,.0f}",
            yardstick(instance, *limit)[1],
        )


def grids() -> Table:
    yield "tree", "stages", "branches", "solve seconds", "gap", "`ef --plain` within 10 s"
    for independent, stages, branches in ((True, 3, 5), (True, 8, 2), (False, 8, 2)):
        instance = msplan.generate_grid(stages=stages, branches=branches, independent=independent)
        ours, plain = timed(instance, repeats=3), timed(instance, *PLAIN, "--time-limit", 10)
        kind = "independent" if independent else "dependent"
        yield kind, stages, branches, f"{ours.solving:.2f}", f"{ours.gap:.4%}", own_gap(plain)


def mixed() -> Table:
    yield "nodes", "facilities", "seed", "`direct`", "`auto`", "the yardstick"
    for stages, facilities, seed in ((5, 10, 1), (5, 15, 3), (7, 12, 1)):
        instance = msplan.generate_grid(stages=stages, branches=3, facilities=facilities, mixed=True, seed=seed)
        gaps = [own_gap(timed(instance, "--time-limit", 20, "--method", method)) for method in ("direct", "auto")]
        yield f"{len(instance.tree):,}", facilities, seed, *gaps, yardstick(instance, "--time-limit", 20)[1]


def limits() -> Table:
    """The tree solver's rates, from counts of its work, beside the best that NumPy gets from the same cores."""
    instance, cores = msplan.generate_ev(stages=8, branches=3), len(usable_cores())
    nodes, (_, sites, clients) = len(instance.tree), instance.cost.shape
    # For each node: forming M, inverting it and factoring a front, three passes over the flows, and the solves.
    operations = clients * sites**2 + 2 * sites**3 + 100 * clients * sites + 26 * sites**2
    # The flows are read three times and written once, half of M^-1 moves six times, and the factor five times.
    traffic = 8 * sites * (4 * clients + 3 * sites + 6 * sites)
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
    tables = {table.__name__: table for table in (peers, trees, networks, grids, mixed, limits, ranks, bundles)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"of {', '.join(tables)} (default: all)")
    chosen = parser.parse_args().tables or list(tables)
    if unknown := set(chosen) - set(tables):
        parser.error(f"there is no table {min(unknown)}")
    load_tree_solver()  # compiles the kernels, if need be
    load_kernels()
    print(f"msplan {msplan.__version__} on {len(usable_cores())} cores, load {os.getloadavg()[0]:.1f}")
    for name in chosen:
        print(f"\n{name}\n")
        for number, row in enumerate(tables[name]()):
            cells = list(map(str, row))
            print(f"| {' | '.join(cells)} |" + f"\n{'|---' * len(cells)}|" * (number == 0), flush=True)


if __name__ == "__main__":
    main()
