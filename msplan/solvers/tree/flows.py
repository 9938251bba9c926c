"""Kernels on the flows of a range of blocks: the three passes of an iteration over the solver's one large array.

The lanes of a vector are the nodes of a block, so each formula below is the one for a single node. For an arc from
supplier i to customer j, with cost c, flow y and reduced cost z = weight * c + price_i - value_j:

    theta = y / z
    dz    = d_weight * c + d_price_i - d_value_j
    y + dy = (target - second * dy_predicted * dz_predicted) / z - theta * dz

Each d_value_j follows from sum(y + dy) = demand_j. Directions of flows are recomputed, which beats fetching them.
"""

from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Floats, Ints
from msplan.solvers.compiler import kernel
from msplan.solvers.simd import LANES, entry, if_positive, larger, load, set_entry, smaller, splat, store
from msplan.solvers.tree.dense import invert
from msplan.solvers.tree.iterate import Arcs, FlowState

TINY = 1e-100
FLOOR = 0.1  # the least share of a flow, a reduced cost or a slack that one step leaves
PRICE, PREDICTED, CORRECTED, NEXT = np.arange(4)  # the layers of Scratch.duals


class Step(NamedTuple):
    aim: float = 0.0  # the complementarity aimed at
    second: float = 0.0  # how much of the predictor's second-order term the corrector takes
    primal: float = 0.0
    dual: float = 0.0


class NodeSystems(NamedTuple):
    """Each node's Newton system in the duals of its coupling rows, once its flows are eliminated."""

    dual: Floats  # (slots, rows) u, at which the flows stand
    next_dual: Floats  # (slots, rows) after the pending step
    d_dual: Floats  # (2, slots, rows) the predictor's and the corrector's
    slack_over_dual: Floats  # (slots, rows)
    inverse: Floats  # (slots, rows, padded rows) of M
    # The usage after a full step with the duals held: the predictor's, and what each unit of aim and of second adds.
    usage: Floats  # (3, slots, rows)
    report: Floats  # (4, slots) sums and ratios, named by the kernel that writes them
    occupied: Ints  # (blocks,) how many of its slots are nodes


class Scratch(NamedTuple):
    duals: Floats  # (4, rows, LANES) the coupling rows' duals or directions, with the weight last
    usage: Floats  # (2, rows, LANES)
    arcs: Floats  # (8, most arcs of a customer, LANES)
    schur: Floats  # (rows, rows, LANES) M
    matrix: Floats  # twice M's size
    reach: Ints
    pivots: Floats


@kernel
def eliminate(
    arcs: Arcs, state: FlowState, nodes: NodeSystems, step: Step, work: Scratch, start: int, stop: int
) -> None:
    """First pass: take the pending step, then form M and invert it.

    Reports the sum of y z, the cost of service, and the worth of what the demand rows are off by.
    """
    for b in range(start, stop):
        if step.primal > 0 or step.dual > 0:
            _advance(arcs, state, nodes, step, work, b)
        _to_lanes(state, nodes.next_dual, 1.0, work.duals, PRICE, b)
        _form_schur(arcs, state, nodes, work, b)
        _from_lanes(state, work.usage, 0, nodes.usage[0], b)
        for lane in range(nodes.occupied[b]):
            _invert_schur(state, nodes, work, b, lane)


