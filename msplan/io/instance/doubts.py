"""Notes on the planner's data that are valid, but seldom mean what the user thinks."""

from collections.abc import Iterator, Mapping

import numpy as np

from msplan.io.instance.stages import YEARS
from msplan.io.wording import WIDE_GAP, quoted
from msplan.problem.instance import Instance
from msplan.problem.rules import ON_SITES
from msplan.problem.schedule import irremovable_units
from msplan.problem.words import money


def design_notes(instance: Instance, sources: Mapping[str, str]) -> list[str]:
    """`sources` has the place of each table, and of the settings."""
    kinds = {
        "settings": (_salvage, _named_years, _wide_gap),
        "facilities": (_sizes, _short_lives, _shrinking),
        "existing": (_stages_as_years,),
        "limits": (_limits,),
    }
    return [f"{sources[key]}: {note}" for key in kinds for notes in kinds[key] for note in notes(instance)]


def _salvage(instance: Instance) -> Iterator[str]:
    if instance.salvage is not True or not instance.discount_rate:
        return
    share = instance.calendar.share_inside(instance.lead_time, instance.lifetime, True)
    if ((share > 0) & (share < 1))[instance.tree.stage][instance.at_nodes("build_cost") > 0].any():
        yield (
            "salvage = true charges a straight share of the build cost, which with a discount_rate makes long-lived "
            'units look too cheap. Prefer salvage = "annuity", with format = 3.'
        )


def _wide_gap(instance: Instance) -> Iterator[str]:
    if (gap := instance.gap or 0) > WIDE_GAP:
        yield f"gap is a share, so {gap:g} is {gap:.0%}. For {gap:g}%, write {gap / 100:g}."


def _named_years(instance: Instance) -> Iterator[str]:
    for t, (name, year) in enumerate(zip(instance.stage_names, instance.stage_years, strict=False), 1):
        if name.isdecimal() and int(name) in YEARS and int(name) != year:
            yield (
                f"stage {t} starts in {year}, but stage_names calls it {quoted(name)}, and the tables, the log and "
                "the report go by that name. To call the stages by their years, remove stage_names."
            )
            return


def _short_lives(instance: Instance) -> Iterator[str]:
    """A unit that serves at the start of a stage serves through all of it."""
    if not instance.stage_years:
        return
    lengths = np.diff(instance.calendar.years)
    serves = (instance.arrived > instance.expired) & instance.at_nodes("build_cost").any(0)
    for t, i in np.argwhere(serves & (instance.lifetime < lengths[:, None]))[:1]:
        yield (
            f"{quoted(instance.facilities[i])} has a lifetime of {instance.lifetime[i]:g}, but one order serves all "
            f"{lengths[t]:g} years of the stage that starts in {instance.stage_years[t]}, so it looks too cheap. Use "
            "shorter stages, or count its renewals in the maintenance_cost."
        )


def _stages_as_years(instance: Instance) -> Iterator[str]:
    if not instance.stage_years or instance.stage_years[0] not in YEARS:
        return
    for row in [row for row in instance.existing if row.first_year and row.first_year < 100][:1]:
        yield (
            f"units of {quoted(instance.facilities[row.facility])} have the first_year {row.first_year}, so they serve "
            "from the start. Write the year in full, or give a stage as first_stage."
        )


def _sizes(instance: Instance) -> Iterator[str]:
    """A size of 0 says that the facility cannot serve at all, which holds for old units and new."""
    before, after = instance.unit_capacity[:-1], instance.unit_capacity[1:]
    if not (changes := (before != after) & (before > 0) & (after > 0)).any():
        return
    stays = (instance.arrived[:-1] > instance.expired[1:]) | (instance.owned_units[:-1] * instance.owned_units[1:] > 0)
    for t, i in np.argwhere(changes & stays)[:1]:
        verb = "grow" if after[t, i] > before[t, i] else "shrink"
        yield (
            f"the unit_capacity of {quoted(instance.facilities[i])} goes from {before[t, i]:,.12g} to "
            f"{after[t, i]:,.12g} at stage {t + 2}, so its older units {verb} too. If only new units differ, list "
            "each vintage as a facility of its own, with a limit of ordered and a max of 0 at the stages in which it "
            "is not on sale."
        )


def _shrinking(instance: Instance) -> Iterator[str]:
    if not (instance.uses("removal_cost") or instance.uses("closing_cost")):
        return
    sites = instance.sites
    for i in np.flatnonzero(instance.resells_at_a_gain)[:1]:
        yield (
            f"{quoted(instance.facilities[i])} has a resale of {money(-instance.values('removal_cost')[i])}, above "
            f"the {money(instance.least_build_cost[i])} that an order can be charged, so the plan may order units "
            "only to sell them."
        )
    for s in np.flatnonzero(np.isfinite(sites.closing_cost) & ~sites.decided)[:1]:
        yield (
            f"the site {quoted(sites.names[s])} has a closing_cost but no fixed_cost, so closing would save nothing "
            "and it never closes. To take its units out of service, a removal_cost is enough."
        )
    for i in np.flatnonzero(sites.closable[sites.of_facility] & (irremovable_units(instance)[-1] > 0))[:1]:
        remedy = "" if instance.removes[i] else " Give it a removal_cost, which may be 0."
        yield (
            f"the site {quoted(sites.names[sites.of_facility[i]])} has a closing_cost but can never close, because "
            f"{quoted(instance.facilities[i])} owns units that cannot be removed.{remedy}"
        )


def _limits(instance: Instance) -> Iterator[str]:
    for limit in {limit.name: limit for limit in instance.limits if limit.format > 2}.values():
        if limit.of == "reserve" and limit.min >= 1 and not limit.times:
            yield (
                f"{quoted(limit.name)} asks for a capacity {limit.min:,.0%} above the busiest load. For a margin of "
                "15%, write 0.15."
            )
        if limit.of not in ON_SITES:
            continue
        if not (within := instance.sites_within(limit)).any():
            yield (
                f"{quoted(limit.name)} counts no site, because {quoted(limit.where)} covers none whole. Name a site, "
                "or a group with all the facilities of its sites."
            )
        elif limit.times:
            site, figures = instance.sites.of_facility, dict(instance.columns)[limit.times]
            counted = instance.site_weights_of(limit)[site]
            for i in np.flatnonzero(within[site] & ~np.isnan(figures) & (figures != counted))[:1]:
                yield (
                    f"the facilities of the site {quoted(instance.sites.names[site[i]])} differ in "
                    f"{quoted(limit.times)}, and {quoted(limit.name)} counts the last figure, {counted[i]:,.12g}."
                )
