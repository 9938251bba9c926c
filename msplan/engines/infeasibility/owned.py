"""Limits that the units and sites which the planner starts with break by themselves."""

import numpy as np

from msplan.problem.arrays import Floats
from msplan.problem.errors import InfeasibleError
from msplan.problem.instance import Instance
from msplan.problem.rules import Limit
from msplan.problem.schedule import irremovable_units
from msplan.problem.tallies import tally
from msplan.problem.words import listing

CLEAR = 1e-9  # of a limit's terms: a smaller excess is left to the solve


def check_owned(instance: Instance) -> None:
    """Raise InfeasibleError if what no plan can be rid of passes a max. More units or sites would only add to it."""
    if not instance.sites.already_open.any():
        return
    stuck = irremovable_units(instance)
    for limit in instance.limits:
        if limit.of not in ("units", "capacity", "reserve", "open") or np.isinf(limit.max):
            continue
        nodes, by_unit, by_site, _, edge = tally(instance, limit, "max")
        if (by_unit < 0).any() or (by_site < 0).any():
            continue
        if limit.of == "open":
            terms = (by_site * _stay_open(instance, stuck))[instance.tree.stage[nodes]]
        else:
            terms = by_unit * stuck[instance.tree.stage[nodes]]
        for k in np.flatnonzero((terms.sum(1) * (1 - CLEAR) > edge) & (edge >= 0))[:1]:
            cause = _sites(instance, terms[k]) if limit.of == "open" else _units(instance, limit, terms[k])
            what = "a capacity of " * (limit.of == "reserve")
            raise InfeasibleError(
                f'Infeasible at node "{instance.tree.nodes[nodes[k]]}": whatever is ordered, the max of the limit '
                f'"{limit.name}" cannot be kept there. It allows {what}{edge[k]:,.12g}, '
                f"but {cause}"
            )


def _stay_open(instance: Instance, stuck: Floats) -> Floats:
    """The sites that are open in every plan; (stages, sites). One that holds units at a stage is open until then."""
    sites, later = instance.sites, np.maximum.accumulate(stuck[::-1])[::-1]
    holds = np.array([np.bincount(sites.of_facility, units) > 0 for units in later])
    return (sites.already_open & (holds | ~sites.closable)).astype(float)


def _units(instance: Instance, limit: Limit, terms: Floats) -> str:
    owners = np.flatnonzero(terms)
    names = listing([f'"{instance.facilities[i]}"' for i in owners], 5)
    counted = "the existing units" if limit.of == "units" else "the capacity of the existing units"
    remedy = "Give them a removal_cost, so that the plan may take them out of service. Or end"
    if instance.removes[owners].all():
        remedy = "Units can be removed only once they have begun to serve, and at a stage with a removal_cost. End"
    return (
        f"{counted} of {names} alone come{'s' * (limit.of != 'units')} to {terms.sum():,.12g}.\n"
        f"{remedy} their service earlier in existing.csv, or raise the limit."
    )


def _sites(instance: Instance, terms: Floats) -> str:
    names = listing([f'"{instance.sites.names[s]}"' for s in np.flatnonzero(terms)], 5)
    remedy = "Give them a closing_cost and their units a removal_cost"
    if instance.sites.closable[terms > 0].all() and instance.removes[terms[instance.sites.of_facility] > 0].all():
        remedy = "Units that have yet to serve cannot be removed. End them earlier"
    return (
        f"the existing sites that cannot close alone come to {terms.sum():,.12g}: {names}.\n"
        f"{remedy}, or raise the limit."
    )
