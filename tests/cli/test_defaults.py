"""What the commands that analyse a plan take for granted, and what they refuse to guess."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import msplan
from msplan import InputError
from msplan.cli.main import main

TOWN = Path(__file__).resolve().parents[1] / "cases/defaults/plan-for-today"


@pytest.fixture(autouse=True)
def town(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(TOWN, "town")
    return msplan.read_instance("town")


def command(words):
    return main(words.split())


@pytest.mark.parametrize(
    ("options", "objective"), [("", 1050), ("--quiet", 1050), ("--then-adapt", 1050), ("--no-then-adapt", 3730)]
)
def test_evaluate_plans_the_stages_that_the_table_leaves_out(options, objective, town):
    assert command(f"evaluate town town/mine.csv --out mine {options}") == 0
    assert msplan.read_result("mine", town).objective == pytest.approx(objective)


def test_so_it_does_in_python(town):
    assert msplan.evaluate(town, "town/mine.csv").objective == pytest.approx(1050)
    assert msplan.evaluate(town, "town/mine.csv", then_adapt=False).objective == pytest.approx(3730)


def test_the_report_finds_no_difference_from_the_same_first_orders():
    assert command("solve town --out plan") == command("evaluate town town/mine.csv --out mine") == 0
    assert command("report town plan --against mine --out plan") == 0
    section = Path("plan/report.html").read_text(encoding="utf-8").partition('<section id="against">')[2]
    assert "Risk-adjusted cost</th><td>1,050</td><td>1,050</td>\n<td>none</td>" in section
    assert "Today both plans do the same." in section


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        ("solve town --gap 1", "--gap: as a share, 1 is 100%. Write 1%, or 100% if you mean that."),
        ("solve town --gap 0.5 --quiet", "Write 0.5%, or 50% if"),
        ("compare town --gap 2", "Write 2%."),
        ("explain town plan --near 1", "--near: as a share"),
        ("value town --delta1 1", "--delta1: as a share"),
        ("solve town --rules a.py --rules b.py", "--rules: it is given twice"),
        ("solve town --model adaptive --revise 2 --revise 3", "--revise: it is given twice"),
    ],
)
def test_an_option_with_two_readings_is_refused(words, remedy, capsys):
    assert command(f"{words} --out out") == 2
    assert remedy in capsys.readouterr().err


def test_a_later_number_or_choice_overrides(capsys):
    assert command("solve town --gap 50% --model two-stage --out a --quiet --gap 0.01 --model multistage --out b") == 0
    summary = json.loads(Path("b/summary.json").read_text())
    assert (summary["request"]["gap"], summary["model"], capsys.readouterr().err) == (0.01, "multistage", "")


@pytest.mark.parametrize(("options", "status"), [("", "work_limit"), ("--work-limit inf", "optimal")])
def test_compare_keeps_the_instances_limits(options, status, request):
    depots = msplan.read_instance(request.config.rootpath / "scenarios/depots")
    msplan.write_instance(replace(depots, work_limit=0.0), "depots")
    assert command(f"compare depots --methods ef --out out {options}") == 0
    assert pd.read_csv("out/comparison.csv").status.tolist() == [status]


@pytest.mark.parametrize(
    "words",
    [
        "check town",
        "value town --out out",
        "compare town --out out",
        "what-if town demand*2 --out out",
        "explain town plan --out out",
    ],
)
def test_no_analysis_answers_for_a_doubtful_instance(words, town, monkeypatch, capsys):
    msplan.solve(town, out="plan")
    doubtful = replace(town, objections=("a column is misspelt.",))
    monkeypatch.setattr("msplan.io.instance.reader.read_together", lambda *_: doubtful)
    assert command(words) == 2
    assert "a column is misspelt." in capsys.readouterr().err


def test_writing_an_instance_does_not_lose_its_objections(town):
    with pytest.raises(InputError, match="misspelt"):
        msplan.write_instance(replace(town, objections=("a column is misspelt.",)), "out")
    assert not Path("out").exists()


def test_a_case_that_a_solve_would_refuse_is_refused(town):
    with pytest.raises(InputError, match=r'the case "lead_time=1": .* Add a stage that starts in 2031'):
        msplan.what_if(replace(town, stage_years=(2030, 2040, 2050)), "lead_time=1")


def test_explain_eases_a_small_count_by_a_whole_unit():
    data = {"parent": [-1], "probability": [1], "demand": [[50]], "cost": [[0]], "unit_capacity": 10}
    limits = [{"limit": "crews", "of": "ordered", "max": 3}]
    found = msplan.explain(
        msplan.solve(msplan.Instance.from_arrays(**data, maintenance_cost=10, shortage_cost=30, limits=limits))
    )
    assert found.reasons.query("question == 'ease'").difference.tolist() == [pytest.approx(10 - 300)]
    assert "Ease crews by a tenth, or at least by one" in found.summary()