@kernel
def _advance(arcs: Arcs, state: FlowState, nodes: NodeSystems, step: Step, work: Scratch, b: int) -> None:
    """y += primal * dy and value += dual * d_value, but no flow or reduced cost falls below FLOOR of itself."""
    duals, t, last = work.duals, state.stage[b], work.duals.shape[1] - 1
    _to_lanes(state, nodes.dual, 1.0, duals, PRICE, b)
    _to_lanes(state, nodes.d_dual[0], 0.0, duals, PREDICTED, b)
    _to_lanes(state, nodes.d_dual[1], 0.0, duals, CORRECTED, b)
    _to_lanes(state, nodes.next_dual, 1.0, duals, NEXT, b)
    weight, first_weight = load(duals, (PRICE, last, 0)), load(duals, (PREDICTED, last, 0))
    d_weight, next_weight = load(duals, (CORRECTED, last, 0)), load(duals, (NEXT, last, 0))
    for j in range(state.demand.shape[1]):
        target = load(state.centre, (b, 0)) * load(state.demand, (b, j, 0)) * step.aim
        value, first_value, d_value = (
            load(state.value, (b, j, 0)),
            load(state.d_value, (0, b, j, 0)),
            load(state.d_value, (1, b, j, 0)),
        )
        next_value = value + d_value * step.dual
        for a in range(arcs.first[j], arcs.first[j + 1]):
            c, i, y = entry(arcs.cost, (t, a)), arcs.supplier[a], load(state.flow, (b, a, 0))
            z = larger(weight * c + load(duals, (PRICE, i, 0)) - value, TINY)
            over_z = if_positive(y, 1.0 / z, 0.0)
            first_dz = first_weight * c + load(duals, (PREDICTED, i, 0)) - first_value
            dz = d_weight * c + load(duals, (CORRECTED, i, 0)) - d_value
            goal = (target + y * ((first_dz * over_z + 1.0) * first_dz * step.second - dz)) * over_z
            store(state.flow, (b, a, 0), larger(y + (goal - y) * step.primal, y * FLOOR))
            highest = next_weight * c + load(duals, (NEXT, i, 0)) - z * FLOOR
            next_value = smaller(next_value, if_positive(y, highest, 1 / TINY))
        store(state.value, (b, j, 0), next_value)


@kernel
def _form_schur(arcs: Arcs, state: FlowState, nodes: NodeSystems, work: Scratch, b: int) -> None:
    """With each customer's mass = sum(theta) and mean = sum(theta c) / mass, over the arcs of all customers:

    M[i, k]       = -sum(theta_i theta_k / mass)  for suppliers i < k
    M[i, last]    = sum(theta_i (c - mean))
    M[last, last] = sum(theta (c - mean)^2)
    usage_i       = sum(demand theta_i / mass),  usage_last = sum(demand mean)
    """
    duals, schur, t, last = work.duals, work.schur, state.stage[b], work.duals.shape[1] - 1
    for i in range(last + 1):
        store(work.usage, (0, i, 0), splat(0.0))
        for k in range(i, last + 1):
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
                theta = y / z
                store(work.arcs, (member, a - first, 0), theta)
                mass += theta
                moment += theta * c
                served += y
                products += y * z
                service += y * c
            over_mass = if_positive(mass, 1.0 / mass, 0.0)
            mean, off = moment * over_mass, (served - demand) * value
            predicted += mean * demand
            unbalanced += larger(off, 0.0 - off)
            for a in range(first, arcs.first[j + 1]):
                theta, i = load(work.arcs, (member, a - first, 0)), arcs.supplier[a]
                dearer = entry(arcs.cost, (t, a)) - mean
                store(work.arcs, (4 + member, a - first, 0), theta * over_mass)
                store(work.usage, (0, i, 0), load(work.usage, (0, i, 0)) + theta * over_mass * demand)
                store(schur, (i, last, 0), load(schur, (i, last, 0)) + theta * dearer)
                spread += theta * dearer * dearer
        _link_suppliers(arcs, work, g)
    store(schur, (last, last, 0), spread)
    store(work.usage, (0, last, 0), predicted)
    store(nodes.report, (0, b * LANES), products)
    store(nodes.report, (1, b * LANES), service)
    store(nodes.report, (2, b * LANES), unbalanced)


