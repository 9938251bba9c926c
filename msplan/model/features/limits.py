"""Limits on a sum over some facilities or sites at each node of a stage, or along the path to it."""

from collections.abc import Iterator

import numpy as np

from msplan.model.affine import Affine
from msplan.model.draft import Draft
from msplan.model.outline import Outline, refuse_unlimited
from msplan.problem.arrays import Floats, ratio
from msplan.problem.instance import Instance
from msplan.problem.rules import EVENTS, ON_DESIGN, Limit
from msplan.problem.schedule import limit_edge, limit_terms

CIRCLE, VAST = 30, 1e9  # further passes, and units, after which limits count as raising each other for ever
SIGNS = {"max": -1, "min": 1}  # of the sum in a row that is at least 0


def outline(instance: Instance, shape: Outline) -> None:
    """A limit can make more units worth having than the demand does: as many as keep it alone, whatever the others do.

    Those others may be called for in the same way, so this goes on until nothing changes. Cutting all orders down to
    such figures then keeps every limit. Where they rise for ever, only max_units or their cost keeps the orders down.
    """
    if not (sides := list(_sides_that_units_help(instance))):
        return
    stage, ordering = np.arange(instance.tree.stages)[:, None], np.zeros_like(shape.reorders)
    for limit, _, rate in sides:
        ordering |= (rate > 0).any(0) & (limit.of in EVENTS)
    # max_units does not limit an order whose whole life falls between two stages.
    idle = ordering & (np.take_along_axis(shape.expired, instance.arrival.clip(max=stage[-1]), 0) >= stage).any(0)
    shape.reorders |= ordering
    for turn in range(len(sides) + CIRCLE):
        before = shape.largest_order
        for limit, lack, rate in sides:
            against = -rate.min(0).clip(max=0)
            alone = np.ceil(ratio(np.array(lack + against @ _most_counted(instance, shape, limit)), rate)).max(0)
            shape.enough = np.maximum(shape.enough, alone)
            shape.most = np.where(idle, np.maximum(shape.most, alone), shape.most)
        if turn == len(sides):  # by now every chain of limits has settled
            settled = shape.enough, shape.most
        if turn > len(sides) and ((before == shape.largest_order).all() or shape.largest_order.max() > VAST):
            break
    if circle := (before < shape.largest_order).any():
        rising = shape.largest_order > np.minimum(*settled)
        shape.enough, shape.most = settled
    called = rising if circle else np.zeros_like(idle)
    for _, _, rate in sides * len(sides):  # whatever must keep up with a facility that has no known limit has none
        if (called | (shape.open_ended & np.isinf(shape.most)))[(rate < 0).any(0)].any():
            called |= (rate > 0).any(0)
    shape.open_ended |= called
    shape.most[called & idle] = np.inf
    shape.in_circle = bool(circle and (called & np.isinf(shape.most)).any())
    if (instance.tree.probability == 0).any():  # where units are free
        refuse_unlimited(instance, called & np.isinf(shape.most))


def _most_counted(instance: Instance, shape: Outline, limit: Limit) -> Floats:
    """Of each facility's orders or units."""
    stages = instance.tree.stages
    order = np.where(shape.open_ended & np.isfinite(shape.most), shape.most, shape.largest_order)
    if limit.of in EVENTS:
        return order * (stages if limit.since else 1)
    return np.minimum(instance.owned_units.max(0) + order * np.where(shape.reorders, stages, 1), instance.max_units)


def add(instance: Instance, draft: Draft) -> None:
    limits = instance.limits
    sums = {k: _sums(instance, draft, limit) for k, limit in enumerate(limits) if limit.of in ON_DESIGN}
    for side, sign in SIGNS.items():
        if chosen := [k for k in sums if np.isfinite(getattr(limits[k], side))]:
            edge = np.concatenate([limit_edge(instance, limits[k], side) for k in chosen])
            rows = (Affine.stack([sums[k] for k in chosen], draft.cost.matrix.shape[1]) - edge) * sign
            node = np.concatenate([instance.nodes_of(limits[k]) for k in chosen])
            item, about = np.repeat(chosen, [len(sums[k]) for k in chosen]), f'the {side} of the limit "{{}}"'
            draft.require(f"limit_{side}", rows, node, item, about=about, items=[one.name for one in limits], edge=edge)


def _sides_that_units_help(instance: Instance) -> Iterator[tuple[Limit, float, Floats]]:
    """For each, the most that the units must make up for, and what one counts towards it; (nodes, facilities)."""
    for limit in (limit for limit in instance.limits if limit.of in ON_DESIGN):
        for side, sign in ((side, sign) for side, sign in SIGNS.items() if np.isfinite(getattr(limit, side))):
            rate, by_site = (sign * terms for terms in limit_terms(instance, limit))
            rate = rate[instance.tree.stage + 1 >= limit.since if limit.since else instance.nodes_of(limit)]
            lack = (sign * limit_edge(instance, limit, side)).max() - by_site.clip(max=0).sum()
            if (rate > 0).any() and (lack > 0 or (rate < 0).any()):
                yield limit, lack, rate


def _sums(instance: Instance, draft: Draft, limit: Limit) -> Affine:
    """What the limit counts at each of its nodes."""
    tree, gated, (by_unit, by_site) = instance.tree, draft.outline.gated, limit_terms(instance, limit)
    nodes = np.arange(len(tree)) if limit.since else instance.nodes_of(limit)
    chosen, counted = np.flatnonzero(by_unit.any(0)), draft.ordered if limit.of in EVENTS else draft.units
    total = counted.sums(nodes[:, None] * len(instance.facilities) + chosen, by_unit[np.ix_(nodes, chosen)])
    if len(gates := np.flatnonzero(by_site[gated])):
        counted = draft.opened if limit.of in EVENTS else draft.gates() - draft.closings()
        total += counted.sums(nodes[:, None] * gated.sum() + gates, by_site[gated][gates])
    if limit.of == "open":
        total += by_site[~gated].sum()
    if not limit.since:
        return total
    path = [instance.nodes_of(limit)]
    for _ in range(tree.stages - limit.since):
        path.append(np.where(tree.stage[path[-1]] >= limit.since, tree.parent[path[-1]], 0))
    steps = np.arange(len(path))
    return total.sums(np.transpose(path), tree.stage[path[0], None] + 1 - steps >= limit.since)
