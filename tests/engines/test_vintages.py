"""The compiled engines where a facility's units differ in when they retire, or in what their removal brings due."""

from dataclasses import replace

import numpy as np
import pytest
from planner import MODELS, defined, model_options
from samples import only, seeds
from shrinking import random_shrinking

import msplan
from msplan.engines.sites.ascent import Ascent
from msplan.model.decisions import decision_map
from msplan.model.model import build_model
from msplan.search import schedule
from msplan.search.lagrangian import plain_prices


def drawn(seed):
    """Demand falls and rises, so that it pays to remove units of several vintages. Doing nothing is feasible."""
    used = ["annuity", "removal", *[["fees"], ["closing"], ["years"], []][seed % 4]]
    instance = random_shrinking(seed, used, beside=["lifetime", "existing", "discount", "sites", "nested"], stages=4)
    rng, count = np.random.default_rng(seed), len(instance.facilities)
    changes = {"lifetime": rng.choice([2, 3, 6, np.inf], count), "lead_time": rng.choice([0, 0, 1], count)}
    changes |= {"maintenance_cost": 2 * instance.maintenance_cost, "shortage_cost": np.full(3, 9.0)}
    instance = defined(replace(instance, **changes, max_units=instance.owned_units.max(0) + 5))
    options = model_options(instance, MODELS[seed % 3], seed)
    return instance, options, msplan.solve(instance, method="ef", plain=True, gap=0, threads=1, **options)


@pytest.mark.parametrize("block", seeds([0], range(1, 10)))
def test_the_bound_by_site_comes_near_the_optimum_and_never_passes_it(block):
    gaps, mixed = [], 0
    for seed in range(6 * block, 6 * block + 6):
        instance, options, best = drawn(seed)
        model = build_model(instance, decision_map(instance.tree, **options))
        ascent = Ascent(model, plain_prices(model, instance.total_demand))
        ascent.climb(iter(np.arange(400) / 400), 3.0)
        gaps.append((best.objective - (ascent.bound - model.lift)) / (best.objective + model.lift))
        mixed += model.design.shrinking.mixed.any()
    assert mixed >= 4
    assert min(gaps) >= -1e-9
    assert np.median(gaps) < 0.04


@pytest.mark.parametrize("block", seeds([0], range(1, 6)))
def test_the_search_alone_finds_plans_near_the_optimum(block, monkeypatch):
    cases = [drawn(seed) for seed in range(4 * block, 4 * block + 4)]
    only(monkeypatch, "auto", schedule.SEARCH)
    excess = []
    for instance, options, best in cases:
        found = msplan.solve(instance, work_limit=0.3, threads=1, **options)
        excess.append((found.objective - best.objective) / (abs(best.objective) + 10))
    assert min(excess) >= -1e-7
    assert sum(each < 1e-7 for each in excess) >= 2
    assert max(excess) < 0.03
