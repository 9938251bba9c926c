"""Whatever its shape, a history as entries: cells of demand, each with its date and its names."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from msplan.forecast.dates import ORDERS, is_date, joined_dates, parse_span, plainness
from msplan.forecast.layout import column, tidied
from msplan.forecast.readings import hours, row_times, time_column
from msplan.io import limits
from msplan.io.tables.headings import is_index
from msplan.io.tables.reshape import holds_numbers
from msplan.io.tables.sheets import UNSAVED
from msplan.io.tables.table import Table
from msplan.io.wording import quoted, suggestion
from msplan.problem.arrays import Bools, Floats, Ints, Names
from msplan.problem.errors import InputError
from msplan.problem.words import listing


@dataclass(frozen=True)
class Selection:
    """Which columns and rows of a table to read. The first three and `product` are headings."""

    date: Sequence[str] = ()
    customer: Sequence[str] = ()
    demand: str | None = None
    where: Sequence[tuple[str, str]] = ()
    since: str | None = None
    until: str | None = None
    date_order: str | None = None
    exclude: Sequence[str] = ()
    drop_repeats: bool = False
    product: str | None = None
    drop_totals: bool = False

    @property
    def headings(self) -> list[str]:
        return [heading for heading in (*self.date, *self.customer, self.demand, self.product) if heading]


@dataclass(frozen=True)
class Labels:
    """What each row of a table names, or each of its columns of demand."""

    heading: str
    names: Names
    across: bool = False

    @classmethod
    def of(cls, heading: str, cells: Iterable[str], across: bool = False) -> "Labels":
        """The names are in the order of the table."""
        seen: dict[str, int] = {}
        positions = np.array([seen.setdefault(cell, len(seen)) for cell in cells], np.int64)
        return cls(heading, Names(tuple(seen), positions), across)


@dataclass(frozen=True)
class Entries:
    table: Table
    columns: list[int]  # of demand
    cell: Ints  # of each entry, in those columns laid end to end
    date: Labels
    customer: list[Labels]  # the parts of its name
    product: Labels | None
    others: list[int]  # the columns that the options leave without a part
    times: Floats  # of day, for each row or column that has a date

    @property
    def row(self) -> Ints:
        return self.cell % len(self.table)

    @property
    def time(self) -> Floats:
        return self.times[self.cell // len(self.table) if self.date.across else self.row]

    @property
    def is_wide(self) -> bool:
        return self.date.across or (self.customer[0].across and len(self.columns) > 1)

    def where(self, keep: Bools) -> "Entries":
        return replace(self, cell=self.cell[keep])

    def named(self, labels: Labels) -> Names:
        """With a position for each entry."""
        place = self.cell // len(self.table) if labels.across else self.row
        return labels.names._replace(positions=labels.names.positions[place])

    def error(self, entry: int, cause: str) -> InputError:
        return self.table.error(None if self.date.across else int(self.row[entry]), cause)


def entries_of(given: Table, selection: Selection) -> Entries:
    """With a date column alone the others are customers, and with a customer column alone they are dates."""
    if not (selection.date or selection.customer):
        raise InputError(f"{given.source}: name the column of dates with --date, or of customers with --customer.")
    further = [*filter(None, (selection.demand, selection.product)), *(heading for heading, _ in selection.where)]
    table = tidied(given, selection.date, selection.customer, further)
    when, who, amount, kind = (
        [column(table, heading) for heading in dict.fromkeys(headings) if heading is not None]
        for headings in (selection.date, selection.customer, [selection.demand], [selection.product])
    )
    if len(set(named := [*when, *who, *amount, *kind])) < len(named):
        options = ["--date", "--customer", "--demand", *["--product"] * bool(kind)]
        raise InputError(f"{listing(options)} must name different columns.")
    rows = _select(table, selection.where)
    if selection.drop_repeats:
        rows = _unrepeated(table, rows)
    table.excuse(~np.isin(np.arange(len(table)), rows))
    fixed = {column(table, heading) for heading, _ in selection.where}
    others = [k for k in _own_columns(table) if k not in named and k not in fixed]
    time = time_column(table, [*when[1:], *others]) if when else None
    when, others = ([k for k in columns if k != time] for columns in (when, others))
    if not when:
        if amount or len(amount := _dated_columns(table, others)) < 2:
            raise table.error(None, "the headings are not dates, so name the column of dates with --date.")
        _check_wide(table, amount, others, "date")
    elif not amount:
        amount = [k for k in others if holds_numbers(table, k) or UNSAVED.text in table.raw(k)]
        if not amount or (who and len(amount) > 1):
            raise table.error(None, "name the column of demand with --demand.")
        if not who:
            _check_one_row_a_date(table, rows, [*when, *kind, *([] if time is None else [time])], amount, others)
            _check_wide(table, amount, others, "customer")
    limits.ROWS.check(len(table) * len(amount), f"{table.source}, with a row for each of its cells")

    def down(k: int) -> Labels:
        return Labels.of(table.header[k], table.cells(k))

    headings = [table.header[k] or "demand" for k in amount]
    return Entries(
        table,
        amount,
        (len(table) * np.arange(len(amount))[:, None] + rows).ravel(),
        _dates(table, when) if when else Labels.of("date", headings, True),
        list(map(down, who)) or [Labels.of("customer", headings, True)],
        down(kind[0]) if kind else None,
        [k for k in (*others, *fixed.difference(named)) if k not in amount],
        row_times(table, when[-1], time) if when else np.array(list(map(hours, headings))),
    )


def _dated_columns(table: Table, columns: list[int]) -> list[int]:
    """Beside "2023", a heading such as "2023 (% change)" is about something else."""
    alike: dict[object, list[int]] = {}
    for k, heading in ((k, table.header[k]) for k in columns if is_date(table.header[k])):
        alike.setdefault((hours(heading), *(parse_span(heading, order) or heading for order in ORDERS)), []).append(k)
    dated = []
    for same in alike.values():
        if not (plain := [k for k in same if plainness(table.header[k]) or len(same) == 1]):
            both = listing([quoted(table.header[k]) for k in same], 3)
            raise table.error(None, f"{both} stand for the same date. Keep one column for each date.")
        dated += plain
    return sorted(dated)


def _dates(table: Table, columns: list[int]) -> Labels:
    parts = [(table.header[k], [cell.removesuffix(".0") for cell in table.cells(k)]) for k in columns]
    heading = " with ".join(heading for heading, _ in parts)
    return Labels.of(heading, joined_dates(parts) if len(parts) > 1 else parts[0][1])


def _check_one_row_a_date(table: Table, rows: Ints, keys: list[int], numeric: list[int], others: list[int]) -> None:
    moments = list(zip(*map(table.cells, keys), strict=True))
    if numeric != others and len({moments[row] for row in rows.tolist()}) < len(rows):
        text = quoted(table.header[next(k for k in others if k not in numeric)])
        raise table.error(
            None,
            f"a date has several rows. If {text} names the customers, give --customer {text}. If it divides the date, "
            f"add --date {text}.",
        )


def _check_wide(table: Table, columns: list[int], others: list[int], item: str) -> None:
    for k in (k for k in columns if not table.header[k]):
        raise table.error(None, f"column {k + 1} has no heading; it needs a customer's name.")
    seen: dict[str, int] = {}
    for k in (k for k in columns if seen.setdefault(table.header[k], k) != k):
        raise table.error(None, f"the column {quoted(table.header[k])} appears twice.")
    if ignored := [quoted(table.header[k]) if table.header[k] else str(k + 1) for k in sorted({*others} - {*columns})]:
        table.notes.append(f"Columns that are not of a {item}'s demand are ignored: {listing(ignored, 4)}.")


def _select(table: Table, where: Sequence[tuple[str, str]]) -> Ints:
    """The rows that hold, in each column named, one of the values given for it."""
    if not len(table):
        raise table.error(None, "there are no rows below the header.")
    wanted: dict[int, set[str]] = {}
    for heading, value in where:
        wanted.setdefault(column(table, heading), set()).add(value.strip())
    keep = np.ones(len(table), bool)
    for k, values in wanted.items():
        present = set(table.cells(k))
        for value in sorted(values - present):
            held = listing([quoted(cell) for cell in sorted(present)], 8)
            hint = suggestion(value, present) or f" The column holds {held}."
            raise InputError(f"{table.source}: no row has {table.header[k]} = {quoted(value)}.{hint}")
        keep &= np.fromiter((cell in values for cell in table.cells(k)), bool, len(table))
    if not keep.any():
        raise InputError(f"{table.source}: no row meets every --where at once.")
    return np.flatnonzero(keep)


def _unrepeated(table: Table, rows: Ints) -> Ints:
    """Without those that repeat an earlier one in every cell."""
    seen: dict[tuple[str, ...], int] = {}
    lines = zip(*(map(str.strip, table.raw(k)) for k in _own_columns(table)), strict=True)
    first = np.array([seen.setdefault(line, row) for row, line in enumerate(lines)])
    if len(again := rows[first[rows] != rows]):
        table.notes.append(f"Repeated rows are left out: {spans(np.unique(table.row_numbers[again]))}.")
    return rows[first[rows] == rows]


def _own_columns(table: Table) -> list[int]:
    """Without a first one that numbers the rows, even if it starts anew where tables were joined."""
    labels = set(table.cells(0)) if is_index(table.header[0]) else set()
    counts_rows = all(map(str.isdecimal, labels)) and labels & {"0", "1"}
    return [k for k in table.columns() if k or not counts_rows]


def spans(numbers: Ints) -> str:
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return listing([f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs], 5)
