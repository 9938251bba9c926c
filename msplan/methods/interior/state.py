"""The arrays that the kernels share. An axis of `lanes` holds the facilities, then shortage, then padding."""

from typing import NamedTuple

import numpy as np

from msplan.methods.interior.simd import LANES
from msplan.methods.program import Program
from msplan.problem.arrays import Floats, Ints


class Flow(NamedTuple):
    """The flows and their duals. A flow's reduced cost is `weight * cost + price - value`, and is never stored."""

    stage: Ints  # (nodes,)
    cost: Floats  # (stages, customers, lanes), -1 where there is no route
    demand: Floats  # (nodes, customers)
    centre: Floats  # (nodes,) times demand: a flow's share of the complementarity
    amount: Floats  # (nodes, customers, lanes)
    weight: Floats  # (nodes,) on the node's cost: its mean weight plus its tail weight
    price: Floats  # (nodes, lanes) of capacity
    next_price: Floats  # the prices after the pending step
    value: Floats  # (nodes, customers) of demand
    # Directions; the leading axis is the predictor, then the corrector.
    d_weight: Floats
    d_price: Floats
    d_value: Floats
    # What the directions make of each node, with the prices held: the predictor's part, the part for each unit
    # of centring, and the second-order part.
    load: Floats  # (3, nodes, lanes)
    service: Floats  # (3, nodes)
    report: Floats  # (nodes, 4) sums and ratios, named by the kernel that writes them


class Node(NamedTuple):
    """Each node's system in its prices and tail weight, once the flows are eliminated."""

    stage: Ints
    decision: Ints
    size: Floats  # (stages, lanes)
    unit_price: Floats  # (stages, lanes)
    give: Floats  # (nodes, lanes) spare capacity over its price
    risk_give: Floats  # (nodes,) the same for the risk row; inf without one
    inverse: Floats  # (nodes, facilities, lanes) of the Laplacian plus `give`
    coupling: Floats  # (nodes, lanes) fall of the prices as the tail weight rises
    stiffness: Floats  # (nodes,) rise of the tail weight as the risk row is passed
    slope: Floats  # (nodes, lanes) of the risk row in the units of the decision that hosts it
    overload: Floats  # (nodes, lanes) right-hand side of the capacity rows
    overrun: Floats  # (nodes,) right-hand side of the risk row
    push: Floats  # (nodes, lanes) the overload's pull on the units


class Sweep(NamedTuple):
    """The system in units and thresholds. Each field that ends in `_from` holds the starts of contiguous ranges."""

    parent: Ints  # (decisions,)
    nodes_from: Ints  # (decisions + 1,)
    children_from: Ints  # (decisions + 1,)
    families_from: Ints  # (decisions + 1,) the families whose threshold a decision hosts
    members_from: Ints  # (parents + 1,)
    lifted: Ints  # (decisions,) 1 where the decision's one node has its threshold hosted by the parent
    cut: Floats  # (decisions * rows, lanes)
    cut_stiffness: Floats  # (decisions, rows)
    diagonal: Floats  # (decisions, lanes)
    tie: Floats  # (decisions, lanes) stiffness of the row that keeps the parent's units
    inverse: Floats  # (decisions, facilities, lanes)
    passed: Floats  # (decisions, lanes) diagonal of what a decision passes to its parent
    response: Floats  # (decisions, lanes) fall of the units as a lifted node's tail weight rises
    pull: Floats  # (parents,) the proximal term on each threshold
    family_stiffness: Floats  # (parents,)
    family_slope: Floats  # (parents, lanes)
    d_units: Floats  # (decisions, lanes): the right-hand side, then the direction
    d_threshold: Floats  # (parents,): likewise


def aligned(*shape: int) -> Floats:
    """Zeros that start on a cache line."""
    count = int(np.prod(shape))
    block = np.zeros(count + LANES)
    start = -block.ctypes.data // 8 % LANES
    return block[start : start + count].reshape(shape)


def lanes_for(program: Program) -> int:
    options = program.size.shape[1] + int(np.isfinite(program.cost[:, -1]).any())
    return -(-options // LANES) * LANES


def allocate(program: Program) -> tuple[Flow, Node, Sweep]:
    tree, decisions, width = program.tree, program.decisions, lanes_for(program)
    (nodes, clients), sites, count = program.demand.shape, program.size.shape[1], len(decisions)

    def padded(values: Floats, fill: float = 0.0) -> Floats:
        wide = aligned(*values.shape[:-1], width)
        wide[:] = fill
        wide[..., : min(values.shape[-1], width)] = values[..., :width]
        return wide

    def starts(labels: Ints, groups: int) -> Ints:
        return np.searchsorted(labels, np.arange(groups + 1))

    stage, of_node = np.array(tree.stage), np.array(decisions.of_node)
    flow = Flow(
        stage=stage,
        cost=padded(np.where(np.isfinite(program.cost), program.cost, -1).transpose(0, 2, 1), fill=-1),
        demand=np.array(program.demand, order="C"),
        centre=aligned(nodes),
        amount=aligned(nodes, clients, width),
        weight=aligned(nodes),
        price=aligned(nodes, width),
        next_price=aligned(nodes, width),
        value=aligned(nodes, clients),
        d_weight=aligned(2, nodes),
        d_price=aligned(2, nodes, width),
        d_value=aligned(2, nodes, clients),
        load=aligned(3, nodes, width),
        service=aligned(3, nodes),
        report=aligned(nodes, 4),
    )
    node = Node(
        stage=stage,
        decision=of_node,
        size=padded(np.where(program.size > 0, program.size, 1)),  # a facility without capacity has no routes
        unit_price=padded(program.unit_price),
        inverse=aligned(nodes, sites, width),
        **{name: aligned(nodes, width) for name in ("give", "coupling", "slope", "overload", "push")},
        **{name: aligned(nodes) for name in ("risk_give", "stiffness", "overrun")},
    )
    members = starts(tree.parent, tree.parents)
    # A family either shares one decision, which then hosts its threshold, or has one decision for each member.
    shared = of_node[members[:-1]] == of_node[members[1:] - 1]
    own = np.diff(starts(of_node, count)) == 1
    hosted_above = ~shared | (own[of_node[members[:-1]]] & (count == nodes))
    host = np.where(hosted_above, of_node[: tree.parents], of_node[members[:-1]])
    sweep = Sweep(
        parent=np.array(decisions.parent),
        nodes_from=starts(of_node, count),
        children_from=starts(decisions.parent, count),
        families_from=starts(host, count),
        members_from=members,
        lifted=np.r_[0, hosted_above[tree.parent[decisions.first_node[1:]]]].astype(np.int64),
        cut=padded(program.cuts.weight.reshape(-1, sites)),
        cut_stiffness=aligned(*program.cuts.need.shape),
        inverse=aligned(count, sites, width),
        family_slope=aligned(tree.parents, width),
        **{name: aligned(count, width) for name in ("diagonal", "tie", "passed", "response", "d_units")},
        **{name: aligned(tree.parents) for name in ("pull", "family_stiffness", "d_threshold")},
    )
    return flow, node, sweep
