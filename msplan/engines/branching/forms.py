"""The extensive form with gate bounds, and a plan as one of its solutions. Restricted programs share them."""

import numpy as np

from msplan.engines.branching.gate_bounds import add_flow_bounds
from msplan.model.matrix import Builder, FlowColumns, extensive_form
from msplan.model.model import Model
from msplan.model.program import Program
from msplan.model.translation import values_of
from msplan.problem.arrays import Floats, sum_by
from msplan.problem.plan import Plan
from msplan.search.planner import Planner


def gated_form(model: Model, program: Program) -> tuple[Builder, FlowColumns]:
    build, flows = extensive_form(program)
    add_flow_bounds(build, model, program, flows)
    return build, flows


def as_columns(planner: Planner, program: Program, plan: Plan, columns: FlowColumns) -> Floats:
    """A plan as a solution of the matrix. It is served again, since a plan's flows are in other terms."""
    model, service, transport = planner.model, planner.model.service, planner.transport
    flows, *_ = transport.operate(np.arange(service.slots), service.by_slot(plan.units))
    flows = flows.where((flows.facility < service.facilities) | ~service.mandatory[flows.customer])
    keys, count = columns.slot * len(service.supplier) + columns.arc, len(columns.arc)
    amounts = sum_by(
        np.searchsorted(keys, flows.node * len(service.supplier) + transport.arcs_of(flows)), flows.amount, count + 1
    )
    return np.r_[
        values_of(model, program, model.stock(plan.schedule), plan.node_cost), amounts[:count] / program.scale.amount
    ]
