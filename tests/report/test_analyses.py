"""The user's own plan, the reasons and the cases, beside a plan."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from matplotlib.figure import Figure

import msplan
from msplan.analysis.explain.reasons import Agreement, Alternative, Reason, Reasons
from msplan.analysis.stored import json_writer
from msplan.analysis.whatif.answers import Answer
from msplan.cli.main import main
from msplan.report.case_charts import _differences
from msplan.report.risks import risks

REPORT = ["report", "towns", "plan", "--out", "out"]
LIMITS = [("budget", "spend", "", None, -np.inf, 4999), ("crew", "ordered", "South", None, 0, 2)]
FOUND = Reasons(
    (
        Reason("drop", "South", 500.0, 400.0, 600.0),
        Reason("add", "<b>North", None, None, None, "No room."),
        Reason("ease", "budget", -300.0, -300.1, -299.9),
        Reason("ease", "crew", 0.0, -45.0, 0.0),
    ),
    (Alternative(12.0, "North +1", "alternative-1"),),
    (Agreement("South", 2, 1, 2),),
)
BASE = Answer("base", 4500.0, 4400.0, 3900.0, 2, 0.0, 5000.0, 0.0)
CASE = Answer("budget.max=4.5e6", 4000.0, 3950.0, 3500.0, 3, 70.0, 4500.0, -500.0)


@pytest.fixture(autouse=True)
def result(planned, tmp_path, monkeypatch, undrawn):
    monkeypatch.chdir(tmp_path)
    msplan.write_result(result := planned(limits=LIMITS), "plan")
    msplan.write_instance(result.instance, "towns")
    return result


@pytest.fixture
def report(parse):
    def report(*options):
        assert main([*REPORT, *options]) == 0
        book = {sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook("out/plan.xlsx")}
        return parse(Path("out/report.html").read_text(encoding="utf-8")), book

    return report


def store(file, result, **changes):
    json_writer(result, **FOUND._asdict())(file := Path(file))
    file.write_text(json.dumps(json.loads(file.read_text()) | changes))


def test_the_plan_is_held_against_the_users_own(planned, report):
    own = planned([(3, 2)] * 3, limits=LIMITS)
    msplan.write_result(own, "own")
    page, book = report("--against", "own")
    assert page.cards()["Against your plan"] == "1,120 better"
    assert page.rows("against") == [
        ["To spend now", "2,000", "4,000", "-2,000"],
        ["Units ordered now", "2", "4", "-2"],
        ["Expected cost", "3,770", "5,060", "-1,300"],
        ["In the worst 50% of futures", "4,880", "5,070", "-190"],
        ["Demand served", "96.5%", "89.6%", "+6.9 points"],
        ["Shortage penalties, not paid", "125", "375", "-250"],
        ["Risk-adjusted cost", "4,510", "5,630", "-1,120"],
    ]
    assert book["Against"][-1][1:] == pytest.approx((4512.5, 5630, -1117.5))


@pytest.mark.parametrize(("changes", "cause"), [({"build_cost": 9}, "other data"), ({"risk_weight": 0}, "other risk")])
def test_a_plan_of_another_problem_is_not_compared(planned, result, capsys, changes, cause):
    msplan.write_result(own := planned(limits=LIMITS, **changes), "own")
    assert main([*REPORT, "--against", "own"]) == 2
    assert cause in capsys.readouterr().err
    with pytest.raises(msplan.InputError, match=cause):
        msplan.write_report(result, "out", against=own)
    assert not Path("out").exists()


@pytest.mark.parametrize(("bound", "verdict"), [(5012.5, "500 to 1,200 better"), (4000, "Not proven better")])
def test_the_lead_over_a_plan_that_msplan_completed_is_a_range(planned, report, bound, verdict):
    details = {"fixed_stages": [1], "adapted_bound": bound}
    msplan.write_result(replace(planned([(3, 2)] * 3, limits=LIMITS), method="evaluate", details=details), "own")
    assert report("--against", "own")[0].cards()["Against your plan"] == verdict


def test_the_case_to_watch_is_the_worst_and_is_told_without_the_solvers_words(result):
    cases = ["build_cost*2", "max_units=0;shortage_cost=inf", "risk_weight=1"]
    answers = msplan.what_if(result, cases, gap=0).answers

    def watched(*rows):
        return [risk for risk in risks(result, str, [answers[k] for k in rows]) if "to watch" in risk.title]

    assert watched(0, 1, 2, 3)[0].text == "No plan can meet the demand within the limits."
    assert watched(0, 1, 3)[0].title == "The case to watch: build cost times 2"
    assert watched(0, 3) == []


def test_a_plan_is_the_same_as_itself(report):
    assert report("--against", "plan")[0].cards()["Against your plan"] == "The same"


def test_reasons_say_why_and_rank_the_limits_by_their_worth(result, report):
    assert [row[0].split()[0] for row in report()[0].rows("limits")] == ["crew", "budget"]
    store("plan/reasons.json", result)
    page, book = report()
    assert [(row[0].split()[0], row[-1]) for row in page.rows("limits")] == [("budget", "300"), ("crew", "0 to 45")]
    assert page.rows("reasons") == [["South", "+400 to +600"], ["<b>North", "no plan"]]
    assert [row[:3] for row in page.rows("alternatives")] == [
        ["alternative-1", "+12", "North +1"],
        ["South", "2", "1 to 2"],
    ]
    assert book["Reasons"][1][:5] == ("drop", "South", 500, 400, 600)
    assert (book["Alternatives"][1][0], book["Agreement"][1][:4]) == (12, ("South", 2, 1, 2))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"first_orders": [9, 9]}, "those of another plan"),
        ({"fingerprint": "0"}, "other data"),
        ({"reasons": [{"question": 1}]}, '"reasons" is missing or'),
        ({"agreement": None}, '"agreement" is missing or'),
    ],
)
def test_reasons_that_do_not_fit_are_refused_if_named_and_else_left_out(result, report, capsys, changes, cause):
    store("plan/reasons.json", result, **changes)
    assert main([*REPORT, "--reasons", "plan"]) == 2
    assert cause in capsys.readouterr().err
    assert "reasons" not in report()[0].sections()
    assert cause in capsys.readouterr().err


def test_cases_have_titles_and_proven_ranges(result, report):
    case = CASE._replace(low=-520.0, high=-410.0, regret_low=70.0, regret_high=70.0, title="a budget of 4.5M")
    store("plan/cases.json", result, cases=[BASE._asdict(), case._asdict()])
    page, book = report()
    assert page.rows("cases")[1][:5] == ["A budget of 4.5M", "4,000", "-520 to -410", "3", "70"]
    assert "a budget of 4.5M. The best risk-adjusted cost would change by -520 to -410." in page.text("risks")
    assert "Keeping this plan's first orders would lose 70 on top" in page.text("risks")
    assert dict(zip(book["What if"][0], book["What if"][2], strict=True))["low"] == -520
    _differences(axes := Figure().subplots(), result.instance, [case])
    assert [list(line.get_xdata()) for line in axes.lines if line.get_label() == "proven range"] == [[-520, -410]]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["a budget of 4.5M"]


def test_cases_without_intervals_get_those_of_their_bounds(result, report):
    store("plan/cases.json", result, cases=[dict(zip(Answer._fields[:12], one, strict=False)) for one in (BASE, CASE)])
    assert report()[0].rows("cases")[1][:5] == ["budget.max=4.5e6", "4,000", "-550 to -400", "3", "0 to 120"]


@pytest.mark.slow
def test_an_explanation_in_memory_reads_as_its_file_does(result):
    explanation = msplan.explain(msplan.solve(replace(result.instance, limits=())))
    explanation.write("why")
    pages = [msplan.write_report(explanation.base, "out", reasons=one)[0].read_bytes() for one in (explanation, "why")]
    assert pages[0] == pages[1]
    assert b"Why these sites" in pages[0]
