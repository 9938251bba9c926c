"""An instance with a case's edits made, as they would be made by hand in its files."""

import re
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from msplan.analysis.pins import pinned_at
from msplan.analysis.whatif.cases import Edit
from msplan.analysis.whatif.places import Axis, along, axis_of, picked, require, stage_of
from msplan.analysis.whatif.today import TODAY, of_today
from msplan.io.tables.headings import standard
from msplan.io.tables.numerals import readings
from msplan.io.wording import quoted, suggestion
from msplan.problem import arguments, schema
from msplan.problem.arrays import Bools, Floats, ratio
from msplan.problem.calendar import checked_end
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.levels import levels
from msplan.problem.routes import Routes
from msplan.problem.rules import RISK_MEASURES, Limit, limit_rows
from msplan.problem.schedule import irremovable_units
from msplan.problem.schema import Datum
from msplan.problem.undefined import undefined_parts

Editor = Callable[[Instance, Edit], dict[str, Any]]
DEMAND = Datum("demand", "customers", varies=("node", "period", "product"))
FIELDS = {field.name for field in fields(Instance)}  # the data that every instance has
SALVAGE_WORDS = ("true", "false", "annuity")
VERBS = {"*": "multiply", "+": "add to", "-": "subtract from"}
NO_ROUTE = "there is no such route, and a case cannot add one. Add it to the instance, and compare two solves."


def edited(instance: Instance, edits: Sequence[Edit]) -> Instance:
    instance = replace(instance, notes=())
    try:
        for edit in edits:
            editors, offered = _editors(instance)
            if (datum := standard(edit.datum)) not in editors:
                hint = suggestion(datum, editors) or f" A case can change {', '.join(offered)}."
                if (name := ".".join(filter(None, edit[:2]))) in {limit.name for limit in instance.limits}:
                    hint = f" For that limit, write {name}.max{edit.sign}{edit.value}."
                raise InputError(f"{quoted(edit.datum)} is unknown.{hint}")
            instance = replace(instance, **editors[datum](instance, edit._replace(datum=datum)))
        instance.check_units_and_sites()
        instance.check_operations()
        for cause in undefined_parts(instance):
            raise InputError(cause)
    except InputError as error:
        raise InputError(f"the case {quoted(';'.join(map(str, edits)))}: {error}") from None
    return instance


def _editors(instance: Instance) -> tuple[dict[str, Editor], list[str]]:
    """All by their datum, and the data worth naming to the user of this instance."""
    editors: dict[str, Editor] = {
        **{standard(name): _of_column for name, _ in instance.columns},
        "demand": _of_demand,
        "cost": _of_routes,
        "supply_cost": _of_supply,
        **dict.fromkeys(schema.data(), _of_datum),
        **dict.fromkeys(("min", "max"), _of_limits),
        **dict.fromkeys(("risk_weight", "confidence", "risk_measure", "discount_rate", "salvage"), _of_settings),
        "end_year": _of_settings,
        **dict.fromkeys(TODAY, of_today),
    }
    concerns = {
        name: instance.shrinks if datum.of_design else bool(instance.operations)
        for name, datum in schema.data().items()
        if name not in FIELDS
    } | {"supply_cost": bool(instance.supply), "end_year": bool(instance.stage_years)}
    concerns |= {name: instance.uses(name) for name in ("opening_due", "usual_availability")}  # which msplan sets
    return editors, [name for name in editors if concerns.get(name, True)]


def _of_demand(instance: Instance, edit: Edit) -> dict[str, Any]:
    """As in the table, a demand that is set or added without a period holds in each, times its demand_factor."""
    found = picked(edit.where, _axes(instance, DEMAND)) | _at_stage(instance, edit, DEMAND)
    factor = 1.0 if "period" in found else instance.values("demand_factor")
    return {
        "demand": _changed(instance.needs, along(DEMAND, found), edit, DEMAND, factor).reshape(instance.demand.shape)
    }


