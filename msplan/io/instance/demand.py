"""The tree and demand tables."""

from collections.abc import Sequence

import numpy as np

from msplan.io import limits
from msplan.io.instance.varying import Axes
from msplan.io.tables.expectation import REMARK_COLUMNS
from msplan.io.tables.headings import split_unit, standard, unit_fault
from msplan.io.tables.reshape import content_columns
from msplan.io.tables.table import Table
from msplan.io.wording import quoted, suggestion
from msplan.problem.arrays import Bools, Floats, Ints
from msplan.problem.errors import TreeError
from msplan.problem.objections import if_meant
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


def parse_demand(table: Table, axes: Axes, known: set[str]) -> tuple[list[str], Floats]:
    """The customers, and their demand as given, for `expanded`; (nodes, layers, products, customers).

    The first layer has the rows that name no period, and any others those of each period; nan marks what no row gives.
    `known` holds the customers that other tables mention.
    """
    table.recognise("node")
    nodes, home = axes.names["node"], axes.homes["node"]
    long = "customer" in table and table.header[table.position("customer")] not in known
    further = [key for key in ("period", "product") if key in table and table.header[table.position(key)] not in known]
    if long:
        table.expect(("node", "customer", "demand"), ("period", "product"))
    node, keys = table.lookup("node", nodes, home), axes.keys(table, *further)
    if not long:
        axes.refuse_repeats(table, node, keys, "node")
    for n in np.flatnonzero(np.bincount(node, minlength=len(nodes)) == 0)[:1]:
        raise table.error(None, f'there is no row for node "{nodes[n]}" of {home}.')
    columns = {} if long else customer_columns(table, [table.position(key) for key in ("node", *keys)], known)
    customers = table.distinct("customer") if long else list(columns)
    period, product = (keys.get(key, np.full(len(table), -1)) for key in ("period", "product"))
    size = len(nodes) * axes.size("period") * axes.size("product") * len(customers)
    limits.DEMANDS.check(size, f"{table.source}, with {len(customers):,} customers")
    layers = 1 + axes.size("period") * bool((period >= 0).any())
    demand = np.full((len(nodes), layers, axes.size("product"), len(customers)), np.nan)

    general, own = np.flatnonzero(product < 0), np.flatnonzero(product >= 0)

    def put(customer: Ints, values: Floats) -> None:
        demand[node[general], period[general] + 1, :, customer[general]] = values[general, None]
        demand[node[own], period[own] + 1, product[own], customer[own]] = values[own]

    if long:
        client = table.lookup("customer", customers, table.source)
        axes.refuse_repeats(table, node * len(customers) + client, keys, "node", "customer")
        put(client, table.numbers("demand"))
    for j, (name, column) in enumerate(columns.items()):
        put(np.broadcast_to(j, len(table)), table.numbers(column, label=f"the demand of {quoted(name)}"))
    for j in np.flatnonzero(_gaps(demand).any((0, 1, 2))).tolist() if long else ():
        refuse_stranger(table, customers[j], known)
    return customers, demand


def object_to_gaps(table: Table, axes: Axes, customers: Sequence[str], given: Floats) -> None:
    """A missing row may be 0, the same as before, or forgotten. Only a product that a customer never takes is clear."""
    gaps = _gaps(given)
    gaps &= ~gaps.all((0, 1))
    if not gaps.any():
        return
    node, period, product, client = map(int, np.unravel_index(gaps.argmax(), gaps.shape))
    where = f"node {quoted(axes.names['node'][node])}"
    if given.shape[1] > 1:
        where += f" in the period {quoted(axes.names['period'][period])}"
    if axes.names["product"]:
        where += f" for the product {quoted(axes.names['product'][product])}"
    more = f", and {gaps.sum() - 1:,} more are missing" if gaps.sum() > 1 else ""
    table.objections.append(
        f"{table.source}: {quoted(customers[client])} has no row at {where}{more}. Add the row, and write 0 if there "
        f"is no demand. {if_meant('missing_demand', 'every missing row stands for 0')}"
    )


def expanded(axes: Axes, given: Floats, factor: Floats) -> Floats:
    """The demand as an instance holds it. What has no row is 0."""
    np.nan_to_num(given[:, 0], copy=False)
    if not (axes.names["period"] or axes.names["product"]):
        return given[:, 0, 0]
    general = given[:, :1] * factor
    return np.where(np.isnan(given[:, 1:]), general, given[:, 1:]) if given.shape[1] > 1 else general


def _gaps(given: Floats) -> Bools:
    return np.isnan(given[:, :1]) & (np.isnan(given[:, 1:]) if given.shape[1] > 1 else True)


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
