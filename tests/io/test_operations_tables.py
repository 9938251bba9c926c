import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from operations import OPERATIONS, random_operations

import msplan
from msplan.io.instance.fingerprint import fingerprint
from msplan.io.instance.migration import former_reading

CASES = Path(__file__).parents[1] / "cases"
PERIODS = "period,duration,demand_factor\nday,3,1\npeak,1,2\n"
CUSTOMERS = "customer,stage,node,period,product,price,shortage_cost,min_served,demand_factor\n"
FACILITIES = "facility,period,maintenance_cost,unit_capacity,availability\n" + "".join(
    f"{name},,1,100,\n" for name in ("Mill", "Dairy", "East depot", "West depot")
)
FAULTS = [
    ("periods", "period,duration\nday,3\nday,1\n", 'periods.csv, row 3: period "day" is a duplicate'),
    ("periods", "period,duration\nday,0\n", "every duration is 0"),
    ("periods", "period,duration\nday,-1\n", "row 2: duration is -1; it must not be negative"),
    ("periods", "period\n", "there are no periods"),
    ("products", "product,load\nflour,0\nbutter,1\n", "products.csv, row 2: load is 0"),
    ("products", "product\nflour\n", 'demand.csv, row 3: product "butter" is not in products.csv'),
    ("products", None, "there is no table of products"),
    ("customers", CUSTOMERS + "Ashby,,,night,,1,,,\n", 'customers.csv, row 2: period "night" is not in periods.csv'),
    ("customers", CUSTOMERS + "Ashby,2,,,,,5,,\n", "row 2: shortage_cost cannot vary by stage"),
    ("customers", CUSTOMERS + "Ashby,,,,,,5,95,\n", "row 2: min_served is 95; it must be at most 1"),
    ("customers", CUSTOMERS + "Ashby,2,boom,,,1,,,\n", "both node and stage"),
    (
        "customers",
        CUSTOMERS + "Ashby,,,day,,1,,,\nAshby,,,day,,2,,,\n",
        'row 3: customer "Ashby", period "day" is a dup',
    ),
    ("facilities", FACILITIES + "Mill,peak,2,,\n", "row 6: maintenance_cost cannot vary by period"),
    ("facilities", FACILITIES + "Mill,peak,,,1.5\n", "row 6: availability is 1.5; it must be at most 1"),
    ("supply", "facility,site,cost\nMill,Dairy,1\nDairy,Mill,1\n", "supply.csv: the supply routes form a circle"),
    ("supply", "facility,site,cost\nMill,Mill,1\n", 'circle: "Mill" supplies "Mill"'),
    ("supply", "facility,site,cost\nMill,East depto,1\n", 'row 2: site "East depto" .* Did you mean "East depot"'),
    ("limits", "limit,of,min\npromise,served_share,95\n", "row 2: min is 95, but a share is at most 1. Write 0.95"),
    ("limits", "limit,of,where,min\npromise,served_share,Mill,0.9\n", 'row 2: where "Mill" is no group of customers'),
    ("limits", "limit,of,times,max\ncap,served,co2,9\n", 'row 2: times is "co2", but facilities.csv has no such'),
    ("limits", "limit,of,period,max\ncap,served,peak,9\n", "row 2: a limit cannot be for one period"),
    ("products", "product,load\nflour,1e-3\nbutter,100\n", "row 2: the loads range from 0.001 to 100"),
    ("customers", "customer,period,group\nAshby,day,a\nAshby,peak,b\n", "row 3: group .* a customer has only one"),
    ("supply", "facility,site,cost\nMill,Dairy,\n", "row 2: cost is empty. Give it, or have it priced by distance"),
    ("limits", "limit,of,max\ncap,served,-9\n", "row 2: max is -9"),
]


@pytest.fixture
def folder(tmp_path):
    shutil.copytree(CASES / "plants-and-depots", tmp_path / "in")
    (tmp_path / "in/periods.csv").write_text(PERIODS)
    (tmp_path / "in/settings.toml").write_text("risk_weight = 0\nconfidence = 0.5\n")
    return tmp_path / "in"


