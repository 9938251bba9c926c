"""Columns that several tables share: stages, values that may not vary, and coordinates."""

from collections.abc import Sequence

import numpy as np

from msplan.io.tables.headings import standard
from msplan.io.tables.table import Table
from msplan.io.wording import quoted
from msplan.problem.arrays import Floats, Ints
from msplan.problem.errors import InputError

COORDINATES = {"latitude": 90.0, "longitude": 180.0}  # with the largest size of each
TOTALS = ("total", "sum", "grand_total")  # what a last row of sums is called


def by_stage(values: Floats, stage: Ints, item: Ints, out: Floats) -> Floats:
    """Fill (stages, items) from the rows for every stage, then from those for one; nan leaves an entry alone."""
    general, specific = ~np.isnan(values) & (stage == 0), ~np.isnan(values) & (stage > 0)
    out[:, item[general]] = values[general]
    out[stage[specific] - 1, item[specific]] = values[specific]
    return out


def constant(
    table: Table, column: str, values: Floats, item: Ints, count: int, default: float, rule: str = ""
) -> Floats:
    """One value for each item, on which all of its rows that give one must agree, as `rule` tells the user."""
    rows = np.flatnonzero(~np.isnan(values))
    items, first = np.unique(item[rows], return_index=True)
    out = np.full(count, default)
    out[items] = values[rows[first]]
    for row in rows[values[rows] != out[item[rows]]][:1]:
        earlier = f"row {table.row_numbers[rows[np.argmax(item[rows] == item[row])]]}" if rule else "an earlier row"
        cause = f"{column} is {values[row]:.12g}, but {earlier} gives {out[item[row]]:.12g}"
        raise table.error(row, f"{cause}; {rule or 'it cannot vary by stage'}.")
    return out


def labels(table: Table, column: str, item: Ints, defaults: Sequence[str], rule: str) -> list[str]:
    """A name for each item, on which all of its rows that give one must agree, as `rule` tells the user."""
    found = list(defaults)
    first_row: dict[int, int] = {}
    for row, (i, label) in enumerate(zip(item.tolist(), table.cells(column), strict=True)):
        if label and first_row.setdefault(i, row) == row:
            found[i] = label
        elif label and label != found[i]:
            earlier = f"row {table.row_numbers[first_row[i]]} gives {quoted(found[i])}"
            raise table.error(row, f"{column} is {quoted(label)}, but {earlier}; {rule}.")
    return found


def coordinates(table: Table, item: Ints, count: int) -> Floats:
    """A synonym such as "lat" that does not hold degrees is ignored, as any unknown column is."""
    try:
        return _degrees(table, item, count)
    except InputError as error:
        if all(standard(table.header[table.position(name)]) == name for name in COORDINATES if name in table):
            raise
        table.notes.append(f"{error} The coordinates of this table are ignored.")
        return np.full((count, 2), np.nan)


def _degrees(table: Table, item: Ints, count: int) -> Floats:
    try:
        given = {name: table.numbers(name, np.nan, low=-limit, high=limit) for name, limit in COORDINATES.items()}
    except InputError:
        first, second = (abs(table.numbers(name, np.nan, low=-360, high=360)) for name in COORDINATES)
        for row in np.flatnonzero((first > 90) & (first <= 180) & (second <= 90))[:1]:
            cause = f"latitude is {table.cell('latitude', row)}; it must be from -90 to 90"
            raise table.error(row, f"{cause}. Latitude and longitude seem to be swapped.") from None
        raise
    return np.stack([constant(table, name, values, item, count, np.nan) for name, values in given.items()], axis=1)
