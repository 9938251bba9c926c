"""The price of a user's own orders and openings in the planner's model."""

from dataclasses import replace

import numpy as np
import pandas as pd
import planner
import pytest
from samples import seeds

import msplan

DEPOT = msplan.Instance.from_arrays(
    parent=[-1, 0, 0, 1, 2], probability=[1, 0.5, 0.5, 1, 1], nodes=["now", "low", "high", "lower", "higher"],
    demand=[[0], [10], [20], [10], [30]], cost=[[0]], maintenance_cost=1, unit_capacity=10, build_cost=10,
    lead_time=1, opening_cost=7, fixed_cost=2, facilities=["Kent"], limits=[("budget", "spend", "", None, -np.inf, 40)],
)  # fmt: skip
UNITS = np.array([[0], [2], [2], [2], [3]])
COST = 7 + 3 * 2 + 20 + 2 + (2 + 10 + 3) / 2


@pytest.fixture
def table():
    return msplan.evaluate(DEPOT, UNITS).capacity


@pytest.mark.parametrize("model", planner.MODELS)
@pytest.mark.parametrize("seed", seeds(range(6), range(6, 12)))
def test_a_solved_plan_costs_the_same_by_its_units_or_its_orders(seed, model):
    features = ["lead", "lifetime", "existing", "sites", "nodes", "discount", "nested"]
    instance = planner.random_planner(seed, features, stages=4, nodes=9, facilities=3, units=4)
    instance = replace(instance, shortage_cost=np.array([9.0, 14.0]))
    options = planner.model_options(instance, model, seed)
    solved = msplan.solve(instance, method="ef", gap=0, **options)
    table = solved.capacity.iloc[::-1]
    for given, sites in (
        (solved.plan.units, solved.plan.schedule.open),
        (table, solved.sites),
        (table.drop(columns="units"), None),
        (table.drop(columns="ordered"), None),
    ):
        result = msplan.evaluate(instance, given, sites=sites, **options)
        planner.assert_plan(result)
        assert result.objective == pytest.approx(solved.objective, rel=1e-9)
        assert result.revise == solved.revise


def test_the_bound_holds_for_every_plan_although_these_units_are_wasteful():
    result = msplan.evaluate(DEPOT, [[0], [3], [3], [4], [4]])
    assert result.lower_bound <= COST < result.objective
    assert msplan.evaluate(DEPOT, UNITS).objective == COST


@pytest.mark.parametrize(("column", "node"), [("units", "lower"), ("ordered", "low")])
def test_the_column_that_was_edited_counts(column, node, table):
    table.loc[table.node == node, column] += 1
    result = msplan.evaluate(DEPOT, table)
    assert result.objective == COST + (10 + 1) / 2
    assert (result.capacity.ordered.tolist(), result.capacity.units.tolist()) == ([2, 1, 1, 0, 0], [0, 2, 2, 3, 3])


def test_columns_that_disagree_are_refused_where_nothing_tells_which_was_edited(table):
    table.loc[table.node == "lower", "units"] += 1
    both = table.assign(ordered=table.ordered + (table.node == "high"))
    for given in (table.drop(columns="added"), both):
        with pytest.raises(msplan.InputError, match=r'"lower" has 3 in the column "units", but .* leaves 2'):
            msplan.evaluate(DEPOT, given)


def test_a_site_may_open_before_its_first_order():
    instance, units = replace(DEPOT, demand=np.zeros((5, 1))), [[0], [0], [0], [0], [1]]
    assert msplan.evaluate(instance, units).objective == (7 + 2 + 10 + 2 + 1) / 2
    early = pd.DataFrame({"node": DEPOT.tree.nodes, "site": "Kent", "open": 1})
    assert msplan.evaluate(instance, units, sites=early).objective == 7 + 3 * 2 + (10 + 1) / 2


