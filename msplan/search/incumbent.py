"""The best plan so far."""

import math
from dataclasses import replace

from msplan.problem.arrays import Floats
from msplan.problem.plan import Flows, Plan
from msplan.search.planner import Planner


class Incumbent:
    """Every rank has the plan, and the first also has its flows."""

    def __init__(self, planner: Planner) -> None:
        self.planner = planner
        self.plan: Plan | None = None

    @property
    def cost(self) -> float:
        """The plan's objective, or inf."""
        return self.plan.objective if self.plan else math.inf

    def offer(self, plan: Plan | None) -> None:
        """Keep a plan from a planner, which has checked it, if it is the best."""
        if plan and plan.objective < self.cost:
            self.plan = plan

    def offer_stock(self, stock: Floats) -> None:
        """Offer the plan that a whole stock leads to. Every rank calls this."""
        self.offer(self.planner.complete(stock))

    def adopt(self, plan: Plan | None, rank: int) -> None:
        """Offer a plan that only one rank has. Every rank calls this."""
        workers = self.planner.workers
        bare = workers.broadcast(plan and replace(plan, flows=Flows.join([])), rank)
        whole = workers.collect(plan if rank else None)
        self.offer(bare if workers.rank else whole[rank] or plan)
