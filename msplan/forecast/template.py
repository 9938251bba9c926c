"""The tables that complete a forecast to an instance: a facility at each customer, to fill in or to edit."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from msplan.io.instance.destination import Setting
from msplan.io.settings import WORDS
from msplan.io.tables.csv_writer import Columns
from msplan.io.tables.numerals import plain_number
from msplan.io.wording import suggestion
from msplan.problem.arrays import Floats, Names
from msplan.problem.errors import InputError
from msplan.problem.schema import Datum, data, data_of
from msplan.version import FORMAT

FACILITIES = ("maintenance_cost", "unit_capacity", "build_cost", "initial_units", "max_units", "lead_time", "lifetime")
AMOUNTS = ("route_cost", "budget")  # what --fill takes besides the WORDS and the data of facilities and customers
MOST_ROUTES = 4_000_000
SETTINGS = (
    Setting("format", FORMAT),
    Setting("risk_weight", 0.5, "the weight on the worst outcomes at each branching; 0 minimises expected cost"),
    Setting("confidence", 0.95, "makes those the worst 5%"),
    Setting("gap", 0.001, "a solve ends once no plan can be cheaper by more than this share"),
)


def checked_fill(fill: Mapping[str, Any]) -> dict[str, Any]:
    checked: dict[str, Any] = {}
    fills = (*_columns("facilities"), *_columns("customers"), *AMOUNTS, *WORDS)
    for key, value in fill.items():
        if key not in fills:
            raise InputError(f'--fill has no "{key}".{suggestion(key, fills)} It takes {", ".join(fills)}.')
        if key in WORDS or (key, value) == ("initial_units", "enough"):
            checked[key] = str(value)
            continue
        if isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,2}\.000", value):
            raise InputError(f'--fill {key} is "{value}"; write {value[:-4]} or {value.replace(".", "")}.')
        checked[key] = number = plain_number(str(value))
        datum = data().get(key, Datum(key, ""))
        whole, low, high = datum.whole, datum.low, datum.high
        if not low <= number <= high or (whole and number != math.floor(number)):
            kind = f"a {'whole ' * whole}number from {low:g} to {high:g}" + ', or "enough"' * (key == "initial_units")
            raise InputError(f'--fill {key} is "{value}"; it must be {kind}.')
    if checked.get("initial_units") == "enough" and not checked.get("unit_capacity"):
        raise InputError("--fill initial_units=enough needs a unit_capacity above 0.")
    return checked


def template_settings(fill: Mapping[str, Any]) -> list[Setting]:
    return [*SETTINGS, *(Setting(key, fill[key]) for key in WORDS if key in fill)]


def _columns(table: str) -> list[str]:
    return [datum.name for datum in data_of(table) if not datum.shapes_demand]


def template_tables(customers: Sequence[str], today: Floats, fill: Mapping[str, Any]) -> dict[str, Columns]:
    """Without `fill`, only the facilities, with empty cells. With it, each also serves its own customer for free."""
    count, values = len(customers), dict(fill)
    if values.get("initial_units") == "enough":
        values["initial_units"] = np.ceil(today / values["unit_capacity"])
    own = Names(customers, np.arange(count))

    def filled(table: str) -> Columns:
        keys = (key for key in _columns(table) if key in fill or key in FACILITIES)
        return [(key, np.full(count, values.get(key, np.nan))) for key in keys]

    tables: dict[str, Columns] = {"facilities": [("facility", own), *filled("facilities")]}
    if not fill:
        return tables
    if "route_cost" in fill and count**2 > MOST_ROUTES:
        raise InputError(f"--fill route_cost would give {count**2:,} routes. Write costs.csv with the useful ones.")
    ends = np.divmod(np.arange(count**2), count) if "route_cost" in fill else (np.arange(count),) * 2
    cost = (ends[0] != ends[1]) * fill.get("route_cost", 0.0)
    tables["costs"] = [("facility", Names(customers, ends[0])), ("customer", Names(customers, ends[1])), ("cost", cost)]
    if given := filled("customers"):
        tables["customers"] = [("customer", own), *given]
    if "budget" in fill:
        name, kind = (Names([text], np.zeros(1, np.int64)) for text in ("budget", "spend"))
        tables["limits"] = [("limit", name), ("of", kind), ("max", np.array([fill["budget"]]))]
    return tables
