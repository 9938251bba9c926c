import json
import tomllib
from pathlib import Path

import pandas as pd
import pytest

from msplan import read_instance
from msplan.cli.main import main
from msplan.io.claim import claimed

MONTHS = pd.date_range("2020-01-01", periods=40, freq="MS")
WORDS = ["fit", "history.csv", "--date", "when", "--customer", "who", "--demand", "sold", "--stages", "2"]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_chart(monkeypatch):
    monkeypatch.setattr("msplan.report.fan_chart.draw_fan", lambda fit, path: path.touch())


def rows(form="%Y-%m-%d", dates=MONTHS):
    return [f"{day:{form}},{name},{10 + k + k % 5},x" for k, day in enumerate(dates) for name in ("007", "NA")]


def fit(lines, *more, out="out"):
    Path("history.csv").write_text("\n".join(["When,Who,Sold,Kind", *lines]), encoding="utf-8")
    return main([*WORDS, "--branches", "3", "--measure", "last", "--out", out, *more])


def files(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("[!.]*")}


def root(folder="out"):
    return pd.read_csv(f"{folder}/demand.csv", index_col=0).loc["now"].to_dict()


def test_the_same_seed_gives_the_same_files_whatever_the_order_of_rows(request):
    assert fit(rows(), out="a") == fit(rows("%d %b %Y")[::-1], out="b") == 0
    assert files("a") == files("b")
    assert files("a")["fan.png"].startswith(b"\x89PNG")
    request.getfixturevalue("no_chart")
    assert fit(rows(), "--seed", "1", out="c") == 0
    assert files("a")["paths.csv"] != files("c")["paths.csv"]


@pytest.mark.usefixtures("no_chart")
def test_rows_are_summed_and_chosen(capsys):
    more = ["2023-04-01,NA,100,y", "2023-04-01,NA,1000,z", "never,,1,z"]
    assert fit(rows() + more, "--where", "kind=x", "--where", "kind=y") == 0
    assert root() == {"007": 53, "NA": 153}
    assert "Fill in facilities.csv" in capsys.readouterr().out
    paths = pd.read_csv("out/paths.csv")
    assert list(paths) == ["path", "stage", "007", "NA"]
    assert paths.groupby("stage").path.nunique().to_dict() == {1: 1000, 2: 1000}
    assert fit(rows(), "--since", "2020-03", "--until", "2022") == 0
    assert "2020-03 to 2022-12" in capsys.readouterr().out


@pytest.mark.usefixtures("no_chart")
@pytest.mark.parametrize(
    ("spacing", "count", "second"), [("W", 120, "2023-04-16"), ("D", 800, "2023-03-09"), ("YS", 4, "2024-01")]
)
def test_a_stage_is_a_year_at_any_spacing(spacing, count, second, capsys):
    assert fit(rows(dates=pd.date_range("2020-01-01", periods=count, freq=spacing))) == 0
    assert f"2  {second}" in capsys.readouterr().out


@pytest.mark.usefixtures("no_chart")
def test_day_and_month_are_never_guessed(capsys):
    assert fit(rows("%d/%m/%Y")) == 2
    assert "Give --date-order dmy or --date-order mdy" in capsys.readouterr().err
    assert fit(rows("%d/%m/%Y"), "--date-order", "dmy", out="told") == 0
    assert fit(rows("%m/%d/%Y", MONTHS + pd.offsets.MonthEnd()), out="shown") == 0
    assert files("told") == files("shown")


@pytest.mark.usefixtures("no_chart")
def test_the_settings_written_leave_the_defaults_alone():
    assert fit(rows(), "--fill", "maintenance_cost=1", "unit_capacity=9", "build_cost=5", "lifetime=4") == 0
    settings = tomllib.loads(Path("out/settings.toml").read_text())
    assert settings.pop("format") == 4
    assert set(settings) == {"risk_weight", "confidence", "gap", "stage_names"}
    instance = read_instance("out")
    assert (instance.risk_measure, instance.salvage) == ("nested", True)


@pytest.mark.usefixtures("no_chart")
def test_other_files_and_settings_are_left_alone(capsys):
    Path("out").mkdir()
    for name in ("settings.toml", "facilities.csv", "tree.csv"):
        Path("out", name).write_text("mine")
    assert fit(rows()) == 2
    assert "--force" in capsys.readouterr().err
    assert set(files("out").values()) == {b"mine"}
    assert fit(rows(), "--force") == 0
    assert {name for name, data in files("out").items() if data == b"mine"} == {"settings.toml", "facilities.csv"}


