"""Instances on which a method can easily hang, give up or state nonsense."""

import json
from pathlib import Path

import pytest
from jobs import MSPLAN, mpiexec, run
from planner import assert_plan

import msplan
from msplan.search import schedule

CASES = Path(__file__).parents[1] / "cases"


def solved(name, **options):
    result = msplan.solve(msplan.read_instance(CASES / name), **options)
    assert_plan(result)
    return result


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


def test_sddip_passes_a_stage_whose_first_state_is_infeasible():
    assert solved("sddip-infeasible-stage", method="sddip").objective == pytest.approx(410.28, abs=0.005)


def test_hedging_calls_an_infeasible_instance_infeasible():
    with pytest.raises(msplan.InfeasibleError):
        solved("absurd-bound", method="ph", bundles=5, work_limit=1)


def test_a_chain_of_600_stages_is_planned_with_little_work():
    result = solved("long-chain", work_limit=2, threads=2)
    assert result.gap < 0.05
    assert result.work < 3


@pytest.mark.slow
def test_two_ranks_do_as_well_as_one_process(tmp_path):
    words = *MSPLAN, "solve", CASES / "short-limit-on-ranks", "--out", tmp_path, "--work-limit", 2, "--threads", 1
    done = run(*mpiexec(2), *words)
    assert done.returncode == 0, done.stderr
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["ranks"] == 2
    assert summary["gap"] < 0.01
