"""Small instances on which a bound on the orders, or a row that ties them to a site, is easy to get wrong."""

from dataclasses import replace

import numpy as np
import pytest

import msplan
from msplan.engines.rounding.engine import first_plan
from msplan.model.decisions import decision_map
from msplan.model.model import build_model
from msplan.problem.errors import InputError
from msplan.problem.rules import Limit
from msplan.search.planner import Planner

PLAIN = {"maintenance_cost": 1, "unit_capacity": 1, "build_cost": 1, "cost": [[0]]}


def path(*demand, **data):
    tree = {"parent": np.arange(len(demand)) - 1, "probability": [1] * len(demand), "demand": np.c_[demand,]}
    return msplan.Instance.from_arrays(**tree | PLAIN | data)


def tied(*rows, **data):
    """Only the last facility can serve, and each row of figures keeps the units at or above a level."""
    count = len(rows[0][0])
    limits = [{"limit": f"r{k}", "of": "units", "times": f"r{k}", "min": low} for k, (_, low) in enumerate(rows)]
    columns = {f"r{k}": figures for k, (figures, _) in enumerate(rows)}
    return path(1, cost=[[np.inf]] * (count - 1) + [[0]], limits=limits, columns=columns, **data)


CHAIN = ([1, -5, 0], 0), ([0, 1, -5], 0)
CIRCLE = ([1, -1], 1), ([-1, 1.02], 0)
CASES = {
    "a closable site opens before it orders": (
        path(0, 0, 1, lead_time=2, fixed_cost=100, closing_cost=5, max_units=5), 302,
    ),
    "two stages' orders arrive together": (
        path(0, 0, 10, build_cost=[[10], [15], [20]], lead_time=2, fixed_cost=100, max_units=50,
             stage_years=[2025, 2026, 2030], end_year=2030), 660,
    ),
    "a chain of ratios": (tied(*CHAIN), 62),
    "the chain in the other order": (tied(*CHAIN[::-1]), 62),
    "a circle within max_units": (tied(*CIRCLE, max_units=60), 202),
    "units that must keep up with a circle": (
        tied(([1, -0.99, 0, 0], 1), ([-1, 1, 0, 0], 0), ([-1, 0, 60, 0], 0), max_units=200), 406,
    ),
    "a range for a mix": (tied(([0.8, -0.2], 0), ([-0.6, 0.4], 0)), 6),
}  # fmt: skip


@pytest.mark.parametrize("method", ["auto", "ef"])
@pytest.mark.parametrize("name", CASES)
def test_the_optimum_is_proven(name, method):
    instance, optimum = CASES[name]
    result = msplan.solve(instance, method=method, gap=1e-7)
    assert (result.objective, result.lower_bound) == pytest.approx((optimum, optimum), rel=1e-6)


def test_a_circle_without_max_units_is_never_called_infeasible():
    with pytest.raises(InputError, match=r"in a circle.*max_units"):
        msplan.solve(tied(*CIRCLE))


def test_a_circle_needs_max_units_where_a_branch_without_probability_makes_units_free():
    tree = {"parent": [-1, 0, 0], "probability": [1, 1, 0], "demand": [[0], [0], [1]]}
    limits = [{"limit": name, "of": "units", "times": name, "min": 0} for name in "ab"]
    instance = msplan.Instance.from_arrays(
        **PLAIN | tree | {"cost": [[np.inf], [0]]}, limits=limits, columns={"a": [1, -1.01], "b": [-1, 1.02]}
    )
    with pytest.raises(InputError, match="Give it a max_units"):
        msplan.solve(instance)


def test_an_order_whose_life_would_end_before_the_next_stage_serves_that_stage():
    data = {"lead_time": 1, "lifetime": 2, "stage_years": [2020, 2021, 2031], "end_year": 2031, "shortage_cost": 200}
    result = msplan.solve(path(0, 0, 1, build_cost=[[100], [100], [100]], **data))
    assert (result.plan.schedule.ordered.ravel().tolist(), result.objective) == ([0, 1, 0], pytest.approx(50 + 1))


def test_a_resale_under_stagewise_risk_is_proven_without_max_units():
    count, demand = 12, np.array([4, 2, 6, 1, 3, 5, 8])[:, None]
    data = {"parent": [-1, 0, 0, 1, 1, 2, 2], "probability": [1] + [0.5] * 6, "demand": demand.repeat(count, 1)}
    data |= {"cost": np.where(np.eye(count), 0, np.inf), "build_cost": 100, "removal_cost": -60, "risk_weight": 0.5}
    data["risk_measure"] = "stagewise"
    free, limited = (msplan.Instance.from_arrays(**PLAIN | data, max_units=most) for most in (np.inf, 50))
    assert build_model(free, decision_map(free.tree, "multistage")).beyond < np.inf
    result = msplan.solve(free)
    assert (result.status, result.objective) == ("optimal", pytest.approx(msplan.solve(limited).objective, rel=2e-4))


def test_demand_that_no_order_lives_to_serve_names_the_lifetime():
    with pytest.raises(msplan.InfeasibleError, match="end of its lifetime"):
        msplan.solve(path(0, 1, 1, 1, lead_time=3, lifetime=1, stage_years=[2025, 2030, 2031, 2040]))


@pytest.mark.parametrize("lead_time", [0, 1])
@pytest.mark.parametrize(("of", "most"), [("open", 3), ("units", 5), ("opened", 0)])
def test_rounding_alone_keeps_a_limit_that_makes_the_network_shrink(of, most, lead_time):
    options = {"facilities": 12, "customers": 30, "site_costs": True, "shrink": True, "shortage": True, "nested": True}
    network = msplan.generate_network(**options, lead_time=lead_time)
    instance = replace(network, limits=(Limit("few", of, stage=1 if of == "opened" else 3, max=most),))
    assert first_plan(Planner(build_model(instance, decision_map(instance.tree, "multistage"))))


def test_a_generated_network_may_both_age_and_shrink():
    assert msplan.generate_network(shrink=True, lifetime=5).removes.all()
