"""An instance: the network, the tree of demand and the attitude to risk."""

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from msplan.problem import arguments
from msplan.problem.arrays import Bools, Floats, Ints
from msplan.problem.errors import InputError
from msplan.problem.routes import Routes
from msplan.problem.rules import BY_NODE, RISK_MEASURES, Existing, Limit, Sites, existing_rows, limit_rows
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
    # The planner's data, all optional. A number stands for every facility.
    lead_time: Floats = 0.0  # type: ignore[assignment]
    lifetime: Floats = np.inf  # type: ignore[assignment]
    site: tuple[str, ...] = ()  # each facility's, unless each is its own
    opening_cost: Floats = 0.0  # type: ignore[assignment]
    fixed_cost: Floats = 0.0  # type: ignore[assignment]
    group: tuple[str, ...] = ()  # each facility's, or "", unless none has one
    existing: tuple[Existing, ...] = ()
    limits: tuple[Limit, ...] = ()
    by_node: tuple[
        tuple[str, Floats], ...
    ] = ()  # names of BY_NODE, each with (nodes, facilities) that override it or are nan
    discount_rate: float = 0.0
    salvage: bool = False
    risk_measure: str = "stagewise"
    gap: float | None = None  # the defaults of a solve
    time_limit: float | None = None
    currency: str = ""  # words for the log and the report
    unit: str = ""
    demand_unit: str = ""
    stage_names: tuple[str, ...] = ()
    work_limit: float | None = None  # a default of a solve too

    def __init__(self, *values: Any, cost: Floats | None = None, **named: Any) -> None:
        """Takes the fields, unchecked. A matrix `cost` may stand in for `routes`, in `dataclasses.replace` too."""
        defaults = {field.name: field.default for field in fields(self)}
        given: dict[str, Any] = defaults | dict(zip(defaults, values, strict=False)) | named
        given["routes"] = given["routes"] if cost is None else cost
        for name in (name for name, value in given.items() if value is MISSING or name not in defaults):
            raise TypeError(f"Instance {'needs the' if name in defaults else 'has no'} argument {name!r}")
        if not isinstance(given["routes"], Routes):
            given["routes"] = Routes.from_matrix(np.asarray(given["routes"], float), given["tree"].stages)
        for name in ("lead_time", "lifetime", "opening_cost", "fixed_cost"):
            value = np.asarray(given[name], float)
            given[name] = np.broadcast_to(
                value.flat[0] if np.ptp(np.minimum(value, 1e300)) == 0 else value, len(given["facilities"])
            ).copy()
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
        values, own = getattr(self, name)[self.tree.stage], dict(self.by_node).get(name)
        return values if own is None else np.where(np.isnan(own), values, own)

    @property
    def nested(self) -> bool:
        return self.risk_measure == "nested"

    @property
    def discount(self) -> Floats:
        """What each stage's costs are multiplied by; (stages,)."""
        return (1 + self.discount_rate) ** -np.arange(self.tree.stages, dtype=float)

    @property
    def charged_build_cost(self) -> Floats:
        """With salvage, an order pays only the share of its lifetime inside the horizon; (nodes, facilities)."""
        inside = np.maximum(self.tree.stages - np.arange(self.tree.stages)[:, None] - self.lead_time, 0)
        share = np.where(self.salvage & np.isfinite(self.lifetime), np.minimum(inside / self.lifetime, 1), 1)
        return self.at_nodes("build_cost") * share[self.tree.stage]

    @cached_property
    def owned_units(self) -> Floats:
        """The initial and existing units that serve at each stage; (stages, facilities)."""
        owned = np.tile(self.initial_units, (self.tree.stages, 1))
        for row in self.existing:
            owned[row.first_stage - 1 : row.last_stage, row.facility] += row.units
        return owned

    @cached_property
    def sites(self) -> Sites:
        place: dict[str, int] = {}
        of_facility = np.array([place.setdefault(name, len(place)) for name in self.site or self.facilities])
        first = np.unique(of_facility, return_index=True)[1]
        already_open = np.bincount(of_facility, self.initial_units) > 0
        already_open[of_facility[[row.facility for row in self.existing]]] = True
        return Sites(tuple(place), of_facility, self.opening_cost[first], self.fixed_cost[first], already_open)

    def covered_by(self, limit: Limit) -> Bools:
        """The facilities that a limit sums over: those of the site or group that it names, or else that facility."""
        if not limit.where:
            return np.ones(len(self.facilities), bool)
        named = np.array(self.site or self.facilities, object) == limit.where
        named |= np.array(self.group or ("",), object) == limit.where
        return named if named.any() else np.array(self.facilities, object) == limit.where

    def sites_within(self, limit: Limit) -> Bools:
        """The sites whose facilities a limit covers all, and whose opening it therefore counts."""
        return np.bincount(self.sites.of_facility, ~self.covered_by(limit)) == 0

    def nodes_of(self, limit: Limit) -> Ints:
        return np.flatnonzero((limit.stage is None) | (self.tree.stage + 1 == limit.stage))

    @property
    def extensions(self) -> list[str]:
        """What the instance uses beyond the paper's model and format 1, in words."""
        used = {
            "lead times": self.lead_time.any(),
            "lifetimes": np.isfinite(self.lifetime).any(),
            "existing units": self.existing,
            "sites": self.site or self.opening_cost.any() or self.fixed_cost.any(),
            "groups": self.group,
            "limits": self.limits,
            "data by node": self.by_node,
            "discounting": self.discount_rate,
            "salvage": self.salvage,
            "nested risk": self.nested,
        }
        return [name for name, flag in used.items() if flag]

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
        lead_time: ArrayLike = 0.0,
        lifetime: ArrayLike = np.inf,
        site: Sequence[str] | None = None,
        opening_cost: ArrayLike = 0.0,
        fixed_cost: ArrayLike = 0.0,
        group: Sequence[str] | None = None,
        existing: Sequence[Any] = (),
        limits: Sequence[Any] = (),
        by_node: Mapping[str, ArrayLike] | None = None,
        discount_rate: float = 0.0,
        salvage: bool = False,
        risk_measure: str = "stagewise",
        gap: float | None = None,
        time_limit: float | None = None,
        work_limit: float | None = None,
        currency: str = "",
        unit: str = "",
        demand_unit: str = "",
        stage_names: Sequence[str] = (),
    ) -> "Instance":
        """Build and check an instance. Nodes may come in any order; the instance holds them stage by stage.

        `parent` holds each node's parent's position, -1 at the root, and `probability` is given the parent.
        `demand` is (nodes, customers) and `cost` is (facilities, customers), with inf for a missing route.
        For a sparse network, `routes` lists pairs of positions (facility, customer), and `cost` has an entry for each.
        Costs and unit capacities may have a leading axis of stages, and a number stands for all entries.
        The risk settings are a number, or one for each stage after the first.

        The planner's data are named as in the files. `site`, `opening_cost`, `fixed_cost` and `group` have an entry for
        each facility. `existing` and `limits` list dictionaries with the columns of their files. `by_node` maps
        maintenance_cost, unit_capacity or build_cost to an array (nodes, facilities), in which nan keeps the stage's.
        """
        above = arguments.parents(parent)
        shares = arguments.shaped("probability", probability, above.shape)
        tree, order, notes = build_tree(arguments.names("node", nodes, len(above)), above, shares)
        network, (count, clients) = arguments.routes(cost, routes, tree.stages, facilities, customers)
        amounts, by_stage = arguments.amounts, (tree.stages, count)
        named = arguments.names("facility", facilities, count)
        site, group = arguments.labels("site", site, named), arguments.labels("group", group, ("",) * count)
        instance = cls(
            name=name,
            tree=tree,
            facilities=named,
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
            lead_time=amounts("lead_time", lead_time, (count,), whole=True),
            lifetime=amounts("lifetime", lifetime, (count,), unlimited=True, whole=True, low=1),
            site=site,
            opening_cost=amounts("opening_cost", opening_cost, (count,)),
            fixed_cost=amounts("fixed_cost", fixed_cost, (count,)),
            group=group,
            existing=existing_rows(existing, named),
            limits=limit_rows(limits, {*named, *site, *group}, tree.stages),
            by_node=arguments.by_node(by_node or {}, BY_NODE, order, count),
            discount_rate=arguments.setting("discount_rate", discount_rate, 10.0),
            salvage=arguments.choice("salvage", salvage, (False, True)),
            risk_measure=arguments.choice("risk_measure", risk_measure, RISK_MEASURES),
            gap=None if gap is None else arguments.setting("gap", gap, 1.0),
            time_limit=None if time_limit is None else arguments.setting("time_limit", time_limit),
            work_limit=None if work_limit is None else arguments.setting("work_limit", work_limit),
            currency=str(currency),
            unit=str(unit),
            demand_unit=str(demand_unit),
            stage_names=arguments.names("stage", stage_names, tree.stages) if len(stage_names) else (),
        )
        instance.check_units_and_sites()
        return instance

    def check_units_and_sites(self) -> None:
        """Raise InputError if a facility owns more than it may hold, or a site's facilities disagree on its costs."""
        for i in np.flatnonzero(self.initial_units > self.max_units)[:1]:
            raise InputError(
                f'facility "{self.facilities[i]}" has initial_units {self.initial_units[i]:g}, '
                f"above its max_units {self.max_units[i]:g}."
            )
        for t, i in np.argwhere(self.owned_units > self.max_units)[:1]:
            raise InputError(
                f'facility "{self.facilities[i]}" has {self.owned_units[t, i]:g} initial and existing units at stage '
                f"{t + 1}, above its max_units {self.max_units[i]:g}."
            )
        for name in ("opening_cost", "fixed_cost"):
            shared = getattr(self.sites, name)[self.sites.of_facility]
            for i in np.flatnonzero(getattr(self, name) != shared)[:1]:
                raise InputError(
                    f'the facilities of the site "{self.site[i]}" differ in {name}, which they must share.'
                )

    def with_risk(self, risk_weight: ArrayLike | None = None, confidence: ArrayLike | None = None) -> "Instance":
        """A copy with other risk settings: each a number, or one for each stage after the first."""
        given = {"risk_weight": risk_weight, "confidence": confidence}
        changes: dict[str, Any] = {k: arguments.risk(k, v, self.tree.stages) for k, v in given.items() if v is not None}
        return replace(self, **changes)
