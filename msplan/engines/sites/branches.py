"""Branch on the bound by site: split an entry of the stock that the sites' average plan leaves between whole numbers.

Each branch climbs briefly from its parent's multipliers. A penalty holds the sites within the branch, and it is 0 for
every plan there, so the branch's bound is valid at any multipliers. The least bound of all branches holds for every
plan. A branch whose bound passes the best plan's cost is dropped, which fixes the entry in its sibling.
"""

import heapq
from collections.abc import Callable, Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from msplan.engines import tuning
from msplan.engines.sites.ascent import Ascent, Position
from msplan.problem.arrays import Floats


class Split(NamedTuple):
    """An entry of the stock is at most the `level`, or if `above` more than that."""

    column: int
    decision: int
    level: float
    above: bool


class Branch(NamedTuple):
    bound: float
    number: int  # which breaks ties
    splits: tuple[Split, ...]
    position: Position


class Branches:
    """The open branches. `pace(steps)` is as for a climb."""

    def __init__(self, ascent: Ascent, pace: Callable[[int], Iterator[float]]) -> None:
        design = ascent.model.design
        self.ascent, self._pace, self._numbers, self._steps = ascent, pace, count(), float(tuning.BRANCH_STEPS[1])
        self._open = [Branch(ascent.bound, next(self._numbers), (), ascent.position())]
        self._dropped = np.inf  # the least bound among the branches that were
        price = design.column_price
        # A table knows only the difference of a facility's orders and removals, so it would dodge a split of either.
        removal = design.shrinking.removal if design.shrinking else np.full(design.facilities, -1)
        netted = np.isin(np.arange(len(price)), np.r_[removal, np.flatnonzero(removal >= 0)]) & ascent.sites.tabled
        if design.shrinking:  # nor does any kernel tell vintages apart
            netted[design.shrinking.columns] |= design.shrinking.mixed[design.shrinking.vintages.facility]
        self._worth = (design.movable[design.decisions.stage] * ~netted * (price + 0.1 * (price.mean() or 1))).T
        self._worth *= ascent.subtree_mass
        self._rises = np.zeros((2, 2, *self._worth.shape))  # by side: the bound's, for each worth, and their count

    @property
    def bound(self) -> float:
        return min([self._dropped, *(branch.bound for branch in self._open[:1])])

    @property
    def can_split(self) -> bool:
        return bool(self._open) and len(self._open) * self._open[0].position.nbytes < tuning.OPEN_BYTES

    @property
    def is_complete(self) -> bool:
        """Whether every branch has been dropped."""
        return not self._open

    def split(self, cost: float) -> None:
        """The branch with the least bound. Those that reach the `cost` of a plan are dropped."""
        parent = self._open[0]  # it stays open meanwhile, so that `bound` holds at every step
        average = parent.position.centre
        distance = np.array([average % 1, 1 - average % 1])
        rises, counts = self._rises
        usual = (rises.sum() + 1e-3) / (counts.sum() + 1)
        promise = ((rises + usual / 2) / (counts + 0.5) * self._worth * distance).prod(0)
        promise *= distance.min(0) > tuning.DECIDED
        column, decision = map(int, np.unravel_index(promise.argmax(), promise.shape))
        choice = column, decision, float(np.floor(average[column, decision])), promise[column, decision] > 0
        (column, decision, level, undecided), children = self.ascent.sites.workers.broadcast(choice), []
        if undecided:
            for side in (0, 1):
                children.append(child := self._climb(parent, Split(column, decision, level, bool(side))))
                rise, at = max(min(child.bound, cost) - parent.bound, 0), (side, column, decision)
                self._rises[(slice(None), *at)] += rise / self._worth[column, decision] / distance[at], 1
        else:  # the sites agree, and only better multipliers can raise its bound
            children = [self._climb(parent)]
        fewest, _, most = tuning.BRANCH_STEPS
        settled = min(child.bound for child in children) > parent.bound
        self._steps = float(np.clip(self._steps * tuning.BRANCH_PACING[settled], fewest, most))
        heapq.heappop(self._open)
        for child in children:
            if child.bound < cost:
                heapq.heappush(self._open, child)
            else:
                self._dropped = min(self._dropped, child.bound)

    def _climb(self, parent: Branch, *splits: Split) -> Branch:
        splits = (*parent.splits, *splits)
        self.ascent.resume(parent.position)
        bound = self.ascent.climb_within(self._span(splits), self._pace(round(self._steps)))
        return Branch(max(bound, parent.bound), next(self._numbers), splits, self.ascent.position())

    def _span(self, splits: tuple[Split, ...]) -> tuple[Floats, Floats]:
        low, high = np.zeros(self._worth.shape), np.full(self._worth.shape, np.inf)
        for column, decision, level, above in splits:
            if above:
                low[column, decision] = max(low[column, decision], level + 1)
            else:
                high[column, decision] = min(high[column, decision], level)
        return low, high
