"""The costs table, as arguments for `Instance.from_arrays`."""

from collections.abc import Collection, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from msplan.io import limits
from msplan.io.instance.columns import by_stage
from msplan.io.instance.varying import Axes
from msplan.io.tables.expectation import REMARK_COLUMNS
from msplan.io.tables.headings import meaning, standard
from msplan.io.tables.reshape import content_columns, holds_numbers, melt
from msplan.io.tables.table import Table
from msplan.io.wording import quoted
from msplan.problem.arrays import Floats, Ints

ENDS = ("facility", "customer")


def as_list(table: Table, places: Collection[str], keys: Sequence[str]) -> Table:
    """A table with a row for each route. A matrix, with the `places` down its side or along its top, becomes one.

    `keys` are the further columns that a matrix may have.
    """
    named = {name: k for k, heading in enumerate(table.header) if (name := meaning(heading, (*ENDS, "cost", "stage")))}
    if "cost" in named or set(ENDS) <= set(named):
        table.recognise("facility", "customer")
        return table
    keys = [*keys, *(key for key in table.advice if key in table and not holds_numbers(table, table.position(key)))]
    columns = [k for k in content_columns(table) if standard(table.header[k]) not in (*keys, *REMARK_COLUMNS)]
    if len(columns) < 2 or not all(holds_numbers(table, k) or not any(table.cells(k)) for k in columns[1:]):
        return table
    side, top = set(table.cells(columns[0])), {table.header[k] for k in columns[1:]}
    down, across = (len(names.intersection(places)) / max(len(names), 1) for names in (side, top))
    corner = meaning(table.header[columns[0]], ENDS)
    if down == across and not corner:
        if not down:
            return table
        cause = "both the rows and the columns of this matrix bear the facilities' names"
        raise table.error(None, f'{cause}. Head its first column "facility" or "customer", to say what the rows are.')
    rows, items = ENDS if down > across or (down == across and corner == "facility") else ENDS[::-1]
    kept = {rows: columns[0]} | {key: table.position(key) for key in keys if key in table}
    routes = melt(table, kept, columns[1:], items, "cost")
    routes.keep_rows(np.fromiter(map(bool, routes.cells("cost")), bool, len(routes)))
    return routes


def parse_costs(
    table: Table, axes: Axes, members: Mapping[str, list[int]], customers: Sequence[str], homes: tuple[str, str]
) -> dict[str, Any]:
    optional, later = axes.columns("costs", {"stage": 1, "product": 3})
    table.expect(("facility", "customer", "cost"), optional, later=later)
    return dict(zip(("routes", "cost"), parse_routes(table, axes, members, "customer", customers, homes), strict=True))


def parse_routes(
    table: Table, axes: Axes, members: Mapping[str, list[int]], column: str, ends: Sequence[str], homes: tuple[str, str]
) -> tuple[Ints, Floats]:
    """The routes (facility, end) that the table lists, and their costs (stages, routes) with inf where no row holds.

    `members` has the facilities that each name stands for. With products, a route is (facility, end, product).
    """
    stages, products = axes.tree.stages, axes.size("product")
    named, end = table.lookup("facility", list(members), homes[0]), table.lookup(column, ends, homes[1])
    keys = axes.keys(table, "stage", *["product"] * (axes.version > 2))
    axes.refuse_repeats(table, named * len(ends) + end, keys, "facility", column)
    stage, product = keys["stage"] + 1, keys.get("product", np.full(len(table), -1))

    sizes = np.array([len(held) for held in members.values()])
    limits.ROWS.check(int(sizes[named].sum()), f"{table.source}, with a row for each facility of its sites")
    row = np.repeat(np.arange(len(table)), sizes[named])
    within = np.arange(len(row)) - np.searchsorted(row, row) if len(row) > len(table) else 0
    facility = np.fromiter(chain(*members.values()), np.int64)[(sizes.cumsum() - sizes)[named[row]] + within]
    pairs, route = np.unique(facility * len(ends) + end[row], return_inverse=True)
    limits.ROUTES.check(
        stages * products * len(pairs), f"{table.source}, with {len(pairs):,} routes in {stages:,} stages"
    )
    if len(members) > len(set(chain(*members.values()))) or sizes.max() > 1:
        when = (product[row] + 1) * (stages + 1) + stage[row]
        holds = _last_of_each(table, when * len(pairs) + route, row, sizes[named])
        row, route = row[holds], route[holds]
    price, cost = table.numbers("cost")[row], np.full((products, stages, len(pairs)), np.inf)
    for q, layer in enumerate(cost):
        for chosen in (product[row] < 0, product[row] == q):
            by_stage(np.where(chosen, price, np.nan), stage[row], route, layer)
    listed = np.transpose(np.divmod(pairs, len(ends)))
    if not axes.names["product"]:
        return listed, cost[0]
    return np.c_[np.tile(listed, (products, 1)), np.repeat(np.arange(products), len(pairs))], np.hstack(list(cost))


def _last_of_each(table: Table, keys: Ints, row: Ints, breadth: Ints) -> Ints:
    """Of a site's row and a facility's for the same route and stage, the later holds. A note warns of a surprise."""
    order = np.argsort(keys, kind="stable")
    replaced = np.flatnonzero(np.diff(keys[order]) == 0)
    earlier, later = row[order[replaced]], row[order[replaced + 1]]
    for k in np.flatnonzero(breadth[earlier] < breadth[later])[:1]:
        first, second = (
            f"row {table.row_numbers[r]} for {quoted(table.cell('facility', r))}" for r in (earlier[k], later[k])
        )
        table.notes.append(f"{table.source}: {second} replaces {first}. Put an exception below the row that it amends.")
    return np.delete(order, replaced)
