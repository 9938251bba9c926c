"""The model under stock mpi-sppy, the budget example, and the price of a user's own units."""

import re
import runpy
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from jobs import MSPLAN, mpiexec, run
from operations import random_operations
from samples import assert_feasible, random_instance

import msplan

pytestmark = pytest.mark.slow

SCENARIOS = Path(__file__).resolve().parents[2] / "scenarios"
DEPOTS = SCENARIOS / "depots"
DRIVER = [sys.executable, "-m", "mpi4py", "-m", "mpisppy.generic_cylinders"]
DRIVER += ["--module-name", SCENARIOS / "msplan_model"]
EXAMPLE = [sys.executable, SCENARIOS / "budget.py", DEPOTS, "--out", "plan"]
MODELS = ["multistage", "two-stage"]
NOISE = 1e-7

BUDGETED_EXTENSIVE_FORM = """
import sys, budget, msplan, pyomo.environ as pyo
from mpisppy.opt.ef import ExtensiveForm

instance = msplan.read_instance(sys.argv[1])

def creator(name):
    scenario = msplan.scenario_creator(name, instance)
    budget.rules(scenario, list(map(float, sys.argv[2:])))
    return scenario

form = ExtensiveForm(
    {"solver": "appsi_highs"}, msplan.scenario_names(instance), creator, all_nodenames=msplan.node_names(instance),
)
pyo.assert_optimal_termination(form.solve_extensive_form({"mip_rel_gap": 0}))
print(form.get_objective_value())
"""


@pytest.fixture(autouse=True)
def one_blas_thread(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="module")
def depots():
    return msplan.read_instance(DEPOTS)


@pytest.fixture(scope="module")
def stagewise(depots):
    """Under the risk measure that `assert_feasible` works out."""
    return replace(depots, risk_measure="stagewise")


@pytest.fixture(scope="module")
def best(depots):
    return {model: msplan.solve(depots, model, gap=0) for model in MODELS}


