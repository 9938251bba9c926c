"""Random instances with every feature, through every compiled engine."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from planner import FEATURES, MODELS, assert_plan, model_options, random_planner
from samples import seeds
from stress import assert_agreement, drawn, outcome, outcomes

import msplan
from msplan.search import kernels, schedule
from msplan.solvers import compiler


@pytest.mark.parametrize("seed", seeds(range(1, 4), range(4, 40)))
def test_all_methods_agree_on_small_instances(seed):
    assert_agreement(outcomes(seed, False, 0.25))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(0, 40, 5))
def test_all_methods_agree_with_the_baseline_on_large_instances(seed, reference):
    assert_agreement(outcomes(seed, True, 1.0, reference.parent / "oracle"))


@pytest.mark.parametrize("feature", seeds(["lifetime", "limits"], FEATURES))
def test_every_kernel_meets_every_feature_beside_a_facility_that_can_never_order(feature, monkeypatch):
    called, call = Counter(), compiler.Kernel.__call__
    monkeypatch.setattr(compiler.Kernel, "__call__", lambda own, *given: (called.update([own]), call(own, *given))[1])
    monkeypatch.setattr(schedule, "SMALL", 0)
    wanted = set(compiler.kernels_named(kernels.TREE + kernels.SEARCH))
    for seed in range(30):
        instance = random_planner([seed, FEATURES.index(feature)], [feature], 3, 9, 6, 9, 8)
        lead_time = np.r_[instance.tree.stages + seed % 2, instance.lead_time[1:]]
        instance = replace(instance, lead_time=lead_time, shortage_cost=np.minimum(instance.shortage_cost, 20))
        found = {method: outcome(instance, method, gap=0, work_limit=0.4, threads=2) for method in ("direct", "ef")}
        assert_agreement(found)
        if seed and set(called) == wanted:
            return
    pytest.fail(f"never ran {sorted(each.function.__name__ for each in wanted - set(called))}")


@pytest.mark.parametrize("seed", [97, 262, 283, 406])
def test_hedging_has_a_plan_as_soon_as_auto_where_rounding_finds_none(seed):
    instance = drawn(seed, False)
    assert outcome(instance, "ph", work_limit=0.25, **model_options(instance, MODELS[seed % 3], seed))[1] < np.inf


def test_the_random_instances_have_facilities_that_can_never_order_beside_units_that_expire():
    instances = [drawn(seed, True) for seed in range(0, 40, 5)]
    assert any((each.lead_time >= each.tree.stages).any() and np.isfinite(each.lifetime).any() for each in instances)


@pytest.mark.parametrize("seed", range(8))
def test_a_first_plan_by_greedy_flows_keeps_every_rule(seed, monkeypatch):
    monkeypatch.setattr("msplan.search.planner.UNIT", 0)
    instance = msplan.generate_network(facilities=6, customers=20, lead_time=1, budget=seed % 2 == 0, seed=seed)
    first, best = msplan.solve(instance, work_limit=0), msplan.solve(instance, work_limit=0.2)
    assert_plan(first)
    assert best.lower_bound <= first.objective <= 2 * best.objective
