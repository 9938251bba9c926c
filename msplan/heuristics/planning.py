"""From a stock of whole or fractional units to a plan that has passed the plain check."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from msplan.heuristics.repair import make_sufficient, within_limits
from msplan.heuristics.rounding import round_stock
from msplan.model.model import Model
from msplan.problem.arrays import Floats, ratio, sum_by
from msplan.problem.check import badly_served, schedule_fault
from msplan.problem.plan import Flows, Plan, capacity_cost, plan_from_costs, service_cost
from msplan.problem.tolerance import round_up
from msplan.solvers.transport import Transport
from msplan.workers import SERIAL, Workers

NEVER = 1e3  # a shortage cost this many times the cost of serving says that the demand should always be met


class Planner:
    """Each method returns None if it finds no feasible plan before it is `overdue`.

    Every rank must make the same calls.
    """

    def __init__(self, model: Model, workers: Workers = SERIAL, overdue: Callable[[], bool] = lambda: False) -> None:
        self.model, self.workers, self.transport = model, workers, Transport(model.service, overdue)
        self.seconds = 0.0  # that the latest `complete` took

    def first(self) -> Plan | None:
        """A plan at once: every customer goes to its nearest facility, which orders what that takes."""
        model, design = self.model, self.model.design
        flows, load = self._nearest()
        needed = ratio(load, model.service.size)
        stock = design.settled(design.least_stock(round_up(needed)))
        if (design.in_service(stock) >= round_up(needed)).all() and (plan := self.checked(stock, flows)):
            return plan
        return next(self.rounded(design.settled(design.least_stock(needed))), None)

    def rounded(self, wish: Floats) -> Iterator[Plan]:
        """Plans near a fractional stock, the most promising first."""
        model = self.model
        if self._insistent:
            strict = replace(model, service=self._insistent.service)
            if found := make_sufficient(model, self._insistent, round_stock(strict, wish), wish, self.workers):
                yield from filter(None, [self.complete(found[0], wish)])
        for generosity in (0.5,) if model.service.mandatory.all() else (0.5, 0.999):
            stock = within_limits(model, round_stock(model, wish, generosity), wish)
            yield from filter(None, [self.complete(stock, wish)])

    def complete(self, stock: Floats, wish: Floats | None = None) -> Plan | None:
        """Serve every node from a whole stock, adding units where the routes leave demand unmet.

        Extra units go where `wish`, the fractional solution, most exceeds the stock.
        """
        stock, started = self.model.design.settled(stock), time.monotonic()
        found = make_sufficient(self.model, self.transport, stock, stock if wish is None else wish, self.workers)
        plan = found and self.checked(*found)
        self.seconds = float(self.workers.total(np.array([time.monotonic() - started]))[0]) / self.workers.ranks
        return plan

    def checked(self, stock: Floats, flows: Flows) -> Plan | None:
        """Check and cost a stock from the instance's data alone. `flows` may be split over the ranks by node."""
        instance, decisions, workers = self.model.instance, self.model.design.decisions, self.workers
        schedule, nodes = self.model.schedule(stock), len(instance.tree)
        if schedule_fault(instance, schedule, decisions.first_node[decisions.of_node]):
            return None
        mine = np.bincount(flows.node, minlength=nodes) > 0
        mine |= (workers.total(mine * 1.0) == 0) & (workers.rank == 0)
        cost = workers.total(np.where(mine, service_cost(instance, flows), 0))
        if workers.any(bool(badly_served(instance, schedule.units, flows)[mine].any())) or np.isinf(cost).any():
            return None
        flows = Flows.join(workers.collect(flows))
        if (np.diff(flows.node) < 0).any():
            flows = flows.where(np.argsort(flows.node, kind="stable"))
        return plan_from_costs(instance, schedule, flows, capacity_cost(instance, schedule) + cost)

    def _nearest(self) -> tuple[Flows, Floats]:
        """This rank's flows along each customer's cheapest arc, and the load (nodes, facilities) of all ranks'."""
        service = self.model.service
        source = np.full((len(service.cost), service.demand.shape[1]), service.facilities)
        for t, level in enumerate(service.levels):
            supplies = np.r_[service.size[level].all(0), True]
            arcs = np.flatnonzero(np.isfinite(service.cost[t]) & supplies[service.supplier])
            arcs = arcs[np.lexsort((service.cost[t, arcs], service.customer[arcs]))]
            arcs = arcs[np.diff(service.customer[arcs], prepend=-1) > 0]
            source[t, service.customer[arcs]] = service.supplier[arcs]
        mine = self.workers.share(len(service.stage))
        node, customer = np.nonzero(service.demand[mine] * (source < service.facilities)[service.stage[mine]])
        node += mine.start
        flows = Flows(node, source[service.stage[node], customer], customer, service.demand[node, customer])
        load = sum_by(node * service.facilities + flows.facility, flows.amount, service.size.size)
        return flows, self.workers.total(load).reshape(service.size.shape)

    @cached_property
    def _insistent(self) -> Transport | None:
        """The transport problems in which a prohibitive shortage cost makes demand mandatory, if there is one."""
        service, (money, amount) = self.model.service, self.model.scale
        routes = service.cost[:, service.is_route]
        usual = len(service.cost) * money / amount + routes[np.isfinite(routes)].max(initial=0)
        kept = service.is_route | (service.cost[0] < NEVER * usual)
        if kept.all():
            return None
        arcs = {"supplier": service.supplier[kept], "customer": service.customer[kept], "cost": service.cost[:, kept]}
        return Transport(replace(service, **arcs), self.transport.overdue)