@pytest.mark.parametrize("model", MODELS)
def test_the_drivers_extensive_form_finds_the_optimum_of_an_unbalanced_tree(model, best, tmp_path):
    done = run(*DRIVER, "--instance", DEPOTS, "--model", model, "--EF", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert float(re.search(r"EF objective: (\S+)", done.stdout)[1]) == pytest.approx(best[model].objective, rel=1e-4)


@pytest.mark.parametrize("model", MODELS)
def test_hub_and_spokes_bracket_the_optimum(model, best, tmp_path):
    spokes = ["--lagrangian", "--xhatshuffle", "--rel-gap", 0.08, "--max-iterations", 200]
    done = run(*mpiexec(3), *DRIVER, "--instance", DEPOTS, "--model", model, *spokes, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    outer, inner = map(float, re.findall(r"(\S+) +(\S+) +\S+% +\S+$", done.stdout, re.M)[-1])
    assert outer * (1 - NOISE) <= best[model].objective <= inner * (1 + NOISE)
    assert inner - outer <= 0.08 * inner


def test_the_driver_refuses_branching_factors_with_the_right_product_but_the_wrong_shape(tmp_path):
    done = run(*DRIVER, "--instance", DEPOTS, "--branching-factors", "2 2", "--EF", cwd=tmp_path)
    assert done.returncode == 2
    assert "nodes have 2, then 1 or 3 children" in done.stderr
    assert "EF objective" not in done.stdout


def spending(result):
    """Maintenance and building at each node, from the table that the user sees."""
    instance, table = result.instance, result.capacity
    place = table.stage - 1, [instance.facilities.index(name) for name in table.facility]
    table["spent"] = instance.maintenance_cost[place] * table.units + instance.build_cost[place] * table.added
    return table.groupby(["stage", "node"]).spent.sum()


def test_a_binding_budget_is_met_at_the_least_cost(stagewise, tmp_path):
    budget = [12000, 12000, 14000]
    msplan.write_instance(stagewise, tmp_path / "in")
    exact = run(sys.executable, "-c", BUDGETED_EXTENSIVE_FORM, "in", *budget, cwd=tmp_path, PYTHONPATH=str(SCENARIOS))
    assert exact.returncode == 0, exact.stderr
    optimum = float(exact.stdout.split()[-1])
    assert (spending(msplan.solve(stagewise)).groupby("stage").max() > budget).any()

    done = run(*mpiexec(2), *EXAMPLE[:2], "in", "--out", "plan", "--budget", *budget, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    result = msplan.read_result(tmp_path / "plan", stagewise)
    assert_feasible(result)
    assert (spending(result).groupby("stage").max() <= budget).all()
    assert result.lower_bound <= optimum * (1 + NOISE)
    assert result.objective == pytest.approx(optimum, rel=1e-4)
    assert done.stdout.count("Lower bound") == 1


def test_the_budget_counts_orders_and_sites_at_each_nodes_prices(tmp_path):
    instance = msplan.Instance.from_arrays(
        parent=[-1, 0, 0, 1, 2], probability=[1, 0.5, 0.5, 1, 1], demand=[[0], [10], [20], [30], [40]], cost=[[1]],
        maintenance_cost=1, unit_capacity=10, build_cost=10, shortage_cost=9, lead_time=1, opening_cost=15,
        fixed_cost=2, discount_rate=0.1, risk_weight=0.5, risk_measure="nested",
        by_node={"build_cost": [[10], [10], [20], [10], [10]]},
    )  # fmt: skip
    msplan.write_instance(instance, tmp_path / "in")
    done = run(*EXAMPLE[:2], "in", "--out", "plan", "--budget", 27, 23, 100, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    # 27 opens the site and buys one unit. 23 then keeps both, and buys two more, or one where they cost double.
    assert msplan.read_result(tmp_path / "plan", instance).capacity.ordered.tolist() == [1, 2, 1, 0, 0]


def test_the_budget_counts_every_year_of_a_long_stage():
    instance = msplan.Instance.from_arrays(
        parent=[-1], probability=[1], demand=[[100]], cost=[[0]], maintenance_cost=1, unit_capacity=10, build_cost=10,
        shortage_cost=9, stage_years=[2030], end_year=2034,
    )  # fmt: skip
    rules = runpy.run_path(str(SCENARIOS / "budget.py"))["rules"]
    # A unit takes 10 to build and 5 to keep.
    assert msplan.solve(instance, rules=partial(rules, budget=[59])).capacity.ordered.tolist() == [3]


def test_the_driver_and_the_budget_take_operations_and_speak_of_profit(tmp_path):
    instance = random_operations(0, ["periods", "products", "hubs", "prices", "share"], ["nested"])
    msplan.write_instance(instance, tmp_path / "in")
    optimum = msplan.solve(instance, gap=0).objective
    assert optimum < 0
    done = run(*DRIVER, "--instance", "in", "--EF", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert float(re.search(r"EF objective: (\S+)", done.stdout)[1]) == pytest.approx(optimum, rel=1e-4)

    budget = [1e6] * instance.tree.stages
    done = run(*EXAMPLE[:2], "in", "--out", "plan", "--budget", *budget, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "Risk-adjusted profit" in done.stdout
    assert msplan.read_result(tmp_path / "plan", instance).objective == pytest.approx(optimum, rel=1e-4)


def test_hedging_by_a_pyomo_solver_takes_hubs_in_a_fresh_process(tmp_path):
    folder = Path(__file__).parents[1] / "cases" / "plants-and-depots"
    done = run(*MSPLAN, "solve", folder, "--out", "plan", "--method", "ph", "--solver", "highs", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert msplan.read_result(tmp_path / "plan", msplan.read_instance(folder)).objective == pytest.approx(1998)


def test_the_driver_takes_the_adaptive_model(depots, tmp_path):
    done = run(*DRIVER, "--instance", DEPOTS, "--model", "adaptive", "--revise", "3", "--EF", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    optimum = msplan.solve(depots, "adaptive", revise=[3], gap=0).objective
    assert float(re.search(r"EF objective: (\S+)", done.stdout)[1]) == pytest.approx(optimum, rel=1e-4)


def test_an_impossible_budget_is_reported_once_and_writes_nothing(tmp_path):
    done = run(*mpiexec(2), *EXAMPLE, "--budget", 6000, 6000, 6000, cwd=tmp_path)
    assert done.returncode == 3
    assert done.stderr.count('the rule "budget[') == 1
    assert done.stdout == ""
    assert not (tmp_path / "plan").exists()


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", range(4))
def test_evaluate_prices_a_solved_plan_as_solve_did(seed, model):
    instance = random_instance(seed)
    solved = msplan.solve(instance, model, "ef")
    result = msplan.evaluate(instance, solved.capacity.iloc[::-1], model)
    assert_feasible(result)
    assert result.objective == pytest.approx(solved.objective, rel=1e-9)
    assert result.lower_bound <= solved.objective * (1 + NOISE)


def test_evaluate_keeps_wasteful_units_and_its_bound_stays_below_the_optimum(stagewise, tmp_path):
    units = np.tile([5, 40, 4], (7, 1))
    result = msplan.evaluate(stagewise, units)
    assert_feasible(result)
    assert (result.plan.units == units).all()
    assert 0 < result.lower_bound <= msplan.solve(stagewise).objective < result.objective
    assert result.status is msplan.Status.FEASIBLE
    msplan.write_result(result, tmp_path)
    assert msplan.read_result(tmp_path, stagewise).objective == pytest.approx(result.objective)


@pytest.mark.parametrize(
    ("node", "site", "count", "message"),
    [
        (1, 1, 9.5, '"Everett" at node "slow" has 9.5, which is not a whole'),
        (1, 1, np.nan, '"Everett" at node "slow" has nan, which is not a whole'),
        (6, 1, 8, '"Everett" at node "fast-boom" has 8, fewer than the 9 at its parent "fast"'),
        (0, 0, 1, '"Kent" at node "now" has 1, fewer than the 2 initial_units'),
        (6, 2, 5, '"Lacey" at node "fast-boom" has 5, more than its max_units of 4'),
        (6, 1, 10, '"Everett" at node "fast-boom" has 10, but 9 at node "slow-steady"'),
    ],
)
def test_evaluate_names_the_place_of_bad_units(depots, node, site, count, message):
    units = np.tile([5.0, 9, 4], (7, 1))
    units[node, site] = count
    with pytest.raises(msplan.InputError, match=message):
        msplan.evaluate(depots, units, "two-stage")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda table: table.iloc[1:], '"Kent" at node "now" has no row'),
        (lambda table: table.iloc[[0, 0]], '"Kent" at node "now" has two rows'),
        (lambda table: table.replace("Kent", "Kant"), 'no facility "Kant"'),
        (lambda table: table.drop(columns=["units", "ordered", "removed"]), 'the column "ordered" is missing'),
        (lambda table: table.assign(units="two"), "'two', which is not a number"),
        (lambda table: table.units.to_numpy(), r"shape \(21,\); it must be \(7, 3\)"),
    ],
)
def test_evaluate_refuses_a_malformed_table(depots, best, spoil, message):
    with pytest.raises(msplan.InputError, match=message):
        msplan.evaluate(depots, spoil(best["multistage"].capacity))


def test_evaluate_names_the_node_and_customers_left_short(depots):
    with pytest.raises(
        msplan.InfeasibleError, match=r'node "now".* 90 unmet of the 290 .* Seattle, Tacoma and Olympia'
    ):
        msplan.evaluate(depots, np.tile([2, 0, 0], (7, 1)))
