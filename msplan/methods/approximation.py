"""`approx`: the paper's Algorithm 1, which alternates between Proposition 2 and least-cost flows."""

import numpy as np

from msplan.methods.run import Run
from msplan.methods.substructure import envelope, plan_usage, relaxed_usage, stated_cost
from msplan.problem.instance import Instance
from msplan.problem.result import money
from msplan.structure.capacity import open_routes, per_unit, round_up
from msplan.structure.planning import complete_plan

MOST_ITERATIONS = 100


def approximation(run: Run) -> None:
    instance, decisions = run.instance, run.decisions
    if (usage := relaxed_usage(run)) is None:
        return
    history: list[float] = []
    before = None
    while len(history) < MOST_ITERATIONS and not (history and run.must_halt()):
        units, thresholds = envelope(instance, decisions, usage)
        if before and (units == before[0]).all() and np.allclose(thresholds, before[1], rtol=1e-12, atol=0):
            break
        plan = complete_plan(instance, decisions, units, run.team)
        usage, before = plan_usage(instance, plan, thresholds), (units, thresholds)
        if not history and not run.iteration:
            run.plan = plan  # the answer is the algorithm's own, even where the first plan happens to beat it
        run.offer(plan)
        history.append(stated_cost(instance, plan.units, thresholds, usage))
        run.iteration += 1
        run.record()
    run.details |= {"history": history, "gap_bound": gap_bound(instance), "ratio_bound": ratio_bound(instance)}
    run.record(always=True)
    if (most := gap_bound(instance)) is not None:
        run.log.event(f"By Proposition 4 the plan is at most {money(most)} above the optimum.")
    if (ratio := ratio_bound(instance)) is not None:
        run.log.event(f"By Theorem 4 it costs at most {ratio:.6f} times the optimum.")


def gap_bound(instance: Instance) -> float | None:
    """Proposition 4: rounding up costs at most a unit's maintenance at each facility and stage.

    It takes no account of building, so there is none with build costs.
    """
    return None if instance.build_cost.any() else float(instance.maintenance_cost.sum())


def ratio_bound(instance: Instance) -> float | None:
    """Theorem 4. Its floor on the optimum assumes that all demand is served, so there is none with shortage costs."""
    if gap_bound(instance) is None or np.isfinite(instance.shortage_cost).any():
        return None
    upkeep, totals, routes = instance.maintenance_cost, instance.demand.sum(1), open_routes(instance)
    floor = round_up(per_unit(totals[0], instance.unit_capacity[0].max())) * upkeep.min(1).sum()
    for t, level in enumerate(instance.tree.levels):
        floor += instance.cost[t][routes[t]].min() * totals[level].min() if routes[t].any() else 0
    return float(1 + len(instance.facilities) * upkeep.max(1).sum() / floor) if floor > 0 else None
