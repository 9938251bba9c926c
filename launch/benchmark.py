"""Print the tables of the pages on benchmarks, clusters and SDDiP. Every ratio is between commands of the same run."""

import argparse
import dataclasses
import os
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import Path
from unittest.mock import patch

import numpy as np
from measuring import Table, division, generated, own_gap, timed, yardstick
from threadpoolctl import threadpool_limits

import msplan
from msplan.engines.tree.solver import TreeSolver
from msplan.model.decisions import decision_map
from msplan.model.model import build_model
from msplan.model.program import Program, build_program
from msplan.model.split import bundle_span, rank_region, split_scenarios
from msplan.runtime.launcher import usable_cores
from msplan.runtime.threads import Threads
from msplan.search import kernels
from msplan.solvers.compiler import Kernel

ONE_THREAD = ("--threads", 1)
PLAIN = ("--method", "ef", "--plain")
NETWORKS = (
    "--routes 30 --units 0.7",
    "--routes 10 --units 0.7 --shortage",
    "--facilities 300 --customers 3000 --units 12",
    "--facilities 1000 --customers 5000 --units 8",
    "--facilities 50 --customers 200 --stages 5 --lead-time 1 --lifetime 3 --budget --nested",
    "--units 2 --site-costs --lead-time 1 --lifetime 2 --budget --nested",
)
OPERATIONS = (
    "--facilities 50 --customers 200 --units 6 --periods 12 --lead-time 1 --budget --nested --revenue",
    "--facilities 20 --customers 150 --units 2 --plants 3 --products 3 --periods 2 --site-costs --nested --shortage",
    "--periods 4 --promise --emissions --nested",
    "--units 3 --site-costs --shrink --nested --shortage",
)
HEDGED = "--independent --stages 5 --branches 3 --facilities 20 --customers 40"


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
        instance = generated("network", options)
        run = timed(instance, *limit)
        yield (
            f"`{options}`",
            f"{run.gap:.3%}",
            f"{run.seconds:.1f}",
            f"{run.mebibytes:,.0f}",
            yardstick(instance, *limit)[1],
        )


def operations() -> Table:
    yield "options of `generate network`", "msplan's gap", "seconds", "MiB"
    for options in OPERATIONS:
        run = timed(generated("network", options), "--time-limit", 60)
        yield f"`{options}`", f"{run.gap:.3%}", f"{run.seconds:.1f}", f"{run.mebibytes:,.0f}"


def periods() -> Table:
    yield "periods", "seconds to a gap of 0.1%", "MiB"
    for count in (12, 120):
        run = timed(generated("network", f"{OPERATIONS[0]} --periods {count}"), "--gap", 1e-3)
        yield count, f"{run.seconds:.1f}", f"{run.mebibytes:,.0f}"


def public() -> Table:
    """They are not shipped. MSPLAN_REFERENCE names a folder whose `benchmarks` holds them and their optima.csv."""
    folder = Path(os.environ.get("MSPLAN_REFERENCE", ""), "benchmarks")
    yield "problem", "published optimum", "msplan's plan", "gap", "seconds", "the yardstick's gap in that time"
    for row in (folder / "optima.csv").read_text().split()[1:] if folder.is_dir() else ():
        name, optimum = row.split(",")
        run = timed(instance := msplan.read_instance(folder / name), "--time-limit", 120)
        theirs = yardstick(instance, "--time-limit", run.seconds)[1]
        yield name, f"{float(optimum):,.2f}", f"{run.objective:,.2f}", f"{run.gap:.4%}", f"{run.seconds:.1f}", theirs


def starts() -> Table:
    """The earlier plan has had five units of work."""
    yield "more demand", "work to a gap of 0.5%, afresh", "with `--start`", "first plan's gap, afresh", "with `--start`"
    earlier = msplan.solve(instance := generated("network", NETWORKS[4]), work_limit=5)
    for growth in (0.001, 0.05):
        grown = dataclasses.replace(instance, demand=instance.demand * (1 + growth))
        runs = [msplan.solve(grown, gap=0.005, start=start) for start in (None, earlier)]
        first = (1 - run.steps[0].lower_bound / run.steps[0].objective for run in runs)
        yield f"{growth:.1%}", *(f"{run.work:.2f}" for run in runs), *(f"{gap:.1%}" for gap in first)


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


def engines() -> Table:
    """Each engine is left out on an instance that it is meant for."""
    few_units = "--facilities 8 --customers 30 --stages 3 --units 1.5 --shortage"
    yield "engine", "instance", "with it", "without it"
    for name, family, options in (
        ("tree", "ev", "--stages 8"),
        ("sites", "network", NETWORKS[0]),
        ("tables", "network", OPERATIONS[3]),
        ("annealing", "network", NETWORKS[4]),
        ("boxes", "grid", "--mixed --stages 5 --branches 3 --facilities 10 --seed 1"),
        ("branching", "network", few_units),
        ("flow_covers", "network", few_units),
    ):
        runs = (timed(generated(family, options), "--work-limit", 10, without=each) for each in ("", name))
        yield name, f"`{family} {options}`", *(f"{run.gap:.3%} in {run.seconds:.1f} s" for run in runs)


