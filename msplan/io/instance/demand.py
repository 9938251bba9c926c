"""The tree and demand tables."""

from collections.abc import Sequence

import numpy as np

from msplan.io import limits
from msplan.io.tables.expectation import REMARK_COLUMNS
from msplan.io.tables.headings import split_unit, standard, unit_fault
from msplan.io.tables.reshape import content_columns
from msplan.io.tables.table import Table
from msplan.io.wording import quoted, suggestion
from msplan.problem.arrays import Floats, Ints
from msplan.problem.errors import TreeError
from msplan.problem.tree import Tree, build_tree

NO_VALUE = ("na", "nan", "n/a", "null", "none", "<na>")
NO_NODE = ("0", "0.0", "-1", "-1.0", "-")


def parse_tree(table: Table) -> Tree:
    table.expect(("node", "parent", "probability"))
    limits.NODES.check(len(table), table.source)
    nodes = table.distinct("node")
    table.refuse_repeats(table.lookup("node", nodes, table.source), "node")
    parent = _parents(table, nodes)
    probability = table.numbers("probability", np.nan)
    for row in np.flatnonzero(np.isnan(probability) & (parent >= 0))[:1]:
        raise table.error(row, "probability is empty.")
    try:
        tree, _, notes = build_tree(nodes, parent, np.nan_to_num(probability, nan=1.0))
    except TreeError as error:
        raise table.error(error.position if nodes else None, str(error)) from None
    table.notes.extend(notes)
    return tree


def _parents(table: Table, nodes: Sequence[str]) -> Ints:
    """R and databases write a word for the root's missing parent."""
    cells = list(table.cells("parent"))
    strangers = set(cells).difference(nodes)
    absent = [cell for cell in strangers if cell.casefold() in NO_VALUE]
    if "" not in strangers and not absent:
        for row in (
            row for row, cell in enumerate(cells) if cell == nodes[row] or (cell in strangers and cell in NO_NODE)
        ):
            fault = (
                "is its own parent" if cells[row] == nodes[row] else f"has the parent {cells[row]}, which is no node"
            )
            raise table.error(row, f"node {quoted(nodes[row])} {fault}. Leave the root's parent empty.")
    found = table.lookup("parent", [*nodes, *absent], 'the column "node"', empty=-1)
    return np.where(found < len(nodes), found, -1)


def parse_demand(table: Table, nodes: Sequence[str], home: str, known: set[str]) -> tuple[list[str], Floats]:
    """The customers, and their demand at `nodes`, which come from the table `home`.

    `known` holds the customers that other tables mention.
    """
    table.recognise("node")
    long = "customer" in table and table.header[table.position("customer")] not in known
    if long:
        table.expect(("node", "customer", "demand"))
    key = table.position("node")
    node = table.lookup("node", nodes, home)
    if not long:
        table.refuse_repeats(node, "node")
    for n in np.flatnonzero(np.bincount(node, minlength=len(nodes)) == 0)[:1]:
        raise table.error(None, f'there is no row for node "{nodes[n]}" of {home}.')
    if long:
        customers = table.distinct("customer")
        limits.DEMANDS.check(len(nodes) * len(customers), f"{table.source}, with {len(customers):,} customers")
        client = table.lookup("customer", customers, table.source)
        table.refuse_repeats(node * len(customers) + client, "node", "customer")
        demand = np.full((len(nodes), len(customers)), np.nan)
        demand[node, client] = table.numbers("demand")
        return customers, _fill_gaps(table, demand, nodes, customers, known)
    columns = customer_columns(table, [key], known)
    demand = np.empty((len(nodes), len(columns)))
    for j, (name, column) in enumerate(columns.items()):
        demand[node, j] = table.numbers(column, label=f"the demand of {quoted(name)}")
    return list(columns), demand


def refuse_stranger(table: Table, name: str, known: set[str]) -> None:
    """Stop at a customer of the demand table that no other table mentions."""
    if name not in known:
        listed = list(table.cells("customer"))
        raise table.error(
            listed.index(name) if name in listed else None,
            f"customer {quoted(name)} is in no other table.{suggestion(name, sorted(known))}",
        )


def customer_columns(table: Table, keys: Sequence[int], known: set[str]) -> dict[str, int]:
    """A heading may stand for a `known` customer whose name differs only in case, spacing or a unit."""
    columns: dict[str, int] = {}
    unmatched: dict[str, list[str]] = {}
    for name in known.difference(table.header):
        unmatched.setdefault(standard(name), []).append(name)
    for k in content_columns(table):
        name = table.header[k]
        if k in keys:
            continue
        if not name:
            raise table.error(None, f"column {k + 1} has no heading; it needs a customer's name.")
        if name not in known:
            bare, unit = split_unit(name)
            if len(matches := unmatched.get(standard(name), [])) == 1 or (
                len(matches := unmatched.get(bare, [])) == 1 and not unit_fault("demand", unit)
            ):
                name = matches[0]
            elif standard(name) in REMARK_COLUMNS:
                continue
        if name in columns:
            raise table.error(None, f"the column {quoted(name)} appears twice.")
        columns[name] = k
    if not columns:
        raise table.error(None, "there are no customers: add a column for each.")
    return columns


def _fill_gaps(table: Table, demand: Floats, nodes: Sequence[str], customers: list[str], known: set[str]) -> Floats:
    """In the long form a pair without a row has no demand, unless the gap betrays a misspelt name."""
    gaps = np.isnan(demand)
    if gaps.any():
        for j in np.flatnonzero(gaps.any(0)):
            refuse_stranger(table, customers[j], known)
        node, client = divmod(int(gaps.argmax()), len(customers))
        more = f", as for {gaps.sum() - 1:,} more" if gaps.sum() > 1 else ""
        table.notes.append(
            f'{table.source}: "{customers[client]}" has no row at node "{nodes[node]}"; its demand is taken as 0{more}.'
        )
        demand[gaps] = 0
    return demand
