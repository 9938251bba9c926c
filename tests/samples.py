"""Seeded random instances, and their optima by enumeration."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

from msplan import InfeasibleError, Instance
from msplan.engines.infeasibility.feasibility import check_feasible
from msplan.model.decisions import decision_map
from msplan.model.matrix import extensive_matrix
from msplan.model.model import build_model
from msplan.model.program import build_program
from msplan.search import schedule
from msplan.search.run import model_for
from msplan.solvers import highs

MODELS = ("multistage", "two-stage")


def model_of(instance, model="multistage", **options):
    return build_model(instance, decision_map(instance.tree, model), **options)


def random_tree(rng, stages, branches):
    parent, probability, level = [-1], [1.0], [0]
    for _ in range(stages - 1):
        below = []
        for node in level:
            shares = rng.dirichlet(np.ones(rng.integers(1, branches + 1)))
            if len(shares) > 1 and rng.random() < 0.1:
                shares = np.r_[0, shares[1:] / shares[1:].sum()]
            below += range(len(parent), len(parent) + len(shares))
            parent += [node] * len(shares)
            probability += list(shares)
        level = below
    return parent, probability


def random_arrays(rng, stages, branches, sites, clients, units):
    """Data that uses each optional feature about half the time; a node needs around `units` units."""
    parent, probability = random_tree(rng, stages, branches)

    def sometimes(values, default, share=0.5):
        return np.where(rng.random(np.shape(values)) < share, values, default) if rng.random() < 0.6 else default

    def by_stage(low, high, *shape):
        return rng.uniform(low, high, (stages if rng.random() < 0.5 else 1, *shape))

    cost = by_stage(0, 1, sites, clients)
    initial = sometimes(rng.integers(0, 1 + max(1, units // sites), sites), 0)
    demand = rng.uniform(0, 20 * units / clients, (len(parent), clients))
    size = by_stage(4, 16, sites) if rng.random() < 0.6 else np.full((1, sites), 10.0)
    return {
        "parent": parent,
        "probability": probability,
        "demand": (demand.round() if rng.random() < 0.3 else demand) * (rng.random(demand.shape) > 0.1),
        "cost": cost + sometimes(np.full(cost.shape, np.inf), 0, 0.3),
        "maintenance_cost": by_stage(2, 10, sites) * (rng.random(sites) > 0.05),
        "unit_capacity": size * (rng.random(size.shape) > 0.05),
        "build_cost": sometimes(by_stage(0, 20, sites), 0.0, 0.8),
        "initial_units": initial,
        "max_units": sometimes(initial + rng.integers(0, 2 + 2 * units // sites, sites), np.inf),
        "shortage_cost": sometimes(rng.uniform(0.2, 6, clients), np.inf),
        "risk_weight": rng.choice([0, 0.3, 0.5, 0.8, 1], stages - 1),
        "confidence": rng.choice([0, 0.3, 0.5, 0.8, 0.95], stages - 1),
        "risk_measure": "stagewise",
    }


def rescaled(arrays, money, amount):
    """The same problem in other units: its optimum is `money` times as large."""
    factors = {"maintenance_cost": money, "build_cost": money, "demand": amount, "unit_capacity": amount}
    factors |= {"cost": money / amount, "shortage_cost": money / amount}
    return arrays | {key: np.asarray(arrays[key]) * factor for key, factor in factors.items()}


def random_instance(seed, stages=3, branches=3, sites=4, clients=5, units=8, money=1.0, amount=1.0):
    """A feasible instance of at most the given size."""
    rng = np.random.default_rng(seed)
    while True:
        shape = [max(rng.integers(1, most + 1, 2)) for most in (stages, sites, clients)]
        arrays = random_arrays(rng, shape[0], branches, *shape[1:], units)
        try:
            check_feasible(model_of(Instance.from_arrays(**arrays)))
        except InfeasibleError:
            continue
        return Instance.from_arrays(**rescaled(arrays, money, amount))


def grid_instance(stages=3, branches=2, sites=5, clients=10, sizes=(1000.0,), seed=0):
    """A network like the paper's synthetic ones."""
    rng = np.random.default_rng(seed)
    stage = np.repeat(np.arange(stages), branches ** np.arange(stages))
    size = rng.choice(sizes, sites)
    return Instance.from_arrays(
        parent=(np.arange(len(stage)) - 1) // branches,
        probability=np.where(stage, 1 / branches, 1),
        demand=rng.uniform(500, 6000, (len(stage), clients)) * (1 + 2 * stage[:, None]),
        cost=abs(rng.uniform(0, 100, (sites, 1, 2)) - rng.uniform(0, 100, (clients, 2))).sum(2) * 0.1,
        maintenance_cost=6e4 * (size / 1000) ** 0.9,
        unit_capacity=size,
        risk_weight=0.5,
    )


