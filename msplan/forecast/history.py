"""A table of dated rows, as demand by period and customer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from msplan.forecast.dates import Dates, parse_date, read_dates
from msplan.forecast.doubts import Doubt
from msplan.forecast.figures import Figures
from msplan.forecast.marks import examples, is_partial
from msplan.forecast.names import excluded, find_totals, twins
from msplan.forecast.periods import Calendar, find_calendar, one_length
from msplan.forecast.readings import Readings, combine, gather
from msplan.forecast.rows import added_rows, date_parts, incomplete_dates
from msplan.forecast.shapes import Entries, Labels, Selection, entries_of
from msplan.io.tables.table import Table
from msplan.io.wording import quoted
from msplan.problem.arrays import Bools, Floats, Ints, Names, positions
from msplan.problem.errors import InputError
from msplan.problem.words import listing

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
    doubts: tuple[Doubt, ...] = ()

    @property
    def series(self) -> tuple[str, ...]:
        """The names of the demand's columns, which are the customers for each product in turn."""
        return tuple(f"{name} ({kind})" for kind in self.products for name in self.customers) or self.customers


def parse_history(given: Table, selection: Selection, measure: str, missing: str = "gap") -> History:
    """`measure` says which figure of a day's readings is its demand, and `missing` what a mark stands for."""
    entries = entries_of(given, selection)
    table, figures, customer = entries.table, Figures(entries, missing == "zero"), _whole_names(entries.customer)
    entries = _without_excluded(entries, customer, selection.exclude)
    gaps, entries = figures.gap_notes(entries), entries.where(figures.filled[entries.cell])
    entries, dates = _dated(entries, entries.named(customer), selection, measure)
    values, flags = figures.read(entries)
    for labels in filter(None, (customer, entries.product)):
        names, places = entries.named(labels)
        for entry in np.flatnonzero(places == names.index(""))[:1] if "" in names else ():
            raise table.error(entries.row[entry], f"{labels.heading} is empty. Fill it in, or use --where.")
    keep, totals, doubts = _without_totals(entries, customer, dates.start, values, selection.drop_totals)
    entries, values, months = entries.where(keep), values[keep], dates.months[keep]
    calendar, period = find_calendar(dates.start[keep])
    if measure == "sum" and calendar.unit == "month" and months.min() > calendar.step:
        cause = f"the rows cover {months.min()} months each, but are {calendar.spacing} apart"
        raise InputError(f"{table.source}: {cause}, so their sum would count the demand twice. Use --measure last.")
    customers, buyer = _in_order(entries.named(customer))
    products, product = _in_order(entries.named(entries.product)) if entries.product else ((), 0 * buyer)
    shape = (int(period.max()) + 1, len(customers) * (len(products) or 1))
    _check_size(table.source, shape, " and products" * bool(products))
    cell = period * shape[1] + product * len(customers) + buyer
    readings = combine(cell, entries.time, values, measure)
    demand = gather(readings.cell, readings.value, shape[0] * shape[1], measure).reshape(shape)
    counts = np.bincount(readings.cell, minlength=demand.size).reshape(shape).astype(float)
    timed = counts.max() > 1
    added, about_rows = added_rows(entries, cell, measure)
    notes = [*table.notes, *dates.notes, *gaps, *flags, *totals, *added]
    if timed and measure != "sum":
        notes.append(f"A day has several readings, and {measure} is of readings. To add them up, give --measure sum.")
    if len(selection.date) > 1 and measure != "last":
        notes += _short_year(calendar, shape[0] - 1)
    history = History(table.source, calendar, customers, demand, tuple(notes), products=products)
    doubts += [*twins(customers), *twins(products), *date_parts(entries), *about_rows]
    doubts += _partial_labels(entries)
    repeated = any(doubt.word == "repeats" for doubt in about_rows)  # then the number of rows says nothing
    if missing != "zero" and not repeated and (measure == "sum" or not timed):
        covered = np.bincount(cell, months, demand.size).reshape(shape)
        doubts += incomplete_dates(calendar, covered, history.series, ends_only=bool(timed))
    history = replace(history, doubts=tuple(doubts))
    return replace(history, readings=counts, timed=readings) if timed else history


def _whole_names(parts: Sequence[Labels]) -> Labels:
    if len(parts) == 1:
        return parts[0]
    rows = zip(*([part.names.names[k] for k in part.names.positions.tolist()] for part in parts), strict=True)
    return Labels.of(parts[0].heading, (" / ".join(filter(None, row)) for row in rows))


def _without_excluded(entries: Entries, customer: Labels, exclude: Sequence[str]) -> Entries:
    """A name that is joined from several columns may be excluded by any of its parts."""
    if not exclude:
        return entries
    every, keep = [entries.named(labels) for labels in (customer, *entries.customer)], np.ones(len(entries.cell), bool)
    left_out = excluded([name for each in every for name in _in_order(each)[0]], exclude, entries.table.source)
    for name in left_out:
        if len(columns := [part.heading for part in entries.customer if name in part.names.names]) > 1:
            remedy = 'Give whole names, such as "WA / King", or use --where or --drop-totals.'
            raise InputError(f"--exclude {quoted(name)} is a name in {listing(columns)}. {remedy}")
    for names, places in every:
        keep &= np.array([name not in left_out for name in names])[places]
    return entries.where(keep)


