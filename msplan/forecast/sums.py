"""Find the series that are sums of others, from their figures alone.

Several searches propose members for a series. A proposal counts if it fits as closely as rounding allows, and if so
close a fit would hardly turn up by chance among all the proposals that the search could have made.
"""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from msplan.problem.arrays import Bools, Floats, Ints

MOST_DATES, LEAST_DATES = 64, 3
CHANCE = 0.02  # the most false totals that a search may expect in a table
PATIENCE = 20  # the search in any order goes down from the largest series, until so many in a row are no sums
ANY_SUBSET, FEW_MEMBERS = 20, 45  # among so many candidates it tries every subset, and every one of up to four
PEERS = 40


class Sums:
    def __init__(self, demand: Floats) -> None:
        """`demand` is (dates, series) in the order of the table, with nan for no figure."""
        dates = np.flatnonzero((demand > 0).any(1))
        sample = demand[
            dates[np.unique(np.linspace(0, len(dates) - 1, min(len(dates), MOST_DATES)).round().astype(int))]
        ]
        self.figures, self.lacking = np.nan_to_num(sample), np.isnan(sample)
        self.size, self.step = self.figures.sum(0), _steps(self.figures)
        self.usual_step = float(np.median(self.step[self.size > 0])) if len(dates) else 0.0

    def find(self, spare: Bools) -> Bools:
        """The `spare` series may be sums, but are no members."""
        found = np.zeros(len(spare), bool)
        if (self.size > 0).sum() < 3 or len(self.figures) < LEAST_DATES:
            return found
        self._add_runs(found, spare)
        if self.layers(found | spare, int(self.size.argmax())) != 1:
            self._add_subsets(found, spare)
            self._add_runs(found, spare)
        largest = int(np.where(found | spare, -1, self.size).argmax())
        found[largest] |= self.layers(found | spare, largest) > 0
        return found

    def layers(self, totals: Bools, j: int) -> int:
        """How many times the other series add up to series `j`, if that is a whole number; otherwise 0."""
        members = np.flatnonzero(~totals & (self.size > 0) & (np.arange(len(totals)) != j))
        if not self.size[j] or not 0 < (layers := round(self.size[members].sum() / self.size[j])) <= len(members) // 2:
            return 0
        total, lacking = self.figures[:, members].sum(1) / layers, self.lacking[:, members].any(1)
        close = self._close(np.array([j]), total[:, None], lacking[:, None], np.array([len(members)]))[:, 0]
        if not close.any() or self._in_proportion(members, close):
            return 0
        return layers if layers == 1 or self._is_telling(j, members, close, 10, layers) else 0

    def _add_runs(self, found: Bools, spare: Bools) -> None:
        """Totals that stand just before or just after their members, the innermost first."""
        for _ in range(len(found)):
            leaves, count = np.flatnonzero(~found & ~spare & (self.size > 0)), found.sum()
            self._try_runs(found, leaves, np.zeros(0, np.int64))
            # A group of one repeats its member, which shows only in the total above them.
            same = np.r_[(np.diff(self.figures[:, leaves]) == 0).all(0), False][: len(leaves)]
            if found.sum() == count and same.any():
                self._try_runs(found, leaves[~same], leaves[same])
            if found.sum() == count:
                break

    def _try_runs(self, found: Bools, leaves: Ints, twins: Ints) -> None:
        sums, gaps = (np.pad(each[:, leaves].cumsum(1), ((0, 0), (1, 0))) for each in (self.figures, self.lacking))
        for date, way in ((date, way) for date in self._fullest(self.size > 0, 3) for way in (1, -1)):
            heads = np.setdiff1d(np.flatnonzero(~found & (self.figures[date] > 0)), twins)
            near = np.searchsorted(leaves, heads, "right" if way > 0 else "left")
            goal, middles = sums[date, near] + way * self.figures[date, heads], (sums[date, 1:] + sums[date, :-1]) / 2
            first, stop = np.sort([near, np.searchsorted(middles, goal)], 0)
            close = self._close(heads, sums[:, stop] - sums[:, first], gaps[:, stop] > gaps[:, first], stop - first)
            for k in np.flatnonzero(close.any(0)):
                members = leaves[first[k] : stop[k]]
                if self._is_telling(heads[k], members, close[:, k], 2 * len(found)):
                    found[heads[k]] = True
                    found[twins[np.isin(leaves[np.searchsorted(leaves, twins)], members)]] = True
                    end = stop[k] - 1 if way > 0 else first[k]  # its twin may stand just outside the run
                    if 0 <= end + way < len(leaves) and not np.ptp(self.figures[:, leaves[[end, end + way]]], 1).any():
                        found[leaves[end]] = True

    def _add_subsets(self, found: Bools, spare: Bools) -> None:
        order, misses = np.argsort(-self.size, kind="stable")[: (self.size > 0).sum()], 0
        for place, j in enumerate(order[:-2].tolist()):
            if misses == PATIENCE:
                break
            if found[j]:
                continue
            below = order[place + 1 :]
            seen = self.figures[:, j] > 0
            below = below[~spare[below] & (self.figures[seen][:, below] <= self.figures[seen, j, None]).all(0)]
            for members, among in self._proposals(j, below) if len(below) > 1 and seen.sum() >= LEAST_DATES else ():
                total, lacking = self.figures[:, members].sum(1), self.lacking[:, members].any(1)
                close = self._close(np.array([j]), total[:, None], lacking[:, None], np.array([len(members)]))[:, 0]
                tries = min(len(order), PATIENCE) * math.comb(among, len(members))
                if close.any() and self._is_telling(j, members, close, tries):
                    found[j] = True
                    break
            misses = 0 if found[j] else misses + 1

    def _proposals(self, j: int, below: Ints) -> Iterator[tuple[Ints, int]]:
        """Members, each time with the number of series that they were chosen from."""
        dates = self._fullest(below, MOST_DATES, self.figures[:, j] > 0)
        dates = dates[: max(LEAST_DATES, (~self.lacking[dates][:, below]).all(1).sum())]
        shares = self.figures[dates][:, below] / self.figures[dates, j, None]  # the members' add up to 1 at each date
        count = min(len(below), ANY_SUBSET)
        yield below[_nearest_pair(shares[:, :count], *_halves(count))], count
        if len(below) > count:
            from scipy.optimize import nnls

            few = _ones_and_pairs(count := min(len(below), FEW_MEMBERS))
            yield below[_nearest_pair(shares[:, :count], few, few)], count
            try:
                yield below[nnls(shares, np.ones(len(dates)))[0] > 0.5], len(below)
            except (RuntimeError, np.linalg.LinAlgError):  # it did not converge
                return

    def _fullest(self, series: np.ndarray, count: int, among: Bools | None = None) -> Ints:
        """The dates at which the fewest of these series lack a figure, the latest first."""
        dates = np.arange(len(self.figures))[::-1] if among is None else np.flatnonzero(among)[::-1]
        return dates[np.argsort(self.lacking[dates][:, series].sum(1), kind="stable")[:count]]

    def _close(self, heads: Ints, total: Floats, lacking: Bools, count: Ints) -> Bools:
        """The dates at which each head matches a total of `count` members, or none if they are too few; (dates, heads).

        A total may fall short at a date at which one of its members lacks a figure.
        """
        own = self.figures[:, heads]
        rounding = self.step[heads] / 2 + self.usual_step * np.minimum(count / 2, np.sqrt(count))
        close = (own > 0) & (abs(own - total) <= np.clip(rounding, 0.005 * own, 0.1 * own))
        excused, seen = close | (lacking & (total < own)), (own > 0).sum(0)
        return (
            close & (count > 1) & (close.sum(0) >= np.maximum(LEAST_DATES, seen / 3)) & (excused.sum(0) >= 0.9 * seen)
        )

    def _in_proportion(self, members: Ints, dates: Bools) -> bool:
        """Such series add up at every date if they do at one, so they prove nothing."""
        figures = self.figures[dates][:, members]
        proportional = np.outer(figures.sum(1), figures.sum(0)) / figures.sum()
        return np.allclose(figures, proportional, rtol=1e-5, atol=self.usual_step)

    def _is_telling(self, j: int, members: Ints, dates: Bools, tries: int, layers: int = 1) -> bool:
        """Whether unrelated series would seldom fit so well in so many `tries`.

        They would have to match in size, and in each of the ways in which the series of about that size differ in
        shape. Each of those has the chance of the fit's width over its spread.
        """
        figures = self.figures[dates]
        sizes, parts = figures.sum(0), figures[:, members] / layers
        width = max(4 * np.sqrt(np.mean((figures[:, j] - parts.sum(1)) ** 2)), self.usual_step, 1e-12 * sizes[j])
        if parts.sum() - parts.sum(0).max() <= width * len(figures) / 2:  # all but one member are lost in the error
            return False
        peers = np.flatnonzero(sizes > 0)
        peers = peers[np.argsort(abs(np.log(sizes[peers] / parts.sum(0).max())))[:PEERS]]
        shapes = figures[:, peers] / sizes[peers]
        shapes -= np.median(shapes, 1, keepdims=True)
        along = np.linalg.svd(shapes, full_matrices=False)[0].T @ shapes
        spread = 1.5 * np.median(abs(along), 1) * np.linalg.norm(parts.sum(0))
        in_shape = -np.log(np.maximum(2.5 * spread / width, 1)).sum()
        if in_shape > -1 or self._in_proportion(members, dates):
            return False
        in_size = width * np.sqrt(len(figures)) * len(members) / sizes[j]
        return math.log(tries) + in_shape + math.log(min(in_size, 1)) < math.log(CHANCE)


