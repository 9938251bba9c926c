"""How a plan stands with the planner's rules: its turnover of units, its sites and its limits."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from msplan.analysis.proven import Difference
from msplan.problem.arrays import Floats, Ints, sum_by
from msplan.problem.instance import Instance
from msplan.problem.plan import limited_flow
from msplan.problem.result import Result
from msplan.problem.rules import ON_DESIGN, ON_FLOWS, ON_SITES, Limit
from msplan.problem.schedule import limit_terms, limited_amount, limited_sum, newly_closed
from msplan.problem.tolerance import LINKED, TOLERANCE
from msplan.problem.words import unit_name
from msplan.report.figures import spread
from msplan.report.words import percent

NEAR = 0.005  # whole units rarely let a plan meet a limit on flows exactly, so within this share it counts as binding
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


class Binding(NamedTuple):
    """A limit that leaves no room for one unit or site more, or for one fewer. One on flows is `NEAR` its end."""

    limit: Limit
    above: bool
    mixed: bool  # whether its units count unequally, so that a smaller one may still fit
    chance: Floats  # of that, at each stage

    @property
    def often(self) -> float:
        """The chance that it binds, on average over the stages."""
        return float(self.chance.mean())

    def state(self, instance: Instance) -> str:
        """What follows the limit's name."""
        limit, thing = self.limit, "site" if self.limit.of in ON_SITES else unit_name(instance, 1)
        if limit.of in ON_FLOWS:
            state = f"is within {percent(NEAR)} of its {'max' if self.above else 'min'}"
        elif limit.times:  # a weight may be negative, so that one more eases a max
            state = (
                f"leaves less room {'below its max' if self.above else 'above its min'} than one {thing} can count for"
            )
        else:
            kind = f" of the {'dearest' if limit.of == 'spend' else 'largest'} kind" * self.mixed
            state = f"leaves no room for one {thing} {'more' if self.above else 'fewer'}{kind}"
        return state


def binding(result: Result) -> list[Binding]:
    instance, tree, found = result.instance, result.instance.tree, []
    for limit in instance.limits:
        nodes, amount, noise = _counted(result, limit)
        steps = _steps(instance, limit, nodes) if limit.of in ON_DESIGN else NEAR * np.abs(amount)[:, None]
        step, mixed = steps.max(1) * (1 - TOLERANCE), bool(np.ptp(steps, axis=1).any())
        for above, room in ((True, limit.max - amount), (False, amount - _floor(limit))):
            tight = nodes[(room < step) | (room <= noise)]
            if (chance := sum_by(tree.stage[tight], tree.probability[tight], tree.stages)).any():
                found.append(Binding(limit, above, mixed, chance))
    return found


def ranked(found: Sequence[Binding], worth: Mapping[str, Difference]) -> list[Binding]:
    """One for each name, with those that are worth most to ease first, and then those that bind most often."""
    named: dict[str, Binding] = {}
    for one in found:
        first = named.get(one.limit.name, one)
        named[one.limit.name] = first._replace(chance=np.maximum(first.chance, one.chance))
    change = {name: difference.estimate for name, difference in worth.items()}
    return sorted(named.values(), key=lambda one: (change.get(one.limit.name, np.inf), -one.often))


def full_facilities(result: Result) -> list[str]:
    """Those that order up to their max_units somewhere in the tree."""
    instance, schedule = result.instance, result.plan.schedule
    return [
        instance.facilities[i]
        for i in np.flatnonzero((schedule.units >= instance.max_units).any(0) & schedule.ordered.any(0))
    ]


def turnover(result: Result, stages: list[int]) -> list[tuple[str, list[list[float]]]]:
    """The mean, least and most of all facilities' orders, arrivals and departures at `stages`, counted from 1."""
    if not result.instance.extensions:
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
        nodes, amount, noise = _counted(result, limit)
        stage, room = instance.tree.stage[nodes] + 1, _room(limit, amount, noise)
        for part in [stage == t for t in np.unique(stage)] if by_stage or not len(nodes) else [stage > 0]:
            k = np.flatnonzero(part)[room[part].argmin()]
            extent = float(amount[part].min()), float(amount[part].max())
            found.append(Usage(limit, int(stage[k]), *extent, float(room[k]), instance.tree.nodes[nodes[k]]))
    return found


def tightest_first(rows: list[Usage]) -> list[Usage]:
    return sorted(rows, key=lambda row: row.room / ((row.room + abs(row.high)) or 1))


def _counted(result: Result, limit: Limit) -> tuple[Ints, Floats, Floats]:
    """The nodes at which a limit counts anything, what it counts there, and the rounding error of that."""
    instance, nodes = result.instance, result.instance.nodes_of(limit)
    if limit.of in ON_DESIGN:
        amount = limited_amount(instance, result.plan.schedule, limit)
        noise = (
            TOLERANCE * limited_sum(instance, result.plan.schedule, limit, gross=True) / _whole(instance, limit, nodes)
        )
    else:
        amount = limited_flow(instance, result.plan.flows, limit)
        gross = instance.total_demand[nodes] * np.abs(instance.weights_of(limit)).max() if limit.of == "served" else 1
        noise = LINKED * np.maximum(gross, np.abs(amount))
    known = np.isfinite(amount)
    return nodes[known], np.where(np.abs(amount) > noise, amount, 0.0)[known], noise[known]


def _steps(instance: Instance, limit: Limit, nodes: Ints) -> Floats:
    """How far one more of each kind of unit, or one more site, moves a limit on the design; (nodes, kinds)."""
    by_unit, by_site = limit_terms(instance, limit)
    if limit.of in ON_SITES:
        return np.full((len(nodes), 1), abs(by_site).max())
    return abs(by_unit[np.ix_(nodes, instance.covered_by(limit))]) / _whole(instance, limit, nodes)[:, None]


def _whole(instance: Instance, limit: Limit, nodes: Ints) -> Floats:
    """What a reserve is a share of, and else 1."""
    load = instance.peak_load[nodes] if limit.of == "reserve" else np.ones(len(nodes))
    return np.where(load > 0, load, np.nan)


def _floor(limit: Limit) -> float:
    """A min that no plan can go below, such as 0 units, restricts nothing."""
    return limit.min if limit.min > limit.least else -np.inf


def _room(limit: Limit, amount: Floats, noise: Floats) -> Floats:
    room = np.minimum(limit.max - amount, amount - (limit.min if limit.max == np.inf else _floor(limit)))
    return np.where(room > noise, room, 0.0)
