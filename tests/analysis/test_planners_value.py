"""The value of multistage in the planner's model, against brute force."""

import itertools
import json
from dataclasses import replace
from functools import cache

import numpy as np
import planner
import pytest
from jobs import MSPLAN, mpiexec, run
from samples import seeds

import msplan
from msplan.analysis import foresight, optima
from msplan.analysis.optima import Span, share_captured
from msplan.cli.main import main
from msplan.problem.errors import NoPlanError
from msplan.problem.tree import build_tree
from msplan.report.saving import saving_from

NOISE = 1e-6


def town(**changes):
    """One unit is needed on the low branch and three on the high one, both at stage 2 and at stage 3."""
    arrays = {"parent": [-1, 0, 0, 1, 2], "probability": [1, 0.5, 0.5, 1, 1], "demand": [[0], [1], [3], [1], [3]]}
    arrays |= {"cost": [[0]], "maintenance_cost": 10, "unit_capacity": 1, "lifetime": 1}
    return msplan.Instance.from_arrays(**arrays | changes)


def only_adapting_is_feasible():
    """The price on the low branch leaves no money there for the units that the high one needs."""
    prices = {"build_cost": [[1], [2], [1], [1], [1]]}
    return town(by_node=prices, limits=[("budget", "spend", "", None, -np.inf, 3)])


@cache
def case(seed):
    instance = planner.random_planner(seed, [["discount"], ["nested"]][seed % 2] if seed < 4 else None)
    models = [("multistage", ()), ("two-stage", ()), ("adaptive", (2,)), ("adaptive", (3,))]
    return instance, [planner.brute_force(instance, *model) for model in models]


def holds(span, truth):
    return span[0] - NOISE <= truth <= span[1] + NOISE


def stored(value, folder):
    value.write(folder)
    return json.loads((folder / "value.json").read_text(), parse_constant=pytest.fail)


@pytest.mark.parametrize("options", [{"gap": 0}, {"gap": 0.3}, {"bounds_only": True}, {"time_limit": 0}], ids=str)
@pytest.mark.parametrize("seed", seeds([0, 1, 4, 5], range(24)))
def test_every_interval_holds_for_any_mix_of_features(seed, options, tmp_path):
    instance, (adapting, fixed, *revised) = case(seed)
    try:
        value = msplan.value_of_multistage(instance, revisions=True, threads=1, **options)
    except msplan.InfeasibleError:
        assert adapting == np.inf
        return
    assert value.recommendation in value.summary()
    assert len(stored(value, tmp_path)["revisions"]) == 2
    if adapting == np.inf:
        assert (value.vms_low, value.vms_high) == (0, np.inf)
        return
    assert holds((value.vms_low, value.vms_high), fixed - adapting)
    for revision, optimum in zip(value.revisions, revised, strict=True):
        assert optimum == np.inf or holds(revision.saving, fixed - optimum)
        if NOISE < fixed - adapting < np.inf:
            assert holds(revision.share, (fixed - optimum) / (fixed - adapting))
    if options == {"gap": 0}:
        assert [value.vms_low, value.vms_high] == pytest.approx([fixed - adapting] * 2, abs=1e-5)


@pytest.mark.parametrize("seed", seeds([0, 1, 4, 5], range(24)))
def test_perfect_information_is_the_mean_of_each_scenarios_optimum(seed):
    instance, (adapting, *_) = case(seed)
    if adapting == np.inf:
        with pytest.raises(msplan.InfeasibleError):
            msplan.value_of_multistage(instance)
        return
    tree, line, expected = instance.tree, build_tree("abc", np.arange(3) - 1, np.ones(3))[0], 0
    for path in tree.paths(np.arange(len(tree))[tree.leaves]):
        own = tuple((name, values[path]) for name, values in instance.by_node)
        alone = replace(instance, tree=line, demand=instance.demand[path], by_node=own)
        expected += tree.probability[path[-1]] * planner.brute_force(alone, "multistage")
    value = msplan.value_of_multistage(instance, gap=0)
    assert value.foresight == pytest.approx((expected, expected), abs=1e-5)
    assert value.perfect_information == pytest.approx([adapting - expected] * 2, abs=1e-5)


def test_the_share_holds_for_all_optima_within_their_intervals():
    random = np.random.default_rng(0)
    for _ in range(300):
        adapting, revised, fixed = truth = np.sort(random.uniform(10, 12, 3))
        spans = [Span(one - random.exponential(0.2), one + random.exponential(0.2)) for one in truth[::-1]]
        assert holds(share_captured(*spans), (fixed - revised) / (fixed - adapting))
    assert share_captured(*itertools.repeat(Span(5, 5), 3)) is None


