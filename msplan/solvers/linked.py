"""Least-cost flows under links, by HiGHS. Each problem starts from the basis of the one before."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from msplan.model.affine import Affine
from msplan.model.matrix import Builder, add_service, link_rows
from msplan.model.service import Service
from msplan.problem.arrays import Floats, Ints
from msplan.problem.errors import SolverError
from msplan.solvers import highs

TOTAL, TOLERANCE = 100.0, 1e-9  # a slot's demand is scaled to this total, so flows fit to eleven digits
ON_LINKS, ON_DEMAND = 1e3, 1e5  # what breaking a row costs where no flows keep all, in costs of the dearest arc
# HiGHS's tolerances are absolute, so it counts in a money near the flows' mean cost, and sees no arc far above that.
LEAST_MEAN, WIDEST = 1e-2, 1e7  # in that money: the least mean cost that it resolves, and the dearest arc
MOST_RESCALINGS = 300  # enough to go down and up through all orders of magnitude that floating point has


class Solution(NamedTuple):
    flow: Floats  # (slots, arcs)
    tolls: Floats  # (slots, links) in the slot's own costs
    missing: Floats  # (slots, customers) of the mandatory demand
    excess: Floats  # (slots, links) by which each slot's row is broken
    relief: Floats | None  # (slots, facilities) what more capacity would mend; None if all rows are kept
    iterations: int
    runs: int  # of HiGHS
    basis: Any  # HiGHS's


class LinkedFlows:
    """One linear program for a slot, or for all slots of a node if a link pools them. It is for one thread."""

    def __init__(self, service: Service) -> None:
        self.service, links = service, service.links
        self.span = span = service.periods if links.pooled.any() else 1  # the slots of one program
        self._form = form = replace(
            service, hours=service.hours if span > 1 else np.ones(1), tariff=np.zeros(span, np.int64),
            demand=np.ones((span, service.demand.shape[1])), size=np.ones((span, service.facilities)),
            cost=np.zeros((1, len(service.supplier))), links=replace(links, level=np.zeros((span, len(links)))),
        )  # fmt: skip
        build = Builder()
        self._flows = len(
            add_service(build, form, np.ones(1), Affine.zeros(form.size.size, 0), np.zeros(0, np.int64)).arc
        )
        self._row, self._first = link_rows(form)
        self._elastic = np.r_[
            build.rows_of["demand"][:, service.mandatory].ravel(), build.rows_of["links"][~links.exact[self._first[1]]]
        ]
        build.put(self._elastic, build.columns("broken", np.zeros(len(self._elastic)), 0.0, 0.0), 1.0)
        self._matrix = build.finish()
        self._iterations = self._runs = 0  # of the solve in hand
        tolerances = dict.fromkeys(("primal_feasibility_tolerance", "dual_feasibility_tolerance"), TOLERANCE)
        self._highs: Any = highs.load(
            self._matrix, False, presolve="off", simplex_dual_edge_weight_strategy=1, **tolerances
        )

    def solve(self, slots: Ints, capacity: Floats, like: Solution | None = None) -> Solution:
        """For `span` slots. Where no flows keep all rows, they break the links before they leave demand unmet.

        It starts from the basis of the solution that it is `like`, if there is one.
        """
        service, form, solver, rows_of = self.service, self._form, self._highs, self._matrix.rows_of
        demand, links = service.demand[slots], service.links.at(slots)
        totals = demand[:, ~service.is_hub].sum(1)
        amount = (max(totals[totals > 0].min(initial=np.inf), 1e-3 * totals.max()) if totals.any() else 1.0) / TOTAL
        holds = np.isfinite(links.level)
        level = links.gathered(links.shares(form.hours) * np.where(holds, links.level, 0), self.span)
        level = -np.where(holds, level, np.inf)[self._first]
        lower = (
            np.r_[demand.ravel(), -np.minimum(capacity, demand.sum(1, keepdims=True) + amount).ravel(), level] / amount
        )
        upper = (
            np.r_[demand.ravel(), np.full(capacity.size, np.inf), np.where(links.exact[self._first[1]], level, np.inf)]
            / amount
        )
        highs.checked(
            solver.changeRowsBounds(len(lower), np.arange(len(lower), dtype=np.int32), lower, upper), "set the rows"
        )

        weight = np.where(form.hours > 0, form.hours, form.hours.max())  # a period without time is in no pooled row
        is_open = service.open_arcs(slots)
        cost = np.where(is_open, service.cost[service.tariff[slots]], 0) * weight[:, None]
        if like:
            highs.checked(solver.setBasis(like.basis), "take a basis")
        self._iterations = self._runs = 0
        values, money = self._cheapest(cost, is_open)
        feasible = values is not None
        if values is None:
            money = cost.max() or 1.0
            values = self._run(cost / money, is_open, True)
        assert values is not None
        values, duals = values * amount, np.array(solver.getSolution().row_dual)
        broken = np.zeros(len(lower))
        broken[self._elastic] = values[self._flows :]
        missing, excess = broken[rows_of["demand"]], broken[rows_of["links"]][self._row]
        tolls = duals[rows_of["links"]][self._row] * links.shares(form.hours) * money / weight[:, None]
        relief = None if feasible else duals[rows_of["capacity"]].reshape(capacity.shape) / ON_LINKS
        flow = values[: self._flows].reshape(is_open.shape)
        return Solution(flow, tolls, missing, excess, relief, self._iterations, self._runs, solver.getBasis())

    def _cheapest(self, cost: Floats, is_open: np.ndarray) -> tuple[Floats | None, float]:
        """The columns' values, if any flows keep all rows, and the money in which HiGHS has counted.

        Flows that are cheapest with some costs lowered, and that use none of those arcs, are the cheapest of all.
        """
        if not cost.any():
            return self._run(cost, is_open, False), 1.0
        cheapest = cost[cost > 0].min()
        money, least_money = float(np.median(cost[cost > 0])), 0.0
        for _ in range(MOST_RESCALINGS):
            values = self._run(np.minimum(cost, WIDEST * money) / money, is_open, False)
            if values is None:
                return None, money
            flow = values[: self._flows].reshape(cost.shape)
            mean = (flow * cost)[flow > TOLERANCE].sum() / TOTAL
            flow[(flow <= TOLERANCE) & (flow * cost > TOLERANCE * mean)] = 0  # rounding errors that would cost much
            dearest = cost[flow > 0].max(initial=0)
            wanted = max(mean, cheapest, least_money)
            if dearest > WIDEST * money:
                # The dearest arc in use may be a poor choice among all that looked alike, so go up by steps.
                money = least_money = money * WIDEST**0.5
            elif wanted < LEAST_MEAN * money:
                money = wanted
            else:
                return values, money
        raise SolverError("HiGHS could not settle on a node's least-cost flows.")

    def _run(self, cost: Floats, is_open: np.ndarray, elastic: bool) -> Floats | None:
        """The columns' values, if there are flows."""
        solver, count = self._highs, len(self._matrix.objective)
        penalty = np.where(self._elastic < self._form.demand.size, ON_DEMAND, ON_LINKS)
        columns, upper = np.arange(count, dtype=np.int32), np.r_[is_open.ravel(), np.full(len(penalty), elastic)]
        highs.checked(solver.changeColsCost(count, columns, np.r_[cost.ravel(), penalty]), "set the costs")
        highs.checked(
            solver.changeColsBounds(count, columns, np.zeros(count), np.where(upper, np.inf, 0)), "set the bounds"
        )
        for presolve in ("off", "off", "on"):
            solver.setOptionValue("presolve", presolve)
            solver.run()
            self._runs += 1
            self._iterations += max(int(solver.getInfoValue("simplex_iteration_count")[1]), 0)
            if (outcome := solver.getModelStatus()) == highs.Outcome.kOptimal:
                return np.maximum(solver.getSolution().col_value, 0)
            if outcome == highs.Outcome.kInfeasible and not elastic:
                return None
            solver.clearSolver()
        raise SolverError(
            f"HiGHS could not find a node's flows: it ended with {solver.modelStatusToString(outcome)!r}."
        )
