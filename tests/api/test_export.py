import re
import shutil
from dataclasses import replace
from functools import cache
from pathlib import Path

import highspy
import numpy as np
import planner
import pytest
from jobs import run
from operations import random_operations
from samples import MODELS, random_instance, seeds

import msplan
from msplan.cli.main import main
from msplan.problem.rules import Limit
from msplan.solvers import background

CASES = Path(__file__).parents[1] / "cases"


def solved(path):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 0.0)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    background.start(highs.run).result()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs


@cache
def planners_case(seed):
    """A feasible random mix of features, a model, and its optimum."""
    for draw in range(100 * seed, 100 * seed + 100):
        instance = planner.random_planner(draw, planner.FEATURES if seed < 3 else None)
        options = planner.model_options(instance, planner.MODELS[seed % 3], draw)
        if (optimum := planner.brute_force(instance, **options)) < np.inf:
            return instance, options, optimum
    raise AssertionError("no draw is feasible")


def by_highs(path):
    return solved(path).getObjectiveValue()


def by_glpk(path):
    done = run("glpsol", "--lp" if path.suffix == ".lp" else "--freemps", path, "--write", path.with_suffix(".out"))
    assert "warning" not in done.stdout
    optimal = r"^s (?:mip \d+ \d+ o|bas \d+ \d+ f f) (\S+)"  # the second where no order can arrive in time
    return float(re.search(optimal, path.with_suffix(".out").read_text(), re.M)[1])


def by_cbc(path):
    done = run("cbc", path, "solve", "solution", path.with_suffix(".out"))
    assert "###" not in done.stdout  # its warnings
    return float(re.match(r"Optimal - objective value (\S+)", path.with_suffix(".out").read_text())[1])


@pytest.fixture(params=["highs", "glpsol", "cbc"])
def optimum_of(request):
    if request.param != "highs" and not shutil.which(request.param):
        pytest.skip(f"needs {request.param}")
    return {"highs": by_highs, "glpsol": by_glpk, "cbc": by_cbc}[request.param]


@pytest.mark.parametrize("suffix", [".mps", ".lp"])
def test_every_solver_finds_the_optimum_of_the_depots_under_the_longest_names(suffix, optimum_of, tmp_path):
    instance = msplan.read_instance(Path(__file__).parents[2] / "scenarios" / "depots")
    long = {key: tuple(name * 20 for name in getattr(instance, key)) for key in ("facilities", "customers")}
    for each in (instance, replace(instance, **long)):
        msplan.export(each, tmp_path / f"model{suffix}")
        assert optimum_of(tmp_path / f"model{suffix}") == pytest.approx(28630.58125, rel=1e-9)


@pytest.mark.parametrize("suffix", [".mps", ".lp"])
@pytest.mark.parametrize("seed", range(16))
@pytest.mark.slow
def test_every_solver_finds_the_same_optimum_in_the_file(seed, suffix, optimum_of, tmp_path):
    instance, model = (
        random_instance(seed, 3, 2, 3, 3, units=4, money=1e3, amount=10.0 ** (seed % 12 - 2)),
        MODELS[seed % 2],
    )
    msplan.export(instance, tmp_path / f"model{suffix}", model, plain=seed % 3 == 0)
    optimum = msplan.solve(instance, model, gap=0).objective
    assert optimum_of(tmp_path / f"model{suffix}") == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("name", ["model.MPS", "a model.lp"])
def test_names_are_readable_and_distinct(name, tmp_path):
    instance = msplan.Instance.from_arrays(
        parent=[-1], probability=1, demand=3, cost=[[1], [2], [3], [4]], maintenance_cost=1, unit_capacity=2,
        nodes=["2027"], facilities=["Köln Süd", "Koln-Sud", "=1+1", "東京"],
    )  # fmt: skip
    msplan.write_instance(replace(instance, name="two\nlines"), tmp_path / "in")
    assert main(["export", str(tmp_path / "in"), "--out", str(tmp_path / name)]) == 0
    highs = solved((tmp_path / name).rename(tmp_path / f"read{name[name.index('.') :].lower()}"))
    units = dict(zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True))
    assert units["units(2027,Koln_Sud)"] == 2
    assert {"units(2027,Koln_Sud#2)", "units(2027,_1_1)", "flow(2027,_,customer1)"} <= set(units)


def test_another_ending_is_refused(tmp_path):
    with pytest.raises(msplan.InputError, match=r"\.mps or \.lp"):
        msplan.export(random_instance(0), tmp_path / "model.txt")


@pytest.mark.parametrize("suffix", [".mps", ".lp"])
@pytest.mark.parametrize("seed", seeds(range(4), range(4, 24)))
def test_every_solver_finds_the_optimum_of_any_mix_of_features(seed, suffix, optimum_of, tmp_path):
    instance, options, optimum = planners_case(seed)
    msplan.export(instance, file := tmp_path / f"model{suffix}", plain=seed % 4 == 3, **options)
    assert optimum_of(file) == pytest.approx(optimum, rel=1e-6, abs=1e-6)
    assert "#" not in file.read_text()  # no two names clashed


