"""Notes that state the one meaning of data which may surprise their author."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from msplan.io.wording import quoted
from msplan.problem.instance import Instance
from msplan.problem.schedule import irremovable_units


def meaning_notes(instance: Instance) -> Iterator[str]:
    """The first of each kind."""
    for notes in (_growing_units, _trading, _closing, _mandatory_demand, _idle_period):
        yield from islice(notes(instance), 1)


def _growing_units(instance: Instance) -> Iterator[str]:
    """A size of 0 says that the facility cannot serve at all, and one that falls is wear. Both hold for old units."""
    before, after = instance.unit_capacity[:-1], instance.unit_capacity[1:]
    grows = (before > 0) & (after > np.maximum.accumulate(before))
    if not grows.any():
        return
    owned_stay = instance.owned_units[:-1] * instance.owned_units[1:] > 0
    ordered_stay = instance.arrived[:-1] > instance.expired[1:]
    for t, i in np.argwhere(grows & (owned_stay | ordered_stay)):
        yield (
            f"The unit_capacity of {quoted(instance.facilities[i])} rises to {after[t, i]:,.12g} at stage {t + 2}, for "
            "its older units too. A vintage of another size is a facility of its own."
        )


def _trading(instance: Instance) -> Iterator[str]:
    if not instance.uses("removal_cost"):
        return
    for i in np.flatnonzero(instance.resells_at_a_gain):
        yield f"{quoted(instance.facilities[i])} has a resale above its price, so a plan may order units to sell them."


def _closing(instance: Instance) -> Iterator[str]:
    if not instance.uses("closing_cost"):
        return
    sites = instance.sites
    for s in np.flatnonzero(np.isfinite(sites.closing_cost) & ~sites.decided):
        yield f"The site {quoted(sites.names[s])} stays open, since without a fixed_cost closing would save nothing."
    for i in np.flatnonzero(sites.closable[sites.of_facility] & (irremovable_units(instance)[-1] > 0)):
        site = quoted(sites.names[sites.of_facility[i]])
        facility = quoted(instance.facilities[i])
        yield f"The site {site} stays open, since without a removal_cost {facility} keeps the units that it owns."


def _mandatory_demand(instance: Instance) -> Iterator[str]:
    """These data suggest that some demand may be turned away, which only a shortage_cost allows."""
    mandatory = np.isinf(instance.values("shortage_cost")).all((0, 1))
    for name in filter(instance.uses, ("price", "min_served")):
        has_it = instance.values(name).any(tuple(range(len(instance.shape_of(name)) - 1)))
        for j in np.flatnonzero(mandatory & has_it):
            yield f"{quoted(instance.customers[j])} has a {name} but no shortage_cost, so all of its demand is met."
    if mandatory.all() and any(limit.of == "served_share" for limit in instance.limits):
        yield "No customer has a shortage_cost, so the served_share is always 1."


def _idle_period(instance: Instance) -> Iterator[str]:
    """A reserve holds in every period, and so gives each something to test."""
    if not instance.periods or any(limit.of == "reserve" for limit in instance.limits):
        return
    required = np.isinf(instance.values("shortage_cost")) | (instance.values("min_served") > 0)
    for p in np.flatnonzero((instance.values("duration") == 0) & ~required.any((1, 2))):
        yield f"{quoted(instance.periods[p])} has the duration 0 and no demand that must be met, so it tests nothing."
