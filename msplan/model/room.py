"""Raise the outline's bounds where a rule can make more units worth having than the demand does."""

import numpy as np

from msplan.model.outline import Outline, Side, refuse_unlimited
from msplan.problem.arrays import Floats
from msplan.problem.instance import Instance

CIRCLE, VAST = 30, 1e9  # further passes, and units, after which rules count as raising each other for ever


def make_room_for_rules(instance: Instance, shape: Outline) -> None:
    """A facility may need as many units as keep a rule alone, whatever the others do.

    Those others may be called for in the same way, so this goes on until nothing changes. Cutting all orders down to
    such figures then keeps every rule. Where they rise for ever, only max_units or their cost keeps the orders down.
    """
    if not (sides := [side for side in shape.sides if _helped(side).any() and (side.lack > 0 or _hurt(side).any())]):
        return
    shape.reorders |= np.any([side.by_ordering for side in sides], 0)
    chain = min(len(sides), len(instance.facilities))  # passes by which every chain of rules has settled
    settled = shape.enough
    for turn in range(chain + CIRCLE):
        before = shape.largest_order
        for side in sides:
            alone = np.ceil(max(_most_lacking(instance, shape, side), 0) / side.helps)
            shape.enough = np.maximum(shape.enough, alone)
        if turn <= chain:
            settled = shape.enough
        if (before == shape.largest_order).all() or (turn > chain and shape.largest_order.max() > VAST):
            break
    if circle := (before < shape.largest_order).any():
        rising = shape.largest_order > np.minimum(settled, shape.most)
        shape.enough = settled
    called, count = rising if circle else np.zeros_like(shape.reorders), -1
    while called.sum() > count:  # whatever must keep up with a facility that has no known limit has none
        count = called.sum()
        for side in sides:
            if (called | (shape.open_ended & np.isinf(shape.most)))[_hurt(side)].any():
                called |= _helped(side)
    shape.open_ended |= called
    shape.in_circle |= bool(circle and (called & np.isinf(shape.most)).any())
    if (instance.tree.probability == 0).any():  # where units are free
        refuse_unlimited(instance, called & np.isinf(shape.most))


def _helped(side: Side) -> np.ndarray:
    return np.isfinite(side.helps)


def _hurt(side: Side) -> np.ndarray:
    return side.against_orders + side.against_units > 0


def _most_lacking(instance: Instance, shape: Outline, side: Side) -> float:
    order: Floats = np.where(shape.open_ended & np.isfinite(shape.most), shape.most, shape.largest_order)
    units = instance.owned_units.max(0) + order * np.where(shape.reorders, instance.tree.stages, 1)
    return float(side.lack + side.against_orders @ order + side.against_units @ np.minimum(units, instance.max_units))
