"""SDDiP against enumeration and the extensive form, its refusals, its stopping rules and its saved state."""

import csv
import inspect
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import highspy
import numpy as np
import pytest
from operations import random_operations
from samples import MODELS, assert_feasible, brute_force, grid_instance, model_of, random_arrays, rescaled

import msplan
from msplan import InfeasibleError, InputError, Instance, Status
from msplan.cli.main import main
from msplan.engines.infeasibility.feasibility import check_feasible
from msplan.search.bound import Bound
from msplan.search.limits import Limits

SETTINGS = {
    "benders": {"cuts": "benders"},
    "strengthened": {"cuts": "strengthened"},
    "lagrangian": {"cuts": "lagrangian"},
    "binary-lagrangian": {"cuts": "lagrangian", "binary": True},
    "integer": {"cuts": "integer", "binary": True},
}
SCALES = [(1.0, 1.0), (1e-2, 1e9), (1e9, 1e-2), (1e9, 1e9), (1e-2, 1e-2)]


def independent_instance(seed, stages=3, branches=3, sites=3, clients=3, units=5, money=1.0, amount=1.0):
    """A feasible instance with the optional features, whose families list the same children in shuffled orders."""
    rng = np.random.default_rng(seed)
    while True:
        arrays = random_arrays(rng, stages, 1, sites, clients, units)
        parent, probability, demand, level = [-1], [1.0], [arrays["demand"][0]], [0]
        for _ in range(stages - 1):
            shares = rng.dirichlet(np.ones(max(rng.integers(1, branches + 1, 2))))
            if len(shares) > 1 and rng.random() < 0.2:
                shares = np.r_[0, shares[1:] / shares[1:].sum()]
            draws = rng.uniform(0, 20 * units / clients, (len(shares), clients))
            draws *= rng.random(draws.shape) > 0.1
            first = len(parent)
            for node in level:
                order = rng.permutation(len(shares))
                parent += [node] * len(shares)
                probability += list(shares[order])
                demand += list(draws[order])
            level = range(first, len(parent))
        arrays |= {"parent": parent, "probability": probability, "demand": np.array(demand)}
        try:
            check_feasible(model_of(Instance.from_arrays(**arrays)))
        except InfeasibleError:
            continue
        return Instance.from_arrays(**rescaled(arrays, money, amount))


def sddip(instance, model="multistage", **options):
    return msplan.solve(instance, model, "sddip", threads=1, **options)


def optimum(instance, model="multistage"):
    return msplan.solve(instance, model, "ef", gap=1e-8, threads=1).objective


@pytest.fixture
def claims(monkeypatch):
    """Every bound as the method states it, before the run caps it at a plan's cost or disbelieves it."""
    stated, claim = [], Bound.claim

    def note(bound, value):
        if inspect.currentframe().f_back.f_globals["__name__"].startswith("msplan.engines.sddip"):
            stated.append(value)
        claim(bound, value)

    monkeypatch.setattr(Bound, "claim", note)
    return stated


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.slow
def test_no_kind_of_cut_passes_the_optimum_at_any_scale(setting, claims):
    for seed in range(10):
        money, amount = SCALES[seed % 5]
        instance = independent_instance(seed, 2 + seed % 3, money=money, amount=amount)
        best = money * optimum(independent_instance(seed, 2 + seed % 3))
        claims.clear()
        result = sddip(instance, gap=1e-7, iterations=4, plain=seed % 2 == 0, **SETTINGS[setting])
        assert_feasible(result)
        assert max(claims, default=0) <= best * (1 + 1e-7), seed
        assert result.objective >= best * (1 - 1e-7), seed


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("stages", [1, 2, 3])
def test_binary_states_close_the_gap(stages, model, claims):
    for seed in range(3):
        instance = independent_instance(seed, stages, branches=2, sites=2, clients=2, units=2)
        best = (brute_force if stages < 3 else optimum)(instance, model)
        claims.clear()
        result = sddip(instance, model, gap=1e-6, binary=True, plain=True)
        assert_feasible(result)
        assert result.status is Status.OPTIMAL
        assert result.objective == pytest.approx(best, rel=1e-6)
        assert max(claims, default=0) <= best * (1 + 1e-7)


@pytest.mark.slow
def test_the_two_stage_model_is_solved_exactly_at_any_scale(claims):
    for seed in range(10):
        money, amount = SCALES[seed % 5]
        best = money * optimum(independent_instance(seed), "two-stage")
        claims.clear()
        result = sddip(independent_instance(seed, money=money, amount=amount), "two-stage", gap=1e-6)
        assert_feasible(result)
        assert result.status is Status.OPTIMAL, seed
        assert max(claims, default=0) <= best * (1 + 1e-7), seed


