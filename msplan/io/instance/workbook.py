"""Read an instance from one workbook, whose sheets are named as the files of a folder."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO

from msplan.io.instance.assemble import (
    HEADINGS,
    OPTIONAL_TABLES,
    REQUIRED_TABLES,
    assemble,
    optional_tables,
    stray_hint,
)
from msplan.io.settings import KEYS, LISTS, TEXT_KEYS, WORDS, Settings, known_keys
from msplan.io.tables.headings import standard
from msplan.io.tables.numerals import readings
from msplan.io.tables.workbook import Workbook
from msplan.io.wording import quoted, suggestion
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance


def read_workbook_instance(file: BinaryIO, path: Path) -> Instance:
    book = Workbook(file, path.name)
    sheets = {key: book.require(key) for key in ("settings", *REQUIRED_TABLES)}
    settings = workbook_settings(book)
    sheets |= {key: sheet for key in optional_tables(settings.version) if (sheet := book.find(key))}
    absent = [key for key in OPTIONAL_TABLES if key not in sheets]
    strays = [sheet for sheet in book.sheets if sheet not in (*sheets.values(), book.find("paths"))]
    hints = {s: stray_hint(s.removesuffix(".csv"), sheets, settings.version) or suggestion(s, absent) for s in strays}
    notes = [f"{book.place(sheet)} is ignored.{hint}" for sheet, hint in hints.items() if hint]
    del sheets["settings"]
    tables = {key: book.table(sheet, HEADINGS[key], settings.decimal()) for key, sheet in sheets.items()}
    return assemble(tables, settings, path.stem, notes)


def workbook_settings(book: Workbook) -> Settings:
    """The format says which keys are known, and only those are held to any rule."""
    sheet = book.require("settings")
    return _read_keys(book, sheet, known_keys(_read_keys(book, sheet, KEYS).version))


def _read_keys(book: Workbook, sheet: str, known: Sequence[str]) -> Settings:
    """A row holds a key and then its value, or the values of a list. A cell alone in its row is a comment."""
    place, given, rows = book.place(sheet), dict[str, list[str]](), dict[str, int]()
    lines, faults = book.rows(sheet)
    for number, cells in lines:
        heading, *values = filter(str.strip, cells)
        key = standard(heading)
        if not values or (key not in known and standard(values[0]) == "value"):
            continue
        if key in known:
            for cause in (column[number] for column in faults.values() if number in column):
                raise InputError(f"{place}, row {number}: {cause}")
            if key in given:
                raise InputError(f'{place}, row {number}: the key "{key}" is a duplicate of row {rows[key]}.')
        given[key], rows[key] = values, number
    mark = given.get("decimal", [""])[0].strip()
    parsed: dict[str, Any] = {}
    for key, cells in given.items():
        each = [_value(key, cell, mark, f"{place}, row {rows[key]}") if key in known else cell for cell in cells]
        parsed[key] = each if len(each) > 1 or key in LISTS else each[0]
    settings = Settings(place, parsed, rows)
    settings.check_format()
    return settings


def _value(key: str, cell: str, mark: str, place: str) -> Any:
    possible = {m: value for m, value in zip(".,", readings(cell), strict=True) if not math.isnan(value)}
    if key == "salvage":
        return {"true": True, "false": False, "annuity": "annuity"}.get(standard(cell), cell.strip())
    if key in (*TEXT_KEYS, *WORDS, "stage_names") or not possible:
        return cell.strip()
    if len(set(possible.values())) > 1 and mark not in possible:
        raise InputError(f"{place}: {key} is the text {quoted(cell.strip())}, which is ambiguous. Make it a number.")
    value = possible.get(mark, next(iter(possible.values())))
    return int(value) if value.is_integer() else value
