"""The growth of total demand, whose trend can drift, with all that a short history leaves unsure.

A stage's change in the logarithm is  trend + persistence * (the change before - trend) + a normal shock.
A persistence of 0 is a random walk. Towards 1 the trend drifts, and below 0 a part of each shock does not last.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Floats

PERSISTENCES = np.linspace(-0.5, 0.95, 30)  # equally likely before the history is seen
USUAL_VOLATILITY, DOUBT = 0.05, 1.0  # the prior's median, and the standard deviation of its logarithm
VOLATILITIES = np.geomspace(1e-9, 10, 1200)


class Paces(NamedTuple):
    """For each path, a draw of the parameters."""

    trend: Floats
    persistence: Floats
    volatility: Floats


@dataclass(frozen=True)
class Pace:
    """The posterior of the parameters. The trend is normal once the other two are given."""

    chance: Floats  # (VOLATILITIES, PERSISTENCES)
    trend: Floats  # its mean, for each persistence
    precision: Floats  # its precision where the volatility is 1, for each persistence
    latest: float  # the last change

    @property
    def next_change(self) -> float:
        """Its mean."""
        return float(self.chance.sum(0) @ (self.trend + PERSISTENCES * (self.latest - self.trend)))

    def draw(self, count: int, random: np.random.Generator) -> Paces:
        """By inverting distribution functions, so that a history which differs a little gives draws that do too."""
        first, second = random.random((2, count))
        which = _inverse(self.chance.sum(0), first)
        volatility = np.empty(count)
        for k in np.unique(which):
            volatility[which == k] = VOLATILITIES[_inverse(self.chance[:, k], second[which == k])]
        error = volatility / np.sqrt(self.precision[which]) * random.standard_normal(count)
        return Paces(self.trend[which] + error, PERSISTENCES[which], volatility)


def fit_pace(changes: Floats, lag: int, observations: float, inflation: float = 1.0) -> Pace:
    """`changes` are over `lag` periods each, and end one period apart.

    They overlap, so their likelihood is weighted to count as so many independent `observations`. Their squared errors
    count `inflation` times.
    """
    weight, persistence = observations / len(changes), PERSISTENCES[:, None]
    first = changes[:lag]  # these follow no other, and have the stationary variance
    stationary = np.sqrt(1 - persistence**2)
    whitened = np.hstack([stationary * first, changes[lag:] - persistence * changes[:-lag]])
    design = np.where(np.arange(len(changes)) < lag, stationary, 1 - persistence)
    squares = (design**2).sum(1)
    trend = (design * whitened).sum(1) / squares
    errors = weight * inflation * ((whitened - trend[:, None] * design) ** 2).sum(1)

    volatility = VOLATILITIES[:, None]
    prior = -((np.log(volatility / USUAL_VOLATILITY) / DOUBT) ** 2) / 2
    of_persistence = weight * len(first) * np.log(stationary[:, 0]) - np.log(squares) / 2
    likelihood = of_persistence - (observations - 1) * np.log(volatility) - errors / (2 * volatility**2)
    chance = np.exp(prior + likelihood - (prior + likelihood).max())
    return Pace(chance / chance.sum(), trend, weight * squares, float(changes[-1]))


def _inverse(chance: Floats, shares: Floats) -> np.ndarray:
    reached = chance.cumsum()
    return np.searchsorted(reached[:-1], shares * reached[-1], "right")
