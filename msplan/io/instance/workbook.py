"""Read an instance from one workbook, whose sheets are named as the files of a folder."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from msplan.io.instance.assemble import HEADINGS, OPTIONAL_TABLES, REQUIRED_TABLES, Given
from msplan.io.instance.migration import read_any_format
from msplan.io.instance.strays import Rows, stray_objection
from msplan.io.settings import KEYS, LISTS, SWITCHES, TEXT_KEYS, WORDS, Settings
from msplan.io.tables.decoding import open_bytes
from msplan.io.tables.headings import standard
from msplan.io.tables.numerals import readings
from msplan.io.tables.text import is_workbook
from msplan.io.tables.workbook import Workbook
from msplan.io.wording import quoted
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance

TEXTS = (*TEXT_KEYS, *WORDS, "stage_names", "meant", "ignore")


def read_workbook_instance(path: Path) -> Instance:
    with _opened(path) as book:
        settings = workbook_settings(book)
        return read_any_format(settings, partial(_load, book, path.stem), partial(_load_again, path.absolute()))


@contextmanager
def _opened(path: Path) -> Iterator[Workbook]:
    with open_bytes(path) as file:
        if not is_workbook(file):
            raise InputError(f"{path.name}: this is not an Excel workbook, despite its name. Save it as .xlsx.")
        yield Workbook(file, path.name)


def _load_again(path: Path, settings: Settings) -> Given:
    with _opened(path) as book:
        return _load(book, path.stem, settings)


def _load(book: Workbook, name: str, settings: Settings) -> Given:
    sheets = {key: book.require(key) for key in REQUIRED_TABLES}
    sheets |= {key: sheet for key in OPTIONAL_TABLES if not settings.ignores(key) and (sheet := book.find(key))}
    tables = {key: book.table(sheet, HEADINGS[key], settings.decimal()) for key, sheet in sheets.items()}
    read = (*sheets.values(), book.require("settings"))
    strays = [sheet for sheet in book.sheets if sheet not in read and not settings.ignores(sheet)]
    objections = (stray_objection(book.place(sheet), sheet, _rows(book, sheet), tables) for sheet in strays)
    return Given(tables, settings, name, tuple(filter(None, objections)))


def _rows(book: Workbook, sheet: str) -> Rows:
    with suppress(InputError):  # a sheet of the user's own may hold anything
        return [cells for _, cells in book.rows(sheet)[0]]
    return []


def workbook_settings(book: Workbook) -> Settings:
    """A row holds a key and then its value, or the values of a list. A cell alone in its row is a comment."""
    sheet = book.require("settings")
    given: dict[str, list[str]] = {}
    rows: dict[str, int] = {}
    faults: dict[str, str] = {}
    lines, unusable = book.rows(sheet)
    for number, cells in lines:
        heading, *values = filter(str.strip, cells)
        key = standard(heading)
        if not values or (key not in KEYS and standard(values[0]) == "value"):
            continue
        if key in KEYS:
            for cause in (column[number] for column in unusable.values() if number in column):
                faults[key] = cause
            if key in given:
                faults[key] = f'the key "{key}" is a duplicate of row {rows[key]}.'
        given[key], rows[key] = values, number
    mark = given.get("decimal", [""])[0].strip()
    parsed: dict[str, Any] = {}
    for key, cells in given.items():
        each: list[Any] = cells
        try:
            if key in KEYS:
                each = [_value(key, cell, mark) for cell in cells]
        except InputError as error:
            faults.setdefault(key, str(error))
        parsed[key] = each if len(each) > 1 or key in LISTS else each[0]
    settings = Settings(book.place(sheet), parsed, rows, faults=faults)
    settings.check_cells("format", *TEXT_KEYS)
    settings.check_format()
    return settings


def _value(key: str, cell: str, mark: str) -> Any:
    possible = {m: value for m, value in zip(".,", readings(cell), strict=True) if not math.isnan(value)}
    if key in SWITCHES:
        return {"true": True, "false": False, "annuity": "annuity"}.get(standard(cell), cell.strip())
    if key in TEXTS or not possible:
        return cell.strip()
    if len(set(possible.values())) > 1 and mark not in possible:
        raise InputError(f"{key} is the text {quoted(cell.strip())}, which is ambiguous. Make it a number.")
    value = possible.get(mark, next(iter(possible.values())))
    return int(value) if value.is_integer() else value