def _of_routes(instance: Instance, edit: Edit) -> dict[str, Any]:
    """Those to customers and those to hubs. A name that a facility and a customer share means the facility."""
    sources, customers = axis_of(instance, "facility"), axis_of(instance, "customer")
    own = customers._replace(
        members={name: at for name, at in customers.members.items() if name not in sources.members}
    )
    found = picked(edit.where, [sources, own._replace(kinds=()), axis_of(instance, "product")])
    routes, supply = instance.routes, instance.supply
    changes = {"routes": _repriced(instance, routes, _on_routes(routes, len(instance.customers), found), edit)}
    if supply and "customer" not in found:
        changes["supply"] = _repriced(instance, supply, _on_routes(supply, len(instance.sites.names), found), edit)
    if changes["routes"] is routes and changes.get("supply", supply) is supply:
        raise InputError(NO_ROUTE)
    return changes


def _of_supply(instance: Instance, edit: Edit) -> dict[str, Any]:
    """The supply routes that start or end at the place named, or that lead from one place to a second."""
    if not (supply := instance.supply):
        raise InputError("the instance has no supply routes.")
    places, sites = axis_of(instance, "facility")._replace(second="customer"), instance.sites
    found = picked(edit.where, [places, axis_of(instance, "product")])
    if between := "customer" in found:
        found["customer"] = np.bincount(sites.of_facility, found["customer"]) > 0
    chosen = _on_routes(supply, len(sites.names), found)
    if not between and (place := found.pop("facility", None)) is not None:
        whole = np.bincount(sites.of_facility, ~place) == 0
        chosen |= _on_routes(supply, len(sites.names), found | {"customer": whole})
    if not chosen.any():
        raise InputError(NO_ROUTE if between else f"{quoted(edit.where)} has no supply route.")
    return {"supply": _repriced(instance, supply, chosen, edit)}


def _on_routes(routes: Routes, ends: int, found: dict[str, Bools]) -> Bools:
    product, end = np.divmod(routes.customer, ends)
    chosen, at = np.ones(len(routes), bool), {"facility": routes.facility, "customer": end, "product": product}
    for axis, named in found.items():
        chosen &= named[at[axis]]
    return chosen


def _repriced(instance: Instance, routes: Routes, chosen: Bools, edit: Edit) -> Routes:
    """The very same routes if none is chosen."""
    if not chosen.any():
        return routes
    datum, listed = Datum(edit.datum, "routes", varies=("stage",)), np.isfinite(routes.cost)
    chosen = listed & chosen & _at_stage(instance, edit, datum).get("stage", np.ones(1, bool))[:, None]
    cost = _changed(np.nan_to_num(routes.cost, posinf=0), chosen, edit, datum) if chosen.any() else routes.cost
    return replace(routes, cost=np.where(listed, cost, np.inf))


def _of_column(instance: Instance, edit: Edit) -> dict[str, Any]:
    datum = Datum(edit.datum, "facilities", low=-schema.LARGEST)
    chosen = along(datum, picked(edit.where, _axes(instance, datum)) | _at_stage(instance, edit, datum))
    name, own = next(column for column in instance.columns if standard(column[0]) == edit.datum)
    empty = np.isnan(own) & ~(chosen & (edit.sign != "*"))
    new = np.where(empty, np.nan, _changed(np.nan_to_num(own), chosen, edit, datum))
    return {"columns": tuple((dict(instance.columns) | {name: new}).items())}


