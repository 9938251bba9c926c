"""The facilities table, as arguments for `Instance.from_arrays`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from msplan.io import limits
from msplan.io.instance.columns import COORDINATES, TOTALS, by_stage, constant, coordinates, labels
from msplan.io.instance.varying import Axes, filled, given, optional_data
from msplan.io.tables.headings import standard
from msplan.io.tables.table import Table
from msplan.problem import schema
from msplan.problem.arrays import Floats, Ints
from msplan.problem.schema import LARGEST, Datum, data_of
from msplan.problem.tree import Tree

REQUIRED = ("facility", "maintenance_cost", "unit_capacity")
KEYS = ("period", "node", "stage")
LABELS = ("site", "group")
ONLY_ONE = "a facility has only one"


def parse_facilities(table: Table, axes: Axes, own: Sequence[str], reserve: bool) -> dict[str, Any]:
    """`own` are the columns of the user's own that limits name, and `reserve` says whether any limit is one."""
    headings = {name: standard(name) for name in own if standard(name) in map(standard, table.header)}
    optional = [*KEYS, *LABELS, *optional_data("facilities"), *COORDINATES, *headings.values()]
    table.expect(REQUIRED, list(dict.fromkeys(optional)), text=("group",))
    names, tree = table.distinct("facility"), axes.tree
    if not names:
        raise table.error(None, "there are no facilities below the header.")
    count = len(names)
    size = f"{table.source}, with {count:,} facilities in {tree.stages:,} stages"
    limits.FACILITIES.check(tree.stages * count, size)
    facility = table.lookup("facility", names, table.source)
    keys = axes.keys(table, *KEYS)
    axes.refuse_repeats(table, facility, keys, "facility")

    data: dict[str, Any] = {"facilities": names, "by_node": {}}
    for column, defaults in (("site", names), ("group", [""] * count)):
        data[column] = labels(table, column, facility, defaults, ONLY_ONE)
    sites, site = np.unique(np.array(data["site"], object), return_inverse=True)
    for datum in data_of("facilities"):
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
            values = given(table, datum, keys)
            data[datum.name] = constant(table, datum.name, values, facility, count, datum.default, ONLY_ONE)
    if reserve:
        data["usual_availability"] = _usual_availability(table, facility, keys, axes, data["usual_availability"])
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
    sizes = table.numbers("unit_capacity", 0)
    if count > 2 and standard(names[-1]) in TOTALS and np.isclose(sizes[-1], sizes[:-1].sum()):
        table.object_to(len(table) - 1, f'"{names[-1]}" would count as a facility. Remove the row, or rename it.')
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


def _usual_availability(table: Table, facility: Ints, keys: Mapping[str, Ints], axes: Axes, stated: Floats) -> Floats:
    """A reserve leaves aside the rows of availability for single nodes, unless the `stated` figures say otherwise."""
    datum, at_one_node = schema.data()["availability"], keys["node"] >= 0
    if np.isnan(given(table, datum, keys)[at_one_node]).all():
        return stated
    usual = filled(table, datum, facility, keys, axes, np.full(stated.shape[-1], datum.default), at_one_node)
    return np.where(np.isfinite(stated), stated, usual)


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
