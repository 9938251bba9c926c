"""Write an instance."""

import os
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from msplan.io.instance.destination import EVERY_TABLE, Folder, Setting, destination
from msplan.io.instance.facilities import members
from msplan.io.instance.rows import Rows
from msplan.io.instance.rules import repeated_limit
from msplan.io.instance.stages import Stages
from msplan.io.settings import file_settings
from msplan.io.tables.csv_writer import Columns
from msplan.io.tables.headings import standard
from msplan.problem.arrays import Bools, Floats, Ints, Names, ratio
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.routes import Routes
from msplan.problem.rules import BY_NODE
from msplan.problem.schema import ITEMS, compact, data_of
from msplan.problem.tree import Tree


def write_instance(
    instance: Instance, path: str | os.PathLike[str], *, parquet: bool = False, force: bool = False
) -> None:
    """Write a folder, or a workbook if `path` ends in .xlsx, that `read_instance` reads back.

    It takes the place of all tables of an earlier instance there. Unless msplan wrote them and nobody has changed them,
    that needs `force`. With `parquet`, the tree, the demand and the costs are Parquet files.
    """
    place = destination(path, bool(parquet), force=force)
    with place.claimed(EVERY_TABLE):
        put_instance(instance, place, EVERY_TABLE)


def put_instance(instance: Instance, place: Folder, earlier: Sequence[str]) -> None:
    """It takes the place of the `earlier` tables."""
    instance.refuse_rules("an instance's files cannot hold")
    if instance.objections:  # the new files would show no trace of them
        raise InputError("\n".join(instance.objections))
    tree = instance.tree
    for names in (
        tree.nodes,
        instance.facilities,
        instance.customers,
        instance.periods,
        instance.products,
        {*instance.facilities, *instance.site, *instance.group},
    ):
        if len({name.strip() for name in names}) < len(names):
            raise InputError("some names differ only by the spaces around them, which files do not keep.")
    tables = {
        "facilities": _facilities(instance),
        "customers": _customers(instance),
        "costs": _costs(instance, instance.routes, "customer", instance.customers),
    }
    tables |= {"tree": tree_table(tree), "demand": demand_table(instance)}
    tables |= {key: _list(instance, key) for key in ("periods", "products") if getattr(instance, key)}
    if instance.supply:
        tables["supply"] = _costs(instance, instance.supply, "site", instance.sites.names)
    if instance.existing:
        tables["existing"] = _existing(instance)
    if instance.limits:
        tables["limits"] = _limits(instance)
    settings = [Setting(*item) for item in file_settings(instance).items()]
    place.write(tables, settings, remove=[key for key in earlier if key != "settings"])


def tree_table(tree: Tree) -> Columns:
    nodes, parents = Names(tree.nodes, np.arange(len(tree))), Names((*tree.nodes, ""), tree.parent)
    return [("node", nodes), ("parent", parents), ("probability", tree.conditional)]


def demand_table(instance: Instance) -> Columns:
    """Without a column of periods, if the demand_factor gives back each period's demand exactly."""
    demand, names = (
        instance.needs,
        {"node": instance.tree.nodes, "period": instance.periods, "product": instance.products},
    )
    if instance.periods and (base := _without_periods(demand, instance.values("demand_factor"))) is not None:
        demand, names["period"] = base, ()
    keys = [
        (key, Names(names[key], at.ravel()))
        for key, at in zip(names, np.indices(demand.shape[:3]), strict=True)
        if names[key]
    ]
    if {"period", "product"} & set(map(standard, instance.customers)):
        customer = Names(instance.customers, np.arange(demand.size) % demand.shape[3])
        keys = [(key, each._replace(positions=each.positions.repeat(demand.shape[3]))) for key, each in keys]
        return [*keys, ("customer", customer), ("demand", demand.ravel())]
    return [*keys, *zip(instance.customers, demand.reshape(-1, demand.shape[3]).T, strict=True)]


