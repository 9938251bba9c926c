"""The costs table, as arguments for `Instance.from_arrays`."""

from collections.abc import Collection, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from msplan.io import limits
from msplan.io.instance.columns import by_stage, row_stages
from msplan.io.tables.expectation import REMARK_COLUMNS
from msplan.io.tables.headings import meaning, standard
from msplan.io.tables.reshape import content_columns, holds_numbers, melt
from msplan.io.tables.table import Table
from msplan.io.wording import quoted
from msplan.problem.arrays import Ints

ENDS = ("facility", "customer")


def as_list(table: Table, places: Collection[str]) -> Table:
    """A table with a row for each route. A matrix, with the `places` down its side or along its top, becomes one."""
    named = {name: k for k, heading in enumerate(table.header) if (name := meaning(heading, (*ENDS, "cost", "stage")))}
    if "cost" in named or set(ENDS) <= set(named):
        table.recognise("facility", "customer")
        return table
    columns = [k for k in content_columns(table) if standard(table.header[k]) not in ("stage", *REMARK_COLUMNS)]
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
    keys = {rows: columns[0]} | ({"stage": table.position("stage")} if "stage" in table else {})
    routes = melt(table, keys, columns[1:], items, "cost")
    routes.keep_rows(np.fromiter(map(bool, routes.cells("cost")), bool, len(routes)))
    return routes


def parse_costs(
    table: Table, stages: int, members: Mapping[str, list[int]], customers: Sequence[str], homes: tuple[str, str]
) -> dict[str, Any]:
    """The pairs that the table lists, and their costs (stages, routes) with inf where no row holds.

    `members` has the facilities that each name stands for.
    """
    table.expect(("facility", "customer", "cost"), ("stage",))
    named = table.lookup("facility", list(members), homes[0])
    client, stage = table.lookup("customer", customers, homes[1]), row_stages(table, stages)
    keys = (named * len(customers) + client) * (stages + 1) + stage
    table.refuse_repeats(keys, "facility", "customer", "stage")

    sizes = np.array([len(held) for held in members.values()])
    limits.ROWS.check(int(sizes[named].sum()), f"{table.source}, with a row for each facility of its sites")
    row = np.repeat(np.arange(len(table)), sizes[named])
    within = np.arange(len(row)) - np.searchsorted(row, row) if len(row) > len(table) else 0
    facility = np.fromiter(chain(*members.values()), np.int64)[(sizes.cumsum() - sizes)[named[row]] + within]
    pairs, route = np.unique(facility * len(customers) + client[row], return_inverse=True)
    limits.ROUTES.check(stages * len(pairs), f"{table.source}, with {len(pairs):,} routes in {stages:,} stages")
    if len(members) > len(set(chain(*members.values()))) or sizes.max() > 1:
        holds = _last_of_each(table, stage[row] * len(pairs) + route, row, sizes[named])
        row, route = row[holds], route[holds]
    cost = by_stage(table.numbers("cost")[row], stage[row], route, np.full((stages, len(pairs)), np.inf))
    return {"routes": np.transpose(np.divmod(pairs, len(customers))), "cost": cost}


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
