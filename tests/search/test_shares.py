"""A model that is split over the ranks proves and writes what a whole one does. As a script it takes seeds."""

import json
import sys
from dataclasses import replace

import numpy as np
import pytest
from holding import checker
from operations import OPERATIONS, random_operations
from planner import MODELS, model_options, random_planner
from ranks import on_ranks
from samples import grid_instance, seeds
from shrinking import random_shrinking

import msplan
from msplan.api import solve as solving
from msplan.api.solve import solve_on
from msplan.io.result import shares
from msplan.model.decisions import decision_map
from msplan.model.model import Prices, build_model
from msplan.model.share import Share
from msplan.model.stored_prices import restored_prices, stored_prices
from msplan.model.translation import no_prices
from msplan.problem.check import badly_served, schedule_fault
from msplan.problem.errors import NoPlanError
from msplan.problem.plan import price_plan
from msplan.runtime.log import Log
from msplan.runtime.options import Options
from msplan.search import schedule
from msplan.search.lagrangian import dual_bound


@pytest.fixture
def split(monkeypatch):
    """Small instances take the way of large ones."""
    monkeypatch.setattr(schedule, "SMALL", 0)


def drawn(seed):
    """An instance with any mix of features, and a number of ranks that its scenarios go round."""
    rng = np.random.default_rng(seed)
    while True:
        size = {"stages": int(rng.integers(2, 5)), "nodes": 30, "facilities": 3, "customers": 3, "units": 6}
        operations = [name for name in OPERATIONS if rng.random() < 0.25]
        draw = rng.integers(2**31)
        keywords = size | ({"operations": operations} if seed % 3 == 2 else {})
        instance = (random_planner, random_operations, random_shrinking)[seed % 3](draw, **keywords)
        if (scenarios := int((instance.tree.probability[instance.tree.leaves] > 0).sum())) > 1:
            return instance, int(rng.integers(2, min(scenarios, 5) + 1))


def solved(ranks, instance, model="multistage", out=None, log=None, **options):
    options = Options(**{"threads": 1, "work_limit": 0.3} | options)
    return on_ranks(ranks, lambda job: solve_on(job, instance, model, "direct", options, out, Log(log)))


def assert_exact(result):
    instance, plan, decisions = (
        result.instance,
        result.plan,
        decision_map(result.instance.tree, result.model, result.revise),
    )
    assert not schedule_fault(instance, plan.schedule, decisions.first_node[decisions.of_node])
    assert not badly_served(instance, plan.units, plan.flows).any()
    assert (np.diff(plan.flows.node) >= 0).all()
    assert price_plan(instance, plan.schedule, plan.flows).objective == pytest.approx(plan.objective, 1e-9, 1e-9)


