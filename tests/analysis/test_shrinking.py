"""advance, what-if, value and simulate with calendar years, removals, closings and limits along the path."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from operations import by_baseline
from planner import defined, random_planner

import msplan
from msplan.analysis.whatif.cases import parse_cases
from msplan.analysis.whatif.edits import edited
from msplan.api.solve import solve_on
from msplan.cli.main import main
from msplan.problem.rules import Existing, Limit
from msplan.problem.schedule import newly_closed, removed_units
from msplan.problem.tree import build_tree
from msplan.report.case_charts import _differences
from msplan.runtime.options import Options
from msplan.runtime.world import ONE_PROCESS


def seeds(quick, count):
    return [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= quick)) for seed in range(count)]


def exactly(instance, model="multistage"):
    """Also where advancing has made a lead time short beside the first stage, which `solve` refuses."""
    return solve_on(ONE_PROCESS, instance, model, "ef", Options(gap=0))


def random_network(seed):
    """It starts with more than it may need, and has unequal stages and a grant. Doing nothing is feasible."""
    rng, stages, count = np.random.default_rng(seed), 3 + seed % 2, 4
    base = random_planner(seed, ["sites", "nodes", "nested"], stages=stages, nodes=10, facilities=count, units=5)
    years, site = (2030 + np.r_[0, rng.integers(1, 5, stages - 1).cumsum()]).tolist(), base.sites.of_facility
    lead, initial = rng.choice([0, 1, 2, 3], count), rng.integers(0, 3, count) * (rng.random(count) < 0.7)
    existing = [Existing(0, 1.0, last_year=int(rng.choice([years[1], 2060]))), Existing(1, 1.0, 1, stages)]
    existing += [Existing(int(i), 1.0, first_year=2031) for i in np.flatnonzero(lead)[-1:]]
    owned = initial + np.bincount([row.facility for row in existing], minlength=count)
    limits = [Limit("grant", "spend", max=rng.uniform(5, 40), since=int(rng.choice([1, 1, 2])))]
    limits += [Limit("permits", "opened", stage=stages, max=1.0, since=1)] * (rng.random() < 0.4)
    limits += [Limit("presence", "open", min=1.0)] * (rng.random() < 0.4)
    limits += [Limit("mix", "ordered", max=1.0, times="soot", since=1)] * (rng.random() < 0.4)
    instance = replace(
        base,
        stage_years=tuple(years),
        end_year=years[-1] + int(rng.integers(4)) if rng.random() < 0.5 else None,
        discount_rate=rng.choice([0, 0.1]),
        salvage=seed % 3 > 0,
        lead_time=lead,
        lifetime=rng.choice([2, 5, 20, np.inf], count),
        initial_units=1.0 * initial,
        existing=tuple(existing),
        max_units=1.0 * owned + rng.integers(0, 4, count),
        shortage_cost=np.minimum(base.shortage_cost, rng.uniform(1, 6)),
        removal_cost=np.where(rng.random(count) < 0.85, rng.uniform(-5, 3, count), np.inf),
        closing_cost=np.where(rng.random(count) < 0.85, rng.uniform(0, 4, count), np.inf)[site],
        limits=tuple(limits),
        columns=(("soot", rng.uniform(-1, 1, count).round(1)),) * any(limit.times for limit in limits),
    )
    return defined(instance)


def two_depots(**changes):
    """One unit is enough for the town, and North is the dearer depot to keep."""
    data = {
        "nodes": ["now", "next", "last"], "parent": [-1, 0, 1], "probability": [1, 1, 1], "demand": [[10]] * 3,
        "facilities": ["North", "South"], "customers": ["town"], "cost": [[0], [0]], "unit_capacity": 10,
        "maintenance_cost": 1, "build_cost": 10, "initial_units": 1, "fixed_cost": [5, 2], "shortage_cost": 9,
        "removal_cost": 1, "closing_cost": 3, "stage_years": [2030, 2032, 2035],
    }  # fmt: skip
    return msplan.Instance.from_arrays(**data | changes)


def edit(instance, case):
    return edited(instance, *parse_cases([case]).values())


def children_agree(whole, folder):
    """Hold the plan against its children's optima, by way of the files, and return those."""
    instance, children, results = whole.instance, whole.instance.tree.levels[1], []
    for child in instance.tree.nodes[children]:
        msplan.write_instance(msplan.advance(whole, child, to_the_end=True), folder)
        results.append(exactly(msplan.read_instance(folder)))
    values = np.array([result.objective for result in results]) * instance.discount[1]
    shares, weight = instance.tree.conditional[children], instance.risk_weight[1]
    tail = min(v + shares @ np.maximum(values - v, 0) / (1 - instance.confidence[1]) for v in values)
    blend = (1 - weight) * shares @ values + weight * tail
    assert whole.plan.node_cost[0] + blend == pytest.approx(whole.objective, abs=1e-5)
    return results


