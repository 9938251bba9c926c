"""Put tables into a new workbook, or into an earlier one whose other sheets stay."""

import math
import re
import warnings
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from io import BytesIO
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from msplan.io import limits
from msplan.io.tables.book_parts import PROPERTIES, lost_parts
from msplan.io.tables.csv_writer import Columns
from msplan.io.tables.headings import standard
from msplan.io.wording import quoted
from msplan.problem.arrays import Names
from msplan.problem.errors import InputError

MOST_COLUMNS = 16_384


class BookWriter:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.lost: list[str] = []  # what the workbook that is there holds, but a saved one would not
        self._properties = b""
        if path.exists():
            self._load()
        else:
            self._book = openpyxl.Workbook()
            self._book.remove(self._book.active)

    def _load(self) -> None:
        try:
            with self.path.open("rb") as file, zipfile.ZipFile(file) as archive:
                limits.WORKBOOK_BYTES.check(sum(member.file_size for member in archive.infolist()), self.path.name)
                self._properties = archive.read(PROPERTIES) if PROPERTIES in archive.namelist() else b""
                with warnings.catch_warnings(action="ignore"):  # of what it drops
                    self._book, trial = (openpyxl.load_workbook(file, rich_text=True) for _ in range(2))
                    trial.save(copy := BytesIO())
                self.lost = lost_parts(file, copy)
        except (InputError, MemoryError):
            raise
        except Exception:  # the libraries fail on damage with errors of every kind
            raise InputError(f"{self.path} exists and cannot be read as a workbook. Choose another name.") from None

    def find(self, name: str) -> Any:
        return next((s for s in self._book if re.sub(r"\.(csv|toml)$", "", standard(s.title)) == name), None)

    def remove(self, name: str) -> None:
        if (sheet := self.find(name)) is not None:
            self._book.remove(sheet)

    def put_columns(self, name: str, columns: Columns) -> None:
        headings, data = zip(*columns, strict=True)
        cells = [[one.names[k] for k in one.positions] if isinstance(one, Names) else one.tolist() for one in data]
        if len(cells) > MOST_COLUMNS or len(cells[0]) >= limits.SHEET_ROWS.most:
            raise InputError(f'{self.path}: the table "{name}" is too large for a sheet. Write to a folder.')
        sheet = self.put_rows(name, [headings, *zip(*cells, strict=True)])
        sheet.freeze_panes = "A2"
        for cell in sheet[1]:
            cell.font = Font(bold=True)

    def put_rows(self, name: str, rows: Iterable[Sequence[Any]]) -> Any:
        place = None if (earlier := self.find(name)) is None else self._book.index(earlier)
        self.remove(name)
        sheet = self._book.create_sheet(name, place)
        for number, row in enumerate(rows, 1):
            self._fill(sheet, number, row)
        for k in range(sheet.max_column):
            sheet.column_dimensions[get_column_letter(k + 1)].width = 18
        return sheet

    def put_cells(self, name: str, cells: Mapping[tuple[int, int], Any]) -> None:
        """By the numbers of their rows and columns, into a sheet that is there."""
        sheet = self.find(name)
        for (number, column), value in cells.items():
            self._fill(sheet, number, [value], column)

    def replace_below(self, name: str, comment: Sequence[str], row: Sequence[Any]) -> None:
        """Rewrite the row below a comment, if that stands in the sheet and the row starts as the new one does."""
        sheet = self.find(name)
        for cell in [cell for cell in (() if sheet is None else sheet["A"]) if cell.value == comment[0]]:
            if sheet.cell(cell.row + 1, 1).value != row[0]:
                continue
            for old in sheet[cell.row + 1]:
                old.value = None
            self._fill(sheet, cell.row + 1, row)

    def save(self, path: Path) -> None:
        for cell in (cell for sheet in self._book.worksheets for cell in sheet._cells.values()):
            if isinstance(number := cell._value, float | int) and float(f"{number:.16g}") != number:
                cell._value = str(number)  # openpyxl rounds a number to 16 digits, but writes such text as it is
        self._book.save(saved := BytesIO())
        with zipfile.ZipFile(saved) as source, zipfile.ZipFile(path, "w") as target:
            for part in source.infolist():
                target.writestr(part, (part.filename == PROPERTIES and self._properties) or source.read(part))

    def _fill(self, sheet: Any, number: int, row: Sequence[Any], first: int = 1) -> None:
        for k, value in enumerate(row, first):
            if not isinstance(value, str):
                sheet.cell(number, k, value if math.isfinite(value) else None)
            elif ILLEGAL_CHARACTERS_RE.search(value):
                raise InputError(f"{self.path}: a workbook cannot hold the control character in {quoted(value)}.")
            elif value:
                sheet.cell(number, k, value).data_type = "s"  # even if it starts with "="