def tight() -> Table:
    """These two engines join late, and are meant for a tighter budget than the generator sets."""
    instance = generated("network", NETWORKS[5] + " --shortage")
    instance = dataclasses.replace(instance, limits=tuple(one._replace(max=0.6 * one.max) for one in instance.limits))
    yield "left out", "gap after 15 units of work"
    for name in ("", "restricted", "branches"):
        yield name or "nothing", f"{timed(instance, '--work-limit', 15, without=name).gap:.3%}"


def node_work(instance: msplan.Instance) -> dict[str, tuple[tuple[str, ...], float, float]]:
    """The parts of an iteration of the tree solver: their kernels, and their operations and bytes for one node."""
    _, sites, clients = instance.cost.shape
    flows, square = sites * clients, sites**2
    return {
        # The flows are read and written, and half of M^-1 is written.
        "stepping the flows, and forming and inverting each node's matrix": (
            ("eliminate",), 50 * flows + (clients + sites) * square, 8 * (2 * flows + square / 2),
        ),
        "two more passes over the flows": (("predict", "correct"), 50 * flows, 8 * 2 * flows),
        "the dense fronts": (("factorise",), sites * square, 8 * (0.5 + 1.2) * square),
        # Each of the two reads the factor and M^-1 twice.
        "two solves": (
            ("forward", "backward", "prepare", "finish", "move", "multiply"), 26 * square, 8 * 4 * (0.5 + 1.2) * square,
        ),
    }  # fmt: skip


def parts() -> Table:
    """Where the tree solver's time goes, on one thread."""
    instance, spent, call = msplan.generate_ev(stages=8, branches=3), Counter[str](), Kernel.__call__

    def clocked(kernel: Kernel, *arguments: object) -> object:
        started, answer = time.perf_counter(), call(kernel, *arguments)
        spent[kernel.function.__name__] += time.perf_counter() - started
        return answer

    with threadpool_limits(1):
        steps = TreeSolver(program_of(instance)).errors()
        next(steps), next(steps)  # these also fault the memory in
        with patch.object(Kernel, "__call__", clocked):
            count = len(instance.tree) * len(list(islice(steps, 10)))
    yield "part of an iteration", "share of the time", "GFLOP/s", "GB/s"
    for label, (names, *work) in node_work(instance).items():
        seconds = sum(spent[name] for name in names)
        yield label, f"{seconds / spent.total():.0%}", *(f"{count * each / seconds / 1e9:.1f}" for each in work)


def limits() -> Table:
    """The tree solver's rates, from counts of its work, beside what NumPy gets from the same cores."""
    instance, cores = msplan.generate_ev(stages=8, branches=3), len(usable_cores())
    nodes, (operations, traffic) = len(instance.tree), np.sum([each[1:] for each in node_work(instance).values()], 0)
    square, long = np.ones((1500, 1500)), np.ones((cores, 40_000_000))
    yield "threads", "limit", "tree solver", "machine", "share"
    for threads in sorted({1, cores}):
        with ThreadPoolExecutor(threads) as pool, threadpool_limits(1):
            steps, spans = TreeSolver(program_of(instance), Threads(threads)).errors(), []
            for _ in range(12):  # in turn, so that all three meet the same neighbours on a shared machine
                marks = [time.perf_counter()]
                next(steps)
                for work in (lambda _: square @ square, lambda k: long[k].__imul__(1.0)):
                    marks.append(time.perf_counter())
                    list(pool.map(work, range(threads)))
                spans.append(np.diff([*marks, time.perf_counter()]))
        iteration, product, scaling = np.median(spans[1:], 0) * 1e9
        for label, ours, peak in (
            ("arithmetic, GFLOP/s (matrix product)", nodes * operations / iteration, threads * 2 * 1500**3 / product),
            (
                "memory, GB/s (scaling a long array)",
                nodes * traffic / iteration,
                threads * 2 * long[0].nbytes / scaling,
            ),
        ):
            yield threads, label, f"{ours:.1f}", f"{peak:.1f}", f"{ours / peak:.0%}"


