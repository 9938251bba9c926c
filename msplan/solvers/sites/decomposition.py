"""The sites' subproblems for one model: their arrays, and the bound that given prices prove."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from msplan.model.decisions import decision_map
from msplan.model.model import Model, build_model
from msplan.problem.arrays import Floats, Ints, starts
from msplan.problem.instance import Instance
from msplan.solvers.sites.subproblem import GAIN, Answer, Offer, Problem, Work, plan_sites
from msplan.workers import SERIAL, Workers

LONGEST_MEMORY = 8  # stages of a lifetime that ends within the tree; the work doubles with each
ROUNDING = 1e-13  # of the terms' magnitudes, given up to floating point


class Multipliers(NamedTuple):
    """In the model's scale. Any that are not negative give a valid bound."""

    tail: Floats  # (nodes,)
    value: Floats  # (customers, nodes)
    rows: Floats  # (rows,) of the design
    cap: Floats  # (gates, nodes)


class Response(NamedTuple):
    """The bound, in money, and the sites' plans behind it."""

    bound: float
    stock: Floats  # (decisions, columns)
    served: Floats  # (customers, nodes)
    carrying: Floats  # (nodes,)
    capped: Floats


def decomposes(model: Model) -> bool:
    return bool(_memory(model).max() <= LONGEST_MEMORY)


class Decomposition:
    def __init__(self, model: Model, workers: Workers = SERIAL) -> None:
        self.model, self.workers, self.problem = model, workers, _problem(model)
        design, service, problem = model.design, model.service, self.problem
        decisions, nodes, gates = design.shape[0], len(service.stage), design.shape[1] - design.facilities
        self.shortage = np.full(problem.demand.shape, np.inf)
        unserved = service.cost[:, ~service.is_route] * (model.scale.amount / model.scale.money)
        self.shortage[service.customer[~service.is_route]] = unserved[service.stage].T
        stock, trials = (
            np.repeat(design.origin[:, None], decisions, 1),
            np.zeros((len(design.upper) * (gates > 0), design.facilities, decisions)),
        )
        members, degree = np.diff(problem.first_member).max(), np.diff(problem.first_arc).max()
        capped, edges = (
            np.zeros((2, gates, nodes)),
            np.linspace(0, len(problem.first_member) - 1, workers.threads + 1).astype(int),
        )
        self._tasks = [
            (
                Answer(stock, trials, capped, np.zeros(problem.demand.shape), np.zeros(nodes)),
                Work(
                    np.zeros((members, nodes), np.int64), np.zeros((members, nodes, degree)),
                    np.zeros((members, nodes, degree), np.int64), np.zeros(problem.demand.shape if gates else (0, 0)),
                    np.zeros((decisions, 2, 2)), np.zeros((decisions, 2 ** problem.memory.max())),
                    np.zeros(decisions, np.int64), np.zeros(decisions), np.zeros((2, decisions)),
                ),
                start, stop,
            )
            for start, stop in pairwise(edges.tolist())
        ]  # fmt: skip
        self._cost = design.cost * (1 / model.scale.money)
        self._inexact = 2 * GAIN * float((design.upper[-1] - design.origin + 1).sum()) * len(design.upper)

    def respond(self, weight: Floats, prices: Multipliers) -> Response:
        """`weight` must be the risk's weights for an allowed tail."""
        design, service, problem = self.model.design, self.model.service, self.problem
        with np.errstate(invalid="ignore"):  # a weight of 0 does not excuse mandatory demand
            value = np.fmin(prices.value, weight * self.shortage)
        price = (self._cost.matrix.T @ weight - design.rows.matrix.T @ prices.rows).reshape(design.shape)
        offer = Offer(weight, value, np.ascontiguousarray(price.T), prices.cap)

        def work(task: tuple[Answer, Work, int, int]) -> float:
            task[0].served[:] = task[0].carrying[:] = 0
            return plan_sites(problem, offer, *task)

        forgiven = service.forgiven @ value[service.mandatory].max(0, initial=0) / self.model.scale.amount
        terms = np.array([
            *self.workers.each(work, self._tasks), np.vdot(value, problem.demand), weight @ self._cost.constant,
            -prices.rows @ (design.rows.constant + design.slack), -forgiven, -self._inexact,
        ])  # fmt: skip
        answers, bound = (
            [task[0] for task in self._tasks],
            (terms.sum() - ROUNDING * abs(terms).sum()) * self.model.scale.money,
        )
        served, carrying = (
            sum((getattr(each, name) for each in answers[1:]), getattr(answers[0], name))
            for name in ("served", "carrying")
        )
        return Response(
            float(bound) if np.isfinite(bound) else 0.0, answers[0].stock.T, served, carrying, answers[0].capped
        )


def _memory(model: Model) -> Ints:
    design = model.design
    arrived, expired = (
        design.decisions.stage[each[-1] // design.shape[1]] for each in (design.arrived, design.expired)
    )
    return np.where(design.expired[-1] >= 0, arrived - expired, 1)


def _problem(model: Model) -> Problem:
    design, service, (money, amount) = model.design, model.service, model.scale
    routes = np.flatnonzero(service.is_route)
    routes = routes[np.lexsort((service.cost[-1, routes], service.supplier[routes]))]
    block = np.where(design.gate >= 0, design.gate, np.arange(design.facilities))
    members = np.argsort(block, kind="stable")
    return Problem(
        first_member=np.r_[np.flatnonzero(np.diff(block[members], prepend=-1)), len(members)],
        members=members,
        gate=design.gate,
        first_arc=starts(service.supplier[routes], design.facilities),
        customer=service.customer[routes],
        cost=np.ascontiguousarray(service.cost[:, routes].T * (amount / money)),
        demand=np.ascontiguousarray(service.demand.T / amount),
        stage=np.array(service.stage),
        size=np.ascontiguousarray(service.size.T / amount),
        constant=np.array(design.units.constant.reshape(service.size.shape).T, order="C"),
        arrived=np.ascontiguousarray(design.arrived.T // design.shape[1]),
        expired=np.ascontiguousarray(design.expired.T // design.shape[1]),
        memory=_memory(model),
        parent=np.array(design.decisions.parent),
        first_decision=starts(design.decisions.stage, len(design.upper)),
        origin=design.origin,
        upper=np.array(design.ceiling.T, order="C"),
        last=design.movable.sum(0) - 1,
    )


def warm_up() -> None:
    """Load every kernel on the smallest instance."""
    if not plan_sites.signatures:
        instance = Instance.from_arrays(
            parent=[-1], probability=1, demand=1, cost=[[1]], maintenance_cost=1, unit_capacity=1
        )
        sites = Decomposition(build_model(instance, decision_map(instance.tree, "multistage"), cuts=False))
        sites.respond(np.ones(1), Multipliers(np.zeros(1), np.ones((1, 1)), np.zeros(0), np.zeros((0, 1))))
