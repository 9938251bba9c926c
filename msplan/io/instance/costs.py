"""The costs table, as arguments for `Instance.from_arrays`."""

from collections.abc import Callable, Collection, Mapping, Sequence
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
    table: Table,
    axes: Axes,
    members: Mapping[str, list[int]],
    customers: Sequence[str],
    homes: tuple[str, str],
    by_order: bool,
) -> dict[str, Any]:
    table.expect(("facility", "customer", "cost"), ("stage", "product"))
    routes, cost = parse_routes(table, axes, members, "customer", customers, homes, by_order)
    return {"routes": routes, "cost": cost}


def parse_routes(
    table: Table,
    axes: Axes,
    members: Mapping[str, list[int]],
    column: str,
    ends: Sequence[str],
    homes: tuple[str, str],
    by_order: bool,
    by_distance: Callable[[Ints, Ints], Floats] | None = None,
) -> tuple[Ints, Floats]:
    """The routes (facility, end) that the table lists, and their costs (stages, routes) with inf where no row holds.

    `members` has the facilities that each name stands for. With products, a route is (facility, end, product).
    Of two rows for a route, the one that names fewer facilities holds, or `by_order` the later one.
    `by_distance` prices the pairs (facility, end) of rows without a cost.
    """
    stages, products = axes.tree.stages, axes.size("product")
    named, end = table.lookup("facility", list(members), homes[0]), table.lookup(column, ends, homes[1])
    keys = axes.keys(table, "stage", "product")
    axes.refuse_repeats(table, named * len(ends) + end, keys, "facility", column)
    stage, product = keys["stage"] + 1, keys["product"]

    sizes = np.array([len(held) for held in members.values()])
    limits.ROWS.check(int(sizes[named].sum()), f"{table.source}, with a row for each facility of its sites")
    row = np.repeat(np.arange(len(table)), sizes[named])
    within = np.arange(len(row)) - np.searchsorted(row, row) if len(row) > len(table) else 0
    facility = np.fromiter(chain(*members.values()), np.int64)[(sizes.cumsum() - sizes)[named[row]] + within]
    pairs, route = np.unique(facility * len(ends) + end[row], return_inverse=True)
    limits.ROUTES.check(
        stages * products * len(pairs), f"{table.source}, with {len(pairs):,} routes in {stages:,} stages"
    )
    price = table.numbers("cost", np.nan if by_distance else None)[row]
    if by_distance and (unpriced := np.isnan(price)).any():
        price[unpriced] = by_distance(facility[unpriced], end[row[unpriced]])
    if len(members) > len(set(chain(*members.values()))) or sizes.max() > 1:
        when = (product[row] + 1) * (stages + 1) + stage[row]
        breadth = -row if by_order else sizes[named[row]]
        holds = _narrowest_of_each(table, when * len(pairs) + route, row, breadth, price)
        row, route, price = row[holds], route[holds], price[holds]
    cost = np.full((products, stages, len(pairs)), np.inf)
    for q, layer in enumerate(cost):
        for chosen in (product[row] < 0, product[row] == q):
            by_stage(np.where(chosen, price, np.nan), stage[row], route, layer)
    listed = np.transpose(np.divmod(pairs, len(ends)))
    if not axes.names["product"]:
        return listed, cost[0]
    return np.c_[np.tile(listed, (products, 1)), np.repeat(np.arange(products), len(pairs))], np.hstack(list(cost))


def _narrowest_of_each(table: Table, keys: Ints, row: Ints, breadth: Ints, price: Floats) -> Ints:
    """Of the entries with one key, the position of the least broad. Two such that differ in price are objected to."""
    order = np.lexsort((-row, breadth, keys))
    is_first = np.diff(keys[order], prepend=-1) != 0
    holder = order[is_first][is_first.cumsum() - 1]
    tied = (breadth[order] == breadth[holder]) & (price[order] != price[holder])
    if tied.any():
        k = tied.argmax()
        later, earlier = row[holder[k]], row[order[k]]
        table.object_to(
            later,
            f"this row for {quoted(table.cell('facility', later))} and row {table.row_numbers[earlier]} for "
            f"{quoted(table.cell('facility', earlier))} give one route two costs, and name equally many facilities. "
            "Remove one, or give each facility that they share a row of its own.",
        )
    return order[is_first]
