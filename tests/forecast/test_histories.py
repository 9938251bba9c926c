"""Histories in the shapes and with the flaws that planners' exports have."""

import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import msplan
from msplan.cli.main import main

WIDE = pd.DataFrame(
    {"Bay": 1017 + 131 * np.arange(8), "Fen": 403 + 77 * np.arange(8), "Tor": 251 + 19 * np.arange(8) ** 2},
    pd.Index(range(2016, 2024), name="Year"),
)
LONG = WIDE.reset_index().melt("Year", var_name="Area", value_name="Cars")
COLUMNS = {"date": "Year", "customer": "Area", "demand": "Cars"}
ROOT = WIDE.iloc[-1].to_dict()
FILL = ["--fill", "maintenance_cost=5", "unit_capacity=100", "initial_units=enough", "lead_time=1", "build_cost=9"]


@pytest.fixture(autouse=True)
def few_paths(monkeypatch):
    monkeypatch.setattr("msplan.forecast.fitting.MOST_PATHS", 200)
    monkeypatch.setattr("msplan.forecast.fitting.FRESH_PATHS", 20)
    monkeypatch.setattr("msplan.report.fan_chart.draw_fan", lambda forecast, path: path.touch())


def fit(table, **options):
    return msplan.fit(table, **{"stages": 2, "branches": 2} | options)


def root(forecast):
    return forecast.demand.set_index("node").loc["now"].to_dict()


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (WIDE, {"date": "Year"}),
        (WIDE.reset_index().assign(Source="survey"), {"date": "year"}),
        (WIDE.T.rename_axis("Area").assign(Total=1), {"customer": "Area"}),
        (LONG, {"date": "Year", "customer": "Area"}),
    ],
)
def test_every_shape_gives_the_same_tree(table, options, tmp_path):
    table.to_csv(tmp_path / "history.csv")
    for given in (table, tmp_path / "history.csv"):
        assert fit(given, **options).demand.equals(fit(LONG, **COLUMNS).demand)


def test_one_series():
    for options in ({}, {"demand": "Bay"}):
        assert root(fit(WIDE[["Bay"]], date="Year", **options)) == {"Bay": ROOT["Bay"]}
    with pytest.raises(msplan.InputError, match='give --customer "Area"'):
        fit(LONG, date="Year")


@pytest.mark.parametrize("digits", [0, -1, -2])
def test_a_total_is_found_whatever_its_name_and_rounding(digits):
    table = WIDE.assign(Realm=WIDE.sum(axis=1).round(digits))
    with pytest.raises(msplan.InputError, match='"Realm" may sum others'):
        fit(table, date="Year")
    assert root(fit(table, date="Year", drop_totals=True)) == ROOT
    assert "Realm" in root(fit(table, date="Year", meant="totals"))
    assert root(fit(table, date="Year", exclude="Realm")) == ROOT
    assert root(fit(table.rename(columns={"Realm": "Total"}), date="Year")) == ROOT


def test_rows_pasted_twice():
    table = pd.concat([LONG, LONG.tail(3)])
    with pytest.raises(msplan.InputError, match="25 to 27, as in 22 to 24"):
        fit(table, **COLUMNS)
    assert root(fit(table, **COLUMNS, drop_repeats=True)) == ROOT


@pytest.mark.parametrize("measure", ["peak", "mean", "last", "sum"])
@pytest.mark.parametrize("apart", [False, True], ids=["timestamps", "a column of hours"])
def test_a_stage_is_measured_on_its_readings(measure, apart):
    times = pd.date_range("2023-01-02", periods=24 * 35 - 5, freq="h")
    load = pd.Series(np.random.default_rng(0).uniform(50, 100, len(times)), times)
    table = pd.concat(pd.DataFrame({"At": times, "Meter": meter, "MW": load.to_numpy() / 2}) for meter in "ab")
    if apart:
        table = table.assign(Hour=table.At.dt.hour + 1, At=table.At.dt.date)
    week = load["2023-01-30":]
    expected = {"peak": week.max(), "mean": week.mean(), "last": week.iloc[-1], "sum": week.sum()}[measure]
    options = {"date": "At", "demand": "MW", "measure": measure, "stage_length": "week"}
    if measure == "sum":
        with pytest.raises(msplan.InputError, match="2023-02-05 seems incomplete"):
            fit(table, **options)
        options["meant"] = "incomplete"
    forecast = fit(table.sample(frac=1, random_state=0), **options)
    assert root(forecast) == {"MW": pytest.approx(expected)}


def test_the_hour_that_recurs_when_clocks_go_back_is_no_peak():
    times = [*pd.date_range("2023-10-02", periods=24 * 35, freq="h"), pd.Timestamp("2023-11-05 01:00")]
    table = pd.DataFrame({"At": times, "MW": [70] * (len(times) - 1) + [68]})
    assert root(fit(table, date="At", measure="peak", stage_length="week")) == {"MW": 70}


def test_the_summary_has_the_damped_trend_and_keeps_its_columns_apart():
    assert "Trend    +0.0%" in fit(WIDE, date="Year", damping=0).summary()
    assert re.search(r"2024-01 +[\d,]{13} +[\d,]{13} to [\d,]{13} ", fit(WIDE, date="Year", scale=1e6).summary())


@pytest.mark.parametrize("out", ["plan", "plan.xlsx"])
def test_a_filled_template_solves_and_survives_another_fit(out, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    WIDE.rename(columns={"Bay": "=Bay"}).to_csv("history.csv")
    words = ["fit", "history.csv", "--date", "Year", "--branches", "2", "--out", out, "--stages"]
    assert main([*words, "2", *FILL, "shortage_cost=1", "route_cost=0.01", "budget=50", "unit=van"]) == 0
    assert main([*words, "3", *FILL]) == 2
    assert "never replaces" in capsys.readouterr().err
    assert main([*words, "3"]) == 0
    instance = msplan.read_instance(out)
    assert (instance.stage_names, instance.notes, instance.unit) == (("2023", "2024", "2025"), (), "van")
    assert (instance.facilities, instance.initial_units.tolist()) == (("=Bay", "Fen", "Tor"), [20, 10, 12])
    assert msplan.solve(instance, out="result").plan.schedule.ordered[0].sum() == 5
    assert main(["simulate", out, "result", "--out", "trial"]) == 0
    assert "On 20 paths" in capsys.readouterr().out


def test_an_empty_template_is_not_solved_with_made_up_figures(tmp_path):
    fit(WIDE, date="Year").write(tmp_path)
    with pytest.raises(msplan.InputError, match="row 2: maintenance_cost is empty"):
        msplan.read_instance(tmp_path)


def test_a_workbook_with_formulas_is_left_alone(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = "=1+1"
    book.save(path := tmp_path / "mine.xlsx")
    before = path.read_bytes()
    with pytest.raises(msplan.InputError, match="holds formulas"):
        fit(WIDE, date="Year").write(path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("with-total", {"date": "Year", "customer": "Region", "exclude": "Nation"}),
        ("pasted-twice", {"date": "Year", "customer": "Region", "drop_repeats": True}),
        ("column-per-region", {"date": "Year"}),
        ("column-per-year", {"customer": "Region"}),
    ],
)
def test_the_reference_histories_have_the_clean_root(reference, name, options):
    forecast = fit(reference.parent / "cases/histories" / f"{name}.csv", **options)
    assert root(forecast) == {"Coast": 4791, "Hills": 4285, "Plains": 605}
