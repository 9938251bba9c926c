"""What a fit found, and its summary in words."""

from collections.abc import Sequence
from dataclasses import dataclass
from textwrap import wrap

import numpy as np

from msplan.forecast.cycles import Periods
from msplan.forecast.growth import Growth
from msplan.forecast.history import History
from msplan.forecast.spread import Kept, amount, kept_table, span
from msplan.problem.arrays import Floats, Ints
from msplan.problem.tree import Tree
from msplan.problem.words import counted

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


@dataclass(frozen=True)
class Bands:
    """Sampled total demand, from a root onwards."""

    periods: Ints  # of each stage
    quantiles: Floats  # (QUANTILES, stages)


@dataclass(frozen=True)
class BackTest(Bands):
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
    demand: Floats  # (nodes, series)
    paths: Floats  # (paths, stages, series), drawn apart from the tree
    forecast: Bands
    kept: tuple[Kept, ...]  # for the stages after the first
    back_test: BackTest | None
    notes: tuple[str, ...]
    periods: Periods | None
    measure: str

    def summary(self) -> str:
        label, growth, last = self.history.calendar.label, self.growth, len(self.totals) - 1
        rate = round(growth.rate, 3) + 0.0
        dates = list(map(label, self.forecast.periods))
        stages = kept_table(self.tree, self.demand, dates, self.forecast.quantiles[[0, -1]], self.kept)
        length = f"at {last + 1:,} dates" if self.periods else f"in {last + 1:,} periods"
        seen = f"{growth.observations:.1f}"
        buying = buyers(self.history.customers, self.history.products)
        lines = [
            f"History  {buying} {length}, {label(0)} to {label(last)}",
            f"Root     total demand {amount(growth.root.sum())} at {label(last)}",
            f"Trend    {rate:+.1%} in the next stage, from the equivalent of {seen} independent stages",
            f"Tree     {len(self.tree):,} nodes, {len(self.tree) - self.tree.parents:,} scenarios",
            *self._periods(),
        ]
        notes = ["", *(f"Note: {note}" for note in self.notes)] if self.notes else []
        return "\n".join([*lines, *stages, "", *self._back_test(), *notes])

    def _periods(self) -> list[str]:
        if self.periods is None:
            return []
        names, rates = self.periods.names, self.periods.factor @ self.growth.root
        text = (
            f"{len(names)} in a stage, {names[0]} to {names[-1]}, each with its share of the stage as its duration. "
            f"Today's total rate runs from {amount(rates.min())} in {names[rates.argmin()]} to {amount(rates.max())} "
            f"in {names[rates.argmax()]}. {self.periods.units}"
        )
        return wrap(text, 110, initial_indent="Periods  ", subsequent_indent=" " * 9, break_on_hyphens=False)

    def _back_test(self) -> list[str]:
        test, label = self.back_test, self.history.calendar.label
        if test is None:
            return ["No back-test: it needs three stages of history."]
        return [f"Back-test, fitted on the history up to {label(test.periods[0])}:"] + [
            f"  {label(period)}: the truth, {amount(test.truth[period])}, is "
            f"{'inside' if test.inside[t] else 'OUTSIDE'} the 90% band, {span(*test.quantiles[[0, -1], t])}; "
            f"{test.customers_inside[t]:.0%} of customers are inside their own"
            for t, period in enumerate(test.periods[1:], 1)
        ]


def buyers(customers: Sequence[str], products: Sequence[str]) -> str:
    return counted(len(customers), "customer") + f" and {counted(len(products), 'product')}" * bool(products)


def within(truth: Floats, low: Floats, high: Floats) -> np.ndarray:
    """Allows for rounding, since a history without noise gives a band without width."""
    return (truth >= low * (1 - 1e-9)) & (truth <= high * (1 + 1e-9))