def ranks() -> Table:
    """The runs on one rank and on two take turns, three times, and the medians count."""
    instance, options = msplan.generate_ev(stages=10, branches=3), ("--parquet", *ONE_THREAD)
    turns = [[timed(instance, *options, ranks=count) for count in (1, 2)] for _ in range(3)]
    alone, pair = (sorted(runs)[1] for runs in zip(*turns, strict=True))
    in_csv = [timed(instance, *ONE_THREAD, ranks=count) for count in (1, 2)]
    yield "tables", "ranks", "seconds", "times as fast as one", "gap", "peak MiB of a rank"
    for form, count, run, one in (
        ("Parquet", 1, alone, alone),
        ("Parquet", 2, pair, alone),
        ("Parquet", 8, timed(instance, *options, ranks=8), alone),
        ("CSV", 1, in_csv[0], in_csv[0]),
        ("CSV", 2, in_csv[1], in_csv[0]),
    ):
        yield (
            form,
            count,
            f"{run.seconds:.1f}",
            f"{one.seconds / run.seconds:.2f}",
            f"{run.gap:.4%}",
            f"{run.mebibytes:,.0f}",
        )
    spent = division(instance, *ONE_THREAD)
    serial, parallel, talk = spent["serial"], 2 * spent["shared"] + spent["waiting"], spent["communication"]
    print(f"\non two ranks: {', '.join(f'{kind} {seconds:.2f} s' for kind, seconds in spent.items())}")
    print(f"serial share {serial / (serial + parallel):.1%}; projected:\n")
    for count in (8, 32, 128, 1024):
        region = rank_region(instance.tree, 0, count)
        most = np.bincount(bundle_span(instance.tree, split_scenarios(instance.tree, count))[0][~region.shares]).max()
        seconds = serial + parallel * (most + region.shares.sum()) / len(instance.tree) + talk * np.log2(count)
        fast = f"{(serial + parallel) / seconds:.1f} times as fast"
        yield count, f"{most:,} own nodes", f"{region.shares.sum():,} shared", f"{seconds:.1f} s", fast


def bundles() -> Table:
    instance = msplan.generate_ev(stages=7, branches=3)
    direct = timed(instance, "--method", "direct", *ONE_THREAD, repeats=3)
    yield "method", "bundles", "weight updates", "seconds", "gap", "time over `direct`'s"
    yield "`direct`", "", "", f"{direct.seconds:.1f}", f"{direct.gap:.4%}", 1
    for count in (2, 8, 32):
        run = timed(instance, "--method", "ph", "--bundles", count, *ONE_THREAD, repeats=3)
        ratio = f"{run.seconds / direct.seconds:.1f}"
        yield "`ph`", count, run.details["weight_updates"], f"{run.seconds:.1f}", f"{run.gap:.4%}", ratio


def hedging() -> Table:
    """The bundles of a two-stage model must agree on the orders of every stage, which takes many rounds."""
    instance = generated("ev", HEDGED)
    yield "method", "weight updates", "seconds", "gap"
    for method in ("direct", "ph --bundles 2", "ph --bundles 9", "sddip"):
        run = timed(instance, "--model", "two-stage", "--method", *method.split(), "--time-limit", 60, *ONE_THREAD)
        yield f"`{method}`", run.details.get("weight_updates", ""), f"{run.seconds:.1f}", f"{run.gap:.4%}"


def sddip() -> Table:
    """Small instances with a few units a site, where linear cuts leave a gap, and then deep trees."""
    few = msplan.generate_grid(stages=4, branches=3, facilities=3, customers=6, independent=True)
    few = dataclasses.replace(few, unit_capacity=few.unit_capacity * 12 * np.array([0.7, 1, 1.6]))
    few = dataclasses.replace(few, maintenance_cost=few.maintenance_cost * 12 * np.array([0.75, 1, 1.5]))
    methods = ("direct", "ph", "sddip --cuts benders", "sddip", "sddip --binary")
    deep = [msplan.generate_grid(stages=stages, branches=3, independent=True) for stages in (9, 11)]
    yield "instance", "nodes", *(f"`{method}`" for method in methods)
    for name, instance, count in (("large units", few, 5), *(("deep", each, 4) for each in deep)):
        runs = [timed(instance, "--method", *each.split(), "--time-limit", 30, *ONE_THREAD) for each in methods[:count]]
        yield name, f"{len(instance.tree):,}", *(f"{run.gap:.3%} in {run.seconds:.1f} s" for run in runs)


def main() -> None:
    every = [peers, trees, networks, operations, periods, public, starts, grids, mixed, engines, tight, limits, parts]
    every += [ranks, bundles, hedging, sddip]
    tables = {table.__name__: table for table in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"of {', '.join(tables)} (default: all)")
    chosen = parser.parse_args().tables or list(tables)
    if unknown := set(chosen) - set(tables):
        parser.error(f"there is no table {min(unknown)}")
    kernels.load(kernels.ALL, len(usable_cores()))  # compiles them, if need be
    print(f"msplan {msplan.__version__} on {len(usable_cores())} cores, load {os.getloadavg()[0]:.1f}")
    for name in chosen:
        print(f"\n{name}\n")
        for number, row in enumerate(tables[name]()):
            cells = list(map(str, row))
            print(f"| {' | '.join(cells)} |" + f"\n{'|---' * len(cells)}|" * (number == 0), flush=True)


if __name__ == "__main__":
    main()
