"""Limits on a sum over some facilities or sites at each node of a stage, or along the path to it."""

import numpy as np

from msplan.model.affine import Affine
from msplan.model.draft import Draft
from msplan.model.outline import Outline, Side
from msplan.problem.instance import Instance
from msplan.problem.rules import EVENTS, ON_DESIGN, Limit
from msplan.problem.tallies import SIDES, Tally, given_sides, limit_terms, tally


def outline(instance: Instance, shape: Outline) -> None:
    for limit in (limit for limit in instance.limits if limit.of in ON_DESIGN):
        shape.sides += [_side(instance, limit, side) for side in given_sides(limit)]


def add(instance: Instance, draft: Draft) -> None:
    limits = instance.limits
    for side, sign in SIDES.items():
        chosen = [k for k, limit in enumerate(limits) if limit.of in ON_DESIGN and side in given_sides(limit)]
        if not chosen:
            continue
        tallies = [tally(instance, limits[k], side) for k in chosen]
        sums = [_sums(instance, draft, limits[k], rows) for k, rows in zip(chosen, tallies, strict=True)]
        edge, node = np.concatenate([rows.edge for rows in tallies]), np.concatenate([rows.node for rows in tallies])
        rows = (Affine.stack(sums, draft.cost.matrix.shape[1]) - edge) * sign
        item, about = np.repeat(chosen, list(map(len, sums))), f'the {side} of the limit "{{}}"'
        draft.require(f"limit_{side}", rows, node, item, about=about, items=[one.name for one in limits], edge=edge)


def _side(instance: Instance, limit: Limit, side: str) -> Side:
    rows, sign = tally(instance, limit, side), SIDES[side]
    rate = limit_terms(instance, limit)[0][instance.tree.stage + 1 >= limit.since] if limit.since else rows.by_unit
    rate = sign * rate
    lack = (sign * rows.edge).max() - (sign * rows.by_site).clip(max=0).sum()
    helps, against = np.where(rate > 0, rate, np.inf).min(0), -rate.min(0).clip(max=0)
    if limit.of not in EVENTS:
        return Side(lack, helps, np.zeros(len(helps), bool), 0 * against, against)
    against = against * (instance.tree.stages if limit.since else 1)
    return Side(lack, helps, helps < np.inf, against, 0 * against)


def _sums(instance: Instance, draft: Draft, limit: Limit, rows: Tally) -> Affine:
    """What the limit counts in each of its rows."""
    tree, gated = instance.tree, draft.outline.gated
    nodes, by_unit, by_site = rows.node, rows.by_unit, rows.by_site
    if limit.since:
        nodes, by_unit = np.arange(len(tree)), limit_terms(instance, limit)[0]
    chosen, counted = np.flatnonzero(by_unit.any(0)), draft.ordered if limit.of in EVENTS else draft.units
    total = counted.sums(nodes[:, None] * len(instance.facilities) + chosen, by_unit[:, chosen])
    if len(gates := np.flatnonzero(by_site[gated])):
        counted = draft.opened if limit.of in EVENTS else draft.gates() - draft.closings()
        total += counted.sums(nodes[:, None] * gated.sum() + gates, by_site[gated][gates])
    if limit.of == "open":
        total += by_site[~gated].sum()
    if not limit.since:
        return total
    path = [rows.node]
    for _ in range(tree.stages - limit.since):
        path.append(np.where(tree.stage[path[-1]] >= limit.since, tree.parent[path[-1]], 0))
    steps = np.arange(len(path))
    return total.sums(np.transpose(path), tree.stage[path[0], None] + 1 - steps >= limit.since)
