"""From a whole stock to a plan that has passed the plain check."""

import time
from collections.abc import Callable

import numpy as np

from msplan.model.model import Model
from msplan.model.service import Service
from msplan.problem.arrays import Floats
from msplan.problem.check import badly_served, schedule_fault
from msplan.problem.plan import Flows, Plan, plan_from_costs, service_cost
from msplan.problem.schedule import capacity_cost
from msplan.search.repair import make_sufficient
from msplan.search.work import UNIT, lanes, planning_ticks, serving_ticks, transport_ticks
from msplan.solvers.transport import Transport
from msplan.workers import SERIAL, Workers


class Planner:
    """Each method returns None if it finds no feasible plan before it is `overdue`.

    Its plans are in the model's money. Every rank must make the same calls. Those of a split model have the schedule of
    its share and the flows of the nodes that it owns, but the whole tree's costs.
    """

    def __init__(
        self,
        model: Model,
        workers: Workers = SERIAL,
        spend: Callable[[float], None] = lambda ticks: None,
        overdue: Callable[[], bool] = lambda: False,
    ) -> None:
        self.model, self.workers, self.spend, self.overdue = model, model.share.team(workers), spend, overdue
        self.transport, service = self.transport_for(model.service), model.service
        self.ticks = model.share.largest(planning_ticks(service) + serving_ticks(service) / lanes(self.workers))
        self.slow = self.ticks > UNIT / 2  # too slow for a first plan, which a short time limit must wait for
        self.seconds = 0.0  # that the latest `complete` took

    def transport_for(self, service: Service) -> Transport:
        ticks = transport_ticks(service)
        return Transport(service, self.overdue, lambda slots: self.spend(slots * ticks))

    def complete(self, stock: Floats, wish: Floats | None = None) -> Plan | None:
        """Serve every node from a whole stock, adding units where the routes leave demand unmet.

        Extra units go where `wish`, the fractional solution, most exceeds the stock.
        """
        stock, started = self.model.settled(stock), time.monotonic()
        found = make_sufficient(self.model, self.transport, stock, stock if wish is None else wish, self.workers)
        plan = found and self.checked(*found)
        self.seconds = time.monotonic() - started
        return plan

    def checked(self, stock: Floats, flows: Flows) -> Plan | None:
        """Check and cost a stock from the instance's data alone. `flows` may be split over the ranks by node."""
        model, workers = self.model, self.workers
        instance, share, decisions, schedule = (
            model.instance,
            model.share,
            model.design.decisions,
            model.schedule(stock),
        )
        self.spend(planning_ticks(model.service))
        wrong = share.is_split and (model.agreed(stock) != stock).any()
        wrong = wrong or schedule_fault(instance, schedule, decisions.first_node[decisions.of_node])
        # The plain check knows no fixed stages, and a new feature's check may be missing.
        wrong = wrong or ((instance.further or model.design.given) and model.design.broken(stock).any())
        if share.workers.any(bool(wrong)):
            return None
        flows = flows.where(share.owned[flows.node]) if share.is_split else flows
        mine = np.bincount(flows.node, minlength=len(instance.tree)) > 0
        mine |= (workers.total(mine * 1.0) == 0) & share.owned & (workers.rank == 0)
        cost = workers.total(np.where(mine, service_cost(instance, flows), 0))
        wrong = workers.any(bool(badly_served(instance, schedule.units, flows)[mine].any())) or np.isinf(cost).any()
        if share.workers.any(bool(wrong)):
            return None
        flows = Flows.join(workers.collect(flows)) if workers.ranks > 1 else flows
        if (np.diff(flows.node) < 0).any():
            flows = flows.where(np.argsort(flows.node, kind="stable"))
        cost = share.gathered(capacity_cost(instance, schedule) + cost)
        return model.lifted(plan_from_costs(share.whole, schedule, flows, cost))
