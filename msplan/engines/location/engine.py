"""The search: plunge from the open node with the lowest bound, and start each node from its parent's multipliers."""

import heapq
from itertools import count
from typing import NamedTuple

import numpy as np

from msplan.engines import tuning
from msplan.engines.location.arrays import build_location, build_space, least_design_cost
from msplan.engines.location.bounding import bound_node
from msplan.problem.arrays import Floats
from msplan.search.planner import Planner
from msplan.search.run import Run
from msplan.search.seat import Seat
from msplan.search.work import LOCATION_ENTRY, LOCATION_NODE


class Node(NamedTuple):
    bound: float
    number: int  # which breaks ties
    span: np.ndarray  # (2, facilities) of booleans
    multipliers: np.ndarray  # in single precision, and shared with its sibling
    branch: tuple[int, int, float] | None  # the facility, its choice, and how far that lay from the parent's average


def locate(run: Run, seat: Seat) -> None:
    search = Search(run, seat)
    while search.next and not search.is_full:
        search.advance()
        seat.found.certified = search.bound
        seat.spend(LOCATION_NODE)


class Search:
    def __init__(self, run: Run, seat: Seat) -> None:
        self.run, self.seat, self.planner = run, seat, Planner(run.model, spend=seat.spend, overdue=seat.overdue)
        self.location, span, self._adds = build_location(run.model)
        self.space, self._numbers = build_space(self.location), count()
        self.proven = np.inf  # no plan that was ruled out costs less
        location, start = self.location, np.zeros(self.space.now.shape[1])
        cheapest = np.r_[location.cost, 0][location.first[:-1]] * (np.diff(location.first) > 0)
        start[: len(cheapest)] = np.minimum(cheapest * location.demand, location.most[: len(cheapest)])
        self.next: Node | None = Node(0.0, next(self._numbers), span > 0, start, None)
        self.open: list[Node] = []  # a heap of the others
        self._gains = np.zeros(
            (2, 2, len(location.price))
        )  # by choice: the bound's rises for each share, and their count

    @property
    def is_full(self) -> bool:
        return len(self.open) * (2 * self.space.now[0].size + 2 * len(self.location.price) + 500) > tuning.OPEN_BYTES

    @property
    def bound(self) -> float:
        return min([self.proven, *(node.bound for node in (self.next, *self.open[:1]) if node)])

    def advance(self) -> None:
        assert self.next
        self.next = self._expand(self.next) or (heapq.heappop(self.open) if self.open else None)

    def _expand(self, node: Node) -> Node | None:
        """Returns the likelier child, if it has any."""
        cost = plan.objective if (plan := self.seat.best(self.run.incumbent.plan)) else np.inf
        cutoff = self.run.bound.enough_for(cost * (1 - 0.99 * self.run.target_at(cost)))
        self.proven = min(self.proven, cutoff)
        if node.bound >= cutoff:
            return None
        # Lower prices keep the bound valid, and prohibitive ones would swamp it with their rounding errors.
        np.minimum(self.location.price, tuning.DEAREST_PRICE * cost, out=self.location.price)
        span, average = node.span.astype(float), np.zeros(node.span.shape[1])
        multipliers = np.minimum(node.multipliers, self.location.most)  # single precision may have rounded them up
        aim, bound = cost + tuning.AIM * (cost - node.bound) * bool(node.branch), node.bound
        steps, patience, size = tuning.NODE_PACE if node.branch else tuning.ROOT_PACE
        for _ in range(0, steps, tuning.CALL_STEPS):
            pace = min(steps, tuning.CALL_STEPS), patience, size
            found, size = bound_node(self.location, self.space, span, multipliers, average, cutoff, aim, *pace)
            ticks, self.space.counts[0] = LOCATION_ENTRY * self.space.counts[0], 0
            self.seat.spend(ticks)
            if (bound := max(bound, found)) >= cutoff or not size:
                break
        if node.branch:
            facility, choice, distance = node.branch
            self._gains[:, choice, facility] += (min(bound, cutoff) - node.bound) / distance, 1
        if bound >= cutoff:
            return None
        free, average = span[0] < span[1], average.clip(*span)
        doubt = np.minimum(average, 1 - average)
        if not free.any() or doubt.max() < tuning.NEARLY_WHOLE:
            self.seat.offer(self.planner.complete(self._stock(average.round())))
        if not free.any():
            self.proven = min(self.proven, max(bound, self._least_cost(self._stock(span[0]))))
            return None
        return self._branch(bound, span > 0, multipliers.astype(np.float32), average.clip(0.02, 0.98))

    def _branch(self, bound: float, span: np.ndarray, multipliers: np.ndarray, average: Floats) -> Node:
        """On the facility whose two choices have raised the bound most, by the product of their pseudocosts."""
        rises, counts = self._gains
        usual = (rises.sum(1, keepdims=True) + 1e-9) / (counts.sum(1, keepdims=True) + 1)
        distance = np.array([average, 1 - average])
        i = int(np.where(span[0] < span[1], ((rises + usual) / (counts + 1) * distance).prod(0), -1).argmax())
        children = []
        for choice in np.argsort(distance[:, i], kind="stable").tolist():
            own = span.copy()
            own[:, i] = choice
            children.append(Node(bound, next(self._numbers), own, multipliers, (i, choice, distance[choice, i])))
        heapq.heappush(self.open, children[1])
        return children[0]

    def _stock(self, chosen: Floats) -> Floats:
        return (self.run.model.design.origin + self._adds @ chosen)[None]

    def _least_cost(self, stock: Floats) -> float:
        """What any plan with this stock costs at least."""
        design, transport = self.run.model.design, self.planner.transport
        units = design.in_service(stock)[0]
        if design.broken(stock).any() or transport.bottleneck(0, units):
            return np.inf
        return least_design_cost(self.run.model, stock) + transport.least_cost(0, units)
