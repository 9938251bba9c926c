"""What-if cases, against the same edits made by hand and against enumeration."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import planner
import pytest
from jobs import MSPLAN, mpiexec, run
from samples import seeds

import msplan
from msplan.analysis.optima import Span
from msplan.analysis.whatif.answers import answer
from msplan.analysis.whatif.cases import parse_cases
from msplan.analysis.whatif.edits import edited
from msplan.analysis.whatif.titles import title
from msplan.cli.main import main
from msplan.io.instance.fingerprint import fingerprint
from msplan.problem.rules import Limit
from msplan.problem.tallies import used_today
from msplan.problem.words import money
from msplan.runtime.log import BriefLog

DEPOTS = Path(__file__).parents[2] / "scenarios/depots"


@pytest.fixture(scope="module")
def base():
    return msplan.solve(msplan.read_instance(DEPOTS), gap=0)


def by_hand(folder, table, column, change, **where):
    frame = pd.read_csv(folder / f"{table}.csv")
    rows = frame[list(where)].eq(pd.Series(where)).all(axis=1)
    frame[column] = frame[column].mask(rows, change(frame[column]))
    frame.to_csv(folder / f"{table}.csv", index=False)


@pytest.mark.parametrize(
    ("case", "edits"),
    [
        ("Seattle.demand*1.3", [("demand", "Seattle", lambda old: old * 1.3, {})]),
        ("Seattle.demand+25", [("demand", "Seattle", lambda old: old + 25, {})]),
        ("Seattle.demand-=2.5e1", [("demand", "Seattle", lambda old: old - 25, {})]),
        ("Kent.cost+0.5", [("costs", "cost", lambda old: old + 0.5, {"facility": "Kent"})]),
        ("build_cost*0.5", [("facilities", "build_cost", lambda old: old / 2, {})]),
        ("Lacey.max_units=0", [("facilities", "max_units", lambda old: 0, {"facility": "Lacey"})]),
        ("Kent.cost*2;Tacoma.cost=1", [
            ("costs", "cost", lambda old: old * 2, {"facility": "Kent"}),
            ("costs", "cost", lambda old: 1, {"customer": "Tacoma"}),
        ]),
    ],
)  # fmt: skip
def test_a_case_agrees_with_the_same_edit_by_hand(base, case, edits, tmp_path):
    msplan.write_instance(base.instance, tmp_path)
    for *edit, where in edits:
        by_hand(tmp_path, *edit, **where)
    found, instance = msplan.what_if(base, case, gap=0), msplan.read_instance(tmp_path)
    assert found.cases.objective[1] == pytest.approx(msplan.solve(instance, gap=0).objective)
    assert found.cases.objective[1] != base.objective


@pytest.mark.parametrize("seed", seeds(range(5), range(5, 30)))
def test_regret_is_the_cost_of_the_case_with_the_first_orders_and_openings_pinned(seed):
    instance = planner.random_planner(seed)
    instance = replace(instance, shortage_cost=np.minimum(instance.shortage_cost, 20))
    options = planner.model_options(instance, planner.MODELS[seed % 3], seed)
    if np.isinf(planner.brute_force(instance, **options)):
        instance = replace(instance, limits=())
    case = ["demand*0.4", "build_cost*3;maintenance_cost*0.2", "lead_time=1", "f0.max_units=0", "lifetime=1"][seed % 5]
    found = msplan.what_if(instance, case, gap=0, **options)
    changed, schedule = edited(instance, parse_cases([case])[case]), found.results["base"].plan.schedule
    pins = [
        Limit(name, "ordered", name, 1, count, count)
        for name, count in zip(instance.facilities, schedule.ordered[0], strict=True)
    ]
    for s in np.flatnonzero(instance.sites.undecided):  # with the orders fixed, its spend tells whether it opens
        pin = Limit("opening", "spend", instance.sites.names[s], 1)
        spend = used_today(changed, schedule, pin)
        pins.append(pin._replace(min=spend, max=spend))
    best, pinned = (
        planner.brute_force(each, **options) for each in (changed, replace(changed, limits=(*changed.limits, *pins)))
    )
    row = found.cases.iloc[1]
    assert row.objective == pytest.approx(best if best < np.inf else np.nan, nan_ok=True)
    assert row.regret == pytest.approx(pinned - best if pinned < np.inf else np.nan, nan_ok=True, abs=1e-6)


def test_limits_sites_and_data_by_node_are_edited():
    instance = planner.random_planner(3, ["sites", "nodes"])
    instance = replace(
        instance, site=("St. Paul",) * 2, opening_cost=4, fixed_cost=0, limits=(Limit("budget", "spend", max=9),)
    )
    (edits,) = parse_cases(["budget.max*2; St. Paul.build_cost*3; f0.opening_cost=1"]).values()
    own = tuple((name, values * (3 if name == "build_cost" else 1)) for name, values in instance.by_node)
    same = replace(
        instance,
        build_cost=3 * instance.build_cost,
        by_node=own,
        opening_cost=1,
        limits=(Limit("budget", "spend", max=18),),
    )
    assert fingerprint(edited(instance, edits)) == fingerprint(same)


def test_an_edit_at_one_stage_leaves_the_others_alone():
    instance = planner.random_planner(3, ["nodes"])
    instance = replace(instance, stage_names=("a", "b", "c"), limits=(Limit("budget", "spend", max=9),))
    (edits,) = parse_cases(["demand*2@b; build_cost+1@3; cost*3@2; budget.max-4@b; risk_weight=0.25@c"]).values()
    new, stage = edited(instance, edits), instance.tree.stage[:, None]
    assert new.demand == pytest.approx(instance.demand * (1 + (stage == 1)))
    assert new.at_nodes("build_cost") == pytest.approx(instance.at_nodes("build_cost") + (stage == 2))
    assert new.routes.cost == pytest.approx(instance.routes.cost * [[1], [3], [1]])
    assert [(limit.stage, limit.max) for limit in new.limits] == [(1, 9), (2, 5), (3, 9)]
    assert new.risk_weight.tolist() == [0, instance.risk_weight[1], 0.25]


def test_a_case_forces_or_forbids_a_decision(base):
    names, first = base.instance.facilities, base.plan.schedule.ordered[0]
    busy, instance = names[first.argmax()], replace(base.instance, shortage_cost=np.full(4, 500.0))
    cases = [
        f"{busy}.ordered=no",
        f"{busy}.ordered=1",
        f"{busy}.ordered=0@2",
        *(f"{name}.ordered=yes" for name in names),
    ]
    found = msplan.what_if(instance, cases, gap=0)
    ordered = [found.results[case].plan.schedule.ordered for case in cases]
    assert [each[0, first.argmax()] for each in ordered[:2]] == [0, 1]
    assert not ordered[2][instance.tree.stage == 1, first.argmax()].any()
    assert all(each[0, k] >= 1 for k, each in enumerate(ordered[3:]))
    assert (found.cases.difference >= 0).all()

    sites = planner.random_planner(3, ["sites"])
    sites = replace(
        sites, site=("a", "b"), opening_cost=2, fixed_cost=0, initial_units=np.zeros(2), shortage_cost=np.full(2, 9.0)
    )
    found = msplan.what_if(sites, ["a.open=yes;b.open=no"], gap=0)
    assert found.results["a.open=yes;b.open=no"].plan.schedule.open[0].tolist() == [1, 0]


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("demand*1.3;lead_time=1", "demand 30% higher, and lead time at 1"),
        ("budget.max=4.5e6@2027", "budget (max) at $4,500,000 in 2027"),
        ("Kent.build_cost-500", "build cost of Kent down by $500"),
        ("Kent.max_units=0", "without Kent"),
        ("Kent.ordered=no", "no order at Kent now"),
        ("budget.max=inf", "budget (max) unlimited"),
        ("risk_measure=nested", "risk measure nested"),
    ],
)
def test_a_case_has_a_title_in_words(base, case, words):
    names = {"currency": "$", "stage_names": ("2026", "2027", "2028"), "limits": (Limit("budget", "spend", max=9e9),)}
    assert title(replace(base.instance, **names), parse_cases([case])[case]) == words


def test_progress_lines_count_the_price_of_the_orders_that_are_kept(base, monkeypatch):
    monkeypatch.setattr(BriefLog, "is_due", lambda *_: True)
    lines = []
    row = msplan.what_if(base, "demand*0.9", gap=0, log=lines.append).cases.iloc[1]
    kept = [line for line in lines if "keeping the base's first orders" in line]
    assert f"plan cost {money(row.objective + row.regret)}," in kept[-1]
    assert f"plan cost {money(row.objective)}," in lines[-2]


def test_lists_make_a_case_of_each_combination():
    assert list(parse_cases(["demand*1,2;risk_weight=0,1"])) == [
        f"demand*{d};risk_weight={w}" for d in "12" for w in "01"
    ]


def test_a_difference_inside_the_gaps_is_marked(base):
    loose = replace(base, lower_bound=0.99 * base.objective)
    found = msplan.what_if(loose, ["build_cost*0.999", "build_cost*0.5", "max_units=0"], gap=0)
    assert found.cases.inside_gaps.tolist() == [False, True, False, False]
    assert " to +" in found.summary().splitlines()[2]
    assert (found.cases.low[1:3] <= found.cases.difference[1:3]).all()
    assert found.cases.high[1:3].tolist() == pytest.approx(found.cases.difference[1:3] + 0.01 * base.objective)
    assert "no plan" in found.summary().splitlines()[4]


def test_a_regret_of_zero_is_marked_unless_it_is_proven(base):
    loose, proven = replace(base, lower_bound=0.99 * base.objective), replace(base, lower_bound=base.objective)
    rows = [answer("case", own, Span(own.lower_bound, own.objective), base) for own in (loose, proven)]
    assert [(row.regret, row.regret_inside_gaps) for row in rows] == [(0, True), (0, False)]


def test_a_limit_without_its_side_gets_a_hint(base):
    with pytest.raises(msplan.InputError, match=r"write budget\.max=5"):
        msplan.what_if(replace(base.instance, limits=(Limit("budget", "spend", max=9e9),)), "budget=5")


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("demnad*2", 'Did you mean "demand"'),
        ("Knet.max_units=0", 'Did you mean "Kent"'),
        ("demand", "is not an edit"),
        ("demand*-1", "not a number of 0 or more"),
        ("lead_time=0.5", "lead_time would be 0.5; it must be a whole number"),
        ("demand*1,1", "commas separate values"),
        ("demand*1,05", "commas separate values"),
        ("risk_weight=2", "risk_weight"),
        ("budget.max=5", "has no limits"),
        ("build_cost=2,000", "commas separate values"),
        ("Kent.risk_weight=0", "whole instance"),
        ("demand-1e9", "demand would be -"),
        ("lifetime+1", "no lifetime to add to"),
        ("demand*2@9", '"9" is no stage'),
        ("lead_time=1@2", "the same at every stage"),
        ("risk_weight=1@1", "first stage is certain"),
        ("Kent.ordered*2", "yes, no or a whole number"),
        ("Kent.open=2", "yes or no"),
        ("open=yes", "name the site first"),
    ],
)
def test_a_bad_case_names_its_cause(base, case, message):
    with pytest.raises(msplan.InputError, match=message):
        msplan.what_if(base, case)


def test_the_command_writes_the_table_and_the_chart_and_the_report_takes_them_in(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(DEPOTS, "in")
    assert main(["solve", "in", "--out", "plan"]) == 0
    assert main(["what-if", "in", "--plan", "plan", "--out", "plan", "risk_weight=0,1", "max_units=0"]) == 0
    table = pd.read_csv("plan/cases.csv", index_col="case")
    assert list(table) == [
        "objective",
        "lower_bound",
        "expected_cost",
        "ordered_now",
        "regret",
        "difference",
        "low",
        "high",
    ]
    assert table.isna().all(axis=1).to_dict() == {"base": 0, "risk_weight=0": 0, "risk_weight=1": 0, "max_units=0": 1}
    assert Path("plan/cases.png").read_bytes().startswith(b"\x89PNG")
    assert main(["report", "in", "plan", "--out", "report"]) == 0
    assert "What caution costs" in Path("report/report.html").read_text(encoding="utf-8")
    stored = json.loads(Path("plan/cases.json").read_text())
    for change, message in (({"first_orders": [9, 9, 9]}, "another plan"), ({"cases": [{}]}, "unusable value")):
        Path("plan/cases.json").write_text(json.dumps(stored | change))
        assert main(["report", "in", "plan", "--out", "report", "--what-if", "plan"]) == 2
        assert message in capsys.readouterr().err


@pytest.mark.slow
def test_ranks_share_the_cases(base, tmp_path):
    done = run(*mpiexec(3), *MSPLAN, "what-if", DEPOTS, "--out", tmp_path, "--gap", 0, "build_cost*0.5,2")
    assert done.returncode == 0, done.stderr
    alone = msplan.what_if(base, "build_cost*0.5,2", gap=0).cases
    assert pd.read_csv(tmp_path / "cases.csv").objective.tolist() == pytest.approx(alone.objective.tolist())
