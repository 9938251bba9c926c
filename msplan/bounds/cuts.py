"""Cuts for branch and bound, beyond the design's own."""

from dataclasses import replace

import numpy as np

from msplan.model.affine import Affine, Labels
from msplan.model.features.cover import measures, roundings
from msplan.model.matrix import Builder, FlowColumns
from msplan.model.model import Model
from msplan.model.program import Program
from msplan.problem.arrays import Bools, Ints


def with_covers(model: Model, nodes: Ints, customers: Bools, facilities: Bools) -> Model:
    """Add cover rows for groups of mandatory `customers` that only `facilities` reach; a row of each for each node.

    A library's tolerance can take a sliver of demand for served. These rows ask for a whole unit more instead.
    """
    design, service = model.design, model.service
    sizes = service.size[nodes] * facilities
    weight, need = roundings(
        sizes, (service.demand[nodes] * customers).sum(1) - service.forgiven[nodes], measures(sizes)
    )
    node, item = (part.ravel() for part in np.broadcast_arrays(nodes[:, None], np.arange(need.shape[1])))
    index = node[:, None] * service.facilities + np.arange(service.facilities)
    rows = Affine.stack(
        [design.rows, design.units.sums(index, weight.reshape(index.shape)) - need], design.ceiling.size
    )
    labels, is_cut = design.labels.join(Labels.of({"group_cover": (node, item)})), np.r_[design.is_cut, node >= 0]
    return replace(model, design=replace(design, rows=rows, labels=labels, is_cut=is_cut))


def add_flow_bounds(build: Builder, model: Model, program: Program, flows: FlowColumns) -> None:
    """A site serves a customer only as far as it is open."""
    design, service, variables = model.design, program.service, build.columns_of["variables"]
    routes = np.flatnonzero(service.is_route[flows.arc])
    node, column, arc = flows.node[routes], flows.column[routes], flows.arc[routes]
    facility, customer = service.supplier[arc], service.customer[arc]
    demand, gated = service.demand[node, customer], design.gate[facility] >= 0
    if not gated.any():
        return
    soonest = np.full(design.shape[1], len(design.upper))
    np.minimum.at(soonest, design.gate[design.gate >= 0], design.delay[design.gate >= 0])
    keys, first, row = np.unique(
        np.c_[node, design.gate[facility], customer][gated], axis=0, return_index=True, return_inverse=True
    )
    decision = design.decisions.lineage[
        design.decisions.of_node[keys[:, 0]], service.stage[keys[:, 0]] - soonest[keys[:, 1]]
    ]
    gate = np.searchsorted(program.variables.source[program.variables.whole], decision * design.shape[1] + keys[:, 1])
    rows = build.rows("gate bound", np.zeros(len(keys)))
    build.put(rows, variables[gate], demand[gated][first])
    build.put(rows[row.ravel()], column[gated], -1.0)
