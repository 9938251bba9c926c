"""An instance: the network, the tree of demand and the attitude to risk."""

from collections.abc import Iterator, Mapping
from dataclasses import MISSING, dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from msplan.problem import arguments, schema
from msplan.problem.arrays import Bools, Floats, Ints
from msplan.problem.building import FromArrays
from msplan.problem.calendar import Calendar
from msplan.problem.errors import FacilityError, InputError
from msplan.problem.own_rules import OwnRules
from msplan.problem.routes import Routes
from msplan.problem.rules import (
    ON_FLOWS,
    ON_SITES,
    Existing,
    Limit,
    Sites,
    load_fault,
)
from msplan.problem.supply import supply_order
from msplan.problem.tolerance import TOLERANCE
from msplan.problem.tree import Tree
from msplan.problem.vintages import Fleet, Vintages, find_vintages

Named = tuple[tuple[str, Floats], ...]


class OrderPrice(NamedTuple):
    """The parts of an order's price, in the money of its node; (nodes, facilities) each."""

    charged: Floats  # for the years that are planned
    rest: Floats  # which only a removal brings due


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Instance(FromArrays):
    """Immutable problem data, in which inf means "not allowed" or "no limit".

    Get one from `read_instance`, `instance_from_frames` or `Instance.from_arrays`, which check the data.
    """

    name: str
    tree: Tree
    facilities: tuple[str, ...]
    customers: tuple[str, ...]
    demand: Floats  # (nodes, customers); with periods or products, (nodes, periods, products, customers)
    routes: Routes
    maintenance_cost: Floats  # (stages, facilities)
    unit_capacity: Floats  # (stages, facilities)
    build_cost: Floats  # (stages, facilities)
    initial_units: Floats  # (facilities,)
    max_units: Floats  # (facilities,)
    shortage_cost: Floats  # (customers,), after any axes of periods and products along which it varies
    risk_weight: Floats  # (stages,), 0 at the first
    confidence: Floats  # (stages,), 0 at the first
    facility_coordinates: Floats  # (facilities, 2): latitude and longitude, nan where unknown
    customer_coordinates: Floats  # (customers, 2)
    notes: tuple[str, ...] = ()  # what was adjusted or ignored on the way in
    objections: tuple[str, ...] = ()  # doubts about the files that stand in the way of solving, but not of reading
    # The planner's data, all optional. A number stands for every facility.
    lead_time: Floats = 0.0  # type: ignore[assignment]
    lifetime: Floats = np.inf  # type: ignore[assignment]
    site: tuple[str, ...] = ()  # each facility's, unless each is its own
    opening_cost: Floats = 0.0  # type: ignore[assignment]
    fixed_cost: Floats = 0.0  # type: ignore[assignment]
    group: tuple[str, ...] = ()  # each facility's, or "", unless none has one
    existing: tuple[Existing, ...] = ()
    limits: tuple[Limit, ...] = ()
    by_node: Named = ()  # names of BY_NODE, each with (nodes, facilities) that override it or are nan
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
    # The operations, all optional.
    periods: tuple[str, ...] = ()
    products: tuple[str, ...] = ()
    customer_group: tuple[str, ...] = ()  # each customer's, or "", unless none has one
    supply: Routes | None = None  # to hubs; a route's `customer` is product * sites + site
    columns: Named = ()  # the user's own, (facilities,) with nan where empty, by which limits weigh
    further: Named = ()  # the schema's other data, where they depart from their defaults; `values` reads them
    stage_years: tuple[int, ...] = ()  # with these, the rate, the lead times and the lifetimes are in years
    end_year: int | None = None
    rules: OwnRules | None = None  # that `solve` was given; they hold on this very tree only
    needs_rules: bool = False  # whether the plan from which it was advanced kept such rules
    meant: tuple[str, ...] = ()  # the doubts about the data that the user has answered

    def __init__(self, **named: Any) -> None:
        """Takes the fields, unchecked, and any datum of the schema by its name, in `dataclasses.replace` too."""
        defaults = {field.name: field.default for field in fields(self)}
        own = {name: named.pop(name) for name in list(named) if name not in defaults and name in schema.data()}
        given: dict[str, Any] = defaults | named
        for name in (name for name, value in given.items() if value is MISSING or name not in defaults):
            raise TypeError(f"Instance {'needs the' if name in defaults else 'has no'} argument {name!r}")
        for name in ("lead_time", "lifetime", "opening_cost", "fixed_cost"):
            value = np.asarray(given[name], float)
            given[name] = np.broadcast_to(
                value.flat[0] if np.ptp(np.minimum(value, 1e300)) == 0 else value, len(given["facilities"])
            ).copy()
        if given["periods"] or given["products"]:
            given["shortage_cost"] = schema.compact(np.asarray(given["shortage_cost"], float))
        for name, value in given.items():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
            object.__setattr__(self, name, value)
        if own or self.further:
            object.__setattr__(self, "further", tuple(self._departing(dict(self.further) | own)))

    def _departing(self, given: Mapping[str, ArrayLike]) -> Iterator[tuple[str, Floats]]:
        for name, datum in schema.data().items():
            if name in given and ((values := np.asarray(given[name], float)) != datum.default).any():
                values = schema.compact(np.broadcast_to(values, (*values.shape[:-1], self.shape_of(name)[-1])))
                values.flags.writeable = False
                yield name, values

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Floats:
            if name.startswith("_") or name not in schema.data() or name in self.__dataclass_fields__:
                raise AttributeError(f"'Instance' object has no attribute {name!r}")
            return self.values(name)

    def __repr__(self) -> str:
        return (
            f"<Instance {self.name!r}: {len(self.facilities)} facilities, {len(self.customers)} customers, "
            f"{len(self.tree)} nodes in {self.tree.stages} stages>"
        )

    @cached_property
    def cost(self) -> Floats:
        """The routes as a matrix (stages, facilities, customers) with inf for a missing one, built on first use."""
        matrix = self.routes.matrix(len(self.facilities), self.demand_shape[2] * len(self.customers))
        matrix.flags.writeable = False
        return matrix

    @property
    def flow_count(self) -> int:
        """The size of the problem: the number of routes, summed over the nodes and their periods."""
        routes = sum(np.isfinite(each.cost).sum(1) for each in (self.routes, self.supply) if each is not None)
        return int(routes @ np.bincount(self.tree.stage)) * self.demand_shape[1]

    @property
    def demand_shape(self) -> tuple[int, int, int, int]:
        """The numbers of nodes, periods, products and customers. Without periods or products there is one of each."""
        return len(self.tree), len(self.periods) or 1, len(self.products) or 1, len(self.customers)

    @property
    def needs(self) -> Floats:
        """The demand as (nodes, periods, products, customers), whatever the instance has."""
        return self.demand.reshape(self.demand_shape)

    def over_periods(self, rates: Floats) -> Floats:
        """From rates (nodes, periods, ...) to the stage's amounts (nodes, ...)."""
        duration = self.values("duration")
        return rates[:, 0] if duration.tolist() == [1] else np.tensordot(duration, rates, (0, 1))

    @cached_property
    def total_demand(self) -> Floats:
        """Each node's demand over all periods, products and customers; (nodes,)."""
        return self.over_periods(self.needs.sum((2, 3)))

    def shape_of(self, name: str) -> tuple[int, ...]:
        """The whole shape of a datum of the schema."""
        datum, (nodes, periods, products, customers) = schema.data()[name], self.demand_shape
        sizes = {"stage": self.tree.stages, "node": nodes, "period": periods, "product": products}
        sizes |= {"facility": len(self.facilities), "customer": customers}
        return tuple(sizes[axis] for axis in (*datum.varies, schema.ITEMS[datum.table]))

    def values(self, name: str) -> Floats:
        """A datum of the schema in its whole shape, as a view that takes no memory where it does not vary."""
        stored = vars(self).get(name, dict(self.further).get(name, schema.data()[name].default))
        return np.broadcast_to(stored, self.shape_of(name))

    def uses(self, name: str) -> bool:
        """Whether a datum that is no field departs from its default."""
        return name in dict(self.further)

    @property
    def node_data(self) -> dict[str, Floats]:
        """The `further` data that differ between nodes, each with the nodes on its first axis."""
        axes = {name: schema.data()[name].varies for name, _ in self.further}
        return {
            name: each for name, each in self.further if "node" in axes[name][: max(each.ndim - len(axes[name]), 0)]
        }

    def observed(self) -> list[Floats]:
        """All that can tell two nodes of a stage apart, as arrays (nodes, values)."""
        data = self.demand, *(self.at_nodes(name) for name, _ in self.by_node), *self.node_data.values()
        return [each.reshape(len(self.tree), -1) for each in data]

    @cached_property
    def hubs(self) -> Bools:
        """The sites that pass on only what they are supplied with."""
        count = len(self.sites.names)
        return np.bincount(self.supply.customer % count, minlength=count) > 0 if self.supply else np.zeros(count, bool)

    def at_nodes(self, name: str) -> Floats:
        """maintenance_cost, unit_capacity or build_cost at each node; (nodes, facilities)."""
        values, own = getattr(self, name)[self.tree.stage], dict(self.by_node).get(name)
        return values if own is None else np.where(np.isnan(own), values, own)

    @property
    def nested(self) -> bool:
        return self.risk_measure == "nested"

    @property
    def default_risk_measure(self) -> str:
        """Stagewise risk takes what is paid once for a bad outcome, and would build ahead to avoid it."""
        costs = [self.at_nodes("build_cost"), self.opening_cost]
        costs += [self.values("removal_cost"), self.values("closing_cost")]
        paid_once = any((np.isfinite(cost) & (cost != 0)).any() for cost in costs)
        return "nested" if paid_once else "stagewise"

    @property
    def default_salvage(self) -> bool:
        """Whether any unit is paid for and wears out."""
        return bool((np.isfinite(self.lifetime) & self.at_nodes("build_cost").any(0)).any())

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar.of(self.tree.stages, self.stage_years, self.end_year, self.discount_rate)

    @property
    def discount(self) -> Floats:
        """What each stage's costs are multiplied by; (stages,)."""
        return self.calendar.discount

    @cached_property
    def arrival(self) -> Ints:
        """The stage from which an order of each stage serves, or else the number of stages.

        It is (stages, facilities) with the stages counted from 0, as the next three are.
        """
        return self.calendar.first_from(self.calendar.starts[:, None] + self.lead_time)

    @cached_property
    def last_stage(self) -> Ints:
        """The last in which it serves. Its life counts from the start of the first."""
        end = self.calendar.years[self.arrival] + self.lifetime
        return np.maximum(self.calendar.last_before(end), self.arrival)

    @cached_property
    def arrived(self) -> Ints:
        """For each stage, the latest stage whose orders have arrived, or -1."""
        return _latest_by(self.arrival)

    @cached_property
    def expired(self) -> Ints:
        """The same for orders whose life has ended. Those of the stages in between are in service."""
        return _latest_by(self.last_stage + 1)

    @cached_property
    def order_price(self) -> OrderPrice:
        """An order that arrives within a stage waits for the next one, and could have been paid for so much later."""
        calendar, stage = self.calendar, self.tree.stage
        begins = calendar.years[self.arrival]
        ends = calendar.years[np.minimum(self.last_stage + 1, self.tree.stages)]
        waits = np.maximum(begins - calendar.starts[:, None] - self.lead_time, 0)
        deferral = (1 + calendar.rate) ** -waits
        share = calendar.share(ends - begins, self.lifetime, self.salvage)
        price = self.at_nodes("build_cost")
        return OrderPrice(price * (deferral * share)[stage], price * (deferral * np.maximum(1 - share, 0))[stage])

    @property
    def opening_share(self) -> Floats:
        """The share of its cost that an opening at each stage counts for. It lasts for ever; (stages,)."""
        return self.calendar.share(self.calendar.years[-1] - self.calendar.starts, np.inf, self.salvage)

    @property
    def charged_build_cost(self) -> Floats:
        """What an order counts for, which is the share of its price for the years planned; (nodes, facilities)."""
        return self.order_price.charged

    @cached_property
    def removes(self) -> Bools:
        """The facilities whose units may be removed at some node."""
        if not self.uses("removal_cost"):
            return np.zeros(len(self.facilities), bool)
        return np.isfinite(self.values("removal_cost").min(0))

    @cached_property
    def vintages(self) -> Vintages:
        return find_vintages(self.tree, [self._fleet(i) for i in np.flatnonzero(self.removes).tolist()])

    def _fleet(self, i: int) -> Fleet:
        rows = [Existing(i, self.initial_units[i]), *(row for row in self.existing if row.facility == i)]
        owned = [(row.span(self.calendar), row.units, row.due) for row in rows]
        rest = self.order_price.rest[:, i] * self.discount[self.tree.stage]
        return Fleet(i, owned, self.arrival[:, i], self.last_stage[:, i], rest)

    @property
    def best_resale(self) -> Floats:
        """The most that a removal at any node of each stage brings in, discounted; (stages, facilities)."""
        if not self.uses("removal_cost"):
            return np.zeros(self.arrival.shape)
        resale = np.maximum(-self.values("removal_cost"), 0)
        return np.maximum.reduceat(resale, [level.start for level in self.tree.levels]) * self.discount[:, None]

    @property
    def resale_of_orders(self) -> Floats:
        """The best of those for a unit that is ordered at each stage; (stages, facilities)."""
        best = np.zeros(self.arrival.shape)
        for stage, resale in enumerate(self.best_resale):
            removable = (self.arrival < stage) & (stage <= self.last_stage)
            best = np.maximum(best, resale * removable)
        return best

    @property
    def resells_at_a_gain(self) -> Bools:
        """The facilities where an order can be sold for more than its whole price."""
        if not self.uses("removal_cost"):
            return np.zeros(len(self.facilities), bool)
        stage = self.tree.stage
        whole = (self.order_price.charged + self.order_price.rest) * self.discount[stage, None]
        return (self.resale_of_orders[stage] - whole * (1 + TOLERANCE)).max(0) > 0

    @property
    def shrinks(self) -> bool:
        return bool(self.removes.any() or self.sites.closable.any())

    @cached_property
    def owned_units(self) -> Floats:
        """The initial and existing units that serve at each stage, unless they are removed; (stages, facilities)."""
        owned = np.tile(self.initial_units, (self.tree.stages, 1))
        for row in self.existing:
            owned[row.span(self.calendar), row.facility] += row.units
        return owned

    @cached_property
    def sites(self) -> Sites:
        place: dict[str, int] = {}
        of_facility = np.array([place.setdefault(name, len(place)) for name in self.site or self.facilities])
        first = np.unique(of_facility, return_index=True)[1]
        already_open = np.bincount(of_facility, self.initial_units) > 0
        already_open[of_facility[[row.facility for row in self.existing]]] = True
        opening, fixed, closing = self.opening_cost[first], self.fixed_cost[first], self.values("closing_cost")[first]
        counted = (self._site_weights(limit, of_facility) != 0 for limit in self.limits if limit.of in ON_SITES)
        ruled = np.isin(np.arange(len(place)), self.rules.sites if self.rules else ())
        decided = np.any([opening + fixed > 0, ruled, *counted], 0)
        due = self.values("opening_due")[first]
        return Sites(tuple(place), of_facility, opening, fixed, already_open, closing, np.asarray(decided), due)

    def covered_by(self, limit: Limit) -> Bools:
        """The facilities that a limit sums over: those of the site or group that it names, or else that facility."""
        if not limit.where:
            return np.ones(len(self.facilities), bool)
        named = np.array(self.site or self.facilities, object) == limit.where
        named |= np.array(self.group or ("",), object) == limit.where
        return named if named.any() else np.array(self.facilities, object) == limit.where

    def weights_of(self, limit: Limit) -> Floats:
        """What each facility counts for in a limit."""
        figures = np.nan_to_num(dict(self.columns)[limit.times]) if limit.times else 1.0
        return np.where(self.covered_by(limit), figures, 0.0)

    def sites_within(self, limit: Limit) -> Bools:
        """The sites whose facilities a limit covers all, and whose opening it therefore counts."""
        return np.bincount(self.sites.of_facility, ~self.covered_by(limit)) == 0

    def site_weights_of(self, limit: Limit) -> Floats:
        """What each site counts for, if the limit covers all its facilities: the last figure that they give."""
        return self._site_weights(limit, self.sites.of_facility)

    def _site_weights(self, limit: Limit, site: Ints) -> Floats:
        within = np.bincount(site, ~self.covered_by(limit)) == 0
        figures = dict(self.columns)[limit.times] if limit.times else np.ones(len(site))
        last = np.full(len(within), -1)
        np.maximum.at(last, site, np.where(np.isnan(figures), -1, np.arange(len(site))))
        return np.where(within & (last >= 0), figures[last], 0.0)

    def customers_of(self, limit: Limit) -> Bools:
        """Those against whose demand a reserve or a served_share is held: a group, or all that its facilities reach."""
        if not limit.where:
            return np.ones(len(self.customers), bool)
        if limit.where in self.customer_group:
            return np.array(self.customer_group, object) == limit.where
        sending, site = self.covered_by(limit), self.sites.of_facility
        if self.supply:
            for source in supply_order(self.supply, site, self.sites.names)[::-1]:
                used = (site[self.supply.facility] == source) & sending[self.supply.facility]
                sending = sending | np.isin(site, self.supply.customer[used] % len(self.sites.names))
        reached = self.routes.customer[sending[self.routes.facility]] % len(self.customers)
        return np.bincount(reached, minlength=len(self.customers)) > 0

    def demand_of(self, limit: Limit) -> Floats:
        """Those customers' demand over all periods and products; (nodes,)."""
        if not limit.where:
            return self.total_demand
        return self.over_periods(self.needs.sum(2) @ self.customers_of(limit))

    def nodes_of(self, limit: Limit) -> Ints:
        stage = self.tree.stage + 1
        return np.flatnonzero(stage == limit.stage if limit.stage else stage >= (limit.since or 1))

    @property
    def extensions(self) -> list[str]:
        """What the instance uses beyond the paper's model, in words."""
        used = {
            "lead times": self.lead_time.any(),
            "lifetimes": np.isfinite(self.lifetime).any(),
            "existing units": self.existing,
            "sites": self.site or self.opening_cost.any() or self.fixed_cost.any(),
            "groups": self.group,
            "limits": self.limits,
            "own rules": self.rules,
            "data by node": self.by_node,
            "discounting": self.discount_rate,
            "salvage": self.salvage,
            "nested risk": self.nested,
            "calendar years": self.stage_years,
        }
        return [name for name, flag in used.items() if flag] + self._features(of_design=True) + self.operations

    @property
    def is_basic(self) -> bool:
        """Whether units are simply built and kept, so that a user thinks in units held and not in orders."""
        return set(self.extensions) <= {"nested risk"}

    @property
    def operations(self) -> list[str]:
        """Those of the `extensions` that concern what happens inside a stage."""
        used = {"periods": self.periods, "products": self.products, "hubs": self.supply}
        used |= {"limits on flows": any(limit.of in ON_FLOWS for limit in self.limits)}  # type: ignore[dict-item]
        return list(dict.fromkeys([*(name for name, flag in used.items() if flag), *self._features(of_design=False)]))

    def _features(self, of_design: bool) -> list[str]:
        data = (schema.data()[name] for name, _ in self.further)
        return [datum.feature or datum.name for datum in data if datum.of_design == of_design]

    def check_units_and_sites(self) -> None:
        """Raise InputError if a facility owns too much or could trade for ever, or a site's facilities disagree."""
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
        for name in ("opening_cost", "fixed_cost", "closing_cost", "opening_due"):
            shared = getattr(self.sites, name)[self.sites.of_facility]
            for i in np.flatnonzero(self.values(name) != shared)[:1]:
                raise InputError(
                    f'the facilities of the site "{self.site[i]}" differ in {name}, which they must share.'
                )
        for i in np.flatnonzero(self.resells_at_a_gain & np.isinf(self.max_units))[:1]:
            raise FacilityError(
                f'facility "{self.facilities[i]}" has a resale of {-self.values("removal_cost")[:, i].min():,.12g}, '
                "above the build_cost of an order, so a plan could buy and sell for ever. Give it a max_units, or a "
                "lower resale.",
                int(i),
            )

    def check_operations(self) -> None:
        if not self.values("duration").any():
            raise InputError("every period has the duration 0, so no demand would count. Give one of them a duration.")
        for name, axis in (("duration", "periods"), ("demand_factor", "periods"), ("load", "products")):
            if self.uses(name) and not getattr(self, axis):
                raise InputError(f"{name} is given, but the instance has no {axis}.")
        if fault := load_fault(self.values("load")):
            raise InputError(fault)
        if self.supply:
            supply_order(self.supply, self.sites.of_facility, self.sites.names)

    def refuse_rules(self, lead: str) -> None:
        """For what cannot keep a result's own rules. The words `lead` come before "the rules"."""
        if self.rules:
            raise InputError(
                f"{lead} the rules under which this plan was solved, since they were worked out for these very data. "
                "State them in limits.csv, or start from the instance without them."
            )

    def with_risk(self, risk_weight: ArrayLike | None = None, confidence: ArrayLike | None = None) -> "Instance":
        """A copy with other risk settings: each a number, or one for each stage after the first."""
        given = {"risk_weight": risk_weight, "confidence": confidence}
        changes: dict[str, Any] = {k: arguments.risk(k, v, self.tree.stages) for k, v in given.items() if v is not None}
        return replace(self, **changes)


def _latest_by(reached: Ints) -> Ints:
    """`reached` rises with the stage of an order. Returns the latest order that has reached each stage, or -1."""
    stages, facilities = reached.shape
    counts = np.zeros((stages + 1, facilities), np.int64)
    np.add.at(counts, (reached.clip(max=stages), np.arange(facilities)), 1)
    return counts[:-1].cumsum(0) - 1