@pytest.mark.parametrize(("table", "text", "cause"), FAULTS, ids=[fault[2] for fault in FAULTS])
def test_a_fault_names_its_place_and_cause(folder, table, text, cause):
    (folder / f"{table}.csv").write_text(text) if text else (folder / f"{table}.csv").unlink()
    with pytest.raises(msplan.InputError, match=cause):
        msplan.read_instance(folder)


def test_a_period_goes_before_a_product_a_node_and_a_stage_in_any_order(folder):
    rows = ["Ashby,,,peak,,5,,,", "Ashby,,,,butter,4,,,", "Ashby,,boom,,,3,,,", "Ashby,2,,,,2,,,", "Ashby,,,,,1,0,,"]
    for order in (rows, rows[::-1]):
        (folder / "customers.csv").write_text(CUSTOMERS + "\n".join(order))
        price = msplan.read_instance(folder).values("price")[..., 0]
        assert price.tolist() == [[[general, 4], [5, 5]] for general in (1, 2, 3)]


def test_demand_without_a_period_takes_the_customers_factor_or_else_the_periods(folder):
    (folder / "customers.csv").write_text(CUSTOMERS + "Brook,,,peak,,,,,3\n")
    (folder / "demand.csv").write_text("node,period,Ashby,Brook\nnow,,1,1\nflat,,1,1\nboom,,1,1\nboom,peak,7,7\n")
    assert msplan.read_instance(folder).demand[:, 1, 0].tolist() == [[2, 3], [2, 3], [7, 7]]


def test_demand_that_must_be_met_after_all_gets_a_note(folder):
    (folder / "customers.csv").write_text(CUSTOMERS + "Ashby,,,,,9,,0.5,\n")
    assert '"Ashby" has a price but no shortage_cost' in msplan.read_instance(folder).notes[0]
    (folder / "customers.csv").write_text(CUSTOMERS + "Ashby,,,,,,,0.5,\n")
    assert '"Ashby" has a min_served but no shortage_cost' in msplan.read_instance(folder).notes[0]


def test_a_peak_without_time_in_which_nothing_must_be_served_gets_a_note(folder):
    (folder / "periods.csv").write_text("period,duration\nday,1\npeak,0\n")
    (folder / "customers.csv").write_text("customer,shortage_cost\nAshby,0\nBrook,0\n")
    assert any('"peak" has the duration 0' in note for note in msplan.read_instance(folder).notes)


def test_a_removal_cost_on_one_stages_row_held_for_all_under_format_3(folder):
    rows = [f"{name},,1,100," for name in ("Mill", "Dairy", "East depot", "West depot")]
    header = "facility,stage,maintenance_cost,unit_capacity,removal_cost\n"
    (folder / "facilities.csv").write_text(header + "\n".join([*rows, "Mill,2,,,7"]))
    (folder / "settings.toml").write_text("format = 3\nrisk_weight = 0\nconfidence = 0.5\n")
    instance = msplan.read_instance(folder)
    assert instance.values("removal_cost")[:, 0].tolist() == [np.inf, 7, 7]
    former = former_reading(instance)
    assert (former.values("removal_cost") == [7, np.inf, np.inf, np.inf]).all()


def test_a_served_share_may_name_a_group_of_customers_and_a_reserve_needs_facilities_too(folder):
    (folder / "customers.csv").write_text("customer,group,shortage_cost\nAshby,north,5\nBrook,,\n")
    (folder / "limits.csv").write_text("limit,of,where,min\npromise,served_share,north,0.9\n")
    instance = msplan.read_instance(folder)
    assert (instance.customer_group, instance.limits[0].where) == (("north", ""), "north")
    (folder / "limits.csv").write_text("limit,of,where,min\nmargin,reserve,north,0.1\n")
    with pytest.raises(msplan.InputError, match=r"row 2: .*Only customers have that group"):
        msplan.read_instance(folder)


