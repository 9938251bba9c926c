"""Demand as a total that grows at an uncertain pace, and the customers' shares of it.

Chance moves the total and the shares apart from each other, so no erratic customer can carry the total away.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from msplan.forecast.pace import Pace, Paces, fit_pace
from msplan.forecast.pooling import Pooled, independent, pool
from msplan.problem.arrays import Bools, Floats, Ints

HARMONICS = 6  # enough to give each month its own effect
BEYOND = 0.5  # the most that the total passes its 90% band, as a share of that band's reach from the median
PILOT_PATHS = 20_000  # which find that band
MOST_FACTORS = 120  # changes from which the correlations are taken
LARGEST_LOG = 200.0  # keeps squares finite until the size of demand is checked


class Walkers(NamedTuple):
    """Sampled paths at one stage, each with its own draw of what the history leaves unsure."""

    trend: Floats  # this and the next two are the `Paces`
    persistence: Floats
    volatility: Floats
    surprise: Floats  # the part of the total's last change that came of shocks after today
    grown: Floats  # the sum of the total's changes
    lead_error: Floats  # (paths, customers)
    excess: Floats  # (paths, customers): the logarithm of a share over the one that was expected

    def take(self, paths: Ints) -> "Walkers":
        return Walkers(*(field[paths] for field in self))


@dataclass(frozen=True)
class Growth:
    """Logarithms are of demand + `offset`."""

    root: Floats
    offset: Floats
    pace: Pace
    customers: Pooled
    expected: Floats  # (stages, customers): the logarithms with leads and seasons, if the pace were 0
    loadings: Floats  # (factors, 1 + customers): of the shocks of the total and of the shares on common factors
    observations: float  # how many independent changes the overlapping ones are worth
    damping: float
    band: Floats  # (stages, 3): the 5%, 50% and 95% quantiles of what the total has grown

    @property
    def stages(self) -> int:
        return len(self.expected)

    @property
    def rate(self) -> float:
        """The total's growth in the next stage, apart from seasons."""
        leads = np.average(np.exp(self.damping * self.customers.lead), weights=self.root + self.offset)
        return float(leads * np.exp(self.damping * self.pace.next_change) - 1)

    def start(self, count: int, random: np.random.Generator) -> Walkers:
        paces = self.pace.draw(count, random)
        lead_error = self.customers.error * self._own_shocks(count, random)
        return Walkers(*paces, np.zeros(count), np.zeros(count), lead_error, np.zeros_like(lead_error))

    def advance(self, walkers: Walkers, stage: int, random: np.random.Generator) -> Walkers:
        """From `stage`, counted from 0, to the next."""
        count = len(walkers.trend)
        shocks = random.standard_normal((count, len(self.loadings))) @ self.loadings
        unexplained = np.sqrt(np.maximum(1 - (self.loadings**2).sum(0), 0))
        shocks += unexplained * np.column_stack([random.standard_normal(count), self._own_shocks(count, random)])
        paces = Paces(walkers.trend, walkers.persistence, walkers.volatility)
        surprise = paces.persistence * walkers.surprise + paces.volatility * shocks[:, 0]
        grown = walkers.grown + self._foreseen(paces, stage) + surprise

        # A share that has risen calms down, as a count does. A shock leaves its mean as it was.
        calm = np.exp(-np.maximum(walkers.excess, 0) / 2)
        volatility = calm * self.customers.volatility
        lead_error = calm * self.damping ** (stage + 1) * walkers.lead_error
        excess = walkers.excess + lead_error + volatility * shocks[:, 1:] - volatility**2 / 2
        return walkers._replace(surprise=surprise, grown=grown, excess=excess)

    def demand(self, walkers: Walkers, stage: int) -> Floats:
        if stage == 0:
            return np.tile(self.root, (len(walkers.trend), 1))
        shares = self.expected[stage] + walkers.excess
        shares = np.exp(shares - shares.max(1, keepdims=True))
        total = np.logaddexp.reduce(self.expected[stage]) + _reined(walkers.grown, *self.band[stage])
        scale = np.exp(np.minimum(total, LARGEST_LOG)) / shares.sum(1)
        return np.maximum(scale[:, None] * shares - self.offset, 0)

    def walk(self, count: int, random: np.random.Generator) -> list[Walkers]:
        """The same paths at each stage."""
        walk = [self.start(count, random)]
        for stage in range(self.stages - 1):
            walk.append(self.advance(walk[-1], stage, random))
        return walk

    def paths(self, walk: list[Walkers]) -> Floats:
        """(paths, stages, customers)"""
        return np.stack([self.demand(walkers, stage) for stage, walkers in enumerate(walk)], 1)

    def sample(self, count: int, random: np.random.Generator) -> Floats:
        return self.paths(self.walk(count, random))

    def with_band(self) -> "Growth":
        """From paths of the total alone."""
        random, band = np.random.default_rng(0), np.zeros((self.stages, 3))
        paces = self.pace.draw(PILOT_PATHS, random)
        surprise = grown = np.zeros(PILOT_PATHS)
        for stage in range(self.stages - 1):
            surprise = paces.persistence * surprise + paces.volatility * random.standard_normal(PILOT_PATHS)
            grown = grown + self._foreseen(paces, stage) + surprise
            band[stage + 1] = np.quantile(grown, (0.05, 0.5, 0.95))
        return replace(self, band=band)

    def _foreseen(self, paces: Paces, stage: int) -> Floats:
        """The total's change after `stage`, if no further shock came."""
        momentum = paces.persistence ** (stage + 1) * (self.pace.latest - paces.trend)
        return self.damping ** (stage + 1) * (paces.trend + momentum)

    def _own_shocks(self, count: int, random: np.random.Generator) -> Floats:
        """The largest customers draw first, so that their paths are the same with or without the small ones."""
        rank = np.argsort(np.argsort(-self.root, kind="stable"))
        return random.spawn(1)[0].standard_normal((len(rank), count))[rank].T


