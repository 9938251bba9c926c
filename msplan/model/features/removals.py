"""Units may be taken out of service, at their removal_cost and what that brings due. A negative cost is a resale."""

import numpy as np

from msplan.model.draft import Draft
from msplan.model.outline import Outline, least_upkeep
from msplan.problem.arrays import Bools, Floats
from msplan.problem.charges import removal_charge
from msplan.problem.instance import Instance
from msplan.problem.tolerance import TOLERANCE


def outline(instance: Instance, shape: Outline) -> None:
    """What is removed may have to be ordered again, the initial units too."""
    if not instance.removes.any():
        return
    shape.removes = instance.removes
    shape.reorders |= shape.removes
    shape.enough += instance.initial_units * shape.removes
    shape.open_ended |= _may_trade(instance)


def add(instance: Instance, draft: Draft) -> None:
    if not draft.outline.removes.any():
        return
    vintages, names = instance.vintages, draft.vintage_names
    alive = vintages.alive[instance.tree.stage]
    barred = np.isinf(instance.values("removal_cost"))[:, vintages.facility]
    price = removal_charge(instance) * alive
    draft.charge(draft.removed_by_vintage.dot(price))
    draft.windfall += _most_earned(instance, draft, np.maximum(-price, 0))
    draft.require_of(alive, "removable", draft.removable - draft.removals(), items=names)
    if (alive & barred).any():
        draft.require_of(alive & barred, "no_removal", -draft.removed_by_vintage, items=names)


def cut(instance: Instance, draft: Draft) -> None:
    """The bound by site keeps a count of removals from falling only if it is the facility's one way to lose units."""
    vintages = instance.vintages
    several = np.bincount(vintages.facility)[vintages.facility] > 1
    chosen = several | ~vintages.alive[-1] | (draft.outline.expired[-1] >= 0)[vintages.facility]
    if chosen.any():
        alive = vintages.alive[instance.tree.stage]
        draft.require_of(chosen & alive, "no_return", draft.removed_by_vintage, cut=True, items=draft.vintage_names)
        left = draft.removable - draft.removals()
        draft.require_of(several & alive & (vintages.until < 0), "owned", left, True, draft.vintage_names, implied=True)


def _most_earned(instance: Instance, draft: Draft, gain: Floats) -> Floats:
    """By each node's removals, at a `gain` (nodes, vintages) for each unit."""
    vintages, firsts = instance.vintages, np.flatnonzero(np.diff(instance.vintages.facility, prepend=-1))
    most = np.add.reduceat(draft.most(draft.removals()).reshape(gain.shape) * (gain > 0), firsts, axis=1)
    most = np.minimum(most, instance.max_units[vintages.facility[firsts]])
    return (np.maximum.reduceat(gain, firsts, axis=1) * most).sum(1)


def _may_trade(instance: Instance) -> Bools:
    """Where a unit that no demand needs might pay by its resale.

    Without that unit, each path saves its price and its maintenance until the next removal. There it loses one resale,
    less what that brings due. Nested risk weighs the saving as it does the loss. Stagewise risk may give the saving
    only the weight of the mean, and the loss that of the tail as well, at one stage after another.
    """
    tree, upkeep, resale = instance.tree, least_upkeep(instance), instance.best_resale
    if not resale.any():
        return np.zeros(len(instance.facilities), bool)
    tail = instance.risk_weight * (instance.confidence > 0) * (not instance.nested)
    discount = instance.discount[tree.stage, None]
    due = instance.order_price.rest * discount
    first, last = instance.arrival[tree.stage], instance.last_stage[tree.stage]
    loss = np.zeros_like(due)  # from a unit that each node orders, from the stage t on, less what it has saved there
    for t in reversed(range(tree.stages - 1)):
        sold = np.maximum(resale[t + 1] - due, 0)
        earlier = tail[t + 1] * sold + np.maximum((1 - tail[t + 1]) * sold, loss) - (1 - tail[t]) * upkeep[t]
        loss = np.where((first <= t) & (t < last), earlier, loss)
    paid = instance.charged_build_cost * (1 - tail)[tree.stage, None] * discount
    return (loss - paid - TOLERANCE * due).max(0) > 0
