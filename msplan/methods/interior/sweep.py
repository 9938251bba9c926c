"""Kernels on a range of decisions of one stage: factor and solve the system in units and thresholds.

A node's risk row stays a rank-one term of its own until its family's threshold is eliminated. Adding it to
the decision's matrix first would cancel digits that the last iterations need.
"""

from msplan.methods.interior.dense import add_outer, add_row, add_scaled, clear_row, dot, invert, multiply
from msplan.methods.interior.simd import LANES, kernel, load, splat, store, total
from msplan.methods.interior.state import Node, Sweep
from msplan.problem.arrays import Floats


@kernel
def factor(node: Node, s: Sweep, work: Floats, own: Floats, start: int, stop: int) -> None:
    """Invert each decision's matrix, its children's having been inverted. `own` is one matrix of scratch."""
    sites, width = own.shape[1], own.shape[2]
    rows = s.cut_stiffness.shape[1]
    for k in range(start, stop):
        for i in range(sites):
            for c in range(0, width, LANES):
                store(own, (0, i, c), splat(0.0))
        for n in range(s.nodes_from[k], s.nodes_from[k + 1]):
            add_scaled(own, 0, 1.0, node.inverse, n, node.size, node.stage[n])
        for child in range(s.children_from[k], s.children_from[k + 1]):
            for i in range(sites):
                work[0, i] = own[0, i, i]
            add_scaled(own, 0, -1.0, s.inverse, child, s.tie, child)
            for i in range(sites):
                own[0, i, i] = work[0, i] + s.passed[child, i]
        for family in range(s.families_from[k], s.families_from[k + 1]):
            _eliminate_threshold(node, s, work, own, family)
        for r in range(rows):
            add_outer(own, 0, s.cut_stiffness[k, r], s.cut, k * rows + r)
        for i in range(sites):
            own[0, i, i] += s.diagonal[k, i]
            for c in range(0, width, LANES):
                store(s.inverse, (k, i, c), load(own, (0, i, c)))
        for i in range(sites):
            s.inverse[k, i, i] += s.tie[k, i]
        invert(s.inverse, k, sites, work)
        for i in range(sites):  # tie - tie * inverse * tie, as a product, which cannot cancel
            products = splat(0.0)
            for c in range(0, width, LANES):
                products += load(s.inverse, (k, i, c)) * load(own, (0, i, c))
            s.passed[k, i] = s.tie[k, i] * max(total(products), 0.0)
        if s.lifted[k]:
            n = s.nodes_from[k]
            multiply(s.inverse, k, node.slope, n, s.response, k)
            node.stiffness[n] /= 1.0 + node.stiffness[n] * max(dot(node.slope, n, s.response, k), 0.0)
            for c in range(0, width, LANES):
                store(node.slope, (n, c), load(s.tie, (k, c)) * load(s.response, (k, c)))


@kernel
def _eliminate_threshold(node: Node, s: Sweep, work: Floats, own: Floats, family: int) -> None:
    """Leave each member's slope as its difference from the family's."""
    members = range(s.members_from[family], s.members_from[family + 1])
    stiffness = s.pull[family]
    for n in members:
        stiffness += node.stiffness[n]
    s.family_stiffness[family] = stiffness
    clear_row(s.family_slope, family)
    if stiffness > 0:
        for n in members:
            add_row(s.family_slope, family, node.stiffness[n] / stiffness, node.slope, n)
        for n in members:
            add_row(node.slope, n, -1.0, s.family_slope, family)
            add_outer(own, 0, node.stiffness[n], node.slope, n)
        if s.pull[family] > 0:
            add_outer(own, 0, s.pull[family], s.family_slope, family)


@kernel
def ascend(node: Node, s: Sweep, work: Floats, start: int, stop: int) -> None:
    """Solve for each decision's units with its parent's held still, its children's having been solved so."""
    width = work.shape[1]
    for k in range(start, stop):
        clear_row(work, 0)
        add_row(work, 0, 1.0, s.d_units, k)
        for n in range(s.nodes_from[k], s.nodes_from[k + 1]):
            add_row(work, 0, 1.0, node.push, n)
        for child in range(s.children_from[k], s.children_from[k + 1]):
            for c in range(0, width, LANES):
                store(work, (0, c), load(work, (0, c)) + load(s.tie, (child, c)) * load(s.d_units, (child, c)))
        for family in range(s.families_from[k], s.families_from[k + 1]):
            members = range(s.members_from[family], s.members_from[family + 1])
            force = given = s.d_threshold[family]
            for n in members:
                force += node.stiffness[n] * node.overrun[n]
            shift = s.d_threshold[family] = force / s.family_stiffness[family] if s.family_stiffness[family] else 0.0
            for n in members:
                node.overrun[n] -= shift
                add_row(work, 0, -node.stiffness[n] * node.overrun[n], node.slope, n)
            add_row(work, 0, given - s.pull[family] * shift, s.family_slope, family)
        multiply(s.inverse, k, work, 0, s.d_units, k)
        if s.lifted[k]:
            node.overrun[s.nodes_from[k]] += dot(s.response, k, work, 0)


@kernel
def descend(node: Node, s: Sweep, d_weight: Floats, work: Floats, start: int, stop: int) -> None:
    """Finish each decision's units, thresholds and tail weights, its parent's being finished."""
    for k in range(start, stop):
        if k > 0:
            for c in range(0, work.shape[1], LANES):
                store(work, (0, c), load(s.tie, (k, c)) * load(s.d_units, (s.parent[k], c)))
            multiply(s.inverse, k, work, 0, work, 1)
            add_row(s.d_units, k, 1.0, work, 1)
        if s.lifted[k]:
            add_row(s.d_units, k, -d_weight[s.nodes_from[k]], s.response, k)
        for family in range(s.families_from[k], s.families_from[k + 1]):
            s.d_threshold[family] += dot(s.family_slope, family, s.d_units, k)
            for n in range(s.members_from[family], s.members_from[family + 1]):
                d_weight[n] = node.stiffness[n] * (node.overrun[n] + dot(node.slope, n, s.d_units, k))