@pytest.mark.parametrize(
    ("units", "keywords", "message"),
    [
        ([0, 4, 4, 4, 4], {}, 'the limit "budget" counts 47 at node "now", against its max of 40'),
        ([1, 2, 2, 2, 3], {}, '"now" has 1, but the units owned and the orders on its path leave 0'),
        ([0, 2, 3, 2, 3], {}, '"high" has 3, but the units owned and the orders on its path leave 2'),
        ([0, 2, 2, 2, np.inf], {}, '"higher" has inf, which is not a whole number'),
        (UNITS, {"model": "adaptive", "revise": [3]}, "must decide alike"),
        (UNITS, {"model": "adaptive"}, "needs the stages"),
        (UNITS, {"sites": [[0], [1], [1], [1], [1]]}, "its site is not open"),
        (UNITS, {"sites": [[1], [1], [1], [0], [1]]}, 'site "Kent" at node "lower" is closed again'),
        (UNITS, {"sites": [1, 1]}, r"sites has shape \(2,\); it must be \(5, 1\)"),
        (UNITS, {"sites": "all"}, "sites must be a data frame"),
        (UNITS, {"sites": pd.DataFrame({"node": ["now"], "site": "Kent", "open": 1})}, '"low" has no row'),
        (UNITS, {"sites": pd.DataFrame({"node": ["now"], "site": "Kant", "open": 1})}, 'no site "Kant"'),
    ],
)
def test_a_broken_rule_is_named(units, keywords, message):
    with pytest.raises(msplan.InputError, match=message):
        msplan.evaluate(DEPOT, np.reshape(units, (5, 1)), **keywords)


CLOSING = replace(DEPOT, initial_units=np.array([3.0]), removal_cost=-4.0, closing_cost=6.0, demand=np.zeros((5, 1)))


def test_removals_are_given_or_follow_from_the_units_and_a_site_may_close():
    units, is_open = [[2], [0], [2], [0], [1]], [[1], [0], [1], [0], [1]]
    given = msplan.evaluate(CLOSING, units, sites=is_open)
    assert given.objective == (2 + 2 - 4) + (6 - 8) / 2 + (2 + 2 + 2 + 1 - 4) / 2
    assert given.capacity.removed.tolist() == [1, 2, 0, 0, 1]
    for dropped in ([], ["units"], ["removed"], ["ordered"], ["units", "ordered"], ["removed", "ordered"]):
        again = msplan.evaluate(CLOSING, given.capacity.drop(columns=dropped), sites=given.sites)
        assert again.objective == given.objective


def test_a_facility_may_order_and_remove_at_once():
    table = pd.DataFrame({"node": DEPOT.tree.nodes, "facility": "Kent", "ordered": [1, 0, 0, 0, 0]})
    capacity = msplan.evaluate(CLOSING, table.assign(removed=[0, 1, 1, 0, 0])).capacity
    for dropped in ("ordered", "removed"):
        assert msplan.evaluate(CLOSING, capacity.drop(columns=dropped)).capacity.equals(capacity)


@pytest.mark.parametrize(
    ("instance", "columns", "message"),
    [
        (DEPOT, {"removed": [0, 1, 0, 0, 0]}, '"low" removes 1, but it has no removal_cost'),
        (CLOSING, {"removed": [0, -1, 0, 0, 0]}, "a removal is never negative"),
        (CLOSING, {"removed": [0, 4, 0, 0, 0]}, '"low" removes 4, but only 3'),
        (
            CLOSING,
            {"removed": 0, "ordered": 0, "added": 0, "units": [3, 3, 3, 3, 2]},
            '"ordered" and "removed" leave 3',
        ),
        (CLOSING, {"removed": 0, "units": [3, 3, 3, 3, 2]}, 'the column "removed" leaves 3'),
    ],
)
def test_a_wrong_removal_is_named(instance, columns, message):
    with pytest.raises(msplan.InputError, match=message):
        msplan.evaluate(instance, pd.DataFrame({"node": DEPOT.tree.nodes, "facility": "Kent", **columns}))
