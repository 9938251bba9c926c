"""Columns that several tables share: stages, values that may not vary, and coordinates."""

import numpy as np

from msplan.io.tables.table import Table
from msplan.problem.arrays import Floats, Ints

COORDINATES = {"latitude": 90.0, "longitude": 180.0}  # with the largest size of each


def row_stages(table: Table, stages: int) -> Ints:
    """Each row's stage, counted from 1; 0 for a row that holds at every stage."""
    stage = table.numbers("stage", 0, low=1, whole=True).astype(np.int64)
    for row in np.flatnonzero(stage > stages)[:1]:
        raise table.error(row, f"stage is {stage[row]}, but the tree ends at stage {stages}.")
    return stage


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


def coordinates(table: Table, item: Ints, count: int) -> Floats:
    given = {name: table.numbers(name, np.nan, low=-limit, high=limit) for name, limit in COORDINATES.items()}
    return np.stack([constant(table, name, values, item, count, np.nan) for name, values in given.items()], axis=1)