def test_the_command_says_what_each_revision_captures(tmp_path, capsys):
    msplan.write_instance(town(), tmp_path / "in")
    assert main(["value", str(tmp_path / "in"), "--out", str(tmp_path), "--revisions"]) == 0
    out, found = capsys.readouterr().out, json.loads((tmp_path / "value.json").read_text())
    assert "Revising at stage 2    saves 20 (33.333%), which is 100.0% of the value" in out
    assert "Revising at stage 3    saves 10 (16.667%), which is 50.0% of the value" in out
    assert "do not apply here: they do not cover lifetimes" in out
    assert (found["paper_bounds"], found["case"]) == (None, None)
    assert [one["share"]["low"] for one in found["revisions"]] == pytest.approx([1, 0.5], abs=1e-3)
    assert saving_from(tmp_path, town()).high == pytest.approx(20, abs=0.01)


def test_an_infeasible_two_stage_model_makes_the_value_infinite(tmp_path):
    value = msplan.value_of_multistage(only_adapting_is_feasible(), revisions=True)
    assert (value.vms_low, value.vms_high, value.multistage.objective) == (np.inf, np.inf, 44.5)
    assert value.recommendation.startswith("Use the multistage plan: no plan that is fixed now is feasible")
    assert "Revising at stage 2    costs 44.5" in value.summary()
    assert "Revising at stage 3    is not enough" in value.summary()
    assert 'left out: its plan breaks a rule on the tree, where the limit "budget"' in value.summary()
    found = stored(value, tmp_path)
    assert (found["two_stage"]["status"], found["vms_low"], found["vms_high"]) == ("infeasible", None, None)


@pytest.mark.slow
def test_two_ranks_carry_on_after_an_infeasible_two_stage_model(tmp_path):
    msplan.write_instance(only_adapting_is_feasible(), tmp_path / "in")
    done = run(*mpiexec(2), *MSPLAN, "value", tmp_path / "in", "--out", tmp_path, "--revisions")
    assert done.returncode == 0, done.stderr
    assert json.loads((tmp_path / "value.json").read_text())["multistage"]["objective"] == 44.5


@pytest.mark.parametrize(
    ("failing", "interval", "words"),
    [
        ({"two-stage": 50}, (10, np.inf), "saves at least 10, which is at least 20.00%"),
        ({"two-stage": 0}, (0, np.inf), "no two-stage plan was found"),
        ({"multistage": 30}, (0, 30), "and 30, which is 0.00% to 50.00%"),
        ({"two-stage": 50, "multistage": 30}, (0, np.inf), "no two-stage plan was found"),
    ],
)
def test_a_solve_without_a_plan_still_gives_its_bound(failing, interval, words, monkeypatch, tmp_path):
    def solve_on(job, instance, model, *rest, solve=optima.solve_on):
        if model in failing:
            raise NoPlanError("no plan", failing[model])
        return solve(job, instance, model, *rest)

    monkeypatch.setattr(optima, "solve_on", solve_on)
    value = msplan.value_of_multistage(town(), gap=0)
    assert (value.vms_low, value.vms_high) == pytest.approx(interval)
    assert words in value.recommendation
    assert value.summary().count("no plan was found (lower bound") == len(failing)
    found = stored(value, tmp_path)
    assert {found[model.replace("-", "_")]["status"] for model in failing} == {"no_plan"}


def test_the_plan_for_the_mean_keeps_its_lead_time_and_is_discounted():
    instance = town(lead_time=1, build_cost=4, shortage_cost=100, discount_rate=1, meant=["discount_rate"])
    # Two units are ordered at each of the first two stages, and the high branch is one short.
    planned = 8 + (8 + 20) / 2 + 20 / 4
    assert msplan.value_of_multistage(instance).mean_demand[:2] == pytest.approx((planned, planned + 50 / 2 + 50 / 4))


def test_too_many_scenarios_leave_perfect_information_out_with_the_reason(monkeypatch):
    monkeypatch.setattr(foresight, "MOST_SCENARIOS", 1)
    value = msplan.value_of_multistage(town())
    assert value.perfect_information is None
    assert "a solve for each of 2 scenarios" in value.notes[-1]


def test_rounding_noise_is_not_shown_as_a_saving():
    value = replace(msplan.value_of_multistage(town(), gap=0), vms_low=0.0, vms_high=4e-10)
    assert value.recommendation.startswith("Adapting orders to demand saves 0.00, which")
