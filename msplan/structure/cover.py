"""Inequalities that whole units satisfy and fractional ones need not."""

from fractions import Fraction
from functools import reduce
from itertools import combinations
from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Floats
from msplan.problem.decisions import Decisions
from msplan.problem.instance import Instance
from msplan.structure.capacity import NOISE, open_routes, per_unit, round_up

MOST_ROWS = 8
FINEST = 1000  # measures under this share of the largest unit gain nothing


class Cuts(NamedTuple):
    """For each decision, rows `weight @ units >= need` with no negative weight."""

    weight: Floats  # (decisions, rows, facilities)
    need: Floats  # (decisions, rows)


def mandatory_demand(instance: Instance) -> Floats:
    """The demand that has no shortage cost; (nodes,)."""
    return instance.demand @ np.isinf(instance.shortage_cost).astype(float)


def no_cuts(instance: Instance, decisions: Decisions) -> Cuts:
    return Cuts(np.zeros((len(decisions), 0, len(instance.facilities))), np.zeros((len(decisions), 0)))


def cover_cuts(instance: Instance, decisions: Decisions) -> Cuts:
    """Mixed-integer roundings of "capacity covers the mandatory demand", one for each of the stage's measures.

    With equal unit sizes that is one row: the count of units is at least the demand over the size, rounded up.
    """
    sizes = instance.unit_capacity * (open_routes(instance) @ np.isinf(instance.shortage_cost))
    found = [_measures(size) for size in sizes]
    measures = np.array([np.resize(each, max(map(len, found))) for each in found])[decisions.stage]
    demand = per_unit(decisions.largest(mandatory_demand(instance))[:, None], measures)
    need, size = round_up(demand), per_unit(sizes[decisions.stage, None, :], measures[:, :, None])
    # A unit counts for the whole measures in it, and for what is left as a share of the demand's last measure.
    last = np.clip(demand * (1 - NOISE) - (need - 1), 1e-6, 1)[:, :, None]
    whole = np.floor(size)
    weight = np.where(last > 1e-6, whole + np.minimum((size - whole) / last, 1), np.ceil(size))
    return Cuts(np.minimum(weight, np.maximum(need, 1)[:, :, None]), need)


def _measures(sizes: Floats) -> list[float]:
    """Lengths that go into several unit sizes: the sizes, and their common divisors. The widest-reaching come first."""
    distinct, count = np.unique(sizes[sizes > 0], return_counts=True)
    common = distinct[np.argsort(-count, kind="stable")][:MOST_ROWS].tolist()
    divisors = [_common_divisor(a, b) for a, b in combinations(common, 2)]
    candidates = [reduce(_common_divisor, common), max(distinct), *divisors, *common] if common else [0.0]
    return list(dict.fromkeys(m for m in candidates if m >= max(common, default=0) / FINEST))[:MOST_ROWS]


def _common_divisor(a: float, b: float) -> float:
    """The greatest common divisor of sizes that need not be whole numbers; 0 if it is too small to matter."""
    ratio = Fraction(a / b).limit_denominator(FINEST)
    return float(f"{b / ratio.denominator:.15g}") if a and abs(ratio * b - a) <= 1e-12 * a else 0.0
