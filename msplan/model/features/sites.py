"""A site pays its opening once and its fixed cost in each stage from then on, and must be open to order."""

import numpy as np

from msplan.model.draft import Draft, Outline
from msplan.problem.instance import Instance


def outline(instance: Instance, shape: Outline) -> None:
    """Each site whose opening is a decision gets a gate: a column of stock that is 0 or 1."""
    sites = instance.sites
    column = np.where(sites.undecided, len(instance.facilities) + np.cumsum(sites.undecided) - 1, -1)
    shape.gate, shape.gates = column[sites.of_facility], tuple(np.array(sites.names, object)[sites.undecided])


def add(instance: Instance, draft: Draft) -> None:
    sites, shape, nodes = instance.sites, draft.outline, len(instance.tree)
    draft.cost += sites.fixed_cost @ sites.already_open
    if not shape.gates:
        return
    opening, fixed = (np.tile(cost[sites.undecided], (nodes, 1)) for cost in (sites.opening_cost, sites.fixed_cost))
    draft.charge(draft.opened.dot(opening) + draft.gates().dot(fixed))

    # The bounds on the stock stand in for max_units, so a site needs none.
    gated = np.broadcast_to(shape.gate >= 0, draft.most_units.shape)
    most_units = np.minimum(draft.most_units, instance.max_units)
    largest_order = np.broadcast_to(draft.largest_order, gated.shape)
    for name, rows, chosen in (
        ("site_orders", draft.gate_of_facility() * largest_order - draft.ordered, gated & shape.reorders),
        ("site_units", draft.gate_of_facility(shape.delay) * most_units - draft.units, gated),
    ):
        node, facility = np.nonzero(chosen)
        draft.require(name, rows[chosen.ravel()], node, facility)
