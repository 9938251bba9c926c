"""Give a stage's nodes the mean and spread of sampled demand, and measure what they still lack."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Floats
from msplan.problem.tree import Tree
from msplan.problem.words import aligned

MOST_POWER = 2.0
ROUNDS = 100  # of holding nodes inside the sample and restoring their mean
TAIL = 0.05


class Kept(NamedTuple):
    """One stage of a tree against the sample."""

    total: float  # share of the standard deviation of total demand
    customers: float  # share of the customers' own standard deviations, summed
    tail: float  # mean of the highest 5% of total demand, as a share of the sample's
    above: float  # share of the sample whose total exceeds every node's


def widen(nodes: Floats, chance: Floats, sample: Floats, weight: Floats | None = None) -> Floats:
    """Restore the spread that averaging within clusters lost; (nodes, customers) in and out.

    Demand is raised to a power, which keeps it positive and stretches the upper tail most, and scaled to each
    customer's mean. The power stops where the total or the customers reach the sample's spread, or where a
    total would leave the sample's range. `weight` has the paths' probabilities, if they differ.
    """
    mean = sample.mean(0) if weight is None else weight @ sample
    wanted = _deviations(sample, _equal(sample) if weight is None else weight)
    relative = np.divide(nodes, nodes.max(0), out=np.ones_like(nodes), where=nodes.any(0))
    least, most = sample.sum(1).min(), sample.sum(1).max()
    low, high = 1 / MOST_POWER, MOST_POWER
    for _ in range(20):
        power = (low + high) / 2
        raised = relative**power
        widened = raised * (mean / (chance @ raised))
        outside = widened.sum(1).max() > most or widened.sum(1).min() < least
        too_wide = (outside and power > 1) or (_deviations(widened, chance) > wanted).any()
        low, high = (low, power) if too_wide else (power, high)
    return _inside(widened, chance, mean, sample)


def _inside(nodes: Floats, chance: Floats, mean: Floats, sample: Floats) -> Floats:
    """No customer's demand, and no total, lies beyond the sample's. The other nodes make up the `mean`."""
    lowest, highest, totals = sample.min(0), sample.max(0), sample.sum(1)
    for _ in range(ROUNDS):
        held = np.clip(nodes, lowest, highest)
        apart = held.sum(1) - mean.sum()
        allowed = np.clip(apart, totals.min() - mean.sum(), totals.max() - mean.sum())
        beyond = abs(apart - allowed) > 1e-12 * mean.sum()
        held[beyond] = mean + (held[beyond] - mean) * (allowed[beyond] / apart[beyond])[:, None]
        if np.allclose(chance @ held, mean, rtol=1e-10, atol=0):
            break
        nodes = held + (mean - chance @ held)
    return held


def kept(nodes: Floats, chance: Floats, sample: Floats, weight: Floats | None = None) -> Kept:
    totals, sampled, weight = nodes.sum(1), sample.sum(1), _equal(sample) if weight is None else weight
    ours = np.r_[_deviations(nodes, chance), _tail(totals, chance)]
    theirs = np.r_[_deviations(sample, weight), _tail(sampled, weight)]
    noise = 1e-9 * sampled.mean()
    total, customers, tail = np.divide(ours, theirs, out=np.ones(3), where=theirs > noise).tolist()
    return Kept(total, customers, tail, float(weight @ (sampled > totals.max() + noise)))


def kept_table(tree: Tree, demand: Floats, names: Sequence[str], band: Floats, shares: Sequence[Kept]) -> list[str]:
    """A line for each later stage. `band` has the 5% and 95% quantiles of the paths' total demand; (2, stages)."""
    rows = [
        ["", "", "mean total", "90% band", "range of", "spread kept,", "spread kept,", "top 5%", "paths over"],
        ["stage", "date" * any(names), "demand", "of paths", "the nodes", "total", "customers", "kept", "top node"],
    ]
    for t, (level, share) in enumerate(zip(tree.levels[1:], shares, strict=True), 1):
        totals = demand[level].sum(1)
        figures = [amount(tree.probability[level] @ totals), span(*band[:, t]), span(totals.min(), totals.max())]
        rows.append([str(t + 1), names[t], *figures, *(f"{one:.0%}" for one in share)])
    return ["", *aligned(rows, left=(1,))] if shares else []


def quantiles(totals: Floats, shares: Sequence[float], weight: Floats | None) -> Floats:
    """Of (paths, stages), at each stage; (shares, stages)."""
    order = np.argsort(totals, axis=0)
    reached = (_equal(totals) if weight is None else weight)[order].cumsum(0)
    places = np.array([(reached < share - 1e-12).sum(0) for share in shares])
    return np.take_along_axis(np.take_along_axis(totals, order, 0), places, 0)


def amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def span(low: float, high: float) -> str:
    return f"{amount(low)} to {amount(high)}"


def _equal(sample: Floats) -> Floats:
    return np.full(len(sample), 1 / len(sample))


def _deviations(demand: Floats, chance: Floats) -> Floats:
    apart = demand - chance @ demand
    return np.array([np.sqrt(chance @ apart.sum(1) ** 2), np.sqrt(chance @ apart**2).sum()])


def _tail(totals: Floats, chance: Floats) -> float:
    order = np.argsort(-totals)
    return float(np.diff(np.minimum(np.cumsum(chance[order]), TAIL), prepend=0) @ totals[order] / TAIL)
