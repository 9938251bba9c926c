"""Give a stage's nodes the mean and spread of sampled demand, and measure what they still lack."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Floats
from msplan.problem.tree import Tree
from msplan.problem.words import aligned

MOST_POWER = 2.0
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
    customer's mean. The power stops where the total or the customers reach the sample's spread.
    `weight` has the paths' probabilities, if they differ.
    """
    mean = sample.mean(0) if weight is None else weight @ sample
    wanted = _deviations(sample, _equal(sample) if weight is None else weight)
    relative = np.divide(nodes, nodes.max(0), out=np.ones_like(nodes), where=nodes.any(0))
    low, high = 1 / MOST_POWER, MOST_POWER
    for _ in range(20):
        power = (low + high) / 2
        raised = relative**power
        widened = raised * (mean / (chance @ raised))
        low, high = (low, power) if (_deviations(widened, chance) > wanted).any() else (power, high)
    return widened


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
        ["", "", "mean total", "", "spread kept,", "spread kept,", "top 5%", "paths over"],
        ["stage", "date" * any(names), "demand", "90% band", "total", "customers", "kept", "top node"],
    ]
    for t, (level, share) in enumerate(zip(tree.levels[1:], shares, strict=True), 1):
        mean, ends = tree.probability[level] @ demand[level].sum(1), " to ".join(map(amount, band[:, t]))
        rows.append([str(t + 1), names[t], amount(mean), ends, *(f"{one:.0%}" for one in share)])
    return ["", *aligned(rows, left=(1,))] if shares else []


def amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _equal(sample: Floats) -> Floats:
    return np.full(len(sample), 1 / len(sample))


def _deviations(demand: Floats, chance: Floats) -> Floats:
    apart = demand - chance @ demand
    return np.array([np.sqrt(chance @ apart.sum(1) ** 2), np.sqrt(chance @ apart**2).sum()])


def _tail(totals: Floats, chance: Floats) -> float:
    order = np.argsort(-totals)
    return float(np.diff(np.minimum(np.cumsum(chance[order]), TAIL), prepend=0) @ totals[order] / TAIL)
