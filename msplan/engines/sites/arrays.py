"""The arrays that the kernels share, in the model's scale. Nodes are on the last axis, padded to whole vectors.
Where there are periods, each slot of the service counts as a node here.

A *solution* is one long vector. For each facility and each vector of nodes it holds the flows on the facility's routes,
and then its units in service.
"""

from typing import Annotated, NamedTuple

import numpy as np

from msplan.model.model import Model
from msplan.problem.arrays import Bools, Floats, Ints, Places, starts
from msplan.solvers.simd import LANES, aligned, padded

CLOSED, LEAST_WEIGHT = 1e280, 1e-200  # a closed route's cost, which must outweigh any value even where a node weighs 0


class Problem(NamedTuple):
    first_member: Annotated[Ints, "sites + 1"]  # a facility without a gate or a table is a site of its own
    members: Annotated[Ints, "facilities"]
    gate: Annotated[Ints, "facilities"]
    first_route: Annotated[Ints, "facilities + 1"]
    customer: Annotated[Ints, "routes"]
    source: Annotated[Ints, "routes"]
    cost: Annotated[Floats, "routes, tariffs"]
    uncapped: Annotated[Floats, "routes"]  # inf where no price need join the route to the rest of its site, else 0
    demand: Annotated[Floats, "customers, padded(nodes)"]
    # The nodes of a vector have up to `kinds` tariffs.
    tariff: Annotated[Ints, "padded(nodes) // LANES, kinds"]  # filled up with -1
    of_kind: Annotated[Floats, "kinds, padded(nodes)"]  # 1 or 0
    size: Annotated[Floats, "facilities, padded(nodes)"]
    # units = constant + stock[arrived] - stock[expired], by decision, less any term at -1. These are not padded.
    constant: Annotated[Floats, "facilities, nodes"]
    arrived: Annotated[Ints, "facilities, nodes"]
    expired: Annotated[Ints, "facilities, nodes"]
    memory: Annotated[Ints, "facilities"]  # as the design's
    parent: Annotated[Ints, "decisions"]
    first_decision: Annotated[Ints, "stages + 1"]
    origin: Annotated[Floats, "columns"]
    upper: Annotated[Floats, "columns, decisions"]
    last: Annotated[Ints, "columns"]  # the last stage at which the stock can move


class Lifecycle(NamedTuple):
    """What the kernel for irregular designs needs besides. A facility's *marks* at a decision are the ancestors whose
    stock has arrived, has expired, and may have left service by then.
    """

    decision: Annotated[Ints, "nodes"]
    stage: Annotated[Ints, "decisions"]
    mark: Annotated[Ints, "facilities, decisions, 3"]  # or -1 for the origin
    back: Annotated[Ints, "facilities, stages, 3"]  # the stages back to each, or more than the facility's memory
    owned: Annotated[Floats, "facilities, stages"]
    lasting: Annotated[Floats, "facilities, stages"]  # the owned units that may have been removed
    retiring: Annotated[Floats, "facilities, stages"]  # those of the stage before whose life has now ended
    most: Annotated[Floats, "facilities"]  # in service
    removal: Annotated[Ints, "facilities"]
    closing: Annotated[Ints, "facilities"]
    ready: Annotated[Ints, "gates, nodes"]  # the decision by which the gate must have opened to serve there, or -1


class CoverEntries(NamedTuple):
    """The covers' entries, in the order of the solution."""

    first: Annotated[Ints, "facilities * padded(nodes) // LANES + 1"]
    place: Annotated[Places, "_entries"]  # within the stretch of one facility and one vector of nodes
    cover: Annotated[Places, "_entries"]
    value: Annotated[Floats, "_entries"]


class SitePrices(NamedTuple):
    """The prices at which the sites plan."""

    weight: Annotated[Floats, "kinds, padded(nodes)"]  # a node's weight at its own kind, and else 0
    toll: Annotated[Floats, "sources, padded(nodes)"]  # of the links; there are no sources without links
    value: Annotated[Floats, "customers, padded(nodes)"]  # of each amount of demand
    price: Annotated[Floats, "columns, decisions"]  # the stock's reduced cost
    cap: Annotated[Floats, "gates, padded(nodes)"]
    covers: Annotated[Floats, "covers"]
    # A dive or a branch adds the penalty for each unit by which the stock is below `low` or above `high`:
    penalty: Annotated[Floats, "decisions"]
    low: Annotated[Floats, "columns, decisions"]
    high: Annotated[Floats, "columns, decisions"]