@pytest.mark.usefixtures("no_chart")
def test_an_ambiguous_number_needs_the_decimal_option(capsys):
    lines = [f'{day:%Y-%m-%d},NA,"1,234",x' for day in MONTHS]
    assert fit(lines) == 2
    assert "the option --decimal" in capsys.readouterr().err
    assert fit(lines, "--decimal", ".") == 0
    assert root() == {"NA": 1234}


@pytest.mark.usefixtures("no_chart")
def test_a_changed_table_and_a_locked_folder_stop_the_command(capsys, monkeypatch):
    assert fit(rows()) == fit(rows(), "--seed", "1") == 0
    monkeypatch.setattr("msplan.io.claim.PATIENCE", 0)
    with claimed("out"):
        assert fit(rows()) == 2
    assert "another msplan command" in capsys.readouterr().err
    Path("out/demand.csv").write_text("mine")
    assert fit(rows()) == 2
    assert "has been changed" in capsys.readouterr().err


def test_the_history_is_not_overwritten(capsys):
    Path("demand.csv").write_text("mine")
    assert main(["fit", "demand.csv", *WORDS[2:], "--branches", "2", "--out", ".", "--force"]) == 2
    assert "is an input of this command" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("row", "more", "message"),
    [
        ("soon,NA,1,x", [], 'row 82: When is "soon", which is not a date'),
        ("13/01/2020,NA,1,x\n01/13/2020,NA,1,x", [], 'row 83: When is "01/13/2020", which does not fit the order'),
        ("2020-01-01,,1,x", [], "row 82: Who is empty"),
        ("2020-01-01,NA,-1,x", [], "row 82: Sold is -1"),
        ("", ["--product", "solt"], 'Did you mean "Sold"?'),
        ("", ["--where", "Kind=X"], 'no row has Kind = "X". Did you mean "x"?'),
        ("", ["--where", "Kind"], "is not COL=VALUE"),
        ("", ["--since", "2030"], "the rows run from 2020-01-01 to 2023-04-01"),
        ("", ["--until", "1/2/2022"], "write it like"),
    ],
)
def test_bad_input_names_its_cause_and_writes_nothing(row, more, message, capsys):
    assert fit([*rows(), row], *more) == 2
    assert message in capsys.readouterr().err
    assert not Path("out").exists()


@pytest.mark.slow
def test_washington_goes_from_history_to_report(reference, check_plan):
    history = str(reference / "sources/washington_ev_history.csv")
    columns = ["--measure", "last", "--date", "Date", "--customer", "County", "--demand", "Electric Vehicle (EV) Total"]
    assert (
        main(["fit", history, "--out", "wa", *columns, "--where", "State=WA", "--stages", "3", "--branches", "2"]) == 0
    )
    counties = root("wa")
    assert (len(counties), sum(counties.values())) == (39, 182_423)
    Path("wa/facilities.csv").write_text("facility,maintenance_cost,unit_capacity\nWest,900,5000\nEast,700,5000\n")
    routes = [f"West,{name},{1 + k % 3}\nEast,{name},2\n" for k, name in enumerate(counties)]
    Path("wa/costs.csv").write_text("facility,customer,cost\n" + "".join(routes))
    assert main(["solve", "wa", "--out", "plan", "--threads", "1"]) == 0
    assert json.loads(Path("plan/summary.json").read_text())["status"] == "optimal"
    check_plan("wa", "plan")
    assert main(["value", "wa", "--out", "value", "--threads", "1"]) == 0
    assert main(["simulate", "wa", "plan", "--out", "trial", "--threads", "1"]) == 0
    assert len(pd.read_csv("trial/outcomes.csv")) == 1000
    assert main(["report", "wa", "plan", "--out", "report", "--value", "value"]) == 0
    assert "West" in Path("report/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("words", "message"),
    [(["--fill", "budget=3.000"], "write 3 or 3000"), (["--where", "Kind=electric"], 'The column holds "x"')],
)
def test_a_slip_in_an_option_gets_its_remedy(words, message, capsys):
    assert fit(rows(), *words) == 2
    assert message in capsys.readouterr().err
