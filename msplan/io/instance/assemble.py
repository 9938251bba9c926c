"""From tables and settings to an instance, wherever they were read from."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from msplan.io import limits
from msplan.io.instance.costs import as_list, parse_costs
from msplan.io.instance.demand import expanded, object_to_gaps, parse_demand, parse_tree, refuse_stranger
from msplan.io.instance.distances import Distances
from msplan.io.instance.facilities import members, parse_facilities
from msplan.io.instance.misplaced import MISPLACED, read_years
from msplan.io.instance.network import parse_customers
from msplan.io.instance.notes import meaning_notes
from msplan.io.instance.operations import parse_list, parse_supply
from msplan.io.instance.rules import parse_existing, parse_limits
from msplan.io.instance.slips import Places, coordinate_slips
from msplan.io.instance.stages import Stages
from msplan.io.instance.units import unit_objections
from msplan.io.instance.varying import Axes
from msplan.io.settings import Settings
from msplan.io.tables.headings import standard
from msplan.io.tables.table import Table
from msplan.problem.arrays import Bools
from msplan.problem.errors import FacilityError, InputError
from msplan.problem.instance import Instance
from msplan.problem.objections import if_meant

REQUIRED_TABLES = ("facilities", "tree", "demand")
OPTIONAL_TABLES = ("customers", "costs", "existing", "limits", "periods", "products", "supply")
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


class Given(NamedTuple):
    """What a folder, a workbook or a caller holds."""

    tables: Mapping[str, Table]
    settings: Settings
    name: str  # which applies unless the settings give one
    objections: tuple[str, ...] = ()  # to what else is there


def assemble(given: Given, *, by_order: bool = False, past_hubs: bool = False) -> Instance:
    """Check the tables against each other.

    Only `migration.py` lets overlapping routes hold `by_order`, and routes by distance lead `past_hubs`.
    """
    try:
        return _assembled(given, by_order, past_hubs)
    except InputError as error:  # which a misnamed table or column may have caused
        objections = [*given.objections, *(each for table in given.tables.values() for each in table.objections)]
        raise InputError("\n".join([str(error), *objections])) from None


def _assembled(given: Given, by_order: bool, past_hubs: bool) -> Instance:
    tables, settings = dict(given.tables), given.settings
    settings.check_cells(*settings.values)
    for key, table in tables.items():
        table.role = key
        table.advice = dict(MISPLACED.get(key, {}))
        for k, heading in enumerate(table.header):
            if settings.ignores(f"{key}.{heading}"):
                table.leave_out(k)
    axes, data = _axes(tables, settings)
    for key, table in tables.items():
        read_years(table, key, axes.stages)

    own = list(filter(None, tables["limits"].cells("times"))) if "limits" in tables else []
    reserve = "limits" in tables and "reserve" in map(standard, tables["limits"].cells("of"))
    data |= parse_facilities(tables["facilities"], axes, own, reserve)
    home = tables["facilities"].source
    places = members(data["facilities"], data["site"], data["group"])
    distances = Distances(tables, settings, data)
    if "existing" in tables:
        data["existing"] = parse_existing(tables["existing"], axes, data, home)
    if "supply" in tables:
        data["supply"] = parse_supply(tables["supply"], axes, places, data, home, by_order, distances.to_sites)
    if "costs" in tables:
        tables["costs"] = as_list(
            tables["costs"], places, ("stage", "product") if axes.names["product"] else ("stage",)
        )
    if "customers" in tables:
        tables["customers"].recognise("customer")
    mentioned = {key: set(tables[key].cells("customer")) for key in ("customers", "costs") if key in tables}
    known: set[str] = set().union(*mentioned.values())
    data |= _customers(tables, axes, known, data)
    if "limits" in tables:
        data["limits"] = parse_limits(tables["limits"], axes, list(places), data, home)

    if "costs" in tables:
        data |= parse_costs(tables["costs"], axes, places, data["customers"], (home, tables["demand"].source), by_order)
    else:
        sizes = axes.tree.stages, len(data["facilities"]), len(data["customers"]) * axes.size("product")
        limits.ROUTES.check(math.prod(sizes), "{:,} stages, {:,} facilities and {:,} customers".format(*sizes))
        data["cost"] = distances.to_customers(~_sources(data) | past_hubs)
    if known and mentioned.get("customers") == known:  # the customers table reads as a complete list
        for customer in data["customers"]:
            refuse_stranger(tables["demand"], customer, known)

    instance = settings.apply_risk(_instance(tables["facilities"], axes, settings.name(given.name), data))
    notes = [*settings.notes, *(note for table in tables.values() for note in table.notes), *instance.notes]
    notes += meaning_notes(instance)
    objections = [*given.objections, *settings.objections(), *distances.objections()]
    objections += [objection for table in tables.values() for objection in table.objections]
    objections += unit_objections(tables, instance, axes.stages)
    if "coordinates" not in instance.meant:
        slips = list(_slips(tables, instance))
        if distances.used:
            objections += [f"{slip} {if_meant('coordinates', 'the places are right')}" for slip in slips]
        else:
            notes += slips  # since only the map uses the coordinates
    return replace(instance, notes=tuple(notes), objections=tuple(dict.fromkeys(objections)))


def _axes(tables: Mapping[str, Table], settings: Settings) -> tuple[Axes, dict[str, Any]]:
    """What rows may name, and the arguments for `Instance.from_arrays` that come with it."""
    tree = parse_tree(tables["tree"])
    data = settings.planners_settings(tree.stages)
    for key in ("periods", "products"):
        if key in tables:
            data |= parse_list(tables[key], key)
    years = tuple(data.get("stage_years", ()))
    stages = Stages(tree.stages, settings.stage_names(tree.stages), years, settings.meant(), data.get("end_year"))
    names = {"node": tree.nodes, "period": data.get("periods", ()), "product": data.get("products", ())}
    homes = {"node": "tree", "period": "periods", "product": "products"}
    sources = {axis: tables[key].source if key in tables else key for axis, key in homes.items()}
    return Axes(tree, stages, names, sources), data


def _customers(tables: Mapping[str, Table], axes: Axes, known: set[str], earlier: Mapping[str, Any]) -> dict[str, Any]:
    """The customers with their data and their demand. Tables other than the demand mention the `known` ones."""
    if "customers" in tables:
        tables["customers"].position("customer")  # which refuses a table without it
    customers, demand = parse_demand(tables["demand"], axes, known)
    data: dict[str, Any] = {"customers": customers}
    if "customers" in tables:
        data |= parse_customers(tables["customers"], axes, customers, tables["demand"].source, earlier)
    if "missing_demand" not in axes.stages.meant:
        object_to_gaps(tables["demand"], axes, customers, demand)
    factor = data.get("demand_factor", earlier.get("demand_factor", np.ones(1)))
    return data | {"demand": expanded(axes, demand, factor)}


def _sources(data: Mapping[str, Any]) -> Bools:
    """The facilities that supply a hub and are at none themselves."""
    sites = {name: s for s, name in enumerate(dict.fromkeys(data["site"]))}
    supplies = np.zeros(len(data["facilities"]), bool)
    if not (supply := data.get("supply")):
        return supplies
    supplies[supply.facility] = True
    at_hub = np.isin([sites[name] for name in data["site"]], supply.customer % len(sites))
    return supplies & ~at_hub


def _instance(facilities: Table, axes: Axes, name: str, data: Mapping[str, Any]) -> Instance:
    tree = axes.tree
    try:
        return Instance.from_arrays(
            nodes=tree.nodes, parent=tree.parent, probability=tree.conditional, name=name, **data
        )
    except FacilityError as error:
        row = list(facilities.cells("facility")).index(data["facilities"][error.position])
        raise facilities.error(row, str(error)) from None


def _slips(tables: Mapping[str, Table], instance: Instance) -> Iterator[str]:
    located = [Places(tables["facilities"], "facility", instance.facilities, instance.facility_coordinates)]
    if "customers" in tables:
        located.append(Places(tables["customers"], "customer", instance.customers, instance.customer_coordinates))
    return coordinate_slips(*located)