def hold(seed, monkeypatch):
    """Returns how it ended. With an odd seed only the tree solver runs, so that the model stays split."""
    instance, ranks = drawn(seed)
    options = model_options(instance, MODELS[seed // 3 % 3], seed)
    try:
        best = msplan.solve(instance, gap=1e-6, work_limit=2, threads=1, **options)
    except msplan.InfeasibleError:
        best = None
    monkeypatch.setattr(schedule, "SMALL", 0)
    if seed % 2:
        monkeypatch.setitem(schedule.METHODS, "direct", schedule.RELAX)
    try:
        first, *others = solved(ranks, instance, gap=1e-6, **options)
    except msplan.InfeasibleError:
        assert best is None
        return "infeasible"
    except NoPlanError as error:
        first = error
    if isinstance(first, NoPlanError):
        assert best is None or first.lower_bound <= best.objective + 1e-7 * (1 + abs(best.objective))
        return "no plan"
    assert_exact(first)
    noise = 1e-7 * (1 + abs(best.objective))
    assert first.lower_bound <= best.objective + noise
    assert first.objective >= best.lower_bound - noise
    for other in others:
        assert (other.objective, other.lower_bound) == (first.objective, first.lower_bound)
        assert np.array_equal(other.plan.units, first.plan.units)
    if seed % 2:
        try:
            alone = solved(1, instance, gap=1e-6, **options)[0]
        except NoPlanError:
            return "only split"
        scale = abs(best.objective) + instance.total_demand.max()
        assert first.lower_bound >= alone.lower_bound - 0.02 * scale
    return "solved"


@pytest.mark.parametrize("seed", seeds([0, 1, 3, 4, 7, 8], range(48)))
def test_shares_prove_valid_bounds_and_exact_plans(seed, monkeypatch):
    assert hold(seed, monkeypatch) != "no plan" or seed % 2


@pytest.mark.parametrize("seed", range(27))
def test_any_prices_prove_on_shares_what_they_do_on_the_whole_tree(seed):
    instance, ranks = drawn(seed)
    options, rng = model_options(instance, MODELS[seed // 3 % 3], seed), np.random.default_rng(seed)

    def model_of(given, tree):
        return build_model(given, decision_map(tree, options["model"], options.get("revise", ())), False, np.inf)

    whole = model_of(instance, instance.tree)
    prices = Prices._make(rng.random(part.shape) * 0.2 for part in no_prices(whole))
    prices = prices._replace(rows=0 * prices.rows)

    def bound(job):
        share = Share.of_rank(instance, job.all)
        assert job.all.total(share.marked(share.owned) * 1).tolist() == [1] * len(instance.tree)
        model = model_of(share, share.instance.tree)
        assert np.array_equal(model.design.upper, whole.design.upper)
        return dual_bound(model, restored_prices(model, prices._asdict()))

    assert on_ranks(ranks, bound) == pytest.approx([dual_bound(whole, prices)] * ranks, 1e-8, 1e-8)


def test_the_prices_of_shares_keep_their_bound_in_the_whole_model(split):
    instance = msplan.generate_network(facilities=6, customers=12, units=30, budget=True, site_costs=True, nested=True)
    result = solved(3, instance, gap=0.05)[0]
    model = build_model(instance, decision_map(instance.tree, "multistage"))
    assert "keys" in result.hints
    assert "keys" not in stored_prices(model, prices := restored_prices(model, result.hints))
    assert dual_bound(model, prices) == pytest.approx(result.lower_bound, rel=1e-6)


def test_a_rank_builds_only_its_subtrees_and_a_few_common_nodes():
    instance = grid_instance(stages=7, branches=3)
    sizes = on_ranks(8, lambda job: len(Share.of_rank(instance, job.all).instance.tree))
    assert max(sizes) < 0.19 * len(instance.tree)


@pytest.mark.parametrize("seed", [1, 4, 8])
@pytest.mark.parametrize("parquet", [False, True])
def test_the_ranks_write_the_tables_that_one_process_would(seed, parquet, split, tmp_path):
    instance, ranks = drawn(seed)
    result = solved(ranks, instance, out=tmp_path / "ranks", gap=1.0, parquet=parquet)[0]
    stored = msplan.read_result(tmp_path / "ranks", instance)
    assert stored.capacity.equals(result.capacity)
    assert stored.flows.equals(result.flows)
    assert [path.name for path in (tmp_path / "ranks").glob(".*")] == [".msplan-files.json"]
    assert len(list((tmp_path / "ranks").glob("flows*"))) == (ranks if parquet else 1)
    msplan.write_result(result, tmp_path / "one")
    for name in () if parquet else ["capacity.csv", "sites.csv"] + ["removals.csv"] * int(instance.removes.any()):
        assert (tmp_path / "ranks" / name).read_bytes() == (tmp_path / "one" / name).read_bytes()


def test_the_independent_checker_accepts_what_the_ranks_write(split, reference, tmp_path):
    check, instance = (
        checker(reference.parent / "oracle"),
        msplan.generate_network(facilities=5, customers=9, units=20, revenue=True),
    )
    msplan.write_instance(instance, tmp_path / "in")
    assert solved(3, instance, out=tmp_path / "out", gap=0.2)[0].status == "optimal"
    check.check(check.read_instance(tmp_path / "in"), tmp_path / "out")


def test_the_first_rank_writes_all_if_another_cannot_reach_the_folder(split, monkeypatch, tmp_path):
    write = shares._as_parquet

    def elsewhere(share, table, file):
        return write(share, table, tmp_path / "absent" / file.name if share.workers.rank else file)

    monkeypatch.setattr(shares, "_as_parquet", elsewhere)
    result = solved(2, instance := grid_instance(), out=tmp_path / "out", gap=0.01, parquet=True)[0]
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["parquet"] == [
        "capacity.parquet",
        "sites.parquet",
        "flows.parquet",
    ]
    assert msplan.read_result(tmp_path / "out", instance).flows.equals(result.flows)


@pytest.mark.parametrize(("before", "after"), [(3, 1), (1, 2), (2, 4)])
def test_a_split_solve_saves_on_the_way_and_resumes_on_any_ranks(before, after, split, monkeypatch, tmp_path):
    instance = grid_instance(stages=4)
    monkeypatch.setattr("msplan.search.checkpoints.kills_at_once", lambda: True)  # which has it save at once
    monkeypatch.setattr("msplan.search.checkpoints.Saver.finish", lambda *_: None)
    early = solved(before, instance, out=tmp_path, work_limit=0.012, checkpoint_every=0, parquet=True)[0]
    saved = msplan.read_result(tmp_path, instance)
    assert (early.status, saved.status) == ("work_limit", "interrupted")
    assert_exact(saved)
    monkeypatch.undo()
    monkeypatch.setattr(schedule, "SMALL", 0)
    kept = solved(after, instance, out=tmp_path, resume=True, time_limit=0)[0]
    assert kept.objective <= saved.objective * (1 + 1e-12)
    assert kept.lower_bound >= saved.lower_bound
    final = solved(after, instance, out=tmp_path, resume=True, gap=1e-3, work_limit=5)[0]
    assert final.status == "optimal"
    assert_exact(msplan.read_result(tmp_path, instance))
    assert not list(tmp_path.glob("*.parquet"))


def test_a_start_is_shared_out_too(split):
    instance = grid_instance(stages=4)
    plan = msplan.solve(instance)
    grown = replace(instance, demand=instance.demand * 1.02)
    result = solved(3, grown, starts=[solving._start(plan, grown)], gap=0.05)[0]
    assert_exact(result)
    assert result.steps[0].objective < 1.03 * plan.objective


def test_without_room_for_the_whole_model_the_relaxations_plan_stands(split, monkeypatch):
    monkeypatch.setattr(solving, "fits", lambda *_: False)
    lines = []
    result = solved(2, grid_instance(sizes=(700.0, 1000.0, 1900.0)), log=lines.append, gap=0, work_limit=5)[0]
    assert_exact(result)
    assert (result.status, result.gap < 0.05) == ("feasible", True)
    assert any("more than the memory holds" in line for line in lines)


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:])):
        with pytest.MonkeyPatch.context() as patch:
            print(seed, hold(seed, patch), flush=True)
