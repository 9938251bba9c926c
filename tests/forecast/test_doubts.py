"""A table that can be read in two ways is refused until the user chooses, from the command and in Python."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import msplan
from msplan.cli.main import main

CASES = Path(__file__).parents[1] / "cases"
BY_REGION = {"date": "year", "customer": "region"}
SALES = BY_REGION | {"demand": "sales"}
WIDE = pd.DataFrame(
    {"year": range(2018, 2024), "North": [100, 110, 122, 133, 148, 160], "South": [50, 61, 60, 78, 73, 81]}
)
LONG = WIDE.melt("year", var_name="region", value_name="sales")
MONTHS = pd.read_csv(CASES / "forecasts/part-year.csv").query("year < 2024")

pytestmark = pytest.mark.usefixtures("scratch")


def words(options):
    flags = {f"--{key.replace('_', '-')}": value for key, value in options.items() if value is not False}
    return [flag if value is True else f"{flag}={value}" for flag, value in flags.items()]


@pytest.fixture(params=["command", "quiet", "python"])
def root(request, capsys):
    """Fits a file, and gives today's total demand or the error."""

    def fit(file, **options):
        options = {"stages": 3, "branches": 3} | options
        if request.param == "python":
            try:
                msplan.fit(file, **options).write("out")
            except msplan.InputError as error:
                return str(error)
        elif main(["fit", str(file), "--out", "out", *words(options | {"quiet": request.param == "quiet"})]):
            assert not Path("out").exists()
            return capsys.readouterr().err
        return pd.read_csv("out/demand.csv", index_col=0).loc["now"].sum()

    return fit


def test_a_hamlet_does_not_swamp_the_tree(root):
    root(CASES / "forecasts/erratic.csv", date="year", stages=4)
    last = pd.read_csv("out/demand.csv", index_col=0).tail(27).sum(axis=1)
    assert (last.min(), last.max()) == pytest.approx((2000, 2300), rel=0.03)


def test_a_total_is_left_out(root):
    assert root(CASES / "forecasts/total.csv", **BY_REGION, demand="demand") == 241


@pytest.mark.parametrize(
    ("name", "options", "question", "answer", "expected"),
    [
        ("forecasts/repeats", BY_REGION, "--drop-repeats", {"drop_repeats": True}, 241),
        ("forecasts/repeats", BY_REGION, "--meant repeats", {"meant": "repeats"}, 482),
        ("forecasts/part-year", SALES, "--until 2023-01", {"until": "2023-01", "measure": "sum"}, 1566),
        ("forecasts/flow", {"date": "month"}, "sum 1,492", {"measure": "sum"}, 1492),
        ("forecasts/season", {"date": "month"}, "peak 380", {"measure": "peak"}, 380),
        ("statistics/nested-totals", {"customer": "Area"}, "--drop-totals", {"drop_totals": True}, 1010),
    ],
)
def test_the_cases_are_refused_until_the_user_chooses(root, name, options, question, answer, expected):
    assert question in root(CASES / f"{name}.csv", **options)
    assert root(CASES / f"{name}.csv", **options, **answer) == pytest.approx(expected)


def fit(table, **options):
    return msplan.fit(table, stages=2, branches=2, **options)


def test_without_the_part_year_the_trend_is_right():
    assert "Trend    +5.0%" in fit(CASES / "forecasts/part-year.csv", **SALES, measure="sum", until=2023).summary()


@pytest.mark.parametrize(
    ("table", "options", "question", "answer", "expected"),
    [
        (LONG.drop(2), SALES, '"North": 1 in all, the first at 2020', {"missing": "gap"}, 241),
        (LONG.drop(11), SALES, "--missing zero", {"missing": "gap"}, 233),
        (LONG.replace({81: ":"}), SALES, "--missing gap", {"missing": "zero", "meant": "incomplete"}, 160),
        (WIDE.assign(north=9), {"date": "year"}, '"North" and "north"', {"meant": "twins"}, 250),
        (WIDE.assign(Total=400), {"date": "year"}, '"Total" may sum others', {"drop_totals": True}, 241),
        (WIDE.assign(**{"All Saints": 900}), {"date": "year"}, "like those of totals", {"meant": "totals"}, 1141),
        (WIDE.replace({160: 55, 81: 27}), {"date": "year"}, "63% below", {"until": 2022}, 221),
        (WIDE.replace({2023: "2023 (YTD)"}), {"date": "year"}, "marked as incomplete", {"until": 2022}, 221),
        (pd.concat([LONG, LONG.tail(1).assign(sales=83)]), SALES, "repeat the date", {"meant": "repeats"}, 324),
        (pd.concat(LONG.assign(unit=unit) for unit in "tm"), SALES, 'differ in "unit"', {"where": {"unit": "t"}}, 241),
        (MONTHS, SALES, '"month" divides the dates', {"date": ["year", "month"], "measure": "last"}, 131),
        (MONTHS[5:], SALES | {"measure": "sum"}, "--since 2019-01", {"since": 2019}, 1566),
        (MONTHS.drop(30), SALES | {"measure": "sum"}, "2020-01 seems incomplete", {"since": 2021}, 1566),
        (MONTHS.drop(columns="region"), {"date": "year", "measure": "sum"}, '"month" would be a customer',
         {"date": ["year", "month"]}, 1566),
    ],
)  # fmt: skip
def test_each_kind_of_doubt_has_its_answer(table, options, question, answer, expected):
    with pytest.raises(msplan.InputError, match=question):
        fit(table, **options)
    assert fit(table, **options | answer).node_demand[0].sum() == pytest.approx(expected)