def _of_datum(instance: Instance, edit: Edit) -> dict[str, Any]:
    """Any of the schema."""
    datum, site, old = schema.data()[edit.datum], instance.sites.of_facility, instance.values(edit.datum)
    if not getattr(instance, datum.table):
        raise InputError(f"the instance has no {datum.table}.")
    found = picked(edit.where, _axes(instance, datum)) | _at_stage(instance, edit, datum)
    if datum.by_site and "facility" in found:
        found["facility"] = np.isin(site, site[found["facility"]])
    new = _changed(old, chosen := along(datum, found), edit, datum)
    if edit.sign == "*" and datum.name not in FIELDS and not (chosen & (old != 0)).any():
        raise InputError(f"there is no {edit.datum} to multiply. Set one with =.")
    changes: dict[str, Any] = {edit.datum: new if "stage" in datum.varies else schema.compact(new)}
    if edit.datum == "availability" and instance.uses("usual_availability"):
        usual = np.where(np.isfinite(instance.values("usual_availability")), instance.values("usual_availability"), old)
        changes["usual_availability"] = _changed(usual, chosen, edit, datum)
    if datum.shapes_demand:
        level = levels(instance).reshape(len(instance.tree), 1, *instance.demand_shape[2:])
        needs = np.where(new == old, instance.needs, np.where(old > 0, instance.needs * ratio(new, old), level * new))
        changes["demand"] = needs.reshape(instance.demand.shape)
    if (own := dict(instance.by_node).get(edit.datum)) is not None:
        if (chosen := np.broadcast_to(chosen, old.shape)[instance.tree.stage] & ~np.isnan(own)).any():
            own = np.where(np.isnan(own), np.nan, _changed(np.nan_to_num(own), chosen, edit, datum))
        changes["by_node"] = tuple((dict(instance.by_node) | {edit.datum: own}).items())
    if edit.datum == "max_units":
        changes |= _emptied(instance, edit, changes["max_units"])
    return changes


def _emptied(instance: Instance, edit: Edit, most: Floats) -> dict[str, Any]:
    """Where a facility that owns units may hold none, it removes them if it can. Otherwise they are lost."""
    emptied = (most == 0) & instance.owned_units.any(0)
    removed = emptied & ~irremovable_units(instance).any(0)
    lost, changes = emptied & ~removed, dict[str, Any]()
    if removed.any():
        pinned = pinned_at(instance, Limit(str(edit), "units", max=0.0), removed)
        changes |= {"limits": pinned.limits, "columns": pinned.columns}
        changes["max_units"] = np.where(removed, instance.owned_units.max(0), most)
    if lost.any():
        changes["initial_units"] = instance.initial_units * ~lost
        changes["existing"] = tuple(row for row in instance.existing if not lost[row.facility])
        changes["notes"] = ("The units that are already owned there are given up, at no cost.",)
    return changes


def _of_limits(instance: Instance, edit: Edit) -> dict[str, Any]:
    if not (names := {limit.name for limit in instance.limits}):
        raise InputError("the instance has no limits.")
    if not edit.where:
        raise InputError(f"name the limit first, as in {min(names)}.max.")
    require(edit.where, names, "limit")
    rows, stage = list(instance.limits), stage_of(instance, edit)
    if stage:  # a row for every stage becomes one for each
        whole = [row for row in rows if row.name == edit.where and row.stage is None]
        rows = [row for row in rows if row not in whole]
        rows += [row._replace(stage=t) for row in whole for t in range(row.since or 1, instance.tree.stages + 1)]
    if not (named := [k for k, row in enumerate(rows) if row.name == edit.where and stage in (0, row.stage)]):
        raise InputError(f"the limit {quoted(edit.where)} does not hold at that stage.")
    value = _number(edit, signed=all(rows[k].least < 0 for k in named))
    having = [k for k in named if np.isfinite(getattr(rows[k], edit.datum))]
    if edit.sign != "=" and not having:
        raise InputError(f"the limit {quoted(edit.where)} has no {edit.datum} to {VERBS[edit.sign]}.")
    for k in having or named:
        side: dict[str, Any] = {edit.datum: float(_applied(getattr(rows[k], edit.datum), edit, value))}
        rows[k] = rows[k]._replace(**side)
    rows = [row for row in rows if (row.min, row.max) != (-np.inf, np.inf)]
    for row in (row for row in rows if row.min > row.max):
        raise InputError(f"the limit {quoted(row.name)} would have a min above its max.")
    for row in (row for row in rows if row.fault()):
        raise InputError(row.fault())
    places = set(axis_of(instance, "facility").members)
    return {"limits": limit_rows(rows, places, instance.tree.stages, dict(instance.columns), instance.customer_group)}


