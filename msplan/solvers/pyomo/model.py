"""A program in Pyomo, with a component for each kind of variable and row of its extensive form."""

from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from msplan.model.affine import Affine, Labels
from msplan.model.design import REMOVAL
from msplan.model.matrix import Matrix, extensive_form, link_rows
from msplan.model.model import Model
from msplan.model.parts import Part
from msplan.model.program import Program
from msplan.model.service import Service
from msplan.problem.arrays import Floats, Ints
from msplan.problem.schedule import arriving_units

RENAMED = {"cover": "cut", "open": "gate"}  # a scenario's `open` has every site, and `gate` those with a choice
UNITEMISED = ("threshold", "excess")
ALWAYS = {pyo.Var: ("threshold", "excess", "flow"), pyo.Constraint: ("demand", "capacity", "keep", "risk", "cut")}


class PyomoForm(NamedTuple):
    model: Any
    matrix: Matrix
    columns: list[Any]  # the variable for each of the matrix's columns
    rows: dict[int, Any]  # the constraint for each of its rows that has entries


def pyomo_form(program: Program, whole: bool, largest_cost: float, index: Ints | None = None) -> PyomoForm:
    """A label's node, or `index[node]`, is its component's first index; flows go by position in the tree.

    Where there are several periods, the period follows the node in the index of whatever belongs to one.

    Money is in units of `money_unit`, and amounts are in units of `amount_unit`. `largest_cost` bounds the risk's
    variables, which a hedging weight could otherwise drive off without end.
    """
    build, flows = extensive_form(program, idle=True)
    matrix, service, model = build.finish(program.offset), program.service, pyo.ConcreteModel()
    model.money_unit, model.amount_unit = program.scale
    slots = [key if service.periods > 1 else key[:1] for key in np.ndindex(len(program.tree), service.periods)]
    routes = zip(
        flows.slot.tolist(), service.supplier[flows.arc].tolist(), service.customer[flows.arc].tolist(), strict=True
    )
    flow_keys = [("flow", (*slots[slot], i, j)) for slot, i, j in routes]
    columns = _components(model, pyo.Var, _keys(program.variable_labels, index) + flow_keys)
    upper = np.where(
        program.variable_labels.are("threshold", "child_value", "child_excess"), largest_cost, program.variables.upper
    )
    for variable, low, high, is_whole in zip(
        columns, program.variables.lower.tolist(), upper.tolist(), program.variables.whole, strict=False
    ):
        variable.domain = pyo.Integers if whole and is_whole else pyo.Reals
        variable.bounds = low, high
    for variable in columns[len(program) :]:
        variable.domain = pyo.NonNegativeReals

    entries, nodes = matrix.entries.tocsr(), range(len(program.tree))
    keys = _service_keys(service, slots)
    keys += [("risk", node) for node in np.flatnonzero(program.has_ceiling).tolist()] + _keys(program.row_labels, index)
    filled = np.flatnonzero(np.diff(entries.indptr)).tolist()
    relations = []
    for r in filled:
        span, low = slice(*entries.indptr[r : r + 2]), matrix.row_lower[r].item()
        body = linear(columns, entries.indices[span], entries.data[span])
        relations.append(body == low if matrix.row_upper[r] == low else body >= low)
    rows = _components(model, pyo.Constraint, [keys[r] for r in filled], relations)

    spans = [slice(*np.searchsorted(flows.node, [n, n + 1])) for n in nodes]
    model.service_cost = pyo.Expression(
        nodes, rule=lambda _, n: linear(columns, flows.column[spans[n]], flows.price[spans[n]])
    )
    priced = np.flatnonzero(matrix.objective)
    model.cost = pyo.Expression(expr=linear(columns, priced, matrix.objective[priced]) + matrix.offset)
    return PyomoForm(model, matrix, columns, dict(zip(filled, rows, strict=True)))


