"""The least capacity that carries given loads (the paper's Proposition 2), and the most that can be of use."""

from dataclasses import replace

import numpy as np

from msplan.problem.arrays import Bools, Floats
from msplan.problem.decisions import Decisions
from msplan.problem.instance import Instance
from msplan.problem.plan import capacity_cost

NOISE = 1e-11  # relative error that rounding up forgives


def round_up(values: Floats) -> Floats:
    """The ceiling of non-negative values, but 3 for a 3 that arithmetic left a hair too large."""
    return np.ceil(values - np.minimum(NOISE * values, 1e-3))


def running_max(decisions: Decisions, values: Floats) -> Floats:
    """Largest value on the path from the first decision to each; (decisions, facilities) in and out.

    Units are never removed, so this is the least capacity that covers `values` everywhere.
    """
    largest = values.copy()
    for level in decisions.levels[1:]:
        largest[level] = np.maximum(largest[level], largest[decisions.parent[level]])
    return largest


def least_units(instance: Instance, decisions: Decisions, load: Floats, whole: bool = True) -> Floats:
    """Proposition 2: the fewest units that carry `load` (nodes, facilities); (decisions, facilities)."""
    needed = decisions.largest(per_unit(load, instance.unit_capacity[instance.tree.stage]))
    return running_max(decisions, np.maximum(round_up(needed) if whole else needed, instance.initial_units))


def least_thresholds(instance: Instance, units: Floats, service: Floats, excess: Floats) -> Floats:
    """Proposition 2: the least CVaR threshold of each parent that leaves its children their `excess`.

    `units` is (nodes, facilities); `service`, the cost of the flows, and `excess` are (nodes,).
    """
    thresholds = np.full(instance.tree.parents, -np.inf)
    np.maximum.at(thresholds, instance.tree.parent[1:], (capacity_cost(instance, units) + service - excess)[1:])
    return thresholds


def per_unit(amount: Floats, size: Floats) -> Floats:
    """`amount / size`, and 0 where a unit holds nothing."""
    return amount / np.where(size > 0, size, np.inf)


def open_routes(instance: Instance) -> Bools:
    """The listed routes whose facility can hold anything; (stages, facilities, customers)."""
    return np.isfinite(instance.cost) & ((instance.unit_capacity > 0) & (instance.max_units > 0))[:, :, None]


def largest_load(instance: Instance) -> Floats:
    """The most that each facility could be asked to serve at one node; (stages, facilities)."""
    routes = open_routes(instance).astype(float)
    return np.array([(instance.demand[level] @ routes[t].T).max(0) for t, level in enumerate(instance.tree.levels)])


def useful_units(instance: Instance) -> Floats:
    """A count that some optimal plan never passes: enough to serve all within reach; (facilities,)."""
    enough = np.ceil(per_unit(largest_load(instance), instance.unit_capacity)).max(0)
    return np.minimum(np.maximum(enough, instance.initial_units), instance.max_units)


def tighten(instance: Instance, times: float = 1) -> Instance:
    """The same plans at the same costs, with a tighter relaxation: no unit passes `times` its largest load."""
    return replace(instance, unit_capacity=np.minimum(instance.unit_capacity, times * largest_load(instance)))