def _of_settings(instance: Instance, edit: Edit) -> dict[str, Any]:
    name, word = edit.datum, edit.value.strip("\"'").casefold()
    if edit.where:
        raise InputError(f"{name} holds for the whole instance, so no name goes before it.")
    by_stage = Datum(name, "settings", varies=("stage",) * (name in ("risk_weight", "confidence")))
    chosen = _at_stage(instance, edit, by_stage).get("stage", np.ones(instance.tree.stages, bool))[1:]
    if edit.stage and not chosen.any():
        raise InputError(f"the first stage is certain, so it has no {name}.")
    if name in ("risk_measure", "salvage") and edit.sign in "+-":
        raise InputError(f"{name} is a word, so set it with =.")
    if name == "risk_measure":
        return {name: arguments.choice(name, word, RISK_MEASURES)}
    if name == "salvage":
        return {name: arguments.choice(name, word, SALVAGE_WORDS) != "false"}
    if name == "end_year":
        if edit.sign == "*":
            raise InputError("a year cannot be multiplied. Set it with =.")
        last = instance.calendar.years[-1] - 1 if instance.stage_years else 0
        return {name: checked_end(float(_applied(last, edit, _number(edit))), instance.stage_years)}
    if name == "discount_rate":
        return {name: arguments.setting(name, float(_applied(instance.discount_rate, edit, _number(edit))), 10.0)}
    old = getattr(instance, name)[1:]
    return {name: arguments.risk(name, np.where(chosen, _applied(old, edit, _number(edit)), old), instance.tree.stages)}


def _at_stage(instance: Instance, edit: Edit, datum: Datum) -> dict[str, Bools]:
    """As `picked`, for the stage after the @."""
    if not (stage := stage_of(instance, edit)):
        return {}
    if not {"stage", "node"} & set(datum.varies):
        raise InputError(f"{edit.datum} is the same at every stage, so leave out @{edit.stage}.")
    return {"stage": np.arange(instance.tree.stages) == stage - 1, "node": instance.tree.stage == stage - 1}


def _axes(instance: Instance, datum: Datum) -> list[Axis]:
    """Those along which a name may confine an edit."""
    return [
        axis_of(instance, name) for name in (schema.ITEMS[datum.table], *datum.varies) if name in schema.ITEMS.values()
    ]


def _changed(values: Floats, chosen: Bools, edit: Edit, datum: Datum, factor: Floats | float = 1.0) -> Floats:
    """`chosen` broadcasts to the values, as does a `factor` on what is set or added. What has no limit keeps none."""
    number, finite = _number(edit, signed=datum.low < 0), np.isfinite(values)
    if edit.sign != "=" and not (finite & chosen).any():
        raise InputError(f"there is no {edit.datum} to {VERBS[edit.sign]}. Set one with =.")
    new = _applied(
        np.where(finite, values, 0), edit, number if edit.sign == "*" or number == np.inf else number * factor
    )
    new = np.where(chosen & (finite | (edit.sign == "=")), new, values)
    new = new.round(9) if datum.whole else new
    try:
        return arguments.amounts(
            edit.datum, new, new.shape, datum.default == np.inf, datum.whole, datum.low, datum.high
        )
    except InputError as error:  # a position in an array means nothing to the user
        raise InputError(re.sub(r"\[[\d, ]+\] is", " would be", str(error), count=1)) from None


def _applied(old: Any, edit: Edit, number: Any) -> Any:
    if edit.sign in "*=":
        return old * number if edit.sign == "*" else number
    return old + number if edit.sign == "+" else old - number


def _number(edit: Edit, signed: bool = False) -> float:
    signed |= edit.sign in "+-"
    number = np.inf if (edit.sign, edit.value.casefold()) == ("=", "inf") else readings(edit.value)[0]
    if not number >= (-schema.LARGEST if signed else 0) or (edit.sign != "=" and number == np.inf):
        raise InputError(f"{quoted(edit.value)} is not a number{'' if signed else ' of 0 or more'}.")
    return number
