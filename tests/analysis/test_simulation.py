from dataclasses import replace

import numpy as np
import pandas as pd
import planner
import pytest
from samples import MODELS, grid_instance, random_instance
from scipy import stats

import msplan
from msplan.analysis.intervals import mean_interval, share_interval, tail_interval
from msplan.analysis.paths import sample_paths
from msplan.cli.main import main

TOWN = msplan.Instance.from_arrays(
    parent=[-1, 0, 0], probability=[1, 0.5, 0.5], demand=[[0], [50], [150]], cost=[[10]], maintenance_cost=1000,
    unit_capacity=50, customers=["town"],
)  # fmt: skip


@pytest.fixture(scope="module")
def plans():
    return {model: msplan.solve(TOWN, model) for model in MODELS}


def test_a_multistage_plan_follows_the_nearest_branch_and_a_two_stage_plan_stays(plans):
    simulation = msplan.simulate(plans, [[[0], [70]], [[0], [120]], [[0], [200]]], tail=1 / 3)
    adaptive, fixed = (rows for _, rows in simulation.outcomes.groupby("plan"))
    assert adaptive["cost"].tolist() == pytest.approx([1500, 4200, 4500])
    assert adaptive["unmet"].tolist() == pytest.approx([20, 0, 50])
    assert fixed["cost"].tolist() == pytest.approx([3700, 4200, 4500])
    assert fixed["unpriced"].tolist() == pytest.approx([0, 0, 50])
    estimate = simulation.statistics.set_index(["plan", "measure"])["estimate"]
    assert estimate["multistage", "tail_cost"] == pytest.approx(4500)
    assert estimate["two-stage", "extra_cost"] == pytest.approx(2200 / 3)
    assert "not in the costs" in simulation.summary()


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", range(8))
def test_the_trees_own_paths_cost_what_the_plan_says(seed, model):
    instance = random_instance(seed, clients=8)
    result, tree = msplan.solve(instance, model, gap=0.05), instance.tree
    routes = tree.paths(np.arange(len(tree))[tree.leaves])
    outcomes = msplan.simulate(result, instance.demand[routes]).outcomes
    assert outcomes["cost"].to_numpy() == pytest.approx(result.plan.node_cost[routes].sum(1))
    assert not outcomes["unpriced"].any()


@pytest.mark.parametrize("seed", range(12))
def test_new_paths_cost_what_plain_arithmetic_says_with_any_features(seed):
    features = ["lead", "lifetime", "existing", "sites", "limits", "nodes", "discount", "nested"]
    instance = planner.random_planner(seed, [name for name in features if name != "limits" or seed % 2])
    instance = replace(instance, shortage_cost=np.array([9.0, 14.0]))
    instance = replace(instance, limits=tuple(limit for limit in instance.limits if limit.of in ("spend", "ordered")))
    result = msplan.solve(instance, **planner.model_options(instance, planner.MODELS[seed % 3], seed), gap=0.05)
    tree, (ordered, _, is_open, _) = instance.tree, result.plan.schedule
    moved = replace(instance, demand=instance.demand + 0.01)  # too little to change the nearest branch
    cost = np.zeros(len(tree))
    for node in range(len(tree)):
        units, own, _ = planner.at_node(instance, node, ordered, is_open)
        cost[node] = (own + planner.service(moved, node, units)) / (1 + instance.discount_rate) ** tree.stage[node]
    routes = tree.paths(np.arange(len(tree))[tree.leaves])
    assert msplan.simulate(result, moved.demand[routes]).outcomes["cost"].tolist() == pytest.approx(cost[routes].sum(1))


def test_branches_that_differ_only_by_an_outage_come_as_often_as_the_tree_says():
    instance = msplan.Instance.from_arrays(
        parent=[-1, 0, 0, 0], probability=[1, 0.1, 0.7, 0.2], demand=10, cost=[[0]], maintenance_cost=1,
        unit_capacity=10, max_units=1, shortage_cost=1, by_node={"unit_capacity": [[10], [0], [10], [5]]},
    )  # fmt: skip
    unmet = msplan.simulate(msplan.solve(instance), 4000).outcomes["unmet"].round()
    assert unmet.value_counts(normalize=True).to_dict() == pytest.approx({10: 0.1, 0: 0.7, 5: 0.2}, abs=0.025)


def test_samples_are_seeded_new_and_keep_the_trees_moments():
    instance = grid_instance(stages=3, branches=4, clients=3)
    paths, leaves = sample_paths(instance, 20_000, 1), instance.demand[instance.tree.leaves]
    assert (paths == sample_paths(instance, 20_000, 1)).all()
    assert (paths[:, 0] == instance.demand[0]).all()
    assert not np.isin(paths[:, 2], leaves).any()
    assert paths[:, 2].mean(0) == pytest.approx(leaves.mean(0), rel=0.02)
    assert np.cov(paths[:, 2].T) == pytest.approx(np.cov(leaves.T, ddof=0), abs=0.08 * leaves.var())


def test_intervals_cover_the_truth_about_as_often_as_they_say():
    samples = np.random.default_rng(0).normal(10, 1, (400, 1000))
    for intervals, truth in ((map(mean_interval, samples), 10), ((tail_interval(s, 0.05) for s in samples), 12.0627)):
        assert 0.91 <= np.mean([low <= truth <= high for _, low, high in intervals]) <= 0.98