def test_dearer_cuts_prove_what_benders_cuts_cannot():
    # Demand needs 1.2 or 2.5 units, so the relaxation costs 1.85 and whole units 2.5.
    instance = Instance.from_arrays(
        parent=[-1, 0, 0],
        probability=[1, 0.5, 0.5],
        demand=[[0], [12], [25]],
        cost=[[0.0]],
        maintenance_cost=[1.0],
        unit_capacity=[10.0],
        risk_weight=0,
    )
    bounds = {name: sddip(instance, plain=True, **options).lower_bound for name, options in SETTINGS.items()}
    assert bounds == pytest.approx(dict.fromkeys(SETTINGS, 2.5) | {"benders": 1.85})


def test_a_dependent_tree_is_refused_even_if_the_first_plan_would_do(tmp_path):
    instance = grid_instance()
    first, second = instance.tree.nodes[1:3]
    with pytest.raises(InputError, match=f'stagewise-independent.*"{first}" and "{second}" differ'):
        sddip(instance, gap=1, out=tmp_path / "result")
    assert not (tmp_path / "result").exists()


def test_the_same_demands_with_other_probabilities_are_dependent():
    instance = Instance.from_arrays(
        parent=[-1, 0, 0, 1, 1, 2, 2],
        probability=[1, 0.5, 0.5, 0.3, 0.7, 0.7, 0.3],
        demand=[[1], [2], [3], [4], [5], [4], [5]],
        cost=[[1.0]],
        maintenance_cost=[1.0],
        unit_capacity=[2.0],
    )
    with pytest.raises(InputError, match=r"probability 0\.7 after .* and 0\.3 after"):
        sddip(instance)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "ef", "cuts": "benders"}, "options of the method sddip"),
        ({"binary": True}, "options of the method sddip"),
        ({"method": "direct", "iterations": 3}, "options of the method sddip"),
        ({"method": "sddip", "solver": "highs"}, "options of the method ph"),
        ({"method": "sddip", "cuts": "gomory"}, '"gomory" is unknown'),
        ({"method": "sddip", "cuts": ["benders"]}, "must be text"),
        ({"method": "sddip", "cuts": "integer"}, "add the option binary"),
        ({"method": "sddip", "iterations": 0}, "at least 1"),
        ({"method": "sddip", "binary": True}, "leave binary out"),
    ],
)
def test_options_that_cannot_work_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        msplan.solve(grid_instance(stages=1, sizes=(0.01,)), **options)


@pytest.fixture(scope="module")
def hard():
    return independent_instance(3, stages=4, sites=4, clients=5, units=20)


def test_the_seed_fixes_the_course_of_the_solve(hard, claims):
    courses = []
    for seed in (1, 1, 2):
        claims.clear()
        sddip(hard, gap=0, iterations=8, seed=seed)
        courses.append(claims[:])
    assert courses[0] == courses[1] != courses[2]


def test_each_stopping_rule_is_named(hard, monkeypatch):
    def ending(**options):
        result = sddip(hard, **{"gap": 0, "cuts": "benders", "plain": True} | options)
        assert_feasible(result)
        return result.status, result.details["stopped_by"]

    def interrupt(line):
        if "Benders" in line:
            signal.raise_signal(signal.SIGINT)

    def run_out(line):
        if "Benders" in line:
            monkeypatch.setattr(Limits, "seconds_left", 0.0)

    assert ending(gap=0.05) == (Status.OPTIMAL, "gap")
    assert ending() == (Status.FEASIBLE, "stall")
    assert ending(iterations=2) == (Status.FEASIBLE, "iterations")
    assert ending(log=interrupt) == (Status.INTERRUPTED, "signal")
    assert ending(log=run_out) == (Status.TIME_LIMIT, "time_limit")


@pytest.mark.parametrize("options", [{"cuts": "benders"}, {"cuts": "integer", "binary": True}])
def test_a_resumed_solve_starts_from_the_saved_cuts(options, hard, claims, tmp_path):
    before = sddip(hard, gap=0, iterations=6, out=tmp_path, **options)
    reached = claims[5]
    after = sddip(hard, gap=0, iterations=7, out=tmp_path, resume=True, **options)
    assert after.details["iterations"] == 7
    assert before.details["cuts"] < after.details["cuts"] < 1.5 * before.details["cuts"]
    assert reached * (1 - 1e-9) <= claims[-1] <= optimum(hard) * (1 + 1e-7)


def test_cuts_saved_for_another_formulation_are_dropped(hard, tmp_path):
    sddip(hard, gap=0, iterations=3, out=tmp_path)
    lines = []
    result = sddip(hard, gap=0, iterations=1, out=tmp_path, resume=True, binary=True, log=lines.append)
    assert any("dropped" in line for line in lines)
    assert result.details["iterations"] == 1


