"""Find a table's header below any title and comments."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from msplan.io.tables.headings import meaning, standard
from msplan.io.tables.numerals import plain_number

SEARCHED_ROWS = 100


class Header(NamedTuple):
    position: int
    known: int  # how many of the expected headings it has


def find_header(rows: Sequence[Sequence[str]], expected: Collection[str]) -> Header:
    """The first row with the most `expected` headings, or else the first that is as wide as the table."""
    wanted = set(map(standard, expected))
    best, position = (0, True), 0
    for k, row in enumerate(rows if wanted else ()):
        headings = set(map(standard, row)) - {""}
        if len(headings) > 1 and len(row) < 100 and not wanted <= headings:
            headings = {meaning(cell, wanted) or standard(cell) for cell in row} - {""}
        if (score := (len(wanted & headings), len(headings) > 1)) > best:
            best, position = score, k
            if best == (len(wanted), True):
                break
    return Header(position if best[0] else _by_shape(rows), best[0])


def extent(row: Sequence[str]) -> int:
    """The number of cells up to the last that is filled."""
    return next((k for k in range(len(row), 0, -1) if row[k - 1].strip()), 0)


def _by_shape(rows: Sequence[Sequence[str]]) -> int:
    widths = {k: width for k, row in enumerate(rows) if (width := extent(row))}
    wide = {k: width for k, width in widths.items() if sum(map(bool, map(str.strip, rows[k]))) > 1}
    if not wide:
        return next(iter(widths), 0)
    usual = sorted(wide.values())[len(wide) // 2]
    first = next(k for k, width in wide.items() if width >= usual)
    # Where that row holds data, the rows are longer than their header, which is a fault to report there.
    if first - 1 in wide and _has_number(rows[first]) and not _has_number(rows[first - 1]):
        return first - 1
    return first


def _has_number(row: Sequence[str]) -> bool:
    return any(plain_number(cell.strip()) < float("inf") for cell in row)
