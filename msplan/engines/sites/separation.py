"""Kernels that look for groups of facilities whose flow cover a fractional solution breaks.

`model/flow_cover.py` states the cut. For a group with the fraction f in its count of units, it is broken by

    f (1 - f) size - (1 - f) spare capacity - sum(min((1 - f) flow, f (demand - flow)))

over the customers, so a group grows from one facility by taking in whichever shares its customers most.
"""

from typing import Annotated, NamedTuple

import numpy as np

from msplan.engines.sites.arrays import Problem
from msplan.problem.arrays import Floats, Ints
from msplan.solvers.compiler import kernel, routine
from msplan.solvers.simd import LANES

LARGEST_GROUP = 16
LEAST_DEPTH = 0.01  # in units
SLIGHT = 0.01  # a smaller share of a demand links no facilities


class Found(NamedTuple):
    used: Annotated[Ints, "3"]  # of cuts and of entries, and how many routes were scanned
    node: Annotated[Ints, "_cuts"]
    group: Annotated[Ints, "_cuts, _"]  # filled up with -1
    length: Annotated[Floats, "_cuts"]  # the size in which the units are counted
    demand: Annotated[Floats, "_cuts"]  # of the customers that the cut covers
    first: Annotated[Ints, "_cuts + 1"]  # of the entries
    position: Annotated[Ints, "_"]  # the flows from the group to those customers, in the solution


class Graph(NamedTuple):
    """One node's flows, and a group that grows among them. All but the first four are work space."""

    first_of: Annotated[Ints, "customers + 1"]
    routes_of: Annotated[Ints, "routes"]  # by customer
    supplier: Annotated[Ints, "routes"]
    next_at_site: Annotated[Ints, "facilities"]  # the next of the same site, in a circle
    flow: Annotated[Floats, "routes"]
    capacity: Annotated[Floats, "facilities"]
    shared: Annotated[Floats, "facilities"]  # the root of sum(flow (demand - flow) / demand)
    link: Annotated[Floats, "facilities"]  # sum(flow * the group's flow / demand)
    candidates: Annotated[Ints, "facilities + 1"]  # the facilities that have a link
    inside: Annotated[Floats, "customers"]  # what the group serves
    reached: Annotated[Ints, "customers + 1"]  # the customers that it serves
    group: Annotated[Ints, "_"]
    key: Annotated[Floats, "facilities"]  # random and whole, so that their sum names a group
    seen: Annotated[Floats, "facilities"]  # the names of the groups that have given a cut


@kernel
def find_covers(
    problem: Problem, solution: Annotated[Floats, "(routes + facilities) * padded(nodes)"], graph: Graph, found: Found,
    start: Annotated[int, "nodes"], stop: Annotated[int, "nodes"],
) -> None:  # fmt: skip
    """At each node, the deepest cut along the growth from each facility, while `found` has room."""
    vectors, facilities = len(problem.tariff), len(problem.gate)
    for n in range(start, stop):
        for i in range(facilities):
            at, shared = _position(problem, vectors, i, n), 0.0
            for a in range(problem.first_route[i], problem.first_route[i + 1]):
                flow, demand = solution[at], problem.demand[problem.customer[a], n]
                graph.flow[a] = flow if flow > SLIGHT * demand else 0.0
                shared += flow * (1 - flow / demand) if flow > 0 else 0.0
                at += LANES
            graph.capacity[i], graph.shared[i] = solution[at] * problem.size[i, n], np.sqrt(max(shared, 1e-12))
        groups = 0
        for i in range(facilities):
            units = graph.capacity[i] / problem.size[i, n] if problem.size[i, n] > 0 else 0.0
            members = _grow(problem, graph, n, i, found.used) if abs(units - np.rint(units)) > 0.03 else 0
            if members == 0:
                continue
            name, new = 0.0, True
            for member in graph.group[:members]:
                name += graph.key[member]
            for other in graph.seen[:groups]:
                new &= other != name
            if new:
                graph.seen[groups], groups = name, groups + 1
                _write_cut(problem, graph, found, n, members)


