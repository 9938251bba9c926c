"""How a plan stands with the planner's rules: its turnover of units, its sites and its limits."""

from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Floats, Ints
from msplan.problem.instance import Instance
from msplan.problem.plan import limited_flow
from msplan.problem.result import Result
from msplan.problem.rules import ON_UNITS, Limit
from msplan.problem.schedule import limited_amount
from msplan.problem.tolerance import LINKED, TOLERANCE
from msplan.problem.words import listing, stage_name
from msplan.report.figures import spread
from msplan.report.words import percent

NEAR = 0.005  # whole units rarely let a plan meet a limit on flows exactly, so within this share it counts as binding
TURNOVER = {"ordered": "Ordered", "added": "Entering service", "retired": "Retired"}


class Opening(NamedTuple):
    site: str
    opening_cost: float  # still to pay, so 0 at a site that starts open
    fixed_cost: float
    chance: list[float]  # of being open, at each stage listed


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
    """A limit that leaves no room for one unit more, or for one fewer. One on flows is `NEAR` its end."""

    limit: Limit
    above: bool
    mixed: bool  # whether its units count unequally, so that a smaller one may still fit
    chances: dict[int, float]  # of that, at each stage where it occurs

    def when(self, instance: Instance) -> str:
        """As in "in 2026 and 2027, and with a chance of 40% in 2028"."""
        chances = {stage_name(instance, stage): chance for stage, chance in self.chances.items()}
        certain = listing([stage for stage, chance in chances.items() if chance >= 1 - 1e-9])
        possible = listing([f"{percent(chance)} in {stage}" for stage, chance in chances.items() if chance < 1 - 1e-9])
        return ", and ".join([f"in {certain}"] * bool(certain) + [f"with a chance of {possible}"] * bool(possible))


def binding(result: Result) -> list[Binding]:
    instance, tree, found = result.instance, result.instance.tree, []
    for limit in instance.limits:
        nodes, amount, noise = _counted(result, limit)
        rate, covered = {"spend": "build_cost", "capacity": "unit_capacity"}.get(limit.of), instance.covered_by(limit)
        steps = instance.at_nodes(rate)[np.ix_(nodes, covered)] if rate else np.ones((len(nodes), 1))
        step, mixed = steps.max(1) * (1 - TOLERANCE), bool(np.ptp(steps, axis=1).any())
        step = step if limit.of in ON_UNITS else NEAR * np.abs(amount)
        for above, room in ((True, limit.max - amount), (False, amount - _floor(limit))):
            tight = nodes[(room < step) | (room <= noise)]
            chance = np.bincount(tree.stage[tight], tree.probability[tight])
            if chance.any():
                found.append(
                    Binding(limit, above, mixed, {int(t) + 1: float(chance[t]) for t in np.flatnonzero(chance)})
                )
    return found


def full_facilities(result: Result) -> list[str]:
    """Those that order up to their max_units somewhere in the tree."""
    instance, schedule = result.instance, result.plan.schedule
    return [
        instance.facilities[i]
        for i in np.flatnonzero((schedule.units >= instance.max_units).any(0) & schedule.ordered.any(0))
    ]


def turnover(result: Result, stages: list[int]) -> list[tuple[str, list[list[float]]]]:
    """The mean, least and most of all facilities' orders, arrivals and retirements at `stages`, counted from 1."""
    if not result.instance.extensions:
        return []
    counts, tree = result.unit_counts(), result.instance.tree
    totals = {label: np.stack(spread(tree, counts[key].sum(1)), axis=-1) for key, label in TURNOVER.items()}
    return [(label, values[np.array(stages) - 1].tolist()) for label, values in totals.items()]


def openings(result: Result, stages: list[int]) -> list[Opening]:
    """The sites that have a cost, those that are open soonest first."""
    sites, chance = result.instance.sites, spread(result.instance.tree, 1.0 * result.plan.schedule.open).mean
    priced = np.flatnonzero(sites.opening_cost + sites.fixed_cost)
    opening_cost = sites.opening_cost * ~sites.already_open
    return [
        Opening(sites.names[s], opening_cost[s], sites.fixed_cost[s], chance[np.array(stages) - 1, s].tolist())
        for s in priced[np.argsort(-chance[:, priced].sum(0), kind="stable")]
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
    if limit.of in ON_UNITS:
        amount = limited_amount(instance, result.plan.schedule, limit)
        return nodes, amount, TOLERANCE * amount
    amount = limited_flow(instance, result.plan.flows, limit)
    gross = instance.total_demand[nodes] * np.abs(instance.weights_of(limit)).max() if limit.of == "served" else 1
    noise, known = LINKED * np.maximum(gross, np.abs(amount)), ~np.isnan(amount)
    return nodes[known], np.where(np.abs(amount) > noise, amount, 0.0)[known], noise[known]


def _floor(limit: Limit) -> float:
    """A min of 0 restricts nothing, unless weights may be negative."""
    return limit.min if limit.min or limit.times else -np.inf


def _room(limit: Limit, amount: Floats, noise: Floats) -> Floats:
    room = np.minimum(limit.max - amount, amount - (limit.min if limit.max == np.inf else _floor(limit)))
    return np.where(room > noise, room, 0.0)
