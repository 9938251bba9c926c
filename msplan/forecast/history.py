"""A table of dated rows, as demand by period and customer."""

from dataclasses import dataclass, replace

import numpy as np

from msplan.forecast.dates import parse_date, read_dates
from msplan.forecast.doubts import customer_notes, kept_customers
from msplan.forecast.periods import Calendar, find_calendar
from msplan.forecast.readings import Readings, combine, gather, row_times
from msplan.forecast.shapes import Selection, long_form
from msplan.io.tables.table import Table
from msplan.io.wording import quoted
from msplan.problem.arrays import Floats, Ints
from msplan.problem.errors import InputError

MOST_CELLS = 20_000_000


@dataclass(frozen=True)
class History:
    source: str
    calendar: Calendar
    customers: tuple[str, ...]
    demand: Floats  # (periods, series); NaN without a row
    notes: tuple[str, ...]
    readings: Floats | None = None  # how many stand behind each demand, if there are ever several
    products: tuple[str, ...] = ()
    timed: Readings | None = None  # those readings

    @property
    def series(self) -> tuple[str, ...]:
        """The names of the demand's columns, which are the customers for each product in turn."""
        return tuple(f"{name} ({kind})" for kind in self.products for name in self.customers) or self.customers


def parse_history(given: Table, selection: Selection, measure: str) -> History:
    """`measure` says which figure of a day's readings is its demand."""
    table, rows, when, who, amount, time, kind = long_form(given, selection)
    dates = read_dates(table, when, rows, selection.date_order)
    values = table.numbers(amount, np.nan, label=table.header[amount])[rows]
    keep = ~np.isnan(values)
    if selection.since:
        keep &= dates >= _limit("--since", selection.since)
    if selection.until:
        end = _limit("--until", selection.until)
        keep &= dates.astype(end.dtype) <= end
    if not keep.any():
        span = f" in the dates asked for; the rows run from {dates.min()} to {dates.max()}"
        span *= bool(selection.since or selection.until)
        raise InputError(f"{table.source}: no row has a value for {table.header[amount]}{span}.")
    cells = [table.header[amount] or "demand"] * len(table) if who is None else list(table.cells(who))
    names = [cells[row] for row in rows[keep].tolist()]
    if "" in names and who is not None:
        raise table.error(rows[keep][names.index("")], f"{table.header[who]} is empty. Fill it in, or use --where.")
    place = {name: j for j, name in enumerate(kept_customers(sorted(set(names)), selection.exclude, table.source))}
    keep[keep] = [name in place for name in names]
    calendar, period = find_calendar(dates[keep])
    products, product = _products(table, kind, rows[keep])
    shape = (int(period.max()) + 1, len(place) * (len(products) or 1))
    if shape[0] * shape[1] > MOST_CELLS:
        raise InputError(
            f"{table.source}: {shape[0]:,} periods of {shape[1]:,} customers{' and products' * bool(products)} are "
            f"over the limit of {MOST_CELLS:,} values. Group the customers, or use --since."
        )
    cell = period * shape[1] + product * len(place) + np.array([place[name] for name in names if name in place])
    times = row_times(table, when, time)[rows[keep]]
    readings, summed = combine(cell, times, values[keep], measure)
    demand = gather(readings.cell, readings.value, shape[0] * shape[1], measure).reshape(shape)
    counts = np.bincount(readings.cell, minlength=demand.size).reshape(shape).astype(float)
    timed = counts.max() > 1
    notes = [*table.notes, *customer_notes(list(place), demand.reshape(-1, len(place)))]
    if timed and measure != "sum":
        notes.append(f"A day has several readings, and {measure} is of readings. To add them up, give --measure sum.")
    if summed:
        advice = " If they are readings at different times, put the times beside the dates." * (measure == "peak")
        same = f"{'time' if timed else 'date'}{', product' * bool(products)} and customer"
        notes.append(f"Rows of the same {same} are added up.{advice}")
    history = History(table.source, calendar, tuple(place), demand, tuple(notes), products=products)
    return replace(history, readings=counts, timed=readings) if timed else history


def _products(table: Table, column: int | None, rows: Ints) -> tuple[tuple[str, ...], Ints]:
    """Their names in order, and the position of each row's."""
    if column is None:
        return (), np.zeros(len(rows), np.int64)
    names, product = np.unique(np.array(list(table.cells(column)), object)[rows], return_inverse=True)
    if not names[0]:
        raise table.error(rows[product.argmin()], f"{table.header[column]} is empty. Fill it in, or use --where.")
    return tuple(names), product


def _limit(option: str, text: str) -> np.datetime64:
    """A whole year, a whole month or a day."""
    unit = {4: "Y", 7: "M", 10: "D"}.get(len(text))
    day = parse_date(text, "ymd")
    if not unit or not day or not day.isoformat().startswith(text):
        raise InputError(f"{option} is {quoted(text)}; write it like 2024, 2024-01 or 2024-01-31.")
    return np.datetime64(text)
