"""Files of the formats 1 to 3. This is the one place that knows what they meant.

Each format left out what later ones added, so its instances may use those names for something of the user's own. They
must still open, and so must the results that were solved from them. Such a result has the figures that it was written
with. It keeps its proof only if none of the meanings that have changed since applies to its instance.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property, partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from msplan.io.instance.assemble import Given, assemble
from msplan.io.instance.fingerprint import digest_of, fingerprint
from msplan.io.settings import Settings
from msplan.io.tables.formulas import guarded
from msplan.io.tables.headings import meaning, standard
from msplan.io.tables.table import Table
from msplan.problem.arrays import Floats, Ints
from msplan.problem.calendar import Calendar
from msplan.problem.charges import opening_charge
from msplan.problem.completion import schedule_from_counts, schedule_from_orders, schedule_from_units
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance, OrderPrice
from msplan.problem.schedule import Schedule, removed_units, schedule_of
from msplan.problem.schema import LARGEST
from msplan.problem.tree import Tree
from msplan.problem.undefined import undefined_parts
from msplan.problem.words import listing
from msplan.version import FORMAT

# What each format added.
TABLES = {2: "existing limits", 3: "periods products supply"}
KEYS = {
    2: "discount_rate salvage risk_measure gap time_limit work_limit currency unit demand_unit",
    3: "stage_years end_year",
    4: "meant ignore needs_rules",
}
COLUMNS = {
    "facilities": {
        2: "node site group lead_time lifetime opening_cost fixed_cost",
        3: "period availability operating_cost removal_cost closing_cost",
        4: "year opening_due usual_availability",
    },
    "customers": {3: "stage node period product price min_served demand_factor", 4: "year group"},
    "costs": {3: "product", 4: "year"},
    "demand": {3: "period product"},
    "existing": {3: "first_year last_year", 4: "due"},
    "limits": {3: "times since period product", 4: "year"},
    "supply": {4: "year"},
}
Load = Callable[[Settings], Given]

# An instance is known by its tree, which its copies with other risk settings or with rules share.
_readers: WeakKeyDictionary[Tree, Callable[[], Instance | None]] = WeakKeyDictionary()

WIDEST_COSTS = 1e7  # the ratio of two costs beyond which flows were not always least-cost, nor bounds valid
FURTHER_COSTS = ("price", "operating_cost", "removal_cost", "closing_cost")
CAUSE = "it was made by an earlier msplan, and its proof no longer holds, because {}."
OUTDATED = (
    "This plan's figures are as they were written, but {} Solve the instance again; --resume begins from this plan."
)
IMPLIED: dict[str, Any] = {"revise": [], "risk_measure": "stagewise", "rules": None}  # by a checkpoint that lacks them


def read_any_format(settings: Settings, load: Load, load_alone: Load) -> Instance:
    """Old files that can no longer be read give the instance that they gave, with the fault as its objection.

    All ranks call `load` together, and one may call `load_alone` later.
    """
    if settings.version == FORMAT:
        return assemble(load(settings))
    try:
        instance = assemble(load(settings))
    except InputError as error:
        if (former := _read_formerly(settings, load)) is None:
            raise
        objection = (
            f"{error} Format {settings.version} left this out, but msplan now reads all that it knows. Mend it, or "
            'if it is your own, have it left out with a setting such as ignore = ["products.csv", "facilities.site"].'
        )
        return replace(former, objections=(objection,))
    _readers[instance.tree] = cache(partial(_read_formerly, settings, load_alone))
    return instance


def former_reading(instance: Instance) -> Instance | None:
    """What the files of this very instance meant under their format, if that is an earlier one."""
    return _readers[instance.tree]() if instance.tree in _readers else None


def _read_formerly(settings: Settings, load: Load) -> Instance | None:
    version = settings.version
    values = {key: value for key, value in settings.values.items() if key not in _later(KEYS, version)}
    values["ignore"] = _later(TABLES, version)
    attempts = [values]
    if version == 1:  # which passed over names that do not fit the tree
        attempts.append(values | {"stage_names": []})
    for attempt in attempts:
        with suppress(InputError):
            given = load(replace(settings, values=attempt))
            _leave_out_columns(given, version)
            removal_costs = _take_removal_costs(given.tables["facilities"])
            instance = assemble(given, by_order=True, past_hubs=True)
            removal_cost = [removal_costs.get(name, np.inf) for name in instance.facilities]
            data: dict[str, Any] = {"removal_cost": np.array(removal_cost), "usual_availability": np.array(np.inf)}
            return replace(instance, **data)
    return None


def _take_removal_costs(table: Table) -> dict[str, float]:
    """A facility had one for all stages, on whichever of its rows it stood."""
    table.recognise("facility", "removal_cost")
    if "removal_cost" not in table:
        return {}
    costs = table.numbers("removal_cost", np.inf, low=-LARGEST)
    found = {name: cost for name, cost in zip(table.cells("facility"), costs.tolist(), strict=True) if cost < np.inf}
    table.leave_out(table.position("removal_cost"))
    return found


def _later(additions: dict[int, str], version: int) -> list[str]:
    return [name for added_in, names in additions.items() if added_in > version for name in names.split()]


def _leave_out_columns(given: Given, version: int) -> None:
    tables = given.tables
    if version == 1:
        _drop_node_rows(tables["facilities"])
    weights = set(map(standard, tables["limits"].cells("times"))) if version == 3 and "limits" in tables else set()
    for key, table in tables.items():
        if key == "demand" and "customer" not in table:
            continue  # its headings are the customers
        later = set(_later(COLUMNS.get(key, {}), version)) - weights
        for k, heading in enumerate(table.header):
            if meaning(heading, later):
                table.leave_out(k)


def _drop_node_rows(table: Table) -> None:
    """Only where rows would clash without the column "node" are those with a node left out."""
    if "node" not in table or "facility" not in table:
        return
    names = list(table.cells("facility"))
    if len(set(zip(names, table.cells("stage"), strict=True))) == len(table):
        return
    plain = [not cell.strip() for cell in table.raw(table.position("node"))]
    described = {name for name, flag in zip(names, plain, strict=True) if flag}
    table.keep_rows(np.array(plain) | [name not in described for name in names])


class FormerCalendar(Calendar):
    def last_before(self, year: ArrayLike) -> Ints:
        """A unit served in every stage that started within its life."""
        return self.first_from(year) - 1


@dataclass(frozen=True, eq=False, repr=False, init=False)
class FormerInstance(Instance):
    """An instance as those formats meant it. It prices a stored plan, and its objection keeps it from being solved.

    Its `salvage` is True for the straight share of the price, and "annuity" for today's.
    """

    current: Instance | None = None  # the same files as they are meant now
    cause: str = ""  # why a proof for this instance is none for that one

    @cached_property
    def calendar(self) -> Calendar:
        return FormerCalendar.of(self.tree.stages, self.stage_years, self.end_year, self.discount_rate)

    @cached_property
    def last_stage(self) -> Ints:
        return self.calendar.last_before(self.calendar.starts[:, None] + self.lead_time + self.lifetime)

    @cached_property
    def order_price(self) -> OrderPrice:
        """No share passed 1, and a removal brought nothing due."""
        calendar = self.calendar
        worth = np.asarray if self.salvage is True else calendar.annuity
        inside = np.maximum(calendar.years[-1] - calendar.starts[:, None] - self.lead_time, 0)
        share = np.minimum(worth(inside) / worth(self.lifetime), 1)
        share = np.where(bool(self.salvage) & np.isfinite(self.lifetime), share, 1)
        charged = self.at_nodes("build_cost") * share[self.tree.stage]
        return OrderPrice(charged, 0 * charged)

    @property
    def opening_share(self) -> Floats:
        return np.ones(self.tree.stages)


def as_it_was_meant(instance: Instance, header: Mapping[str, Any]) -> Instance | None:
    """The instance of a stored summary or checkpoint, or None if that belongs to other data.

    It is a `FormerInstance` if any changed meaning applies, and else today's.
    """
    stated = header.get("fingerprint")
    former = next((each for each in _candidates(instance) if stated is None or _hashes_to(each, stated)), None)
    if former is None:
        return None
    former = replace(former, risk_measure=header.get("risk_measure", IMPLIED["risk_measure"]))
    if causes := list(_changes(former, instance)):
        cause = CAUSE.format(listing(causes, len(causes)))
        return replace(former, cause=cause, objections=(OUTDATED.format(cause),))
    return instance


def why_outdated(instance: Instance) -> str:
    """Nothing, unless this is the instance of a stored result whose proof no longer holds."""
    return instance.cause if isinstance(instance, FormerInstance) else ""


def holds_for(instance: Instance, header: Mapping[str, Any]) -> bool:
    """Whether a stored analysis is of this instance, with the same meanings."""
    if isinstance(instance, FormerInstance):
        return _hashes_to(instance, header["fingerprint"])
    meant = as_it_was_meant(instance, header)
    return meant is not None and not why_outdated(meant)


def keeps_cuts(instance: Instance, header: Mapping[str, Any]) -> bool:
    """Whether the engine's state in a checkpoint whose proof holds is still of the same formulation.

    Two risk measures that agree on every plan still split it between the stages differently, and the shift that keeps
    a stage's cost positive beside resales may have changed.
    """
    if header["format"] == FORMAT:
        return True
    return (IMPLIED | dict(header))["risk_measure"] == instance.risk_measure and not instance.best_resale.any()


def with_intervals(case: Any, base: Any) -> Any:
    """A what-if case that was stored without intervals. The bounds prove all but a regret's lower end, which is 0."""
    if case.proven_difference or None in (case.objective, case.lower_bound, base.objective, base.lower_bound):
        return case
    case = case._replace(low=case.lower_bound - base.objective, high=case.objective - base.lower_bound)
    if case.regret is None:
        return case
    return case._replace(regret_low=0.0, regret_high=case.regret + case.objective - case.lower_bound)


