"""Search boxes until the gap is proven or they stop paying."""

import time

import numpy as np

from msplan.heuristics.boxes.search import BoxSearch, suits_boxes
from msplan.runtime.run import Run

PATIENCE = 10  # boxes, and one more for every two searched
WORTHWHILE = 0.01  # of the gap, over that many boxes
MOST_FLOWS = 20_000_000  # beyond this one box takes many seconds, on every rank


def search_boxes(run: Run) -> None:
    """Each rank searches boxes of its own, and all go on from the best plan whenever they report."""
    if run.finished() or run.flows > MOST_FLOWS or not run.plan or not suits_boxes(run.model):
        return
    workers, started = run.workers, time.monotonic()
    searcher = BoxSearch(run.model, run.planner.transport, run.plan, run.prices.tail, run.options.seed + workers.rank)
    history, stalled = [searcher.objective], False
    while not stalled and not run.finished():
        report_at = time.monotonic() + min(2.0, time.monotonic() - started)
        while True:
            searcher.step(run.must_halt)
            history.append(searcher.objective)
            window = PATIENCE + len(history) // 2
            gain = history[-window] - history[-1] if len(history) > window else np.inf
            stalled = gain < WORTHWHILE * (history[-1] - run.bound)
            enough = (1 - run.target) * searcher.objective <= run.bound
            if stalled or enough or run.must_halt() or time.monotonic() > report_at:
                break
        objectives = workers.total(np.eye(1, workers.ranks, workers.rank)[0] * searcher.objective)
        if workers.any(objectives.min() < run.cost):
            stock = workers.total(searcher.stock * (objectives.argmin() == workers.rank))
            run.offer_stock(stock)
            searcher.adopt(run.plan)
            run.iteration += 1
            run.record()
        stalled = not workers.any(not stalled)
