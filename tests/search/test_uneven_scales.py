"""Numbers many orders of magnitude apart within one instance."""

import highspy
import numpy as np
import pytest
from samples import MODELS, assert_feasible, random_arrays

import msplan
from msplan.problem.plan import unmet_needs
from msplan.solvers import highs


def one_node(**arrays):
    return msplan.Instance.from_arrays(parent=[-1], probability=1, **arrays)


def with_shortage(seed, price):
    arrays = random_arrays(np.random.default_rng(seed), 2, 2, 3, 4, 5)
    arrays |= {"cost": np.where(np.isinf(arrays["cost"]), 1, arrays["cost"]) * 1e-3, "max_units": np.inf}
    arrays |= {"unit_capacity": np.maximum(arrays["unit_capacity"], 4), "shortage_cost": price}
    return msplan.Instance.from_arrays(**arrays)


@pytest.mark.parametrize("price", [1e7, 1e12])
@pytest.mark.parametrize("seed", range(10))
def test_a_prohibitive_shortage_cost_is_as_good_as_none(seed, price):
    model = MODELS[seed % 2]
    priced, mandatory = (msplan.solve(with_shortage(seed, p), model, gap=1e-5) for p in (price, np.inf))
    assert priced.status is msplan.Status.OPTIMAL
    assert priced.objective == pytest.approx(mandatory.objective, rel=2e-5)
    assert not unmet_needs(priced.instance, priced.plan.flows)[priced.instance.tree.probability > 0].any()


@pytest.mark.parametrize("seed", range(30))
def test_no_bound_passes_a_plan_with_sizes_far_apart(seed):
    rng = np.random.default_rng(seed)
    instance = one_node(
        demand=rng.uniform(0, 40, 4), cost=rng.random((3, 4)), maintenance_cost=rng.uniform(1, 10, 3),
        unit_capacity=rng.uniform(4, 16, 3) * [10 ** rng.uniform(5, 8), 1, 1],
    )  # fmt: skip
    plain, default = msplan.solve(instance, method="ef", plain=True, gap=0), msplan.solve(instance, gap=0)
    assert_feasible(plain)
    assert plain.lower_bound == pytest.approx(default.objective, rel=1e-6)


def test_many_small_units_beside_a_full_large_one_are_added_in_strides():
    instance = one_node(demand=1e9, cost=[[0], [1]], maintenance_cost=1, unit_capacity=[1e7, 1], max_units=[1, np.inf])
    assert msplan.solve(instance).plan.units.tolist() == [[1, 99e7]]


def test_a_failure_of_highs_costs_its_bound_but_not_the_plan(monkeypatch):
    instance = one_node(demand=[7, 8], cost=[[0, 3], [3, 0]], maintenance_cost=9, unit_capacity=[5, 6])
    lines = []
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda _: highs.Outcome.kInfeasible)
    result = msplan.solve(instance, method="ef", plain=True, log=lines.append)
    assert_feasible(result)
    assert result.status is msplan.Status.FEASIBLE
    assert any("bounds are dropped" in line for line in lines)
