"""The first stages, which pass before any order can arrive. There a plan must make do with the units that it owns."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from msplan.analysis.pins import writable
from msplan.analysis.trial import missed_reserve
from msplan.model.model import build_service
from msplan.problem.arrays import Ints
from msplan.problem.instance import Instance
from msplan.problem.plan import Flows, limited_flow
from msplan.problem.rules import ON_FLOWS, Limit
from msplan.problem.schedule import irremovable_units
from msplan.problem.tolerance import LINKED
from msplan.problem.words import listing, stage_name
from msplan.solvers.transport import Transport

BY_DEMAND = (*ON_FLOWS, "reserve")  # the limits that another demand can break


def sunk_stages(instance: Instance) -> int:
    """How many there are."""
    return int(instance.arrival[0].min(initial=instance.tree.stages, where=instance.max_units > 0))


def without_lost_limits(instance: Instance) -> Instance:
    """Without the limits that the demand breaks in those stages, and with a note on each; or else the very same."""
    early = np.flatnonzero(instance.tree.stage < sunk_stages(instance))
    if not (len(early) and any(limit.of in BY_DEMAND for limit in instance.limits)):
        return instance
    flows = Transport(build_service(instance)).serve(early, instance.owned_units[instance.tree.stage[early]])[0]
    limits, notes = list[Limit](), []
    for limit in instance.limits:
        lost = np.unique(instance.tree.stage[np.intersect1d(early, _breaking(instance, flows, limit))] + 1).tolist()
        limits += except_at(instance, limit, lost)
        if lost:
            when = listing([stage_name(instance, stage) for stage in lost])
            notes.append(
                f'The limit "{limit.name}" cannot be kept in {when} of the new instance, before any order can arrive, '
                "so it is dropped there."
            )
    return replace(instance, limits=writable(limits), notes=(*instance.notes, *notes)) if notes else instance


def except_at(instance: Instance, limit: Limit, stages: list[int]) -> Iterator[Limit]:
    """The rows that state the limit at its other stages, which count from 1."""
    if not stages or (limit.stage and limit.stage not in stages):
        yield limit
    elif not limit.stage:
        yield from (limit._replace(stage=t) for t in range(1, instance.tree.stages + 1) if t not in stages)


def _breaking(instance: Instance, flows: Flows, limit: Limit) -> Ints:
    nodes = instance.nodes_of(limit)
    if limit.of == "reserve":
        most, least = (units[instance.tree.stage] for units in (instance.owned_units, irremovable_units(instance)))
        return np.flatnonzero(
            missed_reserve(instance, most, limit, "min") | missed_reserve(instance, least, limit, "max")
        )
    if limit.of not in ON_FLOWS:
        return nodes[:0]
    amount = limited_flow(instance, flows, limit)
    slack = LINKED * (
        instance.total_demand[nodes] * abs(instance.weights_of(limit)).max() if limit.of == "served" else 1
    )
    return nodes[(amount < limit.min - slack) | (amount > limit.max + slack)]
