"""Find the flow covers that a solution of the extensive form's relaxation breaks."""

import numpy as np
from scipy import sparse

from msplan.model.affine import Affine
from msplan.model.flow_cover import flow_cover
from msplan.model.matrix import FlowColumns
from msplan.model.program import Program
from msplan.problem.arrays import Floats, Ints, ratio, starts
from msplan.search.work import Meter, cover_ticks

MOST_CUTS = 12  # in one slot in one round
LARGEST_SET = 8  # of those that are grown from one facility
MOST_SEEDS = 60  # facilities from which sets are grown in one slot: those whose units are furthest from whole
LEAST_DEPTH = 2e-3  # in units


def broken_covers(program: Program, flows: FlowColumns, solution: Floats, meter: Meter) -> Affine:
    """Rows over the matrix's columns that `solution` leaves below 0."""
    service, cuts, edges = program.service, [], starts(flows.slot, program.service.slots)
    capacity = program.capacity(solution[: len(program)]).reshape(service.size.shape)
    for n in range(service.slots):
        span = slice(edges[n], edges[n + 1])
        column, arc = (part[span][service.is_route[flows.arc[span]]] for part in (flows.column, flows.arc))
        supplier, customer, size, demand = (
            service.supplier[arc],
            service.customer[arc],
            service.size[n],
            service.demand[n],
        )
        served = sparse.csr_array((solution[column], (supplier, customer)), (len(size), len(demand))).toarray()
        sets = _sets(served, ratio(served, demand), capacity[n], size)
        meter.spend(cover_ticks(len(sets), *served.shape))
        sets, length = (
            np.vstack([sets, sets]),
            np.r_[(sets * size).max(1), np.where(sets & (size > 0), size, np.inf).min(1)],
        )
        useful = (
            np.r_[np.ones(len(sets) // 2, bool), length[: len(sets) // 2] != length[len(sets) // 2 :]]
            & (length > 0)
            & (length < np.inf)
        )
        sets, length = sets[useful], length[useful]
        inside, count = sets @ served, sets @ capacity[n] / length
        customers = inside > (count - np.floor(count))[:, None] * demand + 1e-9
        total = customers @ demand - service.forgiven[n]
        on_units, level, useful = flow_cover(sets * size, np.maximum(total, 0), length)
        on_capacity, level = ratio(on_units, size), level + service.forgiven[n]
        depth = ((inside * customers).sum(1) - on_capacity @ capacity[n] - level) / length
        depth[~useful] = 0
        best = np.argsort(-depth / np.sqrt(sets.sum(1)), kind="stable")[:MOST_CUTS]
        if len(best := best[depth[best] > LEAST_DEPTH]):
            units = program.capacity.sums(
                np.tile(n * len(size) + np.arange(len(size)), (len(best), 1)), on_capacity[best]
            )
            cut, entry = np.nonzero(sets[best][:, supplier] & customers[best][:, customer])
            flow = sparse.csr_array((np.ones(len(cut)), (cut, column[entry])), (len(best), len(solution)))
            cuts.append(units.renumbered(np.arange(len(program)), len(solution)) - Affine(flow, -level[best]))
    return Affine.stack(cuts, len(solution))


def _sets(served: Floats, shares: Floats, capacity: Floats, size: Floats) -> np.ndarray:
    """Some facilities with none or some that share most with each, the linked groups, and all; (sets, facilities)."""
    count, used = len(served), capacity > 1e-9
    shared = sparse.csr_array(served) @ sparse.csr_array(shares).T
    units = ratio(capacity, size)
    least_whole = np.argsort(-abs(units - units.round()), kind="stable")
    seeds = least_whole[used[least_whole]][:MOST_SEEDS]
    grown, found = seeds[:, None] == np.arange(count), [used[None], np.ones((1, count), bool)]
    for _ in range(min(LARGEST_SET, int(used.sum()))):
        found.append(grown.copy())
        closeness = grown @ shared + 1e-9 * grown.sum(1, keepdims=True) * used
        grown[np.arange(len(grown)), np.where(grown, -1, closeness).argmax(1)] = True
    one, other = (shared > 1e-6).nonzero()
    group = _groups(one, other, count)
    sets = np.vstack([*found, group[seeds, None] == group])
    return sets[np.unique(np.packbits(sets, axis=1), axis=0, return_index=True)[1]]


def _groups(one: Ints, other: Ints, count: int) -> Ints:
    """The first facility of each one's connected component. SciPy's routine would take too long to import."""
    group = np.arange(count)
    for _ in range(count):
        before = group.copy()
        np.minimum.at(group, one, before[other])
        group = group[group]
        if (group == before).all():
            break
    return group