def test_the_planners_columns_and_rows_are_named_after_its_sites_and_limits(tmp_path):
    instance = msplan.Instance.from_arrays(
        parent=[-1, 0, 0, 1, 2, 3, 4], probability=[1, 0.5, 0.5, 1, 1, 1, 1], demand=5, cost=[[1], [1]],
        maintenance_cost=1, unit_capacity=2, build_cost=1, shortage_cost=9, lead_time=[1, 0], lifetime=2,
        opening_cost=3, max_units=3, facilities=["Kent", "Lacey"], nodes=["now", "low", "high", *"abcd"],
        limits=[("year's budget", "spend", "", t, -np.inf, 5) for t in (1, 2)] + [("floor", "units", "", 4, 1)],
        risk_measure="nested", risk_weight=0.5,
    )  # fmt: skip
    msplan.export(instance, tmp_path / "model.lp", "adaptive", revise=[2])
    problem = solved(tmp_path / "model.lp").getLp()
    assert {"stock(now,Kent)", "stock(stage3_low,Lacey)", "open(high,Kent)", "child_value(a)"} <= {*problem.col_names_}
    assert {
        "keep(low,Kent)", "keep_open(low,Kent)", "limit_max(now,year_s_budget)", "limit_max(low,year_s_budget)",
        "limit_min(c,floor)", "max_units(low,Lacey)", "site_units(low,Kent)", "site_orders(now,Kent)", "tail(a)",
    } <= {*problem.row_names_}  # fmt: skip


def test_a_rule_that_no_decision_can_meet_is_not_lost_from_the_file(tmp_path, monkeypatch):
    instance = msplan.Instance.from_arrays(
        parent=[-1, 0], probability=1, demand=0, cost=[[1]], maintenance_cost=1, unit_capacity=2, lead_time=1,
        limits=[("floor", "units", "", 1, 1)],
    )  # fmt: skip
    monkeypatch.setattr("msplan.api.export.check_feasible", lambda model: None)
    msplan.export(instance, tmp_path / "model.lp")
    assert " limit_min(node1,floor):\n  + 1.0 constant\n  >= 2.0\n" in (tmp_path / "model.lp").read_text()


@cache
def operations_case(seed):
    instance = random_operations(seed)
    options = planner.model_options(instance, planner.MODELS[seed % 3], seed)
    return instance, options, msplan.solve(instance, method="ef", gap=1e-8, threads=1, **options).objective


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".mps", ".lp"])
@pytest.mark.parametrize("seed", range(3, 14))
def test_every_solver_finds_the_optimum_of_any_mix_of_operations(seed, suffix, optimum_of, tmp_path):
    instance, options, optimum = operations_case(seed)
    msplan.export(instance, file := tmp_path / f"model{suffix}", plain=seed % 4 == 0, **options)
    assert optimum_of(file) == pytest.approx(optimum, rel=1e-6)
    assert "#" not in file.read_text()


def test_a_threshold_is_negative_where_every_outcome_makes_a_profit(tmp_path):
    instance = msplan.read_instance(CASES / "profit").with_risk(1, 0.6)
    msplan.export(instance, tmp_path / "model.lp")
    highs, best = solved(tmp_path / "model.lp"), msplan.solve(instance, gap=0)
    assert highs.getObjectiveValue() == pytest.approx(best.objective)
    column = highs.getLp().col_names_.index("threshold(now)")
    worst = best.plan.node_cost[1:].max()
    assert highs.getLp().col_cost_[column] * highs.getSolution().col_value[column] == pytest.approx(worst)
    assert worst < 0


def test_periods_products_hubs_and_promises_are_named(tmp_path):
    instance = replace(
        msplan.read_instance(CASES / "plants-and-depots"), facilities=("plant", "mill", "north", "south"), site=(),
        customers=("Kent", "Lacey"), products=("dry", "cold"), shortage_cost=np.full(2, 50.0),
        limits=(Limit("95%", "served_share", "", None, 0.95),),
    )  # fmt: skip
    instance = replace(instance, periods=("peak hour",), min_served=np.array([0.5, 0]))
    msplan.export(instance, tmp_path / "model.lp")
    problem = solved(tmp_path / "model.lp").getLp()
    assert {
        "flow(now,peak_hour,north,Kent,cold)", "mandatory_flow(now,peak_hour,north,Kent,cold)",
        "unmet(now,peak_hour,Lacey,dry)", "supply(now,peak_hour,plant,north,dry)", "unused(now,peak_hour,north,dry)",
    } <= {*problem.col_names_}  # fmt: skip
    assert {
        "demand(now,peak_hour,Kent,dry)", "mandatory_demand(now,peak_hour,Kent,dry)", "capacity(now,peak_hour,mill)",
        "intake(now,peak_hour,south,cold)", "balance(now,peak_hour,south_cold)", "flow_min(now,95_)",
    } <= {*problem.row_names_}  # fmt: skip
    assert "mandatory_demand(now,peak_hour,Lacey,dry)" not in problem.row_names_
