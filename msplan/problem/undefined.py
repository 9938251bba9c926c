"""Data to which the model gives no fair meaning."""

from collections.abc import Iterator

import numpy as np

from msplan.problem.instance import Instance


def undefined_parts(instance: Instance) -> Iterator[str]:
    """Each with its cause and its remedy."""
    yield from _short_lead_times(instance)
    yield from _salvage_without_discounting(instance)
    yield from _reserves_of_two_echelons(instance)


def _short_lead_times(instance: Instance) -> Iterator[str]:
    """An order serves only from the start of a stage, so a long first stage would multiply a short wait."""
    start, end = instance.calendar.years[:2]
    short = (instance.lead_time > 0) & (2 * instance.lead_time < end - start)
    for i in np.flatnonzero(short)[:1]:
        lead_time = instance.lead_time[i]
        yield (
            f'facility "{instance.facilities[i]}" has a lead_time of {lead_time:g}, but the first stage lasts '
            f"{end - start:g} years, so today's orders could not serve before {end:g}. Add a stage that starts in "
            f"{start + lead_time:g} to stage_years and the tree, or set the lead_time to 0."
        )


def _salvage_without_discounting(instance: Instance) -> Iterator[str]:
    """A unit that lasts for ever would then pay in full, and so look dearer than one that wears out."""
    if not instance.salvage or instance.discount_rate:
        return
    paid_for = instance.at_nodes("build_cost").any(0)
    wearing = np.flatnonzero(paid_for & np.isfinite(instance.lifetime))
    lasting = np.flatnonzero(paid_for & np.isinf(instance.lifetime))
    if len(wearing) and len(lasting):
        yield (
            f'facility "{instance.facilities[wearing[0]]}" has a lifetime, so it pays only for the years that are '
            f'planned, but "{instance.facilities[lasting[0]]}" has none and would pay in full. Give it a lifetime, '
            "or set a discount_rate, or set salvage = false."
        )


def _reserves_of_two_echelons(instance: Instance) -> Iterator[str]:
    if not instance.supply:
        return
    names = [limit.name for limit in instance.limits if limit.of == "reserve" and not limit.where]
    for name in names[:1]:
        yield (
            f'the limit "{name}" is a reserve without a where, so it would add up the capacity of the hubs and of '
            "their suppliers, which handle the same goods. Name one group of facilities as its where."
        )
