"""The facilities table, as arguments for `Instance.from_arrays`."""

from collections.abc import Sequence
from typing import Any
from unicodedata import normalize

import numpy as np

from msplan.io import limits
from msplan.io.instance.columns import COORDINATES, by_stage, constant, coordinates, row_stages
from msplan.io.tables.table import Table
from msplan.io.wording import NEEDS_FORMAT_2, quoted
from msplan.problem.arrays import Bools, Floats, Ints
from msplan.problem.tree import Tree

REQUIRED = ("facility", "maintenance_cost", "unit_capacity")
OPTIONAL = ("stage", "build_cost", "initial_units", "max_units", *COORDINATES)
FORMAT_2 = ("node", "lead_time", "lifetime", "site", "opening_cost", "fixed_cost", "group")
PRICED = {"maintenance_cost": np.nan, "unit_capacity": np.nan, "build_cost": 0.0}  # with the default of each


def parse_facilities(table: Table, tree: Tree, home: str, version: int) -> dict[str, Any]:
    """`tree` comes from the table `home`, and `version` is the format."""
    if version > 1:
        table.expect(REQUIRED, (*OPTIONAL, *FORMAT_2), text=("group",))
    else:
        _drop_node_rows(table)
        table.expect(REQUIRED, OPTIONAL, later=FORMAT_2)
    names = table.distinct("facility")
    if not names:
        raise table.error(None, "there are no facilities below the header.")
    count = len(names)
    size = f"{table.source}, with {count:,} facilities in {tree.stages:,} stages"
    limits.FACILITIES.check(tree.stages * count, size)
    facility, stage = table.lookup("facility", names, table.source), row_stages(table, tree.stages)
    node = table.lookup("node", tree.nodes, home, empty=-1) if version > 1 else np.full(len(table), -1)
    for row in np.flatnonzero((node >= 0) & (stage > 0))[:1]:
        raise table.error(row, "both node and stage are given. A node has its own stage, so leave one of them empty.")
    when = np.where(node >= 0, tree.stages + 1 + node, stage)
    table.refuse_repeats(when * count + facility, "facility", "stage", *("node",) * (version > 1))

    data = {"facilities": names} | _prices(table, tree, names, facility, stage, node)
    for column, default in (("initial_units", 0.0), ("max_units", np.inf)):
        data[column] = constant(table, column, table.numbers(column, np.nan, whole=True), facility, count, default)
    for i in np.flatnonzero(data["initial_units"] > data["max_units"])[:1]:
        raise table.error(
            int(np.argmax((facility == i) & (table.numbers("initial_units", 0) > 0))),
            f'facility "{names[i]}" has initial_units {data["initial_units"][i]:g}, '
            f"above its max_units {data['max_units'][i]:g}.",
        )
    data["facility_coordinates"] = coordinates(table, facility, count)
    return data | (_planners_columns(table, names, facility) if version > 1 else {})


def members(facilities: Sequence[str], site: Sequence[str], group: Sequence[str]) -> dict[str, list[int]]:
    """The facilities that each name stands for. A site's or a group's name goes before a facility's."""
    held: dict[str, list[int]] = {}
    for i, name in enumerate(facilities):
        for label in dict.fromkeys((site[i] if site else name, group[i] if group else "")):
            held.setdefault(label, []).append(i)
    held.pop("", None)
    return {name: [i] for i, name in enumerate(facilities)} | held


def _prices(table: Table, tree: Tree, names: Sequence[str], facility: Ints, stage: Ints, node: Ints) -> dict[str, Any]:
    """The columns that may vary, by stage, and as "by_node" where rows for single nodes override them."""
    data: dict[str, Any] = {"by_node": {}}
    for column, default in PRICED.items():
        values = table.numbers(column, np.nan)
        staged = np.full((tree.stages, len(names)), default)
        by_stage(np.where(node < 0, values, np.nan), stage, facility, staged)
        if (own := (node >= 0) & ~np.isnan(values)).any():
            limits.BY_NODE.check(len(tree) * len(names), f"{table.source}, with rows for single nodes")
            data["by_node"][column] = at_nodes = np.full((len(tree), len(names)), np.nan)
            at_nodes[node[own], facility[own]] = values[own]
            # A stage whose nodes all have rows needs none itself; the maximum is nan unless they do.
            staged = np.where(np.isnan(staged), [at_nodes[level].max(0) for level in tree.levels], staged)
        for t, i in np.argwhere(np.isnan(staged))[:1]:
            rows = np.flatnonzero((facility == i) & np.isin(stage, (0, t + 1)) & (node < 0))
            if len(rows):
                raise table.error(rows[0], f"{column} is empty.")
            general = "an empty stage and node" if (node >= 0).any() else "an empty stage"
            raise table.error(
                int(np.argmax(facility == i)),
                f'facility "{names[i]}" has no row for stage {t + 1}. Add one, or a row with {general}.',
            )
        data[column] = staged
    return data


def _planners_columns(table: Table, names: Sequence[str], facility: Ints) -> dict[str, Any]:
    data: dict[str, Any] = {
        "site": _labels(table, "site", facility, names),
        "group": _labels(table, "group", facility, [""] * len(names)),
    }
    for column, low, default in (("lead_time", 0, 0.0), ("lifetime", 1, np.inf)):
        values = table.numbers(column, np.nan, low=low, whole=True)
        data[column] = constant(table, column, values, facility, len(names), default, "a facility has only one")
    sites, site = np.unique(np.array(data["site"], object), return_inverse=True)
    for column in ("opening_cost", "fixed_cost"):
        rule = "the facilities of a site share one. Give it once, or the same on each row"
        shared: Floats = constant(table, column, table.numbers(column, np.nan), site[facility], len(sites), 0.0, rule)
        data[column] = shared[site]
    return data


def _labels(table: Table, column: str, facility: Ints, defaults: Sequence[str]) -> list[str]:
    """A name for each facility, on which all of its rows that give one must agree."""
    labels, given = list(defaults), dict[int, int]()
    for row, (i, label) in enumerate(zip(facility.tolist(), table.cells(column), strict=True)):
        if label and given.setdefault(i, row) == row:
            labels[i] = label
        elif label and label != labels[i]:
            earlier = f"row {table.row_numbers[given[i]]} gives {quoted(labels[i])}"
            raise table.error(row, f"{column} is {quoted(label)}, but {earlier}; a facility has only one.")
    spellings: dict[str, str] = {}
    for i, row in given.items():
        first = spellings.setdefault("".join(filter(str.isalnum, normalize("NFKC", labels[i]).casefold())), labels[i])
        if first != labels[i]:
            cause = f"{quoted(labels[i])} is another {column} than {quoted(first)}. Spell them alike if they are one"
            table.notes.append(f"{table.source}, row {table.row_numbers[row]}: {cause}.")
            break
    return labels


def _drop_node_rows(table: Table) -> None:
    """Format 1 ignores the column "node". Only where rows would then clash are those with a node left out."""
    if "node" not in table or "facility" not in table:
        return
    names = list(table.cells("facility"))
    if len(set(zip(names, table.cells("stage"), strict=True))) == len(table):
        return
    plain = [not cell.strip() for cell in table.raw(table.position("node"))]
    described = {name for name, flag in zip(names, plain, strict=True) if flag}
    keep: Bools = np.array(plain) | [name not in described for name in names]
    if not keep.all():
        table.notes.append(f"{table.source}: the rows for single nodes are ignored. {NEEDS_FORMAT_2} them.")
        table.keep_rows(keep)
