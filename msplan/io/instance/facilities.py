"""The facilities table, as arguments for `Instance.from_arrays`."""

from collections.abc import Mapping, Sequence
from typing import Any
from unicodedata import normalize

import numpy as np

from msplan.io import limits
from msplan.io.instance.columns import COORDINATES, by_stage, constant, coordinates
from msplan.io.instance.varying import PRECEDENCE, Axes, filled, given
from msplan.io.tables.headings import standard
from msplan.io.tables.table import Table
from msplan.io.wording import needs_format, quoted
from msplan.problem.arrays import Bools, Floats, Ints
from msplan.problem.schema import LARGEST, Datum, data_of
from msplan.problem.tree import Tree

REQUIRED = ("facility", "maintenance_cost", "unit_capacity")
OTHERS = {
    "stage": 1,
    **dict.fromkeys(COORDINATES, 1),
    "node": 2,
    "site": 2,
    "group": 2,
    "period": 3,
}  # with their formats
ONLY_ONE = "a facility has only one"


def parse_facilities(table: Table, axes: Axes, own: Sequence[str] = ()) -> dict[str, Any]:
    """`own` are the columns of the user's own that limits name."""
    optional, later = axes.columns("facilities", OTHERS)
    if axes.version == 1:
        _drop_node_rows(table)
    headings = {name: standard(name) for name in own if standard(name) in map(standard, table.header)}
    table.expect(REQUIRED, list(dict.fromkeys([*optional, *headings.values()])), text=("group",), later=later)
    if axes.version > 1:
        axes.stages.check_units(table, ("lead_time", "lifetime"), ("maintenance_cost", "fixed_cost"))
    names, tree = table.distinct("facility"), axes.tree
    if not names:
        raise table.error(None, "there are no facilities below the header.")
    count = len(names)
    size = f"{table.source}, with {count:,} facilities in {tree.stages:,} stages"
    limits.FACILITIES.check(tree.stages * count, size)
    facility = table.lookup("facility", names, table.source)
    keys = axes.keys(table, *(key for key in PRECEDENCE if key in optional))
    axes.refuse_repeats(table, facility, keys, "facility")

    data: dict[str, Any] = {"facilities": names, "by_node": {}}
    for column, defaults in (("site", names), ("group", [""] * count)):
        data[column] = _labels(table, column, facility, defaults) if axes.version > 1 else defaults
    sites, site = np.unique(np.array(data["site"], object), return_inverse=True)
    for datum in data_of("facilities", axes.version):
        if "stage" in datum.varies:
            data[datum.name] = _by_stage(table, datum, tree, names, facility, keys, data["by_node"])
        elif datum.varies:
            data[datum.name] = filled(table, datum, facility, keys, axes, np.full(count, datum.default))
        elif datum.by_site:
            rule = "the facilities of a site share one. Give it once, or the same on each row"
            shared = constant(
                table, datum.name, given(table, datum, keys), site[facility], len(sites), datum.default, rule
            )
            data[datum.name] = shared[site]
        else:
            rule = ONLY_ONE * (datum.format > 1)
            data[datum.name] = constant(
                table, datum.name, given(table, datum, keys), facility, count, datum.default, rule
            )
    data["columns"] = {
        name: constant(table, name, table.numbers(heading, np.nan, low=-LARGEST), facility, count, np.nan, ONLY_ONE)
        for name, heading in headings.items()
    }
    for i in np.flatnonzero(data["initial_units"] > data["max_units"])[:1]:
        raise table.error(
            int(np.argmax((facility == i) & (table.numbers("initial_units", 0) > 0))),
            f'facility "{names[i]}" has initial_units {data["initial_units"][i]:g}, '
            f"above its max_units {data['max_units'][i]:g}.",
        )
    data["facility_coordinates"] = coordinates(table, facility, count)
    return data


def members(facilities: Sequence[str], site: Sequence[str], group: Sequence[str]) -> dict[str, list[int]]:
    """The facilities that each name stands for. A site's or a group's name goes before a facility's."""
    held: dict[str, list[int]] = {}
    for i, name in enumerate(facilities):
        for label in dict.fromkeys((site[i] if site else name, group[i] if group else "")):
            held.setdefault(label, []).append(i)
    held.pop("", None)
    return {name: [i] for i, name in enumerate(facilities)} | held


def _by_stage(
    table: Table, datum: Datum, tree: Tree, names: Sequence[str], facility: Ints, keys: Mapping[str, Ints],
    by_node: dict[str, Floats],
) -> Floats:  # fmt: skip
    """A column by stage. Where rows for single nodes override it, `by_node` gets those."""
    values, stage, node = given(table, datum, keys), keys["stage"] + 1, keys.get("node", np.full(len(table), -1))
    staged = np.full((tree.stages, len(names)), datum.default)
    by_stage(np.where(node < 0, values, np.nan), stage, facility, staged)
    if (own := (node >= 0) & ~np.isnan(values)).any():
        limits.BY_NODE.check(len(tree) * len(names), f"{table.source}, with rows for single nodes")
        by_node[datum.name] = at_nodes = np.full((len(tree), len(names)), np.nan)
        at_nodes[node[own], facility[own]] = values[own]
        # A stage whose nodes all have rows needs none itself; the maximum is nan unless they do.
        staged = np.where(np.isnan(staged), [at_nodes[level].max(0) for level in tree.levels], staged)
    for t, i in np.argwhere(np.isnan(staged))[:1]:
        rows = np.flatnonzero((facility == i) & np.isin(stage, (0, t + 1)) & (node < 0) & (keys.get("period", -1) < 0))
        if len(rows):
            raise table.error(rows[0], f"{datum.name} is empty.")
        general = "an empty stage" + " and node" * bool((node >= 0).any()) + " and period" * ("period" in table)
        raise table.error(
            int(np.argmax(facility == i)),
            f'facility "{names[i]}" has no row for stage {t + 1}. Add one, or a row with {general}.',
        )
    return staged


def _labels(table: Table, column: str, facility: Ints, defaults: Sequence[str]) -> list[str]:
    """A name for each facility, on which all of its rows that give one must agree."""
    labels, given = list(defaults), dict[int, int]()
    for row, (i, label) in enumerate(zip(facility.tolist(), table.cells(column), strict=True)):
        if label and given.setdefault(i, row) == row:
            labels[i] = label
        elif label and label != labels[i]:
            earlier = f"row {table.row_numbers[given[i]]} gives {quoted(labels[i])}"
            raise table.error(row, f"{column} is {quoted(label)}, but {earlier}; {ONLY_ONE}.")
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
        table.notes.append(f"{table.source}: the rows for single nodes are ignored. {needs_format(2)} them.")
        table.keep_rows(keep)
