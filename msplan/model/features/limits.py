"""Limits on spend, orders, units or capacity, summed over some facilities at each node of a stage."""

import numpy as np

from msplan.model.affine import Affine
from msplan.model.draft import Draft, Outline
from msplan.problem.arrays import Floats, ratio
from msplan.problem.instance import Instance
from msplan.problem.rules import ON_UNITS, Limit


def outline(instance: Instance, shape: Outline) -> None:
    """A min can make more units worth having than the demand does: as many as meet it alone."""
    for limit in (limit for limit in instance.limits if limit.min > 0 and limit.of in ON_UNITS):
        chosen = instance.covered_by(limit)
        alone = np.ceil(ratio(np.array(limit.min), _rates(instance, limit)[instance.nodes_of(limit)])).max(0)
        shape.enough = np.maximum(shape.enough, alone * chosen)
        shape.reorders |= chosen & (limit.of in ("spend", "ordered"))


def add(instance: Instance, draft: Draft) -> None:
    sums = {k: _sums(instance, draft, limit) for k, limit in enumerate(instance.limits) if limit.of in ON_UNITS}
    names = tuple(limit.name for limit in instance.limits)
    for side, sign in (("max", -1), ("min", 1)):
        chosen = [k for k in sums if np.isfinite(getattr(instance.limits[k], side))]
        if chosen:
            rows = [(sums[k] - getattr(instance.limits[k], side)) * sign for k in chosen]
            node = np.concatenate([instance.nodes_of(instance.limits[k]) for k in chosen])
            item = np.repeat(chosen, list(map(len, rows)))
            about = f'the {side} of the limit "{{}}"'
            draft.require(
                f"limit_{side}", Affine.stack(rows, rows[0].matrix.shape[1]), node, item, about=about, items=names
            )


def _sums(instance: Instance, draft: Draft, limit: Limit) -> Affine:
    """What the limit counts at each of its nodes."""
    nodes, chosen, sites = instance.nodes_of(limit), np.flatnonzero(instance.covered_by(limit)), instance.sites
    counted = draft.ordered if limit.of in ("spend", "ordered") else draft.units
    total = counted.sums(
        nodes[:, None] * len(instance.facilities) + chosen, _rates(instance, limit)[np.ix_(nodes, chosen)]
    )
    if limit.of == "spend" and len(gates := np.flatnonzero(instance.sites_within(limit)[sites.undecided])):
        index = nodes[:, None] * len(draft.outline.gates) + gates
        total += draft.opened.sums(index, sites.opening_cost[sites.undecided][gates])
    return total


def _rates(instance: Instance, limit: Limit) -> Floats:
    """What one unit counts; (nodes, facilities)."""
    name = {"spend": "build_cost", "capacity": "unit_capacity"}.get(limit.of)
    return instance.at_nodes(name) if name else np.broadcast_to(1.0, (len(instance.tree), len(instance.facilities)))
