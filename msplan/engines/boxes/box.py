"""Dynamic programming over the tree of decisions, within a box of unit counts."""

import numpy as np

from msplan.model.decisions import Decisions
from msplan.problem.arrays import Floats, Ints


class Box:
    """At every decision, each of `sites` may move by up to `reach` units from `centre` (decisions, facilities)."""

    def __init__(self, decisions: Decisions, centre: Floats, sites: Ints, reach: int) -> None:
        self.decisions, self.centre, self.sites = decisions, centre, sites
        self.shape = (2 * reach + 1,) * len(sites)
        self.places = np.indices(self.shape).reshape(len(sites), -1)
        self.moves = (self.places - reach).astype(float)  # (sites, moves)
        # A child that holds more than its parent may sit that many places lower in its own box.
        lead = centre[:, sites] - centre[decisions.parent][:, sites]
        self.lead = np.clip(lead, 0, 2 * reach).astype(np.int64)
        self.lowest = self._combine(np.maximum(np.arange(2 * reach + 1) - self.lead[:, :, None], 0) * self._strides())

    def barrier(self, low: Floats, high: Floats) -> Floats:
        """0 for the moves that keep each facility within its limits, and inf for the rest; (decisions, moves)."""
        reach = self.shape[0] // 2
        units = self.centre[:, self.sites, None] + np.arange(-reach, reach + 1)
        return self._combine(np.where((units < low[self.sites, None]) | (units > high[self.sites, None]), np.inf, 0))

    def best(self, cost: Floats) -> Ints:
        """The move of each decision with the least total `cost` (decisions, moves), units never being removed."""
        decisions, value = self.decisions, cost.copy()
        for stage in range(len(decisions.levels) - 1, 0, -1):
            level, above = decisions.levels[stage], decisions.levels[stage - 1]
            passed = np.take_along_axis(self._least_from(value[level]), self.lowest[level], axis=1)
            value[above] += np.add.reduceat(passed, np.searchsorted(decisions.parent[level], np.r_[above]))
        choice = np.zeros(len(decisions), np.int64)
        choice[0] = value[0].argmin()
        for level in decisions.levels[1:]:
            floor = self.places.T[choice[decisions.parent[level]]] - self.lead[level]
            closed = self._combine(np.where(np.arange(self.shape[0]) < floor[:, :, None], np.inf, 0))
            choice[level] = (value[level] + closed).argmin(1)
        return choice

    def units(self, choice: Ints) -> Floats:
        units = self.centre.copy()
        units[:, self.sites] += self.moves.T[choice]
        return units

    def _least_from(self, value: Floats) -> Floats:
        """For each move, the least value among the moves that hold at least as much everywhere."""
        grid = value.T.copy().reshape(*self.shape, len(value))  # rows last, for long inner loops
        for axis in range(len(self.shape)):
            lines = np.moveaxis(grid, axis, 0)
            for place in range(len(lines) - 2, -1, -1):
                np.minimum(lines[place], lines[place + 1], out=lines[place])
        return grid.reshape(-1, len(value)).T

    def _strides(self) -> Ints:
        return (self.shape[0] ** np.arange(len(self.shape))[::-1])[:, None]

    @staticmethod
    def _combine(terms: np.ndarray) -> np.ndarray:
        """Sum one term for each site over the whole box; (rows, sites, places) in, (rows, moves) out."""
        total = terms[:, -1]
        for site in range(terms.shape[1] - 2, -1, -1):
            total = (terms[:, site, :, None] + total[:, None, :]).reshape(len(terms), -1)
        return total
