"""Tables as worksheets in which text stays text and no row is lost."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from xlsxwriter import Workbook
from xlsxwriter.exceptions import FileCreateError

from msplan.io.limits import SHEET_ROWS
from msplan.problem.arrays import Names
from msplan.problem.terminal import visible
from msplan.report.long_sheets import Data, fill_sheets, length

MOST_ROWS = SHEET_ROWS.most  # the header included
TEXT, WHOLE, DECIMAL, SHARE = "@", "#,##0", "#,##0.00", "0.0000%"


class Column(NamedTuple):
    title: str
    format: str
    width: int = 16


class Share(float):
    """A number that is shown as a percentage, whatever its column's format."""


@contextmanager
def new_workbook(path: Path) -> Iterator[tuple[Any, dict[int, Data]]]:
    """A workbook whose rows must come in order, and a place for the columns of `add_long_table`."""
    with TemporaryDirectory(dir=path.parent, ignore_cleanup_errors=True) as scratch:
        draft, waiting = Path(scratch, "draft.xlsx"), dict[int, Data]()
        book = Workbook(str(draft), {"constant_memory": True, "tmpdir": scratch})
        yield book, waiting
        try:
            book.close()
        except FileCreateError as error:
            raise error.args[0] from None  # the OSError that it wraps
        fill_sheets(draft, path, waiting)


def sheet_names(title: str, rows: int) -> list[str]:
    """The sheets that a table of so many rows takes."""
    return [title, *(f"{title} {k + 1}" for k in range(1, -(-rows // (MOST_ROWS - 1))))]


def add_table(book: Any, title: str, columns: Sequence[Column], rows: Iterable[Sequence[Any]], count: int) -> None:
    """Write `count` rows, going on to further sheets when one is full."""
    rest, formats = iter(rows), [book.add_format({"num_format": column.format}) for column in columns]
    share = book.add_format({"num_format": SHARE})
    for name in sheet_names(title, count):
        sheet, row = add_sheet(book, name, columns), 0
        for row, values in enumerate(islice(rest, MOST_ROWS - 1), 1):
            for column, value in enumerate(values):
                put(sheet, row, column, value, share if isinstance(value, Share) else formats[column])
        sheet.autofilter(0, 0, row, len(columns) - 1)


def add_long_table(book: Any, waiting: dict[int, Data], title: str, columns: Sequence[Column], data: Data) -> None:
    """As `add_table`, but the rows are filled in when the workbook is closed."""
    for k, name in enumerate(sheet_names(title, length(data[0]))):
        rows, sheet = slice(k * (MOST_ROWS - 1), (k + 1) * (MOST_ROWS - 1)), add_sheet(book, name, columns)
        part = [one._replace(positions=one.positions[rows]) if isinstance(one, Names) else one[rows] for one in data]
        sheet.autofilter(0, 0, length(part[0]), len(columns) - 1)
        if length(part[0]):
            waiting[len(book.worksheets())] = part
            for place, column in enumerate(columns):
                put(sheet, 1, place, 0, book.add_format({"num_format": column.format}))


def add_sheet(book: Any, title: str, columns: Sequence[Column]) -> Any:
    """A sheet with a frozen header."""
    sheet, header = book.add_worksheet(title), book.add_format({"bold": True, "bg_color": "#DCEAF4"})
    sheet.freeze_panes(1, 0)
    for k, column in enumerate(columns):
        sheet.set_column(k, k, max(column.width, len(column.title) + 5))
        put(sheet, 0, k, column.title, header)
    return sheet


def put(sheet: Any, row: int, column: int, value: str | float, style: Any) -> None:
    if not isinstance(value, str):
        if math.isfinite(value):  # an open end, of a limit or an interval, stays empty
            sheet.write_number(row, column, value, style)
    elif value.startswith("<r>") and value.endswith("</r>"):  # whole, XlsxWriter would copy it into the file as XML
        sheet.write_rich_string(row, column, "<", "r", visible(value[2:]), style)
    else:
        sheet.write_string(row, column, visible(value), style)
