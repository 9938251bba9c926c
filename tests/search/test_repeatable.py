"""The same request gives the same result, and more work never gives a worse one."""

import csv
import json
import random
import sys
import time
from contextlib import contextmanager, nullcontext
from pathlib import Path

import numpy as np
import pytest
from jobs import MSPLAN, mpiexec, run, start
from samples import seeds

import msplan
from msplan.runtime.options import Budget, Options
from msplan.search import schedule
from msplan.search.limits import Limits
from msplan.search.seat import Seat
from msplan.search.turns import Turns

CASES = Path(__file__).parents[1] / "cases"
NETWORKS = {
    "warehouses": lambda: msplan.generate_network(routes=10, units=0.7, shortage=True),
    "depots": lambda: msplan.generate_network(units=2, site_costs=True, lead_time=1, lifetime=2, budget=True),
    "fleet": lambda: msplan.generate_network(facilities=20, lead_time=1, lifetime=3, nested=True, seed=2),
}


def small_network():
    return msplan.generate_network(facilities=8, customers=24, stages=3, units=1.5, site_costs=True, budget=True)


def essence(result):
    steps = [step[1:] for step in result.steps]
    return np.concatenate([*map(np.ravel, result.plan.schedule), result.plan.flows.amount]).tolist(), steps, result.work


@pytest.mark.parametrize(
    "case", seeds([("auto", False)], [("auto", True), ("direct", False), ("ef", False), ("ph", False)]), ids=str
)
def test_delays_and_a_distant_time_limit_change_nothing(case, monkeypatch):
    method, small = case
    monkeypatch.setattr(schedule, "SMALL", 10**6 * small)
    options = {"method": method, "gap": 0, "work_limit": 0.8, "threads": 2}
    plain, chance = msplan.solve(small_network(), **options), random.Random(0)
    for meter in (Seat, Limits):

        def delayed(own, ticks, spend=meter.spend):
            time.sleep(0.01 * (chance.random() < 0.03))
            spend(own, ticks)

        monkeypatch.setattr(meter, "spend", delayed)
    assert essence(msplan.solve(small_network(), time_limit=1e4, **options)) == essence(plain)


@pytest.mark.slow
def test_the_run_stands_still_while_any_seat_works(monkeypatch):
    monkeypatch.setattr(schedule, "SMALL", 0)
    start, report, seen, changes = Turns._start, Seat.report, [], []

    def state(run):
        return run.starts.ascent, run.incumbent.plan, run.bound.value

    def started(turns, *given):
        seen.append((turns.run, state(turns.run)))
        return start(turns, *given)

    monkeypatch.setattr(Turns, "_start", started)
    monkeypatch.setattr(
        Seat, "report", lambda seat: (changes.append(state(seen[-1][0]) != seen[-1][1]), report(seat))[1]
    )
    msplan.solve(small_network(), method="direct", gap=0, work_limit=1.5, threads=3)
    assert len({id(before[0]) for _, before in seen}) > 1
    assert not any(changes)


def test_solves_that_share_a_work_limit_pass_on_what_they_leave():
    budget = Budget(Options(work_limit=6), 3)
    first = budget.take().work_limit
    budget.settle(0.5)
    assert (first, budget.take().work_limit, budget.take().work_limit) == (2, 2.75, 2.75)


@pytest.mark.slow
def test_commands_of_several_solves_repeat_under_a_work_limit():
    def answers():
        instance = small_network()
        value = msplan.value_of_multistage(instance, gap=0, work_limit=0.4, threads=1)
        cases = msplan.what_if(instance, ["demand*1.1"], gap=0, work_limit=0.1).cases
        replanned = msplan.simulate(value.multistage, 2, policy="replan", gap=0, work_limit=0.05).outcomes
        assert value.multistage.status is msplan.Status.WORK_LIMIT
        return value.vms_low, value.vms_high, cases.to_csv(), replanned.to_csv()

    assert answers() == answers()


@pytest.mark.slow
@pytest.mark.parametrize(("method", "threads"), [("auto", 1), ("auto", 2), ("direct", 2), ("ph", 1)])
def test_more_work_never_gives_a_worse_plan_or_bound(method, threads, monkeypatch):
    monkeypatch.setattr(schedule, "SMALL", 0)
    limits = (0, 0.03, 0.1, 0.2, 0.35, 0.6)
    results = [msplan.solve(small_network(), method=method, gap=0, work_limit=w, threads=threads) for w in limits]
    costs, bounds = [each.objective for each in results], [each.lower_bound for each in results]
    assert costs == sorted(costs, reverse=True)
    assert bounds == sorted(bounds)
    assert costs[-1] < costs[0]
    assert results[2].status is msplan.Status.WORK_LIMIT
    assert results[2].work >= limits[2]


def files_without_times(folder):
    files = {path.name: path.read_bytes() for path in folder.glob("[!.]*")}
    summary = json.loads(files["summary.json"])
    steps = csv.DictReader(files["progress.csv"].decode().splitlines())
    with np.load(folder / "checkpoint.npz") as stored:
        state = {name: stored[name].tobytes() for name in stored if name not in ("header", "steps")}
    untimed = {"summary.json": summary | {"seconds": 0}, "progress.csv": [row | {"seconds": 0} for row in steps]}
    return files | untimed | {"checkpoint.npz": state}


@contextmanager
def busy_process():
    with start(sys.executable, "-c", "while True: pass") as process:
        try:
            yield
        finally:
            process.kill()


@pytest.mark.slow
@pytest.mark.parametrize(("ranks", "threads"), [(1, 1), (1, 2), (2, 1)])
@pytest.mark.parametrize("name", ["same-seed", *NETWORKS])
def test_five_runs_write_the_same_files(name, ranks, threads, tmp_path):
    folder, options = CASES / name, ["--gap", 0.02, "--seed", 0]
    if name in NETWORKS:
        folder, options = tmp_path / "in", ["--work-limit", 1.5]
        msplan.write_instance(NETWORKS[name](), folder)
    written = []
    for repeat in range(5):
        words = [*MSPLAN, "solve", folder, "--out", tmp_path / f"out{repeat}", "--threads", threads, *options]
        with busy_process() if repeat % 2 else nullcontext():
            done = run(*(mpiexec(ranks) if ranks > 1 else []), *words)
        assert done.returncode == 0, done.stderr
        written.append(files_without_times(tmp_path / f"out{repeat}"))
    assert all(files == written[0] for files in written)
    assert (written[0]["summary.json"]["ranks"], written[0]["summary.json"]["threads"]) == (ranks, threads)


@pytest.mark.slow
def test_compiling_changes_nothing(tmp_path):
    for name in ("cold", "warm"):
        words = "solve", CASES / "same-seed", "--out", tmp_path / name, "--work-limit", 1.5, "--threads", 2
        done = run(*MSPLAN, *words, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
        assert (done.returncode, "Compiling" in done.stdout) == (0, name == "cold"), done.stderr
    assert files_without_times(tmp_path / "cold") == files_without_times(tmp_path / "warm")
