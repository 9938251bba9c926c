"""Which facilities or sites compete for the same demand."""

from typing import Any

import numpy as np

from msplan.model import sparse
from msplan.model.service import Service
from msplan.problem.arrays import Ints

RANKED = 24  # of a customer's cheapest routes; a dearer one makes nobody a rival


def rivalry(service: Service, group: Ints) -> Any:
    """From 0 to 1, how far two groups of facilities rank high for the same customers; sparse (groups, groups)."""
    arcs = np.flatnonzero(service.is_route)
    arcs = arcs[np.lexsort((service.cost[-1, arcs], service.customer[arcs]))]
    rank = np.arange(len(arcs)) - np.searchsorted(service.customer[arcs], service.customer[arcs])
    arcs, rank = arcs[rank < RANKED], rank[rank < RANKED]
    own, customer, count = group[service.supplier[arcs]], service.customer[arcs], group.max() + 1
    weight = np.sqrt(service.demand.mean(0) + 1e-9 * service.demand.max())[customer] / (1 + rank)
    liking = sparse.csr_array((weight, (own, customer)), (count, len(service.end)))
    liking.data /= np.sqrt(liking.power(2).sum(1) + 1e-300).repeat(np.diff(liking.indptr))
    return (liking @ liking.T).tocsr()