@kernel
def _link_suppliers(arcs: Arcs, work: Scratch, g: int) -> None:
    """M[i, k] -= theta_i theta_k / mass for one group; `work.arcs` holds its thetas, and then theta / mass."""
    first, held = arcs.first[arcs.groups[g]], work.arcs
    supplier = arcs.supplier[first : arcs.first[arcs.groups[g] + 1]]
    schur, count = work.schur, len(supplier)
    if arcs.groups[g + 1] - arcs.groups[g] == 1:
        for p in range(count):
            i, share = supplier[p], load(held, (4, p, 0))
            for q in range(p + 1, count):
                store(schur, (i, supplier[q], 0), load(schur, (i, supplier[q], 0)) - share * load(held, (0, q, 0)))
        return
    for p in range(0, count - 1, 2):  # two rows at a time; the second's diagonal, which this spoils, is never read
        i, h = supplier[p], supplier[p + 1]
        a0, a1, a2, a3 = load(held, (4, p, 0)), load(held, (5, p, 0)), load(held, (6, p, 0)), load(held, (7, p, 0))
        b0, b1 = load(held, (4, p + 1, 0)), load(held, (5, p + 1, 0))
        b2, b3 = load(held, (6, p + 1, 0)), load(held, (7, p + 1, 0))
        for q in range(p + 1, count):
            k, t0, t1 = supplier[q], load(held, (0, q, 0)), load(held, (1, q, 0))
            t2, t3 = load(held, (2, q, 0)), load(held, (3, q, 0))
            store(schur, (i, k, 0), load(schur, (i, k, 0)) - a0 * t0 - a1 * t1 - a2 * t2 - a3 * t3)
            store(schur, (h, k, 0), load(schur, (h, k, 0)) - b0 * t0 - b1 * t1 - b2 * t2 - b3 * t3)


@kernel
def _invert_schur(state: FlowState, nodes: NodeSystems, work: Scratch, b: int, lane: int) -> None:
    """Add M's diagonal, s / u plus the suppliers' Laplacian, and invert. Summing the links avoids a cancellation."""
    matrix, degree, slot, last = work.matrix, work.pivots, b * LANES + lane, work.duals.shape[1] - 1
    for i in range(last + 1):
        degree[i] = nodes.slack_over_dual[slot, i]
    for i in range(last):
        links = 0.0
        for k in range(i + 1, last):
            link = entry(work.schur, (i, k, lane))
            set_entry(matrix, (i, k), link)
            set_entry(degree, (k,), entry(degree, (k,)) - link)
            links += link
        matrix[i, i], matrix[i, last] = degree[i] - links, work.schur[i, last, lane] * state.has_ceiling[b, lane]
    matrix[last, last] = degree[last] + work.schur[last, last, lane] * state.has_ceiling[b, lane]
    invert(matrix, last + 1, work.reach, work.pivots, nodes.inverse[slot])