class Answer(NamedTuple):
    """The sites' plans. Each thread has the last four to itself, and adds to them.

    `capped` holds the demand that pays above a gate's cap, and how much more of it is served than the gate is open.
    """

    stock: Annotated[Floats, "columns, decisions"]
    trials: Annotated[Floats, "{0, stages}, columns, decisions"]  # the best stock if the gate opens at that stage
    capped: Annotated[Floats, "2, gates, padded(nodes)"]
    solutions: Annotated[
        Floats, "{0, (routes + facilities) * padded(nodes)}"
    ]  # their sum, or empty if that is not wanted
    served: Annotated[Floats, "customers, padded(nodes)"]
    carrying: Annotated[Floats, "padded(nodes)"]  # the cost of the flows
    sent: Annotated[Floats, "sources, padded(nodes)"]
    activity: Annotated[Floats, "covers"]


class Work(NamedTuple):
    """For each member of a site and each vector of nodes, a list of the routes that pay at any of those nodes."""

    first: Annotated[Ints, "_members, padded(nodes) // LANES + 1"]
    route: Annotated[Ints, "_entries"]
    paying: Annotated[Floats, "_entries, 4, LANES"]  # gain, demand, demand that gains more, gate's claim
    stretch: Annotated[Floats, "_, LANES"]  # of the solution, or of its gains
    rent: Annotated[Floats, "_members, padded(nodes)"]  # what the covers pay for each unit in service
    credit: Annotated[Floats, "customers * (gates > 0), padded(nodes)"]  # paid to the gate; 0 between uses
    units: Annotated[Floats, "padded(nodes)"]
    opened: Annotated[Floats, "padded(nodes)"]  # whether the site's gate opened in time to serve there
    profit: Annotated[Floats, "2, padded(nodes)"]
    term: Annotated[Floats, "decisions, 2, 2"]  # the change of cost, by whether it and the expired one move
    pairs: Annotated[Floats, "{0, decisions}, 6, 3"]  # the same in an irregular design, as `shrinking.py` lays it out
    below: Annotated[Floats, "decisions, _"]  # the children's least change
    state: Annotated[Ints, "decisions"]  # which ancestors move, the nearest in the lowest bit
    own: Annotated[Floats, "decisions"]
    opening: Annotated[
        Floats, "4, decisions"
    ]  # the subtree's cost if the gate opens there or waits, and so for closing
    counts: Annotated[Ints, "5"]  # of the work done, as named below


# Vectors of gains; entries; vectors or customers compared; decisions weighed; and states of a table.
GAINS, COVER_ENTRIES, PAIRS, DECISIONS, STATES = range(5)


def in_lanes(values: Floats) -> Floats:
    """(nodes, ...) in, (..., padded nodes) out."""
    lanes = aligned(*values.shape[1:], padded(len(values)))
    lanes[..., : len(values)] = values.T
    return lanes


