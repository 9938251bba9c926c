"""Valid data that may be read in two ways, which give different plans."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from msplan.problem.foresight import foresight
from msplan.problem.instance import Instance
from msplan.problem.rules import EVENTS, ON_SITES

YEARS = range(1900, 2200)  # the numbers that look like years
WIDE_GAP = 0.2  # a wider one was probably meant as a percentage
WIDE_RESERVE = {"min": 1.0, "max": 5.0}  # as was a reserve from these up
YEAR_NAME = re.compile(r"\D*((?:19|20|21)\d\d)\D*")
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
    dated = [YEAR_NAME.fullmatch(name) for name in instance.stage_names]
    if instance.stage_years or not all(dated):
        return
    years = [int(match[1]) for match in dated if match]
    counts_time = instance.discount_rate or instance.lead_time.any() or np.isfinite(instance.lifetime).any()
    if counts_time and (np.diff(years) > 1).any():
        yield (
            "stage_names are years that lie more than one apart, but discount_rate, lead_time and lifetime go by the "
            f"stage. If these, the demand and the running costs are by the year, set stage_years = {years}."
        )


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
        for i in np.flatnonzero(within[site] & ~np.isnan(figures) & (figures != counted)):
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
    "similar_names": Doubt(_similar_names, "they are two"),
    "reserve": Doubt(_reserve, "the margin is that wide"),
    "yearly_limit": Doubt(_yearly_limit, "it is for a whole stage"),
    "looser_limit": Doubt(_looser_limit, "the tighter row is to hold"),
    "counted_sites": Doubt(_counted_sites, "that count is right"),
}
