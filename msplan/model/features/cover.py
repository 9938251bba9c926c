"""Cover rows: mixed-integer roundings of "capacity covers the mandatory demand", which fractional units need not meet.

With equal unit sizes that is one row a node: the count of units is at least the demand over the size, rounded up.
"""

from fractions import Fraction
from functools import reduce
from itertools import combinations

import numpy as np

from msplan.model.draft import Draft
from msplan.problem.arrays import Floats, Ints, ratio
from msplan.problem.instance import Instance

NAME = "cover"
MOST_ROWS = 8
FINEST = 1000  # measures under this share of the largest unit gain nothing
SLIVER = 1e-6  # of a measure: a smaller remainder of the demand is not divided by


def cut(instance: Instance, draft: Draft) -> None:
    service = draft.service
    if not service.required.any():
        return
    sizes = service.size * service.reaches(service.mandatory) * service.by_slot(draft.most_units > 0)
    kinds, kind = distinct_rows(sizes)
    slots = _neediest(instance, draft, kind)
    weight, need = roundings(sizes[slots], service.required[slots], measures(kinds)[kind[slots]])
    node, item = np.broadcast_arrays(slots[:, None] // service.periods, np.arange(need.shape[1]))
    index = node.reshape(-1, 1) * service.facilities + np.arange(service.facilities)
    draft.require(NAME, draft.units.sums(index, weight.reshape(index.shape)) - need, node, item, cut=True)


def roundings(sizes: Floats, demand: Floats, lengths: Floats) -> tuple[Floats, Floats]:
    """Rows `weight @ units >= need` that whole units satisfy if `sizes @ units >= demand`, one for each of `lengths`.

    (cases, facilities), (cases,) and (cases, rows) in; (cases, rows, facilities) and (cases, rows) out.
    """
    demand, size = ratio(demand[:, None], lengths), ratio(sizes[:, None, :], lengths[:, :, None])
    need, whole = np.ceil(demand), np.floor(size)
    # A unit counts for the whole measures in it, and for what is left as a share of the demand's last measure.
    last = np.clip(demand - (need - 1), SLIVER, 1)[:, :, None]
    weight = np.where(last > SLIVER, whole + np.minimum((size - whole) / last, 1), np.ceil(size))
    return np.minimum(weight, np.maximum(need, 1)[:, :, None]), need


def measures(sizes: Floats) -> Floats:
    """For each row of unit sizes, the lengths to round in; (cases, facilities) in, (cases, rows) out."""
    found = [_measures(each) for each in sizes]
    return np.array([np.resize(each, max(map(len, found))) for each in found])


def distinct_rows(values: Floats) -> tuple[Floats, Ints]:
    """The distinct rows, and which of them each row is. It is quick where neighbours are mostly equal."""
    new = np.r_[True, (values[1:] != values[:-1]).any(1)]
    distinct, place = np.unique(values[new], axis=0, return_inverse=True)
    return distinct, place.ravel()[np.cumsum(new) - 1]


def _neediest(instance: Instance, draft: Draft, kind: Ints) -> Ints:
    """Of the slots that have the same units in service and the same `kind` of sizes, the one with the most demand."""
    stage, decisions = instance.tree.stage, draft.decisions
    latest = np.arange(instance.tree.stages) if draft.outline.removes.any() else draft.outline.arrived.max(1)
    deciding = decisions.lineage[decisions.of_node, latest[stage]]
    keys = np.array([kind, *map(draft.service.by_slot, (deciding, stage))])
    order = np.lexsort((-draft.service.required, *keys))
    return np.sort(order[np.r_[True, np.diff(keys[:, order]).any(0)]])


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
