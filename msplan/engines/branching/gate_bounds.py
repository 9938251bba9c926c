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
    keys, first, row = np.unique(
        np.c_[slot, design.gate[facility], customer][gated], axis=0, return_index=True, return_inverse=True
    )
    node, gate, need = keys[:, 0] // service.periods, keys[:, 1], demand[gated][first]
    own, stage, chosen = design.decisions.of_node[node], program.tree.stage[node], design.movable[0, gate]
    rows, source = build.rows("gate bound", -need * ~chosen), program.variables.source[program.variables.whole]
    since = stage - design.site_notice[gate - design.facilities, stage]
    opened = design.decisions.lineage[own, since] * design.shape[1] + gate
    build.put(rows[chosen], variables[np.searchsorted(source, opened[chosen])], need[chosen])
    if design.shrinking:
        chosen = (closing := design.shrinking.closing[facility[gated][first]]) >= 0
        closed = np.searchsorted(source, (own * design.shape[1] + closing)[chosen])
        build.put(rows[chosen], variables[closed], -need[chosen])
    build.put(rows[row.ravel()], column[gated], -1.0)
