"""Gate bounds, which tighten the extensive form where sites cost money."""

import numpy as np

from msplan.model.matrix import Builder, FlowColumns
from msplan.model.model import Model
from msplan.model.program import Program


def add_flow_bounds(build: Builder, model: Model, program: Program, flows: FlowColumns) -> None:
    """A site serves a customer only as far as it is open."""
    design, service, variables = model.design, program.service, build.columns_of["variables"]
    routes = np.flatnonzero(service.is_route[flows.arc])
    slot, column, arc = flows.slot[routes], flows.column[routes], flows.arc[routes]
    facility, customer = service.supplier[arc], service.customer[arc]
    demand, gated = service.demand[slot, customer], design.gate[facility] >= 0
    if not gated.any():
        return
    soonest = np.full(design.shape[1], len(design.upper))
    np.minimum.at(soonest, design.gate[design.gate >= 0], design.delay[design.gate >= 0])
    keys, first, row = np.unique(
        np.c_[slot, design.gate[facility], customer][gated], axis=0, return_index=True, return_inverse=True
    )
    node = keys[:, 0] // service.periods
    decision = design.decisions.lineage[design.decisions.of_node[node], program.tree.stage[node] - soonest[keys[:, 1]]]
    gate = np.searchsorted(program.variables.source[program.variables.whole], decision * design.shape[1] + keys[:, 1])
    rows = build.rows("gate bound", np.zeros(len(keys)))
    build.put(rows, variables[gate], demand[gated][first])
    build.put(rows[row.ravel()], column[gated], -1.0)