@kernel
def predict(arcs: Arcs, state: FlowState, nodes: NodeSystems, work: Scratch, start: int, stop: int) -> None:
    """Second pass: the predictor's d_value = (demand + sum(theta (d_weight c + d_price))) / mass, and the usage of

    each unit of aim:     target (1 / z - theta sum(1 / z) / mass)
    each unit of second:  p - theta sum(p) / mass,  where p = -dy dz / z

    Reports the largest relative falls of a flow and of a reduced cost, and the sums of y dz and of dy dz.
    """
    duals, held, last = work.duals, work.arcs, work.duals.shape[1] - 1
    for b in range(start, stop):
        _to_lanes(state, nodes.dual, 1.0, duals, PRICE, b)
        _to_lanes(state, nodes.d_dual[0], 0.0, duals, PREDICTED, b)
        t, weight, d_weight = state.stage[b], load(duals, (PRICE, last, 0)), load(duals, (PREDICTED, last, 0))
        for i in range(last):
            store(work.usage, (0, i, 0), splat(0.0))
            store(work.usage, (1, i, 0), splat(0.0))
        rise, fall, cross, square = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
        centring_cost, second_cost = splat(0.0), splat(0.0)
        for j in range(state.demand.shape[1]):
            demand, value, first = load(state.demand, (b, j, 0)), load(state.value, (b, j, 0)), arcs.first[j]
            mass, moved, reciprocals, seconds = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
            for a in range(first, arcs.first[j + 1]):
                c, i, y = entry(arcs.cost, (t, a)), arcs.supplier[a], load(state.flow, (b, a, 0))
                over_z = if_positive(y, 1.0 / larger(weight * c + load(duals, (PRICE, i, 0)) - value, TINY), 0.0)
                dearer = d_weight * c + load(duals, (PREDICTED, i, 0))
                store(held, (0, a - first, 0), over_z)
                store(held, (1, a - first, 0), dearer)
                mass += y * over_z
                moved += y * over_z * dearer
                reciprocals += over_z
            over_mass = if_positive(mass, 1.0 / mass, 0.0)
            d_value = (demand + moved) * over_mass
            store(state.d_value, (0, b, j, 0), d_value)
            for a in range(first, arcs.first[j + 1]):
                y, over_z, dz = (
                    load(state.flow, (b, a, 0)),
                    load(held, (0, a - first, 0)),
                    load(held, (1, a - first, 0)) - d_value,
                )
                relative = dz * over_z
                rise, fall = larger(rise, relative), larger(fall, 0.0 - relative)
                product = y * dz * (relative + 1.0)  # minus dy dz
                cross += y * dz
                square -= product
                store(held, (1, a - first, 0), product * over_z)
                seconds += product * over_z
            target = load(state.centre, (b, 0)) * demand
            for a in range(first, arcs.first[j + 1]):
                c, i, over_z = entry(arcs.cost, (t, a)), arcs.supplier[a], load(held, (0, a - first, 0))
                share = load(state.flow, (b, a, 0)) * over_z * over_mass
                centring, second = (
                    (over_z - share * reciprocals) * target,
                    load(held, (1, a - first, 0)) - share * seconds,
                )
                store(work.usage, (0, i, 0), load(work.usage, (0, i, 0)) + centring)
                store(work.usage, (1, i, 0), load(work.usage, (1, i, 0)) + second)
                centring_cost += centring * c
                second_cost += second * c
        store(work.usage, (0, last, 0), centring_cost)
        store(work.usage, (1, last, 0), second_cost)
        _from_lanes(state, work.usage, 0, nodes.usage[1], b)
        _from_lanes(state, work.usage, 1, nodes.usage[2], b)
        store(nodes.report, (0, b * LANES), rise + 1.0)
        store(nodes.report, (1, b * LANES), fall)
        store(nodes.report, (2, b * LANES), cross)
        store(nodes.report, (3, b * LANES), square)


