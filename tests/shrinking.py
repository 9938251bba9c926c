"""Seeded random instances with the calendar, removals, closings and the limits that go with them."""

from dataclasses import replace

import numpy as np
from operations import OPERATIONS, random_operations
from planner import FEATURES, defined

from msplan.problem.rules import Limit

SHRINKING = ("years", "annuity", "removal", "closing", "opened", "open", "reserve", "since", "times", "fees", "zones")
NEEDS = {"years": ["discount"], "annuity": ["lifetime", "discount"], "removal": ["existing"]}
NEEDS |= {"fees": ["existing", "lifetime"], "closing": ["sites", "existing"], "open": ["sites", "existing"]}


def random_shrinking(seed, used=None, independent=False, beside=None, operations=(), **size):
    """With the given parts of SHRINKING `beside` the given planner's features, or random mixes of everything."""
    rng = np.random.default_rng([seed, 20])
    used = (
        [name for name in SHRINKING if rng.random() < (0.6 if name in SHRINKING[:4] else 0.25)]
        if used is None
        else used
    )
    features = {name for name in FEATURES if rng.random() < 0.3}.union(*(NEEDS.get(name, ()) for name in used))
    mixed = [name for name in OPERATIONS if rng.random() < 0.2]
    features, operations = (features, mixed) if beside is None else (beside, operations)
    size = {"stages": 3 + (seed % 4 == 3), "nodes": 9} | size
    base = random_operations(seed, operations, sorted(features), independent, **size)
    tree, count, site, data = base.tree, len(base.facilities), base.sites.of_facility, {}
    units, stages = size.get("units", 4), [None, None, *range(1, tree.stages + 1)]

    def sometimes(values, default, share=0.7):
        return np.where(rng.random(count) < share, values, default)

    if "years" in used:
        years = (2030 + np.r_[0, rng.choice([1, 1, 2, 3, 5], tree.stages - 1).cumsum()]).tolist()
        data |= {"stage_years": tuple(years), "end_year": [None, years[-1], years[-1] + 4][rng.integers(3)]}
        data["lead_time"] = base.lead_time * rng.integers(1, 3, count)
        data["lifetime"] = base.lifetime * rng.integers(1, 5, count)
        data["existing"] = tuple(
            row._replace(first_stage=1, last_stage=None, first_year=(first := int(rng.integers(2027, 2033))),
                         last_year=first + int(rng.integers(0, 12)))
            if rng.random() < 0.5 else row
            for row in base.existing
        )  # fmt: skip
    if "annuity" in used:
        data["salvage"] = True
    if "removal" in used or "fees" in used or ("closing" in used and rng.random() < 0.8):
        data["removal_cost"] = sometimes(
            rng.uniform(-1, 0.5, count) * base.build_cost.min(0) * rng.choice([0.3, 1, 2]), np.inf, 0.85
        )
        data["initial_units"] = base.initial_units + rng.integers(0, units, count) * (rng.random(count) < 0.5)
    if "closing" in used:
        data["closing_cost"] = sometimes(rng.uniform(-1, 3, count).clip(0), np.inf, 0.85)[site]
        data["fixed_cost"] = base.fixed_cost * rng.choice([1, 3])
    if "fees" in used:  # which differ by stage, and bar removals at some
        factor = rng.uniform(0.2, 1.5, (tree.stages, count))
        data["removal_cost"] = np.where(rng.random(factor.shape) < 0.8, factor * data["removal_cost"], np.inf)[
            tree.stage
        ]

    limits, columns = list(base.limits), dict(base.columns)
    places = ["", "", *base.sites.names, *filter(None, base.group)]

    def add(of, low, high, **more):
        side = "min" if rng.random() < 0.35 else "max"
        stage, where = stages[rng.integers(len(stages))], places[rng.integers(len(places))] * (rng.random() < 0.4)
        stage = stage and max(stage, more.get("since", 1))
        limits.append(
            Limit(f"{of} {len(limits)}", of, where, stage, **{side: float(low if side == "min" else high)}, **more)
        )

    if "opened" in used:
        add("opened", 1, rng.integers(2))
    if "open" in used:
        add("open", rng.integers(1, 3), rng.integers(1, 4))
    if "reserve" in used:
        limits.append(
            Limit("margin", "reserve", "", stages[rng.integers(1, len(stages))], rng.choice([-0.3, 0.15, 0.5]))
        )
    if "zones" in used:
        data["group"] = ("g", *rng.choice(["g", ""], count - 1).tolist())
        data["customer_group"] = ("north", *rng.choice(["g", "north", ""], len(base.customers) - 1).tolist())
        most = np.inf if rng.random() < 0.7 else 4.5
        limits.append(
            Limit("local", "reserve", "g", stages[rng.integers(3, len(stages))], rng.uniform(-0.8, 0.2), most)
        )
        limits.append(Limit("near", "served_share", "north", tree.stages, rng.uniform(0.2, 0.9)))
    if "since" in used:
        of = str(rng.choice(["spend", "ordered", "opened"]))
        add(of, 1, {"spend": 6 * units, "ordered": units}.get(of, 1), since=int(rng.integers(1, tree.stages + 1)))
    if "times" in used:
        of = str(rng.choice(["spend", "ordered", "units", "capacity", "open"]))
        figures = sometimes(rng.choice([-1, -0.4, 0.3, 1, 2], count), np.nan, 0.8)
        columns["mix"] = figures[site] if of in ("spend", "open") else figures
        add(of, rng.choice([-1, 0, 1]), rng.choice([0, 1, 5]), times="mix")
    instance = replace(base, limits=tuple(limits), columns=tuple(columns.items()), **data)
    instance = defined(instance)
    # The baseline needs max_units where it matters whether a site is open.
    owned, limited = instance.owned_units.max(0), instance.sites.decided[site] | instance.resells_at_a_gain
    most = np.maximum(base.max_units + owned - base.owned_units.max(0), owned)
    return replace(instance, max_units=np.minimum(most, np.where(limited, owned + 2 * units, np.inf)))


