"""Write an instance."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from msplan.io.instance.assemble import FORMAT_2_TABLES
from msplan.io.instance.destination import Setting, destination
from msplan.io.instance.facilities import PRICED, members
from msplan.io.instance.rules import repeated_limit
from msplan.io.settings import FORMAT, FORMAT_2, NEWEST_FORMAT, risk_settings
from msplan.io.tables.csv_writer import Columns, Names
from msplan.problem.arrays import Bools, Floats, Ints
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.tree import Tree


def write_instance(instance: Instance, path: str | os.PathLike[str]) -> None:
    """Write a folder, or a workbook if `path` ends in .xlsx, that `read_instance` reads back.

    It has format 1 unless the instance needs more. An earlier instance's existing.csv and limits.csv are removed.
    """
    tree = instance.tree
    for names in (
        tree.nodes,
        instance.facilities,
        instance.customers,
        {*instance.facilities, *instance.site, *instance.group},
    ):
        if len({name.strip() for name in names}) < len(names):
            raise InputError("some names differ only by the spaces around them, which files do not keep.")
    tables = {"facilities": _facilities(instance), "customers": _customers(instance), "costs": _costs(instance)}
    tables |= tree_tables(tree, instance.customers, instance.demand)
    if instance.existing:
        tables["existing"] = _existing(instance)
    if instance.limits:
        tables["limits"] = _limits(instance)
    settings, place = _settings(instance), destination(path)
    # Beside no instance such tables are the user's own, and format 1 would not read them.
    stale = settings["format"] > FORMAT or place.holds("settings")
    place.write(tables, [Setting(*item) for item in settings.items()], remove=FORMAT_2_TABLES * stale)


def tree_tables(tree: Tree, customers: Sequence[str], demand: Floats) -> dict[str, Columns]:
    nodes = ("node", Names(tree.nodes, np.arange(len(tree))))
    return {
        "tree": [nodes, ("parent", Names((*tree.nodes, ""), tree.parent)), ("probability", tree.conditional)],
        "demand": [nodes, *zip(customers, demand.T, strict=True)],
    }


def _settings(instance: Instance) -> dict[str, Any]:
    further = {key: getattr(instance, key) for key, default in FORMAT_2.items() if getattr(instance, key) != default}
    risk = {key: value for key, value in risk_settings(instance).items() if key not in FORMAT_2}
    version = NEWEST_FORMAT if further or instance.extensions else FORMAT
    return {"format": version, "name": instance.name, **risk, **further}


def _facilities(instance: Instance) -> Columns:
    """The rows for stages, and below them those for single nodes, which hold only what they override."""
    staged, by_node = np.stack([getattr(instance, name) for name in PRICED]), dict(instance.by_node)
    item, stage, stage_column = _rows((staged != staged[:, :1]).any((0, 1)), np.ones(staged.shape[1:], bool))
    node, own = np.nonzero(sum((~np.isnan(values) for values in by_node.values()), np.zeros((1, 1))))
    blank, no_name = np.full(len(node), np.nan), np.full(len(node), -1)

    def prices(name: str) -> Floats:
        return np.r_[getattr(instance, name)[stage, item], by_node[name][node, own] if name in by_node else blank]

    def fixed(default: float, *names: str) -> Columns:
        used = _unless(default, {name: getattr(instance, name)[item] for name in names})
        return [(name, np.r_[values, blank]) for name, values in used]

    labels = {"site": instance.site, "group": instance.group}
    return [
        ("facility", Names(instance.facilities, np.r_[item, own])),
        *((name, np.r_[values, blank]) for name, values in stage_column),
        *[("node", Names((*instance.tree.nodes, ""), np.r_[np.full(len(item), -1), node]))] * bool(by_node),
        *(
            (name, prices(name))
            for name in PRICED
            if name != "build_cost" or np.nansum(prices(name)) or name in by_node
        ),
        *fixed(0.0, "initial_units"),
        *fixed(np.inf, "max_units"),
        *fixed(0.0, "lead_time"),
        *fixed(np.inf, "lifetime"),
        *((name, Names((*names, ""), np.r_[item, no_name])) for name, names in labels.items() if names),
        *fixed(0.0, "opening_cost", "fixed_cost"),
        *((name, np.r_[values, blank]) for name, values in _coordinates(instance.facility_coordinates[item])),
    ]


def _existing(instance: Instance) -> Columns:
    facility, units, first, last = np.array(instance.existing, float).T  # None becomes nan, an empty cell
    names = Names(instance.facilities, facility.astype(np.int64))
    return [("facility", names), ("units", units), ("first_stage", first), ("last_stage", last)]


def _limits(instance: Instance) -> Columns:
    if repeat := repeated_limit(instance.limits):
        raise InputError(
            f'the limit "{instance.limits[repeat[0]].name}" has its {repeat[2]} twice. Rename one of them.'
        )
    if not all(limit.name.strip() for limit in instance.limits):
        raise InputError("a limit has no name, which limits.csv needs.")
    columns = list(zip(*instance.limits, strict=True))
    texts = (Names(names, np.arange(len(names))) for names in columns[:3])
    numbers = (np.array(values, float) for values in columns[3:])
    return list(zip(("limit", "of", "where", "stage", "min", "max"), [*texts, *numbers], strict=True))


def _customers(instance: Instance) -> Columns:
    return [
        ("customer", Names(instance.customers, np.arange(len(instance.customers)))),
        *_unless(np.inf, {"shortage_cost": instance.shortage_cost}),
        *_coordinates(instance.customer_coordinates),
    ]


def _costs(instance: Instance) -> Columns:
    routes = instance.routes
    shared = _shared_names(instance)
    order = np.lexsort((routes.customer, routes.facility, ~shared[routes.facility]))
    cost = routes.cost[:, order]
    varies = (cost != cost[0]).any(0)
    route, stage, stage_column = _rows(varies | (shared.any() and varies.any()), np.isfinite(cost))
    site, client = routes.facility[order[route]], routes.customer[order[route]]
    return [
        ("facility", Names(instance.facilities, site)),
        ("customer", Names(instance.customers, client)),
        *stage_column,
        ("cost", cost[stage, route]),
    ]


def _shared_names(instance: Instance) -> Bools:
    """The facilities whose name, being a site's or a group's too, stands in costs.csv for others as well.

    Their rows go first, for those of the others to replace. No row can take a route away, though.
    """
    meant = members(instance.facilities, instance.site, instance.group)
    shared = np.array([meant[name] != [i] for i, name in enumerate(instance.facilities)])
    for i in np.flatnonzero(shared).tolist():
        name, own = instance.facilities[i], _served(instance, i)
        if i not in meant[name] or any(shared[k] or not own <= _served(instance, k) for k in meant[name] if k != i):
            raise InputError(
                f'"{name}" names a facility and also a site or group with other routes. Rename one of them.'
            )
    return shared


def _served(instance: Instance, facility: int) -> set[tuple[int, int]]:
    """The stage and the customer of each of a facility's routes."""
    routes = instance.routes
    own = np.flatnonzero(routes.facility == facility)
    stage, route = np.nonzero(np.isfinite(routes.cost[:, own]))
    return set(zip(stage.tolist(), routes.customer[own[route]].tolist(), strict=True))


def _rows(varies: Bools, exists: Bools) -> tuple[Ints, Ints, Columns]:
    """The item and stage of each row, and the stage column if any is needed; (items,) and (stages, items) in."""
    item, stage = np.nonzero((exists & (varies | (np.arange(len(exists)) == 0)[:, None])).T)
    return item, stage, _unless(np.nan, {"stage": np.where(varies[item], stage + 1, np.nan)})


def _coordinates(points: Floats) -> Columns:
    return _unless(np.nan, {"latitude": points[:, 0], "longitude": points[:, 1]})


def _unless(default: float, columns: Mapping[str, Floats]) -> Columns:
    """The columns that hold anything but the default."""
    return [(k, v) for k, v in columns.items() if not np.array_equal(v, np.full(len(v), default), equal_nan=True)]
