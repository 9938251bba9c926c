"""Products and periods from a history, and writing them beside a user's tables."""

from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest

import msplan
from msplan.cli.main import main

OPTIONS = {"date": "when", "customer": "town", "product": "kind", "stages": 2, "branches": 2, "stage_length": "week"}
LEVELS = {("fast", "A"): 10, ("fast", "B"): 20, ("slow", "A"): 30, ("slow", "B"): 40}


def hourly(days=28):
    """A is three times as busy after noon as before, and B is twice as busy at weekends as on other days."""
    when = pd.date_range("2024-01-01", periods=24 * days, freq="h")
    shape = {"A": np.where(when.hour < 12, 1, 3), "B": np.where(when.day_of_week < 5, 1, 2)}
    return pd.concat(
        pd.DataFrame({"when": when, "town": town, "kind": kind, "kWh": level * shape[town]})
        for (kind, town), level in LEVELS.items()
    ).reset_index(drop=True)


def instance_of(forecast):
    return msplan.instance_from_frames(
        facilities=pd.DataFrame({"facility": ["f"], "maintenance_cost": 1, "unit_capacity": 1}),
        costs=pd.DataFrame({"facility": "f", "customer": forecast.customers, "cost": 0}),
        tree=forecast.tree,
        demand=forecast.demand,
        **forecast.operations,
    )


@pytest.fixture(scope="module")
def forecast():
    return msplan.fit(hourly(), **OPTIONS, measure="mean", periods="12 hours")


@pytest.mark.parametrize(("measure", "hours"), [("sum", 168), ("mean", 1), ("peak", 1)])
def test_the_rates_are_those_of_the_history_and_give_back_the_fitted_demand(measure, hours):
    found = msplan.fit(hourly(), **OPTIONS, measure=measure, periods="weekday,12 hours")
    instance = instance_of(found)
    assert instance.products == ("fast", "slow")
    assert instance.periods[:3] == ("Mon h00-12", "Mon h12-24", "Tue h00-12")
    assert instance.needs[0, 0] == pytest.approx(hours * np.array([[10, 20], [30, 40]]), rel=1e-5)
    assert instance.needs[0, -1] == pytest.approx(hours * np.array([[30, 40], [90, 80]]), rel=1e-5)
    back = instance.needs.max(1) if measure == "peak" else instance.over_periods(instance.needs)
    assert back.reshape(3, 4) == pytest.approx(found.node_demand, rel=1e-5)


@pytest.mark.parametrize("measure", ["sum", "last"])
def test_months_give_back_each_months_figure(measure):
    sales = np.tile(np.arange(1.0, 13), 4)
    rows = pd.DataFrame({"month": pd.date_range("2020-01", periods=48, freq="MS"), "A": sales, "late": sales})
    rows.loc[:29, "late"] = np.nan
    instance = instance_of(msplan.fit(rows, date="month", stages=2, branches=1, measure=measure, periods="month"))
    figures = instance.needs[0, :, 0] * (instance.duration[:, None] if measure == "sum" else 1)
    assert figures == pytest.approx(np.c_[sales[:12], sales[:12]], rel=1e-5)


def test_every_shape_of_a_history_takes_products_and_hours_may_be_named_by_their_ends(forecast):
    rows = hourly()
    wide = rows.pivot(index=["when", "kind"], columns="town", values="kWh").reset_index()
    wide = wide.assign(hour=wide.when.dt.hour + 1, when=wide.when.dt.date)
    again = msplan.fit(wide, **OPTIONS | {"customer": None}, measure="mean", periods="12 hours")
    assert again.operations["customers"].equals(forecast.operations["customers"])
    daily = rows.assign(when=rows.when.dt.strftime("%Y-%m-%d")).pivot_table("kWh", ["town", "kind"], "when")
    by_date = msplan.fit(daily.reset_index(), **OPTIONS | {"date": None}, measure="mean")
    assert by_date.node_demand == pytest.approx(forecast.node_demand)


def test_a_tree_from_paths_keeps_the_products(forecast):
    paths = forecast.paths.head(20).rename(columns={"product": "Kind"})
    gathered = msplan.tree_from_paths(paths, 2, product="kind", exclude="A")
    assert gathered.demand.iloc[:2, 1:].to_numpy().tolist() == forecast.demand.iloc[:2, [1, 3]].to_numpy().tolist()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"periods": "5 hours"}, "blocks that divide a day"),
        ({"periods": "hour", "measure": "last"}, "give --measure sum, mean or peak"),
        ({"periods": "month"}, "Use whole years"),
        ({"periods": "weekday", "stage_length": "3 days"}, "every weekday equally often"),
        ({"periods": "hour"}, "no reading lies from 01:00 to 02:00"),
        ({"periods": "hour", "where": {"hour": 0}}, "need several readings a day"),
        ({"product": "town"}, "--product must name different columns"),
    ],
)
def test_a_bad_request_names_its_cause(options, cause):
    rows = hourly().iloc[::6]
    with pytest.raises(msplan.InputError, match=cause):
        msplan.fit(rows.assign(hour=rows.when.dt.hour), **OPTIONS | {"measure": "sum", "demand": "kWh"} | options)


def test_fill_takes_the_data_of_operations(forecast, tmp_path):
    fill = {"maintenance_cost": 1, "unit_capacity": 10, "initial_units": "enough", "shortage_cost": 0}
    forecast.write(tmp_path / "full", fill | {"price": 4, "operating_cost": 1})
    instance = msplan.read_instance(tmp_path / "full")
    assert instance.initial_units.tolist() == [12, 8]
    assert (instance.price == 4).all()
    assert (instance.operating_cost == 1).all()
    assert instance.demand_factor[:, 0, 0].tolist() == [0.5, 1.5]
    plain = msplan.tree_from_paths(pd.DataFrame({"path": 1, "stage": [1, 2], "A": 5}), 1)
    with pytest.raises(msplan.InputError, match="from 0 to 1"):
        plain.write(tmp_path / "bad", {"min_served": 95})
    with pytest.raises(msplan.InputError, match="once for each"):
        plain.write(tmp_path / "full")


