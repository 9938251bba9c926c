"""A solve without limits ends by itself once its gap has stalled. The work that this takes is scaled down here."""

import json
import math

import pytest
from ranks import on_ranks

import msplan
from msplan.api.solve import solve_on
from msplan.cli.main import main
from msplan.runtime.options import Options
from msplan.search import run, schedule
from msplan.search.stall import Stall

LEAST_WORK = 0.3


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(run, "LEAST_WORK", LEAST_WORK)
    monkeypatch.setattr(run, "WINDOW", 0.02)
    monkeypatch.setattr(run, "FIRST_TRIES", 0)


def network():
    return msplan.generate_network(facilities=8, customers=24, stages=3, units=1.5, site_costs=True, budget=True)


def ending(result):
    return result.status, result.objective, result.lower_bound, result.work


@pytest.mark.parametrize("method", ["auto", "direct", "ef", "ph"])
def test_it_ends_alike_on_every_run_and_says_why(method):
    lines = []
    result = msplan.solve(network(), method=method, gap=0, threads=1, log=lines.append)
    assert result.status is msplan.Status.STALLED
    assert result.work >= LEAST_WORK
    assert sum("--work-limit inf" in line for line in lines) == 1
    assert ending(msplan.solve(network(), method=method, gap=0, threads=1, time_limit=math.inf)) == ending(result)


def test_a_long_relaxation_is_finished_and_the_search_gets_its_turn(monkeypatch):
    """The tree solver shows no gain until it is nearly done."""
    monkeypatch.setattr(schedule, "SMALL", 0)
    monkeypatch.setattr(run, "LEAST_WORK", 0)
    monkeypatch.setattr(run, "WINDOW", 1e-3)
    endless = schedule.Step((schedule.SEARCH,), until=lambda turns: False)
    monkeypatch.setitem(schedule.METHODS, "direct", (*schedule.RELAX, endless))
    monkeypatch.setitem(schedule.METHODS, "ef", schedule.RELAX)
    stalled = msplan.solve(network(), method="direct", gap=0, threads=1)
    relaxed = msplan.solve(network(), method="ef", gap=0, threads=1, work_limit=math.inf)
    assert stalled.status is msplan.Status.STALLED
    assert stalled.lower_bound >= relaxed.lower_bound
    assert stalled.work > relaxed.work


def test_sddip_ends_too():
    instance = msplan.generate_grid(stages=4, branches=3, facilities=5, customers=10, independent=True)
    result = msplan.solve(instance, method="sddip", gap=0, threads=1)
    assert (result.status, result.details["stopped_by"]) == ("stalled", "stall")


def test_all_ranks_end_together(monkeypatch):
    monkeypatch.setattr(schedule, "SMALL", 0)
    instance = network()

    def endings():
        results = on_ranks(2, lambda job: solve_on(job, instance, "multistage", "auto", Options(gap=0, threads=1)))
        return {ending(result) for result in results}

    (first,) = endings()
    assert first[0] is msplan.Status.STALLED
    assert endings() == {first}


@pytest.mark.parametrize("limit", [{"work_limit": math.inf}, {"work_limit": 1e3}, {"time_limit": 1e4}])
def test_any_limit_lets_it_go_on(limit, monkeypatch):
    endless = schedule.Step((schedule.SEARCH,), until=lambda turns: turns.played > 3 * LEAST_WORK)
    monkeypatch.setitem(schedule.METHODS, "auto", (*schedule.RELAX, endless))
    assert msplan.solve(network(), gap=0, threads=1).status is msplan.Status.STALLED
    assert msplan.solve(network(), gap=0, threads=1, **limit).status is msplan.Status.FEASIBLE


def test_the_command_writes_a_result_that_opens_and_resumes(tmp_path):
    msplan.write_instance(network(), tmp_path / "network")
    command = ["solve", str(tmp_path / "network"), "--out", str(tmp_path / "plan"), "--gap=0", "--threads=1", "--quiet"]
    assert main(command) == 0
    assert (
        msplan.read_result(tmp_path / "plan", msplan.read_instance(tmp_path / "network")).status
        is msplan.Status.STALLED
    )
    assert main(["report", str(tmp_path / "network"), str(tmp_path / "plan"), "--out", str(tmp_path / "report")]) == 0
    assert main([*command, "--resume", "--work-limit=inf", "--gap=50%"]) == 0
    summary = json.loads((tmp_path / "plan" / "summary.json").read_text(), parse_constant=pytest.fail)
    assert summary["status"] == "optimal"


def test_a_window_must_close_a_share_of_the_gap():
    stall = Stall()
    stall.restart(0)
    for work, gap in [(10, 100), (40, 90), (70, 89)]:
        assert not stall.has_lasted(30)
        stall.record(work, gap)
    assert stall.has_lasted(30)
    stall.restart(70)
    stall.record(90, 89)
    assert not stall.has_lasted(30)