def test_it_runs_after_a_solve_in_highs_with_other_threads(hard):
    def session():
        own = highspy.Highs()
        own.setOptionValue("output_flag", False)
        own.setOptionValue("threads", 2)
        own.addVar(0, 1)
        return own.run(), sddip(hard, gap=0, iterations=2).details["stopped_by"], own.run()

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(session).result() == (highspy.HighsStatus.kOk, "iterations", highspy.HighsStatus.kOk)


@pytest.mark.slow
def test_the_published_bounds_are_reached(reference, check_plan, tmp_path):
    with (reference / "optima.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["published_sddip_bound"]]
    assert rows
    for row in rows:
        folder, out = reference / "instances" / row["instance"], tmp_path / row["instance"]
        assert main(["solve", str(folder), "--out", str(out), "--method=sddip", "--work-limit=60", "--quiet"]) == 0
        with (out / "progress.csv").open() as file:
            bound = max(float(step["lower_bound"]) for step in csv.DictReader(file))
        assert float(row["published_sddip_bound"]) <= bound <= float(row["upper"]) + 0.01
        check_plan(folder, out)


def test_cuts_of_an_earlier_formulation_are_dropped_on_resuming(claims, tmp_path):
    folder, lines = Path(__file__).parents[1] / "migrations" / "sddip", []
    instance = msplan.read_instance(folder / "instance")
    shutil.copy(folder / "multistage.npz", tmp_path / "checkpoint.npz")
    result = sddip(instance, "multistage", gap=0, iterations=30, out=tmp_path, resume=True, log=lines.append)
    assert any("Resuming" in line for line in lines)
    assert any("cuts are dropped" in line for line in lines)
    assert_feasible(result)
    assert max(claims) <= optimum(instance, "multistage") * (1 + 1e-7)


@pytest.mark.parametrize("seed", [2, 11, 17, 28, 47, *(pytest.param(k, marks=pytest.mark.slow) for k in range(60, 90))])
def test_any_mix_of_operations_is_solved_and_no_bound_passes_the_optimum(seed, claims):
    instance, model = random_operations(seed, independent=True), MODELS[seed % 2]
    options = {"gap": 1e-5, "binary": True, "plain": seed % 3 == 0}
    try:
        best = optimum(instance, model)
    except InfeasibleError:
        with pytest.raises(InfeasibleError):
            sddip(instance, model, **options)
        return
    result, lift = sddip(instance, model, **options), model_of(instance).lift
    assert result.status is Status.OPTIMAL
    assert result.objective == pytest.approx(best, rel=2e-5)
    assert max(claims, default=0) <= (best + lift) * (1 + 1e-7)


@pytest.mark.parametrize(("model", "lead_time"), [("two-stage", 0), ("multistage", 1)])
def test_orders_placed_ahead_provide_for_a_promise_in_an_outcome_of_no_probability(model, lead_time):
    # Going unserved is free, so only the promise calls for units: 80% of 50, at 10 each.
    instance = Instance.from_arrays(
        parent=[-1, 0, 0], probability=[1, 1, 0], demand=[[0], [10], [50]], cost=[[0.0]], maintenance_cost=1,
        unit_capacity=10, shortage_cost=0, lead_time=lead_time, limits=[("promise", "served_share", "", None, 0.8)],
    )  # fmt: skip
    result = sddip(instance, model, plain=True)
    assert (result.objective, result.lower_bound) == pytest.approx((4, 4))


def test_orders_placed_ahead_provide_for_the_busiest_outcome_of_each_period():
    # The first outcome has the most demand, but the second needs 30 when a quarter of the capacity is available.
    instance = Instance.from_arrays(
        parent=[-1, 0, 0], probability=[1, 1, 0], demand=1, cost=[[0.0]], maintenance_cost=1, unit_capacity=10
    )
    demand = np.reshape([0.0, 0, 80, 5, 10, 30], (3, 2, 1, 1))
    instance = replace(instance, periods=("day", "night"), demand=demand, availability=np.array([[1], [0.25]]))
    result = sddip(instance, "two-stage", plain=True)
    assert (result.objective, result.lower_bound) == pytest.approx((12, 12))


@pytest.mark.parametrize("name", ["price", "operating_cost", "availability"])
def test_operations_that_depend_on_the_parent_are_dependent(name):
    instance = Instance.from_arrays(
        parent=[-1, 0, 0, 1, 2], probability=[1, 0.5, 0.5, 1, 1], demand=1, cost=[[1.0]], maintenance_cost=1,
        unit_capacity=2, meant=["foresight"],
    )  # fmt: skip
    values = np.reshape([1, 1, 1, 1, 0.5], instance.shape_of(name))
    with pytest.raises(InputError, match='the outcome of "node5" has probability 1 after "node3" and 0 after "node2"'):
        sddip(replace(instance, **{name: values}))
