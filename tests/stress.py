"""Solve random instances by every method, and hold the plans and bounds against each other and an independent solver.

As a script, `python tests/stress.py FIRST LAST` takes those seeds, of which every fifth is large, and prints a line for
each. It needs MSPLAN_REFERENCE.
"""

import faulthandler
import json
import math
import os
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from operations import by_baseline
from planner import FEATURES, MODELS, assert_plan, defined, model_options, random_planner

import msplan
from msplan.problem.errors import NoPlanError
from msplan.search import schedule

METHODS = ("auto", "direct", "ef", "ph", "sddip", "approx")
LARGE = 20_000  # flows


def drawn(seed, large):
    """An instance with a random mix of features, and sometimes with facilities that can never order."""
    rng = np.random.default_rng([seed, large])
    while True:
        instance = (_network if rng.random() < 0.5 else _planner)(rng, large)
        if (instance.flow_count > LARGE) == large:
            most = instance.owned_units.max(0) + rng.integers(2, 60)  # which the baseline needs where sites cost money
            gated = instance.sites.undecided[instance.sites.of_facility]
            return replace(instance, max_units=np.minimum(instance.max_units, np.where(gated, most, np.inf)))


def _planner(rng, large):
    facilities, customers = (rng.integers(15, 30), rng.integers(40, 80)) if large else rng.integers(2, 9, 2)
    features = [name for name in FEATURES if rng.random() < 0.45] * (rng.random() < 0.85)
    units, independent = int(rng.integers(1, 4) * facilities), rng.random() < 0.5
    size = int(rng.integers(2, 6)), 40, int(facilities), int(customers)
    return random_planner(rng.integers(2**32), features, *size, units, independent)


def _network(rng, large):
    stages, facilities = int(rng.integers(2, 6)), int(rng.integers(10, 30) if large else rng.integers(2, 9))
    instance = msplan.generate_network(
        stages=stages, branches=int(rng.integers(2, 4 if stages < 5 else 3)), facilities=facilities,
        customers=facilities * int(rng.integers(1, 7)), routes=int(rng.integers(2, 12)), units=2 ** rng.uniform(-1, 4),
        seed=int(rng.integers(2**31)), lead_time=int(rng.random() < 0.5), lifetime=[None, 2][rng.integers(2)],
        **{name: bool(rng.integers(2)) for name in ("shortage", "site_costs", "budget", "nested")},
    )  # fmt: skip
    if instance.lead_time.any():
        instance = replace(instance, lead_time=rng.choice([0, 1, 1, 2, stages, stages + 2], facilities))
    if np.isfinite(instance.lifetime).any():
        instance = replace(instance, lifetime=rng.choice([1, 2, 3, np.inf], facilities))
    return defined(instance)


def outcome(instance, method, **options):
    """The lower bound and the plan's cost. Both are inf if it is infeasible, and None stands for a refusal."""
    try:
        result = msplan.solve(instance, method=method, **options)
    except msplan.InfeasibleError:
        return math.inf, math.inf
    except NoPlanError as error:
        return error.lower_bound, math.inf
    except msplan.InputError:
        assert method in ("sddip", "approx")
        return None
    assert_plan(result)
    return result.lower_bound, result.objective


def outcomes(seed, large, work_limit, tools=None):
    """By every method. A small instance also takes the way of a large one, through the compiled engines."""
    instance = drawn(seed, large)
    model = model_options(instance, MODELS[seed % 3], seed)
    options = model | {"work_limit": work_limit, "threads": 1 + seed % 2, "seed": seed}
    found = {method: outcome(instance, method, **options) for method in METHODS}
    if not large:
        small, schedule.SMALL = schedule.SMALL, 0
        try:
            found["compiled"] = outcome(instance, "direct", **options)
        finally:
            schedule.SMALL = small
    if tools:
        found["baseline"] = by_baseline(tools, instance, **model, flags=("--cover", f"--time-limit={2 * work_limit}"))
    return {name: each for name, each in found.items() if each}


def assert_agreement(found):
    bounds, costs = zip(*found.values(), strict=True)
    assert max(bounds) <= min(costs) * (1 + 1e-6) + 1e-9, found


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:])):
        faulthandler.dump_traceback_later(300, exit=True)
        started, large = time.monotonic(), seed % 5 == 0
        found = outcomes(seed, large, 1.0 if large else 0.25, Path(os.environ["MSPLAN_REFERENCE"]).parent / "oracle")
        print(json.dumps({"seed": seed, "seconds": round(time.monotonic() - started, 1)} | found), flush=True)
        assert_agreement(found)
