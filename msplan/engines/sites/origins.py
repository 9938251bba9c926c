"""Flow covers on the plants that supply hubs.

A hub may take all that lies within its reach, so a plant that plans alone sees each demand many times over. Yet all
that some plants send of some products is at most the customers' demand for those, which gives a flow cover.
"""

from itertools import chain, combinations

import numpy as np
from scipy import sparse

from msplan.engines.sites.arrays import Problem, stretch_starts
from msplan.engines.sites.covers import EASED, Covers
from msplan.model.flow_cover import flow_cover
from msplan.model.model import Model
from msplan.problem.arrays import Ints
from msplan.problem.plan import end_shape
from msplan.solvers.simd import LANES

FEW = 4  # plants or products, up to which every set of them is tried
BUSIEST = 2  # slots of each node


def origin_covers(model: Model, problem: Problem) -> Covers:
    instance, service, parts = model.instance, model.service, [Covers.none(problem)]
    plants = np.flatnonzero(service.reaches(service.is_hub).any(0) & ~instance.hubs[instance.sites.of_facility])
    product, total = (
        service.end // end_shape(instance)[2],
        (service.demand @ ~service.is_hub).reshape(-1, service.periods),
    )
    slot = (
        np.argsort(-total, 1, kind="stable")[:, :BUSIEST] + service.periods * np.arange(len(total))[:, None]
    ).ravel()
    first = stretch_starts(problem)[:-1].reshape(len(problem.gate), -1)[:, slot // LANES] + slot % LANES
    supplier, degree = np.repeat(np.arange(len(first)), np.diff(problem.first_route)), np.diff(problem.first_route)

    def rows(places: Ints, values: np.ndarray, width: int) -> sparse.csr_array:
        """(terms, slots) in."""
        cover, values = np.broadcast_to(np.arange(len(slot)), places.shape), np.broadcast_to(values, places.shape)
        return sparse.csr_array((values.ravel(), (cover.ravel(), places.ravel())), (len(slot), width))

    for products in _sets(np.unique(product)) if len(plants) else ():
        chosen = np.isin(product, products)
        demand, reached = problem.demand[chosen & ~service.is_hub][:, slot].sum(0), chosen[problem.customer]
        for group in _sets(np.intersect1d(plants, supplier[reached])):
            sizes, routes = problem.size[group][:, slot].T, np.flatnonzero(reached & np.isin(supplier, group))
            on_units, level, useful = flow_cover(sizes, demand, sizes.max(1))
            width, at = parts[0].matrix.shape[1], routes - problem.first_route[supplier[routes]]
            matrix = rows(first[supplier[routes]] + LANES * at[:, None], np.ones(1), width)
            matrix -= rows(first[group] + LANES * degree[group, None], on_units.T, width)
            members = rows(slot * len(first) + group[:, None], np.ones(1), problem.constant.size)
            level += EASED * len(parts) * demand  # which also tells covers of the same demand apart
            parts.append(Covers(matrix, members, level, slot, sizes.max(1)).where(useful & (sizes.max(1) > 0)))
    return Covers.join(parts)


def _sets(items: Ints) -> list[Ints]:
    """Each item alone and all together, and with few of them every set."""
    sizes = range(1, len(items) + 1) if len(items) <= FEW else (1, len(items))
    return list(map(np.array, chain.from_iterable(combinations(items, size) for size in sizes)))