@routine(inline=True)
def _position(problem: Problem, vectors: int, i: int, n: int) -> int:
    """Of facility i's first flow at node n."""
    first, degree = problem.first_route[i], problem.first_route[i + 1] - problem.first_route[i]
    return ((first + i) * vectors + n // LANES * (degree + 1)) * LANES + n % LANES


@routine
def _grow(problem: Problem, graph: Graph, n: int, i: int, used: Ints) -> int:
    """Fill `graph.group` from facility i on. Returns how many of its first members give the deepest cut, or 0."""
    length, capacity, customers, candidates, best, deepest = problem.size[i, n], 0.0, 0, 1, 0, 0.0
    graph.candidates[0] = i
    for members in range(1, LARGEST_GROUP + 1):
        graph.group[members - 1], graph.link[i], capacity = i, -np.inf, capacity + graph.capacity[i]
        used[2] += problem.first_route[i + 1] - problem.first_route[i] + customers + candidates
        for a in range(problem.first_route[i], problem.first_route[i + 1]):
            if graph.flow[a] > 0:
                j = problem.customer[a]
                graph.reached[customers] = j
                customers += graph.inside[j] == 0
                graph.inside[j] += graph.flow[a]
                if graph.flow[a] > (1 - SLIGHT) * problem.demand[j, n]:
                    continue
                used[2] += graph.first_of[j + 1] - graph.first_of[j]
                for b in graph.routes_of[graph.first_of[j] : graph.first_of[j + 1]]:
                    if graph.flow[b] > 0:
                        graph.candidates[candidates] = graph.supplier[b]
                        candidates += graph.link[graph.supplier[b]] == 0
                        graph.link[graph.supplier[b]] += graph.flow[a] * graph.flow[b] / problem.demand[j, n] + 1e-300
        if graph.link[graph.next_at_site[i]] > -np.inf:  # a site joins whole, or its gate would dodge the price
            i = graph.next_at_site[i]
            graph.candidates[candidates] = i
            candidates += graph.link[i] == 0
            continue
        fraction, flow, demand = capacity / length % 1, 0.0, 0.0
        for j in graph.reached[:customers]:
            covered = graph.inside[j] > fraction * problem.demand[j, n]
            flow, demand = flow + covered * graph.inside[j], demand + covered * problem.demand[j, n]
        need = np.ceil(demand / length)
        depth = (flow - demand) / length + (demand / length - need + 1) * (need - capacity / length)
        if members > 1 and depth > LEAST_DEPTH and depth / members**0.25 > deepest:
            best, deepest = members, depth / members**0.25
        i, strongest = -1, 0.0
        for k in graph.candidates[:candidates]:
            if graph.link[k] > strongest * graph.shared[k]:
                i, strongest = k, graph.link[k] / graph.shared[k]
        if i < 0:
            break
    for j in graph.reached[:customers]:
        graph.inside[j] = 0.0
    for k in graph.candidates[:candidates]:
        graph.link[k] = 0.0
    return best


@routine
def _write_cut(problem: Problem, graph: Graph, found: Found, n: int, members: int) -> None:
    cut, entries, group = found.used[0], found.used[1], graph.group[:members]
    length, capacity, demand, most = problem.size[group[0], n], 0.0, 0.0, 0
    for i in group:
        most += problem.first_route[i + 1] - problem.first_route[i]
    if cut == len(found.node) or entries + most > len(found.position):
        return
    for m, i in enumerate(group):
        found.group[cut, m], capacity = i, capacity + graph.capacity[i]
        for a in range(problem.first_route[i], problem.first_route[i + 1]):
            graph.inside[problem.customer[a]] += graph.flow[a]
    for i in group:
        at = _position(problem, len(problem.tariff), i, n)
        for j in problem.customer[problem.first_route[i] : problem.first_route[i + 1]]:
            if graph.inside[j] > capacity / length % 1 * problem.demand[j, n]:
                demand, graph.inside[j] = demand + problem.demand[j, n], -1.0
            if graph.inside[j] < 0:
                found.position[entries], entries = at, entries + 1
            at += LANES
    for i in group:
        for j in problem.customer[problem.first_route[i] : problem.first_route[i + 1]]:
            graph.inside[j] = 0.0
    found.node[cut], found.length[cut], found.demand[cut], found.first[cut + 1] = n, length, demand, entries
    found.used[0], found.used[1] = cut + 1, entries
