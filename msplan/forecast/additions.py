"""Fit a forecast's products and periods in with the tables that an instance already has."""

from collections.abc import Mapping

import numpy as np

from msplan.forecast.cycles import Periods
from msplan.forecast.doubts import Doubt
from msplan.io.instance.amendment import Amendment, amendment
from msplan.io.instance.destination import Folder
from msplan.io.record import mark_of_figures
from msplan.io.tables.csv_writer import Columns
from msplan.io.wording import quoted
from msplan.problem.arrays import Floats, Names
from msplan.problem.errors import InputError
from msplan.problem.words import listing

ALIKE = 0.02  # durations that are merely rounded, or of a history with another leap day, differ by less


def amendments(place: Folder, tables: Mapping[str, Columns]) -> dict[str, Amendment]:
    """For each of the `tables` of products, periods and customers that `place` holds. Some may change nothing."""
    if "products" not in tables and place.holds("products") and len(place.table("products")) > 1:
        raise InputError(
            f"{place.path} has {place.name('products')}, so a demand without products would count once for each. "
            "Give --product, or write to another place."
        )
    changes = {}
    for key in filter(place.holds, tables):
        table, columns = place.table(key), dict(tables[key])
        keys = {name: [one.names[k] for k in one.positions] for name, one in columns.items() if isinstance(one, Names)}
        table.recognise(item := next(iter(keys)))
        table.position(item)
        if key == "periods" and set(own := table.distinct(item)) != set(keys[item]):
            raise InputError(
                f"{place.path} has other periods in {place.name(key)}: {listing(list(map(quoted, own)), 4)}. Remove "
                "them and the rows that name them, or write to another place."
            )
        values = {
            name: one.tolist() for name, one in columns.items() if not isinstance(one, Names) and key != "periods"
        }
        blank = [name for name in ("product", "stage", "node") if key == "customers" and name not in keys]
        changes[key] = amendment(table, keys, values, blank)
    return changes


def checked_factors(place: Folder, customers: Columns, change: Amendment | None) -> dict[str, str]:
    """The marks of each customer's new demand_factor. Raises InputError if the `change` would lose the user's own."""
    columns = dict(customers)
    names, factors = columns["customer"], columns["demand_factor"]
    assert isinstance(names, Names)
    assert isinstance(factors, np.ndarray)
    new = _factor_marks(place, names, factors)
    if change and "demand_factor" in change.table:
        there = np.append(change.table.numbers("demand_factor", np.nan), np.nan)[change.rows]
        old = _factor_marks(place, names, there)
        with place.claimed(()) as output:
            output.check_marks({part: mark for part, mark in old.items() if mark != new[part]})
    return new


def _factor_marks(place: Folder, customers: Names, factors: Floats) -> dict[str, str]:
    """Of the customers that have any figure."""
    figures: dict[str, list[float]] = {}
    for j, factor in zip(customers.positions, factors, strict=True):
        if not np.isnan(factor):
            figures.setdefault(customers.names[j], []).append(factor)
    return {place.part("customers", f"demand_factor of {name}"): mark_of_figures(own) for name, own in figures.items()}


def duration_doubts(place: Folder, periods: Periods, today: Floats) -> list[Doubt]:
    """On a table of the same periods that `place` keeps. `today` has the root's demand of each series."""
    table, own = place.table("periods"), np.zeros(len(periods.names))
    table.recognise("period", "duration")
    own[table.lookup("period", periods.names, "the history")] = table.numbers("duration", 1.0)
    if np.allclose(own, periods.duration, rtol=ALIKE, atol=0):
        return []
    k, rates = int(abs(own - periods.duration).argmax()), periods.factor @ today
    scale = own @ rates / (periods.duration @ rates) if rates.any() else own.sum()
    cause = (
        f"{place.name('periods')} has its own durations, such as {own[k]:,.6g} for {quoted(periods.names[k])} where "
        f"the history gives {periods.duration[k]:.6g}. With them, a stage's demand and the money for serving it count "
        f"{scale:,.4g} times as much as was fitted. To get the history's durations, remove that table and fit again."
    )
    return [Doubt(cause, "durations", "yours are right")]
