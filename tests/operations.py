"""Seeded random instances with operations, and their optima by the independent solver."""

import json
import math
import subprocess
import sys
import tempfile
from dataclasses import replace

import numpy as np
from planner import FEATURES, random_planner

import msplan
from msplan.problem.rules import Limit
from msplan.problem.supply import supply_routes

OPERATIONS = ("periods", "products", "hubs", "prices", "min_served", "operating", "availability", "served", "share")


def random_operations(seed, operations=None, features=None, independent=False, **size):
    """An instance with the given operations and planner's features, or random mixes. It may be infeasible.

    With `independent`, the tree is stagewise independent. `size` is as for `random_planner`.
    """
    rng = np.random.default_rng(seed)
    used = [name for name in OPERATIONS if rng.random() < 0.5] or ["prices"] if operations is None else operations
    features = [name for name in FEATURES if rng.random() < 0.3] if features is None else features
    size = {"stages": 3, "nodes": 7, "facilities": 4, "customers": 3, "units": 4} | size
    base = random_planner(rng.integers(2**32), features, independent=independent, **size)
    tree, count, clients, sites = base.tree, len(base.facilities), len(base.customers), base.sites
    periods, products = (int(rng.integers(2, 4)) if name in used else 1 for name in ("periods", "products"))
    _, first, outcome = np.unique(np.c_[tree.stage, base.demand], axis=0, return_index=True, return_inverse=True)

    def varied(low, high, *shape, by_node=True):
        """The last axis is whole. Any other may not vary, and nodes may differ only by stage."""
        values = rng.uniform(low, high, (len(tree), *(n if rng.random() < 0.5 else 1 for n in shape[:-1]), shape[-1]))
        return values[[0 * tree.stage, tree.stage, first[outcome.ravel()]][rng.integers(3)]] if by_node else values[0]

    def sometimes(values, default, share=0.6):
        return np.where(rng.random(np.shape(values)[-1]) < share, values, default)

    data = {"demand": base.demand, "shortage_cost": base.shortage_cost, "routes": base.routes}
    if periods > 1:
        duration = rng.uniform(0.2, 2, periods) * np.r_[1, rng.random(periods - 1) < 0.8]
        data |= {"periods": tuple(f"p{k}" for k in range(periods)), "duration": duration}
        data["demand_factor"] = varied(0.3, 1.1, periods, products, clients, by_node=False).round(2)
    if products > 1:
        data |= {"products": tuple(f"q{k}" for k in range(products)), "load": rng.choice([0.5, 1, 2], products)}
        matrix = np.tile(base.cost, products) * (rng.uniform(0.5, 2, (count, products * clients)) if seed % 2 else 1)
        data["routes"] = type(base.routes).from_matrix(matrix, tree.stages)
    if periods * products > 1:
        shape = rng.uniform(0.3, 1, (periods if rng.random() < 0.3 else 1, products, clients)) / products
        data["demand"] = (base.demand[:, None, None] * shape).round(2) * data.get("demand_factor", 1)
        data["demand"] = np.broadcast_to(data["demand"], (len(tree), periods, products, clients)).copy()
    if {"prices", "min_served", "share"} & set(used) or rng.random() < 0.5:
        penalty = varied(0, 6, periods, products, clients, by_node=False)
        penalty = np.where(rng.random(penalty.shape) < 0.85, sometimes(penalty, 0, 0.8), np.inf)
        data["shortage_cost"] = penalty if periods * products > 1 else penalty.ravel()
    drawn = {
        "prices": ("price", sometimes(varied(0, 9, periods, products, clients), 0, 0.8)),
        "min_served": ("min_served", sometimes(varied(0, 0.9, periods, products, clients, by_node=False), 0)),
        "operating": ("operating_cost", sometimes(varied(0, 2, periods, count), 0, 0.8)),
        "availability": ("availability", sometimes(varied(-0.1, 1.5, periods, count).clip(0, 1), 1, 0.8)),
    }
    data |= dict(drawn[name] for name in drawn if name in used)
    if "hubs" in used and len(sites.names) > 1:
        rank, hubs = rng.permutation(len(sites.names)), int(rng.integers(1, len(sites.names)))
        rows = [
            {"facility": i, "site": s, "cost": rng.uniform(0, 1), "product": product, "stage": stage}
            for s in np.flatnonzero(rank < hubs).tolist()
            for i in np.flatnonzero(rank[sites.of_facility] > rank[s]).tolist()
            for product in ([None] if rng.random() < 0.6 or products == 1 else range(products))
            for stage in ([None] if rng.random() < 0.8 else [None, 2] if rng.random() < 0.7 else [2])
            if rng.random() < 0.85
        ]
        data["supply"] = (
            supply_routes(rows, base.facilities, sites.names, data.get("products", ()), tree.stages) or None
        )
    # The baseline needs max_units where sites cost money.
    most = np.where(sites.undecided[sites.of_facility], base.owned_units.max(0) + 2 * size["units"], np.inf)
    instance = replace(base, max_units=np.minimum(base.max_units, most), **data)
    limits, columns, stages = list(base.limits), (), [None, None, *range(1, tree.stages + 1)]
    if "served" in used:
        columns = (("soot", rng.uniform(-0.5, 2, count).round(2)),)
        total, where = instance.total_demand.mean(), str(rng.choice(["", "", *base.facilities]))
        limits.append(
            Limit(
                "cap",
                "served",
                where,
                stages[rng.integers(len(stages))],
                max=rng.uniform(0.3, 1.2) * total,
                times="soot",
            )
        )
        if rng.random() < 0.4:
            limits.append(
                Limit(
                    "floor",
                    "served",
                    "",
                    tree.stages,
                    min=rng.uniform(0, 0.5) * instance.total_demand[tree.leaves].min(),
                )
            )
    if "share" in used:
        high = 0.97 if rng.random() < 0.15 else math.inf
        limits.append(
            Limit("promise", "served_share", "", stages[rng.integers(len(stages))], rng.uniform(0.3, 0.95), high)
        )
    return replace(instance, limits=tuple(limits), columns=columns)


def by_baseline(tools, instance, model="multistage", revise=(), flags=("--gap=1e-8",)):
    """Its lower bound and its plan's cost, from `oracle/baseline.py`. Both are inf if the instance is infeasible."""
    with tempfile.TemporaryDirectory() as folder:
        msplan.write_instance(instance, folder)
        words = [sys.executable, tools / "baseline.py", folder, "--model", model, *flags]
        words += [f"--revise={','.join(map(str, revise))}"] * bool(revise)
        found = json.loads(subprocess.run(words, capture_output=True, check=True, timeout=200).stdout)
    if found["status"] == "kInfeasible":
        return math.inf, math.inf
    low, high = found["lower_bound"], found["objective"]
    return -math.inf if low is None else low, math.inf if high is None else high
