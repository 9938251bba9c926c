"""Undo what makes a table easier to print than to read: headings over several rows, and remarks below it."""

import math
from collections import deque
from collections.abc import Sequence
from itertools import islice, takewhile

import numpy as np

from msplan.forecast.dates import is_date, part_letter
from msplan.forecast.marks import is_gap, unflagged
from msplan.io.tables.delimited import REMARK
from msplan.io.tables.headings import split_unit, standard
from msplan.io.tables.numerals import readings
from msplan.io.tables.table import SEPARATOR, Table
from msplan.io.wording import quoted, suggestion

HEADING_ROWS, REMARK_ROWS = 3, 200  # at most, below the header and at the end


def tidied(table: Table, dates: Sequence[str], keys: Sequence[str], others: Sequence[str]) -> Table:
    """From the headings that the user gave for the dates, for the customers, and for any other columns."""
    table = _with_keys_apart(table, (*dates, *keys))
    when, who, named = ([k for heading in each for k in _matches(table, heading)[:1]] for each in (dates, keys, others))
    _join_headings(table, when + who, named, bool(dates))
    _drop_remarks(table, when)
    return table


def column(table: Table, heading: str) -> int:
    if len(found := _matches(table, heading)) == 1:
        return found[0]
    if found and standard(table.header[found[0]]) == standard(heading):
        raise table.error(None, f"the column {quoted(heading)} appears twice.")
    hint = suggestion(heading, table.header) or f" The header has {', '.join(map(quoted, table.header[:12]))}."
    raise table.error(None, f"the column {quoted(heading)} is missing.{hint}")


def _matches(table: Table, heading: str) -> list[int]:
    bare = standard(heading)
    return (
        [k for k, other in enumerate(table.header) if other == heading.strip()]
        or [k for k, other in enumerate(table.header) if standard(other) == bare]
        or [k for k, other in enumerate(table.header) if split_unit(other)[0] == bare]
    )


def is_figure(cell: str) -> bool:
    return not all(map(math.isnan, (*readings(cell), *readings(unflagged(cell.strip())))))


def _with_keys_apart(table: Table, wanted: Sequence[str]) -> Table:
    """Eurostat packs all the names of a row into a first column, under a heading such as unit,geo\\TIME_PERIOD."""
    names = table.header[0].partition("\\")[0].split(",")
    if "\\" not in table.header[0] or any(_matches(table, heading) == [0] for heading in wanted):
        return table
    parts = [cell.split(",", len(names) - 1) for cell in table.cells(0)]
    blocks = [[SEPARATOR.join([*each, ""][min(k, len(each))] for each in parts)] for k in range(len(names))]
    blocks += [table.blocks[k] for k in range(1, len(table.header))]
    return table.recast([*names, *table.header[1:]], blocks, table.row_numbers) if parts else table


def _join_headings(table: Table, keys: Sequence[int], named: Sequence[int], has_dates: bool) -> None:
    """A row that names nothing in the columns `keys` goes on with the header, if it holds headings."""
    rows = zip(*(islice(table.raw(k), HEADING_ROWS) for k in range(len(table.header))), strict=True)
    header, count, kept = table.header, 0, [*keys, *named]
    for row in ([cell.strip() for cell in each] for each in rows) if keys else ():
        if any(row[k] not in ("", table.header[k]) for k in keys):
            break
        if any(map(is_figure, row)) and (has_dates or _dates(_joined(header, row, kept, False)) <= _dates(header)):
            break
        header, count = _joined(header, row, kept, has_dates), count + 1
    if sum(map(bool, map(str.strip, table.above))) > 1 and not count:  # the user's heading may stand in the lower row
        above = [*map(str.strip, table.above), *[""] * len(header)][: len(header)]
        both = _joined([header[k] if k in kept else cell for k, cell in enumerate(above)], header, kept, has_dates)
        customers = [each for k, each in enumerate(header) if each and any(map(is_figure, islice(table.raw(k), 20)))]
        if len(set(customers)) < len(customers) and len(keys) == 1 if has_dates else _dates(header) < 2 <= _dates(both):
            header = both
    if count:
        table.keep_rows(np.arange(len(table)) >= count)
    table.rename(header)


def _joined(upper: Sequence[str], lower: Sequence[str], kept: Sequence[int], has_dates: bool) -> list[str]:
    """An upper heading spans the empty cells to its right."""
    joined, spanning, letter = [], "", part_letter(lower) or "part "
    for k, (own, below) in enumerate(zip(upper, lower, strict=True)):
        spanning = "" if k in kept else own or spanning
        if k in kept or below in ("", own):
            joined.append(own)
        elif has_dates:
            joined.append(f"{spanning} {below}".strip())
        else:
            divided = k + 1 < len(upper) and lower[k + 1] and not upper[k + 1]
            options = f"{spanning} {letter * (below.isdecimal() and len(below) < 3)}{below}", below, own * (not divided)
            joined.append(next(filter(is_date, options), f"{spanning}: {below}").strip(": "))
    return joined


def _dates(header: Sequence[str]) -> int:
    return len(set(filter(is_date, header)))


def _drop_remarks(table: Table, dates: Sequence[int]) -> None:
    """Those are the last rows, if they have no date, and either no figures or a word such as "Source:" or "Total"."""
    starts = zip(*(islice(table.raw(k), REMARK_ROWS) for k in range(len(table.header))), strict=True)
    about = list(
        takewhile(lambda row: not any(map(is_figure, row)) and not any(is_date(row[k]) for k in dates), starts)
    )
    if dates and 0 < len(about) < len(table):  # some exports describe the series above the first date
        table.keep_rows(np.arange(len(table)) >= len(about))
    ends = [[cell.strip() for cell in deque(table.raw(k), REMARK_ROWS)] for k in range(len(table.header))]
    remarks: list[str] = []
    for row in reversed(list(zip(*ends, strict=True))):
        first, *rest = [*filter(None, row), ""]
        when = " ".join(row[k] for k in dates)
        if any(is_date(row[k]) for k in dates):
            break
        summed = standard(when) in ("total", "grand_total")
        if not (summed or REMARK.match(first)) and any(is_figure(cell) or (cell and is_gap(cell)) for cell in rest):
            break
        if is_figure(first) and not any(rest):
            break
        remarks.append(first)
    if 0 < len(remarks) < len(table):
        start = table.row_numbers[-len(remarks)]
        table.notes.append(f"From row {start} on, the table is taken for remarks: {quoted(remarks[-1])}.")
        table.keep_rows(table.row_numbers < start)
