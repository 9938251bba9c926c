"""What a fit found, and its summary in words."""

from dataclasses import dataclass

import numpy as np

from msplan.forecast.growth import Growth
from msplan.forecast.history import History
from msplan.forecast.spread import Kept
from msplan.problem.arrays import Floats, Ints
from msplan.problem.tree import Tree

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


@dataclass(frozen=True)
class Forecast:
    """Sampled total demand, from a root onwards."""

    periods: Ints  # of each stage
    quantiles: Floats  # (QUANTILES, stages)


@dataclass(frozen=True)
class BackTest(Forecast):
    """A forecast from earlier data alone, for the customers that had begun by then."""

    truth: Floats  # their total at every period
    customers_inside: Floats  # the share of them inside their own 90% band, by stage

    @property
    def inside(self) -> list[bool]:
        return within(self.truth[self.periods], self.quantiles[0], self.quantiles[-1]).tolist()


@dataclass(frozen=True)
class Fit:
    history: History
    totals: Floats  # of the history, by period, measured and scaled as the tree is
    growth: Growth
    tree: Tree
    demand: Floats  # (nodes, customers)
    paths: Floats  # (paths, stages, customers), drawn apart from the tree
    forecast: Forecast
    kept: tuple[Kept, ...]  # for the stages after the first
    back_test: BackTest | None
    notes: tuple[str, ...]

    def summary(self) -> str:
        label, growth, last = self.history.calendar.label, self.growth, len(self.totals) - 1
        rate = np.average(np.expm1(growth.trend), weights=growth.root + growth.offset)
        lines = [
            f"History  {len(growth.root):,} customers in {last + 1:,} periods, {label(0)} to {label(last)}",
            f"Root     total demand {_amount(growth.root.sum())} at {label(last)}",
            f"Trend    {rate:+.1%} a stage, from the equivalent of {growth.observations:.1f} independent stages",
            f"Tree     {len(self.tree):,} nodes, {len(self.tree) - self.tree.parents:,} scenarios",
        ]
        notes = ["", *(f"Note: {note}" for note in self.notes)] if self.notes else []
        return "\n".join([*lines, *self._stages(), "", *self._back_test(), *notes])

    def _stages(self) -> list[str]:
        row = "{:>5}  {:<11}{:>12}{:>25}{:>8}{:>11}{:>8}{:>11}".format
        lines = [
            "",
            f"{'total demand':>41}{'spread kept':>33}{'top 5%':>8}{'paths over':>11}",
            row("stage", "date", "mean", "90% band", "total", "customers", "kept", "top node"),
        ]
        for t, (level, kept) in enumerate(zip(self.tree.levels[1:], self.kept, strict=True), 1):
            mean = self.tree.probability[level] @ self.demand[level].sum(1)
            date = self.history.calendar.label(self.forecast.periods[t])
            lines.append(row(t + 1, date, _amount(mean), _band(self.forecast, t), *(f"{one:.0%}" for one in kept)))
        return lines if self.kept else []

    def _back_test(self) -> list[str]:
        test, label = self.back_test, self.history.calendar.label
        if test is None:
            return ["No back-test: it needs three stages of history."]
        return [f"Back-test, fitted on the history up to {label(test.periods[0])}:"] + [
            f"  {label(period)}: the truth, {_amount(test.truth[period])}, is "
            f"{'inside' if test.inside[t] else 'OUTSIDE'} the 90% band, {_band(test, t)}; "
            f"{test.customers_inside[t]:.0%} of customers are inside their own"
            for t, period in enumerate(test.periods[1:], 1)
        ]


def within(truth: Floats, low: Floats, high: Floats) -> np.ndarray:
    """Allows for rounding, since a history without noise gives a band without width."""
    return (truth >= low * (1 - 1e-9)) & (truth <= high * (1 + 1e-9))


def _band(forecast: Forecast, stage: int) -> str:
    return f"{_amount(forecast.quantiles[0, stage])} to {_amount(forecast.quantiles[-1, stage])}"


def _amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
