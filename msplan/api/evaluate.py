"""The exact cost of capacity that the user chose."""

import time
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from msplan.bounds.lagrangian import dual_bound, plain_prices
from msplan.model.decisions import decision_map
from msplan.model.model import build_model
from msplan.model.service import build_service
from msplan.problem.arrays import Floats
from msplan.problem.check import place, schedule_fault
from msplan.problem.errors import InfeasibleError, InputError
from msplan.problem.instance import Instance
from msplan.problem.plan import price_plan, schedule_from_units
from msplan.problem.result import Result, Status, Step, relative_gap
from msplan.runtime.options import Options
from msplan.solvers.transport import Transport

if TYPE_CHECKING:
    import pandas as pd

MOST_NAMED = 8


def evaluate(instance: Instance, units: "ArrayLike | pd.DataFrame", model: str = "multistage") -> Result:
    """The plan that holds exactly `units` and serves every node at least cost.

    `units` counts what is held, not what is added: an array (nodes, facilities) in the order of `instance.tree.nodes`
    and `instance.facilities`, or a data frame with the columns node, facility and units, such as `Result.capacity`.
    The lower bound is a quick one that holds for every plan of `model`; `solve` proves a sharper one.
    Under MPI a rank may call this on its own.
    """
    started = time.monotonic()
    if not isinstance(instance, Instance):
        raise InputError(f"evaluate needs an Instance, not a {type(instance).__name__}; read_instance reads a folder.")
    decisions = decision_map(instance.tree, model)
    held = _from_frame(instance, units) if hasattr(units, "columns") else _from_array(instance, units)
    schedule = schedule_from_units(instance, held)
    if fault := schedule_fault(instance, schedule, decisions.first_node[decisions.of_node]):
        raise InputError(f"units: {fault}.")

    transport = Transport(build_service(instance))
    flows, _, short = transport.serve(np.arange(len(held)), schedule.units)
    for node in np.flatnonzero(short).tolist()[:1]:
        raise InfeasibleError(_explain(instance, transport, node, schedule.units[node]))
    plan, parts = price_plan(instance, schedule, flows), build_model(instance, decisions)
    bound = dual_bound(parts, plain_prices(parts, plan.node_cost))
    bound = min(max(bound, 0.0), plan.objective)
    status = Status.OPTIMAL if relative_gap(plan.objective, bound) <= Options.gap else Status.FEASIBLE
    seconds = time.monotonic() - started
    return Result(
        instance, model, "evaluate", status, plan, bound, seconds, steps=(Step(seconds, 0, bound, plan.objective),)
    )


def _from_array(instance: Instance, units: Any) -> Floats:
    shape = len(instance.tree), len(instance.facilities)
    try:
        held = np.array(units, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"units must be a data frame, or numbers of shape {shape}: (nodes, facilities).") from None
    if held.shape != shape:
        raise InputError(f"units has shape {held.shape}; it must be {shape}: (nodes, facilities).")
    return held


def _from_frame(instance: Instance, frame: Any) -> Floats:
    for column in ("node", "facility", "units"):
        if list(frame.columns).count(column) != 1:
            raise InputError(f'units needs one column "{column}", as in Result.capacity.')
    nodes = {name: n for n, name in enumerate(instance.tree.nodes)}
    sites = {name: i for i, name in enumerate(instance.facilities)}
    held, seen = np.zeros((len(nodes), len(sites))), np.zeros((len(nodes), len(sites)), bool)
    for node, site, count in zip(map(str, frame["node"]), map(str, frame["facility"]), frame["units"], strict=True):
        for kind, name, known in (("node", node, nodes), ("facility", site, sites)):
            if name not in known:
                raise InputError(f'units: the instance has no {kind} "{name}".')
        n, i = nodes[node], sites[site]
        if seen[n, i]:
            raise InputError(f"units: {place(instance, n, i)} has two rows; keep one.")
        try:
            held[n, i], seen[n, i] = float(count), True
        except (TypeError, ValueError):
            raise InputError(f"units: {place(instance, n, i)} has {count!r}, which is not a number.") from None
    for n, i in np.argwhere(~seen)[:1]:
        raise InputError(f"units: {place(instance, n, i)} has no row; list every node and facility.")
    return held


def _explain(instance: Instance, transport: Transport, node: int, units: Floats) -> str:
    bottleneck = transport.bottleneck(node, units)
    assert bottleneck is not None

    def named(names: tuple[str, ...], chosen: np.ndarray) -> str:
        picked = [names[k] for k in np.flatnonzero(chosen).tolist()]
        rest = f" and {len(picked) - MOST_NAMED:,} more" if len(picked) > MOST_NAMED else ""
        return ", ".join(picked[:MOST_NAMED]) + rest

    need, sites = instance.demand[node, bottleneck.customers].sum(), named(instance.facilities, bottleneck.facilities)
    return (
        f'Infeasible at node "{instance.tree.nodes[node]}": these units leave {bottleneck.shortfall:,.10g} unmet of '
        f"the {need:,.12g} needed by {named(instance.customers, bottleneck.customers)}.\n"
        f"{f'Add units within reach ({sites})' if sites else 'Add a route'}, or set a shortage_cost."
    )
