"""Seeded random instances of the planner's model, and that model by its definition and by enumeration."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
from samples import random_tree
from scipy.optimize import linprog

from msplan import Instance
from msplan.problem.objections import DOUBTS
from msplan.problem.undefined import undefined_parts

FEATURES = ("lead", "lifetime", "existing", "sites", "limits", "minimum", "nodes", "discount", "nested")
MODELS = ("multistage", "two-stage", "adaptive")
SMALLEST = 5.0  # unit


def random_planner(seed, features=None, stages=3, nodes=5, facilities=2, customers=2, units=2, independent=False):
    """An instance with the given features, or a random mix, which may be infeasible. No node needs over `units` units.

    The defaults are small enough for `brute_force`.
    """
    rng = np.random.default_rng(seed)
    features = [name for name in FEATURES if rng.random() < 0.45] if features is None else features
    parent, probability, outcome = _tree(rng, stages, nodes, independent)

    def by_outcome(low, high, count):
        return rng.uniform(low, high, (len(parent), count))[outcome]

    def sometimes(values, default, share=0.5):
        return np.where(rng.random(np.shape(values)) < share, values, default)

    names, upkeep = [f"f{i}" for i in range(facilities)], rng.uniform(1, 5, facilities)
    arrays = {
        "parent": parent, "probability": probability, "facilities": names, "maintenance_cost": upkeep,
        "demand": by_outcome(0, 1, customers) * units * SMALLEST / customers,
        "cost": sometimes(rng.uniform(0, 1.5, (facilities, customers)), np.inf, 0.9),
        "unit_capacity": SMALLEST * sometimes(rng.uniform(1, 2, facilities), 1.0),
        "build_cost": sometimes(rng.uniform(0, 12, (stages, facilities)), 0.0, 0.9),
        "initial_units": sometimes(rng.integers(1, units + 1, facilities), 0, 0.25),
        "shortage_cost": sometimes(rng.uniform(2, 12, customers), np.inf, rng.choice([0, 0.7, 1, 1])),
        "risk_weight": rng.choice([0, 0.3, 0.6, 1], stages - 1),
        "confidence": rng.choice([0, 0.4, 0.7, 0.9], stages - 1),
    }  # fmt: skip
    owned = arrays["initial_units"].copy()
    if "lead" in features:
        arrays["lead_time"] = rng.choice([0, 1, 1, 1, 2, stages], facilities if rng.random() < 0.6 else 1)
    if "lifetime" in features:
        arrays |= {"lifetime": rng.choice([1, 1, 2, 2, 5, np.inf], facilities), "salvage": bool(rng.integers(2))}
    if "existing" in features or ("lead" in features and np.isinf(arrays["shortage_cost"]).any()):
        arrays["existing"] = []
        for i in rng.integers(0, facilities, 2).tolist():
            first, count = 1 + (rng.random() < 0.3), int(rng.integers(0, units + 1))
            arrays["existing"].append((i, count, first, first + int(rng.integers(0, stages))))
            owned[i] += count
    arrays["max_units"] = sometimes(owned + rng.integers(0, units + 1, facilities), np.inf, 0.3)
    places = ["", "", *names]
    if "sites" in features:
        site = rng.integers(0, facilities, facilities)
        arrays |= {
            name: sometimes(rng.uniform(0, high, facilities), 0, 0.8)[site]
            for name, high in (("opening_cost", 15), ("fixed_cost", 4))
        }
        arrays["site"] = [f"s{s}" for s in site]
        places += arrays["site"]
    if "nodes" in features:
        size = sometimes(by_outcome(1, 2, facilities) * SMALLEST, np.nan)[outcome]
        arrays["by_node"] = {
            "build_cost": by_outcome(0, 15, facilities),
            "maintenance_cost": sometimes(by_outcome(0, 6, facilities), np.nan)[outcome],
            "unit_capacity": sometimes(size, 0, 0.85)[outcome],
        }
    arrays |= (
        {"group": ["g", *rng.choice(["g", ""], facilities - 1)], "limits": []}
        if {"limits", "minimum"} & set(features)
        else {}
    )
    for side in ["max"] * 2 * ("limits" in features) + ["min"] * ("minimum" in features):
        of = str(rng.choice(["spend", "ordered", "units", "capacity"]))
        scale = {"spend": 9, "capacity": 1.5 * SMALLEST}.get(of, 1)
        amount = (
            scale * rng.integers(1, 2 * units)
            if side == "max"
            else {"spend": 0.5, "capacity": SMALLEST}.get(of, 1) * rng.integers(1, 3)
        )
        stage = int(rng.integers(1, stages + 1)) if rng.random() < (0.4 if side == "max" else 0.8) else None
        row = {
            "limit": f"{side} {of}",
            "of": of,
            "where": str(rng.choice([*places, "g"])),
            "stage": stage,
            side: float(amount),
        }
        arrays["limits"].append(row | {"limit": f"limit {len(arrays['limits'])}"})
    if any(row["of"] == "spend" and "min" in row for row in arrays.get("limits", ())):  # which two units must meet
        arrays["build_cost"] += 0.5
        arrays.get("by_node", {}).pop("build_cost", None)
    arrays |= {"discount_rate": rng.choice([0.1, 0.5])} if "discount" in features else {}
    measure = "nested" if "nested" in features else "stagewise"
    return defined(Instance.from_arrays(**{"salvage": False} | arrays, risk_measure=measure, meant=DOUBTS))


def defined(instance):
    """The nearest instance that the model does not refuse."""
    length = np.diff(instance.calendar.years)[0]
    short = (instance.lead_time > 0) & (2 * instance.lead_time < length)
    instance = replace(instance, lead_time=np.where(short, np.ceil(length / 2), instance.lead_time))
    if instance.supply:
        hub = instance.sites.names[instance.hubs.argmax()]
        limits = [one._replace(where=one.where or hub) if one.of == "reserve" else one for one in instance.limits]
        instance = replace(instance, limits=tuple(limits))
    return replace(instance, salvage=False) if any(undefined_parts(instance)) else instance


def _tree(rng, stages, nodes, independent):
    """Parents, probabilities, and for each node the first one that has its data."""
    while not independent:
        parent, probability = random_tree(rng, stages, 3)
        if stages + (stages > 1) <= len(parent) <= nodes:
            return parent, probability, np.arange(len(parent))
    parent, probability, outcome, level = [-1], [1.0], [0], [0]
    for _ in range(stages - 1):
        shares, first = rng.dirichlet(np.full(rng.integers(1, 4), 3)), len(parent)
        for node in level:
            parent += [node] * len(shares)
            probability += list(shares)
            outcome += range(first, first + len(shares))
        level = range(first, len(parent))
    return parent, probability, np.array(outcome)


def model_options(instance, model, seed=0):
    """The keywords of `solve` for a model; the adaptive one revises at one stage."""
    return {"model": model} | ({"revise": (2 + seed % (instance.tree.stages - 1),)} if model == "adaptive" else {})


def _path(tree, node):
    return [*(_path(tree, tree.parent[node]) if node else ()), node]


def _first_alike(tree, node, model, revise):
    revised = {"multistage": range(tree.stages), "two-stage": [0], "adaptive": [0, *(t - 1 for t in revise)]}[model]
    known = max(t for t in revised if t <= tree.stage[node])
    return next(
        n for n in np.flatnonzero(tree.stage == tree.stage[node]) if _path(tree, n)[known] == _path(tree, node)[known]
    )


def at_node(instance, node, ordered, is_open):
    """For many candidates (..., nodes so far, items): the units, the undiscounted cost, and whether the rules hold."""
    tree, sites, t = instance.tree, instance.sites, instance.tree.stage[node]
    units = instance.initial_units + 0 * ordered[..., node, :]
    for row in instance.existing:
        units[..., row.facility] += row.units * (row.first_stage <= t + 1 <= (row.last_stage or np.inf))
    for age, source in enumerate(_path(tree, node)[::-1]):
        units += ordered[..., source, :] * (
            (instance.lead_time <= age) & (age - instance.lead_time < instance.lifetime)
        )
    orders, now = ordered[..., node, :], is_open[..., node, :]
    opened = now - (is_open[..., tree.parent[node], :] if node else sites.already_open)
    price, size, upkeep = (
        instance.at_nodes(name)[node] for name in ("build_cost", "unit_capacity", "maintenance_cost")
    )
    holds = (units <= instance.max_units) & (orders >= 0) & (orders == orders.round())
    holds &= (orders == 0) | ((t + instance.lead_time < tree.stages) & (now[..., sites.of_facility] == 1))
    holds = holds.all(-1) & (opened >= 0).all(-1)
    for limit in (limit for limit in instance.limits if limit.stage in (None, t + 1)):
        rates = {"spend": price, "capacity": size}.get(limit.of, 1) * instance.covered_by(limit)
        amount = (orders if limit.of in ("spend", "ordered") else units) @ rates.astype(float)
        amount = amount + (limit.of == "spend") * opened @ (sites.opening_cost * instance.sites_within(limit))
        holds &= (limit.min - 1e-9 <= amount) & (amount <= limit.max + 1e-9)
    years = np.clip(tree.stages - t - instance.lead_time, 0, instance.lifetime)
    once = orders @ (price * _share(instance, years, instance.lifetime))
    once = once + opened @ sites.opening_cost * _share(instance, tree.stages - t, np.inf)
    return units, units @ upkeep + once + now @ sites.fixed_cost, holds


def _share(instance, years, life):
    if not instance.salvage:
        return 1
    factor = 1 / (1 + instance.discount_rate)
    return (1 - factor**years) / (1 - factor**life) if factor < 1 else np.where(life < np.inf, years / life, 1)


def objective(instance, cost):
    """From undiscounted costs (..., nodes)."""
    tree = instance.tree
    value, total = cost / (1 + instance.discount_rate) ** tree.stage, 0
    for parent in reversed(range(tree.parents)):
        children, t = np.flatnonzero(tree.parent == parent), tree.stage[parent] + 1
        values, shares, weight = value[..., children], tree.conditional[children], instance.risk_weight[t]
        excess = np.maximum(values[..., None, :] - values[..., :, None], 0) @ shares
        blend = (1 - weight) * values @ shares + weight * (values + excess / (1 - instance.confidence[t])).min(-1)
        if instance.risk_measure == "nested":
            value[..., parent] += blend
        else:
            total = total + tree.probability[parent] * blend
    return value[..., 0] + total


def service(instance, node, units):
    """The least cost of transport and shortage at one node, or inf."""
    facilities, customers = instance.cost.shape[1:]
    cost = np.r_[instance.cost[instance.tree.stage[node]].ravel(), instance.shortage_cost]
    answer = linprog(
        np.where(np.isfinite(cost), cost, 0),
        np.kron(np.eye(facilities, facilities + 1), np.ones(customers)),
        instance.at_nodes("unit_capacity")[node] * units,
        np.kron(np.ones(facilities + 1), np.eye(customers)), instance.demand[node],
        [(0, None if np.isfinite(price) else 0) for price in cost],
    )  # fmt: skip
    assert answer.status in (0, 2)
    return answer.fun if answer.status == 0 else np.inf


def brute_force(instance, model, revise=(), most=2):
    """The optimum over all orders of up to `most` units and all openings, or inf."""
    tree, sites, count = instance.tree, instance.sites, len(instance.facilities)
    gates = [(0, 1) if undecided else (1,) for undecided in sites.undecided]
    options = np.array(list(itertools.product(*[range(most + 1)] * count, *gates)), np.int8)
    chosen, costs = np.zeros((1, 0, options.shape[1]), np.int8), np.zeros((1, 0))
    for node in range(len(tree)):
        if (first := _first_alike(tree, node, model, revise)) < node:
            chosen = np.concatenate([chosen, chosen[:, [first]]], 1)
        else:
            chosen = np.concatenate(
                [np.repeat(chosen, len(options), 0), np.tile(options, (len(chosen), 1))[:, None]], 1
            )
            costs = np.repeat(costs, len(options), 0)
        units, cost, holds = at_node(instance, node, chosen[..., :count], chosen[..., count:])
        serve = cache(lambda held, node=node: service(instance, node, np.array(held)))
        table = np.array([serve(held) for held in itertools.product(range(most + 1), repeat=count)])
        cost = cost + table[np.ravel_multi_index(np.minimum(units, most).astype(int).T, (most + 1,) * count)]
        holds &= np.isfinite(cost)
        chosen, costs = chosen[holds], np.c_[costs[holds], cost[holds]]
    return float(objective(instance, costs).min(initial=np.inf))


def assert_plan(result):
    """Check the plan and its cost against the definition."""
    instance, (ordered, units, is_open, _), flows = result.instance, result.plan.schedule, result.plan.flows
    tree, optional, costs = instance.tree, np.isfinite(instance.shortage_cost), []
    dense = np.zeros((len(tree), *instance.cost.shape[1:]))
    np.add.at(dense, (flows.node, flows.facility, flows.customer), flows.amount)
    assert (flows.amount > 0).all()
    assert np.isin(is_open, (0, 1)).all()
    for node, flow in enumerate(dense):
        held, cost, holds = at_node(instance, node, ordered, is_open)
        first, slack = _first_alike(tree, node, result.model, result.revise), 1e-9 * instance.demand[node].sum()
        unmet = instance.demand[node] - flow.sum(0)
        assert holds
        assert (held == units[node]).all()
        assert (ordered[node] == ordered[first]).all()
        assert (is_open[node] == is_open[first]).all()
        assert (flow.sum(1) <= instance.at_nodes("unit_capacity")[node] * held + slack).all()
        assert (unmet >= -slack).all()
        assert (unmet[~optional] <= slack).all()
        cost += (flow * np.where(flow > 0, instance.cost[tree.stage[node]], 0)).sum()
        costs.append(cost + unmet[optional] @ instance.shortage_cost[optional])
    assert np.isclose(result.objective, objective(instance, np.array(costs)), rtol=1e-9, atol=1e-9)
