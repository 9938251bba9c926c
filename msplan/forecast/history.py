"""A table of dated rows, as demand by period and customer."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from msplan.forecast.dates import parse_date, read_dates
from msplan.forecast.periods import Calendar, find_calendar
from msplan.io.tables.table import Table, standard
from msplan.io.wording import quoted, suggestion
from msplan.problem.arrays import Floats, Ints
from msplan.problem.errors import InputError

MOST_CELLS = 20_000_000
TOTALS = ("total", "grand_total", "subtotal", "sum", "all")


@dataclass(frozen=True)
class History:
    source: str
    calendar: Calendar
    customers: tuple[str, ...]
    demand: Floats  # (periods, customers); NaN without a row
    notes: tuple[str, ...]


def select_rows(table: Table, where: Sequence[tuple[str, str]]) -> Ints:
    """The rows that hold, in each column named, one of the values given for it."""
    if not len(table):
        raise table.error(None, "there are no rows below the header.")
    wanted: dict[int, set[str]] = {}
    for heading, value in where:
        wanted.setdefault(_column(table, heading), set()).add(value.strip())
    keep = np.ones(len(table), bool)
    for column, values in wanted.items():
        present = set(table.cells(column))
        for value in sorted(values - present):
            hint = suggestion(value, present)
            raise InputError(f"{table.source}: no row has {table.header[column]} = {quoted(value)}.{hint}")
        keep &= np.fromiter((cell in values for cell in table.cells(column)), bool, len(table))
    if not keep.any():
        raise InputError(f"{table.source}: no row meets every --where at once.")
    return np.flatnonzero(keep)


def parse_history(
    table: Table,
    headings: tuple[str, str, str],
    rows: Ints,
    date_order: str | None = None,
    since: str | None = None,
    until: str | None = None,
) -> History:
    """Sum `rows` by date and customer; `headings` names the date, customer and demand columns."""
    when, who, amount = (_column(table, heading) for heading in headings)
    if len({when, who, amount}) < 3:
        raise InputError("--date, --customer and --demand must name three different columns.")
    dates = read_dates(table, when, rows, date_order)
    values = table.numbers(amount, np.nan, label=table.header[amount])[rows]
    keep = ~np.isnan(values)
    if since:
        keep &= dates >= _limit("--since", since)
    if until:
        end = _limit("--until", until)
        keep &= dates.astype(end.dtype) <= end
    if not keep.any():
        span = f" in the dates asked for; the rows run from {dates.min()} to {dates.max()}" * bool(since or until)
        raise InputError(f"{table.source}: no row has a value for {table.header[amount]}{span}.")
    cells = list(table.cells(who))
    names = [cells[row] for row in rows[keep].tolist()]
    if "" in names:
        raise table.error(rows[keep][names.index("")], f"{table.header[who]} is empty. Fill it in, or use --where.")
    place = {name: j for j, name in enumerate(sorted(set(names)))}
    calendar, period = find_calendar(dates[keep])
    shape = (int(period.max()) + 1, len(place))
    if shape[0] * shape[1] > MOST_CELLS:
        raise InputError(
            f"{table.source}: {shape[0]:,} periods of {shape[1]:,} customers are over the limit of {MOST_CELLS:,} "
            "values. Group the customers, or use --since."
        )
    cell = period * len(place) + np.array([place[name] for name in names])
    sums, counts = (np.bincount(cell, weights, shape[0] * shape[1]) for weights in (values[keep], None))
    demand = np.where(counts > 0, sums, np.nan).reshape(shape)
    return History(table.source, calendar, tuple(place), demand, (*table.notes, *_doubts(list(place))))


def _column(table: Table, heading: str) -> int:
    found = [k for k, other in enumerate(table.header) if other == heading.strip()]
    found = found or [k for k, other in enumerate(table.header) if standard(other) == standard(heading)]
    if len(found) > 1:
        raise table.error(None, f"the column {quoted(heading)} appears twice.")
    if not found:
        hint = suggestion(heading, table.header) or f" The header has {', '.join(map(quoted, table.header[:12]))}."
        raise table.error(None, f"the column {quoted(heading)} is missing.{hint}")
    return found[0]


def _limit(option: str, text: str) -> np.datetime64:
    """A whole year, a whole month or a day."""
    unit = {4: "Y", 7: "M", 10: "D"}.get(len(text))
    day = parse_date(text, "ymd")
    if not unit or not day or not day.isoformat().startswith(text):
        raise InputError(f"{option} is {quoted(text)}; write it like 2024, 2024-01 or 2024-01-31.")
    return np.datetime64(text)


def _doubts(customers: list[str]) -> list[str]:
    first: dict[str, str] = {}
    totals = [name for name in customers if standard(name) in TOTALS]
    twins = [name for name in customers if first.setdefault(_letters(name), name) != name]
    return [f"{quoted(name)} counts as a customer. If it sums the others, remove its rows." for name in totals] + [
        f"{quoted(first[_letters(name)])} and {quoted(name)} count as two customers." for name in twins[:3]
    ]


def _letters(name: str) -> str:
    """What is left of a name without its case, accents, spacing and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))
