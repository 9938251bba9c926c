"""The arrays that the kernels share, in the model's scale. Nodes are on the last axis, padded to whole vectors.

A *solution* is one long vector. For each facility and each vector of nodes it holds the flows on the facility's routes,
and then its units in service.
"""

from typing import NamedTuple

import numpy as np

from msplan.model.model import Model
from msplan.problem.arrays import Floats, Ints, starts
from msplan.solvers.simd import LANES, aligned, padded

CLOSED, LEAST_WEIGHT = 1e280, 1e-200  # a closed route's cost, which must outweigh any value even where a node weighs 0


class Problem(NamedTuple):
    first_member: Ints  # (sites + 1,) here a facility without a gate is a site of its own
    members: Ints
    gate: Ints  # (facilities,)
    first_route: Ints  # (facilities + 1,)
    customer: Ints  # (routes,)
    cost: Floats  # (routes, stages)
    demand: Floats  # (customers, nodes)
    stage: Ints  # (nodes,)
    in_stage: Floats  # (stages, nodes) 1 or 0
    size: Floats  # (facilities, nodes)
    # units = constant + stock[arrived] - stock[expired], by decision, less any term at -1. These are not padded.
    constant: Floats
    arrived: Ints
    expired: Ints
    memory: Ints  # (facilities,) the stages from `expired` to `arrived`, or 1
    parent: Ints  # (decisions,)
    first_decision: Ints  # (stages + 1,)
    origin: Floats  # (columns,)
    upper: Floats  # (columns, decisions)
    last: Ints  # (columns,) the last stage at which the stock can move


class Tolls(NamedTuple):
    """The covers' entries, in the order of the solution."""

    first: Ints  # (facilities x vectors + 1,)
    place: np.ndarray  # within the stretch of one facility and one vector of nodes
    cover: np.ndarray
    value: Floats


class Offer(NamedTuple):
    """The prices at which the sites plan."""

    weight: Floats  # (stages, nodes) a node's weight at its own stage, and else 0
    value: Floats  # (customers, nodes) of each amount of demand
    price: Floats  # (columns, decisions) the stock's reduced cost
    cap: Floats  # (gates, nodes)
    covers: Floats  # (covers,)
    # A dive adds penalty * |stock - centre|:
    penalty: Floats  # (decisions,)
    centre: Floats  # (columns, decisions)


class Answer(NamedTuple):
    """The sites' plans. Each thread has the last three to itself, and adds to them."""

    stock: Floats  # (columns, decisions)
    trials: Floats  # (stages, facilities, decisions) each facility's best stock if its gate opens at that stage
    capped: Floats  # (2, gates, nodes) the demand that pays above the cap, and how much more of it is served than open
    solutions: Floats  # their sum, or empty if that is not wanted
    served: Floats  # (customers, nodes)
    carrying: Floats  # (nodes,) the cost of the flows
    activity: Floats  # (covers,)


class Work(NamedTuple):
    """For each member of a site and each vector of nodes, a list of the routes that pay at any of those nodes."""

    first: Ints  # (members, vectors + 1)
    route: Ints
    paying: Floats  # (entries, 4, LANES) the gain, the demand, the demand that gains more, and the gate's claim
    stretch: Floats  # (routes of a facility + 1, LANES) of the solution, or of its gains
    rent: Floats  # (members, nodes) what the covers pay for each unit in service
    credit: Floats  # (customers, nodes) what each pays the gate; zeros between uses
    units: Floats  # (nodes,)
    opened: Floats  # (nodes,) whether the site's gate opened in time to serve there
    profit: Floats  # (2, nodes)
    term: Floats  # (decisions, 2, 2) the change of cost if the decision moves or not, and the expired one does or not
    below: Floats  # (decisions, states) the children's least change
    state: Ints  # (decisions,) which ancestors move, the nearest in the lowest bit
    own: Floats  # (decisions,)
    opening: Floats  # (2, decisions) the subtree's cost if the gate opens there, and if it waits


def in_lanes(values: Floats) -> Floats:
    """(nodes, ...) in, (..., padded nodes) out."""
    lanes = aligned(*values.shape[1:], padded(len(values)))
    lanes[..., : len(values)] = values.T
    return lanes


def memory_of(model: Model) -> Ints:
    design = model.design
    arrived, expired = (
        design.decisions.stage[each[-1] // design.shape[1]] for each in (design.arrived, design.expired)
    )
    return np.where(design.expired[-1] >= 0, arrived - expired, 1)


def build_problem(model: Model) -> Problem:
    design, service, (money, amount) = model.design, model.service, model.scale
    routes = np.flatnonzero(service.is_route)
    routes = routes[np.argsort(service.supplier[routes], kind="stable")]
    site = np.where(design.gate >= 0, design.gate, np.arange(design.facilities))
    members = np.argsort(site, kind="stable")
    return Problem(
        first_member=np.r_[np.flatnonzero(np.diff(site[members], prepend=-1)), len(members)],
        members=members,
        gate=design.gate,
        first_route=starts(service.supplier[routes], design.facilities),
        customer=service.customer[routes],
        cost=np.ascontiguousarray(np.minimum(service.cost[:, routes].T * (amount / money), CLOSED)),
        demand=in_lanes(service.demand / amount),
        stage=np.pad(service.stage, (0, -len(service.stage) % LANES), "edge"),
        in_stage=in_lanes(np.eye(len(service.cost))[service.stage]),
        size=in_lanes(service.size / amount),
        constant=np.array(design.units.constant.reshape(service.size.shape).T, order="C"),
        arrived=np.ascontiguousarray(design.arrived.T // design.shape[1]),
        expired=np.ascontiguousarray(design.expired.T // design.shape[1]),
        memory=memory_of(model),
        parent=np.array(design.decisions.parent),
        first_decision=starts(design.decisions.stage, len(design.upper)),
        origin=design.origin,
        upper=np.array(design.ceiling.T, order="C"),
        last=design.movable.sum(0) - 1,
    )


def build_work(problem: Problem) -> Work:
    members, degree = np.diff(problem.first_member).max(), np.diff(problem.first_route).max()
    nodes, decisions = len(problem.stage), len(problem.parent)
    entries = members * degree * nodes // LANES + 1
    return Work(
        first=np.zeros((members, nodes // LANES + 1), np.int64),
        route=np.zeros(entries, np.int64),
        paying=aligned(entries, 4, LANES),
        stretch=aligned(degree + 1, LANES),
        rent=aligned(members, nodes),
        credit=aligned(len(problem.demand) * int(problem.gate.max() >= 0), nodes),
        units=aligned(nodes),
        opened=aligned(nodes),
        profit=aligned(2, nodes),
        term=np.zeros((decisions, 2, 2)),
        below=np.zeros((decisions, 2 ** problem.memory.max())),
        state=np.zeros(decisions, np.int64),
        own=np.zeros(decisions),
        opening=np.zeros((2, decisions)),
    )


def stretch_starts(problem: Problem) -> Ints:
    """Where each facility's stretch for each vector of nodes starts in a solution, and where the last ends."""
    return np.r_[0, np.cumsum(np.repeat(np.diff(problem.first_route) + 1, len(problem.stage) // LANES))] * LANES
