"""Cover rows for groups of customers, which a model gains when a solver has overlooked a shortfall."""

from dataclasses import replace

import numpy as np

from msplan.model.affine import Affine, Labels
from msplan.model.features.cover import measures, roundings
from msplan.model.model import Model
from msplan.problem.arrays import Bools, Ints


def with_covers(model: Model, slots: Ints, customers: Bools, facilities: Bools) -> Model:
    """Add cover rows for groups of mandatory `customers` that only `facilities` reach; a row of each for each slot.

    A library's tolerance can take a sliver of demand for served. These rows ask for a whole unit more instead.
    """
    design, service = model.design, model.service
    sizes = service.size[slots] * facilities
    weight, need = roundings(
        sizes, (service.demand[slots] * customers).sum(1) - service.forgiven[slots], measures(sizes)
    )
    node, item = (
        part.ravel() for part in np.broadcast_arrays(slots[:, None] // service.periods, np.arange(need.shape[1]))
    )
    index = node[:, None] * service.facilities + np.arange(service.facilities)
    rows = Affine.stack(
        [design.rows, design.units.sums(index, weight.reshape(index.shape)) - need], design.ceiling.size
    )
    labels, is_cut = design.labels.join(Labels.of({"group_cover": (node, item)})), np.r_[design.is_cut, node >= 0]
    return replace(model, design=replace(design, rows=rows, labels=labels, is_cut=is_cut))
