"""The units that a plan may remove, in classes within which it makes no difference which unit goes."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Bools, Floats, Ints, starts, sum_by
from msplan.problem.tree import Tree

SAME = 1e-13  # of what two orders owe: a smaller difference is a rounding error


class Vintages(NamedTuple):
    """A *vintage* holds those units of a facility that retire after the same stage, and owe the same on removal.

    Every facility that removes has one at least. They are listed by facility, then by their last stage, and then by
    what they owe. Each array is (vintages,) unless it says so, and stages count from 0.
    """

    facility: Ints
    last: Ints  # the last stage in which its units serve
    after: Ints  # it holds the orders of the stages after this one
    until: Ints  # up to this one; both are -1 if it holds no orders
    owned: Floats  # (stages, vintages) its initial and existing units that first serve at each stage
    due: Floats  # for each of those units, in the first stage's money

    def of(self, facility: int) -> range:
        return range(*np.searchsorted(self.facility, [facility, facility + 1]).tolist())

    @property
    def alive(self) -> Bools:
        """Whether its units would still serve at each stage; (stages, vintages), as the next two are."""
        return np.arange(len(self.owned))[:, None] <= self.last

    @property
    def owned_before(self) -> Floats:
        """The initial and existing units that may have been removed by each stage."""
        return np.take_along_axis(self.owned.cumsum(0), self._stage_before.clip(min=0), 0)

    def ordered_before(self, arrived: Ints) -> Ints:
        """The latest stage whose orders may have been removed by each stage, or -1. `arrived` is the instance's."""
        before = self._stage_before
        latest = np.where(before >= 0, np.minimum(arrived[before, self.facility], self.until), -1)
        return np.where(latest > self.after, latest, -1)

    def by_facility(self, counts: Floats, facilities: int) -> Floats:
        """(rows, vintages) in, (rows, facilities) out."""
        return sum_by(self.facility, counts.T, facilities).T

    def fill(self, counts: Floats, room: Floats) -> Floats:
        """Spread `counts` (rows, facilities) over the vintages in their order, within `room` (rows, vintages)."""
        first = starts(self.facility, counts.shape[1])[self.facility]
        rank, taken, left = np.arange(len(first)) - first, np.zeros_like(room), counts.astype(float)
        for place in range(rank.max(initial=-1) + 1):
            chosen = np.flatnonzero(rank == place)
            taken[:, chosen] = np.minimum(left[:, self.facility[chosen]], room[:, chosen]).clip(min=0)
            left[:, self.facility[chosen]] -= taken[:, chosen]
        return taken

    @property
    def _stage_before(self) -> Ints:
        """A unit can be removed once it has served a stage, and only while it would still serve."""
        return np.minimum(np.arange(len(self.owned))[:, None], self.last) - 1


class Fleet(NamedTuple):
    """The units of a facility that removes."""

    facility: int
    owned: list[tuple[slice, float, float]]  # the stages in which they serve, their number, and what each owes
    first: Ints  # (stages,) from which an order of each stage serves
    last: Ints  # (stages,)
    rest: Floats  # (nodes,) what an order there owes, in the first stage's money


class _Vintage(NamedTuple):
    facility: int
    last: int
    owes: float  # the least, for sorting
    after: int
    until: int
    owned: Floats
    due: float


def find_vintages(tree: Tree, fleets: Sequence[Fleet]) -> Vintages:
    stages, found = tree.stages, list[_Vintage]()
    for fleet in fleets:
        own = _joined(list(_owned(stages, fleet)), list(_ordered(tree, fleet)))
        empty = _Vintage(fleet.facility, stages - 1, 0.0, -1, -1, np.zeros(stages), 0.0)
        found += sorted(own, key=lambda one: (one.last, one.owes)) or [empty]
    return Vintages(
        facility=np.array([one.facility for one in found], np.int64),
        last=np.array([one.last for one in found], np.int64),
        after=np.array([one.after for one in found], np.int64),
        until=np.array([one.until for one in found], np.int64),
        owned=np.array([one.owned for one in found]).reshape(-1, stages).T,
        due=np.array([one.due for one in found]),
    )


def _owned(stages: int, fleet: Fleet) -> Iterator[_Vintage]:
    arriving = defaultdict[tuple[int, float], Floats](lambda: np.zeros(stages))
    for span, count, due in fleet.owned:
        if count and span.start < span.stop:
            arriving[span.stop - 1, due][span.start] += count
    for (last, due), units in arriving.items():
        yield _Vintage(fleet.facility, last, due, -1, -1, units, due)


def _ordered(tree: Tree, fleet: Fleet) -> Iterator[_Vintage]:
    """Orders that serve in one stage only can never be removed, and belong to no vintage."""
    facility, _, first, last, rest = fleet
    owes_as_parent = np.isclose(rest, rest[tree.parent], rtol=SAME, atol=0)
    current = None
    for stage in np.flatnonzero(first < last).tolist():
        level = tree.levels[stage]
        if current and current.until == stage - 1 and current.last == last[stage] and owes_as_parent[level].all():
            current = current._replace(until=stage)
            continue
        if current:
            yield current
        owes = float(rest[level].mean())
        current = _Vintage(facility, int(last[stage]), owes, stage - 1, stage, np.zeros(tree.stages), 0.0)
    if current:
        yield current


def _joined(owned: list[_Vintage], ordered: list[_Vintage]) -> list[_Vintage]:
    """Orders that owe nothing join the owned units that retire with them.

    Where any owned units owe, all stay apart. A result does not say which of those went, so they must be free to
    change places.
    """
    if any(one.due for one in owned):
        return owned + ordered
    by_last, apart = {one.last: one for one in owned}, []
    for one in ordered:
        partner = by_last.pop(one.last, None) if one.owes == 0 else None
        apart.append(one._replace(owned=partner.owned) if partner else one)
    return [*by_last.values(), *apart]
