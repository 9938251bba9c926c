"""Kernels on the flows of a range of blocks: the three passes of an iteration over the solver's one large array.

The lanes of a vector are the slots of a block, so each formula below is the one for a single slot. For an arc from
supplier i to customer j, with cost c, flow y and reduced cost z = weight * c + price_i - value_j:

    theta = y / z
    dz    = d_weight * c + d_price_i - d_value_j
    y + dy = (target - second * dy_predicted * dz_predicted) / z - theta * dz

Each d_value_j follows from sum(y + dy) = demand_j. Directions of flows are recomputed, which beats fetching them.
"""

from msplan.engines.tree import schur
from msplan.engines.tree.iterate import Arcs, FlowState
from msplan.engines.tree.systems import (
    CORRECTED,
    FLOOR,
    NEXT,
    PREDICTED,
    PRICE,
    TINY,
    Block,
    NodeSystems,
    Scratch,
    Step,
    from_lanes,
    to_lanes,
)
from msplan.solvers.compiler import kernel, routine
from msplan.solvers.simd import (
    LANES,
    any_positive,
    entry,
    if_positive,
    larger,
    load,
    prefetch,
    reciprocal,
    smaller,
    splat,
    store,
)

AHEAD = 128  # arcs, by which fetching the flows leads their use


@kernel
def eliminate(
    arcs: Arcs, state: FlowState, nodes: NodeSystems, step: Step, work: Scratch, start: Block, stop: Block
) -> None:
    """First pass: take the pending step, then form M and invert it.

    Reports the sum of y z, the cost of service, and the worth of what the demand rows are off by.
    """
    for b in range(start, stop):
        if step.primal > 0 or step.dual > 0:
            _advance(arcs, state, nodes, step, work, b)
        to_lanes(state, nodes.next_dual, 1.0, work.duals, PRICE, b)
        schur.form(arcs, state, nodes, work, b)
        from_lanes(state, work.usage, 0, nodes.usage[0], b)
        schur.invert(state, nodes, work, b)


@routine
def _advance(arcs: Arcs, state: FlowState, nodes: NodeSystems, step: Step, work: Scratch, b: int) -> None:
    """y += primal * dy and value += dual * d_value, but no flow or reduced cost falls below FLOOR of itself."""
    duals, t, last = work.duals, state.tariff[b], work.duals.shape[1] - 1
    to_lanes(state, nodes.dual, 1.0, duals, PRICE, b)
    to_lanes(state, nodes.d_dual[0], 0.0, duals, PREDICTED, b)
    to_lanes(state, nodes.d_dual[1], 0.0, duals, CORRECTED, b)
    to_lanes(state, nodes.next_dual, 1.0, duals, NEXT, b)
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
            over_z = if_positive(y, reciprocal(z), 0.0)
            first_dz = first_weight * c + load(duals, (PREDICTED, i, 0)) - first_value
            dz = d_weight * c + load(duals, (CORRECTED, i, 0)) - d_value
            goal = (target + y * ((first_dz * over_z + 1.0) * first_dz * step.second - dz)) * over_z
            store(state.flow, (b, a, 0), larger(y + (goal - y) * step.primal, y * FLOOR))
            prefetch(state.flow, (b, a + AHEAD, 0))
            highest = next_weight * c + load(duals, (NEXT, i, 0)) - z * FLOOR
            next_value = smaller(next_value, if_positive(y, highest, 1 / TINY))
        store(state.value, (b, j, 0), next_value)


@kernel
def predict(arcs: Arcs, state: FlowState, nodes: NodeSystems, work: Scratch, start: Block, stop: Block) -> None:
    """Second pass: the predictor's d_value = (demand + sum(theta (d_weight c + d_price))) / mass, and the usage of

    each unit of aim:     target (1 / z - theta sum(1 / z) / mass)
    each unit of second:  p - theta sum(p) / mass,  where p = -dy dz / z

    Reports the largest relative falls of a flow and of a reduced cost, and the sums of y dz and of dy dz.
    """
    duals, held, last = work.duals, work.arcs, work.duals.shape[1] - 1
    for b in range(start, stop):
        to_lanes(state, nodes.dual, 1.0, duals, PRICE, b)
        to_lanes(state, nodes.d_dual[0], 0.0, duals, PREDICTED, b)
        t, weight, d_weight = state.tariff[b], load(duals, (PRICE, last, 0)), load(duals, (PREDICTED, last, 0))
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
                over_z = if_positive(y, reciprocal(larger(weight * c + load(duals, (PRICE, i, 0)) - value, TINY)), 0.0)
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
                prefetch(state.flow, (b, a + AHEAD, 0))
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
        from_lanes(state, work.usage, 0, nodes.usage[1], b)
        from_lanes(state, work.usage, 1, nodes.usage[2], b)
        store(nodes.report, (0, b * LANES), rise + 1.0)
        store(nodes.report, (1, b * LANES), fall)
        store(nodes.report, (2, b * LANES), cross)
        store(nodes.report, (3, b * LANES), square)


@kernel
def correct(
    arcs: Arcs, state: FlowState, nodes: NodeSystems, step: Step, work: Scratch, start: Block, stop: Block
) -> None:
    """Third pass: the corrector's d_value.

    Reports the largest relative falls of a flow and of a reduced cost, and what clipping after a full dual step would
    add to the sum of y z.
    """
    duals, held, last = work.duals, work.arcs, work.duals.shape[1] - 1
    for b in range(start, stop):
        to_lanes(state, nodes.dual, 1.0, duals, PRICE, b)
        to_lanes(state, nodes.d_dual[0], 0.0, duals, PREDICTED, b)
        to_lanes(state, nodes.d_dual[1], 0.0, duals, CORRECTED, b)
        t, weight = state.tariff[b], load(duals, (PRICE, last, 0))
        first_weight, d_weight = load(duals, (PREDICTED, last, 0)), load(duals, (CORRECTED, last, 0))
        primal, dual, damage = splat(0.0), splat(0.0), splat(0.0)
        for j in range(state.demand.shape[1]):
            demand, value, first = load(state.demand, (b, j, 0)), load(state.value, (b, j, 0)), arcs.first[j]
            target, first_value = load(state.centre, (b, 0)) * demand * step.aim, load(state.d_value, (0, b, j, 0))
            mass, served = splat(0.0), splat(0.0)
            for a in range(first, arcs.first[j + 1]):
                c, i, y = entry(arcs.cost, (t, a)), arcs.supplier[a], load(state.flow, (b, a, 0))
                z = larger(weight * c + load(duals, (PRICE, i, 0)) - value, TINY)
                over_z = if_positive(y, reciprocal(z), 0.0)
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
                prefetch(state.flow, (b, a + AHEAD, 0))
                drop = y - load(held, (1, a - first, 0)) - y * over_z * d_value
                if any_positive(drop - primal * y):  # seldom, which saves a division
                    primal = larger(primal, drop / larger(y, TINY))
                fall = d_value - load(held, (2, a - first, 0))
                dual = larger(dual, fall * over_z)
                deepest = larger(deepest, if_positive(y, fall - load(held, (3, a - first, 0)) * (1 - FLOOR), 0.0))
            damage += deepest * demand
        store(nodes.report, (0, b * LANES), primal)
        store(nodes.report, (1, b * LANES), dual)
        store(nodes.report, (2, b * LANES), damage)
