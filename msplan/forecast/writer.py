"""Write a fit into an instance folder."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np

from msplan.forecast.outcome import Fit
from msplan.io.atomic import Writer, replace_files
from msplan.io.settings import NEWEST_FORMAT, read_settings
from msplan.io.tables.csv_writer import Columns, Names, write_csv
from msplan.problem.errors import InputError

TABLES = ("tree.csv", "demand.csv", "paths.csv")
SETTINGS = f"""\
format = {NEWEST_FORMAT}
risk_weight = 0.5  # the weight on the worst outcomes at each branching; 0 minimises expected cost
confidence = 0.95  # makes those the worst 5%
risk_measure = "nested"  # judges an outcome by all the cost to come; "stagewise" judges it by one stage's
gap = 0.001  # a solve ends once no plan can be cheaper by more than this share
time_limit = 60  # or after this many seconds, with the best plan so far
# cost_per_mile = 0.01  # in place of costs.csv, if facilities.csv and customers.csv have coordinates
"""


def write_fit(fit: Fit, folder: Path, extra: Mapping[str, Writer]) -> list[str]:
    """Replace the tables and the `extra` files in one step, add settings if there are none, and return the names."""
    tree, customers = fit.tree, fit.history.customers
    nodes = ("node", Names(tree.nodes, np.arange(len(tree))))
    path, stage = np.indices(fit.paths.shape[:2]).reshape(2, -1) + 1
    tables: list[Columns] = [
        [nodes, ("parent", Names((*tree.nodes, ""), tree.parent)), ("probability", tree.conditional)],
        [nodes, *zip(customers, fit.demand.T, strict=True)],
        [("path", path), ("stage", stage), *zip(customers, fit.paths.reshape(len(path), -1).T, strict=True)],
    ]
    writers: dict[str, Writer] = {
        name: partial(write_csv, columns=columns) for name, columns in zip(TABLES, tables, strict=True)
    }
    writers |= extra
    if not os.path.lexists(folder / "settings.toml"):
        writers["settings.toml"] = lambda file: file.write_text(SETTINGS, encoding="utf-8")
    replace_files(folder, writers)
    return list(writers)


def still_needed(folder: Path) -> list[str]:
    """What the folder lacks before it can be solved."""
    needs = []
    if not (folder / "facilities.csv").exists():
        needs.append("facilities.csv, with the columns facility, maintenance_cost and unit_capacity")
    if not (folder / "costs.csv").exists() and not _prices_miles(folder / "settings.toml"):
        needs.append(
            "costs.csv, with facility, customer and cost; or cost_per_mile in settings.toml, with latitude and "
            "longitude in facilities.csv and customers.csv"
        )
    return needs


def _prices_miles(settings: Path) -> bool:
    try:
        return read_settings(settings).cost_per_mile() is not None
    except InputError:  # the check that comes next explains it
        return False
