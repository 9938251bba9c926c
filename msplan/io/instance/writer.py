"""Write an instance folder."""

import json
import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np

from msplan.io.atomic import Writer, replace_files
from msplan.io.settings import FORMAT, risk_settings
from msplan.io.tables.csv_writer import Columns, Names, write_csv
from msplan.problem.arrays import Bools, Floats, Ints
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance


def write_instance(instance: Instance, path: str | os.PathLike[str]) -> None:
    """Write a folder that `read_instance` reads back, with costs.csv and the wide form of demand.csv."""
    tree = instance.tree
    for names in (tree.nodes, instance.facilities, instance.customers):
        if len({name.strip() for name in names}) < len(names):
            raise InputError("some names differ only by the spaces around them, which files do not keep.")
    nodes = Names(tree.nodes, np.arange(len(tree)))
    tables: dict[str, Columns] = {
        "facilities.csv": _facilities(instance),
        "customers.csv": _customers(instance),
        "costs.csv": _costs(instance),
        "tree.csv": [
            ("node", nodes),
            ("parent", Names((*tree.nodes, ""), tree.parent)),
            ("probability", tree.conditional),
        ],
        "demand.csv": [("node", nodes), *zip(instance.customers, instance.demand.T, strict=True)],
    }
    writers: dict[str, Writer] = {name: partial(write_csv, columns=columns) for name, columns in tables.items()}
    replace_files(path, writers | {"settings.toml": partial(_write_settings, instance)})


def _write_settings(instance: Instance, path: Path) -> None:
    values = {"format": FORMAT, "name": instance.name, **risk_settings(instance)}
    # JSON spells numbers, lists and strings as TOML does, except that TOML also escapes DEL.
    text = "".join(f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in values.items())
    path.write_text(text.replace("\x7f", "\\u007f"), encoding="utf-8")


def _facilities(instance: Instance) -> Columns:
    staged = np.stack([instance.maintenance_cost, instance.unit_capacity, instance.build_cost])
    site, stage, stage_column = _rows((staged != staged[:, :1]).any((0, 1)), np.ones(staged.shape[1:], bool))
    return [
        ("facility", Names(instance.facilities, site)),
        *stage_column,
        ("maintenance_cost", instance.maintenance_cost[stage, site]),
        ("unit_capacity", instance.unit_capacity[stage, site]),
        *_unless(0.0, {"build_cost": instance.build_cost[stage, site], "initial_units": instance.initial_units[site]}),
        *_unless(np.inf, {"max_units": instance.max_units[site]}),
        *_coordinates(instance.facility_coordinates[site]),
    ]


def _customers(instance: Instance) -> Columns:
    return [
        ("customer", Names(instance.customers, np.arange(len(instance.customers)))),
        *_unless(np.inf, {"shortage_cost": instance.shortage_cost}),
        *_coordinates(instance.customer_coordinates),
    ]


def _costs(instance: Instance) -> Columns:
    routes = instance.routes
    order = np.lexsort((routes.customer, routes.facility))
    cost = routes.cost[:, order]
    route, stage, stage_column = _rows((cost != cost[0]).any(0), np.isfinite(cost))
    site, client = routes.facility[order[route]], routes.customer[order[route]]
    return [
        ("facility", Names(instance.facilities, site)),
        ("customer", Names(instance.customers, client)),
        *stage_column,
        ("cost", cost[stage, route]),
    ]


def _rows(varies: Bools, exists: Bools) -> tuple[Ints, Ints, Columns]:
    """The item and stage of each row, and the stage column if any is needed; (items,) and (stages, items) in."""
    item, stage = np.nonzero((exists & (varies | (np.arange(len(exists)) == 0)[:, None])).T)
    return item, stage, _unless(np.nan, {"stage": np.where(varies[item], stage + 1, np.nan)})


def _coordinates(points: Floats) -> Columns:
    return _unless(np.nan, {"latitude": points[:, 0], "longitude": points[:, 1]})


def _unless(default: float, columns: Mapping[str, Floats]) -> Columns:
    """The columns that hold anything but the default."""
    return [(k, v) for k, v in columns.items() if not np.array_equal(v, np.full(len(v), default), equal_nan=True)]
