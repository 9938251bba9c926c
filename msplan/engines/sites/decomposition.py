"""The sites' subproblems for one model, and the bound that given prices prove."""

import copy
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from msplan.engines.sites.arrays import (
    LEAST_WEIGHT,
    Answer,
    SitePrices,
    build_lifecycle,
    build_problem,
    build_work,
    in_lanes,
)
from msplan.engines.sites.covers import Covers
from msplan.engines.sites.netting import Netting
from msplan.engines.sites.shrinking import plan_shrinking_sites
from msplan.engines.sites.subproblem import LEAST_GAIN, plan_sites
from msplan.engines.sites.tabled import plan_tabled_sites
from msplan.engines.sites.tables import build_table_work, choose_tables
from msplan.model.design import GATE
from msplan.model.model import Model
from msplan.problem.arrays import Floats
from msplan.search.work import SITE_COUNTS
from msplan.solvers.simd import aligned
from msplan.workers import SERIAL, Workers

ROUNDING = 1e-13  # of the terms' magnitudes, given up to floating point
CANCELLING = 2e-15  # of a term that another cancels
TASK = 60_000  # flows that repay handing a task to a thread
_TICKS = np.array(SITE_COUNTS)


class Multipliers(NamedTuple):
    """In the model's scale.

    They give a valid bound if no value passes its shortage cost, the links' are allowed, and no other is negative.
    """

    value: Floats  # (customers, padded nodes)
    rows: Floats  # (rows,) of the design
    cap: Floats  # (gates, padded nodes)
    covers: Floats  # (covers,)
    links: Floats  # (slots, links)


class Response(NamedTuple):
    """The sites' plans, summed up. The arrays are overwritten by the next."""

    cost: float  # in the model's scale, at the prices
    stock: Floats  # (columns, decisions)
    served: Floats  # (customers, padded nodes)
    carrying: Floats  # (padded nodes,)
    sent: Floats  # (sources, padded nodes)
    activity: Floats  # (covers,)
    capped: Floats
    ticks: float  # of the work of one thread


