import json
from dataclasses import replace

import numpy as np
import pytest
from jobs import MSPLAN, mpiexec, run
from samples import brute_force, grid_instance, random_instance, seeds

import msplan
from msplan.cli.main import main
from msplan.problem.tree import build_tree


def example(maintenance=1000, weight=0.5, **changes):
    arrays = {"parent": [-1, 0, 0], "probability": [1, 0.5, 0.5], "demand": [[0], [50], [150]], "cost": [[10]]}
    arrays |= {"maintenance_cost": maintenance, "unit_capacity": 50, "risk_weight": weight, "confidence": 0.5}
    return msplan.Instance.from_arrays(**arrays | changes)


@pytest.mark.parametrize("weight", [0, 0.25, 0.5, 1])
def test_example_1(weight):
    f, c, value = 1000, 10, msplan.value_of_multistage(example(weight=weight))
    assert value.two_stage.objective == pytest.approx(3 * f + 100 * c + 50 * weight * c)
    assert value.multistage.objective == pytest.approx(2 * f + 100 * c + weight * f + 50 * weight * c)
    assert [value.vms_low, value.vms_high, value.paper_bounds.lb] == pytest.approx([(1 - weight) * f] * 3, abs=1e-6)
    assert value.paper_bounds.ub == pytest.approx((1 + weight) * f)


@pytest.mark.parametrize(
    ("maintenance", "cost", "lb", "ub", "case", "advice"),
    [(1000, 4250, 500, 1500, "i", "Use the multistage"), (100, 1550, 50, 150, "ii", "The two-stage plan will do")],
)
def test_example_2(maintenance, cost, lb, ub, case, advice):
    value = msplan.value_of_multistage(example(maintenance), bounds_only=True)
    assert [value.two_stage.objective, value.paper_bounds.lb, value.paper_bounds.ub] == pytest.approx([cost, lb, ub])
    assert (value.case, value.multistage) == (case, None)
    assert value.summary().startswith("Adapting orders to demand saves")
    assert "threshold" not in value.summary()
    told = msplan.value_of_multistage(example(maintenance), bounds_only=True, delta1=0.1, delta2=0.3)
    assert advice in told.recommendation
    assert f"case {case} at thresholds of 10% and 30%" in told.summary()


def test_case_iii_when_neither_threshold_is_met():
    assert msplan.value_of_multistage(example(), delta1=0.2, delta2=0.3).case == "iii"


@pytest.mark.parametrize("options", [{}, {"gap": 0.3}, {"bounds_only": True}, {"time_limit": 0}], ids=str)
@pytest.mark.parametrize("seed", seeds(range(3), range(3, 15)))
def test_every_bound_holds_with_every_feature_and_any_gap(seed, options):
    money, amount = 10 ** np.random.default_rng(seed).uniform(-2, 9, 2)
    instance = random_instance(seed, 3, 3, 3, 3, units=4, money=money, amount=amount)
    fixed, adaptive = (msplan.solve(instance, model, gap=0).objective for model in ("two-stage", "multistage"))
    value, noise = msplan.value_of_multistage(instance, threads=1, **options), 1e-7 * fixed
    assert max(value.paper_bounds.lb, value.paper_bounds.lb1, value.vms_low) <= fixed - adaptive + noise
    assert min(value.paper_bounds.ub, value.vms_high) >= fixed - adaptive - noise


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_perfect_information_is_the_mean_of_each_scenarios_optimum(seed):
    instance = random_instance(seed, stages=3, branches=2, sites=2, clients=2, units=1)
    tree, stages, expected = instance.tree, np.arange(instance.tree.stages), 0
    line = build_tree(list(map(str, stages)), stages - 1, np.ones(len(stages)))[0]
    for path in tree.paths(np.arange(len(tree))[tree.leaves]):
        alone = replace(instance, tree=line, demand=instance.demand[path])
        expected += tree.probability[path[-1]] * brute_force(alone, "multistage")
    assert msplan.value_of_multistage(instance).foresight == pytest.approx((expected, expected), rel=1e-4)


def test_planning_for_the_mean_falls_short_or_costs_more():
    assert msplan.value_of_multistage(example()).mean_demand == (3000, None, 1, 0.5, "node3", 50)
    # Two units serve 50 or 100 of the demand; the dear child also pays for 50 unmet.
    priced = msplan.value_of_multistage(example(shortage_cost=100)).mean_demand
    assert priced.objective == pytest.approx(0.5 * (2500 + 8000) / 2 + 0.5 * 8000)


@pytest.mark.parametrize("name", seeds(["si-T3-C5", "sd-T7-C2"], ["ev-I"]))
def test_the_proven_interval_is_narrow(name, reference):
    value = msplan.value_of_multistage(msplan.read_instance(reference / "instances" / name))
    assert value.vms_high - value.vms_low <= 2e-4 * value.two_stage.objective


@pytest.mark.slow
def test_the_command_writes_the_same_file_on_one_and_two_ranks(tmp_path, capsys):
    msplan.write_instance(grid_instance(), tmp_path / "in")
    assert main(["value", str(tmp_path / "in"), "--out", str(tmp_path / "one")]) == 0
    assert "Value of multistage" in capsys.readouterr().out
    done = run(*mpiexec(2), *MSPLAN, "value", tmp_path / "in", "--out", tmp_path / "two")
    assert done.returncode == 0, done.stderr
    one, two = (json.loads((tmp_path / name / "value.json").read_text()) for name in ("one", "two"))
    assert {"two_stage", "multistage", "vms_low", "vms_high", "paper_bounds", "case", "recommendation"} <= set(one)
    assert max(one["vms_low"], two["vms_low"]) <= min(one["vms_high"], two["vms_high"])