def paired_sites(seed, used=None, lead_times=(0, 1), **size):
    """Sites of one or two facilities whose units last, each under limits of its own, which may be a min."""
    rng = np.random.default_rng([seed, 21])
    if used is None:
        used = [name for name in ("removal", "closing", "opened", "since", "years", "times") if rng.random() < 0.4]
        size["operations"] = [name for name in OPERATIONS if name != "hubs" and rng.random() < 0.2]
    beside = ["sites", *(name for name in ("existing", "nodes", "discount", "nested", "limits") if rng.random() < 0.5)]
    base = random_shrinking(seed, used, beside=beside, **{"facilities": 5} | size)
    count = len(base.facilities)
    first = np.arange(count) // 2 * 2
    shared = {
        name: base.values(name)[first] * (rng.random(count) < 0.8)[first] for name in ("opening_cost", "fixed_cost")
    }
    limits = [limit._replace(where="") if limit.where.startswith("s") else limit for limit in base.limits]
    site = tuple(f"s{k}" for k in first)
    for name in dict.fromkeys(site):
        of, stage = str(rng.choice(["units", "capacity"])), [None, None, base.tree.stages][rng.integers(3)]
        held = base.owned_units.max(0)[np.array(site) == name].sum() + rng.uniform(0.5, 4)
        side = {"max": held} if rng.random() < 0.85 else {"min": 1.0}
        side = {key: figure * (1 if of == "units" else 8) for key, figure in side.items()}
        limits += [Limit(f"on {name}", of, name, stage, **side)] * (rng.random() < 0.7)
    data = {"closing_cost": base.values("closing_cost")[first], "lead_time": rng.choice(lead_times, count) * 1.0}
    most = np.minimum(base.max_units, base.owned_units.max(0) + 6)
    return defined(replace(base, site=site, limits=tuple(limits), max_units=most, **shared, **data))
