import json
import os
from dataclasses import replace
from pathlib import Path

import openpyxl
import pytest

import msplan
from msplan.analysis.paper_bounds import PaperBounds
from msplan.cli.main import main
from msplan.io.record import RECORD
from msplan.report import workbook

REPORT = ["report", "towns", "plan", "--out", "out"]


@pytest.fixture(autouse=True)
def result(planned, tmp_path, monkeypatch, undrawn):
    monkeypatch.chdir(tmp_path)
    msplan.write_result(result := planned(), "plan")
    msplan.write_instance(result.instance, "towns")
    return result


@pytest.fixture
def written(parse):
    return lambda: parse(Path("out/report.html").read_text(encoding="utf-8"))


def value_of(result):
    return msplan.Value(result, result, 600.0, 700.0, PaperBounds(0.0, 0.0, 900.0), "i", 0.1, 0.3, (4000.0, 4100.0))


def test_out_is_a_folder_or_the_page(capsys):
    assert main(REPORT) == main([*REPORT[:-1], "deep/board.html"]) == 0
    assert sorted(os.listdir("out")) == [RECORD, "plan.xlsx", "report.html"]
    assert sorted(os.listdir("deep")) == [RECORD, "board.html", "plan.xlsx"]
    assert f"Wrote {Path('deep/board.html')} and" in capsys.readouterr().out


@pytest.mark.parametrize(("folder", "options"), [("plan", []), ("worth", ["--value", "worth"])])
def test_a_matching_value_is_shown(result, written, folder, options):
    value_of(result).write(folder)
    assert main([*REPORT, *options]) == 0
    assert "Value of multistage600 to 700" in written().text("value")
    assert dict(openpyxl.load_workbook("out/plan.xlsx")["Summary"].values)["Value of multistage, at most"] == 700


@pytest.mark.parametrize("changes", [{}, {"multistage": None}], ids=["both solves", "bounds only"])
def test_a_value_in_memory_reads_as_its_file_does(result, changes):
    (value := replace(value_of(result), **changes)).write("worth")
    pages = [msplan.write_report(result, "out", value=given)[0].read_bytes() for given in (value, "worth")]
    assert pages[0] == pages[1]
    with pytest.raises(msplan.InputError, match="other risk settings"):
        msplan.write_report(replace(result, instance=result.instance.with_risk(0.1)), "out", value=value)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"fingerprint": "0"}, "other data"),
        ({"risk_weight": 0.2}, "other risk settings (weight 0.2"),
        ({"confidence": 0.9}, "other risk settings (weight 0.5 on the worst 10%"),
        ({"two_stage": 3}, '"two_stage.objective" is missing or'),
        ({"vms_low": float("nan")}, '"vms_low" is missing or'),
        ({"format": 99}, "Upgrade msplan"),
        ("[]", '"format" is missing'),
        ("{", "row 1: this is not valid JSON"),
    ],
)
def test_a_value_that_does_not_fit_is_refused_if_named_and_else_left_out(result, written, capsys, changes, cause):
    value_of(result).write("plan")
    file = Path("plan/value.json")
    file.write_text(changes if isinstance(changes, str) else json.dumps(json.loads(file.read_text()) | changes))
    assert main([*REPORT, "--value", "plan"]) == 2
    assert cause in capsys.readouterr().err
    assert not Path("out").exists()
    assert main(REPORT) == 0
    assert cause in capsys.readouterr().err
    assert "value" not in written().sections()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([*REPORT, "--value", "towns"], "value.json: the file is missing from towns"),
        ([*REPORT[:-1], "plan/flows.csv"], "is not a folder"),
        ([*REPORT[:-1], "taken.html"], "taken.html: it is a folder"),
    ],
)
def test_bad_arguments(capsys, words, cause):
    Path("taken.html").mkdir()
    assert main(words) == 2
    assert cause in capsys.readouterr().err


def test_a_failed_write_leaves_the_earlier_report(result, monkeypatch):
    msplan.write_report(result, "out")
    before = {path: path.read_bytes() for path in Path("out").iterdir()}

    def fill_the_disk(path, *_):
        path.write_bytes(b"PK")
        raise OSError("No space left on device")

    monkeypatch.setattr(workbook, "write_workbook", fill_the_disk)
    with pytest.raises(msplan.MsplanError, match="No space"):
        msplan.write_report(replace(result, status=msplan.Status.TIME_LIMIT), "out")
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before
