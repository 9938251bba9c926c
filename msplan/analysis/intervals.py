"""Estimates from a sample, each with the two ends of a 95% confidence interval; nan where the sample is too small.

A `weight` has the members' probabilities. The sample then counts as 1 / sum(weight^2) equal members, which is Kish's
effective size.
"""

import numpy as np
from scipy import stats

from msplan.problem.arrays import Bools, Floats

Interval = tuple[float, float, float]


def mean_interval(sample: Floats, least: float = -np.inf, weight: Floats | None = None) -> Interval:
    """By Student's t. `least` is a value that the mean cannot be below."""
    weight, size = _weighted(sample, weight)
    mean = float(weight @ sample)
    if size < 2:
        return mean, np.nan, np.nan
    variance = ((weight * (sample - mean)) ** 2).sum() * size / (size - 1)
    reach = float(stats.t.ppf(0.975, size - 1) * np.sqrt(variance))
    return mean, max(mean - reach, least), mean + reach


def tail_interval(sample: Floats, share: float, least: float = 0, weight: Floats | None = None) -> Interval:
    """The mean of the worst `share`. It is the mean of the quantile plus each excess over `share`."""
    weight, size = _weighted(sample, weight)
    order = np.argsort(sample)
    quantile = sample[order[np.searchsorted(weight[order].cumsum(), 1 - share - 1e-12)]]
    interval = mean_interval(quantile + np.maximum(sample - quantile, 0) / share, least, weight)
    return interval if size * share >= 2 else (interval[0], np.nan, np.nan)


def share_interval(happened: Bools, weight: Floats | None = None) -> Interval:
    """By Wilson's score, which also holds near 0 and 1."""
    weight, size = _weighted(happened, weight)
    share = float(weight[happened].sum() / weight.sum())
    pull = float(stats.norm.ppf(0.975)) ** 2 / size
    middle = (share + pull / 2) / (1 + pull)
    reach = float(np.sqrt(pull * share * max(1 - share, 0) + pull**2 / 4)) / (1 + pull)
    return share, max(middle - reach, 0.0), min(middle + reach, 1.0)


def _weighted(sample: np.ndarray, weight: Floats | None) -> tuple[Floats, float]:
    weight = np.full(len(sample), 1 / len(sample)) if weight is None else weight
    return weight, round(float(1 / (weight @ weight)), 6)
