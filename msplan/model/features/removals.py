"""Units may be taken out of service, at their removal_cost. A negative one is a resale."""

import numpy as np

from msplan.model.draft import Draft
from msplan.model.outline import Outline, least_upkeep
from msplan.problem.arrays import Bools
from msplan.problem.instance import Instance


def outline(instance: Instance, shape: Outline) -> None:
    """What is removed may have to be ordered again, the initial units too."""
    if not instance.removes.any():
        return
    shape.removes = instance.removes
    shape.reorders |= shape.removes
    shape.enough += instance.initial_units * shape.removes
    shape.open_ended |= _may_trade(instance)


def add(instance: Instance, draft: Draft) -> None:
    if not (removes := draft.outline.removes).any():
        return
    price = np.tile(np.where(removes, instance.values("removal_cost"), 0), (len(instance.tree), 1))
    draft.charge(draft.removed.dot(price))
    most = np.minimum(draft.most(draft.removals()).reshape(price.shape), instance.max_units)
    draft.windfall += (np.maximum(-price, 0) * most).sum(1)
    draft.require_of(removes, "removable", draft.removable - draft.removals())


def cut(instance: Instance, draft: Draft) -> None:
    """Where units also expire, the bound by site does not itself keep the count of removals from falling."""
    if (chosen := draft.outline.removes & (draft.outline.expired[-1] >= 0)).any():
        draft.require_of(chosen, "no_return", draft.removed, cut=True)


def _may_trade(instance: Instance) -> Bools:
    """Where a unit that no demand needs might pay by its resale.

    Without that unit, each path saves its price and its maintenance until the next removal, and loses one resale.
    Nested risk weighs the saving as it does the loss. Stagewise risk may give the saving only the weight of the mean,
    and the loss that of the tail as well, at one stage after another.
    """
    tree, upkeep, resale = instance.tree, least_upkeep(instance), np.maximum(-instance.values("removal_cost"), 0)
    tail = instance.risk_weight * (instance.confidence > 0) * (not instance.nested)
    loss = np.zeros((tree.stages + 1, len(resale)))  # from a unit that serves at a stage, less what it has saved there
    for t in reversed(range(tree.stages - 1)):
        sold = resale * instance.discount[t + 1]
        loss[t] = tail[t + 1] * sold + np.maximum((1 - tail[t + 1]) * sold, loss[t + 1]) - (1 - tail[t]) * upkeep[t]
    paid = instance.charged_build_cost * ((1 - tail) * instance.discount)[tree.stage, None]
    lasts = instance.expired[-1] < np.arange(tree.stages)[:, None]
    return (paid < (np.take_along_axis(loss, instance.arrival, 0) * lasts)[tree.stage]).any(0)
