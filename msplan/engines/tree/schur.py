"""Kernels that form and invert M, the matrix that eliminating its flows leaves of a node, for one block of nodes."""

from msplan.engines.tree import batched, dense
from msplan.engines.tree.batched import TILE, packed
from msplan.engines.tree.iterate import Arcs, FlowState, Mix
from msplan.engines.tree.systems import PRICE, TINY, NodeSystems, Scratch
from msplan.solvers.compiler import routine
from msplan.solvers.simd import (
    LANES,
    any_positive,
    entry,
    if_positive,
    larger,
    load,
    reciprocal,
    set_entry,
    splat,
    square_root,
    store,
)


@routine
def form(arcs: Arcs, state: FlowState, nodes: NodeSystems, work: Scratch, b: int) -> None:
    """With each customer's mass = sum(theta) and mean = sum(theta c) / mass, over the arcs of all customers:

    M[i, k]       = -sum(theta_i theta_k / mass)  for suppliers i < k
    M[i, last]    = sum(theta_i (c - mean))
    M[last, last] = sum(theta (c - mean)^2)
    usage_i       = sum(demand theta_i / mass),  usage_last = sum(demand mean)
    """
    duals, schur, t, last = work.duals, work.laplacian, state.tariff[b], work.duals.shape[1] - 1
    for i in range(last + 1):
        store(work.usage, (0, i, 0), splat(0.0))
    for i in range(len(schur)):
        for k in range(i, len(schur)):
            store(schur, (i, k, 0), splat(0.0))
    weight = load(duals, (PRICE, last, 0))
    products, service, unbalanced, spread, predicted = splat(0.0), splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    for g in range(len(arcs.groups) - 1):
        for j in range(arcs.groups[g], arcs.groups[g + 1]):
            demand, value, member = load(state.demand, (b, j, 0)), load(state.value, (b, j, 0)), j - arcs.groups[g]
            mass, moment, served, first = splat(0.0), splat(0.0), splat(0.0), arcs.first[j]
            for a in range(first, arcs.first[j + 1]):
                c, y = entry(arcs.cost, (t, a)), load(state.flow, (b, a, 0))
                z = larger(weight * c + load(duals, (PRICE, arcs.supplier[a], 0)) - value, TINY)
                theta = y * reciprocal(z)
                store(work.arcs, (member, a - first, 0), theta)
                mass += theta
                moment += theta * c
                served += y
                products += y * z
                service += y * c
            over_mass = if_positive(mass, 1.0 / mass, 0.0)
            mean, off, root = moment * over_mass, (served - demand) * value, square_root(over_mass)
            predicted += mean * demand
            unbalanced += larger(off, 0.0 - off)
            for a in range(first, arcs.first[j + 1]):
                theta, i = load(work.arcs, (member, a - first, 0)), arcs.supplier[a]
                dearer = entry(arcs.cost, (t, a)) - mean
                store(work.arcs, (member, a - first, 0), theta * root)
                store(work.usage, (0, i, 0), load(work.usage, (0, i, 0)) + theta * over_mass * demand)
                store(schur, (i, last, 0), load(schur, (i, last, 0)) + theta * dearer)
                spread += theta * dearer * dearer
        _link_suppliers(arcs, work, g)
    store(schur, (last, last, 0), spread)
    store(work.usage, (0, last, 0), predicted)
    store(nodes.report, (0, b * LANES), products)
    store(nodes.report, (1, b * LANES), service)
    store(nodes.report, (2, b * LANES), unbalanced)


@routine
def _link_suppliers(arcs: Arcs, work: Scratch, g: int) -> None:
    """M[i, k] -= theta_i theta_k / mass for one group; `work.arcs` holds each member's theta / sqrt(mass)."""
    first, held, members = arcs.first[arcs.groups[g]], work.arcs, arcs.groups[g + 1] - arcs.groups[g]
    supplier = arcs.supplier[first : arcs.first[arcs.groups[g] + 1]]
    schur, count = work.laplacian, len(supplier)
    if members == 1:
        for p in range(count):
            i, share = supplier[p], load(held, (0, p, 0))
            for q in range(p + 1, count):
                store(schur, (i, supplier[q], 0), load(schur, (i, supplier[q], 0)) - share * load(held, (0, q, 0)))
        return
    for top in range(0, count, TILE):
        for left in range(top, count, TILE):
            batched.multiply(held, top, held, left, g * 0, members, work.tile)
            for p in range(top, min(top + TILE, count)):
                for q in range(max(left, p + 1), min(left + TILE, count)):
                    at = supplier[p], supplier[q], 0
                    store(schur, at, load(schur, at) - load(work.tile, (p - top, q - left, 0)))