def test_weighted_intervals_cover_the_truth_too():
    """The samples are of a wider distribution, and their weights make up for that."""
    samples = np.random.default_rng(0).normal(10, 1.5, (400, 1000))
    weights = stats.norm.pdf(samples, 10, 1) / stats.norm.pdf(samples, 10, 1.5)
    pairs = list(zip(samples, weights / weights.sum(1, keepdims=True), strict=True))
    for intervals, truth in (
        ([mean_interval(sample, weight=weight) for sample, weight in pairs], 10),
        ([tail_interval(sample, 0.05, weight=weight) for sample, weight in pairs], 12.0627),
        ([share_interval(sample > 10, weight) for sample, weight in pairs], 0.5),
    ):
        assert 0.91 <= np.mean([low <= truth <= high for _, low, high in intervals]) <= 0.98
    wilson = stats.binomtest(3, 20).proportion_ci(method="wilson")
    assert share_interval(np.arange(20) < 3) == pytest.approx((0.15, *wilson))


@pytest.mark.parametrize("quiet", [[], ["--quiet"]])
def test_paths_count_by_their_probabilities(quiet, request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("msplan.report.fan_chart.draw_fan", lambda forecast, path: path.touch())
    given = request.config.rootpath / "tests/cases/defaults/weighted-paths/paths.csv"
    fill = ["--fill", "unit_capacity=10", "maintenance_cost=10", "build_cost=100"]
    assert main(["tree", str(given), "--out", "in", "--branches", "2", *fill, *quiet]) == 0
    result = msplan.solve(msplan.read_instance("in"), out="plan")
    assert main(["simulate", "in", "plan", "--out", "trial", *quiet]) == 0
    in_python = msplan.simulate(result, msplan.tree_from_paths(given, 2).paths, tail=0.2)
    assert pd.read_csv("trial/simulation.csv").estimate[:2].tolist() == pytest.approx([219, 1110])
    assert in_python.statistics.estimate[:2].tolist() == pytest.approx([219, 615])
    assert in_python.outcomes.probability.tolist() == pytest.approx([0.9, 0.1])
    assert msplan.simulate(result, given, first=1).statistics.estimate[0] == pytest.approx(120)


def test_shares_and_differences_count_by_probability(plans):
    paths = pd.DataFrame({"path": ["a", "b"], "stage": 2, "weight": [3, 1], "town": [50, 200]})
    estimate = msplan.simulate(plans, paths).statistics.set_index(["plan", "measure"])["estimate"]
    assert estimate["multistage", "share_short"] == pytest.approx(0.25)
    assert estimate["multistage", "mean_unmet"] == pytest.approx(12.5)
    assert estimate["two-stage", "extra_cost"] == pytest.approx(0.75 * 2000)
    with pytest.raises(msplan.InputError, match="sum to 4, not 1"):
        msplan.simulate(plans, paths.rename(columns={"weight": "probability"}))


@pytest.fixture
def command(plans, tmp_path):
    msplan.write_instance(TOWN, tmp_path / "in")
    for model, result in plans.items():
        msplan.write_result(result, tmp_path / model)
    return ["simulate", *(str(tmp_path / name) for name in ("in", *MODELS)), "--out", str(tmp_path / "out")]


@pytest.mark.parametrize(
    "text", ["path,stage,town\na,1,0\na,2,70\nb,2,120\n", "path,stage,customer,demand\na,2,town,70\nb,2,town,120\n"]
)
def test_the_command_takes_the_instances_paths_in_either_form(text, command, tmp_path, capsys):
    (tmp_path / "in" / "paths.csv").write_text(text)
    assert main(command) == 0
    assert "paths.csv" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "out" / "outcomes.csv")["cost"].tolist() == pytest.approx([1500, 4200, 3700, 4200])
    assert main([*command, "--samples", "7"]) == 0
    assert len(pd.read_csv(tmp_path / "out" / "outcomes.csv")) == 14


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("path,stage,city\na,2,1\n", 'customer "town" must have exactly one column'),
        ("path,stage,town\na,3,1\n", "row 2: stage is 3"),
        ("path,stage,town\na,2,-1\n", "row 2"),
        ("path,stage,town\na,2,1\na,2,1\n", "duplicate of row 2"),
        ("path,stage,town\na,1,1\n", 'path "a" has no demand for "town" at stage 2'),
        ("stage,town\n2,1\n", '"path" is missing'),
    ],
)
def test_a_bad_table_of_paths_is_explained(text, message, command, tmp_path, capsys):
    (tmp_path / "paths.csv").write_text(text)
    assert main([*command, "--paths", str(tmp_path / "paths.csv")]) == 2
    assert message in capsys.readouterr().err


def test_the_command_replaces_only_its_own_files(command, tmp_path, capsys):
    words = [*command, "--samples", "3"]
    assert main(words) == main(words) == 0
    (tmp_path / "out/outcomes.csv").write_text("path,stage,town\na,2,70\n")
    assert main(words) == 2
    assert "has been changed" in capsys.readouterr().err
    assert main([*command, "--paths", str(tmp_path / "out/outcomes.csv"), "--force"]) == 2
    assert "is an input" in capsys.readouterr().err
    assert main([*words, "--force"]) == 0
