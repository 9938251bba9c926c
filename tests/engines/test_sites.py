"""The bound by site: its subproblems are solved exactly, so no multipliers pass the optimum."""

from dataclasses import replace
from functools import partial
from unittest.mock import patch

import numpy as np
import pytest
from planner import MODELS, brute_force, model_options, random_planner
from samples import grid_instance, seeds
from shrinking import random_shrinking

import msplan
from msplan.engines import tuning
from msplan.engines.sites import decomposition, subproblem
from msplan.engines.sites.arrays import in_lanes
from msplan.engines.sites.ascent import Ascent
from msplan.engines.sites.decomposition import Decomposition, Multipliers
from msplan.model.decisions import decision_map
from msplan.model.design import Design
from msplan.model.matrix import extensive_form
from msplan.model.model import build_model
from msplan.model.program import build_program
from msplan.runtime import footprint
from msplan.runtime.threads import Threads
from msplan.search import schedule
from msplan.search.lagrangian import plain_prices
from msplan.search.planner import Planner
from msplan.solvers import highs


def evenly(steps):
    return np.arange(steps) / steps


def large_units(seed):
    """Few units in all, on a network that branch and bound can still solve. Odd seeds have unequal sizes."""
    rng = np.random.default_rng(seed)
    sites, towns = rng.random((7, 1, 2)), rng.random((14, 2))
    cost = np.linalg.norm(sites - towns, axis=2)
    return msplan.Instance.from_arrays(
        parent=[-1, 0, 0],
        probability=[1, 0.5, 0.5],
        demand=rng.uniform(1, 9, 14) * np.array([[1], [1.2], [1.7]]) * rng.uniform(0.8, 1.2, (3, 14)),
        cost=np.where(cost <= np.sort(cost, 0)[3], cost, np.inf),
        maintenance_cost=rng.uniform(4, 8, 7),
        build_cost=rng.uniform(4, 8, 7),
        unit_capacity=rng.choice([15, 22, 40], 7) if seed % 2 else 20,
        shortage_cost=4.0 if seed % 4 < 2 else np.inf,
        risk_weight=0.5,
        confidence=0.5,
    )


def built(instance, seed):
    options = model_options(instance, MODELS[seed % 3], seed)
    return build_model(instance, decision_map(instance.tree, **options)), options


def lagrangians(instance, seed):
    """By the kernels, and the same in HiGHS: no demand rows, each flow at most its demand, and the sites' own rows."""
    instance = replace(instance.with_risk(0), shortage_cost=np.full(4, np.inf))
    model, rng = built(instance, seed)[0], np.random.default_rng(seed)
    weight, program = instance.tree.probability, build_program(model)
    value, gates = weight * rng.uniform(0, 5, (4, len(weight))), len(model.design.site_notice)
    caps = in_lanes(np.full((len(weight), gates), np.inf))
    prices = Multipliers(
        in_lanes(value.T), np.zeros(len(model.design.rows)), caps, np.zeros(0), np.zeros((len(weight), 0))
    )
    with patch.object(tuning, "MOST_STATES", 0):  # descent alone, since a table keeps more of the rules
        sites = Decomposition(model, Threads(2))
    sites.set_weight(weight)
    sites.respond(prices._replace(value=2 * prices.value))  # so that the next starts from other plans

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
    return sites.bound(prices, sites.respond(prices)), solver.getObjectiveValue() * program.scale.money


@pytest.mark.parametrize("seed", range(40))
def test_the_subproblems_agree_with_branch_and_bound(seed, monkeypatch):
    monkeypatch.setattr(decomposition, "TASK", 1)
    instance = random_planner(seed, ["lead", "lifetime", "existing", "sites", "nodes"][seed % 3 :], 5, 12, 3, 4, 6)
    ours, theirs = lagrangians(replace(instance, max_units=np.full(3, np.inf)), seed)
    assert ours == pytest.approx(theirs, abs=1e-6)


@pytest.mark.parametrize("seed", seeds(range(8), range(8, 24)))
@pytest.mark.parametrize(
    ("used", "beside", "exact"),
    [
        (["years"], ["lead", "lifetime", "existing", "sites"], True),
        (["removal", "years"], ["lead", "sites", "discount"], True),
        (["removal", "years"], ["lead", "existing", "sites", "discount"], True),
        (["removal", "years", "closing"], ["lead", "lifetime", "existing", "sites"], False),
    ],
)
def test_the_subproblems_of_an_irregular_design_are_exact_or_else_relaxed(used, beside, exact, seed, monkeypatch):
    monkeypatch.setattr(decomposition, "TASK", 1)
    monkeypatch.setattr(Design, "regular", False)
    instance = random_shrinking(seed, used, beside=beside, stages=5, nodes=12, facilities=3, customers=4, units=6)
    ours, theirs = lagrangians(instance, seed)
    shrinking = built(instance, seed)[0].design.shrinking
    if exact and not (shrinking and shrinking.mixed.any()):  # the kernel does not tell vintages apart
        assert ours == pytest.approx(theirs, abs=1e-6)
    assert ours <= theirs + 1e-6


@pytest.mark.parametrize("seed", seeds(range(3), range(3, 20)))
def test_a_climb_on_a_network_that_shrinks_nears_the_optimum_and_never_passes_it(seed):
    instance = random_shrinking(
        seed, ["removal", "closing"], beside=["sites", "existing", "lead", "nested"][: 2 + seed % 3]
    )
    instance = replace(instance, shortage_cost=np.minimum(instance.shortage_cost, 20))
    model, options = built(instance, seed)
    optimum = msplan.solve(instance, method="ef", plain=True, gap=0, threads=1, **options).objective
    ascent = Ascent(model, plain_prices(model, instance.demand.sum(1)))
    for steps in (300, 1500):
        ascent.climb(evenly(steps), 3.0)
    assert optimum - 0.1 * (optimum + model.lift) <= ascent.bound - model.lift <= optimum + 1e-7


