"""Instances on which a method can easily hang, give up or state nonsense."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
from jobs import MSPLAN, mpiexec, run
from planner import assert_plan

import msplan
from msplan.problem.rules import Limit
from msplan.search import schedule
from msplan.solvers.transport import Overdue

CASES = Path(__file__).parents[1] / "cases"


def solved(name, **options):
    result = msplan.solve(msplan.read_instance(CASES / name), **options)
    assert_plan(result)
    return result


@pytest.mark.slow
@pytest.mark.parametrize("small", [0, schedule.SMALL])
@pytest.mark.parametrize("name", ["late-lead-time", "late-lead-time-tiny"])
def test_a_facility_that_can_never_order_beside_units_that_expire(name, small, monkeypatch):
    monkeypatch.setattr(schedule, "SMALL", small)
    assert solved(name, method="direct", work_limit=1.5, threads=2).gap < 0.05


@pytest.mark.parametrize(
    ("name", "options"),
    [("no-plan-by-direct", {"method": "direct"}), ("no-plan-by-hedging", {"method": "ph", "bundles": 3})],
)
def test_no_method_gives_up_where_auto_has_a_plan_at_once(name, options):
    assert solved(name, **options).objective == pytest.approx(solved(name).objective, rel=1e-4)


@pytest.mark.slow
def test_sddip_passes_a_stage_whose_first_state_is_infeasible():
    assert solved("sddip-infeasible-stage", method="sddip").objective == pytest.approx(410.28, abs=0.005)


def test_hedging_calls_an_infeasible_instance_infeasible():
    with pytest.raises(msplan.InfeasibleError):
        solved("absurd-bound", method="ph", bundles=5, work_limit=1)


@pytest.mark.parametrize("method", ["auto", "direct", "ef", "ph"])
def test_every_method_names_a_conflict_that_fractions_cannot_avoid(method, monkeypatch):
    monkeypatch.setattr(schedule, "SMALL", 0)
    instance = msplan.generate_network(facilities=6, customers=20, stages=3)
    with pytest.raises(msplan.InfeasibleError, match="budget"):
        msplan.solve(replace(instance, limits=(Limit("budget", "spend", max=1.0),)), method=method, work_limit=2)


def test_sddip_keeps_the_work_limit_within_a_pass():
    instance = msplan.generate_grid(stages=2, branches=4, facilities=12, customers=40, independent=True, mixed=True)
    results = [msplan.solve(instance, method="sddip", cuts="lagrangian", work_limit=0.05) for _ in range(2)]
    assert results[0].status is msplan.Status.WORK_LIMIT
    assert 0.05 <= results[0].work == results[1].work < 0.1


def test_an_engine_that_runs_out_of_time_while_serving_loses_no_plan(monkeypatch):
    def overdue(*_):
        raise Overdue

    monkeypatch.setattr("msplan.engines.boxes.search.BoxSearch.step", overdue)
    assert_plan(msplan.solve(msplan.generate_grid(stages=4, branches=3, mixed=True), gap=0, work_limit=0.3))


@pytest.mark.slow
def test_a_chain_of_600_stages_is_planned_with_little_work():
    result = solved("long-chain", work_limit=2, threads=2)
    assert result.gap < 0.05
    assert result.work < 3


@pytest.mark.slow
def test_two_ranks_do_as_well_as_one_process(tmp_path):
    words = *MSPLAN, "solve", CASES / "short-limit-on-ranks", "--out", tmp_path, "--work-limit", 2, "--threads", 1
    done = run(*mpiexec(2), *words)
    assert done.returncode == 0, done.stderr
    assert json.loads((tmp_path / "summary.json").read_text())["gap"] < 0.01
