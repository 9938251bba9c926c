"""Files of the formats 1 to 3, as the releases that had those formats read them.

Each format left out what later ones added, so its files may use those names for something of the user's own. Such files
must still open, and so must the results that were solved from them.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from msplan.io.instance.assemble import Given, assemble
from msplan.io.settings import Settings
from msplan.io.tables.headings import meaning, standard
from msplan.io.tables.table import Table
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.schema import LARGEST
from msplan.version import FORMAT

# What each format added.
TABLES = {2: "existing limits", 3: "periods products supply"}
KEYS = {
    2: "discount_rate salvage risk_measure gap time_limit work_limit currency unit demand_unit",
    3: "stage_years end_year",
    4: "meant ignore needs_rules",
}
COLUMNS = {
    "facilities": {
        2: "node site group lead_time lifetime opening_cost fixed_cost",
        3: "period availability operating_cost removal_cost closing_cost",
        4: "year opening_due usual_availability",
    },
    "customers": {3: "stage node period product price min_served demand_factor", 4: "year group"},
    "costs": {3: "product", 4: "year"},
    "demand": {3: "period product"},
    "existing": {3: "first_year last_year", 4: "due"},
    "limits": {3: "times since period product", 4: "year"},
    "supply": {4: "year"},
}
Load = Callable[[Settings], Given]

_readers: WeakKeyDictionary[Instance, Callable[[], Instance | None]] = WeakKeyDictionary()


def read_any_format(settings: Settings, load: Load, load_alone: Load) -> Instance:
    """Old files that can no longer be read give the instance that they gave, with the fault as its objection.

    All ranks call `load` together, and one may call `load_alone` later.
    """
    if settings.version == FORMAT:
        return assemble(load(settings))
    try:
        instance = assemble(load(settings))
    except InputError as error:
        if (former := _read_formerly(settings, load)) is None:
            raise
        objection = (
            f"{error} Format {settings.version} left this out, but msplan now reads all that it knows. Mend it, or "
            'if it is your own, have it left out with a setting such as ignore = ["products.csv", "facilities.site"].'
        )
        return replace(former, objections=(objection,))
    _readers[instance] = cache(partial(_read_formerly, settings, load_alone))
    return instance


def former_reading(instance: Instance) -> Instance | None:
    """What the files of this very instance meant under their format, if that is an earlier one."""
    return _readers[instance]() if instance in _readers else None


def _read_formerly(settings: Settings, load: Load) -> Instance | None:
    version = settings.version
    values = {key: value for key, value in settings.values.items() if key not in _later(KEYS, version)}
    values["ignore"] = _later(TABLES, version)
    attempts = [values]
    if version == 1:  # which passed over names that do not fit the tree
        attempts.append(values | {"stage_names": []})
    for attempt in attempts:
        with suppress(InputError):
            given = load(replace(settings, values=attempt))
            _leave_out_columns(given, version)
            removal_costs = _take_removal_costs(given.tables["facilities"])
            instance = assemble(given, by_order=True, past_hubs=True)
            removal_cost = [removal_costs.get(name, np.inf) for name in instance.facilities]
            data: dict[str, Any] = {"removal_cost": np.array(removal_cost), "usual_availability": np.array(np.inf)}
            return replace(instance, **data)
    return None


def _take_removal_costs(table: Table) -> dict[str, float]:
    """A facility had one for all stages, on whichever of its rows it stood."""
    table.recognise("facility", "removal_cost")
    if "removal_cost" not in table:
        return {}
    costs = table.numbers("removal_cost", np.inf, low=-LARGEST)
    found = {name: cost for name, cost in zip(table.cells("facility"), costs.tolist(), strict=True) if cost < np.inf}
    table.leave_out(table.position("removal_cost"))
    return found


def _later(additions: dict[int, str], version: int) -> list[str]:
    return [name for added_in, names in additions.items() if added_in > version for name in names.split()]


def _leave_out_columns(given: Given, version: int) -> None:
    tables = given.tables
    if version == 1:
        _drop_node_rows(tables["facilities"])
    weights = set(map(standard, tables["limits"].cells("times"))) if version == 3 and "limits" in tables else set()
    for key, table in tables.items():
        if key == "demand" and "customer" not in table:
            continue  # its headings are the customers
        later = set(_later(COLUMNS.get(key, {}), version)) - weights
        for k, heading in enumerate(table.header):
            if meaning(heading, later):
                table.leave_out(k)


def _drop_node_rows(table: Table) -> None:
    """Only where rows would clash without the column "node" are those with a node left out."""
    if "node" not in table or "facility" not in table:
        return
    names = list(table.cells("facility"))
    if len(set(zip(names, table.cells("stage"), strict=True))) == len(table):
        return
    plain = [not cell.strip() for cell in table.raw(table.position("node"))]
    described = {name for name, flag in zip(names, plain, strict=True) if flag}
    table.keep_rows(np.array(plain) | [name not in described for name in names])
