"""Demand as a correlated random walk in logarithms, with a trend and a volatility that are themselves uncertain."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Bools, Floats, Ints

HARMONICS = 6  # enough to give each month its own effect
WIDEST = 2.0  # times the fitted volatility; unbounded, Student's tails would give demand no finite mean
LARGEST_LOG = 200.0  # keeps squares finite until the size of demand is checked


class Walkers(NamedTuple):
    """Sampled paths at one stage, each with its own draw of what the history leaves unsure."""

    logarithm: Floats  # (paths, customers)
    trend: Floats  # (paths, customers)
    volatility: Floats  # (paths, 1)

    def take(self, paths: Ints) -> "Walkers":
        return Walkers(*(field[paths] for field in self))


@dataclass(frozen=True)
class Growth:
    """The logarithm of demand + `offset` moves in each stage by `trend`, the season and a normal shock."""

    root: Floats
    offset: Floats
    trend: Floats
    season: Floats  # (stages - 1, customers)
    factor: Floats  # the shocks' covariance is factor.T @ factor
    observations: float  # how many independent changes the overlapping ones are worth
    freedom: float  # the covariance's degrees of freedom
    damping: float

    @property
    def stages(self) -> int:
        return len(self.season) + 1

    @property
    def covariance(self) -> Floats:
        return self.factor.T @ self.factor

    def start(self, count: int, random: np.random.Generator) -> Walkers:
        volatility = np.minimum(np.sqrt(self.freedom / random.chisquare(self.freedom, (count, 1))), WIDEST)
        trend = self.trend + volatility * self._shocks(count, random) / np.sqrt(self.observations)
        with np.errstate(divide="ignore"):
            return Walkers(np.tile(np.log(self.root + self.offset), (count, 1)), trend, volatility)

    def advance(self, walkers: Walkers, stage: int, random: np.random.Generator) -> Walkers:
        """From `stage`, counted from 0, to the next."""
        shocks = walkers.volatility * self._shocks(len(walkers.trend), random)
        change = self.damping ** (stage + 1) * walkers.trend + self.season[stage] + shocks
        return walkers._replace(logarithm=walkers.logarithm + change)

    def demand(self, walkers: Walkers) -> Floats:
        return np.maximum(np.exp(np.minimum(walkers.logarithm, LARGEST_LOG)) - self.offset, 0)

    def sample(self, count: int, random: np.random.Generator) -> Floats:
        """(paths, stages, customers)"""
        paths, walkers = np.empty((count, self.stages, len(self.root))), self.start(count, random)
        paths[:, 0] = self.root
        for stage in range(self.stages - 1):
            walkers = self.advance(walkers, stage, random)
            paths[:, stage + 1] = self.demand(walkers)
        return paths

    def _shocks(self, count: int, random: np.random.Generator) -> Floats:
        return random.standard_normal((count, len(self.factor))) @ self.factor


def stages_seen(levels: Floats, lag: int) -> float:
    """The longest history, in stages, of any customer that still has demand."""
    return max(int((~np.isnan(levels[:, ~_gone(levels, lag)])).any(1).sum()) - 1, 0) / lag


def fit_growth(levels: Floats, lag: int, stages: int, year: float | None = None, damping: float = 1.0) -> Growth:
    """Fit every change over `lag` periods of (periods, customers); with `year`, its periods, fit seasons too."""
    known = np.nan_to_num(levels)
    gone = _gone(levels, lag)
    typical = known.sum(0) / np.maximum((known > 0).sum(0), 1)
    offset = np.where((levels == 0).any(0) & ~gone, typical / 2, 0)
    ends, changes = _changes(np.where(gone, np.nan, levels + offset), lag)

    design = np.column_stack([np.ones(len(ends)), _seasons(ends, lag, year)])
    inverse = np.linalg.pinv(design, 1e-8)
    effects = inverse @ changes
    # Changes k periods apart share 1 - k / lag of their shocks. So their mean is less sure than their number suggests,
    # and the fit absorbs more of their variance.
    overlap = 1 - abs(np.arange(1 - lag, lag)) / lag
    shared = np.column_stack([np.convolve(column, overlap)[lag - 1 :][: len(ends)] for column in design.T])
    left = len(ends) - np.trace(inverse @ shared)
    _, sizes, directions = np.linalg.svd(changes - design @ effects, full_matrices=False)
    season = _seasons(ends[-1] + lag * np.arange(1, stages), lag, year) @ effects[1:]
    factor = sizes[:, None] * directions / np.sqrt(left)
    observations, freedom = float(len(ends) / shared[:, 0].mean()), max(float(left / (overlap**2).sum()), 1)
    return Growth(known[-1], offset, effects[0], season, factor, observations, freedom, damping)


def _gone(levels: Floats, lag: int) -> Bools:
    """The customers without demand throughout the last stage, who get none in future."""
    return np.count_nonzero(levels[-1 - lag :] > 0, axis=0) == 0


def _changes(levels: Floats, lag: int) -> tuple[Ints, Floats]:
    """The periods at which changes end, and the log changes. Where a customer has none, the others' total stands in."""
    own = _log_ratio(levels[lag:], levels[:-lag])
    known = ~np.isnan(own)
    rows = np.flatnonzero(known.any(1))
    after, before = (np.where(known, part, 0)[rows].sum(1) for part in (levels[lag:], levels[:-lag]))
    return rows + lag, np.where(known[rows], own[rows], _log_ratio(after, before)[:, None])


def _log_ratio(after: Floats, before: Floats) -> Floats:
    with np.errstate(over="ignore", divide="ignore"):
        return np.clip(np.log(after / before), -LARGEST_LOG, LARGEST_LOG)


def _seasons(ends: Ints, lag: int, year: float | None) -> Floats:
    """How each harmonic of the year changes over the stages that end at `ends`."""
    if year is None:
        return np.zeros((len(ends), 0))
    speeds = 2j * np.pi * np.arange(1, min(HARMONICS, int(year / 2 + 1e-9)) + 1) / year
    waves = np.exp(np.outer(ends, speeds)) - np.exp(np.outer(ends - lag, speeds))
    return np.hstack([waves.real, waves.imag])
