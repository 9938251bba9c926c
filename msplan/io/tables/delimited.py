"""Text whose cells are separated by commas, semicolons, tabs or bars."""

import csv
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import NamedTuple

from msplan.io import limits
from msplan.io.tables.header import SEARCHED_ROWS, extent, find_header
from msplan.io.tables.table import Table
from msplan.problem.errors import InputError

DECLARATION = re.compile(r'"?sep=([^\w\r\n"])"?[,;\t ]*\s*', re.IGNORECASE)
REMARK = re.compile(
    r"(data )?(source|(foot)?note|quelle|last update|suggested citation|release date)\w*( \w+)? ?:|©", re.I
)


class Layout(NamedTuple):
    fit: tuple[int, int, bool]  # the best of the separators has the largest
    separator: str
    title_rows: int
    title_lines: int  # more than the rows, where a quoted cell spans lines
    width: int
    above: list[str]


def read_delimited(
    lines: Iterator[str], source: str, expected: Collection[str], decimal: str | None, remarks: bool = False
) -> Table:
    """With `remarks`, a sentence that runs past the last column is one cell."""
    head = list(islice(lines, SEARCHED_ROWS))
    head[:1] = [line.lstrip("\ufeff") for line in head[:1]]
    if head and (declared := DECLARATION.fullmatch(head[0])):
        separators = [declared[1]]
        del head[0]  # a spreadsheet neither shows nor counts this line
    else:
        separators = [",", *(mark for mark in ";\t|" if any(mark in line for line in head))]
    layout = max((_layout(head, mark, expected) for mark in separators), key=lambda layout: layout.fit)
    rows = _rows(source, chain(head[layout.title_lines :], lines), layout)
    if remarks:
        rows = ((number, _rejoined(cells, layout)) for number, cells in rows)
    table = Table(source, rows, plain=layout.separator == ",", decimal=decimal)
    table.above = layout.above
    return table


def _rejoined(cells: list[str], layout: Layout) -> list[str]:
    if len(cells) <= layout.width:
        return cells
    if REMARK.match(cells[0]) or (" " in cells[0] and not any(cell[:1].isdigit() for cell in cells[1:])):
        return [f"{layout.separator} ".join(filter(None, cells))]
    return cells


def _layout(head: list[str], separator: str, expected: Collection[str]) -> Layout:
    reader = csv.reader(head, delimiter=separator, skipinitialspace=True)
    rows, starts = [], [0]
    with suppress(csv.Error):  # the strict reading reports it
        for row in reader:
            rows.append(row)
            starts.append(reader.line_num)
    position, known = find_header(rows, expected)
    width = extent(rows[position]) if rows else 0
    agreeing = sum(len(row) > 1 and 0 < extent(row) <= width for row in rows[position:]) if width > 1 else 0
    # Commas also occur in names and numbers, so another separator that fits as well is the real one.
    fit, above = (known, agreeing, agreeing > 0 and separator != ","), rows[position - 1] if position else []
    return Layout(fit, separator, position, starts[position], len(rows[position]) if rows else 0, above)


def _rows(source: str, lines: Iterable[str], layout: Layout) -> Iterator[tuple[int, list[str]]]:
    """Rows with the numbers that a spreadsheet would show beside them."""
    number = layout.title_rows
    reader = csv.reader(lines, delimiter=layout.separator, skipinitialspace=True, strict=True)
    try:
        for number, cells in enumerate(reader, layout.title_rows + 1):
            yield number, cells
    except csv.Error as error:
        cause = f"this is not valid CSV ({error})"
        if "field limit" in str(error):
            cause = f"this is beyond the limit of {limits.CELL_LENGTH.most:,} {limits.CELL_LENGTH.what}"
        raise InputError(f"{source}, row {number + 1}: {cause}. Check the quotes.") from None
