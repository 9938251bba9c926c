"""Least-cost flows at each node for given units, by POT's network simplex, and by HiGHS where links bind."""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from msplan.model.service import Service
from msplan.problem.arrays import Bools, Floats, Ints, places_in, sum_by
from msplan.problem.errors import SolverError
from msplan.problem.plan import Flows
from msplan.solvers import background
from msplan.solvers.linked import LinkedFlows, Solution
from msplan.solvers.network_simplex import Network
from msplan.solvers.rents import cheapest_offers, least_rents, proven_cost
from msplan.workers import SERIAL, Workers

DUST = 1e-15  # flows below this share of a node's demand are the simplex's rounding errors
COSTLY_DUST = 1e-14  # the same where costs span so much that such an error could cost more than the rest
BATCH = 1 << 18  # arcs of the nodes that are solved together
REMEMBERED = 2_000_000  # flows up to which the latest solutions under links are kept, since most plans differ little
PIVOT = 0.02  # of a slot by the network simplex: what one iteration of HiGHS on that slot takes
REFINING = 1.5  # of a slot by the network simplex: what refining its flows takes
NETWORKS = 1024  # tariffs whose networks are kept
HELPS = 0.1  # of what the most helpful unit would mend
SLOW = 50_000  # arcs from which one node takes so long that its solve must be able to be left behind


class Served(NamedTuple):
    """The flows at some nodes, and for each of those nodes their cost and whether they break a row."""

    flows: Flows
    cost: Floats
    short: Bools


class Solved(NamedTuple):
    """The transport problems of some slots."""

    flows: Flows  # by position among the slots, with unmet demand among them
    duals: Floats  # (slots, customers) the simplex's marginal costs
    refined: Bools  # (slots,) where those were too coarse to prove the flows


class Bottleneck(NamedTuple):
    """Customers whose mandatory demand passes what the facilities that reach them hold, in one slot.

    Where links are to blame, the `facilities` are those whose units would help. If then no customer is left short,
    the `link` is the one that is broken most.
    """

    customers: Bools
    facilities: Bools
    shortfall: float
    slot: int
    link: int = -1
    is_linked: bool = False


class Overdue(Exception):
    """The time for serving has run out. `serve` raises it on every rank."""


