"""What a plan orders, opens, removes and closes at a node, and what that is paid."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Floats
from msplan.problem.charges import removal_fee
from msplan.problem.instance import Instance
from msplan.problem.schedule import Schedule, newly_closed, newly_open, removed_units
from msplan.problem.words import largest_first, listing, order_verb, unit_name, when_in_words

Counts = tuple[tuple[str, int], ...]  # facilities and their units, the most first
PAYMENTS = {"Removal": "Removal costs {}.", "Resale": "The resale brings {}.", "Closing": "Closing costs {}."}


class Actions(NamedTuple):
    """The decisions of one node. The money is as paid: without discounting or salvage."""

    orders: Counts
    opens: tuple[str, ...]  # of the sites whose opening is a decision
    removals: Counts
    closes: tuple[str, ...]
    spend: float  # on building and opening
    payments: dict[str, float]  # those of `shrinking_payments` that are not 0

    @property
    def ordered(self) -> int:
        return sum(count for _, count in self.orders)

    @property
    def removed(self) -> int:
        return sum(count for _, count in self.removals)

    @property
    def is_order(self) -> bool:
        """Whether the verb "order" covers it, as it does an opening that comes with an order."""
        return not (self.removals or self.closes) and bool(self.orders or not self.opens)

    def in_words(self, instance: Instance, most: int = 3, verb: bool = True) -> str:
        """As in "order 2 vans at Hill; close Port", or "". The first verb may be left to a table's heading."""
        clauses = (
            (order_verb(instance).lower() * verb, _units_at(instance, self.orders, most)),
            ("open", listing(self.opens, most)),
            ("close", listing(self.closes, most)),
            ("remove", _units_at(instance, self.removals, most)),
        )
        return "; ".join(f"{word} {what}".lstrip() for word, what in clauses if what)

    def payments_in_words(self, money: Callable[[float], str], labels: Iterable[str] = PAYMENTS) -> list[str]:
        return [PAYMENTS[label].format(money(abs(self.payments[label]))) for label in labels if label in self.payments]


def actions_at(instance: Instance, schedule: Schedule, nodes: Iterable[int]) -> list[Actions]:
    sites, price = instance.sites, instance.at_nodes("build_cost")
    opened, closed = newly_open(instance, schedule) * sites.undecided, newly_closed(instance, schedule)
    removed, payments = removed_units(instance, schedule), shrinking_payments(instance, schedule)
    return [
        Actions(
            _counts(instance.facilities, schedule.ordered[n]),
            tuple(sites.names[s] for s in np.flatnonzero(opened[n])),
            _counts(instance.facilities, removed[n]),
            tuple(sites.names[s] for s in np.flatnonzero(closed[n])),
            float(schedule.ordered[n] @ price[n] + opened[n] @ sites.opening_cost),
            {label: float(paid[n]) for label, paid in payments.items() if paid[n]},
        )
        for n in nodes
    ]


def actions_now(instance: Instance, schedule: Schedule) -> Actions:
    return actions_at(instance, schedule, [0])[0]


def first_decisions(instance: Instance, schedule: Schedule) -> dict[str, list[float]]:
    """What tells two plans' first stages apart, as a file states it."""
    return {
        "first_orders": schedule.ordered[0].tolist(),
        "first_units": schedule.units[0].tolist(),
        "first_open": (schedule.open[0] * instance.sites.decided).tolist(),
    }


def shrinking_payments(instance: Instance, schedule: Schedule) -> dict[str, Floats]:
    """The removal, the resale, which is negative, and the closing, of those that have a price; (nodes,) each."""
    if not instance.shrinks:
        return {}
    removed, fee = removed_units(instance, schedule), removal_fee(instance)
    closing = newly_closed(instance, schedule), np.where(instance.sites.closable, instance.sites.closing_cost, 0)
    terms = zip(PAYMENTS, ((removed, fee.clip(min=0)), (removed, fee.clip(max=0)), closing), strict=True)
    return {label: (counts * price).sum(1) + 0.0 for label, (counts, price) in terms if price.any()}


def later_closings(instance: Instance, schedule: Schedule) -> list[tuple[str, str]]:
    """The sites that may close after the first stage, the likeliest first, each with when it does, in words."""
    if not instance.sites.closable.any():
        return []
    tree, closed = instance.tree, newly_closed(instance, schedule)
    chance = np.array([tree.probability[level] @ closed[level] for level in tree.levels]).T
    chance[:, 0] = 0
    return [(instance.sites.names[s], when_in_words(instance, chance[s])) for s in largest_first(chance.sum(1))]


def _counts(names: Sequence[str], units: Floats) -> Counts:
    return tuple((names[i], int(units[i])) for i in largest_first(units))


def _units_at(instance: Instance, counts: Counts, most: int) -> str:
    if not counts:
        return ""
    total = sum(count for _, count in counts)
    places = listing([f"{count:,} at {name}" for name, count in counts], most, "the rest at {:,} others")
    return f"{total:,} {unit_name(instance, total)}" + (f": {places}" if len(counts) > 1 else f" at {counts[0][0]}")
