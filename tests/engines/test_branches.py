"""Branching on the bound by site, with its tables and the cuts on rules, never cuts off an optimum.

As a script, `python tests/engines/test_branches.py FIRST LAST` holds those seeds against the independent solver.
It needs MSPLAN_REFERENCE.
"""

import os
import sys
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from operations import by_baseline
from planner import MODELS, model_options
from samples import seeds
from shrinking import paired_sites, random_shrinking

import msplan
from msplan.engines import tuning
from msplan.engines.sites.ascent import Ascent
from msplan.engines.sites.branches import Branches
from msplan.model.decisions import decision_map
from msplan.model.model import build_model
from msplan.search import schedule
from msplan.search.lagrangian import plain_prices


def drawn(seed):
    """Odd seeds suit the tables, and even ones mix all features. Most can leave demand unmet, and so have a plan."""
    instance = paired_sites(seed) if seed % 2 else random_shrinking(seed, facilities=4)
    if seed % 5 and not instance.uses("min_served"):
        instance = replace(instance, shortage_cost=np.minimum(instance.shortage_cost, 15))
    return instance, model_options(instance, MODELS[seed // 2 % 3], seed)


def evenly(steps):
    return iter(np.arange(steps) / steps)


def bounds(instance, options, optimum, splits=12):
    """Before branching and after it. Branches are dropped against a plan that is a little dearer than the best."""
    model = build_model(instance, decision_map(instance.tree, **options))
    ascent = Ascent(model, plain_prices(model, instance.total_demand))
    ascent.climb(evenly(200), 3.0)
    branches = Branches(ascent, evenly)
    with patch.object(tuning, "BRANCH_STEPS", (25, 25, 25)):
        for _ in range(splits):
            if branches.can_split:
                branches.split((optimum + model.lift) * 1.001 + 1e-3)
    assert max(ascent.bound, branches.bound) - model.lift <= optimum + 1e-6 * (abs(optimum) + model.lift + 1)
    return ascent.bound - model.lift, branches.bound - model.lift


def by_highs(instance, options):
    try:
        return msplan.solve(instance, method="ef", plain=True, gap=0, threads=1, **options).objective
    except msplan.InfeasibleError:
        return np.inf


@pytest.mark.parametrize("block", seeds([0], range(1, 12)))
def test_no_branch_passes_the_optimum(block):
    cases = [(*drawn(seed), by_highs(*drawn(seed))) for seed in range(8 * block, 8 * block + 8)]
    found = [bounds(*case) for case in cases if case[2] < np.inf]
    assert sum(after > before for before, after in found) >= 2


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_it_closes_most_of_what_the_climbs_leave_where_a_budget_meets_large_units(seed):
    options = {"facilities": 6, "customers": 15, "stages": 2, "branches": 2, "units": 1, "seed": seed}
    instance = msplan.generate_network(**options, site_costs=True, budget=True, shortage=True)
    optimum = by_highs(instance, {})
    steps = schedule.RELAX[0], schedule.Step((schedule.OPENING,)), schedule.Step((schedule.CLIMB,))
    with patch.dict(schedule.METHODS, auto=steps):
        branched = msplan.solve(instance, work_limit=2.5, threads=1).lower_bound
        with patch.object(tuning, "BRANCH_AT", -1.0):
            climbed = msplan.solve(instance, work_limit=2.5, threads=1).lower_bound
    assert -1e-6 * optimum <= optimum - branched <= max(0.6 * (optimum - climbed), 1e-4 * optimum)


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:])):
        instance, options = drawn(seed)
        best = by_baseline(Path(os.environ["MSPLAN_REFERENCE"]).parent / "oracle", instance, **options)[1]
        print(seed, best, *(bounds(instance, options, best) if best < np.inf else ()), flush=True)
