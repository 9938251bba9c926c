"""Run plans on paths of demand that they were not made for."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from msplan.analysis.intervals import mean_interval, share_interval, tail_interval
from msplan.analysis.optima import earns, penalty_remark
from msplan.analysis.paths import nearest_branches, sample_paths
from msplan.analysis.replanning import Course, follow, replan
from msplan.analysis.shapes import spread
from msplan.analysis.transplant import transplanted
from msplan.analysis.trial import try_units
from msplan.io.claim import write_files
from msplan.io.instance.fingerprint import fingerprint
from msplan.io.paths import HEADINGS, parse_paths
from msplan.io.tables.csv_writer import write_frame
from msplan.io.tables.text import TableLike, given_table
from msplan.problem.arrays import Bools, Floats, Ints
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.result import Result
from msplan.problem.terminal import printable
from msplan.problem.tree import Tree
from msplan.problem.words import COST, PROFIT, Goal, counted, goal_of, money
from msplan.runtime.memory import available_memory
from msplan.runtime.options import Options, Unstated
from msplan.runtime.threads import Threads
from msplan.runtime.world import ONE_PROCESS
from msplan.workers import Workers

FILES = ("simulation.csv", "outcomes.csv")
POLICIES = ("follow", "replan")
REPLAN_GAP, REPLAN_SECONDS, REPLAN_WORK = 1e-3, Unstated(2.0), 2.0  # of each solve
GROUP = 500  # paths served at a time, over the number of periods
BREAKS = "breaks "  # before a rule, names the measure of the paths that break it
MOST_RULES = 10  # in the summary of one plan


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """`outcomes` has a row for each plan and path, and `statistics` one for each plan and measure."""

    outcomes: pd.DataFrame
    statistics: pd.DataFrame
    tail: float  # the share of paths that the tail cost averages
    goal: Goal = COST  # of the summary; the tables always hold costs
    remarks: tuple[str, ...] = ()  # on how to read the summary

    def summary(self) -> str:
        paths = counted(self.outcomes["path"].nunique(), "path")
        if self.outcomes["probability"].nunique() > 1:
            paths += ", each by its probability"
        lines = [f"On {paths}, with 95% confidence intervals:"]
        word = self.goal.noun
        labels = {
            "mean_cost": f"mean {word}",
            "tail_cost": f"{word} of the worst {100 * self.tail:.6g}%",
            "mean_unmet": "mean unmet demand",
            "mean_unpriced": "  of it mandatory",
            "share_short": "paths with unmet demand",
            "share_broken": "paths that break a rule",
            "extra_cost": f"{word} over the first plan",
            "extra_unmet": "unmet over the first plan",
        }
        for plan, rows in self.statistics.groupby("plan", sort=False):
            lines += ["", str(plan)]
            by_rule = rows["measure"].str.startswith(BREAKS)
            for measure, *figures in rows[~by_rule][["measure", "estimate", "low", "high"]].itertuples(index=False):
                if measure.endswith("_cost"):
                    figures = [self.goal.shown(figures[0]), *sorted(map(self.goal.shown, figures[1:]))]
                value, low, high = (f"{x:.1%}" if measure.startswith("share_") else money(x) for x in figures)
                lines.append(
                    f"  {labels[measure]:<27} {value:>17}" + f"   ({low} to {high})" * bool(np.isfinite(figures[1]))
                )
            for measure, share in rows[by_rule][["measure", "estimate"]][:MOST_RULES].itertuples(index=False):
                lines.append(f"  On {share:.1%} of the paths it {measure}.")
            if by_rule.sum() > MOST_RULES:
                lines.append(f"  It breaks {counted(by_rule.sum() - MOST_RULES, 'other rule')} too.")
        lines += [line for remark in self.remarks for line in ("", remark)]
        if self.outcomes["unpriced"].any():
            harm = "only loses its revenue" if self.goal is PROFIT else "is not in the costs: weigh it beside them"
            price = "shortage cost" if self.goal is PROFIT else "price"
            lines += ["", f"Unmet mandatory demand has no {price}, so it {harm}."]
        if self.statistics["measure"].str.startswith(BREAKS).any():
            lines += ["", f"Breaking a rule is not charged for, so weigh it beside the {word}."]
        return printable("\n".join(lines))

    def write(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write simulation.csv and outcomes.csv into the folder `path`. With `force` they replace anybody's files."""
        frames = (self.statistics, self.outcomes)
        writers = {name: partial(write_frame, frame) for name, frame in zip(FILES, frames, strict=True)}
        write_files(path, writers, force=force)