def _dated(entries: Entries, customer: Names, selection: Selection, measure: str) -> tuple[Entries, Dates]:
    """Those within the dates that were asked for, and of one length."""
    table, labels = entries.table, entries.named(entries.date)
    start, months, notes = read_dates(labels, entries.date.heading, selection.date_order, entries.error)
    keep = np.ones(len(start), bool)
    if selection.since:
        keep &= start >= _limit("--since", selection.since)
    if selection.until:
        end = _limit("--until", selection.until)
        keep &= start.astype(end.dtype) <= end
    if not keep.any():
        span = f" in the dates asked for; the rows run from {start.min()} to {start.max()}" if len(start) else ""
        what = "demand" if entries.is_wide else table.header[entries.columns[0]]
        raise InputError(f"{table.source}: no row has a value for {what}{span}.")
    if (others := np.flatnonzero(keep)[~one_length(start[keep], months[keep], customer.positions[keep], measure)]).size:
        keep[others] = False
        for j in np.setdiff1d(customer.positions[others], customer.positions[keep])[:1].tolist():
            name, example = (
                quoted(customer.names[j]),
                labels.names[labels.positions[np.argmax(customer.positions == j)]],
            )
            raise InputError(
                f"{table.source}: the periods of {name}, such as {quoted(example)}, are not as long as the others'. "
                f"Give all customers the same periods, or give --exclude {name}."
            )
        which = "Totals over longer periods" if months[others].max() > months[keep].max() else "Shorter periods"
        notes.append(f"{which} are left out: {examples(labels.names[k] for k in np.unique(labels.positions[others]))}.")
    return entries.where(keep), Dates(start[keep], months[keep], notes)


def _without_totals(
    entries: Entries, customer: Labels, dates: np.ndarray, values: Floats, drop: bool
) -> tuple[Bools, list[str], list[Doubt]]:
    """Totals may hide among the customers, the products, and any other names that tell added rows apart."""
    table, keep = entries.table, np.ones(len(dates), bool)
    notes, doubts = [], []
    parts = [*entries.customer * (len(entries.customer) > 1), *filter(None, [entries.product])]
    cell = periods = _ranks(dates)
    for key in (_ranks(entries.time), *(entries.named(each).positions for each in (customer, *parts))):
        cell = _ranks(cell * (key.max() + 1) + key)
    for k in entries.others if cell.max() + 1 < len(cell) else ():
        labels = Labels.of(table.header[k], map(str.strip, table.raw(k)))
        varies = len(np.unique(cell * len(table) + entries.named(labels).positions)) > cell.max() + 1
        if varies and len(labels.names.names) * (periods.max() + 1) <= 4 * len(table) * len(entries.columns):
            parts.append(labels)
    counted = keep.copy()  # the search goes on without the totals, even if they are to stay
    for labels in (*parts, customer):
        names, places = entries.named(labels)
        used, series = np.unique(places[counted], return_inverse=True)
        _check_size(table.source, shape := (periods.max() + 1, len(used)), "")
        sums, rows = (
            np.bincount(periods[counted] * len(used) + series, w, np.prod(shape)) for w in (values[counted], None)
        )
        demand = np.where(rows > 0, sums, np.nan).reshape(shape)
        found = find_totals([names[k] for k in used], demand, drop, labels.heading * (labels is not customer))
        keep &= ~np.isin(places, used[found.dropped])
        counted[counted] = ~found.found[series]
        notes += found.notes
        doubts += found.doubts
    return keep, notes, doubts


def _ranks(values: np.ndarray) -> Ints:
    return np.unique(values, return_inverse=True)[1]


def _in_order(labels: Names) -> tuple[tuple[str, ...], Ints]:
    """The names that are used, sorted, and each entry's position among them."""
    used = sorted(np.unique(labels.positions).tolist(), key=labels.names.__getitem__)
    return tuple(labels.names[k] for k in used), positions(np.array(used, np.int64), len(labels.names))[
        labels.positions
    ]


def _check_size(source: str, shape: tuple[int, int], beside: str) -> None:
    if shape[0] * shape[1] > MOST_CELLS:
        raise InputError(
            f"{source}: {shape[0]:,} periods of {shape[1]:,} customers{beside} are over the limit of {MOST_CELLS:,} "
            "values. Group the customers, or use --since."
        )


def _partial_labels(entries: Entries) -> list[Doubt]:
    labels = entries.named(entries.date)
    used = [labels.names[k] for k in np.unique(labels.positions).tolist()]
    return [
        Doubt(
            f"the date {quoted(label)} is marked as incomplete. Leave it out with --until.", "incomplete", "it is whole"
        )
        for label in filter(is_partial, used)
    ][-1:]


def _short_year(calendar: Calendar, last: int) -> list[str]:
    year, following = (calendar.label(period)[:4] for period in (last, last + 1))
    if calendar.unit != "month" or year != following:
        return []
    return [
        f"The year {year} is incomplete, so today's stage ends with the period that starts in {calendar.label(last)}."
    ]


def _limit(option: str, text: str) -> np.datetime64:
    """A whole year, a whole month or a day."""
    unit = {4: "Y", 7: "M", 10: "D"}.get(len(text))
    day = parse_date(text, "ymd")
    if not unit or not day or not day.isoformat().startswith(text):
        raise InputError(f"{option} is {quoted(text)}; write it like 2024, 2024-01 or 2024-01-31.")
    return np.datetime64(text)
