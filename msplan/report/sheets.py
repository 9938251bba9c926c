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

from msplan.report.words import visible

MOST_ROWS = 1_048_576  # Excel's limit, the header included
TEXT, WHOLE, DECIMAL, SHARE = "@", "#,##0", "#,##0.00", "0.0000%"


class Column(NamedTuple):
    title: str
    format: str
    width: int = 16


@contextmanager
def new_workbook(path: Path) -> Iterator[Any]:
    """A workbook whose rows go to the disk as they come, so they must come in order."""
    with TemporaryDirectory(dir=path.parent, ignore_cleanup_errors=True) as scratch:
        book = Workbook(str(path), {"constant_memory": True, "tmpdir": scratch, "use_zip64": True})
        yield book
        try:
            book.close()
        except FileCreateError as error:
            raise error.args[0] from None  # the OSError that it wraps


def sheet_names(title: str, rows: int) -> list[str]:
    """The sheets that a table of so many rows takes."""
    return [title, *(f"{title} {k + 1}" for k in range(1, -(-rows // (MOST_ROWS - 1))))]


def add_table(book: Any, title: str, columns: Sequence[Column], rows: Iterable[Sequence[Any]], count: int) -> None:
    """Write `count` rows, going on to further sheets when one is full."""
    rest, formats = iter(rows), [book.add_format({"num_format": column.format}) for column in columns]
    for name in sheet_names(title, count):
        sheet, row = add_sheet(book, name, columns), 0
        for row, values in enumerate(islice(rest, MOST_ROWS - 1), 1):
            for column, value in enumerate(values):
                put(sheet, row, column, value, formats[column])
        sheet.autofilter(0, 0, row, len(columns) - 1)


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