def stages_seen(levels: Floats, lag: int) -> float:
    """The longest history, in stages, of any customer that still has demand."""
    return max(int((~np.isnan(levels[:, ~_gone(levels, lag)])).any(1).sum()) - 1, 0) / lag


def fit_growth(
    levels: Floats, lag: int, stages: int, year: float, seasonal: bool = False, damping: float = 1.0
) -> Growth:
    """Fit every change over `lag` periods of (periods, customers). A `year` has so many periods."""
    known = np.nan_to_num(levels)
    gone = _gone(levels, lag)
    typical = known.sum(0) / np.maximum((known > 0).sum(0), 1)
    offset = np.where((levels == 0).any(0) & ~gone, typical / 2, 0)
    today = known[-1] + offset
    ends, before, after = _pairs(np.where(gone, np.nan, levels + offset), lag)
    changes = _log_ratio(after, before)
    observations = float(independent(np.array([len(ends)]), lag)[0])

    ahead = ends[-1] + lag * np.arange(1, stages)
    waves = _waves(np.r_[ends, ahead], lag, year) if seasonal else np.zeros((len(ends) + len(ahead), 0))
    filled = np.where(np.isnan(changes), _total_change(before, after, 0.0)[:, None], changes)
    effects, inflation = _seasonal_effects(waves[: len(ends)], filled, lag)
    season, season_ahead = np.split(waves @ effects, [len(ends)])

    total = _total_change(before, after, season)
    beside = changes - season - total[:, None]
    variance = inflation * total.var() * observations / max(observations - 1, 0.5)
    customers = pool(beside, today / today.sum(), variance, lag, lag / year, inflation)
    customers = customers._replace(lead=customers.lead - np.average(customers.lead, weights=today))
    # The total speeds up as its faster customers gain weight. The leads carry that forward, so the pace is net of it.
    net = _total_change(before, after, season + customers.lead)
    pace = fit_pace(net, lag, observations, inflation)

    later = np.arange(stages - 1)[:, None]
    lasting = (customers.observations + 1) / (customers.observations + 1 + later)  # a lead seen briefly fades soon
    steps = damping ** (later + 1) * lasting * customers.lead + season_ahead
    with np.errstate(divide="ignore"):
        expected = np.vstack([np.log(today), steps]).cumsum(0)
    loadings = _loadings(np.column_stack([net, beside]), np.r_[1, customers.trust])
    growth = Growth(known[-1], offset, pace, customers, expected, loadings, observations, damping, band=np.empty(0))
    return growth.with_band()