def test_what_is_clear_is_taken():
    kinds = pd.concat(LONG.assign(kind=kind) for kind in ("car", "van"))
    assert fit(kinds, **SALES).node_demand[0].sum() == 482
    others = WIDE.assign(**{"1.11": 3, "11.1": 4, "All Saints": 5, "Late": [np.nan] * 4 + [6, 7]})
    assert fit(others, date="year").node_demand[0].sum() == 260


def test_all_doubts_come_at_once_and_a_wrong_word_is_named():
    with pytest.raises(msplan.InputError, match=r"(?s)--meant twins.*--missing zero"):
        fit(WIDE.assign(north=[1, np.nan, 1, 1, 1, 1]), date="year")
    with pytest.raises(msplan.InputError, match='Did you mean "twins"'):
        fit(WIDE, date="year", meant="twin")


@pytest.mark.parametrize("quiet", [[], ["--quiet"]])
def test_paths_that_move_in_proportion_have_no_total(quiet, capsys):
    file = CASES / "forecasts/one-growth-rate.csv"
    assert main(["tree", str(file), "--out", "out", "--branches", "3", *quiet]) == 0
    assert "store" not in capsys.readouterr().out
    assert pd.read_csv("out/demand.csv", index_col=0).shape[1] == 40
    assert len(msplan.tree_from_paths(file, 3, drop_totals=True).customers) == 40


def test_totals_among_the_products_of_paths_and_different_starts():
    paths = pd.DataFrame({"path": [1, 1, 2, 2], "stage": [1, 2, 1, 2], "A": [10, 12, 10, 17]})
    rows = pd.concat(paths.assign(product=name, A=paths.A * k) for name, k in (("tea", 1), ("milk", 2), ("Total", 3)))
    assert msplan.tree_from_paths(rows, 2).products == ("tea", "milk")
    with pytest.raises(msplan.InputError, match="differ at their first stage"):
        msplan.tree_from_paths(paths.assign(A=[10, 12, 14, 17]), 2)
    assert msplan.tree_from_paths(paths.assign(A=[10, 12, 14, 17]), 2, meant="start").node_demand[0] == 12


def test_a_fan_is_made_only_if_its_foresight_is_meant():
    options = {"date": "year", "stages": 3, "branches": [8, 1]}
    fill = {"maintenance_cost": 1, "unit_capacity": 50}
    with pytest.raises(msplan.InputError, match=r"branch only at its root.*--meant foresight"):
        msplan.fit(WIDE, **options)
    forecast = msplan.fit(WIDE, **options, meant="foresight")
    forecast.write("said", fill)
    assert msplan.solve(msplan.read_instance("said")).objective > 0
    with pytest.raises(msplan.InputError, match=r"branch only at its root.*--meant foresight"):
        msplan.tree_from_paths(forecast.paths.query("path <= 8"), 8)
    assert len(msplan.fit(WIDE, **options | {"branches": [4, 2]}).tree) == 13


@pytest.mark.parametrize(
    ("text", "command"),
    [
        ("year,A\n2021,1.234\n2022,1.345\n2023,1.456\n", "fit --date year --stages 2"),
        ("path,stage,A\n1,1,1.234\n1,2,1.345\n", "tree"),
    ],
)
def test_a_point_that_may_be_either_mark_is_refused(text, command, capsys):
    Path("given.csv").write_text(text)
    assert main([*command.split(), "given.csv", "--out", "out", "--branches", "2", "--decimal", ","]) == 2
    assert "1.234" in capsys.readouterr().err


def test_two_values_for_one_name_are_refused(capsys):
    words = ["tree", "paths.csv", "--out", "out", "--branches", "2", "--fill", "budget=1", "budget=2"]
    assert main(words) == 2
    assert "more than once" in capsys.readouterr().err