def simulate(
    plans: Mapping[str, Result] | Result,
    paths: "int | TableLike | ArrayLike" = 1000,
    *,
    tail: float = 0.05,
    seed: int = 0,
    threads: int | None = None,
    first: int | None = None,
    policy: str | Sequence[str] = "follow",
    gap: float = REPLAN_GAP,
    time_limit: float | None = REPLAN_SECONDS,
    work_limit: float | None = None,
    log: Callable[[str], object] | None = None,
) -> Simulation:
    """Run each of `plans`, by name, on the same paths: a count to sample, a file or a data frame, or an array
    (paths, stages, customers). A table's paths count by their probabilities. With `first`, only so many count.
    Costs are discounted, and less any revenue.
    With products, the array is (paths, stages, products, customers), or has these two axes flattened.

    Under the `policy` "follow", a path takes the decisions of the nearest branch. Under "replan" it is
    planned again at each stage, to `gap` or to the limits; unless one is given, they are 2 units of work and no time
    limit. A list of both policies compares them.
    """
    named = {plans.model: plans} if isinstance(plans, Result) else dict(plans)
    if time_limit is REPLAN_SECONDS:
        time_limit, work_limit = np.inf, REPLAN_WORK if work_limit is None else work_limit
    options = Options(gap, time_limit, threads, seed, work_limit=work_limit)
    policies = list(dict.fromkeys(policy.split(",") if isinstance(policy, str) else policy))
    if not policies or not set(policies) <= set(POLICIES):
        raise InputError(f'policy is {policy!r}; it must be "follow", "replan" or both.')
    if len({fingerprint(replace(result.instance, rules=None)) for result in named.values()}) != 1:
        raise InputError("simulate needs one plan or more, all of the same instance.")
    if not 0 < tail <= 1:
        raise InputError(f"tail is {tail!r}; it must be a share above 0, such as 0.05 for the worst 5%.")
    instance = next(iter(named.values())).instance
    if first is not None and not (isinstance(first, int | np.integer) and first > 0):
        raise InputError(f"first is {first!r}; it must be a whole number, 1 or more.")
    demand, weight = _paths(instance, paths, seed)
    demand, weight = demand[:first], weight[:first] / weight[:first].sum()
    nodes, runs = nearest_branches(instance, demand, seed), {}
    with threadpool_limits(1), closing(Threads(options.threads or ONE_PROCESS.cores)) as workers:
        for (name, result), rule in product(named.items(), policies):
            if rule == "follow":
                course = follow(result, nodes)
            else:
                course = replan(result, demand, nodes, options, workers, log or (lambda text: None))
            runs[f"{name} ({rule})" if len(policies) > 1 else name] = _outcomes(instance, course, demand, workers)
    reference, rows, outcomes = next(iter(runs.values()))[0], [], []
    least = -np.inf if earns(instance) else 0
    for name, (run, broken) in runs.items():
        measures = {
            "mean_cost": mean_interval(run["cost"], least, weight),
            "tail_cost": tail_interval(run["cost"], tail, least, weight),
            "mean_unmet": mean_interval(run["unmet"], 0, weight),
            "mean_unpriced": mean_interval(run["unpriced"], 0, weight),
            "share_short": share_interval(run["unmet"] > 0, weight),
        }
        outcomes.append(pd.DataFrame({"plan": name, "path": np.arange(len(demand)) + 1, **run, "probability": weight}))
        if broken:
            rules = sorted((rule for rule in broken if broken[rule].any()), key=lambda rule: -weight @ broken[rule])
            outcomes[-1]["broken"] = ["; ".join(rule for rule in rules if broken[rule][k]) for k in range(len(demand))]
            measures["share_broken"] = share_interval(np.logical_or.reduce(list(broken.values())), weight)
            measures |= {BREAKS + rule: share_interval(broken[rule], weight) for rule in rules}
        if run is not reference:  # on the same paths, so the differences are far surer than the means
            for key in ("cost", "unmet"):
                measures[f"extra_{key}"] = mean_interval(run[key] - reference[key], weight=weight)
        rows += [(name, measure, *interval) for measure, interval in measures.items()]
    statistics = pd.DataFrame(rows, columns=["plan", "measure", "estimate", "low", "high"])
    remarks = tuple(penalty_remark([instance])) * (goal_of(instance) is PROFIT)
    return Simulation(pd.concat(outcomes, ignore_index=True), statistics, tail, goal_of(instance), remarks)