def service_by_lp(instance, node, units):
    """The least cost of transport and shortage at one node, or inf."""
    t, (sites, clients) = instance.tree.stage[node], instance.cost.shape[1:]
    cost = np.r_[instance.cost[t].ravel(), instance.shortage_cost]
    answer = linprog(
        np.where(np.isfinite(cost), cost, 0),
        A_ub=np.kron(np.eye(sites, sites + 1), np.ones(clients)),
        b_ub=instance.unit_capacity[t] * units,
        A_eq=np.kron(np.ones(sites + 1), np.eye(clients)),
        b_eq=instance.demand[node],
        bounds=[(0, None if np.isfinite(price) else 0) for price in cost],
    )
    assert answer.status in (0, 2)
    return answer.fun if answer.status == 0 else np.inf


def objective_by_definition(instance, node_cost):
    tree, total = instance.tree, node_cost[0]
    for parent in range(tree.parents):
        children = np.flatnonzero(tree.parent == parent)
        costs, shares, t = node_cost[children], tree.conditional[children], tree.stage[parent] + 1
        tail = min(eta + shares @ np.maximum(costs - eta, 0) / (1 - instance.confidence[t]) for eta in costs)
        weight = instance.risk_weight[t]
        total += tree.probability[parent] * ((1 - weight) * shares @ costs + weight * tail)
    return total


def brute_force(instance, model):
    """The optimum, by trying every count of units that could be of use."""
    tree = instance.tree
    smallest = np.where(instance.unit_capacity > 0, instance.unit_capacity, np.inf).min(0)
    most = np.clip(np.ceil(instance.demand.sum(1).max() / smallest), instance.initial_units, instance.max_units)
    options = np.array(list(itertools.product(*map(np.arange, instance.initial_units, most + 1))))
    service = np.array([[service_by_lp(instance, n, units) for units in options] for n in range(len(tree))])

    def extend(picks, costs):
        n = len(picks)
        if n == len(tree):
            return objective_by_definition(instance, np.array(costs))
        t, before = tree.stage[n], options[picks[tree.parent[n]]] if n else instance.initial_units
        allowed = np.flatnonzero((options >= before).all(1) & np.isfinite(service[n]))
        if model == "two-stage" and n and tree.stage[n - 1] == t:
            allowed = allowed[allowed == picks[-1]]
        cost = options @ instance.maintenance_cost[t] + (options - before) @ instance.build_cost[t] + service[n]
        return min((extend([*picks, k], [*costs, cost[k]]) for k in allowed), default=np.inf)

    return extend([], [])


def assert_feasible(result):
    """Check the plan and its cost against the model's definition."""
    instance, units, flows = result.instance, result.plan.units, result.plan.flows
    tree, stage = instance.tree, instance.tree.stage
    added = units - np.vstack([instance.initial_units, units[tree.parent[1:]]])
    assert (units == units.round()).all()
    assert (added >= 0).all()
    assert (units <= instance.max_units).all()
    if result.model == "two-stage":
        assert (units == units[np.searchsorted(stage, stage)]).all()
    dense = np.zeros((len(tree), *instance.cost.shape[1:]))
    np.add.at(dense, (flows.node, flows.facility, flows.customer), flows.amount)
    slack, optional = 1e-9 * instance.demand.sum(1, keepdims=True), np.isfinite(instance.shortage_cost)
    unmet = instance.demand - dense.sum(1)
    assert (flows.amount > 0).all()
    assert (dense.sum(2) <= instance.unit_capacity[stage] * units + slack).all()
    assert (unmet >= -slack).all()
    assert (unmet[:, ~optional] <= slack).all()
    cost = (instance.maintenance_cost[stage] * units + instance.build_cost[stage] * added).sum(1)
    cost += (dense * np.where(dense > 0, instance.cost[stage], 0)).sum((1, 2))
    cost += unmet[:, optional] @ instance.shortage_cost[optional]
    assert np.isclose(result.objective, objective_by_definition(instance, cost), rtol=1e-9, atol=1e-12 * cost.max())


def relaxation(instance, model, plain=False):
    """The optimum with fractional units by simplex, which is what a method without branching should prove."""
    parts = model_for(instance, decision_map(instance.tree, model), plain)
    program = build_program(parts)
    solver = highs.load(extensive_matrix(program), False)
    assert highs.run_until(solver, lambda: False) == highs.Outcome.kOptimal
    return solver.getObjectiveValue() * program.scale.money - parts.lift


def example(**changes):
    """The paper's worked example."""
    arrays = {"parent": [-1, 0, 0], "probability": [1, 0.5, 0.5], "demand": [[0], [50], [150]], "cost": [[10]]}
    arrays |= {"maintenance_cost": 1000, "unit_capacity": 50, "risk_weight": 0.5, "confidence": 0.5}
    return Instance.from_arrays(**arrays | changes)


def only(monkeypatch, method, *engines):
    """Have a method run nothing but these engines."""
    monkeypatch.setitem(schedule.METHODS, method, tuple(schedule.Step((engine,)) for engine in engines))


def seeds(quick, slow):
    """Parameters for a test, of which `make test-slow` takes those of the second lot that are not quick."""
    return [*quick, *(pytest.param(seed, marks=pytest.mark.slow) for seed in slow if seed not in quick)]
