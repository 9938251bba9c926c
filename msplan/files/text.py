"""Files on disk as text and as tables."""

import codecs
import csv
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from msplan.files.table import Table
from msplan.problem.errors import InputError


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """Open UTF-8 text, with or without a byte order mark, and explain whatever stops it from being read."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            yield file
    except FileNotFoundError:
        raise InputError(f"{path.name}: the file is missing from {path.parent}.") from None
    except OSError as error:
        raise InputError(f"{path.name}: the file cannot be read: {error.strerror or error}.") from None
    except UnicodeDecodeError:
        place = f"{path.name}, row {_undecodable_row(path)}"
        raise InputError(f"{place}: the text is not UTF-8. Save the file as UTF-8.") from None


def read_table(path: Path) -> Table:
    with open_text(path) as file:
        return Table(path.name, _rows(path.name, file))


def _rows(source: str, lines: Iterable[str]) -> Iterator[tuple[int, list[str]]]:
    """Rows with the numbers that a spreadsheet would show beside them."""
    number = 0
    try:
        for number, cells in enumerate(csv.reader(lines, skipinitialspace=True, strict=True), 1):
            yield number, cells
    except csv.Error as error:
        raise InputError(f"{source}, row {number + 1}: this is not valid CSV ({error}). Check the quotes.") from None


def _undecodable_row(path: Path) -> int:
    data = path.read_bytes().removeprefix(codecs.BOM_UTF8)
    try:
        data.decode()
    except UnicodeDecodeError as error:
        return data.count(b"\n", 0, error.start) + 1
    return 1
