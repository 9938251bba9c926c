import numpy as np
import pytest
from samples import MODELS, brute_force, grid_instance, objective_by_definition, random_instance, service_by_lp

import msplan
from msplan.problem.decisions import decision_map
from msplan.problem.risk import risk_adjusted_cost, tail_limits, tail_totals
from msplan.structure.bound import Prices, allowed_tail, dual_bound
from msplan.structure.capacity import least_thresholds, least_units, round_up, tighten, useful_units
from msplan.structure.cover import cover_cuts
from msplan.structure.feasibility import check_feasible
from msplan.structure.rounding import round_units
from msplan.structure.transport import Transport


def example(**changes):
    arrays = {"parent": [-1, 0, 0], "probability": [1, 0.5, 0.5], "demand": [[0], [50], [150]], "cost": [[10]]}
    arrays |= {"maintenance_cost": 1000, "unit_capacity": 50, "risk_weight": 0.5, "confidence": 0.5}
    return msplan.Instance.from_arrays(**arrays | changes)


@pytest.mark.parametrize(("model", "expected"), [("multistage", [0, 1, 3]), ("two-stage", [0, 3, 3])])
def test_proposition_2_on_the_papers_example(model, expected):
    instance = example()
    decisions = decision_map(instance.tree, model)
    units = least_units(instance, decisions, instance.demand)[decisions.of_node]
    assert units.ravel().tolist() == expected
    assert least_thresholds(instance, units, np.array([0, 500, 1500]), np.array([0, 0, 1000])).tolist() == [3500]


def test_rounding_up_forgives_only_noise():
    assert round_up(np.array([0, 1e-30, (0.1 + 0.2) * 10, 3.000001, 1e12 + 0.5])).tolist() == [0, 1, 3, 4, 1e12 + 1]


@pytest.mark.parametrize("seed", range(20))
def test_the_risk_adjusted_cost_follows_the_definition(seed):
    instance = random_instance(seed, stages=4, branches=6)
    costs = np.random.default_rng(seed).integers(0, 6, len(instance.tree)).astype(float)
    assert risk_adjusted_cost(instance, costs) == pytest.approx(objective_by_definition(instance, costs))


@pytest.mark.parametrize("seed", range(20))
def test_transport_matches_a_linear_program_at_any_scale(seed):
    plain, scaled = random_instance(seed), random_instance(seed, money=1e-2, amount=1e9)
    nodes = np.arange(len(plain.tree))
    units = np.random.default_rng(seed).integers(0, 8, (len(nodes), len(plain.facilities))).astype(float)
    expected = np.array([service_by_lp(plain, n, units[n]) for n in nodes])
    service = Transport(scaled).serve(nodes, units)
    assert service.short.tolist() == np.isinf(expected).tolist()
    assert service.cost[~service.short] == pytest.approx(1e-2 * expected[~service.short])


@pytest.mark.parametrize("model", MODELS)
def test_rounding_keeps_the_total_and_the_parents_units(model):
    instance = grid_instance(stages=4)
    decisions = decision_map(instance.tree, model)
    need = cover_cuts(instance, decisions).need
    shares = np.random.default_rng(0).dirichlet(np.full(5, 20), len(decisions))
    units = round_units(instance, decisions, shares * need)
    before = np.vstack([np.zeros(5), units[decisions.parent[1:]]])
    assert (units >= before).all()
    assert units.sum(1).tolist() == np.maximum(need[:, 0], before.sum(1)).tolist()


@pytest.mark.parametrize("seed", range(20))
def test_tail_weights_are_moved_into_the_allowed_set(seed):
    instance = random_instance(seed, stages=4)
    tail = allowed_tail(instance, np.random.default_rng(seed).normal(0, 0.3, len(instance.tree)))
    assert ((tail >= 0) & (tail <= tail_limits(instance) + 1e-15)).all()
    assert np.bincount(instance.tree.parent[1:], tail[1:]) == pytest.approx(tail_totals(instance))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", range(12))
def test_no_prices_give_a_bound_above_the_optimum(seed, model):
    from msplan.methods import highs
    from msplan.methods.matrix import extensive_matrix
    from msplan.methods.program import build_program

    given = random_instance(seed, stages=3, branches=2, sites=2, clients=2, units=1)
    instance, rng, optimum = tighten(given), np.random.default_rng(seed), brute_force(given, model)
    decisions = decision_map(instance.tree, model)
    cuts = cover_cuts(instance, decisions)
    program = build_program(instance, decisions, cuts)
    best = highs.relax(program, extensive_matrix(program), lambda: False).prices
    for noise in (0, 1e-6, 1e-2, 1, 1e3, np.inf, np.nan):
        prices = Prices._make(part + noise * rng.normal(size=part.shape) for part in best)
        assert 0 <= dual_bound(instance, decisions, cuts, prices) <= optimum * (1 + 1e-12)


def test_useful_units_reach_the_largest_load():
    assert useful_units(example()).tolist() == [3]
    assert useful_units(example(initial_units=7)).tolist() == [7]


def test_infeasibility_names_the_node_the_customers_and_the_shortfall():
    instance = example(
        demand=[[0, 0, 0], [10, 10, 500], [3000, 2400, 500]],
        cost=[[1, 1, np.inf], [np.inf, np.inf, 1]],
        unit_capacity=2160,
        max_units=[2, np.inf],
        nodes=["now", "low", "high"],
        customers=["Tacoma", "Olympia", "Spokane"],
    )
    with pytest.raises(msplan.InfeasibleError, match=r'"high": Tacoma and Olympia need 5,400 .* 4,320, .* 1,080'):
        check_feasible(instance)


def test_a_customer_without_a_route_is_infeasible_only_with_demand():
    check_feasible(example(demand=0, cost=[[np.inf]]))
    with pytest.raises(msplan.InfeasibleError, match="no facility with capacity has a route"):
        check_feasible(example(cost=[[np.inf]]))
