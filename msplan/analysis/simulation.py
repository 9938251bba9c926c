"""Run plans on paths of demand that they were not made for."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from msplan.analysis.intervals import mean_interval, share_interval, tail_interval
from msplan.analysis.paths import nearest_branches, sample_paths
from msplan.analysis.replanning import Course, follow, replan
from msplan.io.atomic import replace_files
from msplan.io.instance.fingerprint import fingerprint
from msplan.io.paths import HEADINGS, parse_paths
from msplan.io.tables.csv_writer import write_frame
from msplan.io.tables.text import TableLike, given_table
from msplan.model.model import build_service
from msplan.problem.arrays import Floats, sum_by
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.result import Result, counted, money
from msplan.runtime.memory import available_memory
from msplan.runtime.options import Options, Unstated
from msplan.runtime.threads import Threads
from msplan.runtime.world import ONE_PROCESS
from msplan.solvers.transport import Transport
from msplan.workers import Workers

POLICIES = ("follow", "replan")
REPLAN_GAP, REPLAN_SECONDS, REPLAN_WORK = 1e-3, Unstated(2.0), 2.0  # of each solve
GROUP = 500  # paths served at a time


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """`outcomes` has a row for each plan and path, and `statistics` one for each plan and measure."""

    outcomes: pd.DataFrame
    statistics: pd.DataFrame
    tail: float  # the share of paths that the tail cost averages

    def summary(self) -> str:
        lines = [f"On {counted(self.outcomes['path'].nunique(), 'path')}, with 95% confidence intervals:"]
        labels = {
            "mean_cost": "mean cost",
            "tail_cost": f"cost of the worst {100 * self.tail:.6g}%",
            "mean_unmet": "mean unmet demand",
            "mean_unpriced": "  of it mandatory",
            "share_short": "paths with unmet demand",
            "extra_cost": "cost over the first plan",
            "extra_unmet": "unmet over the first plan",
        }
        for plan, rows in self.statistics.groupby("plan", sort=False):
            lines += ["", str(plan)]
            for measure, *figures in rows[["measure", "estimate", "low", "high"]].itertuples(index=False):
                value, low, high = (f"{x:.1%}" if measure == "share_short" else money(x) for x in figures)
                lines.append(
                    f"  {labels[measure]:<27} {value:>17}" + f"   ({low} to {high})" * bool(np.isfinite(figures[1]))
                )
        if self.outcomes["unpriced"].any():
            lines += ["", "Unmet mandatory demand has no price, so it is not in the costs: weigh it beside them."]
        return "\n".join(lines)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write simulation.csv and outcomes.csv into the folder `path`."""
        replace_files(path, {
            "outcomes.csv": lambda file: write_frame(self.outcomes, file),
            "simulation.csv": lambda file: write_frame(self.statistics, file),
        })  # fmt: skip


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
    (paths, stages, customers). With `first`, only so many of them count. Costs are discounted.

    Under the `policy` "follow", a path takes the orders and openings of the nearest branch. Under "replan" it is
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
    if len({fingerprint(result.instance) for result in named.values()}) != 1:
        raise InputError("simulate needs one plan or more, all of the same instance.")
    if not 0 < tail <= 1:
        raise InputError(f"tail is {tail!r}; it must be a share above 0, such as 0.05 for the worst 5%.")
    instance = next(iter(named.values())).instance
    if first is not None and not (isinstance(first, int | np.integer) and first > 0):
        raise InputError(f"first is {first!r}; it must be a whole number, 1 or more.")
    demand = _paths(instance, paths, seed)[:first]
    nodes, runs = nearest_branches(instance, demand, seed), {}
    with threadpool_limits(1), closing(Threads(options.threads or ONE_PROCESS.cores)) as workers:
        for (name, result), rule in product(named.items(), policies):
            if rule == "follow":
                course = follow(result, nodes)
            else:
                course = replan(result, demand, nodes, options, workers, log or (lambda text: None))
            runs[f"{name} ({rule})" if len(policies) > 1 else name] = _outcomes(instance, course, demand, workers)
    reference, rows = next(iter(runs.values())), []
    for name, run in runs.items():
        measures = {
            "mean_cost": mean_interval(run["cost"], least=0),
            "tail_cost": tail_interval(run["cost"], tail),
            "mean_unmet": mean_interval(run["unmet"], least=0),
            "mean_unpriced": mean_interval(run["unpriced"], least=0),
            "share_short": share_interval(run["unmet"] > 0),
        }
        if run is not reference:  # on the same paths, so the differences are far surer than the means
            measures |= {f"extra_{key}": mean_interval(run[key] - reference[key]) for key in ("cost", "unmet")}
        rows += [(name, measure, *interval) for measure, interval in measures.items()]
    outcomes = [pd.DataFrame({"plan": name, "path": np.arange(len(demand)) + 1, **run}) for name, run in runs.items()]
    statistics = pd.DataFrame(rows, columns=["plan", "measure", "estimate", "low", "high"])
    return Simulation(pd.concat(outcomes, ignore_index=True), statistics, tail)


def _paths(instance: Instance, paths: "int | TableLike | ArrayLike", seed: int) -> Floats:
    shape = instance.tree.stages, len(instance.customers)
    if isinstance(paths, str | os.PathLike | pd.DataFrame):
        return parse_paths(given_table(paths, "paths", HEADINGS), instance).demand
    if isinstance(paths, int | np.integer):
        if not 0 < int(paths) * shape[0] * (40 * shape[1] + 200) < available_memory():
            raise InputError(f"cannot sample {paths:,} paths: there must be at least one, and memory for them all.")
        return sample_paths(instance, int(paths), seed)
    demand = np.asarray(paths, float)
    if demand.shape[1:] != shape or not len(demand) or not (np.isfinite(demand) & (demand >= 0)).all():
        raise InputError(f"paths must be finite, not negative, and have the shape (paths, {shape[0]}, {shape[1]}).")
    return demand


def _outcomes(instance: Instance, course: Course, demand: Floats, workers: Workers) -> dict[str, Floats]:
    """Each path's discounted cost, its unmet demand, and the part of that which has no shortage cost."""
    nodes, parts, whole = course.nodes, [], build_service(instance)
    for start in range(0, len(demand), GROUP):
        visited = nodes[start : start + GROUP].ravel()
        trial = replace(whole.at(visited), demand=demand[start : start + GROUP].reshape(len(visited), -1))
        units = course.units(slice(start, start + GROUP)).reshape(len(visited), -1)
        flows, service, _ = Transport(trial).serve(np.arange(len(visited)), units, workers)
        served = sum_by(flows.node * trial.demand.shape[1] + flows.customer, flows.amount, trial.demand.size)
        unmet = trial.demand - served.reshape(trial.demand.shape)
        unmet[unmet <= 1e-9 * trial.demand.sum(1, keepdims=True)] = 0
        parts.append(np.c_[service, unmet.sum(1), unmet[:, trial.mandatory].sum(1)])
    service, unmet, unpriced = np.vstack(parts).reshape(*nodes.shape, 3).sum(1).T
    return {"cost": course.capacity_cost + service, "unmet": unmet, "unpriced": unpriced}
