"""Read a result folder."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from msplan.io.instance.fingerprint import fingerprint
from msplan.io.instance.migration import as_it_was_meant, stored_schedule, why_outdated
from msplan.io.instance.reader import list_folder
from msplan.io.result.checkpoint import read_hints
from msplan.io.result.rules import RULES, read_rules
from msplan.io.result.tables import REMOVAL_COLUMNS, SITE_COLUMNS, stored_table
from msplan.io.result.writer import CHECKPOINT
from msplan.io.settings import RISK_KEYS, Settings
from msplan.io.tables.table import Table
from msplan.io.tables.text import read_json, read_table
from msplan.model.decisions import Decisions, decision_map
from msplan.problem.arrays import Floats
from msplan.problem.check import place, schedule_fault
from msplan.problem.completion import least_due_first
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.plan import Flows, end_shape, price_plan, revenue, route_prices
from msplan.problem.removals import OWNED, vintage_of
from msplan.problem.result import Result, Status, Step
from msplan.problem.schedule import Schedule, removed_units
from msplan.version import FORMAT

HOME = "the instance"
FIELDS = {
    "model": str, "method": str, "status": Status, "objective": float, "lower_bound": float, "seconds": float,
    "ranks": int,
}  # fmt: skip
NEWER_FIELDS = {"work": float, "threads": int, "request": dict}


def read_result(path: str | os.PathLike[str], instance: Instance) -> Result:
    """Read a result of `instance`, and price its plan afresh with the risk settings that it was solved with."""
    folder = Path(path)
    list_folder(folder, "a result")
    summary = _read_summary(folder / "summary.json")
    instance = _solved_instance(folder, summary, instance)
    fields = {key: _field(summary, key, kind) for key, kind in FIELDS.items()}
    fields |= {key: _field(summary, key, kind) for key, kind in NEWER_FIELDS.items() if key in summary.values}
    capacity, decisions = stored_table(folder, "capacity"), _decisions(summary, instance, fields["model"])
    schedule, fields["revise"] = _schedule(folder, capacity, instance, summary), decisions.revise
    outdated = why_outdated(instance)
    if not outdated and (fault := schedule_fault(instance, schedule, decisions.first_node[decisions.of_node])):
        raise InputError(f"{folder}: {fault}. The files were changed after the solve.")
    if "removed" in capacity:
        _check_removals(capacity, instance, schedule)
    flows = _flows(served := stored_table(folder, "flows"), instance)
    if instance.supply:
        flows = Flows.join([flows, _flows(stored_table(folder, "supplies"), instance, to_hubs=True)])
    plan, stated = price_plan(instance, schedule, flows), fields.pop("objective")
    cancelling = max(revenue(instance, flows).max(), -plan.node_cost.min())
    if not math.isclose(plan.objective, stated, rel_tol=1e-9, abs_tol=1e-12 * cancelling):
        cause = f"objective is {stated:.12g}, but {capacity.source} and {served.source} cost {plan.objective:.12g}"
        raise summary.error("", f"{cause}. The files were changed after the solve.")
    steps = _steps(read_table(folder / "progress.csv"))
    fields |= {"details": summary.values.get("details", {}), "hints": read_hints(folder / CHECKPOINT)}
    if outdated:
        steps = tuple(step._replace(lower_bound=-math.inf) for step in steps)
        fields |= {
            "lower_bound": -math.inf,
            "status": Status.FEASIBLE,
            "details": {},
            "outdated": instance.objections[0],
        }
    return Result(instance=instance, plan=plan, steps=steps, **fields)


def _solved_instance(folder: Path, summary: Settings, instance: Instance) -> Instance:
    """With the rules and the risk settings of the result."""
    if "rules" in summary.values or instance.rules:
        digest = summary.values.get("rules")
        instance = replace(instance, rules=read_rules(folder / RULES, digest) if digest else None)
    solved: Instance | None = instance
    if summary.values["format"] < FORMAT:
        solved = as_it_was_meant(summary.apply_risk(instance), summary.values)
    elif summary.values.get("fingerprint") not in (None, fingerprint(instance)):
        solved = None
    if solved is None:
        other = f'this result was solved on other data than those of the instance "{instance.name}".'
        raise summary.error("", f"{other} If you have edited the instance, solve it again.")
    return summary.apply_stored_risk(solved)


def _read_summary(path: Path) -> Settings:
    values = read_json(path, path.name)
    for key in ("format", *RISK_KEYS):
        if not isinstance(values, dict) or key not in values:
            raise InputError(f'{path.name}: the key "{key}" is missing.')
    summary = Settings(path.name, values)
    summary.check_format()
    return summary


def _field(summary: Settings, key: str, kind: type) -> Any:
    try:
        return kind(summary.values[key])
    except (KeyError, TypeError, ValueError, OverflowError):
        raise summary.error(key, f'the key "{key}" is missing or has an unusable value.') from None


def _decisions(summary: Settings, instance: Instance, model: str) -> Decisions:
    try:
        return decision_map(instance.tree, model, summary.values.get("revise") or ())
    except InputError as error:
        raise summary.error("", str(error)) from None


def _schedule(folder: Path, capacity: Table, instance: Instance, summary: Settings) -> Schedule:
    def counts(column: str) -> Floats:
        return _grid(capacity, instance, "facility", instance.facilities, column)

    def open_sites() -> Floats:
        sites = stored_table(folder, "sites")
        sites.expect(SITE_COLUMNS)
        return _grid(sites, instance, "site", instance.sites.names, "open")

    if summary.values["format"] < FORMAT:
        capacity.expect(("node", "facility", "units"), ("stage", "added", "ordered", "retired", "removed"))
        decided = (counts("ordered"), open_sites()) if "ordered" in capacity else (None, None)
        return stored_schedule(instance, counts("units"), *decided)
    capacity.expect(("node", "facility", "units", "ordered"), ("stage", "added", "retired", "removed"))
    return Schedule(counts("ordered"), counts("units"), open_sites(), _removals(folder, instance))


def _removals(folder: Path, instance: Instance) -> Floats:
    """(nodes, vintages)."""
    removed = np.zeros((len(instance.tree), len(instance.vintages.facility)))
    if not instance.removes.any():
        return removed
    table = stored_table(folder, "removals")
    table.expect(REMOVAL_COLUMNS)
    facility = table.lookup("facility", instance.facilities, HOME)
    ordered_in = table.numbers("ordered_in", OWNED + 1, low=1, whole=True) - 1
    last_stage = table.numbers("last_stage", low=1, whole=True) - 1
    kinds, kind = np.unique(np.array([facility, ordered_in, last_stage], np.int64), axis=1, return_inverse=True)
    vintage = np.array([vintage_of(instance, *each) for each in kinds.T.tolist()], np.int64)[kind.ravel()]
    for row in np.flatnonzero(vintage < 0)[:1]:
        raise table.error(int(row), "the facility has no such units to remove.")
    node = table.lookup("node", instance.tree.nodes, HOME)
    np.add.at(removed, (node, vintage), table.numbers("removed", high=np.inf, whole=True))
    return least_due_first(instance, removed)


def _check_removals(capacity: Table, instance: Instance, schedule: Schedule) -> None:
    stated = _grid(capacity, instance, "facility", instance.facilities, "removed")
    following = removed_units(instance, schedule)
    for n, i in np.argwhere(stated != following)[:1]:
        raise InputError(
            f"{capacity.source}: {place(instance, n, i)} removes {stated[n, i]:.0f}, but the other tables imply "
            f"{following[n, i]:.0f}. The files were changed after the solve."
        )


def _grid(table: Table, instance: Instance, kind: str, names: Sequence[str], column: str) -> Floats:
    """A column of whole numbers, from a row for each node and each of `names` in the column `kind`; (nodes, names)."""
    node, item = table.lookup("node", instance.tree.nodes, HOME), table.lookup(kind, names, HOME)
    values = np.full((len(instance.tree), len(names)), np.nan)
    table.refuse_repeats(node * len(names) + item, "node", kind)
    values[node, item] = table.numbers(column, high=np.inf, whole=True)
    for n, i in np.argwhere(np.isnan(values))[:1]:
        raise table.error(None, f'there is no row for "{names[i]}" at node "{instance.tree.nodes[n]}".')
    return values


def _flows(table: Table, instance: Instance, to_hubs: bool = False) -> Flows:
    column, places = ("site", instance.sites.names) if to_hubs else ("customer", instance.customers)
    further = {"period": instance.periods, "product": instance.products}
    needed = [key for key, names in further.items() if names]
    table.expect(("node", "facility", column, "amount", *needed), [key for key in further if key not in needed])
    kinds: list[Any] = [table.lookup(key, names, HOME) if names else 0 for key, names in further.items()]
    (_, products, width), end = end_shape(instance), table.lookup(column, places, HOME)
    flows = Flows(
        table.lookup("node", instance.tree.nodes, HOME),
        table.lookup("facility", instance.facilities, HOME),
        (kinds[0] * products + kinds[1]) * width + end + to_hubs * len(instance.customers),
        table.numbers("amount", high=np.inf),
    )
    for row in np.flatnonzero(np.isinf(route_prices(instance, flows))):
        raise table.error(int(row), "the instance has no such route.")
    return flows.where(np.argsort(flows.node, kind="stable")) if (np.diff(flows.node) < 0).any() else flows


def _steps(table: Table) -> tuple[Step, ...]:
    table.expect(Step._fields)
    return tuple(
        map(
            Step,
            table.numbers("seconds").tolist(),
            table.numbers("iteration", whole=True).astype(int).tolist(),
            table.numbers("lower_bound", -np.inf, low=-np.inf, high=np.inf).tolist(),
            table.numbers("objective", np.inf, low=-np.inf, high=np.inf).tolist(),
        )
    )
