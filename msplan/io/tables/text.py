"""Files on disk as text and as tables."""

import io
import json
import os
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, TextIO, TypeAlias

from msplan.io.tables.decoding import decode, open_bytes
from msplan.io.tables.delimited import read_delimited
from msplan.io.tables.frames import frame_table
from msplan.io.tables.table import Table
from msplan.problem.errors import InputError
from msplan.workers import SERIAL, Workers

if TYPE_CHECKING:
    import pandas as pd

TableLike: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")
ZIP, COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # how .xlsx or .ods files begin, and .xls files


def read_table(
    path: Path,
    expected: Collection[str] = (),
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    workers: Workers = SERIAL,
    remarks: bool = False,
) -> Table:
    """The table in a text file, a workbook, or a Parquet file or folder. `book.xlsx#Sites` names a sheet.

    `expected` headings help to find the header, the separator and the sheet; none of them has to be there.
    `decimal` ("." or ",") and `encoding` settle what the file itself leaves open. The `workers` share a Parquet file.
    `remarks` says that the caller looks for sentences below the table.
    """
    path, sheet = _split_sheet(Path(path))
    if path.suffix.lower() == ".parquet":
        from msplan.io.tables.typed import read_parquet

        return read_parquet(path, workers, decimal)
    with open_bytes(path) as file:
        if is_workbook(file):
            from msplan.io.tables.workbook import Workbook

            book = Workbook(file, path.name)
            return book.table(book.choose(sheet, expected), expected, decimal)
        table, notes = decode(
            file, path.name, lambda text: read_delimited(text, path.name, expected, decimal, remarks), encoding
        )
    table.notes += notes
    return table


def given_table(
    given: "TableLike",
    name: str,
    expected: Collection[str],
    decimal: str | None = None,
    encoding: str | None = None,
    remarks: bool = False,
) -> Table:
    """The table in a file, or in a data frame, which messages call `name`."""
    if isinstance(given, str | os.PathLike):
        return read_table(Path(given), expected, decimal=decimal, encoding=encoding, remarks=remarks)
    return frame_table(name, given, expected)


def open_text(path: Path) -> TextIO:
    """A file's text, decoded as that of a table is."""
    with open_bytes(path) as file:
        return io.StringIO(decode(file, path.name, lambda text: text.read(), None)[0], newline="")


def is_workbook(file: BinaryIO) -> bool:
    """By content, since many programs export text under the name .xls."""
    start = file.read(4)
    file.seek(0)
    return start in (ZIP, COMPOUND_FILE)


def _split_sheet(path: Path) -> tuple[Path, str | None]:
    for suffix in WORKBOOK_SUFFIXES:
        if (start := path.name.lower().find(f"{suffix}#")) >= 0 and not path.exists():
            end = start + len(suffix)
            return path.with_name(path.name[:end]), path.name[end + 1 :]
    return path, None


def read_json(path: Path, source: str) -> Any:
    """`source` names the file in a message."""
    with open_text(path) as file:
        text = file.read()
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{source}, row {error.lineno}: this is not valid JSON: {error.msg}.") from None