@pytest.mark.parametrize("seed", seeds(3, 40))
def test_under_nested_risk_advancing_twice_agrees_with_the_whole_plan(seed, tmp_path):
    children_agree(children_agree(exactly(random_network(seed)), tmp_path)[-1], tmp_path)


def test_the_random_networks_do_remove_and_close_today():
    results = [exactly(random_network(seed)) for seed in range(6)]
    for change in (removed_units, newly_closed):
        assert any(change(result.instance, result.plan.schedule)[0].any() for result in results)


def test_a_closed_site_cannot_count_as_opened_again():
    later = msplan.advance(exactly(two_depots()), "next")
    assert (later.initial_units.tolist(), later.max_units.tolist()) == ([0, 1], [0, np.inf])
    assert (later.stage_years, later.end_year) == ((2032, 2035), 2037)
    assert exactly(later).objective == pytest.approx(6 * 3)
    with pytest.raises(msplan.InfeasibleError):
        exactly(replace(later, limits=(*later.limits, Limit("both", "open", min=2))))


def test_a_site_without_units_stays_open_if_it_was_emptied_or_only_opened():
    emptied = two_depots(closing_cost=np.inf, maintenance_cost=[2, 1])
    opened = two_depots(initial_units=[0, 1], fixed_cost=[0, 2], limits=[Limit("both", "open", min=2)])
    for instance in (emptied, opened):
        later = msplan.advance(exactly(instance), "next")
        assert later.sites.already_open.all()
        assert not later.owned_units[:, 0].any()


@pytest.mark.parametrize("site", [None, ["North", "North"]])
def test_a_unit_that_has_just_arrived_cannot_be_removed_yet(site):
    arriving = [{"facility": "North", "units": 2, "first_year": 2031}]
    whole = exactly(two_depots(site=site, fixed_cost=0, lead_time=1, initial_units=[0, 1], existing=arriving))
    later = msplan.advance(whole, "next")
    assert exactly(later).plan.units.tolist() == whole.plan.units[1:].tolist() == [[2, 0], [1, 0]]


def test_units_on_order_may_pass_max_units_if_others_are_removed(tmp_path):
    instance = two_depots(initial_units=[0, 1], max_units=[0, 1], lead_time=1, build_cost=2, removal_cost=-5)
    whole = exactly(instance)
    assert whole.plan.schedule.ordered[0].tolist() == [0, 1]
    assert children_agree(whole, tmp_path)[0].plan.units.max() == 1


