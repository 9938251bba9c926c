"""An instance with a case's edits made, as they would be made by hand in its files."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from msplan.analysis.whatif.cases import Edit
from msplan.io.instance.facilities import members
from msplan.io.tables.headings import standard
from msplan.io.tables.numerals import readings
from msplan.io.wording import quoted, suggestion
from msplan.problem import arguments
from msplan.problem.arrays import Bools, Floats
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.rules import BY_NODE, RISK_MEASURES, limit_rows

COUNTS = ("initial_units", "max_units", "lead_time", "lifetime")
OF_SITES = ("opening_cost", "fixed_cost")
UNLIMITED = ("max_units", "lifetime", "shortage_cost")


def edited(instance: Instance, edits: Sequence[Edit]) -> Instance:
    instance = replace(instance, notes=())
    try:
        for edit in edits:
            if (datum := standard(edit.datum)) not in EDITORS:
                hint = suggestion(datum, EDITORS) or f" A case can change {', '.join(EDITORS)}."
                if (name := str(edit).partition(edit.sign)[0]) in {limit.name for limit in instance.limits}:
                    hint = f" For that limit, write {name}.max{edit.sign}{edit.value}."
                raise InputError(f"{quoted(edit.datum)} is unknown.{hint}")
            instance = replace(instance, **EDITORS[datum](instance, edit._replace(datum=datum)))
        instance.check_units_and_sites()
    except InputError as error:
        raise InputError(f"the case {quoted(';'.join(map(str, edits)))}: {error}") from None
    return instance


def _of_customers(instance: Instance, edit: Edit) -> dict[str, Any]:
    return {edit.datum: _changed(getattr(instance, edit.datum), _customers(instance, edit.where), edit)}


def _of_routes(instance: Instance, edit: Edit) -> dict[str, Any]:
    routes, places = instance.routes, _places(instance)
    if edit.where in places or edit.where not in instance.customers:
        chosen = _facilities(instance, edit.where)[routes.facility]
    else:
        chosen = _customers(instance, edit.where)[routes.customer]
    cost = _changed(np.nan_to_num(routes.cost, posinf=0), chosen, edit)
    return {"routes": replace(routes, cost=np.where(np.isfinite(routes.cost), cost, np.inf))}


def _of_facilities(instance: Instance, edit: Edit) -> dict[str, Any]:
    chosen, site = _facilities(instance, edit.where), instance.sites.of_facility
    if edit.datum in OF_SITES:
        chosen = np.isin(site, site[chosen])
    changes: dict[str, Any] = {edit.datum: _changed(getattr(instance, edit.datum), chosen, edit)}
    if (own := dict(instance.by_node).get(edit.datum)) is not None:
        own = np.where(np.isnan(own), np.nan, _changed(np.nan_to_num(own), chosen, edit))
        changes["by_node"] = tuple((dict(instance.by_node) | {edit.datum: own}).items())
    if edit.datum == "max_units" and (closed := (changes["max_units"] == 0) & instance.owned_units.any(0)).any():
        changes["initial_units"] = instance.initial_units * ~closed
        changes["existing"] = tuple(row for row in instance.existing if not closed[row.facility])
        changes["notes"] = ("The units that are already owned there are given up, at no cost.",)
    return changes


def _of_limits(instance: Instance, edit: Edit) -> dict[str, Any]:
    if not (names := {limit.name for limit in instance.limits}):
        raise InputError("the instance has no limits.")
    _require(edit.where, names, "limit")
    value, none = _number(edit), np.inf if edit.datum == "max" else -np.inf
    named = [k for k, limit in enumerate(instance.limits) if limit.name == edit.where]
    rows = list(instance.limits)
    having = [k for k in named if getattr(rows[k], edit.datum) != none]
    if edit.sign == "*" and not having:
        raise InputError(f"the limit {quoted(edit.where)} has no {edit.datum} to multiply.")
    for k in having or named:
        side: dict[str, Any] = {edit.datum: getattr(rows[k], edit.datum) * value if edit.sign == "*" else value}
        rows[k] = rows[k]._replace(**side)
    rows = [row for row in rows if (row.min, row.max) != (-np.inf, np.inf)]
    for row in (row for row in rows if row.min > row.max):
        raise InputError(f"the limit {quoted(row.name)} would have a min above its max.")
    return {"limits": limit_rows(rows, set(_places(instance)), instance.tree.stages)}


def _of_settings(instance: Instance, edit: Edit) -> dict[str, Any]:
    name, word = edit.datum, edit.value.strip("\"'").casefold()
    if edit.where:
        raise InputError(f"{name} holds for the whole instance, so no name goes before it.")
    if name == "risk_measure":
        return {name: arguments.choice(name, word, RISK_MEASURES)}
    if name == "salvage":
        return {name: arguments.choice(name, word, ("true", "false")) == "true"}
    old = instance.discount_rate if name == "discount_rate" else getattr(instance, name)[1:]
    value = old * _number(edit) if edit.sign == "*" else _number(edit)
    if name == "discount_rate":
        return {name: arguments.setting(name, value, 10.0)}
    return {name: arguments.risk(name, value, instance.tree.stages)}


EDITORS = {
    **dict.fromkeys(("demand", "shortage_cost"), _of_customers),
    "cost": _of_routes,
    **dict.fromkeys((*BY_NODE, *COUNTS, *OF_SITES), _of_facilities),
    **dict.fromkeys(("min", "max"), _of_limits),
    **dict.fromkeys(("risk_weight", "confidence", "risk_measure", "discount_rate", "salvage"), _of_settings),
}


def _changed(values: Floats, chosen: Bools, edit: Edit) -> Floats:
    """`chosen` is over the last axis. What has no limit keeps none when it is multiplied."""
    number, finite = _number(edit), np.isfinite(values)
    if edit.sign == "*" and not (finite & chosen).any():
        raise InputError(f"there is no {edit.datum} to multiply. Set one with =.")
    new = np.where(finite, np.where(finite, values, 0) * number, values) if edit.sign == "*" else number
    new = np.where(chosen, new, values)
    whole = edit.datum in COUNTS
    unlimited, low = edit.datum in UNLIMITED, int(edit.datum == "lifetime")
    try:
        return arguments.amounts(edit.datum, new.round(9) if whole else new, new.shape, unlimited, whole, low)
    except InputError as error:  # a position in an array means nothing to the user
        raise InputError(re.sub(r"\[[\d, ]+\] is", " would be", str(error), count=1)) from None


def _number(edit: Edit) -> float:
    number = np.inf if (edit.sign, edit.value.casefold()) == ("=", "inf") else readings(edit.value)[0]
    if not number >= 0 or (edit.sign == "*" and number == np.inf):
        raise InputError(f"{quoted(edit.value)} is not a number of 0 or more.")
    return number


def _places(instance: Instance) -> dict[str, list[int]]:
    return members(instance.facilities, instance.site, instance.group)


def _facilities(instance: Instance, where: str) -> Bools:
    if not where:
        return np.ones(len(instance.facilities), bool)
    _require(where, places := _places(instance), "facility, site or group")
    return np.isin(np.arange(len(instance.facilities)), places[where])


def _customers(instance: Instance, where: str) -> Bools:
    if where:
        _require(where, instance.customers, "customer")
    return np.array([not where or name == where for name in instance.customers])


def _require(name: str, known: Collection[str], kind: str) -> None:
    if not name:
        raise InputError(f"name the {kind} first, as in {min(known)}.max.")
    if name not in known:
        raise InputError(f"{quoted(name)} is no {kind}.{suggestion(name, known)}")
