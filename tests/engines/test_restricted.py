from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from planner import MODELS, model_options
from samples import seeds
from shrinking import random_shrinking

import msplan
from msplan.engines.branching.forms import as_columns
from msplan.engines.restricted.form import Form
from msplan.engines.restricted.sites import Sites
from msplan.engines.rounding.engine import first_plan
from msplan.model.decisions import decision_map
from msplan.model.model import build_model
from msplan.model.program import build_program
from msplan.search import schedule
from msplan.search.planner import Planner
from msplan.solvers import highs


@pytest.mark.parametrize("seed", seeds(range(12), range(12, 60)))
def test_a_program_holds_its_plan_and_never_promises_more_than_the_new_plan_gains(seed):
    instance = random_shrinking(seed)
    instance = replace(instance, limits=(), shortage_cost=np.minimum(instance.shortage_cost, 20), min_served=0.0)
    model = build_model(instance, decision_map(instance.tree, **model_options(instance, MODELS[seed % 3], seed)))
    planner, form, random = Planner(model), Form(model, build_program(model)), np.random.default_rng(seed)
    plan, decisions, none = first_plan(planner), model.design.decisions, np.zeros(model.design.shape[1])
    k = random.integers(len(decisions))
    free = form.free(decisions.lineage[:, decisions.stage[k]] == k, Sites(model).draw(random, 2, none, none))
    solver = highs.load(form.part(free, as_columns(planner, form.program, plan, form.flows)), True, mip_rel_gap=0.0)
    assert highs.run_until(solver, lambda: False) == highs.Outcome.kOptimal

    stock, entries = model.stock(plan.schedule), free[: len(form.column)]
    stock[form.decision[entries], form.column[entries]] = np.round(solver.getSolution().col_value[: entries.sum()])
    change = solver.getObjectiveValue() * model.scale.money
    assert planner.complete(stock).objective - plan.objective - 1e-4 <= change <= 1e-4


def test_alone_they_bring_the_first_plan_near_the_optimum_under_a_budget():
    options = {"facilities": 6, "customers": 15, "stages": 3, "branches": 2, "units": 2}
    instance = msplan.generate_network(**options, site_costs=True, budget=True, lead_time=1, nested=True)
    first, best = msplan.solve(instance, work_limit=0), msplan.solve(instance, method="ef")
    with patch.dict(schedule.METHODS, auto=(schedule.Step((schedule.RESTRICTED,)),)):
        found = msplan.solve(instance, work_limit=0.7, threads=2)
    assert best.lower_bound <= found.objective <= 1.002 * best.objective < first.objective
