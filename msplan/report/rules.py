"""How a plan stands with the planner's rules: its turnover of units, its sites and its limits."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from msplan.analysis.binding import NEAR, Binding, counted_by, floor_of
from msplan.analysis.proven import Difference
from msplan.problem.arrays import Floats
from msplan.problem.instance import Instance
from msplan.problem.result import Result
from msplan.problem.rules import ON_FLOWS, ON_SITES, Limit
from msplan.problem.schedule import newly_closed
from msplan.problem.words import unit_name
from msplan.report.figures import spread
from msplan.report.words import percent

TURNOVER = {"ordered": "Ordered", "added": "Entering service", "retired": "Retired", "removed": "Removed"}


class Opening(NamedTuple):
    site: str
    opening_cost: float  # still to pay, so 0 at a site that starts open
    fixed_cost: float
    closing_cost: float  # inf if it cannot close
    chance: list[float]  # of being open, at each stage listed
    closed: list[bool]  # whether it has closed by then in any scenario


class Usage(NamedTuple):
    """What a limit counts over the nodes of one stage, or of several."""

    limit: Limit
    stage: int  # of the tightest node
    low: float
    high: float
    room: float  # to the nearer of the limit's ends, at the tightest node
    node: str

    @property
    def binds(self) -> bool:
        return self.room == 0


def how_often(bound: Binding) -> float:
    """The chance that it binds, on average over the stages."""
    return float(bound.chance.mean())


def how_bound(instance: Instance, bound: Binding) -> str:
    """What follows the limit's name."""
    limit, thing = bound.limit, "site" if bound.limit.of in ON_SITES else unit_name(instance, 1)
    if limit.of in ON_FLOWS:
        return f"is within {percent(NEAR)} of its {'max' if bound.above else 'min'}"
    if limit.times:  # a weight may be negative, so that one more eases a max
        return f"leaves less room {'below its max' if bound.above else 'above its min'} than one {thing} can count for"
    kind = f" of the {'dearest' if limit.of == 'spend' else 'largest'} kind" * bound.mixed
    return f"leaves no room for one {thing} {'more' if bound.above else 'fewer'}{kind}"


def ranked(found: Sequence[Binding], worth: Mapping[str, Difference]) -> list[Binding]:
    """One for each name, with those that are worth most to ease first, and then those that bind most often."""
    named: dict[str, Binding] = {}
    for one in found:
        first = named.get(one.limit.name, one)
        named[one.limit.name] = first._replace(chance=np.maximum(first.chance, one.chance))
    change = {name: difference.estimate for name, difference in worth.items()}
    return sorted(named.values(), key=lambda one: (change.get(one.limit.name, np.inf), -how_often(one)))


def full_facilities(result: Result) -> list[str]:
    """Those that order up to their max_units somewhere in the tree."""
    instance, schedule = result.instance, result.plan.schedule
    return [
        instance.facilities[i]
        for i in np.flatnonzero((schedule.units >= instance.max_units).any(0) & schedule.ordered.any(0))
    ]


def turnover(result: Result, stages: list[int]) -> list[tuple[str, list[list[float]]]]:
    """The mean, least and most of all facilities' orders, arrivals and departures at `stages`, counted from 1."""
    if result.instance.is_basic:
        return []
    counts, tree = result.unit_counts(), result.instance.tree
    keys = [key for key in TURNOVER if key != "removed" or result.instance.removes.any()]
    totals = {TURNOVER[key]: np.stack(spread(tree, counts[key].sum(1)), axis=-1) for key in keys}
    return [(label, values[np.array(stages) - 1].tolist()) for label, values in totals.items()]


def openings(result: Result, stages: list[int]) -> list[Opening]:
    """The sites that have a cost or that a limit counts, those that are open longest first."""
    sites, tree, listed = result.instance.sites, result.instance.tree, np.array(stages) - 1
    chance, decided = spread(tree, 1.0 * result.plan.schedule.open).mean, np.flatnonzero(sites.decided)
    closed = spread(tree, newly_closed(result.instance, result.plan.schedule)).high.cumsum(0) > 0
    costs = (
        sites.opening_cost * ~sites.already_open,
        sites.fixed_cost,
        sites.closing_cost,
    )
    return [
        Opening._make(
            [sites.names[s], *(cost[s] for cost in costs), chance[listed, s].tolist(), closed[listed, s].tolist()]
        )
        for s in decided[np.argsort(-chance[:, decided].sum(0), kind="stable")]
    ]


def usages(result: Result, by_stage: bool = False) -> list[Usage]:
    """One for each limit, or for each limit and stage."""
    instance, found = result.instance, []
    for limit in instance.limits:
        nodes, amount, noise = counted_by(result, limit)
        stage, room = instance.tree.stage[nodes] + 1, _room(limit, amount, noise)
        for part in [stage == t for t in np.unique(stage)] if by_stage or not len(nodes) else [stage > 0]:
            k = np.flatnonzero(part)[room[part].argmin()]
            extent = float(amount[part].min()), float(amount[part].max())
            found.append(Usage(limit, int(stage[k]), *extent, float(room[k]), instance.tree.nodes[nodes[k]]))
    return found


def tightest_first(rows: list[Usage]) -> list[Usage]:
    return sorted(rows, key=lambda row: row.room / ((row.room + abs(row.high)) or 1))


def _room(limit: Limit, amount: Floats, noise: Floats) -> Floats:
    room = np.minimum(limit.max - amount, amount - (limit.min if limit.max == np.inf else floor_of(limit)))
    return np.where(room > noise, room, 0.0)
