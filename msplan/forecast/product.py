"""What `fit` and `tree_from_paths` return."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from msplan.forecast.additions import amendments, checked_factors, duration_doubts
from msplan.forecast.cycles import Periods
from msplan.forecast.doubts import refuse
from msplan.forecast.outcome import Fit
from msplan.forecast.template import checked_fill, template_settings, template_tables
from msplan.forecast.years import named_years, year_doubts
from msplan.io.atomic import Writer
from msplan.io.instance.destination import Folder, Setting, destination
from msplan.io.instance.writer import tree_table
from msplan.io.tables.csv_writer import Columns
from msplan.io.tables.headings import standard
from msplan.problem.arrays import Floats, Names
from msplan.problem.errors import InputError
from msplan.problem.terminal import with_names_shown
from msplan.problem.tree import Tree

if TYPE_CHECKING:
    import pandas as pd

TABLES = ("tree", "demand", "paths")  # which every forecast replaces
RENEWED = "rewritten with the tree, while this comment stands"


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """A scenario tree of demand. `tree` and `demand` are the data frames that `instance_from_frames` takes."""

    customers: Sequence[str]
    stage_names: tuple[str, ...]  # empty if they have none
    scenarios: Tree
    node_demand: Floats  # (nodes, products * customers), product by product
    path_demand: Floats  # (paths, stages, products * customers)
    text: str
    fitted: Fit | None = None
    products: tuple[str, ...] = ()
    stage_years: tuple[int, ...] = ()  # of paths that were given by year
    path_probability: Floats | None = None  # if the paths are not equally likely
    meant: tuple[str, ...] = ()  # the doubts that the user has answered

    def __post_init__(self) -> None:
        for name in (name for name in self.customers if self.products and standard(name) == "product"):
            raise InputError(f'the customer "{name}" would be taken for the column of products. Rename or exclude it.')

    @property
    def periods(self) -> Periods | None:
        return self.fitted.periods if self.fitted else None

    def __repr__(self) -> str:
        return f"<Forecast: {len(self.customers)} customers, {len(self.scenarios)} nodes>"

    def summary(self) -> str:
        """How much of the paths' spread the tree keeps, and any notes."""
        return with_names_shown(self.text, (*self.customers, *self.products))

    @property
    def tree(self) -> "pd.DataFrame":
        """Columns node, parent and probability."""
        return _frame(self._tables()["tree"])

    @property
    def demand(self) -> "pd.DataFrame":
        """The column node, any product, and one for each customer."""
        return _frame(self._tables()["demand"])

    @property
    def paths(self) -> "pd.DataFrame":
        """The columns path and stage, any product and probability, and one for each customer, for `simulate`."""
        return _frame(self._tables()["paths"])

    @property
    def operations(self) -> dict[str, "pd.DataFrame"]:
        """Any products, periods and customers' demand_factor, as keywords for `instance_from_frames`."""
        return {key: _frame(columns) for key, columns in self._operations().items()}

    def write(
        self, path: str | os.PathLike[str], fill: Mapping[str, Any] | None = None, *, force: bool = False
    ) -> None:
        """Write the tables to a folder or an .xlsx workbook, with settings and facilities where it has none.

        `fill` gives the template's values, as in {"maintenance_cost": 100, "unit_capacity": 50, "budget": 1e6}.
        Only with `force` are tables replaced that msplan did not write, or that have been changed since.
        """
        place = destination(path, force=force)
        with place.claimed(TABLES):
            write_forecast(self, place, fill or {}, {})

    def _tables(self) -> dict[str, Columns]:
        count, stages, _ = self.path_demand.shape
        nodes = self._by_product({"node": self.scenarios.nodes}, self.node_demand)
        paths = self._by_product({"path": np.arange(count) + 1, "stage": np.arange(stages) + 1}, self.path_demand)
        if self.path_probability is not None:
            rows = stages * (len(self.products) or 1)  # of each path
            path, stage, *others = paths
            paths = [path, stage, ("probability", self.path_probability.repeat(rows)), *others]
        return {"tree": tree_table(self.scenarios), "demand": nodes, "paths": paths}

    def _by_product(self, axes: Mapping[str, Any], demand: Floats) -> Columns:
        demands = zip(self.customers, demand.reshape(-1, len(self.customers)).T, strict=True)
        return [*_keys({**axes, "product": self.products}), *demands]

    def _operations(self) -> dict[str, Columns]:
        tables: dict[str, Columns] = {"products": _keys({"product": self.products})} if self.products else {}
        if periods := self.periods:
            factor = periods.factor.reshape(len(periods.names), -1, len(self.customers)).transpose(2, 1, 0)
            keys = _keys({"customer": self.customers, "product": self.products, "period": periods.names})
            tables["periods"] = [*_keys({"period": periods.names}), ("duration", periods.duration)]
            tables["customers"] = [*keys, ("demand_factor", factor.ravel())]
        return tables

    def _busiest(self) -> Floats:
        """Each customer's highest rate today, over all products."""
        rates = self.node_demand[0] * (self.periods.factor if self.periods else np.ones((1, 1)))
        return rates.reshape(len(rates), -1, len(self.customers)).sum(1).max(0)


