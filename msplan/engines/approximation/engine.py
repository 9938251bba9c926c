"""`approx`: the paper's Algorithm 1, which alternates between Proposition 2 and least-cost flows."""

import numpy as np

from msplan.engines.approximation.substructure import envelope, plan_usage, relaxed_usage, stated_cost
from msplan.model.model import Model
from msplan.problem.arrays import Floats, ratio
from msplan.problem.instance import Instance
from msplan.problem.tolerance import round_up
from msplan.problem.words import money
from msplan.search.bound import SOLVER_NOISE
from msplan.search.run import Run

MOST_ITERATIONS = 100


def approximation(run: Run) -> None:
    model = run.model
    if (usage := relaxed_usage(run)) is None:
        return
    history: list[float] = []
    before = None
    while len(history) < MOST_ITERATIONS and not (history and run.must_halt()):
        stock, thresholds = envelope(model, usage)
        if before and (stock == before[0]).all() and np.allclose(thresholds, before[1], rtol=1e-12, atol=0):
            break
        if not (plan := run.planner.complete(stock)):
            break
        usage, before = plan_usage(model, plan, thresholds), (stock, thresholds)
        if not history and not run.progress.iteration:
            run.incumbent.plan = plan  # the answer is the algorithm's own, even where the first plan happens to beat it
        run.incumbent.offer(plan)
        history.append(stated_cost(model, model.stock(plan.schedule), thresholds, usage))
        run.progress.iteration += 1
        run.record()
    run.record(always=True)
    run.progress.details |= {"history": history, "gap_bound": None, "ratio_bound": None}
    _state_guarantees(run)


def _state_guarantees(run: Run) -> None:
    """They assume that the relaxation was solved exactly, so the certified bound must bear them out."""
    most, factor = gap_bound(run.instance), ratio_bound(run.model)
    if most is None:
        run.log.event("Proposition 4 and Theorem 4 do not apply with build costs, so only the gap above is proven.")
        return
    if run.incumbent.cost * (1 - SOLVER_NOISE) > run.bound.certified + most:
        run.log.event("The relaxation was solved too loosely for Proposition 4, so only the gap above is proven.")
        return
    run.progress.details |= {"gap_bound": most, "ratio_bound": factor}
    run.log.event(f"By Proposition 4 the plan is at most {money(most)} above the optimum.")
    if factor is None:
        run.log.event("Theorem 4 does not apply: it needs all demand to be served, at a cost above zero.")
    else:
        run.log.event(f"By Theorem 4 it costs at most {factor:.6f} times the optimum.")


def gap_bound(instance: Instance) -> float | None:
    """Proposition 4: rounding up costs at most a unit's maintenance at each facility and stage.

    It takes no account of building, so there is none with build costs.
    """
    return None if instance.build_cost.any() else float(_upkeep(instance).sum())


def ratio_bound(model: Model) -> float | None:
    """Theorem 4. Its floor on the optimum assumes that all demand is served, so there is none with shortage costs."""
    instance, service = model.instance, model.service
    if gap_bound(instance) is None or np.isfinite(instance.shortage_cost).any():
        return None
    upkeep, totals = _upkeep(instance), instance.demand.sum(1)
    floor = round_up(ratio(totals[0], service.size[0].max())) * upkeep.min(1).sum()
    for t, level in enumerate(instance.tree.levels):
        routes = service.open_arcs(level).any(0)
        floor += service.cost[t, routes].min() * totals[level].min() if routes.any() else 0
    return float(1 + len(instance.facilities) * upkeep.max(1).sum() / floor) if floor > 0 else None


def _upkeep(instance: Instance) -> Floats:
    """Discounting only changes each stage's prices, which the paper allows; (stages, facilities)."""
    return instance.maintenance_cost * instance.discount[:, None]