def _without_periods(demand: Floats, factor: Floats) -> Floats | None:
    peak = factor.argmax(0)[None]
    near = ratio(np.take_along_axis(demand, peak[None], 1), np.take_along_axis(factor, peak, 0))
    base: np.ndarray = np.full(near.shape, np.nan)
    guesses: list[np.ndarray] = [np.nextafter(near, 0), np.nextafter(near, np.inf), near, near.round(6)]
    for guess in guesses:  # the last that fits stands
        np.copyto(base, guess, where=(guess * factor == demand).all(1, keepdims=True))
    return None if np.isnan(base).any() else base


def _facilities(instance: Instance) -> Columns:
    """The rows for stages, and below them those for single nodes and periods, which hold only what they override."""
    staged, rows = np.stack([getattr(instance, name) for name in BY_NODE]), Rows(instance)
    item, stage, varies = _rows((staged != staged[:, :1]).any((0, 1)), np.ones(staged.shape[1:], bool))
    put = partial(rows.put, item=item, stage=np.where(varies, stage, -1))
    for datum in data_of("facilities"):
        values = instance.values(datum.name)
        if "stage" in datum.varies and ((values != datum.default).any() or datum.name in dict(instance.by_node)):
            put(datum.name, values[stage, item])
        elif not datum.varies and (values != datum.default).any():
            put(datum.name, values[item])
    labels = {name: names for name, names in (("site", instance.site), ("group", instance.group)) if names}
    for name in labels:
        put(name, item)
    for name, values in (*_own_columns(instance), *_coordinates(instance.facility_coordinates)):
        put(name, values[item])
    for name, values in instance.by_node:
        node, own = np.nonzero(~np.isnan(values))
        rows.put(name, values[node, own], item=own, node=node)
    for datum in data_of("facilities"):
        if datum.varies and instance.uses(datum.name):
            rows.put_datum(datum, dict(instance.further)[datum.name], datum.default)
    return rows.table("facility", instance.facilities, labels)


def _own_columns(instance: Instance) -> Iterator[tuple[str, Floats]]:
    """One that bears a standard heading is written as that column, which must then hold the same figures."""
    for name, values in instance.columns:
        if (datum := next((each for each in data_of("facilities") if each.name == standard(name)), None)) is None:
            yield name, np.zeros(len(values)) if np.isnan(values).all() else values
        elif (np.where(np.isnan(values), datum.default, values) == instance.values(datum.name)).all():
            yield datum.name, values
        else:
            raise InputError(
                f'the column "{name}" that a limit weighs by differs from the facilities\' own. Rename it.'
            )


def _list(instance: Instance, key: str) -> Columns:
    """The periods or the products."""
    names = getattr(instance, key)
    columns = {datum.name: instance.values(datum.name) for datum in data_of(key)}
    if key == "periods" and (factor := _common_factor(instance)) is not None:
        columns["demand_factor"] = factor
    return [(ITEMS[key], Names(names, np.arange(len(names)))), *columns.items()]


def _common_factor(instance: Instance) -> Floats | None:
    """Each period's demand_factor, if all customers and products share it."""
    factor = instance.values("demand_factor")
    return factor[:, 0, 0] if instance.uses("demand_factor") and (factor == factor[:, :1, :1]).all() else None


def _existing(instance: Instance) -> Columns:
    rows = np.array(instance.existing, float)  # None becomes nan, an empty cell
    facility, units, first, last, since, until, due = rows.T
    stages = Stages(instance.tree.stages, instance.stage_names, instance.stage_years)
    first = np.where([row.is_dated for row in instance.existing], np.nan, first)
    return [
        ("facility", Names(instance.facilities, facility.astype(np.int64))),
        ("units", units),
        ("first_stage", stages.avoiding(first)),
        ("last_stage", stages.avoiding(last)),
        *_unless(np.nan, {"first_year": since, "last_year": until}),
        *_unless(0.0, {"due": due}),
    ]


def _limits(instance: Instance) -> Columns:
    if repeat := repeated_limit(instance.limits):
        raise InputError(
            f'the limit "{instance.limits[repeat[0]].name}" has its {repeat[2]} twice. Rename one of them.'
        )
    if not all(limit.name.strip() for limit in instance.limits):
        raise InputError("a limit has no name, which limits.csv needs.")
    columns = list(zip(*instance.limits, strict=True))
    texts = (Names(names, np.arange(len(names))) for names in columns[:3])
    numbers = (np.array(values, float) for values in columns[3:6])
    table: list[Any] = list(zip(("limit", "of", "where", "stage", "min", "max"), [*texts, *numbers], strict=True))
    table += [("times", Names(columns[6], np.arange(len(columns[6]))))] * any(columns[6])
    return table + _unless(np.nan, {"since": np.array(columns[7], float)})


