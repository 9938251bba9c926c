"""Turn a table with a column for each item into one with a row for each."""

import math
from collections.abc import Mapping, Sequence
from itertools import repeat

import numpy as np

from msplan.io import limits
from msplan.io.tables.headings import is_index
from msplan.io.tables.numerals import readings
from msplan.io.tables.table import SEPARATOR, Table


def melt(table: Table, keys: Mapping[str, int], columns: Sequence[int], item: str, value: str) -> Table:
    """The `keys` under their new headings, the headings of `columns` as `item`, and their cells as `value`."""
    limits.ROWS.check(len(table) * len(columns), f"{table.source}, with a row for each of its cells")
    for k in (*keys.values(), *columns):
        table.cells(k)  # which refuses a cell without a value
    blocks = [table.blocks[k] * len(columns) for k in keys.values()]
    blocks.append([SEPARATOR.join(repeat(table.header[k], len(table))) for k in columns if len(table)])
    blocks.append([block for k in columns for block in table.blocks[k]])
    headings = np.repeat(np.array([table.header[k] for k in columns], object), len(table))
    return table.recast([*keys, item, value], blocks, np.tile(table.row_numbers, len(columns)), headings)


def holds_numbers(table: Table, column: int) -> bool:
    return any(not all(map(math.isnan, readings(cell))) for cell in table.raw(column) if cell.strip())


def content_columns(table: Table) -> list[int]:
    """The columns in use, without a first one that only counts the rows, as pandas and R write it."""
    columns = table.columns()
    if len(columns) > 1 and columns[0] == 0 and is_index(table.header[0]):
        labels = set(table.cells(0))
        if any(labels == set(map(str, range(start, start + len(table)))) for start in (0, 1)):
            return columns[1:]
    return columns
