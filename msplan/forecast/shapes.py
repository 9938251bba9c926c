"""Whatever its shape, a history as rows with a date, a customer and a demand."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from msplan.forecast.dates import ORDERS, parse_date
from msplan.forecast.readings import time_column
from msplan.io.tables.headings import is_index, split_unit, standard
from msplan.io.tables.reshape import content_columns, holds_numbers, melt
from msplan.io.tables.table import Table
from msplan.io.wording import quoted, suggestion
from msplan.problem.arrays import Ints
from msplan.problem.errors import InputError
from msplan.problem.words import listing


@dataclass(frozen=True)
class Selection:
    """Which columns and rows of a table to read. The first three and `product` are headings."""

    date: str | None = None
    customer: str | None = None
    demand: str | None = None
    where: Sequence[tuple[str, str]] = ()
    since: str | None = None
    until: str | None = None
    date_order: str | None = None
    exclude: Sequence[str] = ()
    drop_repeats: bool = False
    product: str | None = None

    @property
    def headings(self) -> list[str]:
        return [heading for heading in (self.date, self.customer, self.demand, self.product) if heading]


class Rows(NamedTuple):
    """Some rows of a table, and the positions of its columns."""

    table: Table
    rows: Ints
    date: int
    customer: int | None  # None for one series
    demand: int
    time: int | None
    product: int | None


def long_form(table: Table, selection: Selection) -> Rows:
    """With a date column alone the others are customers, and with a customer column alone they are dates."""
    if selection.date is None and selection.customer is None:
        raise InputError(f"{table.source}: name the column of dates with --date, or of customers with --customer.")
    when, who, amount, kind = (
        None if heading is None else _column(table, heading)
        for heading in (selection.date, selection.customer, selection.demand, selection.product)
    )
    named = [k for k in (when, who, amount, kind) if k is not None]
    if len(set(named)) < len(named):
        options = ["--date", "--customer", "--demand", *["--product"] * (kind is not None)]
        raise InputError(f"{listing(options)} must name different columns.")
    product = {} if kind is None else {"product": kind}
    rows = _unrepeated(table, _select(table, selection.where), selection.drop_repeats)
    taken = {*named, *(_column(table, heading) for heading, _ in selection.where)}
    others = [k for k in content_columns(table) if k not in taken]
    time = None if when is None else time_column(table, others)
    others = [k for k in others if k != time]
    if when is not None and amount is not None:
        return Rows(table, rows, when, who, amount, time, kind)
    if when is None:
        assert who is not None
        dated = [k for k in others if any(parse_date(table.header[k], order) for order in ORDERS)]
        if amount is not None or len(dated) < 2:
            raise table.error(None, "the headings are not dates, so name the column of dates with --date.")
        melted = _melted(table, rows, {"customer": who} | product, dated, others, "date")
        return Rows(*melted, 1 + len(product), 0, 2 + len(product), None, 1 if product else None)
    numeric = [k for k in others if holds_numbers(table, k)]
    if not numeric or (who is not None and len(numeric) > 1):
        raise table.error(None, "name the column of demand with --demand.")
    if who is not None:
        return Rows(table, rows, when, who, numeric[0], time, kind)
    keys = {"date": when} | ({} if time is None else {"time": time}) | product
    moments = list(zip(*(table.cells(k) for k in keys.values()), strict=True))
    if numeric != others and len({moments[row] for row in rows.tolist()}) < len(rows):
        text = quoted(table.header[next(k for k in others if k not in numeric)])
        raise table.error(None, f"a date has several rows. If {text} names the customers, give --customer {text}.")
    melted = _melted(table, rows, keys, numeric, others, "customer")
    return Rows(*melted, 0, len(keys), len(keys) + 1, None if time is None else 1, len(keys) - 1 if product else None)


def _melted(
    table: Table, rows: Ints, keys: dict[str, int], columns: list[int], others: list[int], item: str
) -> tuple[Table, Ints]:
    for k in (k for k in columns if not table.header[k]):
        raise table.error(None, f"column {k + 1} has no heading; it needs a customer's name.")
    if len(headings := [table.header[k] for k in columns]) > len(set(headings)):
        raise table.error(None, f"the column {quoted(max(headings, key=headings.count))} appears twice.")
    if ignored := [quoted(table.header[k]) for k in others if k not in columns]:
        table.notes.append(f"Columns that are not of a {item}'s demand are ignored: {listing(ignored, 4)}.")
    table.keep_rows(np.isin(np.arange(len(table)), rows))
    melted = melt(table, keys, columns, item, "demand")
    return melted, np.arange(len(melted))


def _select(table: Table, where: Sequence[tuple[str, str]]) -> Ints:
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
            held = listing([quoted(cell) for cell in sorted(present)], 8)
            hint = suggestion(value, present) or f" The column holds {held}."
            raise InputError(f"{table.source}: no row has {table.header[column]} = {quoted(value)}.{hint}")
        keep &= np.fromiter((cell in values for cell in table.cells(column)), bool, len(table))
    if not keep.any():
        raise InputError(f"{table.source}: no row meets every --where at once.")
    return np.flatnonzero(keep)


def _unrepeated(table: Table, rows: Ints, drop: bool) -> Ints:
    """Note the rows that repeat an earlier one in every cell, and with `drop` leave them out."""
    columns = [k for k in table.columns() if k or not is_index(table.header[0]) or not _counts_rows(table)]
    seen: dict[tuple[str, ...], int] = {}
    lines = zip(*(map(str.strip, table.raw(k)) for k in columns), strict=True)
    first = np.array([seen.setdefault(line, row) for row, line in enumerate(lines)])
    if not len(again := rows[first[rows] != rows]):
        return rows
    repeats, originals = (_spans(np.unique(table.row_numbers[each])) for each in (again, first[again]))
    fate = "left out" if drop else "added to the demand. If they were pasted twice, give --drop-repeats"
    table.notes.append(f"Repeated rows: {repeats}, the same as {originals}. They are {fate}.")
    return rows[first[rows] == rows] if drop else rows


def _counts_rows(table: Table) -> bool:
    labels = set(table.cells(0))
    return all(map(str.isdecimal, labels)) and bool(labels & {"0", "1"})


def _spans(numbers: Ints) -> str:
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return listing([f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs], 5)


def _column(table: Table, heading: str) -> int:
    bare = standard(heading)
    for found in (
        [k for k, other in enumerate(table.header) if other == heading.strip()],
        [k for k, other in enumerate(table.header) if standard(other) == bare],
        [k for k, other in enumerate(table.header) if split_unit(other)[0] == bare],
    ):
        if len(found) == 1:
            return found[0]
        if found and standard(table.header[found[0]]) == standard(heading):
            raise table.error(None, f"the column {quoted(heading)} appears twice.")
    hint = suggestion(heading, table.header) or f" The header has {', '.join(map(quoted, table.header[:12]))}."
    raise table.error(None, f"the column {quoted(heading)} is missing.{hint}")
