"""The exact cost of capacity that the user chose."""

import time
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from msplan.api.given_schedule import given_schedule
from msplan.engines.infeasibility.feasibility import nearest, short_customers
from msplan.model.decisions import decision_map
from msplan.model.model import build_model, build_service
from msplan.problem.arrays import Floats
from msplan.problem.check import schedule_fault
from msplan.problem.errors import InfeasibleError, InputError
from msplan.problem.instance import Instance
from msplan.problem.plan import price_plan
from msplan.problem.result import Result, Status, Step, relative_gap
from msplan.runtime.options import Options
from msplan.search.lagrangian import dual_bound, plain_prices
from msplan.solvers.transport import Transport

if TYPE_CHECKING:
    import pandas as pd

MOST_NAMED = 8


def evaluate(
    instance: Instance,
    units: "ArrayLike | pd.DataFrame",
    model: str = "multistage",
    *,
    sites: "ArrayLike | pd.DataFrame | None" = None,
    revise: Sequence[int] = (),
) -> Result:
    """The plan that has exactly `units` in service and serves every node at least cost.

    `units` is an array (nodes, facilities) in the order of `instance.tree.nodes` and `instance.facilities`, or a data
    frame with the columns node, facility, and units or ordered. Of a `Result.capacity` that has both, edit either one.
    Where units may be removed, the frame may also have removed; without it, the removals follow from the units.
    A site opens with its first order and never closes, unless `sites` says when it is open: an array (nodes, sites) of
    0 and 1 in the order of `instance.sites.names`, or a data frame with the columns node, site and open.
    The lower bound is a quick one that holds for every plan of `model`; `solve` proves a sharper one.
    Under MPI a rank may call this on its own.
    """
    started = time.monotonic()
    if not isinstance(instance, Instance):
        raise InputError(f"evaluate needs an Instance, not a {type(instance).__name__}; read_instance reads a folder.")
    decisions, schedule = decision_map(instance.tree, model, revise), given_schedule(instance, units, sites)
    if fault := schedule_fault(instance, schedule, decisions.first_node[decisions.of_node]):
        raise InputError(f"units: {fault}.")

    transport = Transport(build_service(instance))
    flows, _, short = transport.serve(np.arange(len(instance.tree)), schedule.units)
    for node in np.flatnonzero(short).tolist()[:1]:
        raise InfeasibleError(_explain(instance, transport, node, schedule.units[node]))
    plan, parts = price_plan(instance, schedule, flows), build_model(instance, decisions)
    bound = dual_bound(parts, plain_prices(parts, plan.node_cost))
    bound = min(bound - parts.lift, plan.objective)
    proven = relative_gap(plan.objective, bound) <= Options().for_instance(instance).gap
    status = Status.OPTIMAL if proven else Status.FEASIBLE
    seconds = time.monotonic() - started
    steps = (Step(seconds, 0, bound, plan.objective),)
    return Result(instance, model, "evaluate", status, plan, bound, seconds, steps=steps, revise=decisions.revise)


def _explain(instance: Instance, transport: Transport, node: int, units: Floats) -> str:
    bottleneck = transport.bottleneck(node, units)
    assert bottleneck is not None

    def named(names: tuple[str, ...], chosen: np.ndarray) -> str:
        picked = [names[k] for k in np.flatnonzero(chosen).tolist()]
        rest = f" and {len(picked) - MOST_NAMED:,} more" if len(picked) > MOST_NAMED else ""
        return ", ".join(picked[:MOST_NAMED]) + rest

    service, sites = transport.service, named(instance.facilities, bottleneck.facilities)
    start = f'Infeasible at node "{instance.tree.nodes[node]}"'
    if bottleneck.link >= 0:
        figure = nearest(service, bottleneck.slot, bottleneck.link, bottleneck.shortfall)
        rule, remedy = service.links.names[bottleneck.link].about, f", or add units ({sites})" * bool(sites)
        return f"{start}: with these units, {rule} comes no nearer than {figure}.\nEase it{remedy}."
    who, need, when = short_customers(instance, service, bottleneck)
    return (
        f"{start}{when}: these units leave {bottleneck.shortfall:,.10g} unmet of the {need:,.12g} needed by {who}.\n"
        f"{f'Add units within reach ({sites})' if sites else 'Add a route'}, or set a shortage_cost."
    )
