"""Estimates from a sample, each with the two ends of a 95% confidence interval; nan where the sample is too small."""

import numpy as np
from scipy import stats

from msplan.problem.arrays import Bools, Floats

Interval = tuple[float, float, float]


def mean_interval(sample: Floats, least: float = -np.inf) -> Interval:
    """By Student's t. `least` is a value that the mean cannot be below."""
    mean = float(sample.mean())
    if len(sample) < 2:
        return mean, np.nan, np.nan
    reach = float(stats.t.ppf(0.975, len(sample) - 1) * sample.std(ddof=1) / np.sqrt(len(sample)))
    return mean, max(mean - reach, least), mean + reach


def tail_interval(sample: Floats, share: float, least: float = 0) -> Interval:
    """The mean of the worst `share`. It is the mean of the quantile plus each excess over `share`."""
    quantile = np.quantile(sample, 1 - share, method="inverted_cdf")
    interval = mean_interval(quantile + np.maximum(sample - quantile, 0) / share, least)
    return interval if len(sample) * share >= 2 else (interval[0], np.nan, np.nan)


def share_interval(happened: Bools) -> Interval:
    """By Wilson's score, which also holds near 0 and 1."""
    low, high = stats.binomtest(int(happened.sum()), len(happened)).proportion_ci(method="wilson")
    return float(happened.mean()), float(low), float(high)
