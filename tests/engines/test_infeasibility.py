"""An infeasible instance names its cause, in every method."""

import numpy as np
import pytest
from jobs import MSPLAN, mpiexec, run
from samples import example

import msplan
from msplan.cli.main import main
from msplan.engines.rounding.engine import rounded
from msplan.model.decisions import decision_map
from msplan.model.model import build_model
from msplan.search import schedule
from msplan.search.planner import Planner

NAMES = {"nodes": ["now", "low", "high"], "facilities": ["Kent"], "customers": ["Seattle"]}
BUDGET = example(**NAMES, build_cost=100, limits=[{"limit": "budget", "of": "spend", "max": 100}])
BETWEEN_WHOLES = example(**NAMES, limits=[{"limit": "band", "of": "capacity", "stage": 1, "min": 60, "max": 90}])


def test_demand_before_any_order_can_arrive():
    message = r'node "low": Seattle needs 50 .* at stage 2, before any order can arrive at Kent.\n.*existing.csv'
    with pytest.raises(msplan.InfeasibleError, match=message):
        msplan.solve(example(**NAMES, lead_time=2))


def test_a_limit_that_no_order_can_meet():
    instance = example(**NAMES, lead_time=1, limits=[{"limit": "promise", "of": "units", "min": 1}])
    with pytest.raises(
        msplan.InfeasibleError, match=r'node "now": whatever is ordered, the min of the limit "promise"'
    ):
        msplan.solve(instance)


@pytest.mark.parametrize("method", ["auto", "direct", "ef", "ph", "sddip"])
@pytest.mark.parametrize("small", [0, schedule.SMALL])
def test_a_budget_that_cannot_pay_for_the_demand(small, method, monkeypatch):
    monkeypatch.setattr(schedule, "SMALL", small)
    with pytest.raises(msplan.InfeasibleError, match=r'node "(now|high)": .* the max of the limit "budget"'):
        msplan.solve(BUDGET, method=method)


@pytest.mark.parametrize("method", ["auto", "direct", "ef", "ph", "sddip"])
def test_a_limit_that_only_fractions_could_keep(method):
    with pytest.raises(msplan.InfeasibleError, match=r'node "now": .* of the limit "band"'):
        msplan.solve(BETWEEN_WHOLES, method=method)


def test_check_finds_a_conflict_and_passes_a_budget_that_suffices(tmp_path, capsys):
    msplan.write_instance(BUDGET, tmp_path)
    assert main(["check", str(tmp_path)]) == 3
    assert 'the limit "budget"' in capsys.readouterr().err
    msplan.write_instance(example(build_cost=100, limits=[{"limit": "budget", "of": "spend", "max": 200}]), tmp_path)
    assert main(["check", str(tmp_path)]) == 0
    assert "demand can be met" in capsys.readouterr().out


def test_no_plan_by_the_time_limit_is_said_with_the_bound(tmp_path, capsys):
    msplan.write_instance(
        example(build_cost=100, limits=[{"limit": "budget", "of": "spend", "max": 200}]), tmp_path / "in"
    )
    assert main(["solve", str(tmp_path / "in"), "--out", str(tmp_path / "out"), "--time-limit", "0"]) == 1
    assert "no plan was found by the time limit. If there is one, it costs at least 3," in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_ranks_report_a_conflict_once(tmp_path):
    msplan.write_instance(BUDGET, tmp_path / "in")
    done = run(*mpiexec(2), *MSPLAN, "solve", tmp_path / "in", "--out", tmp_path / "out")
    assert (done.returncode, done.stderr.count("Infeasible"), "on rank" in done.stderr) == (3, 1, False)


def test_rounding_keeps_a_budget_that_buys_part_of_a_unit():
    limits = [{"limit": "budget", "of": "spend", "max": 290}]
    instance = msplan.Instance.from_arrays(
        parent=[-1], probability=1, demand=9, cost=[[1]], maintenance_cost=1, unit_capacity=1, build_cost=100,
        shortage_cost=500, limits=limits,
    )  # fmt: skip
    model = build_model(instance, decision_map(instance.tree, "multistage"))
    assert [plan.schedule.units.item() for plan in rounded(Planner(model), np.array([[2.9]]))] == [2, 2]
