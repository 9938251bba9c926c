"""Data that a feature module declares reach what-if, value, simulate and advance with no edit to them."""

from types import SimpleNamespace

import numpy as np
import pytest

import msplan
from msplan.model import features
from msplan.problem import schema
from msplan.problem.schema import Datum


def add(instance, draft):
    most = instance.values("order_cap")[instance.tree.stage]
    if (limited := np.isfinite(most)).any():
        draft.require("order_cap", -draft.ordered[limited.ravel()] + most[limited], *np.nonzero(limited))


def link(instance, flows):
    if instance.uses("rate_cap"):
        sums = flows.sums(flows.facility, len(instance.facilities))
        flows.require("rate_cap", sums, instance.values("rate_cap"), instance.facilities, 'the rate_cap of "{}"')


@pytest.fixture(autouse=True)
def plugged_in(monkeypatch):
    data = (
        Datum("order_cap", "facilities", np.inf, ("stage",), whole=True),
        Datum("rate_cap", "facilities", np.inf, ("node", "period")),
    )
    monkeypatch.setattr(features, "_MODULES", [*features._MODULES, SimpleNamespace(add=add, link=link)])
    monkeypatch.setattr(features, "DATA", (*features.DATA, *data))
    schema.data.cache_clear()
    yield
    schema.data.cache_clear()


def town(**changes):
    data = {
        "nodes": ["now", "low", "high"], "parent": [-1, 0, 0], "probability": [1, 0.5, 0.5], "cost": [[0]],
        "demand": [[30], [30], [50]], "facilities": ["depot"], "unit_capacity": 10, "maintenance_cost": 1,
        "shortage_cost": 2,
    }  # fmt: skip
    return msplan.Instance.from_arrays(**data | changes)


def test_a_case_sets_them_and_its_rule_holds_for_the_bases_first_orders():
    _, tight, loose, slow = msplan.what_if(town(), ["depot.order_cap=2,3", "rate_cap=20"], gap=0).answers
    assert (tight.objective, tight.regret) == (pytest.approx(22 + (3 + 24) / 2), None)
    assert (loose.objective, loose.regret) == (pytest.approx(7), 0)
    assert (slow.objective, slow.regret) == pytest.approx((22 + (22 + 62) / 2, 2))


def test_the_yardsticks_follow_and_average_them():
    value = msplan.value_of_multistage(town(order_cap=[[9], [1]], rate_cap=[[[30]], [[20]], [[50]]]), gap=0)
    assert value.paper_bounds is None
    assert value.foresight == pytest.approx([(3 + 23 + 4 + 5) / 2] * 2)
    assert value.mean_demand.planned_cost == pytest.approx(3 + 4 + 2 * (40 - 35))


def test_advance_carries_them():
    instance = town(order_cap=[[9], [1]], rate_cap=[[[30]], [[20]], [[50]]])
    later = msplan.advance(msplan.solve(instance), "high")
    assert (later.order_cap.tolist(), later.rate_cap.tolist()) == ([[1]], [[[50]]])


def test_simulate_reports_their_rule():
    result = msplan.solve(town(shortage_cost=np.inf, initial_units=9, rate_cap=[[[30]], [[32]], [[60]]]))
    found = msplan.simulate(result, [[[30], [35]], [[30], [55]]]).outcomes
    assert found["broken"].tolist() == ['the rate_cap of "depot"', ""]
