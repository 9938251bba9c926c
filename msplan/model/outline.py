"""The outline of the design's variables: which there are, when they act and how large they can get."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from msplan.model.service import Service
from msplan.problem.arrays import Bools, Floats, Ints, ratio
from msplan.problem.charges import removal_fee
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance


class Side(NamedTuple):
    """Rows of a rule that must be at least 0, at their worst. Each array is (facilities,)."""

    lack: float  # the most that the units must make up for
    helps: Floats  # the least that one more unit or order counts for, and inf where none helps
    by_ordering: Bools  # whether it is orders that help
    against_orders: Floats  # what the rows lose if each order is one larger
    against_units: Floats  # and if there is one more unit in service


@dataclass(eq=False)
class Outline:
    """Features change it in place. Each array is (facilities,) unless it says so, and stages count from 0."""

    # At each stage the orders after the stage `expired` up to the stage `arrived` serve; (stages, facilities).
    arrived: Ints
    expired: Ints
    owned: Floats  # (stages, facilities) in service without an order, beside the initial units
    enough: Floats  # no one order need ever be larger
    most: Floats  # nor can be
    open_ended: Bools  # where larger orders than `enough` might pay all the same, so that only their cost limits them
    reorders: Bools  # whether orders at several stages can be of use although they add up to more than that
    removes: Bools
    gated: Bools  # (sites,) whether the site has a gate: a column that is 1 once it has opened
    closes: Ints  # (sites,) the first stage at which a gated site can close, or else the number of stages
    in_circle: bool = False  # whether limits may need larger orders than these figures allow, for any plan at all
    sides: list[Side] = field(default_factory=list)  # of the rules that may call for more units than the demand does

    @property
    def largest_order(self) -> Floats:
        return np.minimum(self.enough, self.most)

    @property
    def last(self) -> Ints:
        """The last stage whose orders arrive, or -1."""
        return self.arrived[-1]

    @property
    def grown(self) -> Floats:
        """The most that is ordered up to each stage; (stages, facilities)."""
        orders = np.minimum(np.arange(len(self.arrived))[:, None], self.last) + 1
        return np.where(orders > 0, self.largest_order, 0) * np.where(self.reorders, orders, 1).clip(1)


def first_outline(instance: Instance, service: Service) -> Outline:
    """Units that serve at once and for ever, up to what serves all the demand within reach."""
    stages, count, sites = instance.tree.stages, len(instance.facilities), len(instance.sites.names)
    enough = np.ceil(ratio(service.within_reach(service.demand), service.size)).max(0)
    return Outline(
        arrived=np.arange(stages)[:, None].repeat(count, 1),
        expired=np.full((stages, count), -1),
        owned=np.zeros((stages, count)),
        enough=np.maximum(enough - instance.initial_units, 0),
        most=np.full(count, np.inf),
        open_ended=np.zeros(count, bool),
        reorders=np.zeros(count, bool),
        removes=np.zeros(count, bool),
        gated=np.zeros(sites, bool),
        closes=np.full(sites, stages),
    )


def bound_by_cost(instance: Instance, dearest: Callable[[], float], shape: Outline) -> float:
    """Raise `enough` where it is open-ended, and return what a plan with a larger order costs at least.

    No objective is below the expected cost. In that, each unit ordered costs its price and a stage's maintenance less
    its resale, and only the prices and the other resales earn anything. No slot's flows cost more than `dearest`.
    """
    needed, limited = shape.enough + instance.initial_units, shape.open_ended & np.isfinite(shape.most)
    shape.enough = np.where(limited, shape.most, shape.enough)
    if not (free := shape.open_ended & ~limited).any():
        return np.inf
    tree, margin = instance.tree, _least_net_cost(instance)
    chance = tree.probability[:, None] * (tree.stage[:, None] <= shape.last)
    least = np.where(chance > 0, chance * margin, np.inf).min(0)
    refuse_unlimited(instance, free & (least <= 0))
    weight = tree.probability * (instance.discount * instance.calendar.yearly)[tree.stage]
    income = weight @ instance.over_periods((instance.values("price") * instance.needs).sum((2, 3)))
    traded = np.where(free | (np.where(chance > 0, margin, 0).min(0) >= 0), 0, shape.grown[-1])
    owned = instance.vintages.by_facility(instance.vintages.owned, len(instance.facilities)).sum(0)
    earned = income + instance.best_resale.max(0) @ (owned + traded)
    level = 2 * (earned + _dear_plan(instance, dearest(), needed))
    shape.enough = np.where(free, np.maximum(np.ceil(level / least), needed), shape.enough)
    return float(level - earned)


def refuse_unlimited(instance: Instance, facilities: Bools) -> None:
    for i in np.flatnonzero(facilities)[:1]:
        raise InputError(
            f'nothing limits the units of facility "{instance.facilities[i]}": they may cost nothing in the end, and '
            "a resale, a rule or a limit with `times` may call for any number of them. Give it a max_units."
        )


def _least_net_cost(instance: Instance) -> Floats:
    """What an order is charged, with a stage's maintenance and less any gain on its removal; (nodes, facilities)."""
    stage, price = instance.tree.stage, instance.order_price
    first, discount = instance.arrival.clip(max=instance.tree.stages - 1), instance.discount[stage, None]
    upkeep = np.take_along_axis(least_upkeep(instance), first, 0)[stage]
    gain = np.maximum(instance.resale_of_orders[stage] - price.rest * discount, 0)
    return price.charged * discount + upkeep - gain


def least_upkeep(instance: Instance) -> Floats:
    """What a unit in service costs at least in each stage, discounted; (stages, facilities)."""
    least = np.minimum.reduceat(instance.at_nodes("maintenance_cost"), [level.start for level in instance.tree.levels])
    return least * (instance.discount * instance.calendar.yearly)[:, None]


def _dear_plan(instance: Instance, dearest: float, needed: Floats) -> float:
    """A cost that good plans hardly reach: each stage pays for every site, the dearest arcs and all units anew."""
    sites, yearly = instance.sites, instance.calendar.yearly.max()
    price = instance.order_price.charged + instance.order_price.rest
    unit = price.max(0) + yearly * instance.at_nodes("maintenance_cost").max(0)
    unit += removal_fee(instance).max(0).clip(0)
    own = (sites.opening_cost + yearly * sites.fixed_cost + np.nan_to_num(sites.closing_cost, posinf=0)).sum()
    own += unit @ (needed + instance.owned_units.max(0))
    return float(instance.tree.stages * (own + dearest))
