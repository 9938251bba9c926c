"""Removals of several vintages as one count, which is all that the sites' kernels know.

That count, G, is of the removed units that would otherwise serve. It stands in the column of the facility's first
vintage. With R the vintages' removals, any prices m on G split the sites' cost as

    price . R  =  m . G  +  sum over decisions k and vintages v of  margin[v, k] * (what k removes of v),

where a margin is the sum of price - m over the part of k's subtree in which the vintage lives. Backwards from the
leaves, m is set to the most that leaves no margin negative. Dropping the last sum then keeps the bound valid, and each
change of G is put down to the vintage whose margin is 0.
"""

import numpy as np

from msplan.model.design import Design
from msplan.model.shrinking import Shrinking
from msplan.problem.arrays import Floats, Ints
from msplan.search.work import STAGE


class Netting:
    """For the facilities that are `mixed`. Stocks and prices are (columns, decisions), as the kernels hold them."""

    def __init__(self, design: Design, shrinking: Shrinking) -> None:
        vintages, self._decisions = shrinking.vintages, design.decisions
        chosen = shrinking.mixed[vintages.facility]
        _, self._first, self._owner = np.unique(vintages.facility[chosen], return_index=True, return_inverse=True)
        self.columns = shrinking.columns[chosen]
        self._alive = vintages.alive[:, chosen]  # (stages, vintages)
        self._offered = self._alive & (design.upper[:, self.columns] > 0)
        self.ticks = 25 * STAGE * len(design.upper) + 30 * len(self.columns) * len(design.decisions)

    def prices(self, price: Floats) -> tuple[Floats, Ints]:
        """Those for the kernels, and each facility's vintage without a margin, or -1; (decisions, facilities)."""
        decisions, price = self._decisions, price.copy()
        margin, places = price[self.columns].T.copy(), np.arange(len(self.columns))
        cheapest = np.zeros((len(decisions), len(self._first)), np.int64)
        for stage, level in reversed(list(enumerate(decisions.levels))):
            margin[level] += decisions.from_children(margin, stage)
            offers = np.where(self._offered[stage], margin[level], np.inf)
            least = np.minimum.reduceat(offers, self._first, axis=1)
            is_least = (offers == least[:, self._owner]) & self._offered[stage]
            cheapest[level] = np.maximum.reduceat(np.where(is_least, places, -1), self._first, axis=1)
            least[cheapest[level] < 0] = 0  # nothing can have been removed there
            margin[level] -= least[:, self._owner] * self._alive[stage]
            price[self.columns[self._first], level] = least.T
        return price, cheapest

    def netted(self, stock: Floats) -> Floats:
        """A stock as the kernels hold it."""
        missing = stock[self.columns] * self._alive[self._decisions.stage].T
        stock = stock.copy()
        stock[self.columns[self._first]] = np.add.reduceat(missing, self._first)
        return stock

    def by_vintage(self, stock: Floats, cheapest: Ints) -> Floats:
        """The design's stock for that of the kernels. Its removals may fall, or pass what a vintage holds."""
        decisions, count = self._decisions, stock[self.columns[self._first]].T
        removals, places = np.zeros((len(decisions), len(self.columns))), np.arange(len(self.columns))
        for stage, level in enumerate(decisions.levels):
            before = removals[decisions.parent[level]]  # which is 0 at the first decision
            change = count[level] - np.add.reduceat(before * self._alive[stage], self._first, axis=1)
            removals[level] = before + change[:, self._owner] * (cheapest[level][:, self._owner] == places)
        stock = stock.copy()
        stock[self.columns] = removals.T
        return stock