def _paths(instance: Instance, paths: "int | TableLike | ArrayLike", seed: int) -> tuple[Floats, Floats]:
    """Their demand and their weights."""
    if isinstance(paths, str | os.PathLike | pd.DataFrame):
        given = parse_paths(given_table(paths, "paths", HEADINGS), instance)
        return given.demand, given.weight
    demand = _equally_likely(instance, paths, seed)
    return demand, np.ones(len(demand))


def _equally_likely(instance: Instance, paths: "int | TableLike | ArrayLike", seed: int) -> Floats:
    shape = instance.tree.stages, instance.needs[0, 0].size
    if isinstance(paths, int | np.integer):
        if not 0 < int(paths) * shape[0] * (40 * shape[1] + 200) < available_memory():
            raise InputError(f"cannot sample {paths:,} paths: there must be at least one, and memory for them all.")
        return sample_paths(instance, int(paths), seed)
    demand = np.asarray(paths, float)
    if instance.products and demand.shape[2:] == instance.demand_shape[2:]:
        demand = demand.reshape(*demand.shape[:2], shape[1])
    if demand.shape[1:] != shape or not len(demand) or not (np.isfinite(demand) & (demand >= 0)).all():
        raise InputError(f"paths must be finite, not negative, and have the shape (paths, {shape[0]}, {shape[1]}).")
    return demand


def _outcomes(
    instance: Instance, course: Course, demand: Floats, workers: Workers
) -> tuple[dict[str, Floats], dict[str, Bools]]:
    """Each path's discounted cost, its unmet demand of all years and the part of that which has no shortage cost; and
    for each rule on flows and each reserve, the paths that break it.
    """
    stages, size, sums, broken = instance.tree.stages, max(GROUP // instance.demand_shape[1], 1), [], []
    years = np.diff(instance.calendar.years)[:, None]
    for some in (slice(start, start + size) for start in range(0, len(demand), size)):
        units = course.units(some).swapaxes(0, 1).reshape(-1, len(instance.facilities))
        trial = try_units(_side_by_side(instance, course.nodes[some], demand[some]), units, workers)
        cost, *amounts = np.reshape([trial.cost, trial.unmet, trial.unpriced], (3, stages, -1))
        sums.append(np.array([cost.sum(0), *((each * years).sum(0) for each in amounts)]))
        broken.append({rule: nodes.reshape(stages, -1).any(0) for rule, nodes in trial.broken.items()})
    service, unmet, unpriced = np.hstack(sums)
    rules = dict.fromkeys(rule for part in broken for rule in part)
    none = [np.zeros(each.shape[1], bool) for each in sums]
    return (
        {"cost": course.capacity_cost + service, "unmet": unmet, "unpriced": unpriced},
        {rule: np.hstack([part.get(rule, no) for part, no in zip(broken, none, strict=True)]) for rule in rules},
    )


def _side_by_side(instance: Instance, nodes: Ints, demand: Floats) -> Instance:
    """Paths as the lines of a forest, stage by stage. It has no single root, so it can be served but not planned."""
    visited, place = nodes.T.ravel(), np.arange(nodes.size)
    parent = np.maximum(place - len(nodes), -1)
    forest = Tree(tuple(map(str, place)), parent, instance.tree.stage[visited], np.ones(nodes.size))
    needs = spread(instance, visited, demand.swapaxes(0, 1).reshape(nodes.size, -1))
    return transplanted(
        instance, forest, lambda values: values[visited], demand=needs.reshape(-1, *instance.demand.shape[1:])
    )
