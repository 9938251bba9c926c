"""The bound by site: its subproblems are solved exactly, so no multipliers pass the optimum."""

from dataclasses import replace

import numpy as np
import pytest
from planner import MODELS, brute_force, model_options, random_planner
from samples import grid_instance

import msplan
from msplan.bounds.lagrangian import plain_prices
from msplan.methods import direct
from msplan.methods.steps import relax
from msplan.model.decisions import decision_map
from msplan.model.matrix import extensive_form
from msplan.model.model import build_model
from msplan.model.program import build_program
from msplan.runtime.threads import Threads
from msplan.solvers import highs
from msplan.solvers.sites.ascent import Ascent
from msplan.solvers.sites.decomposition import Decomposition, Multipliers


def built(instance, seed):
    options = model_options(instance, MODELS[seed % 3], seed)
    return build_model(instance, decision_map(instance.tree, **options)), options


@pytest.mark.parametrize("seed", range(40))
def test_the_subproblems_agree_with_branch_and_bound(seed):
    """The same Lagrangian in HiGHS: no demand rows, each flow at most its demand, and only the sites' own rows."""
    instance = random_planner(seed, ["lead", "lifetime", "existing", "sites", "nodes"][seed % 3 :], 5, 12, 3, 4, 6)
    instance = replace(instance.with_risk(0), shortage_cost=np.full(4, np.inf), max_units=np.full(3, np.inf))
    model, rng = built(instance, seed)[0], np.random.default_rng(seed)
    weight, program = instance.tree.probability, build_program(model)
    value, gates = weight * rng.uniform(0, 5, (4, len(weight))), model.design.shape[1] - 3
    prices = Multipliers(0 * weight, value, np.zeros(len(model.design.rows)), np.full((gates, len(weight)), np.inf))
    sites = Decomposition(model, Threads(2))
    sites.respond(weight, prices._replace(value=2 * value))  # so that the next starts from other plans

    build, flows = extensive_form(program)
    matrix, customer = (
        build.finish(program.offset + np.vdot(value.T, program.service.demand)),
        program.service.customer[flows.arc],
    )
    matrix.objective[flows.column] -= value[customer, flows.node]
    matrix.column_upper[flows.column] = program.service.demand[flows.node, customer]
    free = np.r_[matrix.rows_of["demand"].ravel(), matrix.rows_of["rows"][program.row_labels.are("cover")]]
    matrix.row_lower[free], matrix.row_upper[free] = -np.inf, np.inf
    solver = highs.load(matrix, True, mip_rel_gap=0.0, mip_abs_gap=0.0, mip_feasibility_tolerance=1e-9)
    assert highs.run_until(solver, lambda: False) == highs.Outcome.kOptimal
    assert sites.respond(weight, prices).bound == pytest.approx(
        solver.getObjectiveValue() * program.scale.money, abs=1e-6
    )


@pytest.mark.parametrize("seed", range(60))
def test_climbing_from_plain_prices_nears_the_optimum_and_never_passes_it(seed):
    instance = random_planner(seed, None if seed % 2 else ["sites", "lead", "lifetime"])
    model, options = built(instance, seed)
    ascent, optimum = Ascent(model, plain_prices(model, instance.demand.sum(1))), brute_force(instance, **options)
    ascent.moves_tail = True
    ascent.climb(150, 3.0, lambda: False)
    assert ascent.bound <= optimum * (1 + 1e-9)
    assert optimum == np.inf or ascent.bound >= 0.6 * optimum


def test_it_closes_most_of_the_relaxations_gap_where_units_are_large(monkeypatch):
    instance = grid_instance(stages=2, sites=12, clients=30, sizes=(60_000.0,))
    instance = replace(instance, maintenance_cost=instance.maintenance_cost / 40, shortage_cost=np.full(30, 50.0))
    optimum, relaxed = (msplan.solve(instance, method=name, plain=name == "direct") for name in ("ef", "direct"))
    assert relaxed.lower_bound < 0.9 * optimum.objective
    monkeypatch.setattr(relax, "SMALL", 0)
    for wide in (direct.WIDE, 0):
        monkeypatch.setattr(direct, "WIDE", wide)
        assert 0.97 * optimum.objective <= msplan.solve(instance, method="direct").lower_bound <= optimum.objective
