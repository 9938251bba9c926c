"""What a limit on units or sites counts, written plainly from the data."""

from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Floats, Ints
from msplan.problem.instance import Instance
from msplan.problem.rules import ON_SITES, Limit
from msplan.problem.schedule import Schedule, newly_open

SIDES = {"max": -1, "min": 1}  # with the sign of the sum in a row that is at least 0


class Tally(NamedTuple):
    """One side of a limit, as rows. There is one for each of its nodes, or for a reserve's min one for each period."""

    node: Ints  # (rows,)
    by_unit: Floats  # (rows, facilities) what each unit counts for
    by_site: Floats  # (sites,)
    load: Floats  # (rows,) of which a reserve is a share, and else 1
    edge: Floats  # (rows,) the min or the max, which for a reserve is a capacity


def limit_terms(instance: Instance, limit: Limit) -> tuple[Floats, Floats]:
    """What a limit counts for each unit (nodes, facilities) and for each site (sites,), availability aside."""
    rate = {"spend": "build_cost", "capacity": "unit_capacity", "reserve": "unit_capacity"}.get(limit.of)
    by_unit = instance.at_nodes(rate) if rate else float(limit.of in ("ordered", "units"))
    by_site = instance.sites.opening_cost if limit.of == "spend" else float(limit.of in ON_SITES)
    shape = len(instance.tree), len(instance.facilities)
    return np.broadcast_to(by_unit * instance.weights_of(limit), shape), by_site * instance.site_weights_of(limit)


def tally(instance: Instance, limit: Limit, side: str) -> Tally:
    """The `side` is "min" or "max". Its edge means nothing unless the limit gives that figure."""
    nodes, edge = instance.nodes_of(limit), getattr(limit, side)
    by_unit, by_site = limit_terms(instance, limit)
    if limit.of != "reserve":
        return Tally(nodes, by_unit[nodes], by_site, np.ones(len(nodes)), np.full(len(nodes), edge))
    loads = (instance.needs[nodes] @ instance.customers_of(limit)) @ instance.values("load")  # (nodes, periods)
    usual = instance.values("usual_availability")[nodes]
    available = np.where(np.isfinite(usual), usual, instance.values("availability")[nodes])
    steady = not np.ptp(available[:, :, instance.covered_by(limit)], axis=1).any()
    if side == "max" or (steady and edge >= -1):  # in the second case the busiest period implies the others
        row, period = np.arange(len(nodes)), loads.argmax(1)
    else:
        row, period = np.indices(loads.shape).reshape(2, -1)
    load = loads[row, period]
    capacity = (1 + edge) * load if np.isfinite(edge) else np.full(len(load), edge)
    return Tally(nodes[row], by_unit[nodes[row]] * available[row, period], by_site, load, capacity)


def given_sides(limit: Limit) -> list[str]:
    return [side for side in SIDES if np.isfinite(getattr(limit, side))]


def limited_sum(instance: Instance, schedule: Schedule, limit: Limit, rows: Tally, gross: bool = False) -> Floats:
    """What stands against the edge of each of the limit's `rows`, or if `gross` the sum of its terms without signs."""
    node, by_unit, by_site = rows.node, rows.by_unit, rows.by_site
    if limit.since:
        node, by_unit = np.arange(len(instance.tree)), limit_terms(instance, limit)[0]
    if gross:
        by_unit, by_site = abs(by_unit), abs(by_site)
    chosen = np.flatnonzero(instance.covered_by(limit))
    counts = schedule.ordered if limit.of in ("spend", "ordered") else schedule.units
    amount = (counts[np.ix_(node, chosen)] * by_unit[:, chosen]).sum(1)
    if by_site.any():
        sites = schedule.open if limit.of == "open" else newly_open(instance, schedule)
        amount += sites[node] @ by_site
    if limit.since:
        amount = instance.tree.path_sums(amount * (instance.tree.stage + 1 >= limit.since))[rows.node]
    return amount


def limited_amount(instance: Instance, schedule: Schedule, limit: Limit, rows: Tally) -> Floats:
    """The same in the terms of its min and max. A row without load has a reserve of inf, or nan if it is empty."""
    amount = limited_sum(instance, schedule, limit, rows)
    with np.errstate(divide="ignore", invalid="ignore"):
        return amount / rows.load - 1 if limit.of == "reserve" else amount


def used_today(instance: Instance, schedule: Schedule, limit: Limit) -> float:
    """What the first stage adds to a limit on spending, orders or openings."""
    first = limit._replace(stage=1, since=None)
    return float(limited_sum(instance, schedule, first, tally(instance, first, "max"))[0])
