"""Limits on a sum over some facilities or sites at each node of a stage, or along the path to it."""

import numpy as np

from msplan.model.affine import Affine
from msplan.model.draft import Draft
from msplan.model.outline import Outline, Side
from msplan.problem.instance import Instance
from msplan.problem.rules import EVENTS, ON_DESIGN, Limit
from msplan.problem.schedule import limit_edge, limit_terms

SIGNS = {"max": -1, "min": 1}  # of the sum in a row that is at least 0


def outline(instance: Instance, shape: Outline) -> None:
    shape.sides += _sides(instance)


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


def _sides(instance: Instance) -> list[Side]:
    found = []
    for limit in (limit for limit in instance.limits if limit.of in ON_DESIGN):
        for side, sign in ((side, sign) for side, sign in SIGNS.items() if np.isfinite(getattr(limit, side))):
            rate, by_site = (sign * terms for terms in limit_terms(instance, limit))
            rate = rate[instance.tree.stage + 1 >= limit.since if limit.since else instance.nodes_of(limit)]
            lack = (sign * limit_edge(instance, limit, side)).max() - by_site.clip(max=0).sum()
            helps, against = np.where(rate > 0, rate, np.inf).min(0), -rate.min(0).clip(max=0)
            if limit.of in EVENTS:
                against = against * (instance.tree.stages if limit.since else 1)
                found.append(Side(lack, helps, helps < np.inf, against, 0 * against))
            else:
                found.append(Side(lack, helps, np.zeros(len(helps), bool), 0 * against, against))
    return found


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
