"""How each customer's growth differs from the total's, shrunk towards the pool by how little is known of it.

A customer's *lead* is its trend less the total's. Leads are normal around 0, with a spread that the customers show
together. A customer's variance has a scaled inverse chi-squared prior around what is usual for its size.
"""

from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Floats, Ints

POOL_STAGES = 4.0  # what is usual counts as much as so many stages of a customer's own history
USUAL_LEAD = 0.15  # in a year: the scale of the half-normal prior on the leads' spread
SPREADS = np.geomspace(1e-3, 10, 41)  # of the leads, as multiples of that scale
STEPS = np.linspace(-2.2, 4.2, 33)  # their sinh are the points at which a variance is tried, in standard errors
LEAST_VARIANCE, MOST_USUAL_VARIANCE = 1e-18, 1.0


class Pooled(NamedTuple):
    """For each customer."""

    lead: Floats
    error: Floats  # the lead's standard deviation
    volatility: Floats  # of a stage's change, beside the total's
    observations: Floats  # how many independent changes its own are worth

    @property
    def trust(self) -> Floats:
        """The weight of the customer's own history against the pool."""
        freedom = np.maximum(self.observations - 1, 0)
        return freedom / (freedom + POOL_STAGES)


def independent(counts: Ints, lag: int) -> Floats:
    """What so many successive changes are worth. Two that are k periods apart share 1 - k / lag of their shocks."""
    distinct, which = np.unique(counts, return_inverse=True)
    apart = abs(np.arange(1 - lag, lag))
    shared = np.maximum(distinct[:, None] - apart, 0) @ (1 - apart / lag)
    return (distinct**2 / np.maximum(shared, 1))[which]


def pool(beside: Floats, share: Floats, total_variance: float, lag: int, years: float, inflation: float) -> Pooled:
    """`beside` has each customer's changes less the total's, and nan where it has none; (changes, customers).

    `share` is its part of today's demand, and `years` the length of a stage. Squared errors count `inflation` times.
    """
    counts = (~np.isnan(beside)).sum(0)
    observations = independent(counts, lag)
    freedom = np.maximum(observations - 1, 0)
    mean = np.nansum(beside, 0) / np.maximum(counts, 1)
    squares = inflation * observations * np.nansum((beside - mean) ** 2, 0) / np.maximum(counts, 1)
    usual = _usual_variance(squares, freedom, share, total_variance)

    # Each variance is tried at many points, since a mean far from the pool's may be a sign of noise and not of a lead.
    weight = (POOL_STAGES + freedom)[:, None]
    likeliest = np.maximum((POOL_STAGES * usual + squares)[:, None] / weight, LEAST_VARIANCE)
    offset = np.sinh(STEPS) * np.sqrt(2 / weight)
    variance = likeliest * np.exp(offset)
    prior = np.log(np.cosh(STEPS)) - weight / 2 * (offset + np.exp(-offset))
    noise = variance / np.maximum(observations, 1e-100)[:, None]  # the variance of the mean

    evidence, moments = [], []
    for multiple in SPREADS:
        between = (multiple * USUAL_LEAD * years) ** 2
        fit = prior - (np.log(between + noise) + mean[:, None] ** 2 / (between + noise)) / 2
        chance = np.exp(fit - fit.max(1, keepdims=True))
        evidence.append((fit.max(1) + np.log(chance.sum(1))).sum() + np.log(multiple) - multiple**2 / 2)
        chance /= chance.sum(1, keepdims=True)
        believed = between / (between + noise)
        leads = believed * mean[:, None]
        moments.append([(chance * each).sum(1) for each in (leads, leads**2 + believed * noise, variance)])
    lead, square, own = np.average(moments, 0, np.exp(np.array(evidence) - max(evidence)))
    return Pooled(lead, np.sqrt(np.maximum(square - lead**2, 0)), np.sqrt(own), observations)


def _usual_variance(squares: Floats, freedom: Floats, share: Floats, total_variance: float) -> Floats:
    """It falls with the square root of a customer's size. The total counts as one more customer."""
    known, size = freedom > 0.5, np.sqrt(np.maximum(share, 1e-100))
    at_full_size = np.median([total_variance, *(squares * size)[known] / freedom[known]])
    return np.minimum(at_full_size / size, MOST_USUAL_VARIANCE)
