"""Search one box after another, each around the best plan that any engine has found."""

from msplan.engines.boxes.search import BoxSearch
from msplan.search.planner import Planner
from msplan.search.run import Run
from msplan.search.seat import Seat

SERVING = 0.1  # the share of its work that may go to serving its plans


def search_boxes(run: Run, seat: Seat) -> None:
    assert run.incumbent.plan
    planner, served_at = Planner(run.model, spend=seat.spend, overdue=seat.overdue), 0
    searcher = BoxSearch(run.model, planner.transport, run.incumbent.plan, run.bound.prices.tail, run.options.seed)
    served = searcher.objective
    while True:
        if run.incumbent.cost < searcher.objective * (1 - 1e-12):
            searcher.adopt(run.incumbent.plan)
        searcher.step(seat.spend)
        if searcher.objective < min(served, run.incumbent.cost) * (1 - 1e-12):
            seat.unfinished = searcher.objective, searcher.stock
            enough = (1 - run.target) * searcher.objective <= run.bound.value
            if enough or SERVING * (seat.spent - served_at) >= planner.ticks:
                plan, served, served_at = planner.complete(searcher.stock), searcher.objective, seat.spent
                seat.offer(plan)
