"""Every interval of explain and what-if holds the true value, however early its solves stop.

As a script, `python tests/analysis/test_proven.py FIRST LAST` holds those seeds against the independent solver.
It needs MSPLAN_REFERENCE.
"""

import math
import os
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from operations import by_baseline
from planner import MODELS, model_options
from samples import seeds
from shrinking import random_shrinking

import msplan
from msplan.analysis.proven import Difference, difference_in_words
from msplan.problem.rules import Limit

CASES = ("demand*1.2", "demand+0.5@2", "f0.ordered=yes", "f1.ordered=no", "maintenance_cost+1", "build_cost*0.5@1")


def by_highs(instance, **options):
    try:
        return msplan.solve(instance, method="ef", plain=True, gap=0, threads=1, **options).objective
    except msplan.InfeasibleError:
        return math.inf


def with_limits(instance, *limits):
    return replace(instance, limits=(*instance.limits, *limits))


def asked(instance, question, subject):
    """The question as a planner would put it in limits.csv."""
    if question != "ease":
        return with_limits(
            instance, Limit("pin", "ordered", subject, 1, **{"max": 0} if question == "drop" else {"min": 1})
        )

    def eased(one):
        step = one.of in ("ordered", "units", "opened", "open") and not one.times  # a count is eased by one at least
        most = one.max + max(abs(one.max) / 10, step)
        most = min(most, 1 if one.of == "served_share" and one.max < math.inf else math.inf)
        return one._replace(min=one.min - max(abs(one.min) / 10, step), max=most)

    return replace(instance, limits=tuple(eased(one) if one.name == subject else one for one in instance.limits))


def keeping_today(instance, base):
    schedule, sites = base.plan.schedule, instance.sites
    pins = [
        Limit(f"{of} {name}", of, name, 1, float(count), float(count))
        for of, names, counts, chosen in (
            ("ordered", instance.facilities, schedule.ordered[0], np.ones(len(instance.facilities), bool)),
            ("units", instance.facilities, schedule.units[0], instance.removes),
            ("open", sites.names, schedule.open[0], sites.decided),
        )
        for name, count, wanted in zip(names, counts, chosen, strict=True)
        if wanted
    ]
    return with_limits(instance, *pins)


def hold(seed, solver):
    """Returns how many intervals were held. A third of the seeds are solved exactly, and the others stop early."""
    instance = random_shrinking(seed)
    instance = replace(instance, shortage_cost=np.minimum(instance.shortage_cost, 20))
    options, limits = (
        model_options(instance, MODELS[seed % 3], seed),
        ({"gap": 0}, {"gap": 0.1}, {"work_limit": 0.01})[seed // 3 % 3],
    )
    optimum, held = partial(solver, **options), []
    try:
        base = msplan.solve(instance, threads=1, **options, **limits)
    except (msplan.InfeasibleError, msplan.NoPlanError):
        return 0
    best = optimum(instance)
    for row in msplan.explain(base, most=2, threads=1, **limits).found.reasons:
        held.append((row.proven, optimum(asked(instance, row.question, row.subject)) - best))
    found = msplan.what_if(base, CASES[seed % len(CASES)], threads=1, **limits)
    if (row := found.answers[1]).case in found.results:
        own = optimum(case := found.results[row.case].instance)
        held.append((row.proven_difference, own - best))
        held += [(row.proven_regret, optimum(keeping_today(case, base)) - own)] if row.proven_regret else []
    noise = 1e-5 * (abs(best) + 10)
    for (estimate, low, high), true in held:
        assert low - noise <= true <= high + noise
        assert low <= estimate <= high
        assert "gap" not in limits or limits["gap"] or estimate == pytest.approx(true, abs=noise)
    return len(held)


@pytest.mark.parametrize("block", seeds([0], range(1, 8)))
def test_the_intervals_hold_the_true_values(block):
    assert sum(hold(seed, by_highs) for seed in range(9 * block, 9 * block + 9)) >= 9


@pytest.mark.slow
def test_they_hold_those_of_the_independent_solver(reference):
    def baseline(instance, **options):
        return by_baseline(reference.parent / "oracle", instance, **options)[1]

    assert sum(hold(seed, baseline) for seed in range(100, 109)) >= 9


@pytest.mark.parametrize(
    ("low", "high", "words"),
    [
        (0, 0, "$0"),
        (2_829_000, 2_831_000, "+$2,830,000"),
        (2_770_000, 2_840_000, "+$2,800,000"),
        (2_610_000, 3_390_000, "+$2,600,000 to +$3,400,000"),
        (2_649_000, 2_761_000, "+$2,640,000 to +$2,770,000"),
        (-1234, 4_720_001, "-$1,300 to +$4,800,000"),
        (-0.3, 0, "-$0.3 to $0"),
        (157, math.inf, "at least +$150"),
        (-math.inf, -157, "at most -$150"),
        (math.inf, math.inf, "no plan"),
    ],
)
def test_a_single_figure_is_shown_only_where_the_interval_supports_its_digits(low, high, words):
    instance = replace(random_shrinking(0), currency="$")
    assert difference_in_words(instance, Difference(high, low, high)) == words


if __name__ == "__main__":
    tools = Path(os.environ["MSPLAN_REFERENCE"]).parent / "oracle"
    for seed in range(*map(int, sys.argv[1:])):
        print(seed, hold(seed, lambda instance, **options: by_baseline(tools, instance, **options)[1]), flush=True)
