"""Whether a plan is feasible, written plainly from the data and apart from the model that the solvers get."""

from collections.abc import Iterator

import numpy as np

from msplan.problem.arrays import Bools, Floats, Ints
from msplan.problem.instance import Instance
from msplan.problem.plan import Flows, Schedule, facility_load, served_demand
from msplan.problem.tolerance import ARITHMETIC, forgiven_shortfall

MOST_UNITS = 2**53  # beyond this, floating point cannot count


def schedule_fault(instance: Instance, schedule: Schedule, alike: Ints) -> str | None:
    """The first rule that the schedule breaks, in words. Each node must decide as the node `alike[node]` does."""
    return next(_schedule_faults(instance, schedule, alike), None)


def badly_served(instance: Instance, units: Floats, flows: Flows) -> Bools:
    """The nodes whose flows pass a capacity or a demand, or leave mandatory demand unmet; (nodes,)."""
    total, mandatory = instance.demand.sum(1), np.isinf(instance.shortage_cost)
    noise, unmet = 10 * ARITHMETIC * total, instance.demand - served_demand(instance, flows)
    overloaded = facility_load(instance, flows) - instance.at_nodes("unit_capacity") * units > noise[:, None]
    forgiven = forgiven_shortfall(instance.demand[:, mandatory].sum(1), total, np.inf)
    negative = np.bincount(flows.node[~(flows.amount >= 0)], minlength=len(total)) > 0
    return overloaded.any(1) | (unmet.min(1) < -noise) | (unmet[:, mandatory].sum(1) > forgiven + noise) | negative


def place(instance: Instance, node: int, facility: int) -> str:
    return f'facility "{instance.facilities[facility]}" at node "{instance.tree.nodes[node]}"'


def _schedule_faults(instance: Instance, schedule: Schedule, alike: Ints) -> Iterator[str]:
    tree, (ordered, units) = instance.tree, schedule

    def has(n: int, i: int) -> str:
        return f"{place(instance, n, i)} has {repr(units[n, i].item()).removesuffix('.0')}"

    for n, i in _first(~np.isfinite(units) | (units != np.round(units))):
        yield f"{has(n, i)}, which is not a whole number"
    most = np.minimum(instance.max_units, MOST_UNITS)
    for n, i in _first(units > most):
        yield f"{has(n, i)}, more than its max_units of {most[i]:.0f}"
    for n, i in _first(ordered < 0):
        source = f'at its parent "{tree.nodes[tree.parent[n]]}"' if n else "initial_units"
        yield f"{has(n, i)}, fewer than the {units[n, i] - ordered[n, i]:.0f} {source}; units are never removed"
    for n, i in _first(ordered != ordered[alike]):
        other = f'{units[alike[n], i]:.0f} at node "{tree.nodes[alike[n]]}"'
        yield f"{has(n, i)}, but {other}; in the two-stage model the nodes of a stage hold the same units"


def _first(wrong: Bools) -> list[tuple[int, ...]]:
    return [tuple(map(int, np.unravel_index(wrong.argmax(), wrong.shape)))] if wrong.any() else []