def test_a_folder_keeps_its_own_rows_columns_and_spelling(forecast, tmp_path):
    own = {
        "settings.toml": "# mine\nformat = 1  # old\nrisk_weight = 0\nconfidence = 0.9\nencoding = 'cp1252'\n",
        "facilities.csv": "facility,maintenance_cost,unit_capacity\nf,1,1\n",
        "costs.csv": "facility,customer,cost\nf,A,1\nf,B,1\n",
        "products.csv": "Product,load\nslow,0.5\n",
        "customers.csv": "Our towns\r\nClient;shortage_cost;comment\r\nA;2,5;très grand\r\n",
    }
    for name, text in own.items():
        (tmp_path / name).write_bytes(text.encode("cp1252"))
    forecast.write(tmp_path)
    forecast.write(tmp_path)
    first = (tmp_path / "customers.csv").read_bytes()
    assert first.decode("utf-8-sig").splitlines()[:4] == [
        "Our towns",
        "Client;shortage_cost;comment;product;period;demand_factor",
        "A;2,5;très grand;;;",
        "A;;;fast;h00-12;0,500000",
    ]
    assert (tmp_path / "settings.toml").read_text() == own["settings.toml"]
    (tmp_path / "periods.csv").write_text("period,duration\nh00-12,12\nh12-24,12\n")
    with pytest.raises(msplan.InputError, match=r'12 for "h00-12" where the history gives 0\.5\..* count 24 times'):
        forecast.write(tmp_path)
    replace(forecast, meant=("durations",)).write(tmp_path)
    assert (tmp_path / "customers.csv").read_bytes() == first
    instance = msplan.read_instance(tmp_path)
    assert (instance.products, instance.load.tolist()) == (("slow", "fast"), [0.5, 1])
    assert instance.duration.tolist() == [12, 12]
    assert instance.shortage_cost.tolist() == [2.5, np.inf]
    assert instance.needs[0, :, :, 0].tolist() == [[30, 10], [90, 30]]
    (tmp_path / "periods.csv").write_text("period\nwinter\n")
    with pytest.raises(msplan.InputError, match=r'other periods in periods\.csv: "winter"'):
        forecast.write(tmp_path)


def set_first_factor(path, value):
    if path.suffix:
        book = openpyxl.load_workbook(path)
        sheet = book["customers"]
        column = [cell.value for cell in sheet[1]].index("demand_factor")
        next(row[column] for row in sheet.iter_rows(min_row=2) if row[column].value).value = value
        book.save(path)
    else:
        table = pd.read_csv(path / "customers.csv")
        table.loc[table.demand_factor.first_valid_index(), "demand_factor"] = value
        table.assign(comment="ours").to_csv(path / "customers.csv", index=False)


@pytest.mark.parametrize("name", ["plan", "plan #2.xlsx"])
def test_a_later_fit_renews_only_the_factors_that_it_wrote(forecast, name, tmp_path):
    def scaled(times):
        periods = replace(forecast.periods, factor=times * forecast.periods.factor)
        return replace(forecast, fitted=replace(forecast.fitted, periods=periods))

    def first_factor():
        return msplan.read_instance(path).demand_factor.flat[0]

    path = tmp_path / name
    forecast.write(path, {"maintenance_cost": 1, "unit_capacity": 9, "shortage_cost": 7})
    scaled(1 / 3).write(path)
    set_first_factor(path, first_factor())
    msplan.write_instance(msplan.read_instance(path), tmp_path / "other.xlsx")  # which rewrites the record
    scaled(3).write(path)
    assert first_factor() == 1.5
    set_first_factor(path, 0.7)
    with pytest.raises(msplan.InputError, match=r"demand_factor of A has been changed.*lost\. Write to"):
        forecast.write(path)
    assert first_factor() == 0.7
    forecast.write(path, force=True)
    assert first_factor() == 0.5


def test_a_workbook_keeps_its_own_cells(forecast, tmp_path):
    plain = msplan.tree_from_paths(pd.DataFrame({"path": 1, "stage": [1, 2], "A": 5, "B": 6}), 1)
    plain.write(path := tmp_path / "plan.xlsx", {"maintenance_cost": 1, "unit_capacity": 9, "shortage_cost": 7})
    book = openpyxl.load_workbook(path)
    book["customers"]["C1"], book["customers"]["C2"] = "comment", "ours"
    book.save(path)
    forecast.write(path)
    instance = msplan.read_instance(path)
    assert instance.shortage_cost.tolist() == [7, 7]
    assert instance.needs[0, :, :, 0].tolist() == [[10, 30], [30, 90]]
    assert openpyxl.load_workbook(path)["customers"]["C2"].value == "ours"


@pytest.mark.slow
def test_the_command_writes_an_instance_that_can_be_solved(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    hourly().to_csv("meters.csv", index=False)
    options = "--date when --customer town --product kind --stages 2 --branches 2 --stage-length week --measure peak"
    fill = "--fill maintenance_cost=1 unit_capacity=50 price=3 shortage_cost=0"
    assert main(["fit", "meters.csv", "--out", "plan", "--periods", "hour", *options.split(), *fill.split()]) == 0
    assert "Periods  24 in a stage, h00 to h23" in capsys.readouterr().out
    result = msplan.solve(msplan.read_instance("plan"), method="ef")
    assert result.capacity.query("stage == 1").units.tolist() == [3, 3]
