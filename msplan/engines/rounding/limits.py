"""Take back the units and the sites of a rounded stock that pass a limit."""

import numpy as np

from msplan.model.design import CLOSING, GATE, REMOVAL, Design
from msplan.model.model import Model
from msplan.problem.arrays import Floats, Ints


def within_limits(model: Model, stock: Floats, wish: Floats) -> Floats:
    """Stage by stage, put off the orders that break a rule, first those that most exceed the fractional `wish`.

    Where no order is left to put off, units are removed, and then sites are closed or left unopened.
    """
    design, tree, share = model.design, model.instance.tree, model.share
    if not share.workers.any(not design.is_cut.all()):
        return stock
    stock = model.settled(stock)
    stage, done = tree.stage[design.labels.node], -1.0
    while True:
        broken = design.broken(stock) & (stage > done)
        if (done := -share.largest(-stage[broken].min(initial=tree.stages))) == tree.stages:
            return stock
        for row in np.flatnonzero(broken & (stage == done)):
            mending = _Row(design, int(row), stock, wish)
            for remedy in (mending.put_off, mending.remove, mending.give_up_sites):
                if mending.excess > 0:
                    remedy()
        stock = model.settled(stock, sparing=True)


class _Row:
    """One broken row. Its remedies change `stock` in place."""

    def __init__(self, design: Design, row: int, stock: Floats, wish: Floats) -> None:
        self.design, self.stock, self.wish = design, stock, wish
        entries = slice(*design.rows.matrix.indptr[row : row + 2])
        self.weight, self.level = design.rows.matrix.data[entries], design.rows.constant[row] + design.slack[row]
        self.decision, self.column = np.divmod(design.rows.matrix.indices[entries], design.shape[1])

    @property
    def excess(self) -> float:
        return -self.level - self.weight @ self.stock[self.decision, self.column]

    def put_off(self) -> None:
        design, stock, weight, decision, column = self.design, self.stock, self.weight, self.decision, self.column
        while (excess := self.excess) > 0:
            held, parent = stock[decision, column], design.decisions.parent[decision]
            ordered = held - np.where(decision > 0, stock[parent, column], design.origin[column])
            free = np.flatnonzero((weight < 0) & (ordered > 0) & (column < design.facilities))
            if not len(free):
                return
            k = free[np.lexsort(((held - self.wish[decision, column])[free], decision[free]))[-1]]
            stock[decision[k], column[k]] -= np.clip(excess // (-2 * weight[k]), 1, ordered[k])

    def remove(self) -> None:
        """Each vintage removes the same share of what it could, and the most wished-for make up the rest."""
        design, chosen = self.design, (self.design.column_kind[self.column] == REMOVAL) & (self.weight > 0)
        if not (design.shrinking and chosen.any()):
            return
        k, columns, weight = self.decision[chosen].max(), self.column[chosen], self.weight[chosen]
        room = self._room(slice(k, k + 1))[0, np.searchsorted(design.shrinking.columns, columns)]
        self.stock[k, columns] += (taken := np.floor(room * min(self.excess / (weight @ room or 1), 1)))
        for at in np.argsort((self.stock[k] - self.wish[k])[columns], kind="stable"):
            self.stock[k, columns[at]] += self.excess > 0 and taken[at] < room[at]

    def give_up_sites(self) -> None:
        """The least wished-for first. A site closes if it can, and else opens later."""
        design, stock, kind = self.design, self.stock, self.design.column_kind[self.column]
        if not (helps := ((kind == GATE) & (self.weight < 0)) | ((kind == CLOSING) & (self.weight > 0))).any():
            return
        k = self.decision[helps].max()
        path = design.decisions.lineage[k, : design.decisions.stage[k] + 1]
        closing = design.shrinking.closing if design.shrinking else np.full(design.facilities, -1)
        counted = np.isin(design.gate, self.column[helps]) | np.isin(closing, self.column[helps])
        wished = design.in_service(self.wish, [design.decisions.first_node[k]])[0] + self.wish[k, design.gate]
        gates, site = np.unique(design.gate[counted], return_inverse=True)
        for gate in gates[np.argsort(np.bincount(site, wished[counted]), kind="stable")]:
            members, before = np.flatnonzero(design.gate == gate), self.excess
            if before <= 0:
                return
            shut = closing[members[0]]
            if design.origin[gate] or (k and stock[path[-2], gate] and shut in self.column and self._sells(members)):
                self._close(k, members)
                continue
            at = np.ix_(path, [gate, *members, *[shut] * int(shut >= 0)])
            held, stock[at] = stock[at], 0
            if self.excess >= before:
                stock[at] = held

    def _sells(self, members: Ints) -> bool:
        return bool(self.design.shrinking and (self.design.shrinking.removal[members] >= 0).all())

    def _close(self, k: int, members: Ints) -> None:
        """From decision k on the site orders nothing, and has removed all that it can."""
        design, stock, decisions = self.design, self.stock, self.design.decisions
        assert design.shrinking
        shrinking, stage = design.shrinking, decisions.stage[k]
        closing = shrinking.closing[members[0]]
        if stock[k, closing] >= design.upper[stage, closing]:
            return
        sellable = decisions.lineage[k, shrinking.sellable[stage, members]]
        held = np.where(sellable >= 0, stock[sellable, members], design.origin[members])
        vintages = np.isin(shrinking.vintages.facility, members)
        earlier = np.ix_(decisions.lineage[k, :stage], members)
        stock[earlier] = np.minimum(stock[earlier], held)
        for level in decisions.levels[stage:]:
            below = slice(*(level.start + np.searchsorted(decisions.lineage[level, stage], [k, k + 1])))
            stock[below, members], stock[below, closing] = held, 1
            stock[below, shrinking.columns[vintages]] += self._room(below)[:, vintages]

    def _room(self, decisions: slice) -> Floats:
        """What each vintage could still remove."""
        shrinking = self.design.shrinking
        assert shrinking
        return shrinking.room(self.stock, self.design.origin, decisions, self.stock[decisions, shrinking.columns])
