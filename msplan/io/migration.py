"""Results and checkpoints of the formats 1 to 3. This is the one place that knows what they meant.

Such a result opens with the figures that it was written with. It keeps its proof only if none of the meanings that
have changed since applies to its instance.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from msplan.io.instance.fingerprint import digest_of, fingerprint
from msplan.io.instance.former import former_reading
from msplan.io.tables.formulas import guarded
from msplan.problem.arrays import Floats, Ints
from msplan.problem.calendar import Calendar
from msplan.problem.charges import opening_charge
from msplan.problem.completion import schedule_from_counts, schedule_from_orders, schedule_from_units
from msplan.problem.instance import Instance, OrderPrice
from msplan.problem.schedule import Schedule, removed_units, schedule_of
from msplan.problem.undefined import undefined_parts
from msplan.problem.words import listing

WIDEST_COSTS = 1e7  # the ratio of two costs beyond which flows were not always least-cost, nor bounds valid
CAUSE = "it was made by an earlier msplan, and its proof no longer holds, because {}."
OUTDATED = "This plan's figures are as they were written, but {} Solve the instance again, with the plan as --start."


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


def as_it_was_meant(instance: Instance, header: Mapping[str, Any], reading: Instance) -> Instance | None:
    """The instance of a stored summary or checkpoint, or None if that belongs to other data.

    `reading` is the instance as it was read, before any risk settings or rules were put on it. The answer is a
    `FormerInstance` if any changed meaning applies, and else today's.
    """
    stated = header.get("fingerprint")
    former = next((each for each in _candidates(instance, reading) if stated is None or _hashes_to(each, stated)), None)
    if former is None:
        return None
    former = replace(former, risk_measure=header.get("risk_measure", "stagewise"))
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
    meant = as_it_was_meant(instance, header, instance)
    return meant is not None and not why_outdated(meant)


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


def _candidates(instance: Instance, reading: Instance) -> Iterator[FormerInstance]:
    """The files do not say which salvage they meant by default, but the fingerprint does."""
    risk = {name: getattr(instance, name) for name in ("risk_weight", "confidence", "rules")}
    for data in filter(None, (former_reading(reading), instance)):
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
    if _range_of_costs(current) > WIDEST_COSTS:
        yield "its costs span so wide a range that the bound could have been wrong"


def _range_of_costs(instance: Instance) -> float:
    parts = [routes.cost for routes in (instance.routes, instance.supply) if routes]
    parts += [instance.shortage_cost, instance.maintenance_cost, instance.build_cost, instance.opening_cost]
    parts += [
        instance.fixed_cost,
        *(values for name, values in instance.further if name in ("price", "operating_cost")),
    ]
    counted = [part[np.isfinite(part) & (part > 0)] for part in parts]
    return max(part.max(initial=0) for part in counted) / min(part.min(initial=np.inf) for part in counted)