class Decomposition:
    def __init__(self, model: Model, workers: Workers = SERIAL) -> None:
        self.model, self.choice = model, choose_tables(model)
        self.problem = build_problem(model, self.choice.tabled, self.choice.inner)
        self.tabled = np.isin(model.design.site, model.design.site[: model.design.facilities][self.choice.tabled])
        self._first_tabled = int((~self.choice.tabled[self.problem.members[self.problem.first_member[:-1]]]).sum())
        design, service, problem = model.design, model.service, self.problem
        (decisions, columns), gates = design.shape, len(design.site_notice)
        self._plan = partial(plan_sites, problem)
        if not design.regular:
            self._plan = partial(plan_shrinking_sites, problem, build_lifecycle(model))
        self._netting = None
        if design.shrinking and design.shrinking.mixed.any():
            self._netting = Netting(design, design.shrinking)
        shortage = np.full((len(service.cost), len(problem.demand)), np.inf)
        shortage[:, service.customer[~service.is_route]] = service.cost[:, ~service.is_route]
        self._shortage = in_lanes(shortage[service.tariff] * (model.scale.amount / model.scale.money))
        self.stock = np.repeat(design.origin[:, None], decisions, 1)
        self.centre, self.penalty = self.stock.copy(), np.zeros(decisions)
        self.span: tuple[Floats, Floats] | None = None  # within which a branch holds the stock, netted columns apart
        self._trials = np.zeros((len(design.upper) * (gates > 0), columns, decisions))
        self._capped = aligned(2, gates, problem.size.shape[1])
        # The design's maps, from the stock as the kernels hold it.
        by_column = np.arange(decisions * columns).reshape(design.shape).T.ravel()
        self.cost = design.cost.matrix[:, by_column] / model.scale.money
        self.rows, self.row_constant = design.rows.matrix[:, by_column], design.rows.constant + design.slack
        # An order's price is charged on a stock and taken off the one before, and that difference loses digits.
        self._least_constant = design.cost.constant + CANCELLING * (
            design.cost.matrix.minimum(0) @ design.ceiling.ravel()
        )
        self._rows_by_entry = self.rows.T.tocsr()
        self._inexact = 2 * LEAST_GAIN * float((design.upper[-1] - design.origin + 1).sum()) * len(design.upper)
        self.links = replace(service.links, level=service.links.level / model.scale.amount)
        self.mix = service.sources[2] if len(self.links) else sparse.csr_array((0, 0))  # (links, sources)
        self.covers = Covers.none(problem)
        self._solutions = aligned(self.covers.matrix.shape[1])
        self._cover_entries = self.covers.by_stretch(problem)
        self.use(workers)

    def fork(self, workers: Workers) -> "Decomposition":
        """A copy that goes its own way."""
        twin = copy.copy(self)
        for name in ("stock", "centre", "_trials", "_capped"):
            setattr(twin, name, getattr(self, name).copy())
        twin._solutions = aligned(len(self._solutions))
        twin.use(workers)
        return twin

    def use(self, workers: Workers) -> None:
        """Deal the sites to the ranks' threads, by their routes."""
        problem, flows = self.problem, len(self.problem.customer) * self.problem.size.shape[1]
        design = self.model.design
        routes, tables = np.diff(problem.first_route), self.choice.tables
        states = np.multiply.reduceat(tables.states[problem.members], problem.first_member[:-1])
        effort = np.add.reduceat(routes[problem.members] + 30, problem.first_member[:-1]) + (states - 1) / 2
        effort, flows = np.r_[0, effort.cumsum()], flows + (states - 1).sum() * problem.size.shape[1] // 4
        tasks = int(np.clip(flows // (TASK * workers.ranks), 1, workers.threads))
        shares = (workers.rank + np.arange(tasks + 1) / tasks) / workers.ranks
        edges = np.searchsorted(effort, shares * effort[-1]).tolist()
        sizes = tables, problem.first_member, problem.members, routes, len(problem.demand)
        self.workers = workers
        self.tasks = [
            (build_work(problem, design.regular), build_table_work(*sizes), *span) for span in pairwise(edges)
        ]
        mine = problem.members[problem.first_member[edges[0]] : problem.first_member[edges[-1]]]
        # Facilities of one site that plan apart have no further column in common.
        shrinking = (design.shrinking.removal, design.shrinking.closing) if design.shrinking else ()
        further = np.array([problem.gate, *shrinking])[:, mine]
        self._mine = np.isin(np.arange(len(self.stock)), np.r_[mine, further.ravel()])[:, None]
        self._sums = np.zeros(0)

    def set_covers(self, covers: Covers) -> None:
        self.covers, self._cover_entries = covers, covers.by_stretch(self.problem)

    def take_solutions(self) -> Floats:
        """The sum of the solutions that were recorded since the last call."""
        taken, self._solutions = self._solutions, aligned(len(self._solutions))
        return self.workers.total(taken)

    def set_weight(self, weight: Floats) -> None:
        """`weight` must be the risk's weights for an allowed tail."""
        problem = self.problem
        self.weight = in_lanes(self.model.service.weighted(weight))
        self._by_kind = problem.of_kind * np.maximum(self.weight, LEAST_WEIGHT)
        with np.errstate(invalid="ignore"):  # a weight of 0 does not excuse mandatory demand
            self.most = np.fmin(self.weight * self._shortage, np.inf)
        self._price, self._constant = self.cost.T @ weight, weight @ self._least_constant / self.model.scale.money

    def limit(self, value: Floats) -> None:
        """Lower each value to its weighted shortage cost."""
        np.minimum(value, self.most, out=value)

    def respond(self, prices: Multipliers, record: bool = False) -> Response:
        """If `record`, the sites' solution is added to a sum."""
        price = (self._price - self._rows_by_entry @ prices.rows).reshape(self.stock.shape)
        toll = in_lanes(prices.links @ self.mix) if len(self.links) else np.zeros((0, len(self.weight)))
        centre, netting = self.centre, self._netting
        if netting:
            price, cheapest = netting.prices(price)
            centre = netting.netted(centre)
        span = self.span or (centre, centre)
        at = SitePrices(self._by_kind, toll, prices.value, price, prices.cap, prices.covers, self.penalty, *span)
        solutions = self._solutions[: len(self._solutions) * record]
        shape = len(self.tasks), self.problem.demand.size + len(self.weight) + toll.size + len(prices.covers)
        self._sums = self._sums if self._sums.shape == shape else aligned(*shape)

        def work(task: int) -> Floats:
            space, for_tables, start, stop = self.tasks[task]
            middle, cost = min(max(self._first_tabled, start), stop), 0.0
            self._sums[task] = space.counts[:] = 0
            answer = Answer(self.stock, self._trials, self._capped, solutions, *self._parts(self._sums[task]))
            if start < middle:
                cost += self._plan(self._cover_entries, at, answer, space, start, middle)
            if middle < stop:
                given = self.problem, self.choice.tables, self._cover_entries, at, answer
                cost += plan_tabled_sites(*given, space, for_tables, middle, stop)
            return np.array([cost, space.counts @ _TICKS / len(self.tasks) / self.workers.ranks])

        totals = sum(self.workers.each(work, range(len(self.tasks))), np.zeros(2))
        for others in self._sums[1:]:
            self._sums[0] += others
        if self.workers.ranks > 1:
            gates = self._mine[self.model.design.column_kind == GATE]
            own = self.stock * self._mine, self._capped * gates, self._sums[0]
            whole = self.workers.total(np.concatenate([*(part.ravel() for part in own), totals]))
            *parts, totals = np.split(whole, np.cumsum([part.size for part in own]))
            for target, part in zip((self.stock, self._capped, self._sums[0]), parts, strict=True):
                target[:] = part.reshape(target.shape)
        stock, (cost, ticks) = self.stock, totals
        if netting:
            stock, ticks = netting.by_vintage(stock, cheapest), ticks + netting.ticks
        return Response(cost, stock, *self._parts(self._sums[0]), self._capped, ticks)

    def bound(self, prices: Multipliers, response: Response) -> float:
        """In money. There is none during a dive, or if a value passes its shortage cost."""
        service, value = self.model.service, prices.value
        if (self.penalty.any() and not self.span) or (value > self.most).any():
            return 0.0
        # Descent counts a penalty from what it is at a stock of 0.
        at_zero = (self.span[0] @ self.penalty)[~self.tabled].sum() if self.span else 0.0
        dearest = value[service.mandatory, : service.slots].max(0, initial=0)
        terms = np.array([
            response.cost, np.vdot(value, self.problem.demand), self._constant, -prices.rows @ self.row_constant,
            -prices.covers @ self.covers.level, -service.forgiven @ dearest / self.model.scale.amount, -self._inexact,
            -self.links.worth(prices.links).sum(), at_zero,
        ])  # fmt: skip
        if not np.isfinite(terms).all():
            return 0.0
        return float((terms.sum() - ROUNDING * abs(terms).sum()) * self.model.scale.money)

    def _parts(self, sums: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        demand = self.problem.demand
        first = demand.size + demand.shape[1]
        end = first + self.mix.shape[1] * demand.shape[1]
        served, sent = (part.reshape(-1, demand.shape[1]) for part in (sums[: demand.size], sums[first:end]))
        return served, sums[demand.size : first], sent, sums[end:]
