"""Files and sheets beside an instance that are not read, but that seem meant as one of its tables."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from difflib import get_close_matches
from functools import partial
from pathlib import Path

from msplan.io.instance.assemble import HEADINGS, OPTIONAL_TABLES
from msplan.io.tables.header import SEARCHED_ROWS
from msplan.io.tables.headings import meaning, standard
from msplan.io.tables.table import Table
from msplan.io.wording import if_your_own, quoted
from msplan.problem.schema import data_of

TEXT_ENDINGS = (".csv", ".tsv", ".txt")
TABLE_ENDINGS = (*TEXT_ENDINGS, ".parquet", ".xlsx", ".xlsm", ".xls", ".ods")
FIRST_BYTES = 8192
HEADED_COLUMNS = 100
ADDITIVE = ("limits", "existing")  # a second table of these may well hold further rows
DESCRIBED = {"facilities": ("facility", "site"), "customers": ("customer",)}  # and of these, further columns
COPIES = {"old", "copy", "backup", "bak", "orig", "original", "previous", "archive"}
PLANS = ("node", "stage", "ordered")  # a table of facilities and units with one of these is a plan
Rows = Sequence[Sequence[str]]


def stray_objection(place: str, name: str, first_rows: Rows, read: Mapping[str, Table], ending: str = "") -> str:
    """Why the file or sheet `name` may be meant as a table, or nothing. `read` has the tables that are there."""
    stem = standard(name.partition(".")[0])
    words = set(re.findall("[a-z]+", name.casefold()))
    if stem == "paths" or name.startswith(("~$", ".")) or (words & COPIES and words & set(HEADINGS)):
        return ""
    absent = [key for key in OPTIONAL_TABLES if key not in read]
    rows = [row[:HEADED_COLUMNS] for row in first_rows[:SEARCHED_ROWS]]
    for key in (*absent, *ADDITIVE):
        if any(_heads(row, key) for row in rows):
            table = quoted(key + ending)
            remedy = f"Move its rows to {table}" if key in read else f"Name it {table}"
            return f"{place} is not read, but has the headings of the table {key}. {remedy}. {if_your_own(name)}"
    for key in (key for key in DESCRIBED if key in read):
        if column := _further_column(rows, key, read[key]):
            remedy = f"Move that column to {quoted(key + ending)}"
            return f"{place} is not read, but has the {column} of {key}. {remedy}. {if_your_own(name)}"
    for key in get_close_matches(stem, absent, 1, 0.8):
        return f"{place} is not read. Did you mean {quoted(key + ending)}? {if_your_own(name)}"
    return ""


def _has(row: Sequence[str], name: str) -> bool:
    return any(meaning(cell, (name,)) for cell in row)


def _further_column(rows: Rows, key: str, table: Table) -> str:
    """A datum that the `table` lacks, and that one of the `rows` heads beside the names of its items."""
    lacking = [datum.name for datum in data_of(key) if not _has(table.header, datum.name)]
    headers = [row for row in rows if any(_has(row, item) for item in DESCRIBED[key])]
    return next((name for row in headers for name in lacking if _has(row, name)), "")


def _heads(row: Sequence[str], key: str) -> bool:
    """Whether the row could be the header of this table, and of nothing else."""
    has = partial(_has, row)
    if key == "limits":
        return has("of") and any(map(has, ("limit", "min", "max")))
    if key == "existing":
        return has("facility") and has("units") and not any(map(has, PLANS))
    if key in ("costs", "supply"):
        return has("facility") and has("customer" if key == "costs" else "site") and has("cost")
    data = [datum.name for datum in data_of(key)]
    if key == "periods":
        data.append("demand_factor")
    return has(key.removesuffix("s")) and any(map(has, data))


def first_rows(path: Path) -> Rows:
    """Enough of a file to know it by its headings, however large or damaged it is."""
    with suppress(OSError, ValueError, ImportError):
        if path.is_file() and path.suffix.lower() in TEXT_ENDINGS:
            with path.open("rb") as file:
                text = file.read(FIRST_BYTES).replace(b"\0", b"").decode("ascii", "ignore")
            return [re.split(r"[,;\t|]", line) for line in text.replace('"', "").splitlines()]
        if path.is_file() and path.suffix.lower() == ".parquet":
            from pyarrow.parquet import read_schema

            return [read_schema(path).names]
    return []
