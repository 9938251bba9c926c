"""An instance: the network, the tree of demand and the attitude to risk."""

from collections.abc import Sequence
from dataclasses import MISSING, dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from msplan.problem import arguments
from msplan.problem.arrays import Floats
from msplan.problem.errors import InputError
from msplan.problem.routes import Routes
from msplan.problem.tree import Tree, build_tree


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Instance:
    """Immutable problem data, in which inf means "not allowed" or "no limit".

    Get one from `read_instance`, `instance_from_frames` or `Instance.from_arrays`, which check the data.
    """

    name: str
    tree: Tree
    facilities: tuple[str, ...]
    customers: tuple[str, ...]
    demand: Floats  # (nodes, customers)
    routes: Routes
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

    def __init__(self, *values: Any, cost: Floats | None = None, **named: Any) -> None:
        """Takes the fields, unchecked. A matrix `cost` may stand in for `routes`, in `dataclasses.replace` too."""
        defaults = {field.name: field.default for field in fields(self)}
        given: dict[str, Any] = defaults | dict(zip(defaults, values, strict=False)) | named
        given["routes"] = given["routes"] if cost is None else cost
        for name in (name for name, value in given.items() if value is MISSING or name not in defaults):
            raise TypeError(f"Instance {'needs the' if name in defaults else 'has no'} argument {name!r}")
        if not isinstance(given["routes"], Routes):
            given["routes"] = Routes.from_matrix(np.asarray(given["routes"], float), given["tree"].stages)
        for name, value in given.items():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        return (
            f"<Instance {self.name!r}: {len(self.facilities)} facilities, {len(self.customers)} customers, "
            f"{len(self.tree)} nodes in {self.tree.stages} stages>"
        )

    @cached_property
    def cost(self) -> Floats:
        """The routes as a matrix (stages, facilities, customers) with inf for a missing one, built on first use."""
        matrix = self.routes.matrix(len(self.facilities), len(self.customers))
        matrix.flags.writeable = False
        return matrix

    @property
    def flow_count(self) -> int:
        """The size of the problem: the number of routes, summed over the nodes."""
        return int(np.isfinite(self.routes.cost).sum(1) @ np.bincount(self.tree.stage))

    def at_nodes(self, name: str) -> Floats:
        """maintenance_cost, unit_capacity or build_cost at each node; (nodes, facilities)."""
        return getattr(self, name)[self.tree.stage]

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
        routes: ArrayLike | None = None,
    ) -> "Instance":
        """Build and check an instance. Nodes may come in any order; the instance holds them stage by stage.

        `parent` holds each node's parent's position, -1 at the root, and `probability` is given the parent.
        `demand` is (nodes, customers) and `cost` is (facilities, customers), with inf for a missing route.
        For a sparse network, `routes` lists pairs of positions (facility, customer), and `cost` has an entry for each.
        Costs and unit capacities may have a leading axis of stages, and a number stands for all entries.
        The risk settings are a number, or one for each stage after the first.
        """
        above = arguments.parents(parent)
        shares = arguments.shaped("probability", probability, above.shape)
        tree, order, notes = build_tree(arguments.names("node", nodes, len(above)), above, shares)
        network, (count, clients) = arguments.routes(cost, routes, tree.stages, facilities, customers)
        amounts, by_stage = arguments.amounts, (tree.stages, count)
        instance = cls(
            name=name,
            tree=tree,
            facilities=arguments.names("facility", facilities, count),
            customers=arguments.names("customer", customers, clients),
            demand=amounts("demand", demand, (len(tree), clients))[order],
            routes=network,
            maintenance_cost=amounts("maintenance_cost", maintenance_cost, by_stage),
            unit_capacity=amounts("unit_capacity", unit_capacity, by_stage),
            build_cost=amounts("build_cost", build_cost, by_stage),
            initial_units=amounts("initial_units", initial_units, (count,), whole=True),
            max_units=amounts("max_units", max_units, (count,), unlimited=True, whole=True),
            shortage_cost=amounts("shortage_cost", shortage_cost, (clients,), unlimited=True),
            risk_weight=arguments.risk("risk_weight", risk_weight, tree.stages),
            confidence=arguments.risk("confidence", confidence, tree.stages),
            facility_coordinates=arguments.shaped("facility_coordinates", facility_coordinates, (count, 2)),
            customer_coordinates=arguments.shaped("customer_coordinates", customer_coordinates, (clients, 2)),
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
        changes: dict[str, Any] = {k: arguments.risk(k, v, self.tree.stages) for k, v in given.items() if v is not None}
        return replace(self, **changes)