@cache
def _halves(count: int) -> tuple[Floats, Floats]:
    """Every subset of the first half of so many series, and of the second, as rows of 0 and 1."""
    half = count // 2
    first, second = np.arange(2**half), np.arange(2 ** (count - half)) << half
    return (first[:, None] >> np.arange(count) & 1) * 1.0, (second[:, None] >> np.arange(count) & 1) * 1.0


@cache
def _ones_and_pairs(count: int) -> Floats:
    one, other = np.triu_indices(count)
    return np.maximum(np.eye(count)[one], np.eye(count)[other])


def _nearest_pair(shares: Floats, left: np.ndarray, right: np.ndarray) -> Ints:
    """The columns in the two subsets, one from each list, whose shares together come nearest to 1."""
    one, other = left @ shares.T - 1, right @ shares.T
    errors = np.c_[2 * one, (one**2).sum(1), np.ones(len(one))] @ np.c_[other, np.ones(len(other)), (other**2).sum(1)].T
    a, b = np.unravel_index(errors.argmin(), errors.shape)
    return np.flatnonzero(left[a] + right[b])


def _steps(values: Floats) -> Floats:
    """For each column, the largest power of ten of which all its values are multiples, or 0."""
    found, top = np.zeros(values.shape[1]), values.max(0, initial=0)
    for step in 10.0 ** np.arange(-3, 10):
        found[(step <= top) & (abs(values / step - np.round(values / step)) < 1e-6).all(0)] = step
    return found
