"""Inequalities that whole units satisfy and fractional ones need not."""

from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Floats
from msplan.problem.decisions import Decisions
from msplan.problem.instance import Instance
from msplan.structure.capacity import open_routes, per_unit, round_up


class Cuts(NamedTuple):
    """For each decision, rows `weight @ units >= need` with no negative weight."""

    weight: Floats  # (decisions, rows, facilities)
    need: Floats  # (decisions, rows)


def mandatory_demand(instance: Instance) -> Floats:
    """The demand that has no shortage cost; (nodes,)."""
    return instance.demand @ np.isinf(instance.shortage_cost).astype(float)


def no_cuts(instance: Instance, decisions: Decisions) -> Cuts:
    return Cuts(np.zeros((len(decisions), 0, len(instance.facilities))), np.zeros((len(decisions), 0)))


def cover_cuts(instance: Instance, decisions: Decisions) -> Cuts:
    """The cover row: the count of units is at least the mandatory demand over the largest unit, rounded up."""
    useful = open_routes(instance) @ np.isinf(instance.shortage_cost)
    largest = (instance.unit_capacity * useful).max(1)[decisions.stage]
    need = round_up(per_unit(decisions.largest(mandatory_demand(instance)), largest))
    return Cuts(useful[decisions.stage, None, :].astype(float), need[:, None])
