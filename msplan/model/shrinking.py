"""The columns by which a design shrinks, and how many units it may remove."""

from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Bools, Floats, Ints


class Shrinking(NamedTuple):
    removal: Ints  # (facilities,) the column that counts its removals so far, or -1
    closing: Ints  # (facilities,) the column that is 1 once its site has closed, or -1
    # removals[k, i] <= lasting[stage, i] + stock.flat[young[k, i]] - stock.flat[doomed[k, i]], with the origin at -1
    lasting: Floats
    young: Ints
    doomed: Ints
    sellable: Ints  # (stages, facilities) the stage of `young`, or -1
    pays: Bools  # (stages, facilities) whether closing its empty site then costs less than keeping it

    def removals(self, stock: Floats) -> Floats:
        """(decisions, columns) in, (decisions, facilities) out."""
        return np.where(self.removal >= 0, stock[:, self.removal], 0)

    def removable(self, stock: Floats, origin: Floats, stage: Ints, decisions: slice = slice(None)) -> Floats:
        """The most that `removals` may be at some decisions, given each decision's `stage`."""
        flat, origin = stock.ravel(), origin[: len(self.removal)]
        young, doomed = (np.where(at[decisions] >= 0, flat[at[decisions]], origin) for at in (self.young, self.doomed))
        return self.lasting[stage[decisions]] + young - doomed
