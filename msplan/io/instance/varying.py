"""Rows that hold only at a stage or a node, in a period or for a product, and the arrays that they fill."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from msplan.io import limits
from msplan.io.instance.stages import Stages
from msplan.io.tables.table import Table
from msplan.io.wording import quoted
from msplan.problem.arrays import Bools, Floats, Ints
from msplan.problem.schema import Datum, data_of
from msplan.problem.tree import Tree

PRECEDENCE = ("period", "product", "node", "stage")  # a row that names an earlier one overrides one that does not


class Axes(NamedTuple):
    """What rows may name."""

    tree: Tree
    stages: Stages
    names: Mapping[str, Sequence[str]]  # of the nodes, the periods and the products
    homes: Mapping[str, str]  # the table that lists each

    def size(self, key: str) -> int:
        return self.tree.stages if key == "stage" else len(self.names[key]) or 1

    def keys(self, table: Table, *columns: str) -> dict[str, Ints]:
        """Each row's position along these axes, and -1 where it holds for all."""
        found = {key: self._positions(table, key) for key in PRECEDENCE if key in columns}
        if "node" in found and "stage" in found:
            for row in np.flatnonzero((found["node"] >= 0) & (found["stage"] >= 0))[:1]:
                raise table.error(
                    row, "both node and stage are given. A node has its own stage, so leave one of them empty."
                )
        return found

    def refuse_repeats(self, table: Table, item: Ints, keys: Mapping[str, Ints], *columns: str) -> None:
        """`item` stands for the row's cells in `columns`."""
        for key, position in keys.items():
            item = item * (self.size(key) + 1) + position + 1
        table.refuse_repeats(item, *columns, *reversed(list(keys)))

    def _positions(self, table: Table, key: str) -> Ints:
        if key == "stage":
            return self.stages.of_rows(table) - 1
        if key not in table:
            return np.full(len(table), -1)
        for row in np.flatnonzero(list(map(bool, table.cells(key))))[: int(not self.names[key])]:
            cause = f"{key} is {quoted(table.cell(key, row))}, but there is no table of {key}s ({key}s.csv) to list it."
            raise table.error(row, cause)
        return table.lookup(key, self.names[key], self.homes[key], empty=-1)


def optional_data(table: str) -> list[str]:
    """The columns of the schema that a table may leave out."""
    return [datum.name for datum in data_of(table) if not np.isnan(datum.default)]


def given(table: Table, datum: Datum, keys: Mapping[str, Ints]) -> Floats:
    """A datum's column, with nan for an empty cell. No row may give it along an axis on which it cannot vary."""
    values = table.numbers(datum.name, np.nan, low=datum.low, high=datum.high, whole=datum.whole)
    allowed = {*datum.varies, *("node", "stage") * bool({"node", "stage"} & set(datum.varies))}
    for key in (key for key in keys if key not in allowed and datum.varies):
        for row in np.flatnonzero((keys[key] >= 0) & ~np.isnan(values))[:1]:
            raise table.error(row, f"{datum.name} cannot vary by {key}. Give it on a row whose {key} is empty.")
    return values


def filled(
    table: Table,
    datum: Datum,
    item: Ints,
    keys: Mapping[str, Ints],
    axes: Axes,
    default: Floats,
    left_aside: Bools | bool = False,
) -> Floats:
    """The datum's array, with length 1 on each axis that no row names. `default` broadcasts to it, with all items.

    `left_aside` marks rows that do not count.
    """
    values = np.where(left_aside, np.nan, given(table, datum, keys))
    rows = np.flatnonzero(~np.isnan(values))
    named = {key for key, position in keys.items() if (position[rows] >= 0).any()}
    named |= {"node"} if "stage" in named else set()
    shape = np.broadcast_shapes((*(axes.size(key) if key in named else 1 for key in datum.varies), 1), default.shape)
    limits.VARYING.check(math.prod(shape), f"{table.source}, column {datum.name}")
    out = np.broadcast_to(default, shape).copy()
    # Rows that name the same axes, and the same stage, are written together.
    patterns = np.array(
        [0 * rows, *(np.minimum(keys[key][rows], 0 if key != "stage" else len(axes.tree)) for key in keys)]
    )
    kinds, kind = np.unique(patterns.T, axis=0, return_inverse=True)
    for k in range(len(kinds)):
        same = rows[kind.ravel() == k]
        stage = keys["stage"][same[0]] if "stage" in keys else -1
        view = out[axes.tree.levels[stage]] if stage >= 0 else out
        picked = [axis for axis, key in enumerate(datum.varies) if key in keys and keys[key][same[0]] >= 0]
        view = np.moveaxis(view, [*picked, -1], range(-len(picked) - 1, 0))
        view[(..., *(keys[datum.varies[axis]][same] for axis in picked), item[same])] = values[same]
    return out