class Transport:
    """A last source supplies whatever is unmet, mandatory or not, and a last sink takes what is spare."""

    def __init__(
        self,
        service: Service,
        overdue: Callable[[], bool] = lambda: False,
        count: Callable[[float], None] = lambda slots: None,
    ) -> None:
        """Once `overdue` says so it must go on doing so, and `serve` gives up. `count` hears of the slots solved."""
        self.overdue, self._count = overdue, count
        self.service, facilities = service, service.facilities
        others = np.flatnonzero(service.mandatory)
        keys = (
            np.r_[service.customer, others] * (facilities + 1)
            + np.r_[service.supplier, np.full(len(others), facilities)]
        )
        order = np.argsort(keys)
        self._keys, self._price = keys[order], np.pad(service.cost, ((0, 0), (0, len(others))))[:, order]
        self._latest: dict[int, tuple[Floats, Solution]] = {}  # under links: the capacity and flows, by first slot
        self._network = lru_cache(NETWORKS)(self._build_network)
        self.batch = max(1, BATCH // (len(keys) * service.periods))  # nodes

    @property
    def dearest(self) -> float:
        """The most that any arc counts for in a network."""
        return max(self._network(tariff)[1] for tariff in range(len(self.service.cost)))

    def _build_network(self, tariff: int) -> tuple[Network, float]:
        """The network, and the money in which it counts."""
        service, cost = self.service, self.service.cost[tariff]
        facilities, customers = service.facilities, service.demand.shape[1]
        routes, others, ranked, listed = (
            service.is_route,
            np.flatnonzero(service.mandatory),
            cost.copy(),
            np.isfinite(cost),
        )
        # Dearer than any path of reroutings, so that mandatory demand is left only when nothing can serve it.
        forbidden = min(facilities, customers) + 2.0
        ranked[~routes] = _closed_up(cost[~routes], forbidden * cost[routes & listed].max(initial=0))
        unit = ranked[listed].max(initial=0) or 1
        source = np.r_[service.supplier[listed], np.full(len(others), facilities), np.arange(facilities + 1)]
        sink = np.r_[service.customer[listed], others, np.full(facilities + 1, customers)]
        price = np.r_[ranked[listed] / unit, np.full(len(others), forbidden), np.zeros(facilities + 1)]
        return Network(source, sink, price, (facilities + 1, customers + 1)), unit

    def serve(self, nodes: Ints, units: Floats, workers: Workers = SERIAL) -> Served:
        """Solve `nodes` with their `units` (nodes, facilities). Each rank keeps the flows of its own share."""
        service, cost, short = self.service, np.zeros(len(nodes)), np.zeros(len(nodes))
        mine, least = workers.share(len(nodes)), 1 if len(service.links) else max(self.batch // 4, 1)
        threads = min(max(len(mine) // least, 1), workers.threads)

        def work(start: int, stop: int) -> Flows:
            parts = []
            for first in range(start, stop, self.batch):
                slots = service.slots_of(nodes[part := slice(first, min(first + self.batch, stop))])
                try:
                    flows, broken, _ = self.operate(slots, service.by_slot(units[part]), threads)
                except Overdue:
                    break
                cost[part], short[part] = service.mean(self.cost(slots, flows)), service.by_node(broken, np.maximum)
                parts.append(
                    service.stated(flows._replace(node=slots[flows.node]).where(flows.facility < units.shape[1]))
                )
            return Flows.join(parts)

        flows = Flows.join(workers.map(work, mine, least))
        if workers.any(self.overdue()):
            raise Overdue
        return Served(flows, workers.total(cost), workers.total(short) > 0)

    def operate(self, slots: Ints, units: Floats, threads: int = 1) -> tuple[Flows, Bools, Floats]:
        """For whole nodes' slots: flows as of `solve` but under the links, whether each breaks a row, and its tolls."""
        service, links = self.service, self.service.links.at(slots)
        if not len(links):
            flows = self.solve(slots, units, threads).flows
            return flows, self.falls_short(slots, flows), links.level
        flows, short, tolls = Flows.join([]), np.zeros(len(slots), bool), np.zeros(links.level.shape)
        linked = np.ones(len(slots), bool)
        if not links.exact.any():  # the links may not bind
            flows = self.solve(slots, units, threads).flows
            routed, shape = flows.where(flows.facility < service.facilities), (len(slots), len(service.supplier))
            usage = sparse.csr_array((routed.amount, (routed.node, self.arcs_of(routed))), shape) @ links.usage.T
            short, linked = self.falls_short(slots, flows), links.excess(usage.toarray(), service.hours).max(1) > 0
            if not linked.any():
                return flows, short, tolls
        program = LinkedFlows(service)
        linked = linked.reshape(-1, program.span).any(1).repeat(program.span)
        parts = [flows.where(~linked[flows.node])]
        for own in np.flatnonzero(linked).reshape(-1, program.span):
            found = self._solve_linked(program, slots[own], units[own], threads)
            k, arc = np.nonzero(found.flow > DUST * found.flow.sum(1, keepdims=True))
            part = Flows(own[k], service.supplier[arc], service.customer[arc], found.flow[k, arc])
            parts.append(_exact(part, service.demand[slots], ~service.mandatory & ~service.is_hub))
            short[own], tolls[own] = found.relief is not None, found.tolls
        return Flows.join(parts), short, tolls

    def _solve_linked(self, program: LinkedFlows, slots: Ints, units: Floats, threads: int = 1) -> Solution:
        capacity, (before, like) = self.service.size[slots] * units, self._latest.get(int(slots[0]), (units, None))
        if like and np.array_equal(before, capacity):
            return like
        solve = partial(program.solve, slots, capacity, like)
        # HiGHS fixes its thread count for each thread that calls it, so it never runs on the caller's.
        if self.overdue() or not (found := background.unless(self.overdue, solve)):
            raise Overdue
        self._count(len(slots) * (2 * found.runs + PIVOT * found.iterations) / threads)
        if self.service.slots * len(self.service.supplier) <= REMEMBERED:
            self._latest[int(slots[0])] = capacity, found
        return found

    def arcs_of(self, flows: Flows) -> Ints:
        service = self.service
        width = service.facilities + 1
        return places_in(service.customer * width + service.supplier, flows.customer * width + flows.facility)

    def solve(self, slots: Ints, units: Floats, threads: int = 1) -> Solved:
        """Without the links."""
        service = self.service
        self._count(len(slots) / threads)
        tariff, demand = service.tariff[slots].tolist(), service.demand[slots]
        total, customers = demand.sum(1, keepdims=True), demand.shape[1]
        # The simplex's tolerances are absolute, so every slot's demand is scaled to 1.
        scale, money = np.where(total > 0, total, 1), np.ones_like(total)
        supply = np.c_[np.clip(service.size[slots] * units / scale, 0, 1), np.ones(len(slots))]
        wanted = np.c_[demand / scale, np.maximum(supply.sum(1) - (demand / scale).sum(1), 0)]
        duals, parts, slow = np.zeros_like(wanted), [], len(self._keys) >= SLOW
        refined, dust = np.zeros(len(slots), bool), np.full(len(slots), DUST)
        for k in np.flatnonzero(total).tolist():
            network, money[k] = self._network(tariff[k])
            solve = partial(network.solve, supply[k], wanted[k])
            if self.overdue() or not (found := background.unless(self.overdue, solve) if slow else solve()):
                raise Overdue
            (source, sink, share, _, duals[k]), refined[k] = found
            if refined[k]:
                dust[k] = COSTLY_DUST
            parts.append(Flows(np.full(len(share), k), source, sink, share))
        self._count(REFINING * refined.sum() / threads)
        shares = Flows.join(parts)
        shares = shares.where((shares.customer < customers) & (shares.amount >= dust[shares.node]))
        served = sum_by(shares.node * (customers + 1) + shares.customer, shares.amount, wanted.size).reshape(
            wanted.shape
        )
        load = sum_by(shares.node * supply.shape[1] + shares.facility, shares.amount, supply.size).reshape(supply.shape)
        if abs(served - wanted)[:, :-1].max(initial=0) > 1e-9 or (load - supply).max(initial=0) > 1e-9:
            raise SolverError("the network simplex returned unbalanced flows.")
        flows = shares._replace(amount=shares.amount * scale[shares.node, 0])
        if not service.mandatory.all():
            flows = _exact(flows, demand, ~service.mandatory)
        return Solved(flows, (duals[:, :-1] - duals[:, -1:]) * money, refined)

    def marginal_costs(self, slots: Ints, solved: Solved) -> Floats:
        """Of each demand; (slots, customers)."""
        marginal, flows = solved.duals.copy(), solved.flows
        for k in np.flatnonzero(solved.refined).tolist():
            rents = least_rents(self.service, slots[k], flows.where(flows.node == k))
            marginal[k] = cheapest_offers(self.service, slots[k], rents)
        return marginal

    def least_cost(self, slot: int, units: Floats) -> float:
        """No flows with these `units` cost less in a slot. Duals prove that, so it does not rest on the simplex."""
        flows = self.solve(np.array([slot]), units[None]).flows
        return proven_cost(self.service, slot, units, least_rents(self.service, slot, flows))

    def cost(self, slots: Ints, flows: Flows) -> Floats:
        """What the flows of `solve` cost in each of `slots`; unmet mandatory demand is free."""
        arc = places_in(self._keys, flows.customer * (self.service.facilities + 1) + flows.facility)
        return sum_by(flows.node, flows.amount * self._price[self.service.tariff[slots][flows.node], arc], len(slots))

    def falls_short(self, slots: Ints, flows: Flows) -> Bools:
        return sum_by(flows.node, flows.amount * self._is_missing(flows), len(slots)) > self.service.forgiven[slots]

    def bottleneck(self, node: int, units: Floats) -> Bottleneck | None:
        """The group around the customer that is left shortest at `node`, or None if `units` suffice."""
        return next(self.bottlenecks(node, units), None)

    def bottlenecks(self, node: int, units: Floats) -> Iterator[Bottleneck]:
        """Those of the transport problems, the busiest slot first. If there is none, those that the links make."""
        service, slots, found = self.service, self.service.slots_of(np.array([node])), False
        for slot in slots[np.argsort(-service.required[slots], kind="stable")].tolist():
            for bottleneck in self._confined(slot, units) if service.required[slot] else ():
                found = True
                yield bottleneck
        if found or not len(service.links):
            return
        program = LinkedFlows(service)
        for own in slots.reshape(-1, program.span):
            _, _, missing, excess, relief, *_ = self._solve_linked(program, own, np.tile(units, (len(own), 1)))
            if relief is not None:
                gain = (relief * service.size[own]).sum(0)
                helps = (gain >= HELPS * gain.max()) & (relief.sum(0) > HELPS / 10)
                if missing.any():
                    k = missing.sum(1).argmax()
                    yield Bottleneck(missing[k] > 0, helps, float(missing[k].sum()), int(own[k]), is_linked=True)
                else:
                    k, link = np.unravel_index(excess.argmax(), excess.shape)
                    yield Bottleneck(missing[k] > 0, helps, float(excess[k, link]), int(own[k]), int(link), True)

    def _confined(self, slot: int, units: Floats) -> Iterator[Bottleneck]:
        """A group around each customer that is left short and is in no group yet, the shortest first."""
        service, slots = self.service, np.array([slot])
        flows = self.solve(slots, units[None]).flows
        if not self.falls_short(slots, flows)[0]:
            return
        count, missing = len(service.mandatory), self._is_missing(flows)
        unmet = sum_by(flows.customer[missing], flows.amount[missing], count)
        routes = service.open_arcs(slots)[0] & service.is_route
        supplier, customer, left = service.supplier[routes], service.customer[routes], unmet.copy()
        while True:
            customers, wider = np.zeros(count, bool), np.arange(count) == left.argmax()
            while (wider != customers).any():
                customers = wider
                facilities = np.bincount(supplier[customers[customer]], minlength=service.facilities + 1) > 0
                confined = (unmet > 0) & (np.bincount(customer[~facilities[supplier]], minlength=count) == 0)
                sharing = np.bincount(flows.customer[facilities[flows.facility]], minlength=count) > 0
                wider = customers | confined | (sharing & service.mandatory)
            yield Bottleneck(customers, facilities[:-1], float(unmet[customers].sum()), slot)
            left[customers] = 0
            if left.max() <= service.forgiven[slot]:
                return

    def _is_missing(self, flows: Flows) -> Bools:
        return (flows.facility == self.service.facilities) & self.service.mandatory[flows.customer]


def _closed_up(prices: Floats, widest: float) -> Floats:
    """Shrink the gaps between shortage costs to `widest`, which no rerouting outweighs.

    The best flows stay the same, and the routes' costs stay within the simplex's precision.
    """
    distinct, place = np.unique(prices, return_inverse=True)
    gaps = np.diff(distinct, prepend=0)
    return np.cumsum(np.minimum(gaps, widest) if widest else np.sign(gaps))[place]


def _exact(flows: Flows, demand: Floats, chosen: Bools) -> Flows:
    """Make the flows to `chosen` customers add up to the demand exactly: a shortage cost prices any residue."""
    at = np.flatnonzero(chosen[flows.customer])
    key = flows.node[at] * demand.shape[1] + flows.customer[at]
    order = np.lexsort((flows.amount[at], key))
    at, key = at[order], key[order]
    whole, largest = demand.ravel()[key], np.diff(key, append=-1) != 0
    part = np.minimum(flows.amount[at], whole)  # HiGHS may leave dust where nothing is asked
    step = np.spacing(whole)
    rounded = np.where(largest, 0, np.round(part / step) * step)
    flows.amount[at] = np.where(largest, np.maximum(whole - sum_by(key, rounded, demand.size)[key], 0), rounded)
    return flows.where(flows.amount > 0)