class Written(NamedTuple):
    """What became of each table."""

    whole: list[str]
    amended: list[str]


def write_forecast(
    forecast: Forecast, place: Folder, fill: Mapping[str, Any], extra: Mapping[str, Writer], spare: Sequence[str] = ()
) -> Written:
    """The tables in `spare` are left as they are."""
    fill, operations = checked_fill(fill), forecast._operations()
    template = template_tables(forecast.customers, forecast._busiest(), fill)
    if fill:
        _check_unfilled(place, list(template))
    changes = amendments(place, operations)
    names = Setting("stage_names", list(forecast.stage_names), RENEWED)
    years = Setting("stage_years", list(named_years(forecast.stage_names)), RENEWED)
    summed = forecast.fitted is not None and forecast.fitted.measure == "sum"
    doubts = year_doubts(place, years, by_year=bool(forecast.stage_years), by_stage=summed)
    if forecast.periods and "periods" in changes:
        doubts += duration_doubts(place, forecast.periods, forecast.node_demand[0])
    refuse(place.path, doubts, forecast.meant)
    marks = checked_factors(place, operations["customers"], changes.get("customers")) if forecast.periods else {}

    tables = {key: columns for key, columns in forecast._tables().items() if key not in spare}
    tables |= {} if place.holds("facilities") else template
    for key in (key for key in operations if key not in changes):
        tables[key] = _stacked(tables[key], operations[key]) if key in tables else operations[key]
    for key in (amended := [key for key in changes if changes[key].cells]):
        place.amend(key, changes[key])
    settings = [] if place.holds("settings") else _new_settings(forecast, fill, names, years)
    place.write(tables, settings, [names, years] if years.value else [names], extra=extra, parts=marks)
    return Written([*tables, "settings"] if settings else list(tables), amended)


def _check_unfilled(place: Folder, tables: Sequence[str]) -> None:
    for key in filter(place.holds, [*tables, "settings"]):
        raise InputError(f"{place.path} has {place.name(key)} already, which --fill never replaces. Edit it instead.")


def _new_settings(forecast: Forecast, fill: Mapping[str, Any], names: Setting, years: Setting) -> list[Setting]:
    settings = template_settings(fill)
    if forecast.stage_names:
        settings.append(names)
    if forecast.stage_years:
        settings.append(years)
    if "foresight" in forecast.meant:
        settings.append(Setting("meant", ["foresight"], "a plan may know the future where paths no longer branch"))
    return settings


def _keys(axes: Mapping[str, Any]) -> list[tuple[str, Names | np.ndarray]]:
    """A row for each combination of names or numbers. An axis without any is left out."""
    axes = {key: each for key, each in axes.items() if len(each)}
    places = np.indices([len(each) for each in axes.values()]).reshape(len(axes), -1)
    return [
        (key, each[at] if isinstance(each, np.ndarray) else Names(each, at))
        for (key, each), at in zip(axes.items(), places, strict=True)
    ]


def _stacked(upper: Columns, lower: Columns) -> Columns:
    """The rows of both, with empty cells where one lacks a column. A column of names has the same in both."""
    parts = dict(upper), dict(lower)
    sizes = [len(one.positions if isinstance(one, Names) else one) for one in (next(iter(p.values())) for p in parts)]

    def column(key: str, like: Names | np.ndarray) -> Names | np.ndarray:
        empty = [
            Names(like.names, np.full(size, -1)) if isinstance(like, Names) else np.full(size, np.nan) for size in sizes
        ]
        both = [part.get(key, blank) for part, blank in zip(parts, empty, strict=True)]
        cells = np.concatenate([one.positions if isinstance(one, Names) else one for one in both])
        return Names((*like.names, ""), cells) if isinstance(like, Names) else cells

    return [(key, column(key, like)) for key, like in (parts[1] | parts[0]).items()]


def _frame(columns: Columns) -> "pd.DataFrame":
    import pandas as pd

    headings, data = zip(*columns, strict=True)
    cells = ([one.names[k] or None for k in one.positions] if isinstance(one, Names) else one for one in data)
    return pd.DataFrame(dict(enumerate(cells))).set_axis(headings, axis=1)
