"""The columns by which a design shrinks, and how many units it may remove."""

from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Bools, Floats, Ints
from msplan.problem.vintages import Vintages


class Shrinking(NamedTuple):
    vintages: Vintages
    columns: Ints  # (vintages,) the column that counts each one's removals so far
    allowed: Bools  # (decisions, vintages) whether its units would still serve there, and may be removed
    # Its removals are at most owned[k, v] + stock.flat[newest[k, v]] - stock.flat[older[k, v]], with the origin at -1.
    owned: Floats
    newest: Ints
    older: Ints
    # By facility:
    removal: Ints  # (facilities,) the column of its first vintage, or -1
    closing: Ints  # (facilities,) the column that is 1 once its site has closed, or -1
    sellable: Ints  # (stages, facilities) the latest stage whose orders may have been removed, or -1
    pays: Bools  # (stages, facilities) whether closing its empty site then costs less than keeping it

    @property
    def fading(self) -> Bools:
        """The facilities that can remove units which would have retired within the tree."""
        return self.by_facility(np.where(self.vintages.alive[-1:], 0.0, 1.0))[0] > 0

    @property
    def mixed(self) -> Bools:
        """Those, and the facilities with several vintages. For the others, one count says all about their removals."""
        return self.fading | (self.by_facility(np.ones((1, len(self.columns))))[0] > 1)

    @property
    def owned_before(self) -> Floats:
        """The initial and existing units that may be out of service at each stage; (stages, facilities)."""
        return self.by_facility(self.vintages.owned_before * self.vintages.alive)

    @property
    def owned_retiring(self) -> Floats:
        """Those of them whose life has just ended at each stage."""
        has_ended = np.arange(len(self.sellable))[:, None] == self.vintages.last + 1
        return self.by_facility(self.vintages.owned_before * has_ended)

    def by_facility(self, counts: Floats) -> Floats:
        """(rows, vintages) in, (rows, facilities) out."""
        return self.vintages.by_facility(counts, len(self.removal))

    def out_of_service(self, stock: Floats, stage: Ints | int) -> Floats:
        """The removed units that would otherwise serve at each row's `stage`; (rows, columns) in, by facility out."""
        return self.by_facility(stock[:, self.columns] * (np.reshape(stage, (-1, 1)) <= self.vintages.last))

    def removable(self, stock: Floats, origin: Floats, decisions: slice = slice(None)) -> Floats:
        """The most that each vintage's removals may be at some decisions; (decisions, vintages)."""
        flat, origin = stock.ravel(), origin[self.vintages.facility]
        newest, older = (np.where(at[decisions] >= 0, flat[at[decisions]], origin) for at in (self.newest, self.older))
        return self.owned[decisions] + newest - older

    def room(self, stock: Floats, origin: Floats, decisions: slice, before: Floats) -> Floats:
        """What some decisions may remove on top of the removals `before`; (decisions, vintages) in and out."""
        return (self.removable(stock, origin, decisions) - before).clip(min=0) * self.allowed[decisions]

    def spread(self, counts: Floats, room: Floats, wish: Floats) -> Floats:
        """Take `counts` (rows, facilities) from the vintages within their `room`: first what is wished, then any."""
        wished = self.vintages.fill(counts, np.minimum(room, wish.clip(min=0)))
        return wished + self.vintages.fill(counts - self.by_facility(wished), room - wished)