def stored_schedule(instance: Instance, units: Floats, ordered: Floats | None, is_open: Floats | None) -> Schedule:
    """Format 1 stored only the units. Removals were not listed, and were all of units that would have lasted."""
    if ordered is None:
        return schedule_from_units(instance, units)
    gone = (schedule_of(instance, ordered).units - units) * instance.removes
    removed = gone - np.vstack([np.zeros_like(gone[0]), gone[instance.tree.parent[1:]]])
    schedule = schedule_from_counts(instance, ordered, removed, units)._replace(units=units)
    return schedule if is_open is None else schedule._replace(open=is_open)


def as_it_is_now(instance: Instance, schedule: Schedule) -> tuple[Instance, Schedule]:
    """A stored plan's decisions under today's meanings, where they need not be feasible. Any other plan stays."""
    if not (isinstance(instance, FormerInstance) and (current := instance.current)):
        return instance, schedule
    ordered = schedule.ordered * (current.arrival < current.tree.stages)[current.tree.stage]
    same_sites = np.array_equal(instance.sites.of_facility, current.sites.of_facility)
    removed = removed_units(instance, schedule)
    return current, schedule_from_orders(current, ordered, schedule.open if same_sites else None, removed)


def _candidates(instance: Instance) -> Iterator[FormerInstance]:
    """The files do not say which salvage they meant by default, but the fingerprint does."""
    risk = {name: getattr(instance, name) for name in ("risk_weight", "confidence", "rules")}
    for data in filter(None, (former_reading(instance), instance)):
        values = {field.name: getattr(data, field.name) for field in fields(Instance)} | risk
        values["customer_group"] = ()
        values["further"] = tuple(item for item in data.further if item[0] != "usual_availability")
        for salvage in (False, "annuity", True):
            yield FormerInstance(**values | {"salvage": salvage, "current": instance})