@pytest.mark.parametrize("seed", seeds(range(20), range(20, 60)))
def test_climbing_from_plain_prices_nears_the_optimum_and_never_passes_it(seed):
    instance = random_planner(seed, None if seed % 2 else ["sites", "lead", "lifetime"])
    model, options = built(instance, seed)
    ascent, optimum = Ascent(model, plain_prices(model, instance.demand.sum(1))), brute_force(instance, **options)
    ascent.climb(evenly(200), 3.0)
    assert ascent.bound <= optimum * (1 + 1e-9)
    assert optimum == np.inf or ascent.bound >= 0.6 * optimum


def test_a_descent_that_runs_out_of_steps_proves_no_bound(monkeypatch):
    model = built(large_units(0), 0)[0]
    ascent = Ascent(model, plain_prices(model, model.instance.demand.sum(1)))
    sites, prices = ascent.sites, ascent.now._replace(value=np.minimum(50 * ascent.now.value, ascent.sites.most))
    # No real descent comes near the cap on steps, so the routine runs here as Python, with a cap of one.
    monkeypatch.setattr(subproblem, "MOST_STEPS", 1)
    for name in ("_descend", "next_step"):
        monkeypatch.setattr(subproblem, name, getattr(subproblem, name).py_func)
    monkeypatch.setattr(subproblem, "_take_step", lambda *_: True)
    for name in ("list_gains", "serve", "count_units", "profit_between", "stock_cost"):
        monkeypatch.setattr(subproblem, name, lambda *_: 0.0)
    monkeypatch.setattr(sites, "_plan", partial(subproblem.plan_sites.function, sites.problem))
    response = sites.respond(prices)
    assert np.isnan(response.cost)
    assert sites.bound(prices, response) == 0


def test_it_closes_most_of_the_relaxations_gap_where_units_are_large(monkeypatch):
    instance = grid_instance(stages=2, sites=12, clients=30, sizes=(60_000.0,))
    instance = replace(instance, maintenance_cost=instance.maintenance_cost / 40, shortage_cost=np.full(30, 50.0))
    optimum, relaxed = (msplan.solve(instance, method=name, plain=name == "direct") for name in ("ef", "direct"))
    assert relaxed.lower_bound < 0.9 * optimum.objective
    monkeypatch.setattr(schedule, "SMALL", 0)
    for wide in (footprint.WIDE, 0):
        monkeypatch.setattr(footprint, "WIDE", wide)
        assert 0.97 * optimum.objective <= msplan.solve(instance, method="direct").lower_bound <= optimum.objective


@pytest.mark.parametrize("seed", seeds(range(2), range(2, 12)))
def test_covers_raise_the_bound_but_never_past_the_optimum_and_a_dive_leaves_it_alone(seed):
    instance = large_units(seed)
    model, options = built(instance, seed)
    optimum = msplan.solve(instance, method="ef", plain=True, gap=0, threads=1, **options).objective
    ascent = Ascent(model, plain_prices(model, instance.demand.sum(1)))
    ascent.climb(evenly(400), covers_from=1.0)
    without = ascent.bound
    ascent.climb(evenly(1200), 0.4)
    assert without < ascent.bound <= optimum * (1 + 1e-9)

    diver, before = ascent.fork(), ascent.now.value.copy()
    assert optimum * (1 - 1e-9) <= Planner(model).complete(diver.dive(evenly(200))).objective
    assert diver.bound <= optimum * (1 + 1e-9)
    assert (ascent.now.value == before).all()


@pytest.mark.parametrize("seed", range(12))
def test_every_whole_plan_satisfies_every_cover(seed):
    """The most that a cover's flows can be is the lesser of its customers' demand and its facilities' capacity."""
    instance = large_units(seed)
    model, rng = built(instance, seed)[0], np.random.default_rng(seed)
    ascent = Ascent(model, plain_prices(model, instance.demand.sum(1)))
    ascent.climb(evenly(200))
    problem, covers = ascent.sites.problem, ascent.sites.covers
    # On these three nodes, a solution's rows are each facility's routes and then its units.
    customer = np.insert(problem.customer, problem.first_route[1:], -1)
    assert len(covers.level)
    for row, level, node in zip(covers.matrix.toarray(), covers.level, covers.node, strict=True):
        entries = row.reshape(len(customer), -1)[:, node]
        assert abs(entries).sum() == pytest.approx(abs(row).sum())
        on_units, demand = -entries[customer < 0], problem.demand[np.unique(customer[entries > 0]), node].sum()
        units = rng.integers(0, 3, (500, len(on_units))) * (rng.random((500, len(on_units))) < 0.5)
        flow = np.minimum(demand, units @ (problem.size[:, node] * (on_units > 0)))
        assert (flow <= units @ on_units + level).all()


@pytest.mark.slow
def test_most_dives_land_near_the_optimum():
    excess = []
    for seed in range(12):
        instance = large_units(seed)
        model, options = built(instance, seed)
        ascent = Ascent(model, plain_prices(model, instance.demand.sum(1)))
        ascent.climb(evenly(800))
        optimum = msplan.solve(instance, method="ef", plain=True, gap=0, threads=1, **options).objective
        excess.append(Planner(model).complete(ascent.dive(evenly(200))).objective / optimum - 1)
    assert np.quantile(excess, 0.75) <= 0.05
