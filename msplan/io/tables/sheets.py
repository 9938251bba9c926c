"""The cells of .xlsx and .xls sheets, as the text that a table holds."""

import datetime
import re
import zipfile
from collections.abc import Iterator
from io import StringIO
from itertools import repeat
from typing import Any, BinaryIO, NamedTuple

from msplan.io import limits
from msplan.io.tables.numerals import EXACT

Merge = tuple[int, int, int]  # a column counted from 0, and the first and last of its merged rows counted from 1
FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
MERGED = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
STALE = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")


class Unusable(NamedTuple):
    """A cell that holds no value."""

    text: str
    cause: str


Row = list[str | Unusable]
DAY_ZERO = (datetime.time(), datetime.timedelta())  # 0 in a cell that is formatted as a date
UNSAVED = Unusable("=", "holds a formula without a saved result. Open the workbook in a spreadsheet and save it.")
UNCALCULATED = Unusable(
    "=",
    "holds a formula that was never calculated: the script that wrote the workbook saved 0 as its result. Open it in "
    "a spreadsheet, recalculate it all (Ctrl+Shift+F9 in LibreOffice) and save it, or have the script write values.",
)


class Xlsx:
    def __init__(self, file: BinaryIO, source: str) -> None:
        import openpyxl

        with zipfile.ZipFile(file) as archive:
            limits.WORKBOOK_BYTES.check(sum(member.file_size for member in archive.infolist()), source)
            books = (archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
            self._stale = any(map(STALE.search, books))  # a script marks its file so, and saves 0 for each formula
        self._open = lambda values: openpyxl.load_workbook(file, read_only=True, data_only=values, keep_links=False)
        self._book = self._open(True)
        self.visible = {sheet.title: sheet.sheet_state == "visible" for sheet in self._book.worksheets}

    def read(self, name: str) -> tuple[Iterator[Row], list[Merge]]:
        from openpyxl.utils import range_boundaries

        with self._book[name]._get_source() as part:  # a streamed sheet tells of neither formulas nor merges
            xml = part.read()
        corners = (range_boundaries(cells.decode()) for cells in MERGED.findall(xml))
        merges = [(left - 1, top, bottom) for left, top, _, bottom in corners]
        return self._rows(self._book[name], self._open(False)[name] if FORMULA.search(xml) else None), merges

    def _rows(self, values: Any, formulas: Any) -> Iterator[Row]:
        from openpyxl.utils import range_boundaries

        for sheet in filter(None, (values, formulas)):
            sheet.reset_dimensions()  # some programs state them wrongly, which would drop rows
        spilt: dict[int, int] = {}  # for each column, the last row that an array formula fills
        for number, (cells, typed) in enumerate(
            zip(values.rows, formulas.rows if formulas else repeat(()), strict=False), 1
        ):
            row: Row = [
                error_cell(cell.value) if cell.data_type == "e" else cell_text(cell.value, cell.number_format)
                for cell in cells
            ]
            for k, cell in enumerate(typed):
                if self._stale and (ref := getattr(cell.value, "ref", None)):
                    left, _, right, bottom = range_boundaries(ref)
                    spilt |= dict.fromkeys(range(left - 1, right), bottom)
                computed = cell.data_type == "f" or spilt.get(k, 0) >= number
                if cell.data_type == "f" and cells[k].value is None and cells[k].data_type != "str":
                    row[k] = UNSAVED
                elif computed and self._stale and cells[k].internal_value in (0, *DAY_ZERO):
                    row[k] = UNCALCULATED
            yield row


class Xls:
    def __init__(self, file: BinaryIO, source: str) -> None:
        import xlrd

        data = file.read(limits.WORKBOOK_BYTES.most + 1)
        limits.WORKBOOK_BYTES.check(len(data), source)
        self._book = xlrd.open_workbook(file_contents=data, formatting_info=True, ragged_rows=True, logfile=StringIO())
        self.visible = {sheet.name: not sheet.visibility for sheet in self._book.sheets()}

    def read(self, name: str) -> tuple[Iterator[Row], list[Merge]]:
        sheet = self._book.sheet_by_name(name)
        merges = [(left, top + 1, bottom) for top, bottom, left, _ in sheet.merged_cells]
        return (list(map(self._cell, cells)) for cells in sheet.get_rows()), merges

    def _cell(self, cell: Any) -> str | Unusable:
        import xlrd

        if cell.ctype == xlrd.XL_CELL_ERROR:
            return error_cell(xlrd.error_text_from_code.get(cell.value, "#N/A"))
        if cell.ctype == xlrd.XL_CELL_DATE:
            return cell_text(xlrd.xldate_as_datetime(cell.value, self._book.datemode))
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            style = self._book.format_map.get(self._book.xf_list[cell.xf_index].format_key)
            return cell_text(cell.value, style and style.format_str)
        return cell_text(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)


def error_cell(code: str | None) -> Unusable:
    return Unusable(code or "#N/A", f"holds the error {code or '#N/A'}. Correct it, or leave the cell empty.")


def cell_text(value: object, number_format: str | None = None) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        text = repr(value).removesuffix(".0")
        if text.isdecimal() and number_format and not number_format.strip("0"):
            text = text.zfill(len(number_format))  # the code 007 is often the number 7, shown with three digits
        return EXACT + text
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value)
