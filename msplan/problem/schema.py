"""Each numeric datum, declared once. Reading, writing, checking, the fingerprint, what-if and `advance` follow from it.

A module of `model/features` may declare more in its `DATA`.
"""

from collections.abc import Mapping
from functools import cache
from importlib import import_module
from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Floats

LARGEST = 1e15  # beyond this, whole numbers are no longer exact in floating point
ITEMS = {"facilities": "facility", "customers": "customer", "periods": "period", "products": "product"}  # by table


class Datum(NamedTuple):
    """A column of a table. As an array it has the axes along which it `varies`, and then one for the table's items.

    Those axes are "node", "period" and "product", in this order, and a datum that varies by node may be given by
    stage. One that varies by "stage" has that axis instead, and `Instance.by_node` may override it.
    """

    name: str
    table: str
    default: float = 0.0  # nan if it is required, and inf if it may be that
    varies: tuple[str, ...] = ()
    low: float = 0.0
    high: float = LARGEST
    whole: bool = False
    feature: str = ""  # what an instance that departs from the default is said to use; by default the datum's name
    by_site: bool = False  # whether the facilities of a site share one value
    shapes_demand: bool = False  # whether it only expands a demand that is given without periods
    of_design: bool = False  # whether it is known to leave the operations as they are


CORE = (
    Datum("maintenance_cost", "facilities", np.nan, ("stage",)),
    Datum("unit_capacity", "facilities", np.nan, ("stage",)),
    Datum("build_cost", "facilities", 0.0, ("stage",)),
    Datum("initial_units", "facilities", whole=True),
    Datum("max_units", "facilities", np.inf, whole=True),
    Datum("shortage_cost", "customers", np.inf, ("period", "product")),
    Datum("lead_time", "facilities", whole=True),
    Datum("lifetime", "facilities", np.inf, low=1, whole=True),
    Datum("opening_cost", "facilities", by_site=True),
    Datum("fixed_cost", "facilities", by_site=True),
    Datum("duration", "periods", 1.0, feature="periods"),
    Datum("load", "products", 1.0, low=1e-9, feature="products"),
    Datum("availability", "facilities", 1.0, ("node", "period"), high=1.0),
    Datum("usual_availability", "facilities", np.inf, ("node", "period"), high=1.0, feature="availability"),
    Datum("operating_cost", "facilities", 0.0, ("node", "period"), feature="operating costs"),
    Datum("price", "customers", 0.0, ("node", "period", "product"), feature="prices"),
    Datum("min_served", "customers", 0.0, ("period", "product"), high=1.0),
    Datum("demand_factor", "customers", 1.0, ("period", "product"), feature="periods", shapes_demand=True),
    Datum("removal_cost", "facilities", np.inf, ("node",), low=-LARGEST, feature="removals", of_design=True),
    Datum("closing_cost", "facilities", np.inf, feature="closings", by_site=True, of_design=True),
    Datum("opening_due", "facilities", feature="closings", by_site=True, of_design=True),
)


@cache
def data() -> Mapping[str, Datum]:
    """All data by name. The features are plug-ins of a higher layer, so they are found by name."""
    return {datum.name: datum for datum in (*CORE, *import_module("msplan.model.features").DATA)}


def data_of(table: str) -> list[Datum]:
    return [datum for datum in data().values() if datum.table == table]


def compact(values: Floats) -> Floats:
    """The smallest array that broadcasts to the same values, but with its last axis whole."""
    for axis in range(values.ndim - 1):
        if (values == (first := values.take([0], axis))).all():
            values = first
    return np.array(values.reshape(values.shape[next((k for k, n in enumerate(values.shape) if n > 1), -1) :]))