@kernel
def correct(arcs: Arcs, state: FlowState, nodes: NodeSystems, step: Step, work: Scratch, start: int, stop: int) -> None:
    """Third pass: the corrector's d_value.

    Reports the largest relative falls of a flow and of a reduced cost, and what clipping after a full dual step would
    add to the sum of y z.
    """
    duals, held, last = work.duals, work.arcs, work.duals.shape[1] - 1
    for b in range(start, stop):
        _to_lanes(state, nodes.dual, 1.0, duals, PRICE, b)
        _to_lanes(state, nodes.d_dual[0], 0.0, duals, PREDICTED, b)
        _to_lanes(state, nodes.d_dual[1], 0.0, duals, CORRECTED, b)
        t, weight = state.stage[b], load(duals, (PRICE, last, 0))
        first_weight, d_weight = load(duals, (PREDICTED, last, 0)), load(duals, (CORRECTED, last, 0))
        primal, dual, damage = splat(0.0), splat(0.0), splat(0.0)
        for j in range(state.demand.shape[1]):
            demand, value, first = load(state.demand, (b, j, 0)), load(state.value, (b, j, 0)), arcs.first[j]
            target, first_value = load(state.centre, (b, 0)) * demand * step.aim, load(state.d_value, (0, b, j, 0))
            mass, served = splat(0.0), splat(0.0)
            for a in range(first, arcs.first[j + 1]):
                c, i, y = entry(arcs.cost, (t, a)), arcs.supplier[a], load(state.flow, (b, a, 0))
                z = larger(weight * c + load(duals, (PRICE, i, 0)) - value, TINY)
                over_z = if_positive(y, 1.0 / z, 0.0)
                first_dz = first_weight * c + load(duals, (PREDICTED, i, 0)) - first_value
                dearer = d_weight * c + load(duals, (CORRECTED, i, 0))
                goal = (target + y * ((first_dz * over_z + 1.0) * first_dz * step.second - dearer)) * over_z
                store(held, (0, a - first, 0), over_z)
                store(held, (1, a - first, 0), goal)
                store(held, (2, a - first, 0), dearer)
                store(held, (3, a - first, 0), z)
                mass += y * over_z
                served += goal
            d_value = if_positive(mass, (demand - served) / mass, 0.0)
            store(state.d_value, (1, b, j, 0), d_value)
            deepest = splat(0.0)
            for a in range(first, arcs.first[j + 1]):
                y, over_z = load(state.flow, (b, a, 0)), load(held, (0, a - first, 0))
                primal = larger(primal, (y - load(held, (1, a - first, 0)) - y * over_z * d_value) / larger(y, TINY))
                fall = d_value - load(held, (2, a - first, 0))
                dual = larger(dual, fall * over_z)
                deepest = larger(deepest, if_positive(y, fall - load(held, (3, a - first, 0)) * (1 - FLOOR), 0.0))
            damage += deepest * demand
        store(nodes.report, (0, b * LANES), primal)
        store(nodes.report, (1, b * LANES), dual)
        store(nodes.report, (2, b * LANES), damage)


@kernel
def apply_inverse(nodes: NodeSystems, vectors: Floats, out: Floats, work: Scratch, start: int, stop: int) -> None:
    """out = M^-1 vectors, at each slot of the blocks. A slot without a node has a diagonal M."""
    rows, result = vectors.shape[1], work.pivots
    for slot in range(start * LANES, stop * LANES):
        if slot % LANES >= nodes.occupied[slot // LANES]:
            for i in range(rows):
                out[slot, i] = vectors[slot, i] / nodes.slack_over_dual[slot, i]
            continue
        for c in range(0, rows, LANES):
            even, odd = splat(0.0), load(nodes.inverse, (slot, rows - 1, c)) * (vectors[slot, rows - 1] * (rows % 2))
            for i in range(0, rows - 1, 2):
                even += load(nodes.inverse, (slot, i, c)) * entry(vectors, (slot, i))
                odd += load(nodes.inverse, (slot, i + 1, c)) * entry(vectors, (slot, i + 1))
            store(result, (c,), even + odd)
        for i in range(rows):
            out[slot, i] = result[i]


@kernel
def _to_lanes(state: FlowState, duals: Floats, level: float, lanes: Floats, layer: int, b: int) -> None:
    """Copy a block's duals, with the weight in place of the ceiling's: `level` is 1 for duals and 0 for directions."""
    last = duals.shape[1] - 1
    for lane in range(LANES):
        for i in range(last + 1):
            set_entry(lanes, (layer, i, lane), entry(duals, (b * LANES + lane, i)))
    weight = load(state.on_service, (b, 0)) * level + load(state.has_ceiling, (b, 0)) * load(lanes, (layer, last, 0))
    store(lanes, (layer, last, 0), weight)


@kernel
def _from_lanes(state: FlowState, lanes: Floats, layer: int, usage: Floats, b: int) -> None:
    """Copy a block's usage back. The cost of service uses a ceiling only where there is one."""
    last = usage.shape[1] - 1
    store(lanes, (layer, last, 0), load(lanes, (layer, last, 0)) * load(state.has_ceiling, (b, 0)))
    for lane in range(LANES):
        for i in range(last + 1):
            set_entry(usage, (b * LANES + lane, i), entry(lanes, (layer, i, lane)))
