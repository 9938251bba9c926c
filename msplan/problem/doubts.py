"""Valid data that may be read in two ways, which give different plans."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from msplan.problem.arrays import Bools
from msplan.problem.foresight import foresight
from msplan.problem.instance import Instance
from msplan.problem.rules import EVENTS, ON_SITES
from msplan.problem.schedule import irremovable_units

YEARS = range(1900, 2200)  # the numbers that look like years
WIDE_GAP = 0.2  # a wider one was probably meant as a percentage
WIDE_RESERVE = {"min": 1.0, "max": 5.0}  # as was a reserve from these up
YEARLY = re.compile(r"(?<![a-z])(?:yearly|annual|(?:per|a|each|every)[ _]year)|/ ?(?:year|yr)", re.IGNORECASE)


class Doubt(NamedTuple):
    causes: Callable[[Instance], Iterator[str]]  # each with the edit that gives the other reading
    reading: str  # the one that msplan takes if the user says that the data are meant


def _discount_rate(instance: Instance) -> Iterator[str]:
    if (rate := instance.discount_rate) >= 1:
        yield f"discount_rate is a share, so {rate:g} is {rate:.0%}. For {rate:g}%, write {rate / 100:g}."


def _gap(instance: Instance) -> Iterator[str]:
    if (gap := instance.gap or 0) > WIDE_GAP:
        yield f"the setting gap is a share, so {gap:g} is {gap:.0%}. For {gap:g}%, write {gap / 100:g}."


def _stage_names(instance: Instance) -> Iterator[str]:
    for t, (name, year) in enumerate(zip(instance.stage_names, instance.stage_years, strict=False), 1):
        if name.isdecimal() and len(name) == 4 and int(name) in YEARS and int(name) != year:
            yield f'stage {t} starts in {year} by stage_years, but stage_names calls it "{name}". Make them agree.'


def _short_years(instance: Instance) -> Iterator[str]:
    if not instance.stage_years or instance.stage_years[0] not in YEARS:
        return
    for row in instance.existing:
        for end, year in (("first", row.first_year), ("last", row.last_year)):
            if year and year < 100:
                yield (
                    f'existing units of "{instance.facilities[row.facility]}" have the {end}_year {year}, long before '
                    f"the first stage. Write the year in full, or give a stage as {end}_stage."
                )


def _growing_units(instance: Instance) -> Iterator[str]:
    """A size of 0 says that the facility cannot serve at all, and one that falls is wear. Both hold for old units."""
    before, after = instance.unit_capacity[:-1], instance.unit_capacity[1:]
    grows = (before > 0) & (after > before)
    grows &= after > np.maximum.accumulate(before)  # and does not merely come back after an outage
    if not grows.any():
        return
    owned_stay = instance.owned_units[:-1] * instance.owned_units[1:] > 0
    ordered_stay = instance.arrived[:-1] > instance.expired[1:]
    for t, i in np.argwhere(grows & (owned_stay | ordered_stay))[:1]:
        yield (
            f'the unit_capacity of "{instance.facilities[i]}" goes from {before[t, i]:,.12g} to {after[t, i]:,.12g} '
            f"at stage {t + 2}. If only new units are larger, list each vintage as a facility of its own, with a limit "
            "of ordered and a max of 0 at the stages in which it is not on sale."
        )


def _similar_names(instance: Instance) -> Iterator[str]:
    labels = {"site": instance.site, "group": instance.group, "group of customers": instance.customer_group}
    given = {name for name, facility in zip(instance.site, instance.facilities, strict=False) if name != facility}
    for kind, names in labels.items():
        spellings: dict[str, str] = {}
        for name in filter(None, dict.fromkeys(names)):
            first = spellings.setdefault(_squeezed(name), name)
            if first != name and (kind != "site" or given & {first, name}):
                yield f'"{name}" is another {kind} than "{first}". Spell them alike if they are one.'


def _squeezed(name: str) -> str:
    """Without case, spaces and punctuation, unless that parts two numbers."""
    return re.sub(r"(?<!\d)[\s_.,'-]+|[\s_.,'-]+(?!\d)", "", normalize("NFKC", name).casefold())


def _trading(instance: Instance) -> Iterator[str]:
    gains = instance.resells_at_a_gain.copy()
    for limit in instance.limits:
        if limit.of == "ordered" and limit.max == 0 and not (limit.stage or limit.since or limit.times):
            gains &= ~instance.covered_by(limit)
    for i in np.flatnonzero(gains)[:1]:
        yield (
            f'"{instance.facilities[i]}" has a resale above its build_cost, so a plan may order units only to sell '
            "them. Give it its build_cost, or forbid its orders by a limit of ordered with a max of 0."
        )


def _closing(instance: Instance) -> Iterator[str]:
    if not instance.uses("closing_cost"):
        return
    sites = instance.sites
    for s in np.flatnonzero(np.isfinite(sites.closing_cost) & ~sites.decided)[:1]:
        yield (
            f'the site "{sites.names[s]}" has a closing_cost but no fixed_cost, so closing would save nothing. Give it '
            "a fixed_cost, or to take its units out of service give them a removal_cost instead."
        )
    for i in np.flatnonzero(sites.closable[sites.of_facility] & (irremovable_units(instance)[-1] > 0))[:1]:
        yield (
            f'the site "{sites.names[sites.of_facility[i]]}" has a closing_cost, but "{instance.facilities[i]}" owns '
            "units there that cannot be removed. Give it a removal_cost, which may be 0."
        )


def _must_be_served(instance: Instance) -> Bools:
    """The customers that have no shortage_cost in any period or for any product."""
    return np.asarray(np.isinf(instance.values("shortage_cost")).all((0, 1)))


def _mandatory_demand(instance: Instance) -> Iterator[str]:
    """These data suggest that some demand may be turned away, which only a shortage_cost allows."""
    mandatory = _must_be_served(instance)
    remedy = "Give it a shortage_cost, which may be 0, if some may be turned away."
    if instance.uses("price"):
        for j in np.flatnonzero(mandatory & instance.values("price").any((0, 1, 2)))[:1]:
            yield f'"{instance.customers[j]}" has a price, but all of its demand must be met even at a loss. {remedy}'
    share = instance.values("min_served")
    for j in np.flatnonzero(mandatory & ((share > 0) & (share < 1)).any((0, 1)))[:1]:
        yield f'"{instance.customers[j]}" has a min_served, but all of its demand must be met anyway. {remedy}'
    for limit in (limit for limit in instance.limits if limit.of == "served_share" and limit.min < 1):
        counted = np.array(instance.customer_group, object) == limit.where if limit.where else slice(None)
        if mandatory[counted].all():
            yield (
                f'the limit "{limit.name}" is of a served_share, but all of that demand must be met anyway. Give the '
                "customers a shortage_cost, which may be 0, if some may be turned away."
            )


def _idle_period(instance: Instance) -> Iterator[str]:
    """A reserve holds in every period, and so gives each something to test."""
    if not instance.periods or any(limit.of == "reserve" for limit in instance.limits):
        return
    required = np.isinf(instance.values("shortage_cost")) | (instance.values("min_served") > 0)
    for p in np.flatnonzero((instance.values("duration") == 0) & ~required.any((1, 2)))[:1]:
        yield (
            f'the period "{instance.periods[p]}" has the duration 0 and no demand that must be met, so it tests '
            "nothing. Give its customers a min_served for that period."
        )


def _reserve(instance: Instance) -> Iterator[str]:
    for limit in (limit for limit in instance.limits if limit.of == "reserve" and not limit.times):
        for side, wide in WIDE_RESERVE.items():
            if wide <= (margin := getattr(limit, side)) < np.inf:
                yield (
                    f'the limit "{limit.name}" has a {side} of {margin:g}, which is a capacity {margin:,.0%} above the '
                    "load. For a margin of 15%, write 0.15."
                )


def _yearly_limit(instance: Instance) -> Iterator[str]:
    lengths = np.diff(instance.calendar.years)
    for limit in instance.limits:
        if limit.of in EVENTS and not (limit.stage or limit.since) and YEARLY.search(limit.name) and lengths.max() > 1:
            yield (
                f'the limit "{limit.name}" seems to go by the year, but it holds for all {lengths.max():g} years of '
                f"stage {lengths.argmax() + 1} together. Give each stage a row with its own figure."
            )


def _looser_limit(instance: Instance) -> Iterator[str]:
    """In the other tables a row for one stage overrides the row for all, so a user may expect it here."""
    general = [limit for limit in instance.limits if limit.stage is None]
    for wide in general:
        same = wide._replace(min=0, max=0)
        for limit in (limit for limit in instance.limits if limit.stage and limit.name == wide.name):
            looser = wide.max < limit.max < np.inf or -np.inf < limit.min < wide.min
            if looser and limit._replace(stage=None, min=0, max=0) == same:
                yield (
                    f'the limit "{limit.name}" has a row for stage {limit.stage} that is looser than its row for every '
                    "stage, which holds there too. To loosen one stage, give each stage its own row."
                )


def _counted_sites(instance: Instance) -> Iterator[str]:
    for limit in (limit for limit in instance.limits if limit.of in ON_SITES):
        site, within = instance.sites.of_facility, instance.sites_within(limit)
        if not within.any():
            yield (
                f'the limit "{limit.name}" counts no site, because "{limit.where}" covers none whole. Name a site, or '
                "a group with all the facilities of its sites."
            )
        if not limit.times:
            continue
        figures, counted = dict(instance.columns)[limit.times], instance.site_weights_of(limit)[site]
        for i in np.flatnonzero(within[site] & ~np.isnan(figures) & (figures != counted))[:1]:
            yield (
                f'the facilities of the site "{instance.sites.names[site[i]]}" differ in "{limit.times}", and the '
                f'limit "{limit.name}" would count only the last figure, {counted[i]:,.12g}. Give one for each site.'
            )


DATA_DOUBTS = {
    "foresight": Doubt(foresight, "a planner would know that much"),
    "discount_rate": Doubt(_discount_rate, "the rate is that high"),
    "gap": Doubt(_gap, "so wide a gap will do"),
    "stage_names": Doubt(_stage_names, "the names are mere labels"),
    "short_years": Doubt(_short_years, "the year is right"),
    "growing_units": Doubt(_growing_units, "older units grow too"),
    "similar_names": Doubt(_similar_names, "they are two"),
    "trading": Doubt(_trading, "such trading is possible"),
    "closing": Doubt(_closing, "the site is to stay open"),
    "mandatory_demand": Doubt(_mandatory_demand, "all must be served"),
    "idle_period": Doubt(_idle_period, "it is to count for nothing"),
    "reserve": Doubt(_reserve, "the margin is that wide"),
    "yearly_limit": Doubt(_yearly_limit, "it is for a whole stage"),
    "looser_limit": Doubt(_looser_limit, "the tighter row is to hold"),
    "counted_sites": Doubt(_counted_sites, "that count is right"),
}
