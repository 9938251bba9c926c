"""Add rows and cells to a table of the user's, and leave the rest of it as it is."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from msplan.io.tables.decoding import decode, open_bytes
from msplan.io.tables.delimited import DECLARATION
from msplan.io.tables.formulas import guarded, unguarded
from msplan.io.tables.numerals import DIGIT_COMMA_DIGIT
from msplan.io.tables.table import Table

Cells = dict[tuple[int, int], str | float]  # by the row's number and the column's, both from 1


class Amendment(NamedTuple):
    table: Table
    cells: Cells
    rows: list[int]  # for each of the keys, its place among the table's rows, or -1 if it gets a new one


def amendment(
    table: Table, keys: Mapping[str, Sequence[str]], values: Mapping[str, Sequence[float]], blank: Sequence[str] = ()
) -> Amendment:
    """Put `values` into the rows that have these `keys` and nothing in the `blank` columns, or else into new rows."""
    cells: Cells = {}
    table.recognise(*keys, *values)
    column = {name: table.position(name) + 1 for name in (*keys, *values) if name in table}
    for k, name in enumerate([name for name in (*keys, *values) if name not in table], len(table.header) + 1):
        column[name], cells[table.header_row, k] = k, name
    present = zip(*(table.cells(name) for name in (*keys, *blank)), strict=True)
    row_of = {names: row for row, names in enumerate(present)}
    last = int(table.row_numbers.max(initial=table.header_row))
    rows = []
    for k, names in enumerate(zip(*keys.values(), strict=True)):
        rows.append(row_of.get((*names, *[""] * len(blank)), -1))
        if rows[-1] >= 0:
            number = int(table.row_numbers[rows[-1]])
        else:
            number = last = last + 1
            cells |= {(number, column[key]): name for key, name in zip(keys, names, strict=True)}
        cells |= {(number, column[name]): each[k] for name, each in values.items()}
    return Amendment(table, cells, rows)


def amended_text(path: Path, change: Amendment, encoding: str | None) -> bytes:
    """The file in UTF-8, with its own titles, separator, line ends and decimal mark."""
    with open_bytes(path) as file:
        text = decode(file, path.name, lambda stream: stream.read(), encoding)[0].lstrip("\ufeff")
        file.seek(0)
        unmarked = file.read() == text.encode()
    first, table = io.StringIO(text, newline="").readline(), change.table
    declared = DECLARATION.fullmatch(first)
    body = text[len(first) :] if declared else text
    for separator in declared[1] if declared else ",;\t|":
        rows = list(csv.reader(io.StringIO(body, newline=""), delimiter=separator, skipinitialspace=True))
        if [[unguarded(cell.strip()) for cell in row] for row in rows[table.header_row - 1 :][:1]] == [table.header]:
            break
    mark = "," if separator != "," and DIGIT_COMMA_DIGIT.search(body) else "."
    rows += [[] for _ in range(len(rows), max(number for number, _ in change.cells))]
    width = max(len(table.header), *(column for _, column in change.cells))
    for row in rows[table.header_row - 1 :]:
        row += [""] * (width - len(row))
    for (number, column), value in change.cells.items():  # six decimals cannot be taken for thousands
        rows[number - 1][column - 1] = guarded(value) if isinstance(value, str) else f"{value:.6f}".replace(".", mark)
    out = io.StringIO(newline="")
    csv.writer(out, delimiter=separator, lineterminator="\r\n" if "\r" in text else "\n").writerows(rows)
    return (first * bool(declared) + out.getvalue()).encode("utf-8" if unmarked else "utf-8-sig")
