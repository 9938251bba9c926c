"""The exact cost of capacity that the user chose."""

import time
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from msplan.methods.run import Options
from msplan.problem.arrays import Floats
from msplan.problem.decisions import Decisions, decision_map
from msplan.problem.errors import InfeasibleError, InputError
from msplan.problem.instance import Instance
from msplan.problem.plan import added_units, capacity_cost, plan_from_costs
from msplan.problem.result import Result, Status, Step, relative_gap
from msplan.structure.bound import dual_bound, plain_prices
from msplan.structure.capacity import tighten
from msplan.structure.cover import cover_cuts
from msplan.structure.team import ALONE
from msplan.structure.transport import Transport

if TYPE_CHECKING:
    import pandas as pd

MOST_UNITS = 2**53  # beyond this, floating point cannot count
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
    _check_units(instance, decisions, held)

    transport = Transport(instance)
    flows, service, short = transport.serve(np.arange(len(held)), held)
    for node in np.flatnonzero(short).tolist()[:1]:
        raise InfeasibleError(_explain(transport, node, held[node]))
    plan = plan_from_costs(instance, held, flows, capacity_cost(instance, held) + service)

    tight = tighten(instance)
    cuts = cover_cuts(tight, decisions)
    bound = dual_bound(tight, decisions, cuts, plain_prices(tight, cuts, plan.node_cost), ALONE)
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
            raise InputError(f"{_place(instance, n, i)} has two rows; keep one.")
        try:
            held[n, i], seen[n, i] = float(count), True
        except (TypeError, ValueError):
            raise InputError(f"{_place(instance, n, i)} has {count!r}, which is not a number.") from None
    for n, i in np.argwhere(~seen)[:1]:
        raise InputError(f"{_place(instance, n, i)} has no row; list every node and facility.")
    return held


def _check_units(instance: Instance, decisions: Decisions, held: Floats) -> None:
    tree = instance.tree

    def refuse(n: int, i: int, reason: str) -> InputError:
        return InputError(f"{_place(instance, n, i)} has {repr(held[n, i].item()).removesuffix('.0')}, {reason}.")

    for n, i in np.argwhere(~np.isfinite(held) | (held != np.round(held)))[:1]:
        raise refuse(n, i, "which is not a whole number")
    limit = np.minimum(instance.max_units, MOST_UNITS)
    for n, i in np.argwhere(held > limit)[:1]:
        raise refuse(n, i, f"more than its max_units of {limit[i]:.0f}")
    added = added_units(instance, held)
    for n, i in np.argwhere(added < 0)[:1]:
        source = f'at its parent "{tree.nodes[tree.parent[n]]}"' if n else "initial_units"
        raise refuse(n, i, f"fewer than the {held[n, i] - added[n, i]:.0f} {source}; units are never removed")
    first = decisions.first_node[decisions.of_node]
    for n, i in np.argwhere(held != held[first])[:1]:
        other = f'{held[first[n], i]:.0f} at node "{tree.nodes[first[n]]}"'
        raise refuse(n, i, f"but {other}; in the two-stage model the nodes of a stage hold the same units")


def _place(instance: Instance, node: int, site: int) -> str:
    return f'units: facility "{instance.facilities[site]}" at node "{instance.tree.nodes[node]}"'


def _explain(transport: Transport, node: int, units: Floats) -> str:
    instance, bottleneck = transport.instance, transport.bottleneck(node, units)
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
