"""Tables from the sheets of a workbook."""

import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from typing import BinaryIO

from msplan.io import limits
from msplan.io.tables.header import SEARCHED_ROWS, find_header
from msplan.io.tables.headings import standard
from msplan.io.tables.opendocument import Ods, is_ods
from msplan.io.tables.sheets import Unusable, Xls, Xlsx
from msplan.io.tables.table import Faults, Table
from msplan.io.wording import quoted, suggestion
from msplan.problem.errors import InputError


class Workbook:
    """It reads from `file` for as long as it is used."""

    def __init__(self, file: BinaryIO, source: str) -> None:
        self.source = source
        zipped = file.read(2) == b"PK"
        file.seek(0)
        with self._reading():
            self._book = ((Ods if is_ods(file) else Xlsx) if zipped else Xls)(file, source)
        self.sheets = list(self._book.visible)

    def place(self, sheet: str) -> str:
        return f"{self.source}, sheet {quoted(sheet)}"

    def find(self, name: str) -> str | None:
        """The sheet of this name, in any case and with or without a file's ending."""
        found = [s for s in self.sheets if standard(s).removesuffix(".csv").removesuffix(".toml") == standard(name)]
        if len(found) > 1:
            raise InputError(f"{self.source}: the sheets {' and '.join(map(quoted, found))} mean the same. Keep one.")
        return next(iter(found), None)

    def require(self, name: str) -> str:
        if sheet := name if name in self.sheets else self.find(name):
            return sheet
        hint = suggestion(name, self.sheets) or f" It has {', '.join(map(quoted, self.sheets[:8]))}."
        raise InputError(f"{self.source}: the sheet {quoted(name)} is missing.{hint}")

    def choose(self, name: str | None, expected: Collection[str]) -> str:
        """The sheet that is named, or else the only visible one with several of the expected headings, or with any."""
        if name is not None:
            return self.require(name)
        visible = [sheet for sheet in self.sheets if self._book.visible[sheet]]
        if len(visible) == 1:
            return visible[0]
        with self._reading():
            heads = {sheet: [row for _, row in islice(self._rows(sheet, {}), SEARCHED_ROWS)] for sheet in visible}
        known = {sheet: find_header(head, expected).known for sheet, head in heads.items() if head}
        best = [sheet for sheet in known if known[sheet] >= min(max(known.values()), 2)]
        best.sort(key=lambda sheet: -known[sheet])
        if not best:
            raise InputError(f"{self.source}: the workbook is empty.")
        if len(best) > 1:
            raise InputError(
                f"{self.source}: the table may be on any of the sheets {', '.join(map(quoted, best[:8]))}. "
                f"Name one, as in {self.source}#{best[0]}"
            )
        return best[0]

    def table(self, sheet: str, expected: Collection[str], decimal: str | None) -> Table:
        faults: Faults = {}
        with self._reading():
            rows = self._rows(sheet, faults)
            head = list(islice(rows, SEARCHED_ROWS))
            position = find_header([cells for _, cells in head], expected).position
            above, head = head[position - 1][1] if position else [], head[position:]
            width = max((len(cells) for _, cells in head), default=0)
            head[:1] = [(number, cells + [""] * (width - len(cells))) for number, cells in head[:1]]
            table = Table(self.place(sheet), chain(head, rows), plain=False, decimal=decimal, faults=faults)
        table.above = above
        return table

    def rows(self, sheet: str) -> tuple[list[tuple[int, list[str]]], Faults]:
        """The rows that are not blank, with their numbers, and the cells without a value."""
        faults: Faults = {}
        with self._reading():
            return list(self._rows(sheet, faults)), faults

    def _rows(self, sheet: str, faults: Faults) -> Iterator[tuple[int, list[str]]]:
        """Cells that are merged down a column all take the value shown."""
        rows, merges = self._book.read(sheet)
        starts: dict[int, list[tuple[int, int]]] = {}
        for column, top, bottom in merges:
            starts.setdefault(top, []).append((column, bottom))
        carried: dict[int, tuple[int, str | Unusable]] = {}
        place, count = self.place(sheet), 0
        for number, row in enumerate(rows, 1):
            limits.SHEET_ROWS.check(number, place)
            limits.CELLS.check(count := count + len(row), place)
            carried = {k: merge for k, merge in carried.items() if merge[0] >= number}
            if any(row):
                for k, (_, value) in carried.items():
                    row += [""] * (k + 1 - len(row))
                    row[k] = value
            carried |= {k: (bottom, row[k]) for k, bottom in starts.get(number, ()) if k < len(row)}
            for k, cell in enumerate(row):
                if isinstance(cell, Unusable):
                    faults.setdefault(k, {})[number] = f"cell {_letters(k)}{number} {cell.cause}"
            cells = [cell if isinstance(cell, str) else cell.text for cell in row]
            if any(map(str.strip, cells)):
                yield number, cells

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """The libraries warn of features that hold no data, and fail on damage with errors of every kind."""
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except (InputError, MemoryError, ImportError):
            raise
        except Exception as error:
            raise InputError(
                f"{self.source}: this cannot be read as an Excel workbook or as .ods ({type(error).__name__}). "
                "It may be damaged, protected by a password, or of another kind. Save it as .xlsx or CSV."
            ) from error


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)
