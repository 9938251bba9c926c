"""First-stage orders as data: units on order, which a later solve takes as given."""

from dataclasses import replace

import numpy as np

from msplan.problem.arrays import Floats
from msplan.problem.instance import Instance
from msplan.problem.rules import Existing, Limit
from msplan.problem.schedule import Schedule, limited_amount, schedule_from_orders
from msplan.problem.schema import CORE
from msplan.problem.tolerance import TOLERANCE


def on_order(instance: Instance, ordered: Floats) -> list[Existing]:
    """`ordered` has the first stage's orders; (facilities,)."""
    first, last = 1 + instance.lead_time, instance.lead_time + instance.lifetime
    return [
        Existing(i, float(ordered[i]), int(first[i]), int(last[i]) if last[i] < np.inf else None)
        for i in np.flatnonzero(ordered).tolist()
    ]


def keeping_first_orders(instance: Instance, schedule: Schedule) -> tuple[Instance | None, Schedule]:
    """An instance whose plans keep the schedule's first orders, if no rule forbids them, and the schedule in its terms.

    Units on order make the easier problem, but would hide those orders from the rule of a feature with data of its own.
    """
    first = schedule.ordered[0]
    if set(dict(instance.further)) <= {datum.name for datum in CORE}:
        return committed(instance, first), with_first_orders(schedule, 0 * first)
    return _pinned(instance, first), schedule


def _pinned(instance: Instance, ordered: Floats) -> Instance:
    """Limits fix the first orders. The facilities get longer names than any site or group, so that limits find them."""
    site = instance.site or instance.facilities
    places = {*site, *instance.group}
    own = {name: name + " " * max(map(len, places)) for name in instance.facilities}
    limits = [
        one._replace(where=own[one.where]) if one.where and one.where not in places else one for one in instance.limits
    ]
    limits.append(Limit("the first orders", "ordered", stage=1, max=float(ordered.sum())))
    for name, count in zip(own.values(), ordered.tolist(), strict=True):
        limits += [Limit("the first orders", "ordered", name, 1, count, count)] * bool(count)
    return replace(instance, facilities=tuple(own.values()), site=site, limits=tuple(limits))


def committed(instance: Instance, ordered: Floats) -> Instance | None:
    """The instance in which the first orders are placed already, and no others may be; None if a rule forbids them.

    Its plans cost less than the same plans of `instance` by a constant: the price of those orders and their sites.
    """
    later = np.zeros((len(instance.tree) - 1, len(ordered)))
    alone = schedule_from_orders(instance, np.vstack([ordered, later]))
    if (alone.units > instance.max_units).any() or ordered[instance.lead_time >= instance.tree.stages].any():
        return None
    limits = [Limit("the first orders", "ordered", stage=1, max=0.0)]
    for limit in instance.limits:
        if limit.of not in ("spend", "ordered") or limit.stage not in (None, 1):
            limits.append(limit)
            continue
        used = float(limited_amount(instance, alone, limit)[0])
        if used > limit.max * (1 + TOLERANCE):
            return None
        low = limit.min - used if used < limit.min * (1 - TOLERANCE) else -np.inf
        if (low, limit.max) != (-np.inf, np.inf):
            limits.append(limit._replace(stage=1, min=low, max=max(limit.max - used, 0.0)))
        limits += [limit._replace(stage=t) for t in range(2, instance.tree.stages + 1) if limit.stage is None]
    return replace(instance, existing=(*instance.existing, *on_order(instance, ordered)), limits=tuple(limits))


def with_first_orders(schedule: Schedule, ordered: Floats) -> Schedule:
    return schedule._replace(ordered=np.vstack([ordered, schedule.ordered[1:]]))
