"""What an opening, a removal and a closing count for in the objective.

A payment counts with the share of its life that is planned. Ending that life early brings the rest of it due.
"""

import numpy as np

from msplan.problem.arrays import Floats
from msplan.problem.instance import Instance


def opening_charge(instance: Instance) -> Floats:
    """In the money of the stage; (stages, sites), as the next two are."""
    return instance.opening_share[:, None] * instance.sites.opening_cost


def due_on_closing(instance: Instance) -> Floats:
    """What the opening was not charged."""
    sites = instance.sites
    rest = (1 - instance.opening_share[:, None]) * sites.opening_cost
    return np.where(sites.already_open, sites.opening_due / instance.discount[:, None], rest)


def closing_charge(instance: Instance) -> Floats:
    """It is 0 for a site that cannot close."""
    sites = instance.sites
    return np.where(sites.closable, sites.closing_cost + due_on_closing(instance), 0.0)


def due_on_removal(instance: Instance) -> Floats:
    """What a unit's order was not charged, in the money of the node that removes it; (nodes, vintages)."""
    tree, vintages = instance.tree, instance.vintages
    discount = instance.discount[tree.stage, None]
    rest = (instance.order_price.rest * discount)[:, vintages.facility]
    orders_first = (tree.stage[:, None] == vintages.after + 1) & (vintages.until >= 0)
    return (vintages.due + tree.path_sums(rest * orders_first)) / discount


def removal_fee(instance: Instance) -> Floats:
    """The removal_cost, and 0 where nothing may be removed; (nodes, facilities)."""
    return np.nan_to_num(instance.values("removal_cost"), posinf=0)


def removal_charge(instance: Instance) -> Floats:
    """(nodes, vintages)."""
    return removal_fee(instance)[:, instance.vintages.facility] + due_on_removal(instance)