@routine
def invert(state: FlowState, nodes: NodeSystems, work: Scratch, b: int) -> None:
    """Add M's diagonal, s / u plus the suppliers' Laplacian, and invert. Summing the links avoids a cancellation."""
    schur, last, has_ceiling = work.schur, work.by_row.shape[1] - 1, load(state.has_ceiling, (b, 0))
    mixed = len(state.mix.first) > 0
    if mixed:
        _mix(state.mix, work)
    for i in range(last + 1):
        store(schur, (i, last, 0), load(schur, (i, last, 0)) * has_ceiling)
        for lane in range(LANES):
            schur[i, i, lane] += nodes.slack_over_dual[b * LANES + lane, i]
    for i in range(0 if mixed else last):
        degree = load(schur, (i, i, 0))
        for k in range(i + 1, last):
            degree -= load(schur, (i, k, 0))
            store(schur, (k, k, 0), load(schur, (k, k, 0)) - load(schur, (i, k, 0)))
        store(schur, (i, i, 0), degree)
    if len(work.lower):
        batched.invert(schur, last + 1, work.lower, work.tile, nodes.inverse[b])
    else:
        _invert_in_turn(nodes, work, b)


@routine
def _mix(mix: Mix, work: Scratch) -> None:
    """M = A L A', for the sources' Laplacian L with its border. Each edge adds w (a_i - a_k) (a_i - a_k)'."""
    schur, laplacian, difference, listed = work.schur, work.laplacian, work.difference, work.reach
    last, ceiling = len(laplacian) - 1, len(difference) - 1
    for r in range(len(schur)):
        for c in range(r, len(schur)):
            store(schur, (r, c, 0), splat(0.0))
    store(schur, (ceiling, ceiling, 0), load(laplacian, (last, last, 0)))
    for i in range(last):
        for e in range(mix.first[i], mix.first[i + 1]):
            at = mix.row[e], ceiling, 0
            store(schur, at, load(schur, at) + load(laplacian, (i, last, 0)) * mix.value[e])
        for k in range(i + 1, last):
            weight, count = 0.0 - load(laplacian, (i, k, 0)), 0
            if not any_positive(weight):
                continue
            for source, sign in ((i, 1.0), (k, -1.0)):
                for e in range(mix.first[source], mix.first[source + 1]):
                    if difference[mix.row[e]] == 0:
                        listed[count], count = mix.row[e], count + 1
                    difference[mix.row[e]] += sign * mix.value[e]
            for r in listed[:count]:
                for c in listed[:count]:
                    if r <= c:
                        store(schur, (r, c, 0), load(schur, (r, c, 0)) + weight * (difference[r] * difference[c]))
            for r in listed[:count]:
                difference[r] = 0.0


@routine
def _invert_in_turn(nodes: NodeSystems, work: Scratch, b: int) -> None:
    """M^-1 is minus the Schur complement of [M I; I 0]. A lane without a slot has a diagonal M."""
    matrix, size = work.matrix, work.by_row.shape[1]
    for lane in range(nodes.occupied[b]):
        for r in range(size):
            matrix[r, size + r], work.reach[r] = 1.0, size + r + 1
            for c in range(r, size):
                set_entry(matrix, (r, c), entry(work.schur, (r, c, lane)))
        dense.partial_cholesky(matrix, size, 2 * size, work.reach, work.pivots)
        for r in range(size):
            for c in range(r, size):
                set_entry(nodes.inverse, (b, packed(size, r, c), lane), -entry(matrix, (size + r, size + c)))
        dense.clear(matrix, 2 * size)
    for lane in range(nodes.occupied[b], LANES):
        for r in range(size):
            nodes.inverse[b, packed(size, r, r), lane] = 1 / work.schur[r, r, lane]
