"""A table of orders from outside: priced as it is, completed by a solve, or taken as a start."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from planner import MODELS, model_options
from samples import seeds
from shrinking import random_shrinking

import msplan
from msplan.cli.main import main
from msplan.problem.completion import schedule_from_orders
from msplan.problem.rules import Limit
from msplan.problem.schedule import newly_closed, newly_open, removed_units
from msplan.search import schedule

TOWN = Path(__file__).parents[2] / "scenarios/town-charging"


def solved(seed, **changes):
    """The first feasible instance from this seed on, with its best plan under the given changes."""
    for k in range(1000 * seed, 1000 * seed + 50):
        instance = random_shrinking(k)
        instance = replace(instance, shortage_cost=np.minimum(instance.shortage_cost, 20))
        options = model_options(instance, MODELS[seed % 3], seed)
        try:
            cheap = replace(instance, maintenance_cost=instance.maintenance_cost * changes.get("upkeep", 1))
            return instance, options, msplan.solve(cheap, gap=0, threads=1, **options)
        except msplan.InfeasibleError:
            continue
    raise AssertionError(seed)


def removes_oldest_first(result):
    """A table of orders does not say which units go, and so can state only such a plan."""
    instance, plan = result.instance, result.plan.schedule
    implied = schedule_from_orders(instance, plan.ordered, plan.open, removed_units(instance, plan))
    return np.array_equal(implied.removed, plan.removed)


def solved_oldest_first(seed):
    candidates = (solved(seed + 99 * k) for k in range(9))
    return next(each for each in candidates if removes_oldest_first(each[2]))


def orders_of(result):
    instance, plan, table = result.instance, result.plan.schedule, result.capacity[["node", "stage", "facility"]]
    site = instance.sites.of_facility
    return table.assign(
        ordered=plan.ordered.ravel(), removed=removed_units(instance, plan).ravel(),
        opened=newly_open(instance, plan)[:, site].ravel(), closed=newly_closed(instance, plan)[:, site].ravel(),
    )  # fmt: skip


@pytest.mark.parametrize("seed", seeds(range(6), range(6, 30)))
def test_the_rows_that_are_not_0_give_the_plan_back(seed):
    instance, options, best = solved_oldest_first(seed)
    rows = orders_of(best)
    own = msplan.evaluate(
        instance, rows[rows.iloc[:, 3:].any(axis=1)].drop(columns="stage"), then_adapt=False, **options
    )
    assert own.objective == pytest.approx(best.objective, abs=1e-6)


@pytest.mark.parametrize("seed", seeds([0], range(1, 12)))
def test_the_independent_checker_agrees(seed, check_plan, tmp_path):
    instance, options, other = solved(seed, upkeep=0.1)
    msplan.write_instance(instance, tmp_path / "in")
    words = [
        "--model",
        options["model"],
        *[f"--revise={','.join(map(str, options.get('revise', ())))}"] * bool(options.get("revise")),
    ]
    for stages, more in ((9, ["--no-then-adapt"]), (1, [])):
        orders_of(other).query(f"stage <= {stages}").to_csv(tmp_path / "orders.csv", index=False)
        assert (
            main(["evaluate", f"{tmp_path}/in", f"{tmp_path}/orders.csv", "--out", f"{tmp_path}/out", *words, *more])
            == 0
        )
        check_plan(tmp_path / "in", tmp_path / "out")


@pytest.mark.parametrize("seed", seeds([0, 4, 8], range(45)))
def test_adapting_keeps_the_named_stages_and_plans_the_rest_as_limits_would(seed, monkeypatch):
    instance, options, other = solved(seed - seed % 3 + 1, upkeep=0.1)  # in two stages, so its rows hold by stage
    stages, options = ([1], [1, 2], [1, 3])[seed % 3], model_options(instance, MODELS[seed // 3 % 3], seed)
    rows, plan = orders_of(other).query("stage in @stages").drop(columns="node").drop_duplicates(), other.plan.schedule
    pins = [
        Limit(f"{of} {name}", of, name, t, float(count), float(count))
        for t, node in ((t, instance.tree.levels[t - 1].start) for t in stages)
        for of, names, counts in (
            ("ordered", instance.facilities, plan.ordered[node]),
            ("units", instance.facilities, plan.units[node] if 3 not in stages else ()),
            ("open", instance.sites.names, plan.open[node] if 3 not in stages else ()),
        )
        for name, count in zip(names, counts, strict=False)
    ]
    pinned = msplan.solve(replace(instance, limits=(*instance.limits, *pins)), gap=0, threads=1, **options)
    own = msplan.evaluate(instance, rows, gap=0, threads=1, **options)
    held = np.isin(instance.tree.stage + 1, stages)
    assert (own.plan.schedule.ordered == plan.ordered)[held].all()
    assert (removed_units(instance, own.plan.schedule) == removed_units(instance, plan))[held].all()
    # Limits cannot fix removals or closings after a free stage, so there they only give a bound.
    loose = 3 in stages and (instance.shrinks or instance.sites.undecided.any())
    # The table fixes how many units are removed, but the limits also fix which.
    same_units = 3 in stages or (own.plan.units == plan.units)[held].all()
    assert same_units or removed_units(instance, plan)[held].any()
    floor = pinned
    if not same_units:
        looser = [pin for pin in pins if pin.of != "units"]
        floor = msplan.solve(replace(instance, limits=(*instance.limits, *looser)), gap=0, threads=1, **options)
    assert own.objective >= floor.objective - 1e-5
    assert loose or own.objective <= pinned.objective + 1e-5
    assert own.lower_bound <= msplan.solve(instance, gap=0, threads=1, **options).objective + 1e-6

    monkeypatch.setattr(schedule, "SMALL", 0)  # the compiled engines
    rough = msplan.evaluate(instance, rows, work_limit=0.3, threads=1, **options)
    assert (rough.plan.schedule.ordered == plan.ordered)[held].all()
    assert rough.details["adapted_bound"] - 1e-5 <= own.objective <= rough.objective + 1e-5
    by_site = schedule.RESCUE, schedule.Step((schedule.OPENING,)), schedule.Step((schedule.CLIMB,))
    monkeypatch.setitem(schedule.METHODS, "auto", by_site)
    rough = msplan.evaluate(instance, rows, work_limit=0.3, threads=1, **options)
    assert rough.details["adapted_bound"] - 1e-5 <= own.objective <= rough.objective + 1e-5


@pytest.mark.parametrize("stages", [[2], [1, 3]])
def test_a_stage_that_is_not_named_is_planned_even_before_one_that_is(stages):
    depots = msplan.read_instance(TOWN.with_name("depots"))
    depots = replace(depots, shortage_cost=np.full(4, 90.0))
    own = msplan.evaluate(depots, pd.DataFrame({"facility": "Everett", "ordered": 1, "stage": stages}), gap=0)
    pins = [
        Limit(name, "ordered", name, t, count, count)
        for t in stages
        for name, count in ((name, float(name == "Everett")) for name in depots.facilities)
    ]
    assert own.objective == pytest.approx(msplan.solve(replace(depots, limits=tuple(pins)), gap=0).objective)
    assert own.details["fixed_stages"] == stages
    assert msplan.solve(depots, start=msplan.solve(depots, plain=True), gap=0).objective < own.objective


def test_a_row_for_a_node_overrides_its_stage_and_is_kept_while_adapting():
    town = msplan.read_instance(TOWN)
    rows = pd.DataFrame({"facility": "Station slow", "ordered": [0, 1, 2], "stage": ["2027", "2028", ""]})
    own = msplan.evaluate(town, rows.assign(node=["", "", town.tree.nodes[2]]), gap=0.01)
    early = own.capacity.query("stage <= 2 and ordered > 0")
    assert early[["node", "ordered"]].to_numpy().tolist() == [[town.tree.nodes[1], 1], [town.tree.nodes[2], 2]]
    assert own.capacity.query("stage > 2").ordered.any()
    assert "priced: as given in 2027 and 2028" in own.summary()


@pytest.mark.parametrize("adapt", [[], ["--no-then-adapt"]])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "facility,ordered\nStaton fast,1",
            'orders.csv, row 2: facility "Staton fast" is not in the instance. Did you',
        ),
        ("facility,ordered\nStation fast,1.5", "row 2: ordered is 1.5; it must be a whole number"),
        ("facility,ordered\nStation fast,1\nStation fast,2", 'row 3: facility "Station fast" is a duplicate of row 2'),
        ("facility,ordered,stage\nStation fast,1,2035", "row 2: stage is 2035"),
        ("facility,ordered,stage,node\nStation fast,1,1,high", 'node "high" is at stage 2, not 1'),
        ("facility,ordered,removed\nStation slow,0,1", "has no removal_cost"),
        ("facility,ordered\nRing road fast,4", 'orders.csv: the limit "yearly budget" counts 185,000'),
        ("facility,ordered,when\nStation fast,1,2028", 'the column "when" is unknown. If it says when'),
        ("facility,ordered,Jahr\nStation fast,1,2028", 'the column "Jahr" is unknown'),
        ("facility,ordered,year\nStation fast,1,2030", "would arrive after the last stage"),
        (
            "facility,stage,ordered,closed\nStation slow,1,1,\nMarket slow,3,0,1",
            'row 3: the site "Market" cannot close',
        ),
        ("site,count\nStation,1", 'the column "facility" is missing'),
    ],
)
def test_a_bad_table_names_its_place_and_cause(text, message, adapt, tmp_path, capsys):
    (tmp_path / "orders.csv").write_text(text)
    assert main(["evaluate", str(TOWN), f"{tmp_path}/orders.csv", "--out", f"{tmp_path}/out", *adapt]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("seed", seeds(range(4), range(4, 20)))
def test_a_solve_starts_from_the_plan_in_a_folder(seed, tmp_path):
    instance, options, best = solved(seed)
    msplan.write_result(best, tmp_path)
    starts = [best, tmp_path]
    if removes_oldest_first(best):
        starts.append(orders_of(best))
    if not instance.sites.decided.any():
        starts += [best.capacity, tmp_path / "capacity.csv"]
    for start in starts:
        assert msplan.solve(instance, start=start, work_limit=0, **options).objective <= best.objective + 1e-6


def test_a_start_is_matched_by_name_and_brings_its_prices(tmp_path, capsys):
    old = msplan.generate_network(
        facilities=12, customers=40, stages=3, units=6, budget=True, lead_time=1, shortage=True
    )
    before = msplan.solve(old, method="direct", work_limit=0.5, out=tmp_path / "plan")
    msplan.write_instance(old, tmp_path / "in")
    sites = pd.read_csv(tmp_path / "in/facilities.csv")
    sites[::-1].to_csv(tmp_path / "in/facilities.csv", index=False)
    new = msplan.read_instance(tmp_path / "in")
    fresh, warm = (msplan.solve(new, work_limit=0, start=start) for start in (None, tmp_path / "plan"))
    assert new.facilities == old.facilities[::-1]
    assert warm.objective == pytest.approx(before.objective)
    assert warm.gap < fresh.gap / 5

    grown = replace(new, demand=1.2 * new.demand)
    same = msplan.evaluate(grown, before.capacity)
    assert msplan.solve(grown, work_limit=0, start=tmp_path / "plan").objective < same.objective

    (tmp_path / "plan/checkpoint.npz").write_bytes(b"damaged")
    table = pd.read_csv(tmp_path / "plan/capacity.csv")
    table.query("stage < 3 and facility != 'site1'").to_csv(tmp_path / "plan/capacity.csv", index=False)
    (tmp_path / "plan/sites.csv").unlink()
    assert (
        main(["solve", f"{tmp_path}/in", "--out", f"{tmp_path}/out", "--start", f"{tmp_path}/plan", "--gap", "5%"]) == 0
    )
    assert "from a plan that lacks 1 facility and 9 nodes" in capsys.readouterr().out


def test_a_start_of_another_network_is_refused(tmp_path, capsys):
    shutil.copytree(TOWN.with_name("depots"), tmp_path / "in")
    assert main(["solve", f"{tmp_path}/in", "--out", f"{tmp_path}/plan"]) == 0
    assert main(["solve", str(TOWN), "--out", f"{tmp_path}/out", "--start", f"{tmp_path}/plan"]) == 2
    assert "has none of the facilities" in capsys.readouterr().err