def _customers(instance: Instance) -> Columns:
    rows, everybody = Rows(instance), np.arange(len(instance.customers))
    rows.put("shortage_cost", everybody * np.nan, item=everybody)
    for datum in data_of("customers"):
        if not (datum.name == "demand_factor" and _common_factor(instance) is not None):
            stored = vars(instance).get(datum.name, dict(instance.further).get(datum.name))
            if stored is not None:
                rows.put_datum(datum, compact(stored), datum.default)
    for name, values in _coordinates(instance.customer_coordinates):
        rows.put(name, values, item=everybody)
    labels = {"group": instance.customer_group} if instance.customer_group else {}
    for name in labels:
        rows.put(name, everybody, item=everybody)
    return rows.table("customer", instance.customers, labels)


def _costs(instance: Instance, routes: Routes, column: str, ends: tuple[str, ...]) -> Columns:
    """Without a column of products, if all have the same routes at the same costs."""
    (product, end), products = np.divmod(routes.customer, len(ends)), len(instance.products) or 1
    layers = np.vstack([routes.facility, end, routes.cost])
    alike = all(np.array_equal(layers[:, product == q], layers[:, product == 0]) for q in range(1, products))
    shared = _shared_names(instance, routes)
    order = np.lexsort((routes.customer, routes.facility, ~shared[routes.facility]))
    order = order[product[order] == 0] if alike else order
    cost = routes.cost[:, order]
    varies = (cost != cost[0]).any(0)
    route, stage, staged = _rows(varies | (shared.any() and varies.any()), np.isfinite(cost))
    return [
        ("facility", Names(instance.facilities, routes.facility[order[route]])),
        (column, Names(ends, end[order[route]])),
        *_unless(np.nan, {"stage": np.where(staged, stage + 1, np.nan)}),
        *[("product", Names(instance.products, product[order[route]]))] * (not alike),
        ("cost", cost[stage, route]),
    ]


def _shared_names(instance: Instance, routes: Routes) -> Bools:
    """The facilities whose name, being a site's or a group's too, stands in costs.csv for others as well.

    Their rows go first, for those of the others to replace. No row can take a route away, though.
    """
    meant = members(instance.facilities, instance.site, instance.group)
    shared = np.array([meant[name] != [i] for i, name in enumerate(instance.facilities)])
    for i in np.flatnonzero(shared).tolist():
        name, own = instance.facilities[i], _served(routes, i)
        if i not in meant[name] or any(shared[k] or not own <= _served(routes, k) for k in meant[name] if k != i):
            raise InputError(
                f'"{name}" names a facility and also a site or group with other routes. Rename one of them.'
            )
    return shared


def _served(routes: Routes, facility: int) -> set[tuple[int, int]]:
    """The stage and the customer of each of a facility's routes."""
    own = np.flatnonzero(routes.facility == facility)
    stage, route = np.nonzero(np.isfinite(routes.cost[:, own]))
    return set(zip(stage.tolist(), routes.customer[own[route]].tolist(), strict=True))


def _rows(varies: Bools, exists: Bools) -> tuple[Ints, Ints, Bools]:
    """The item and stage of each row, and whether the row must name that stage; (items,) and (stages, items) in."""
    item, stage = np.nonzero((exists & (varies | (np.arange(len(exists)) == 0)[:, None])).T)
    return item, stage, varies[item]


def _coordinates(points: Floats) -> list[tuple[str, Floats]]:
    return _unless(np.nan, {"latitude": points[:, 0], "longitude": points[:, 1]})


def _unless(default: float, columns: Mapping[str, Floats]) -> list[tuple[str, Floats]]:
    """The columns that hold anything but the default."""
    return [(k, v) for k, v in columns.items() if not np.array_equal(v, np.full(len(v), default), equal_nan=True)]
