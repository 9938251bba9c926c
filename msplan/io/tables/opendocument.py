"""The cells of .ods sheets. The libraries for them read an error as an empty cell, or load each repeated one."""

import datetime
import re
import zipfile
from collections.abc import Iterator
from itertools import repeat
from typing import BinaryIO
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from msplan.io import limits
from msplan.io.tables.sheets import UNSAVED, Merge, Row, Unusable, cell_text, error_cell

OFFICE, TABLE, TEXT, STYLE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("office", "table", "text", "style")
)
CALC_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
DURATION = re.compile(r"PT(\d+)H(\d+)M(\d+)(?:\.\d*)?S")


def is_ods(file: BinaryIO) -> bool:
    with zipfile.ZipFile(file) as archive:
        return "content.xml" in archive.namelist()


class Ods:
    def __init__(self, file: BinaryIO, source: str) -> None:
        self._source, self._sheets = source, dict[str, tuple[list[tuple[int, Row, int]], list[Merge]]]()
        self.visible: dict[str, bool] = {}
        with zipfile.ZipFile(file) as archive:
            limits.WORKBOOK_BYTES.check(sum(member.file_size for member in archive.infolist()), source)
            with archive.open("content.xml") as content:
                self._parse(element for _, element in ElementTree.iterparse(content))

    def read(self, name: str) -> tuple[Iterator[Row], list[Merge]]:
        runs, merges = self._sheets[name]

        def rows() -> Iterator[Row]:
            for blank, cells, count in runs:
                yield from map(list, repeat((), blank))
                yield from map(list, repeat(cells, count))

        return rows(), merges

    def _parse(self, elements: Iterator[Element]) -> None:
        """A sheet is a list of runs: so many blank rows, then a row, and how often it stands there."""
        hidden, runs, merges = set(), list[tuple[int, Row, int]](), list[Merge]()
        number = filled = held = 0
        for element in elements:
            if element.tag == f"{STYLE}style" and element.find(f"*[@{TABLE}display='false']") is not None:
                hidden.add(element.get(f"{STYLE}name"))
            elif element.tag == f"{TABLE}table-row":
                cells, count = self._row(element, number + 1, merges), _count(element, "number-rows-repeated")
                if cells:
                    limits.CELLS.check(held := held + len(cells), self._source)
                    limits.SHEET_ROWS.check(number + count, self._source)
                    runs.append((number - filled, cells, count))
                    filled = number + count
                number += count
                element.clear()
            elif element.tag == f"{TABLE}table":
                name = element.get(f"{TABLE}name", "")
                self._sheets[name], self.visible[name] = (runs, merges), element.get(f"{TABLE}style-name") not in hidden
                runs, merges, number, filled = [], [], 0, 0
                element.clear()

    def _row(self, element: Element, number: int, merges: list[Merge]) -> Row:
        row: Row = []
        column = 0
        for cell in element:
            count = _count(cell, "number-columns-repeated")
            if cell.tag == f"{TABLE}table-cell" and (value := _value(cell)):
                limits.COLUMNS.check(column + count, f"{self._source}, row {number}")
                row += [""] * (column - len(row)) + [value] * count
                if (height := _count(cell, "number-rows-spanned")) > 1:
                    merges.append((column, number, number + height - 1))
            column += count
        return row


def _count(element: Element, name: str) -> int:
    return max(int(element.get(f"{TABLE}{name}", 1)), 1)


def _value(cell: Element) -> str | Unusable:
    kind, shown = cell.get(f"{OFFICE}value-type"), "\n".join(map(_shown, cell.iterfind(f"{TEXT}p")))
    formula = f"{TABLE}formula" in cell.attrib
    if cell.get(CALC_TYPE) == "error" or (formula and re.fullmatch(r"#[A-Z/0]+[!?]?|Err:\d+", shown)):
        return error_cell(shown)
    if kind in ("float", "percentage", "currency"):
        code = "0" * len(shown) if shown.isdecimal() and shown.startswith("0") else None
        return cell_text(float(cell.attrib[f"{OFFICE}value"]), code)
    if kind == "date":
        return cell_text(datetime.datetime.fromisoformat(cell.attrib[f"{OFFICE}date-value"]))
    if kind == "time" and (time := DURATION.fullmatch(cell.get(f"{OFFICE}time-value", ""))):
        return ":".join(part.zfill(2) for part in time.groups())
    if kind == "boolean":
        return cell.attrib[f"{OFFICE}boolean-value"].upper()
    return UNSAVED if formula and not kind and not len(cell) else cell.get(f"{OFFICE}string-value") or shown


def _shown(element: Element) -> str:
    if element.tag == f"{TEXT}s":
        return " " * min(int(element.get(f"{TEXT}c", 1)), limits.CELL_LENGTH.most)
    spacing = {f"{TEXT}tab": "\t", f"{TEXT}line-break": "\n"}.get(element.tag, "")
    return spacing + (element.text or "") + "".join(_shown(child) + (child.tail or "") for child in element)
