"""`Instance.from_arrays`: check and shape what a caller gives."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from msplan.problem import arguments, schema
from msplan.problem.calendar import SALVAGES, checked_end, checked_years
from msplan.problem.routes import Routes
from msplan.problem.rules import BY_NODE, RISK_MEASURES, existing_rows, limit_rows
from msplan.problem.supply import supply_routes
from msplan.problem.tree import build_tree


class FromArrays:
    """The base of Instance, which holds this one method."""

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
        salvage: bool | str | None = None,
        risk_measure: str | None = None,
        gap: float | None = None,
        time_limit: float | None = None,
        work_limit: float | None = None,
        currency: str = "",
        unit: str = "",
        demand_unit: str = "",
        stage_names: Sequence[str] = (),
        periods: Sequence[str] = (),
        products: Sequence[str] = (),
        supply: Sequence[Mapping[str, Any]] | Routes = (),
        columns: Mapping[str, ArrayLike] | None = None,
        stage_years: Sequence[int] = (),
        end_year: int | None = None,
        customer_group: Sequence[str] | None = None,
        needs_rules: bool = False,
        meant: Sequence[str] = (),
        **data: ArrayLike,
    ) -> Self:
        """Build and check an instance. Nodes may come in any order; the instance holds them stage by stage.

        `parent` holds each node's parent's position, -1 at the root, and `probability` is given the parent.
        `demand` is (nodes, customers) and `cost` is (facilities, customers), with inf for a missing route.
        For a sparse network, `routes` lists pairs of positions (facility, customer), and `cost` has an entry for each.
        Costs and unit capacities may have a leading axis of stages, and a number stands for all entries.
        The risk settings are a number, or one for each stage after the first.

        The planner's data are named as in the files. `site`, `opening_cost`, `fixed_cost` and `group` have an entry for
        each facility. `existing` and `limits` list dictionaries with the columns of their files. `by_node` maps
        maintenance_cost, unit_capacity or build_cost to an array (nodes, facilities), in which nan keeps the stage's.
        `salvage` is on by default if any unit has a lifetime and a build cost. The `risk_measure` is "nested" by
        default if anything is paid once, and otherwise "stagewise". `customer_group` has an entry for each customer.

        With `periods` or `products`, `demand` is (nodes, periods, products, customers). Without the axis of periods,
        it holds in each, times its `demand_factor`. `routes` may then list (facility, customer, product).
        `supply` lists the rows of its file, and `columns` has the facilities' own figures that a limit's `times` names.
        The other `data` broadcast to their shapes: `duration` (periods,), `load` (products,),
        `availability` and `operating_cost` (nodes, periods, facilities), `price` (nodes, periods, products, customers),
        `shortage_cost`, `min_served` and `demand_factor` (periods, products, customers), and `removal_cost` and
        `closing_cost` (facilities,), with inf where that is not allowed.
        """
        for key in set(data).difference(schema.data()):
            raise TypeError(f"from_arrays() got an unexpected keyword argument {key!r}")
        above = arguments.parents(parent)
        shares = arguments.shaped("probability", probability, above.shape)
        tree, order, notes = build_tree(arguments.names("node", nodes, len(above)), above, shares)
        network, (count, clients) = arguments.routes(
            cost, routes, tree.stages, facilities, customers, len(products) or 1
        )
        named = arguments.names("facility", facilities, count)
        site, group = arguments.labels("site", site, named), arguments.labels("group", group, ("",) * count)
        zones = arguments.labels("customer_group", customer_group, ("",) * clients, "customers")
        shape = len(tree), len(periods) or 1, len(products) or 1, clients
        sizes = dict(zip(("node", "period", "product", "customer"), shape, strict=True))
        data |= {
            "maintenance_cost": maintenance_cost, "unit_capacity": unit_capacity, "build_cost": build_cost,
            "initial_units": initial_units, "max_units": max_units, "shortage_cost": shortage_cost,
            "lead_time": lead_time, "lifetime": lifetime, "opening_cost": opening_cost, "fixed_cost": fixed_cost,
        }  # fmt: skip
        checked = arguments.declared(data, sizes | {"stage": tree.stages, "facility": count}, order)
        factor, own = checked.get("demand_factor", np.ones(1)), arguments.columns(columns or {}, count)
        rules = limit_rows(limits, {*named, *site, *group}, tree.stages, own, set(zones))
        years = checked_years(stage_years, tree.stages)
        if not isinstance(supply, Routes):
            supply = supply_routes(supply, named, list(dict.fromkeys(site or named)), list(products), tree.stages)
        make: Any = cls
        instance = make(
            name=name,
            tree=tree,
            facilities=named,
            customers=arguments.names("customer", customers, clients),
            periods=arguments.names("period", periods, len(periods)),
            products=arguments.names("product", products, len(products)),
            demand=arguments.demand(demand, factor, shape, bool(len(periods) + len(products)))[order],
            routes=network,
            supply=supply or None,
            columns=tuple((key, own[key]) for key in dict.fromkeys(limit.times for limit in rules) if key),
            **checked,
            risk_weight=arguments.risk("risk_weight", risk_weight, tree.stages),
            confidence=arguments.risk("confidence", confidence, tree.stages),
            facility_coordinates=arguments.shaped("facility_coordinates", facility_coordinates, (count, 2)),
            customer_coordinates=arguments.shaped("customer_coordinates", customer_coordinates, (clients, 2)),
            notes=tuple(notes),
            site=site,
            group=group,
            customer_group=zones,
            existing=existing_rows(existing, named, bool(years)),
            limits=rules,
            by_node=arguments.by_node(by_node or {}, BY_NODE, order, count),
            discount_rate=arguments.setting("discount_rate", discount_rate, 10.0),
            gap=None if gap is None else arguments.setting("gap", gap, 1.0),
            time_limit=None if time_limit is None else arguments.setting("time_limit", time_limit),
            work_limit=None if work_limit is None else arguments.setting("work_limit", work_limit),
            currency=str(currency),
            unit=str(unit),
            demand_unit=str(demand_unit),
            stage_names=arguments.names("stage", stage_names, tree.stages) if len(stage_names) else (),
            stage_years=years,
            needs_rules=bool(needs_rules),
            meant=(meant,) if isinstance(meant, str) else tuple(meant),
            end_year=checked_end(end_year, years),
        )
        if salvage is None:
            salvage = instance.default_salvage
        if risk_measure is None:
            risk_measure = instance.default_risk_measure
        instance = replace(
            instance,
            salvage=bool(arguments.choice("salvage", salvage, SALVAGES)),
            risk_measure=arguments.choice("risk_measure", risk_measure, RISK_MEASURES),
        )
        instance = _with_usual_availability(instance)
        instance.check_units_and_sites()
        instance.check_operations()
        return instance


def _with_usual_availability(instance: Any) -> Any:
    """A reserve leaves aside the outages of single nodes. Unless those are told apart, it takes each stage's best."""
    has_reserve = any(limit.of == "reserve" for limit in instance.limits)
    if not has_reserve or "availability" not in instance.node_data:
        return instance
    tree, given = instance.tree, instance.values("usual_availability")
    availability = instance.values("availability")
    best = np.maximum.reduceat(availability, [level.start for level in tree.levels])[tree.stage]
    if (best == availability).all():
        return instance
    return replace(instance, usual_availability=np.where(np.isfinite(given), given, best))
