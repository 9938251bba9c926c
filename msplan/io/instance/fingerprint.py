"""Recognise an instance by its content."""

import hashlib
import json
from collections.abc import Iterator
from itertools import chain
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from msplan.problem import schema
from msplan.problem.arrays import Floats
from msplan.problem.instance import Instance

DERIVED_BITS = 32
MOST_CELLS = 50_000_000  # of the cost matrix, beyond which the list of routes is hashed in its place
BLOCK = 1 << 20
DATA = ("demand", "maintenance_cost", "unit_capacity", "build_cost", "initial_units", "max_units", "shortage_cost")
PLANNERS_DATA = {"lead_time": 0, "lifetime": np.inf, "opening_cost": 0, "fixed_cost": 0, "discount_rate": 0}

_known: WeakKeyDictionary[Instance, dict[bool, str]] = WeakKeyDictionary()


def fingerprint(instance: Instance) -> str:
    """SHA-256 of the names and the model's data with any rules, in hexadecimal.

    It leaves out the instance's own name, its words and coordinates, and what a solve may override: the risk
    settings, the gap and the limits on time and work.
    """
    return digest_of(instance, instance.tree.stages * len(instance.facilities) * len(instance.customers) > MOST_CELLS)


def digest_of(instance: Instance, as_list: bool) -> str:
    """With the routes as a list, or else as a matrix."""
    known = _known.setdefault(instance, {})
    if as_list not in known:
        tree, routes = instance.tree, instance.routes
        names = [[name.strip() for name in group] for group in (tree.nodes, instance.facilities, instance.customers)]
        digest = hashlib.sha256(json.dumps(names).encode())
        costs = (routes.facility, routes.customer, _coarse(routes.cost)) if as_list else _cost_matrix(instance)
        data = (getattr(instance, name) for name in DATA)
        for array in chain((tree.parent, _coarse(tree.conditional)), costs, data):
            digest.update(np.ascontiguousarray(array + 0.0, "<f8").data)  # adding 0 turns -0 into 0
        for label, listed, arrays in chain(_planners_data(instance), _further_data(instance)):
            digest.update(json.dumps([label, listed]).encode())
            for array in arrays:
                digest.update(np.ascontiguousarray(array + 0.0, "<f8").data)
        digest.update(instance.rules.digest.encode() if instance.rules else b"")
        known[as_list] = digest.hexdigest()
    return known[as_list]


def _planners_data(instance: Instance) -> Iterator[tuple[str, list[Any], list[Floats]]]:
    """A label, names and numbers for each of the planner's data that differs from its default."""
    for name, default in PLANNERS_DATA.items():
        if ((values := np.asarray(getattr(instance, name), float)) != default).any():
            yield name, [], [values]
    if instance.salvage:
        yield "salvage", [] if instance.salvage is True else [instance.salvage], [np.ones(())]
    for name in ("site", "group"):
        if labels := getattr(instance, name):
            yield name, [label.strip() for label in labels], []
    for row in instance.existing:
        yield "existing", [], [np.array([*row[:3], row.last_stage or np.inf], float)]
    for limit in instance.limits:
        yield "limit", [text.strip() for text in limit[:3]], [np.array([limit.stage or 0, limit.min, limit.max], float)]
    for name, values in instance.by_node:
        yield "by_node", [name], [np.nan_to_num(values, nan=-1.0)]


def _further_data(instance: Instance) -> Iterator[tuple[str, list[Any], list[Floats]]]:
    """The same for the operations, the years and the schema's further data."""
    for name in ("periods", "products"):
        if labels := getattr(instance, name):
            yield name, [*(label.strip() for label in labels), instance.shortage_cost.shape], []
    if supply := instance.supply:
        yield "supply", [], [supply.facility.astype(float), supply.customer.astype(float), supply.cost]
    for number, limit in enumerate(instance.limits):
        if limit.times:
            yield "times", [number], [instance.weights_of(limit), instance.site_weights_of(limit)]
        if limit.where and limit.where in instance.customer_group and limit.of in ("reserve", "served_share"):
            yield "customers", [number], [instance.customers_of(limit).astype(float)]
        if limit.since:
            yield "since", [number, int(limit.since)], []
    if instance.stage_years:
        yield "years", [], [instance.calendar.years]
    for number, row in enumerate(instance.existing):
        if row.due:
            yield "due", [number], [np.array(row.due)]
        if row.is_dated:
            yield "existing years", [number], [np.nan_to_num(np.array([row.first_year, row.last_year], float), nan=-1)]
    for name, values in instance.further:
        if not schema.data()[name].shapes_demand:
            yield name, list(values.shape), [values]


def _cost_matrix(instance: Instance) -> Iterator[Floats]:
    """The flat matrix (stages, facilities, customers), a block at a time."""
    routes, width = instance.routes, len(instance.customers) * instance.demand_shape[2]
    cells, cell = len(instance.facilities) * width, routes.facility * width + routes.customer
    order = np.argsort(cell)
    cell = cell[order]
    for cost in _coarse(routes.cost[:, order]):
        for start in range(0, cells, BLOCK):
            block, span = (
                np.full(min(BLOCK, cells - start), np.inf),
                slice(*np.searchsorted(cell, [start, start + BLOCK])),
            )
            block[cell[span] - start] = cost[span]
            yield block


def _coarse(values: Floats) -> Floats:
    """Drop the last bits, in which rescaled probabilities and great-circle costs differ between readings."""
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.round(fraction * 2.0**DERIVED_BITS), exponent - DERIVED_BITS)
