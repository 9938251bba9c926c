"""What `fit` and `tree_from_paths` return."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from msplan.forecast.outcome import Fit
from msplan.forecast.template import SETTINGS, checked_fill, template_tables
from msplan.io.atomic import Writer
from msplan.io.instance.destination import Folder, Setting, destination
from msplan.io.instance.writer import tree_tables
from msplan.io.settings import WORDS
from msplan.io.tables.csv_writer import Columns
from msplan.problem.arrays import Floats, Names
from msplan.problem.errors import InputError
from msplan.problem.tree import Tree

if TYPE_CHECKING:
    import pandas as pd

RENEWED = "rewritten with the tree, while this comment stands"


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """A scenario tree of demand. `tree` and `demand` are the data frames that `instance_from_frames` takes."""

    customers: Sequence[str]
    stage_names: tuple[str, ...]  # empty if they have none
    scenarios: Tree
    node_demand: Floats  # (nodes, customers)
    path_demand: Floats  # (paths, stages, customers)
    text: str
    fitted: Fit | None = None

    def __repr__(self) -> str:
        return f"<Forecast: {len(self.customers)} customers, {len(self.scenarios)} nodes>"

    def summary(self) -> str:
        """How much of the paths' spread the tree keeps, and any notes."""
        return self.text

    @property
    def tree(self) -> "pd.DataFrame":
        """Columns node, parent and probability."""
        return _frame(self._tables()["tree"])

    @property
    def demand(self) -> "pd.DataFrame":
        """The column node, and one for each customer."""
        return _frame(self._tables()["demand"])

    @property
    def paths(self) -> "pd.DataFrame":
        """The columns path and stage, and one for each customer, as `simulate` takes them."""
        return _frame(self._tables()["paths"])

    def write(self, path: str | os.PathLike[str], fill: Mapping[str, Any] | None = None) -> None:
        """Write the three tables to a folder or an .xlsx workbook, with settings and facilities where it has none.

        `fill` gives the template's values, as in {"maintenance_cost": 100, "unit_capacity": 50, "budget": 1e6}.
        """
        write_forecast(self, destination(path), fill or {}, {})

    def _tables(self) -> dict[str, Columns]:
        path, stage = np.indices(self.path_demand.shape[:2]).reshape(2, -1) + 1
        demands = zip(self.customers, self.path_demand.reshape(len(path), -1).T, strict=True)
        paths: Columns = [("path", path), ("stage", stage), *demands]
        return tree_tables(self.scenarios, self.customers, self.node_demand) | {"paths": paths}


def write_forecast(
    forecast: Forecast, place: Folder, fill: Mapping[str, Any], extra: Mapping[str, Writer], spare: Sequence[str] = ()
) -> list[str]:
    """Returns the tables written. Those in `spare` are left as they are."""
    fill = checked_fill(fill)
    template = template_tables(forecast.customers, forecast.node_demand[0], fill)
    words = [Setting(key, fill[key]) for key in WORDS if key in fill]
    for key in filter(place.holds, [*template, "settings"] if fill else ()):
        raise InputError(f"{place.path} has {place.name(key)} already, which --fill never replaces. Edit it instead.")
    tables = {key: columns for key, columns in forecast._tables().items() if key not in spare}
    tables |= {} if place.holds("facilities") else template
    names = Setting("stage_names", list(forecast.stage_names), RENEWED)
    settings = [] if place.holds("settings") else [*SETTINGS, *words, *[names] * bool(names.value)]
    place.write(tables, settings, names, extra=extra)
    return [*tables, *["settings"] * bool(settings)]


def _frame(columns: Columns) -> "pd.DataFrame":
    import pandas as pd

    headings, data = zip(*columns, strict=True)
    cells = ([one.names[k] or None for k in one.positions] if isinstance(one, Names) else one for one in data)
    return pd.DataFrame(dict(enumerate(cells))).set_axis(headings, axis=1)