def test_a_reserve_leaves_aside_the_availability_of_single_nodes(folder):
    header = "facility,node,period,maintenance_cost,unit_capacity,availability\n"
    rows = [f"{name},,,1,100," for name in ("Mill", "Dairy", "East depot", "West depot")]
    (folder / "facilities.csv").write_text(header + "\n".join([*rows, "Mill,,peak,,,0.5", "Mill,boom,day,,,0"]))
    assert not msplan.read_instance(folder).uses("usual_availability")
    (folder / "limits.csv").write_text("limit,of,where,min\nmargin,reserve,Mill,0.1\n")
    instance = msplan.read_instance(folder)
    assert instance.values("availability")[2, :, 0].tolist() == [0, 0.5]
    assert instance.values("usual_availability")[2, :, 0].tolist() == [1, 0.5]


def test_a_product_that_a_customer_never_takes_needs_no_rows_but_a_period_does(folder, objection):
    rows = [f"{node},{need},1" for node in ("now", "flat", "boom") for need in ("Ashby,flour,", "Brook,butter,")]
    table = "node,customer,product,period,demand\n" + "\n".join(rows)
    (folder / "demand.csv").write_text(table)
    assert not objection(msplan.read_instance(folder))
    (folder / "demand.csv").write_text(table.replace("butter,", "butter,day"))
    assert '"Brook" has no row at node "now" in the period "peak"' in objection(msplan.read_instance(folder))


def test_by_distance_a_plant_serves_only_through_hubs_and_an_empty_cost_is_priced(tmp_path):
    shutil.copytree(CASES / "defaults/hub-by-distance", tmp_path, dirs_exist_ok=True)
    (tmp_path / "facilities.csv").write_text(
        "facility,site,maintenance_cost,unit_capacity,latitude,longitude\n"
        "plant,,1,1,0,-2\nport,,1,1,0,0\nracks,depot,1,1,0,1\nworkshop,,1,1,0,5\n"
    )
    (tmp_path / "supply.csv").write_text("facility,site,cost\nplant,port,\nport,depot,\nplant,depot,7\n")
    instance, degree = msplan.read_instance(tmp_path), 111.195
    assert instance.cost[0, :, 0] == pytest.approx([np.inf, 2 * degree, degree, 3 * degree], 1e-5)
    assert instance.supply.cost[0] == pytest.approx([2 * degree, 7, degree], 1e-5)


@pytest.mark.parametrize("seed", range(40))
def test_files_and_frames_give_back_the_same_instance(seed, tmp_path):
    instance = random_operations(seed)
    msplan.write_instance(instance, tmp_path)
    frames = {path.stem: pd.read_csv(path, dtype=str) for path in tmp_path.glob("*.csv")}
    settings = {"discount_rate": instance.discount_rate, "salvage": instance.salvage}
    for again in (msplan.read_instance(tmp_path), msplan.instance_from_frames(**frames, **settings)):
        assert fingerprint(again) == fingerprint(instance)
        assert np.array_equal(again.values("demand_factor"), instance.values("demand_factor"))


def test_a_workbook_holds_every_table_and_a_simpler_instance_takes_them_away(tmp_path):
    instance, book = random_operations(0, OPERATIONS), tmp_path / "book.xlsx"
    msplan.write_instance(instance, book)
    again = msplan.read_instance(book)
    assert again.extensions == instance.extensions
    assert again.demand == pytest.approx(instance.demand)
    msplan.write_instance(msplan.read_instance(CASES / "profit"), book)
    assert msplan.read_instance(book).operations == ["operating costs", "prices"]


def test_each_datum_changes_the_fingerprint():
    operations = [name for name in OPERATIONS if name not in ("served", "share")]
    prints = {fingerprint(random_operations(1, operations[:count], [])) for count in range(len(operations) + 1)}
    assert len(prints) == len(operations) + 1
