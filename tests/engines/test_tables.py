"""A table plans a whole site exactly, with its shared customers, its limits and its closing."""

from dataclasses import replace

import numpy as np
import pytest
from planner import MODELS, model_options
from samples import seeds
from shrinking import paired_sites

from msplan.engines import tuning
from msplan.engines.sites import decomposition
from msplan.engines.sites.arrays import in_lanes
from msplan.engines.sites.decomposition import Decomposition, Multipliers
from msplan.model.decisions import decision_map
from msplan.model.matrix import extensive_form
from msplan.model.model import build_model
from msplan.model.program import build_program
from msplan.runtime.threads import Threads
from msplan.solvers import highs


def priced(instance, seed):
    """The sites, and random multipliers on demand alone."""
    instance = replace(instance.with_risk(0), shortage_cost=np.full(len(instance.customers), np.inf))
    model = build_model(instance, decision_map(instance.tree, **model_options(instance, MODELS[seed % 3], seed)))
    weight, sites = instance.tree.probability, Decomposition(model, Threads(2))
    value = weight[:, None] * np.random.default_rng(seed).uniform(0, 6, (len(weight), len(instance.customers)))
    caps = in_lanes(np.full((len(weight), len(model.design.site_notice)), np.inf))
    sites.set_weight(weight)
    rows = np.zeros(len(model.design.rows))
    return sites, Multipliers(in_lanes(value), rows, caps, np.zeros(0), np.zeros((len(weight), 0)))


def by_highs(sites, prices):
    """No demand rows, but a site with a table serves each demand once at most, and keeps the limits on its units."""
    model, design = sites.model, sites.model.design
    program, value = build_program(model), prices.value[:, : model.service.slots]
    build, flows = extensive_form(program)
    facility, customer = program.service.supplier[flows.arc], program.service.customer[flows.arc]
    group = np.where(sites.choice.tabled[facility], design.site[facility], -1 - facility)
    keys, row = np.unique(np.c_[flows.node, customer, group], axis=0, return_inverse=True)
    once = build.rows("once", -np.inf, program.service.demand[keys[:, 0], keys[:, 1]])
    build.put(once[row.ravel()], flows.column, 1.0)
    matrix = build.finish(program.offset + np.vdot(value.T, program.service.demand))
    matrix.objective[flows.column] -= value[customer, flows.node]
    priced_rows = design.is_cut | (design.is_users & ~sites.choice.kept & ~design.labels.are("max_units"))
    free = np.r_[matrix.rows_of["demand"].ravel(), matrix.rows_of["rows"][np.flatnonzero(priced_rows)]]
    matrix.row_lower[free], matrix.row_upper[free] = -np.inf, np.inf
    solver = highs.load(matrix, True, mip_rel_gap=0.0, mip_abs_gap=0.0, mip_feasibility_tolerance=1e-9)
    outcome = highs.run_until(solver, lambda: False)
    assert outcome in (highs.Outcome.kOptimal, highs.Outcome.kInfeasible)
    return solver.getObjectiveValue() if outcome == highs.Outcome.kOptimal else np.inf


@pytest.mark.parametrize("seed", seeds(range(6), range(6, 80)))
@pytest.mark.parametrize(
    ("used", "lead_times", "exact"),
    [([], (0, 1), True), (["removal", "closing"], (0,), True), (["removal", "closing"], (0, 1), False)],
)
def test_the_tables_agree_with_branch_and_bound_or_else_relax_it(used, lead_times, exact, seed, monkeypatch):
    monkeypatch.setattr(decomposition, "TASK", 1)
    sites, prices = priced(paired_sites(seed, used, lead_times, stages=4, nodes=10), seed)
    response, theirs = sites.respond(prices), by_highs(sites, prices)
    ours = sites.bound(prices, response) / sites.model.scale.money
    assert sites.choice.tabled.any() or not sites.model.design.joint.any()
    if theirs == np.inf:
        return
    assert ours <= max(theirs, 0) + 1e-6
    shrinking = sites.model.design.shrinking
    if exact and theirs >= 0 and not (shrinking and shrinking.mixed.any()):  # no kernel tells vintages apart
        assert ours == pytest.approx(theirs, abs=1e-6)
    # What it writes is the plan that has this cost.
    own = sites.model.instance.tree.probability @ (sites.cost @ response.stock.ravel())
    flows = sites.weight @ response.carrying - np.vdot(prices.value, response.served)
    assert own + flows == pytest.approx(response.cost, abs=1e-7)


def test_a_site_with_too_many_states_is_left_to_descent(monkeypatch):
    instance = paired_sites(1, [])
    whole, prices = priced(instance, 0)
    monkeypatch.setattr(tuning, "MOST_STATES", 1)
    apart, _ = priced(instance, 0)
    assert whole.choice.tabled.any()
    assert not apart.choice.tabled.any()
    assert apart.respond(prices).cost < whole.respond(prices).cost
