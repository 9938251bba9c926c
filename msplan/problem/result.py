"""What every method returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from msplan.problem.arrays import Names
from msplan.problem.instance import Instance
from msplan.problem.performance import service_in_words
from msplan.problem.plan import Plan, ends
from msplan.problem.removals import OWNED, listed_removals
from msplan.problem.schedule import added_units, removed_units, retired_units
from msplan.problem.summary import expected_figures, what_to_do
from msplan.problem.triggers import trigger_columns
from msplan.problem.words import (
    exact_money,
    for_terminal,
    gap_in_words,
    goal_of,
    listing,
    money,
    risk_words,
    stage_name,
)

if TYPE_CHECKING:
    import pandas as pd


class Status(StrEnum):
    """Why a solve ended."""

    OPTIMAL = "optimal"  # the gap asked for is proven
    FEASIBLE = "feasible"  # the method ended short of it
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    WORK_LIMIT = "work_limit"
    STALLED = "stalled"  # a solve without limits ended by itself


class Step(NamedTuple):
    """The best bound and the best plan's cost at one moment of a solve."""

    seconds: float
    iteration: int
    lower_bound: float
    objective: float


def relative_gap(objective: float, lower_bound: float) -> float:
    return 1.0 if objective == np.inf else (objective - lower_bound) / (abs(objective) or 1e-12)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A feasible plan, its exact cost, and a proven lower bound on the cost of any plan."""

    instance: Instance
    model: str
    method: str
    status: Status
    plan: Plan
    lower_bound: float
    seconds: float
    ranks: int = 1
    steps: tuple[Step, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)  # what only this method reports, as JSON values
    revise: tuple[int, ...] = ()  # the stages at which the adaptive model decides again
    work: float = 0.0  # counted, in units of about a second; 0 in a stored result that does not state it
    threads: int = 0  # of each rank; 0 likewise
    request: Mapping[str, Any] = field(default_factory=dict)  # the gap, the seed and the work limit
    hints: Mapping[str, np.ndarray] = field(default_factory=dict)  # the bound's prices, for a solve that starts here
    outdated: str = ""  # why the proof of a stored result no longer holds, if so; its lower_bound is then -inf

    def __repr__(self) -> str:
        if self.outdated:
            return f"<Result without a proof: objective {money(self.objective)}>"
        return f"<Result {self.status}: objective {money(self.objective)}, gap {gap_in_words(self.gap)}>"

    @property
    def objective(self) -> float:
        """The plan's risk-adjusted cost, less any revenue, so a profit is negative."""
        return self.plan.objective

    @property
    def expected_cost(self) -> float:
        return self.plan.expected_cost

    @property
    def gap(self) -> float:
        """No plan is cheaper by more than this share of the objective."""
        return relative_gap(self.objective, self.lower_bound)

    @property
    def fixed_stages(self) -> str:
        """In words, the stages that a user fixed before the rest was planned; or nothing."""
        given = self.details.get("fixed_stages") if isinstance(self.details, Mapping) else None
        stages = range(1, self.instance.tree.stages + 1) if isinstance(given, list) else ()
        return listing([stage_name(self.instance, stage) for stage in stages if stage in (given or ())])

    @property
    def capacity(self) -> "pd.DataFrame":
        """Columns node, stage, facility, added, units, ordered, retired and removed, for every node and facility."""
        return _frame(self.capacity_columns())

    @property
    def removals(self) -> "pd.DataFrame":
        """Columns node, facility, ordered_in, last_stage and removed. Initial and existing units have no ordered_in."""
        return _frame(_spelt(self.removal_table())).astype({"ordered_in": "Int64"})

    @property
    def sites(self) -> "pd.DataFrame":
        """Columns node, site and open (0 or 1), for every node and site."""
        return _frame(self.site_columns())

    @property
    def flows(self) -> "pd.DataFrame":
        """Columns node, facility, customer, amount, period and product, for the routes in use."""
        return _frame(self.flow_columns())

    @property
    def supplies(self) -> "pd.DataFrame":
        """Columns node, facility, site, amount, period and product, for the routes to hubs that are in use."""
        return _frame(_spelt(self.flow_table(to_hubs=True)))

    @property
    def progress(self) -> "pd.DataFrame":
        """Columns seconds, iteration, lower_bound and objective."""
        return _frame({name: [getattr(step, name) for step in self.steps] for name in Step._fields})

    @property
    def triggers(self) -> "pd.DataFrame":
        """What to do at the next stage: columns demand_from, demand_to, probability, facility, ordered and removed.

        The range is of total demand. One in which nothing is done has a row without a facility. The columns site,
        opened and closed have a row of their own for each site that opens or closes.
        """
        return _frame(trigger_columns(self.instance, self.plan.schedule))

    def capacity_columns(self) -> dict[str, np.ndarray]:
        tree, facilities = self.instance.tree, np.array(self.instance.facilities, object)
        return {
            "node": np.repeat(np.array(tree.nodes, object), len(facilities)),
            "stage": np.repeat(tree.stage + 1, len(facilities)),
            "facility": np.tile(facilities, len(tree)),
        } | {name: counts.astype(np.int64).ravel() for name, counts in self.unit_counts().items()}

    def unit_counts(self) -> dict[str, np.ndarray]:
        """The numbers of the capacity table, by column; (nodes, facilities) each."""
        schedule = self.plan.schedule
        return {
            "added": added_units(self.instance, schedule),
            "units": schedule.units,
            "ordered": schedule.ordered,
            "retired": retired_units(self.instance, schedule),
            "removed": removed_units(self.instance, schedule),
        }

    def removal_table(self) -> dict[str, Names | np.ndarray]:
        rows = listed_removals(self.instance, self.plan.schedule)
        return {
            "node": Names(self.instance.tree.nodes, rows.node),
            "facility": Names(self.instance.facilities, rows.facility),
            "ordered_in": np.where(rows.ordered_in == OWNED, np.nan, rows.ordered_in + 1),
            "last_stage": rows.last_stage + 1,
            "removed": rows.removed.astype(np.int64),
        }

    def site_columns(self) -> dict[str, np.ndarray]:
        nodes, sites = (np.array(names, object) for names in (self.instance.tree.nodes, self.instance.sites.names))
        is_open = self.plan.schedule.open.astype(np.int64).ravel()
        return {"node": np.repeat(nodes, len(sites)), "site": np.tile(sites, len(nodes)), "open": is_open}

    def flow_columns(self) -> dict[str, np.ndarray]:
        return _spelt(self.flow_table())

    def flow_table(self, to_hubs: bool = False) -> dict[str, Names | np.ndarray]:
        instance, flows, count = self.instance, self.plan.flows, len(self.instance.customers)
        if not (kept := (flows.amount != 0) & ((ends(instance, flows).place >= count) == to_hubs)).all():
            flows = flows.where(kept)
        period, product, place = ends(instance, flows)
        table: dict[str, Names | np.ndarray] = {
            "node": Names(instance.tree.nodes, flows.node),
            "facility": Names(instance.facilities, flows.facility),
        }
        table |= (
            {"site": Names(instance.sites.names, place - count)}
            if to_hubs
            else {"customer": Names(instance.customers, place)}
        )
        table["amount"] = flows.amount
        table["period"] = Names(instance.periods or ("",), period)
        table["product"] = Names(instance.products or ("",), product)
        return table

    def summary(self) -> str:
        """How the solve ended, what the plan costs or earns, and what to do now and at the next stage."""
        ending = {
            Status.OPTIMAL: "the gap asked for is proven",
            Status.FEASIBLE: "the method ended short of the gap asked for",
            Status.TIME_LIMIT: "stopped at the time limit",
            Status.WORK_LIMIT: "stopped at the work limit, which --work-limit raises",
            Status.INTERRUPTED: "stopped on request",
            Status.STALLED: "the gap has stopped narrowing; --work-limit inf goes on",
        }[self.status]
        status = f"{self.status}: {ending}"
        if self.method == "evaluate":
            status = "priced: the given plan is feasible, and its figures are exact"
        if self.fixed_stages:
            gap = gap_in_words(self.details.get("adapted_gap") or 0.0)
            status = f"priced: as given in {self.fixed_stages}, and the rest planned to a gap of {gap}"
        if self.outdated:
            status = "stored, and no longer proven"
        revisions = listing([stage_name(self.instance, stage) for stage in self.revise])
        model = f"{self.model}, revising at {revisions}" if revisions else self.model
        goal = goal_of(self.instance)
        objective, bound = (
            exact_money(self.instance, goal.shown(value)) for value in (self.objective, self.lower_bound)
        )
        rows = {
            "Status": f"{status} ({model}, {self.method}, {self.seconds:.2f} s)",
            f"Risk-adjusted {goal.noun}": f"{objective} ({risk_words(self.instance)})",
            goal.bound.capitalize(): f"{bound} (gap {gap_in_words(self.gap)})",
        } | expected_figures(self.instance, self.plan)
        if self.method == "evaluate" or self.outdated:  # a quick bound would look like a fault of the plan
            del rows[goal.bound.capitalize()]
        width, service = max(map(len, rows)) + 2, service_in_words(self.instance, self.plan)
        actions = what_to_do(self.instance, self.plan)
        lines = [*(f"{label:<{width}}{text}" for label, text in rows.items()), *service, "", *actions]
        if self.outdated:
            lines = [self.outdated, "", *lines]
        return for_terminal(self.instance, "\n".join(lines))


def _spelt(table: Mapping[str, Names | np.ndarray]) -> dict[str, np.ndarray]:
    return {
        name: np.array(column.names, object)[column.positions] if isinstance(column, Names) else column
        for name, column in table.items()
    }


def _frame(columns: Mapping[str, Any]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(columns)
