"""An instance: the network, the tree of demand and the attitude to risk."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from msplan.problem.arrays import Floats
from msplan.problem.errors import InputError
from msplan.problem.tree import Tree, build_tree

LARGEST = 1e15  # beyond this, whole numbers are no longer exact in floating point


@dataclass(frozen=True, eq=False, repr=False)
class Instance:
    """Immutable problem data, in which inf means "not allowed" or "no limit".

    Get one from `read_instance`, `instance_from_frames` or `Instance.from_arrays`, which check the data.
    """

    name: str
    tree: Tree
    facilities: tuple[str, ...]
    customers: tuple[str, ...]
    demand: Floats  # (nodes, customers)
    cost: Floats  # (stages, facilities, customers)
    maintenance_cost: Floats  # (stages, facilities)
    unit_capacity: Floats  # (stages, facilities)
    build_cost: Floats  # (stages, facilities)
    initial_units: Floats  # (facilities,)
    max_units: Floats  # (facilities,)
    shortage_cost: Floats  # (customers,)
    risk_weight: Floats  # (stages,), 0 at the first
    confidence: Floats  # (stages,), 0 at the first
    facility_coordinates: Floats  # (facilities, 2): latitude and longitude, nan where unknown
    customer_coordinates: Floats  # (customers, 2)
    notes: tuple[str, ...] = ()  # what was adjusted or ignored on the way in

    def __post_init__(self) -> None:
        for field in fields(self):
            if isinstance(value := getattr(self, field.name), np.ndarray):
                value.flags.writeable = False

    def __repr__(self) -> str:
        return (
            f"<Instance {self.name!r}: {len(self.facilities)} facilities, {len(self.customers)} customers, "
            f"{len(self.tree)} nodes in {self.tree.stages} stages>"
        )

    @classmethod
    def from_arrays(
        cls,
        *,
        parent: ArrayLike,
        probability: ArrayLike,
        demand: ArrayLike,
        cost: ArrayLike,
        maintenance_cost: ArrayLike,
        unit_capacity: ArrayLike,
        build_cost: ArrayLike = 0.0,
        initial_units: ArrayLike = 0.0,
        max_units: ArrayLike = np.inf,
        shortage_cost: ArrayLike = np.inf,
        risk_weight: ArrayLike = 0.0,
        confidence: ArrayLike = 0.95,
        nodes: Sequence[str] | None = None,
        facilities: Sequence[str] | None = None,
        customers: Sequence[str] | None = None,
        facility_coordinates: ArrayLike = np.nan,
        customer_coordinates: ArrayLike = np.nan,
        name: str = "instance",
    ) -> "Instance":
        """Build and check an instance. Nodes may come in any order; the instance holds them stage by stage.

        `parent` holds each node's parent's position, -1 at the root, and `probability` is given the parent.
        `demand` is (nodes, customers) and `cost` is (facilities, customers), with inf for a missing route.
        Costs and unit capacities may have a leading axis of stages, and a number stands for all entries.
        The risk settings are a number, or one for each stage after the first.
        """
        above, routes = _numbers("parent", parent), _numbers("cost", cost)
        if above.ndim != 1 or not np.isin(above, np.arange(-1, len(above))).all():
            raise InputError("parent must list, for each node, its parent's position, or -1 for the root.")
        if routes.ndim not in (2, 3) or not routes.size:
            raise InputError("cost must have the shape (facilities, customers) or (stages, facilities, customers).")
        node_names = _names("node", nodes, len(above))
        shares = _shaped("probability", probability, above.shape)
        tree, order, notes = build_tree(node_names, above.astype(np.int64), shares)
        stages, (sites, clients) = tree.stages, routes.shape[-2:]
        instance = cls(
            name=name,
            tree=tree,
            facilities=_names("facility", facilities, sites),
            customers=_names("customer", customers, clients),
            demand=_amounts("demand", demand, (len(tree), clients))[order],
            cost=_amounts("cost", routes, (stages, sites, clients), unlimited=True),
            maintenance_cost=_amounts("maintenance_cost", maintenance_cost, (stages, sites)),
            unit_capacity=_amounts("unit_capacity", unit_capacity, (stages, sites)),
            build_cost=_amounts("build_cost", build_cost, (stages, sites)),
            initial_units=_amounts("initial_units", initial_units, (sites,), whole=True),
            max_units=_amounts("max_units", max_units, (sites,), unlimited=True, whole=True),
            shortage_cost=_amounts("shortage_cost", shortage_cost, (clients,), unlimited=True),
            risk_weight=_risk("risk_weight", risk_weight, stages),
            confidence=_risk("confidence", confidence, stages),
            facility_coordinates=_shaped("facility_coordinates", facility_coordinates, (sites, 2)),
            customer_coordinates=_shaped("customer_coordinates", customer_coordinates, (clients, 2)),
            notes=tuple(notes),
        )
        for i in np.flatnonzero(instance.initial_units > instance.max_units)[:1]:
            raise InputError(
                f'facility "{instance.facilities[i]}" has initial_units {instance.initial_units[i]:g}, '
                f"above its max_units {instance.max_units[i]:g}."
            )
        return instance

    def with_risk(self, risk_weight: ArrayLike | None = None, confidence: ArrayLike | None = None) -> "Instance":
        """A copy with other risk settings: each a number, or one for each stage after the first."""
        given = {"risk_weight": risk_weight, "confidence": confidence}
        changes: dict[str, Any] = {k: _risk(k, v, self.tree.stages) for k, v in given.items() if v is not None}
        return replace(self, **changes)


def _numbers(label: str, values: ArrayLike) -> Floats:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{label} must hold numbers: {error}.") from None


def _shaped(label: str, values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    array = _numbers(label, values)
    try:
        return np.broadcast_to(array, shape).copy()
    except ValueError:
        raise InputError(f"{label} has the shape {array.shape}, which does not fit {shape}.") from None


def _amounts(
    label: str, values: ArrayLike, shape: tuple[int, ...], unlimited: bool = False, whole: bool = False
) -> Floats:
    array = _numbers(label, values)
    good = (array >= 0) & ((array <= LARGEST) | (unlimited & (array == np.inf)))
    if whole:
        good &= array == np.floor(array)
    if not good.all():
        at = np.unravel_index(np.argmin(good), array.shape)
        place = f"{label}[{', '.join(map(str, at))}]" if at else label
        kind = "a whole number" if whole else "a number"
        raise InputError(f"{place} is {array[at]:g}; it must be {kind} from 0 to {LARGEST:g}{', or inf' * unlimited}.")
    return _shaped(label, array, shape)


def _risk(label: str, values: ArrayLike, stages: int) -> Floats:
    array = _numbers(label, values)
    if array.ndim and array.shape != (stages - 1,):
        raise InputError(f"{label} lists {array.size} values; give one number, or {stages - 1} for the later stages.")
    closed = label == "risk_weight"
    for value in array[~((array >= 0) & ((array <= 1) if closed else (array < 1)))][:1]:
        raise InputError(f"{label} is {value:g}; it must be at least 0 and {'at most' if closed else 'below'} 1.")
    return np.r_[0.0, np.broadcast_to(array, stages - 1)]


def _names(kind: str, given: Sequence[str] | None, count: int) -> tuple[str, ...]:
    names = tuple(f"{kind}{k + 1}" for k in range(count)) if given is None else tuple(map(str, given))
    if len(names) != count:
        raise InputError(f"there are {len(names)} {kind} names for {count} entries.")
    for name, times in Counter(names).items():
        if times > 1 or not name.strip():
            raise InputError(f'the {kind} name "{name}" is {"used twice" if times > 1 else "empty"}.')
    return names