def _reined(grown: Floats, low: float, median: float, high: float) -> Floats:
    """Outside the band, paths are drawn in and keep their order. With Student's tails, demand has no finite mean."""
    inside = np.clip(grown, low, high)
    room = BEYOND * np.where(grown > median, high - median, median - low)
    return inside + room * (grown - inside) / np.maximum(np.hypot(room, grown - inside), 1e-300)


def _gone(levels: Floats, lag: int) -> Bools:
    """The customers without demand throughout the last stage, who get none in future."""
    return np.count_nonzero(levels[-1 - lag :] > 0, axis=0) == 0


def _pairs(levels: Floats, lag: int) -> tuple[Ints, Floats, Floats]:
    """The periods at which changes end, and the levels before and after each; nan where a customer lacks either."""
    known = ~np.isnan(levels[lag:] + levels[:-lag])
    rows = np.flatnonzero(known.any(1))
    before, after = (np.where(known, part, np.nan)[rows] for part in (levels[:-lag], levels[lag:]))
    return rows + lag, before, after


def _total_change(before: Floats, after: Floats, explained: Floats | float) -> Floats:
    """Beyond what the customers' `explained` changes would give."""
    return _log_ratio(np.nansum(after, 1), np.nansum(before * np.exp(explained), 1))


def _log_ratio(after: Floats, before: Floats) -> Floats:
    with np.errstate(over="ignore", divide="ignore"):
        return np.clip(np.log(after / before), -LARGEST_LOG, LARGEST_LOG)


def _waves(ends: Ints, lag: int, year: float) -> Floats:
    """How each harmonic of the year changes over the stages that end at `ends`."""
    speeds = 2j * np.pi * np.arange(1, min(HARMONICS, int(year / 2 + 1e-9)) + 1) / year
    waves = np.exp(np.outer(ends, speeds)) - np.exp(np.outer(ends - lag, speeds))
    return np.hstack([waves.real, waves.imag])


def _seasonal_effects(waves: Floats, changes: Floats, lag: int) -> tuple[Floats, float]:
    """The effect of each wave on each customer, and how much larger squared errors will be than those that are left.

    The waves absorb some of the noise, and carry as much into the forecast.
    """
    design = np.column_stack([np.ones(len(waves)), waves])
    inverse = np.linalg.pinv(design, 1e-8)
    overlap = 1 - abs(np.arange(1 - lag, lag)) / lag
    shared = np.column_stack([np.convolve(column, overlap)[lag - 1 :][: len(waves)] for column in design.T])
    left, left_by_trend = len(waves) - np.trace(inverse @ shared), len(waves) - shared[:, 0].mean()
    return (inverse @ changes)[1:], float(2 * left_by_trend / left - 1)


def _loadings(changes: Floats, trust: Floats) -> Floats:
    """Each past change is a factor, so shocks are correlated as the columns were, as far as those have `trust`."""
    changes = changes[:: -(-len(changes) // MOST_FACTORS)]
    mean = np.nansum(changes, 0) / np.maximum((~np.isnan(changes)).sum(0), 1)
    apart = np.nan_to_num(changes - mean)
    return apart * np.sqrt(trust) / np.maximum(np.linalg.norm(apart, axis=0), 1e-9)