def test_the_command_says_what_is_carried_over(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    grant = Limit("grant", "spend", max=25.3, since=1)
    instance = two_depots(demand=[[20]] * 3, lifetime=10, fixed_cost=[50, 2], limits=[grant], currency="$")
    msplan.write_instance(instance, "a")
    assert main(["solve", "a", "--out", "plan", "--quiet"]) == 0
    assert main(["advance", "a", "plan", "--out", "b", "--to", "next"]) == 0
    said, later = capsys.readouterr().out, msplan.read_instance("b")
    for words in ("removals, 1 unit, are taken off", "North stays closed for good", '"grant" has $15.3 left'):
        assert words in said
    assert later.existing == (Existing(1, 1.0, first_year=2030, last_year=2039, due=pytest.approx(2)),)
    assert later.limits[0] == grant._replace(max=15.3)


@pytest.mark.parametrize("limit", [Limit("promise", "served_share", min=0.9), Limit("promise", "reserve", min=0)])
def test_a_limit_that_the_demand_puts_out_of_reach_is_dropped_only_until_orders_arrive(limit):
    result = exactly(two_depots(lead_time=1, shortage_cost=0.01, limits=[limit]))
    assert msplan.advance(result, demand={"town": 10}).notes == ()
    later = msplan.advance(result, demand={"town": 30})
    assert '"promise" cannot be kept in 2032' in later.notes[0]
    assert exactly(later).plan.units[1].sum() == 3
    found = msplan.simulate(result, [[[10], [30], [30]]], policy="follow,replan").outcomes
    assert found["broken"].tolist() == ['the min of the limit "promise"'] * 2
    assert found["unmet"].tolist() == pytest.approx([6 * 20, 3 * 20])


def test_regret_keeps_todays_closing():
    found = msplan.what_if(
        two_depots(), ["demand*2", "closing_cost=inf", "removal_cost=inf", "North.max_units=0"], gap=0
    )
    base, doubled, unclosable, unremovable, given_up = found.answers
    assert base.objective == pytest.approx(1 + 3 + 8 * 3)
    waiting = 2 * (90 - 1)  # two years of shortage, since the base orders nothing today
    assert (doubled.objective, doubled.regret) == pytest.approx((4 + 10 + 8 * 4, waiting))
    assert (unclosable.regret, unclosable.changes) == (None, "keep North open")
    assert "first decisions are infeasible" in unremovable.note
    assert (given_up.objective, given_up.regret) == pytest.approx((1 + 3 + 8 * 3, 0))
    dear = msplan.what_if(two_depots(), "demand*2;build_cost=100", gap=0).answers[1]
    assert (dear.objective, dear.regret) == pytest.approx((8 * 9, 4 + 100 + 8 * 4 + waiting - 8 * 9))
    assert dear.changes == "keep North open and remove 1 fewer at North"


def test_regret_keeps_an_opening_that_the_budget_brings_forward():
    instance = two_depots(
        initial_units=0, max_units=[0, 1], demand=[[0], [10], [10]], opening_cost=10, removal_cost=np.inf,
        closing_cost=np.inf, limits=[Limit("budget", "spend", max=10)],
    )  # fmt: skip
    case = msplan.what_if(instance, "budget.max=20", gap=0).answers[1]
    assert (case.regret, case.changes) == (pytest.approx(2 * 2), "do not open South")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_a_case_and_its_regret_agree_with_the_baseline(seed, reference):
    instance, model = random_network(seed), ("multistage", "two-stage")[seed % 2]
    case = ["demand*2", "removal_cost*-1", "grant.max*3;demand*3", "closing_cost=0;demand*0.3"][seed % 4]
    found = msplan.what_if(instance, case, model=model, gap=0)
    changed, schedule = edit(instance, case), found.results["base"].plan.schedule
    pins = [
        Limit(f"{of} {name}", of, name, 1, count, count)
        for of, counts in (("ordered", schedule.ordered), ("units", schedule.units))
        for name, count in zip(instance.facilities, counts[0], strict=True)
    ]
    for s in np.flatnonzero(instance.sites.decided):
        pins.append(Limit(f"open {s}", "open", instance.sites.names[s], 1, *[schedule.open[0, s]] * 2))
    best, kept = (
        by_baseline(reference.parent / "oracle", replace(changed, limits=(*changed.limits, *more)), model)[1]
        for more in ((), pins)
    )
    assert (found.answers[1].objective, found.answers[1].regret) == pytest.approx((best, kept - best), abs=1e-5)


def test_the_new_data_are_edited():
    limits = [Limit("margin", "reserve", min=0.1), Limit("mix", "units", max=1, times="soot")]
    instance = two_depots(limits=limits, columns={"soot": [2, np.nan]}, site=["Port", "Port"], fixed_cost=1)
    new = edit(
        instance, "North.removal_cost=-4;South.closing_cost*2;margin.min=-0.2;soot*2;salvage=annuity;end_year=2050"
    )
    assert (new.removal_cost[0].tolist(), new.closing_cost.tolist()) == ([-4, 1], [6, 6])
    assert (new.limits[0].min, new.salvage, new.end_year) == (-0.2, True, 2050)
    assert new.columns[0][1] == pytest.approx([4, np.nan], nan_ok=True)
    for case, cause in (
        ("removal_cost=-11", "buy and sell for ever"),
        ("closing_cost=-1", "0 or more"),
        ("margin.min=-2", "at least -1"),
        ("end_year=2034", "before the last stage"),
    ):
        with pytest.raises(msplan.InputError, match=cause):
            edit(instance, case)


@pytest.mark.parametrize("seed", seeds(1, 8))
def test_the_value_and_perfect_information_agree_with_the_extensive_form(seed):
    instance = random_network(seed)
    tree, value, known = instance.tree, msplan.value_of_multistage(instance, gap=0), 0
    saving = exactly(instance, "two-stage").objective - exactly(instance).objective
    assert (value.vms_low, value.vms_high) == pytest.approx((saving, saving), abs=1e-5)
    line = build_tree("abcd"[: tree.stages], np.arange(tree.stages) - 1, np.ones(tree.stages))[0]
    for path in tree.paths(np.arange(len(tree))[tree.leaves]):
        by_node = tuple((name, values[path]) for name, values in instance.by_node)
        alone = replace(instance, tree=line, demand=instance.demand[path], by_node=by_node)
        known += tree.probability[path[-1]] * exactly(alone).objective
    assert value.foresight == pytest.approx((known, known), abs=1e-5)
    assert value.paper_bounds is None


def test_planning_for_the_mean_reports_a_broken_reserve():
    tree = {"parent": [-1, 0, 0], "probability": [1, 0.5, 0.5], "stage_years": [2030, 2035]}
    instance = two_depots(**tree, demand=[[5], [5], [25]], limits=[Limit("margin", "reserve", min=0.2)])
    assert (
        'breaks the min of the limit "margin" with probability 50.0%' in msplan.value_of_multistage(instance).summary()
    )


@pytest.mark.parametrize("seed", seeds(1, 8))
def test_on_the_trees_own_scenarios_both_policies_cost_what_the_plan_does(seed):
    result = exactly(random_network(seed).with_risk(0))
    tree = result.instance.tree
    routes = tree.paths(np.arange(len(tree))[tree.leaves])
    found = msplan.simulate(result, result.instance.demand[routes], policy="follow,replan", gap=0).outcomes
    followed, replanned = found["cost"].to_numpy().reshape(2, -1)
    assert followed == pytest.approx(result.plan.node_cost[routes].sum(1), abs=1e-5)
    assert tree.probability[tree.leaves] @ replanned == pytest.approx(result.objective, abs=1e-5)


def test_replanning_closes_a_site_although_no_order_can_arrive():
    result = exactly(two_depots(demand=[[20]] * 3, lead_time=50))
    found = msplan.simulate(result, [[[20], [10], [10]]], policy="follow,replan").outcomes
    assert found["cost"].tolist() == pytest.approx([8 * 9, 2 * 9 + 4 + 6 * 3])


def test_a_resale_may_take_the_interval_below_zero():
    result = exactly(two_depots(initial_units=[9, 1], removal_cost=-9))
    mean = msplan.simulate(result, [[[10]] * 3, [[10], [11], [10]]]).statistics.iloc[0]
    assert mean.low < mean.estimate < 0


def test_replanning_keeps_the_units_that_a_broken_promise_needs():
    instance = two_depots(demand=[[20], [20], [10]], lead_time=1, shortage_cost=0.01, min_served=0.9, fixed_cost=0)
    found = msplan.simulate(exactly(instance), [[[20], [24], [12]]], policy="replan").outcomes
    assert found[["unmet", "broken"]].to_numpy().tolist() == [[pytest.approx(3 * 4), "a customer's min_served"]]


def test_a_closed_site_is_told_from_a_group_of_its_name(tmp_path):
    whole = exactly(two_depots(site=["Port", "Hill"], group=["", "Port"]))
    assert children_agree(whole, tmp_path)[0].plan.schedule.open.tolist() == [[0, 1]] * 2


def test_a_simulation_counts_the_unmet_demand_of_every_year():
    result = exactly(two_depots(shortage_cost=0.01))
    assert msplan.simulate(result, [[[10]] * 3]).outcomes["unmet"].tolist() == pytest.approx([8 * 10])


def test_the_command_says_until_when_each_rest_of_a_budget_holds(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    msplan.write_instance(
        two_depots(limits=[Limit("budget", "spend", "", t, max=10.0 * t, since=1) for t in (2, 3)]), "a"
    )
    assert main(["solve", "a", "--out", "plan", "--quiet"]) == 0
    assert main(["advance", "a", "plan", "--out", "b", "--to", "next"]) == 0
    assert 'has 20 left up to 2032.\nThe limit "budget" has 30 left up to 2035.' in capsys.readouterr().out


def test_a_network_that_only_shrinks_is_not_said_to_adapt_or_keep_orders():
    instance, axes = two_depots(), Figure().subplots()
    assert msplan.value_of_multistage(instance).recommendation.startswith("Adapting the network to demand")
    _differences(axes, instance, msplan.what_if(instance, "closing_cost=inf").answers[1:])
    assert "no plan with the base's first decisions" in [text.get_text() for text in axes.texts]