def build_problem(model: Model, tabled: Bools, inner: Bools) -> Problem:
    """The sites whose facilities are `tabled` come last, each with its `inner` facility at the end."""
    design, service, (money, amount) = model.design, model.service, model.scale
    routes = np.flatnonzero(service.is_route)
    routes = routes[np.argsort(service.supplier[routes], kind="stable")]
    site = np.where(design.gate >= 0, design.gate, np.arange(design.facilities))
    site = np.where(tabled, design.shape[1] + design.site[: design.facilities], site)
    members = np.lexsort((inner & tabled, site))
    tariff, of_kind = _kinds(np.pad(service.tariff, (0, -service.slots % LANES), "edge").reshape(-1, LANES))
    supplier, closes = service.supplier[routes], design.shrinking.closing >= 0 if design.shrinking else 0 * site
    _, pair, count = np.unique(site[supplier] + 1j * service.customer[routes], return_inverse=True, return_counts=True)
    return Problem(
        first_member=np.r_[np.flatnonzero(np.diff(site[members], prepend=-1)), len(members)],
        members=members,
        gate=design.gate,
        first_route=starts(service.supplier[routes], design.facilities),
        customer=service.customer[routes],
        source=(service.sources[0] if len(service.links) else service.supplier)[routes],
        cost=np.ascontiguousarray(np.minimum(service.cost[:, routes].T * (amount / money), CLOSED)),
        uncapped=np.where((count[pair] + closes[supplier] > 1) & ~tabled[supplier], 0.0, np.inf),
        demand=in_lanes(service.demand / amount),
        tariff=tariff,
        of_kind=of_kind,
        size=in_lanes(service.size / amount),
        constant=np.array(service.by_slot(design.units.constant.reshape(design.arrived.shape)).T, order="C"),
        arrived=np.ascontiguousarray(service.by_slot(design.arrived).T // design.shape[1]),
        expired=np.ascontiguousarray(service.by_slot(design.expired).T // design.shape[1]),
        memory=design.memory,
        parent=np.array(design.decisions.parent),
        first_decision=starts(design.decisions.stage, len(design.upper)),
        origin=design.origin,
        upper=np.array(design.ceiling.T, order="C"),
        last=design.movable.sum(0) - 1,
    )


def build_lifecycle(model: Model) -> Lifecycle:
    design, decisions, (arrived, expired) = model.design, model.design.decisions, model.design.serving
    shrinking, none, stages = design.shrinking, np.full(design.facilities, -1), np.arange(len(design.upper))
    marks = np.stack([arrived.T, expired.T, np.maximum(shrinking.sellable if shrinking else -1, expired).T], 2)
    own = model.service.by_slot(decisions.of_node)
    opened = decisions.stage[own] - design.site_notice[:, decisions.stage[own]]
    return Lifecycle(
        decision=np.array(own),
        stage=np.array(decisions.stage),
        mark=np.ascontiguousarray(decisions.lineage[np.arange(len(decisions))[:, None], marks[:, decisions.stage]]),
        back=np.ascontiguousarray(np.where(marks >= 0, stages[:, None] - marks, design.memory[:, None, None] + 1)),
        owned=np.array(model.instance.owned_units.T, order="C"),
        lasting=np.array(shrinking.owned_before.T if shrinking else 0.0 * arrived.T, order="C"),
        retiring=np.array(shrinking.owned_retiring.T if shrinking else 0.0 * arrived.T, order="C"),
        most=np.array(model.instance.max_units),
        removal=shrinking.removal if shrinking else none,
        closing=shrinking.closing if shrinking else none,
        ready=np.ascontiguousarray(decisions.lineage[own, opened.clip(-1)]),
    )


def _kinds(tariffs: Ints) -> tuple[Ints, Floats]:
    """`Problem.tariff` and `Problem.of_kind`, from the tariffs (vectors, LANES)."""
    first = (tariffs[:, :, None] == tariffs[:, None]).argmax(2)  # the first lane with the same
    kind = np.take_along_axis(np.cumsum(first == np.arange(LANES), 1) - 1, first, 1)
    table = np.full((len(tariffs), kind.max() + 1), -1)
    np.put_along_axis(table, kind, tariffs, 1)
    return table, in_lanes(np.eye(table.shape[1])[kind.ravel()])


def build_work(problem: Problem, regular: bool) -> Work:
    members, degree = np.diff(problem.first_member).max(), np.diff(problem.first_route).max()
    nodes, decisions = problem.size.shape[1], len(problem.parent)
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
        pairs=np.zeros((0 if regular else decisions, 6, 3)),
        below=np.zeros((decisions, 2 ** (problem.memory.max() + (not regular)))),
        state=np.zeros(decisions, np.int64),
        own=np.zeros(decisions),
        opening=np.zeros((4, decisions)),
        counts=np.zeros(5, np.int64),
    )


def stretch_starts(problem: Problem) -> Ints:
    """Where each facility's stretch for each vector of nodes starts in a solution, and where the last ends."""
    return np.r_[0, np.cumsum(np.repeat(np.diff(problem.first_route) + 1, len(problem.tariff)))] * LANES
