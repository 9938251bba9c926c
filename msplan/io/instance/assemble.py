"""From tables and settings to an instance, wherever they were read from."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from msplan.io import limits
from msplan.io.instance.costs import as_list, parse_costs
from msplan.io.instance.demand import expanded, parse_demand, parse_tree, refuse_stranger
from msplan.io.instance.doubts import design_notes
from msplan.io.instance.facilities import members, parse_facilities
from msplan.io.instance.foresight import foresight_notes
from msplan.io.instance.misplaced import advice_for
from msplan.io.instance.network import great_circle_miles, parse_customers, require_coordinates
from msplan.io.instance.operations import operations_notes, parse_list, parse_supply
from msplan.io.instance.rules import parse_existing, parse_limits
from msplan.io.instance.slips import Places, coordinate_notes
from msplan.io.instance.stages import Stages
from msplan.io.instance.varying import Axes
from msplan.io.settings import DISTANCE_RATES, Settings
from msplan.io.tables.headings import standard
from msplan.io.tables.table import Table
from msplan.io.wording import nearest, needs_format
from msplan.problem.arrays import Floats
from msplan.problem.errors import FacilityError
from msplan.problem.instance import Instance
from msplan.problem.schema import LARGEST

REQUIRED_TABLES = ("facilities", "tree", "demand")
OPTIONAL_TABLES = ("customers", "costs")
LATER_TABLES = {"existing": 2, "limits": 2, "periods": 3, "products": 3, "supply": 3}  # with the format of each
HEADINGS = {  # by which each table's header is recognised
    "facilities": ("facility", "maintenance_cost", "unit_capacity"),
    "tree": ("node", "parent", "probability"),
    "demand": ("node",),
    "customers": ("customer",),
    "costs": ("facility", "customer", "cost"),
    "existing": ("facility", "units"),
    "limits": ("limit", "of"),
    "periods": ("period",),
    "products": ("product",),
    "supply": ("facility", "site", "cost"),
}


def optional_tables(version: int) -> tuple[str, ...]:
    return (*OPTIONAL_TABLES, *(key for key, format in LATER_TABLES.items() if format <= version))


def stray_hint(stem: str, given: Collection[str], version: int, ending: str = "") -> str:
    """Why a table that is not read, and is not among those `given`, may have been meant as one of a later format."""
    if (format := LATER_TABLES.get(standard(stem), 0)) > version:
        return f" {needs_format(format)} it."
    match = nearest(stem, [key for key, format in LATER_TABLES.items() if format <= version and key not in given])
    return f' Did you mean "{match}{ending}"?' if match else ""


def assemble(tables: Mapping[str, Table], settings: Settings, name: str, notes: Sequence[str] = ()) -> Instance:
    """Check the tables against each other. `name` applies unless the settings give one."""
    for key, table in tables.items():
        table.strict, table.advice = settings.version > 1, advice_for(key, settings.version)
    tree = parse_tree(tables["tree"])
    data = settings.planners_settings(tree.stages) | {
        name: each
        for key in ("periods", "products")
        if key in tables
        for name, each in parse_list(tables[key], key).items()
    }
    names = {"node": tree.nodes, "period": data.get("periods", ()), "product": data.get("products", ())}
    sources = {key: tables[key].source if key in tables else key for key in HEADINGS} | {"settings": settings.source}
    axes = Axes(
        settings.version,
        tree,
        Stages(tree.stages, settings.stage_names(tree.stages), tuple(data.get("stage_years", ()))),
        names,
        {"node": sources["tree"], "period": sources["periods"], "product": sources["products"]},
    )
    own = list(filter(None, tables["limits"].cells("times"))) if "limits" in tables and settings.version > 2 else []
    data |= parse_facilities(tables["facilities"], axes, own)
    home, places = tables["facilities"].source, members(data["facilities"], data["site"], data["group"])
    if "existing" in tables:
        data["existing"] = parse_existing(tables["existing"], axes, data, home)
    if "limits" in tables:
        data["limits"] = parse_limits(tables["limits"], axes, list(places), data["columns"], home)
    if "supply" in tables:
        data["supply"] = parse_supply(tables["supply"], axes, places, data, home)
    if "costs" in tables:
        tables = {**tables, "costs": as_list(tables["costs"], places, ("stage", *["product"] * bool(names["product"])))}
    if "customers" in tables:
        tables["customers"].recognise("customer")
    mentioned = {key: set(tables[key].cells("customer")) for key in OPTIONAL_TABLES if key in tables}
    known: set[str] = set().union(*mentioned.values())
    if "customers" in tables:
        tables["customers"].position("customer")
    customers, demand = parse_demand(tables["demand"], axes, known)
    if "customers" in tables:
        data |= parse_customers(tables["customers"], axes, customers, tables["demand"].source, data)
    data["demand"] = expanded(tables["demand"], axes, customers, demand, data.get("demand_factor", np.ones(1)))
    data["customers"] = customers

    notes = [*notes, *settings.notes]
    if "costs" in tables:
        data |= parse_costs(tables["costs"], axes, places, customers, (home, tables["demand"].source))
        settings.distance_rate("cost_per_mile")
        for key in filter(settings.values.get, DISTANCE_RATES):
            notes.append(f"{settings.source}: {key} is ignored, because {tables['costs'].source} is given.")
    else:
        sizes = tree.stages, len(data["facilities"]), len(customers) * axes.size("product")
        limits.ROUTES.check(math.prod(sizes), "{:,} stages, {:,} facilities and {:,} customers".format(*sizes))
        data["cost"] = _cost_by_distance(tables, settings, data)
        if all(settings.values.get(key) is not None for key in DISTANCE_RATES):
            notes.append(f"{settings.source}: cost_per_km is ignored, because cost_per_mile is given.")
    if known and mentioned.get("customers") == known:  # the customers table reads as a complete list
        for customer in customers:
            refuse_stranger(tables["demand"], customer, known)

    try:
        instance = Instance.from_arrays(
            nodes=tree.nodes, parent=tree.parent, probability=tree.conditional, name=settings.name(name), **data
        )
    except FacilityError as error:
        row = list(tables["facilities"].cells("facility")).index(data["facilities"][error.position])
        raise tables["facilities"].error(row, str(error)) from None
    notes += [note for table in tables.values() for note in table.notes]
    located = [Places(tables["facilities"], "facility", instance.facilities, instance.facility_coordinates)]
    if "customers" in tables:
        located.append(Places(tables["customers"], "customer", instance.customers, instance.customer_coordinates))
    notes += operations_notes(instance, sources) if instance.operations else []
    notes += [*coordinate_notes(*located), *foresight_notes(instance, tables["tree"].source)]
    notes += design_notes(instance, sources)
    return replace(settings.apply_risk(instance), notes=(*notes, *instance.notes))


def _cost_by_distance(tables: Mapping[str, Table], settings: Settings, data: Mapping[str, Any]) -> Floats:
    key = next((key for key in DISTANCE_RATES if settings.values.get(key) is not None), None)
    if key is None:
        raise settings.error("", "there is no costs table (costs.csv) and no cost_per_mile or cost_per_km; give one.")
    rate = settings.distance_rate(key)
    if "customers" not in tables:
        raise settings.error(key, f"{key} needs a customers table (customers.csv) with coordinates.")
    require_coordinates(tables["facilities"], "facility", data["facilities"], data["facility_coordinates"], key)
    require_coordinates(tables["customers"], "customer", data["customers"], data["customer_coordinates"], key)
    cost = rate * DISTANCE_RATES[key] * great_circle_miles(data["facility_coordinates"], data["customer_coordinates"])
    if cost.max() > LARGEST:
        raise settings.error(key, f"{key} is {rate:g}, which makes costs above {LARGEST:g}.")
    return cost