def add_schedule(form: PyomoForm, whole: Model, path: Part) -> None:
    """Give the form of one path `units`, `ordered`, `added`, `retired`, `removed`, `open` and `stage_cost`."""
    instance, design, scenario, variables = whole.instance, whole.design, form.model, path.program.variables
    stages, facilities, nodes = range(len(path.nodes)), range(design.facilities), path.nodes.tolist()
    sources, sites = variables.source[variables.whole], instance.sites
    owned, arriving = np.diff(instance.owned_units, axis=0, prepend=instance.owned_units[:1]), arriving_units(instance)
    arrived, expired = (
        np.vstack([table, np.full(design.facilities, -1)]) for table in (instance.arrived, instance.expired)
    )
    closing = design.shrinking.closing if design.shrinking else np.full(design.facilities, -1)
    vintages, removals = instance.vintages, np.flatnonzero(design.column_kind == REMOVAL)
    member = np.unique(sites.of_facility, return_index=True)[1]

    def expression(rows: Affine, row: int) -> Any:
        span = slice(*rows.matrix.indptr[row : row + 2])
        chosen = np.searchsorted(sources, rows.matrix.indices[span])
        return linear(form.columns, chosen, rows.matrix.data[span]) + rows.constant[row].item()

    def stock(t: int, column: int) -> Any:
        if column < 0 or (t := min(t, design.movable[:, column].sum() - 1)) < 0:
            return design.origin[column].item() * (column >= 0)
        source = design.decisions.of_node[nodes[t]] * len(design.origin) + column
        return form.columns[int(np.searchsorted(sources, source))]

    def between(after: int, until: int, column: int) -> Any:
        return stock(until, column) - stock(after, column) if until > after else 0

    def added(t: int, i: int) -> Any:
        return between(max(arrived[t - 1, i], expired[t, i]), arrived[t, i], i) + arriving[t, i].item()

    def retired(t: int, i: int) -> Any:
        ended = between(expired[t - 1, i], min(expired[t, i], arrived[t - 1, i]), i)
        gone_before = sum(stock(t, removals[v]) for v in vintages.of(i) if vintages.last[v] == t - 1)
        return ended + (arriving - owned)[t, i].item() - gone_before

    def removed(t: int, i: int) -> Any:
        return sum(between(t - 1, t, removals[v]) for v in vintages.of(i) if t <= vintages.last[v])

    def is_open(t: int, s: int) -> Any:
        return stock(t, gate) - stock(t, closing[member[s]]) if (gate := design.gate[member[s]]) >= 0 else 1

    def add(name: str, items: range, rule: Callable[[int, int], Any]) -> None:
        scenario.add_component(name, pyo.Expression(stages, items, rule=lambda _, t, item: rule(t, item)))

    if not design.immediate:
        add("units", facilities, lambda t, i: expression(design.units, nodes[t] * design.facilities + i))
    add("ordered", facilities, lambda t, i: between(t - 1, t, i) if design.movable[t, i] else 0)
    add("added", facilities, added)
    add("retired", facilities, retired)
    add("removed", facilities, removed)
    add("open", range(len(sites.names)), is_open)
    scenario.stage_cost = pyo.Expression(
        stages, rule=lambda _, t: expression(design.cost, nodes[t]) + scenario.money_unit * scenario.service_cost[t]
    )


def linear(variables: list[Any], chosen: Ints, factors: Floats) -> Any:
    return pyo.quicksum(factor * variables[v] for v, factor in zip(chosen.tolist(), factors.tolist(), strict=True))


def _service_keys(service: Service, slots: list[tuple[int, ...]]) -> list[tuple[str, Any]]:
    """The component and index of each row of the service, given each slot's index."""
    counts, links = {"demand": service.demand.shape[1], "capacity": service.facilities}, service.links
    keys = [(name, (*slot, item)) for name, count in counts.items() for slot in slots for item in range(count)]
    for slot, link in np.transpose(link_rows(service)[1]).tolist():
        keys.append((links.names[link].kind, (*slots[slot][: 1 if links.pooled[link] else None], link)))
    return keys


def _keys(labels: Labels, index: Ints | None) -> list[tuple[str, Any]]:
    """Each label's component and index. Rows of several branches that would share an index take the next free item."""
    keys, taken, repeats = [], set(), Counter[tuple[str, int]]()
    top = int(labels.item.max(initial=0))
    firsts = labels.node if index is None else index[labels.node]
    for kind, first, item in zip(labels.kind.tolist(), firsts.tolist(), labels.item.tolist(), strict=True):
        name = RENAMED.get(labels.kinds[kind], labels.kinds[kind])
        if (name, first, item) in taken:
            repeats[name, first] += 1
            item = top + repeats[name, first]
        taken.add((name, first, item))
        keys.append((name, first if name in UNITEMISED else (first, item)))
    return keys


def _components(model: Any, kind: Any, keys: list[tuple[str, Any]], relations: list[Any] | None = None) -> list[Any]:
    """Add a Var or a Constraint for each name in `keys`, and return the entry for each key."""
    members: dict[str, dict[Any, Any]] = {name: {} for name in ALWAYS[kind]}
    for position, (name, key) in enumerate(keys):
        members.setdefault(name, {})[key] = relations[position] if relations else None
    for name, entries in members.items():
        model.add_component(name, kind(list(entries), **({"rule": entries} if relations and entries else {})))
    return [model.component(name)[key] for name, key in keys]
