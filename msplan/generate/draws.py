"""What the families share: a uniform tree, and demand from a truncated normal distribution.

The families use NumPy's `RandomState`, whose stream is frozen, and consume it in the order of the paper's
experiments. So a seed gives the same instance in every version, and seed 1 gives the published instances.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from msplan.problem.arrays import Floats

RISK_WEIGHT, CONFIDENCE = 0.5, 0.95
CEILING = 1e10  # on one demand; the published figures for pattern IV depend on it
LEAST_HEADROOM = 20  # the ceiling is never below this many times the mean


def outcomes_drawn(stages: int, branches: int, independent: bool) -> int:
    """How many numbers each customer draws at each later stage. A narrower stage uses the first of them."""
    return branches ** min(stages - 1, 1 if independent else stages)


def truncated_normal(quantiles: Floats, mean: Floats, sigma: float) -> Floats:
    """A normal with deviation `sigma * mean`, cut at zero and the ceiling; (outcomes, customers) in and out."""
    if sigma == 0:
        return np.broadcast_to(mean, quantiles.shape)
    headroom = np.maximum(CEILING / np.maximum(mean, 1), LEAST_HEADROOM)
    with np.errstate(over="ignore"):
        low, high = ndtr(-1 / sigma), ndtr((headroom - 1) / sigma)
    return mean * np.clip(1 + sigma * ndtri(low + quantiles * (high - low)), 0, headroom)


def uniform_tree(branches: int, outcomes: Sequence[Floats]) -> dict[str, Any]:
    """The tree, demand and risk for `Instance.from_arrays`, from each stage's (outcomes, customers).

    A stage with fewer outcomes than nodes repeats them under every parent, which makes it independent of the past.
    """
    widths = [branches**t for t in range(len(outcomes))]
    demand = np.vstack([drawn[np.arange(width) % len(drawn)] for drawn, width in zip(outcomes, widths, strict=True)])
    return {
        "nodes": [f"n{t}.{k + 1}" for t, width in enumerate(widths, 1) for k in range(width)],
        "parent": (np.arange(len(demand)) - 1) // min(branches, len(demand)),
        "probability": np.r_[1, np.full(len(demand) - 1, 1 / branches)],
        "demand": demand.round(3, out=demand),
        "risk_weight": RISK_WEIGHT,
        "confidence": CONFIDENCE,
    }
