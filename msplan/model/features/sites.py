"""A site pays its opening once and its fixed cost while it is open, and must be open to order. A closing is final."""

import numpy as np

from msplan.model.draft import Draft
from msplan.model.outline import Outline
from msplan.problem.arrays import sum_by
from msplan.problem.charges import closing_charge, opening_charge
from msplan.problem.instance import Instance
from msplan.problem.schedule import irremovable_units


def outline(instance: Instance, shape: Outline) -> None:
    """A site can close once it has been open for a stage, and owns only units that can be removed."""
    sites, stages = instance.sites, instance.tree.stages
    if sites.closable.any():
        tied = sum_by(sites.of_facility, irremovable_units(instance).T, len(sites.names)) > 0
        first = np.maximum((tied * np.arange(1, stages + 1)).max(1), ~sites.already_open)
        shape.closes = np.where(sites.closable, first, stages)
    shape.gated = sites.undecided | (shape.closes < stages)


def add(instance: Instance, draft: Draft) -> None:
    sites, shape, stage = instance.sites, draft.outline, instance.tree.stage
    years = instance.calendar.yearly[stage]
    draft.cost += sites.fixed_cost @ (sites.already_open & ~shape.gated) * years
    if not shape.gated.any():
        return
    opening, closing = (charge(instance)[:, shape.gated][stage] for charge in (opening_charge, closing_charge))
    fixed = np.outer(years, sites.fixed_cost[shape.gated])
    draft.charge(draft.opened.dot(opening) + (draft.gates() - draft.closings()).dot(fixed))
    if (closes := shape.closes[shape.gated] < instance.tree.stages).any():
        draft.charge((draft.closings() - draft.closings(1)).dot(closing))
        names = np.array(sites.names, object)[shape.gated].tolist()
        draft.require_of(closes, "site_closing", draft.gates(1) - draft.closings(), items=names)

    # The bounds on the stock stand in for max_units, so a site needs none.
    gated, most_units = shape.gated[sites.of_facility], np.minimum(draft.most_units, instance.max_units)
    largest_order = np.broadcast_to(shape.largest_order, most_units.shape)
    # The rows on units also hold back the orders, if each stage's orders serve for good from a stage of their own on.
    waited, jumps = np.arange(len(shape.arrived))[:, None] - shape.arrived, np.diff(shape.arrived, axis=0, prepend=-1)
    loose = shape.reorders | ((draft.notice != waited) | (jumps > 1)).any(0)
    draft.require_of(gated & loose, "site_orders", draft.site_is_open() * largest_order - draft.ordered)
    draft.require_of(gated, "site_units", draft.site_is_open(draft.notice[stage]) * most_units - draft.units)