def _hashes_to(instance: Instance, stated: object) -> bool:
    """Some releases hashed the matrix however large it was, and names with their guards against formulas."""
    if stated in (fingerprint(instance), digest_of(instance, as_list=False)):
        return True
    names: dict[str, Any] = {key: tuple(map(guarded, getattr(instance, key))) for key in ("facilities", "customers")}
    tree = replace(instance.tree, nodes=tuple(map(guarded, instance.tree.nodes)))
    if (tree.nodes, *names.values()) == (instance.tree.nodes, instance.facilities, instance.customers):
        return False
    return stated == digest_of(replace(instance, tree=tree, **names), as_list=False)


def _changes(former: FormerInstance, current: Instance) -> Iterator[str]:
    """Each changed meaning that applies, in words that follow "because"."""
    if current.objections or any(undefined_parts(current)):
        yield "msplan now refuses to solve these data as they stand"
    reserves = [limit for limit in current.limits if limit.of == "reserve"]
    if reserves and (current.uses("availability") or any(limit.where for limit in reserves)):
        yield "a reserve now counts the capacity that is available, against the load within its reach"
    elif fingerprint(replace(former, salvage=current.salvage)) != fingerprint(current):
        yield "msplan now reads data that it left out, or reads the routes differently"
        return
    stages = current.tree.stages
    arrives = current.arrival < stages
    same_lives = (former.last_stage == current.last_stage)[arrives].all()
    if not (same_lives and np.array_equal(former.owned_units, current.owned_units)):
        yield "a unit now serves only the stages whose middle lies within its life"
    charges = [each.charged_build_cost[arrives[current.tree.stage]] for each in (former, current)]
    openings = [opening_charge(each) * each.sites.undecided for each in (former, current)]
    due = current.order_price.rest * arrives[current.tree.stage] * current.removes
    if due.any() or not all(np.allclose(old, new, rtol=1e-12, atol=0) for old, new in (charges, openings)):
        yield "a price now counts with the share of its life that is planned"
    if (current.vintages.last < stages - 1).any():
        yield "units that would retire within the tree may now be removed"
    if former.risk_measure != current.risk_measure and stages > 2 and current.risk_weight.any():
        yield f"the risk measure is now {current.risk_measure}"
    if _has_wide_costs(current):
        yield "its costs span so wide a range that the bound could have been wrong"


def _has_wide_costs(instance: Instance) -> bool:
    parts = [routes.cost for routes in (instance.routes, instance.supply) if routes]
    parts += [instance.shortage_cost, instance.opening_cost, instance.fixed_cost]
    parts += [instance.at_nodes("maintenance_cost"), instance.at_nodes("build_cost")]
    parts += [abs(values) for name, values in instance.further if name in FURTHER_COSTS]
    counted = [part[np.isfinite(part) & (part > 0)] for part in parts]
    dearest = max(part.max(initial=0) for part in counted)
    cheapest = min(part.min(initial=np.inf) for part in counted)
    return bool(dearest > WIDEST_COSTS * cheapest)
