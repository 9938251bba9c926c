"""Instances as planners and their tools really write them: the clean result, or a message that names the cause."""

import csv
import io
import re

import numpy as np
import pandas as pd
import pytest

import msplan
from msplan.io import limits
from msplan.io.instance.fingerprint import fingerprint

CLEAN = {
    "facilities": "facility,maintenance_cost,unit_capacity,build_cost\nEast,90,40,300\nWest,110,40,250\n",
    "costs": "facility,customer,cost\nEast,Ash,1\nEast,Elm,3\nWest,Elm,2\n",
    "tree": "node,parent,probability\n1,,1\n2,1,0.25\n3,1,0.75\n",
    "demand": "node,Ash,Elm\n1,30,20\n2,45,30\n3,90,70\n",
}
DEEP = "node,Ash,Elm\n1,30,20\n2,45,30\n3,{}\n4,50,30\n5,{}\n"
FAN = "node,parent,probability\n1,,1\n2,1,0.5\n3,1,0.5\n4,2,1\n5,3,1\n"


@pytest.fixture
def read(tmp_path):
    def read(settings="", **tables):
        (tmp_path / "settings.toml").write_text(f"risk_weight = 0.5\nconfidence = 0.9\n{settings}")
        for stale in tmp_path.glob("*.csv"):
            stale.unlink()
        for name, text in (CLEAN | tables).items():
            if text:
                (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
        return msplan.read_instance(tmp_path)

    return read


def headed(heading):
    return {"facilities": CLEAN["facilities"].replace("build_cost", heading)}


def indexed(name, heading=""):
    return {name: pd.read_csv(io.StringIO(CLEAN[name])).rename_axis(heading or None).to_csv()}


@pytest.mark.parametrize(
    "tables",
    [
        *map(headed, ("Build cost ($)", "build_cost [EUR]", "Build cost in €", "build_cost_usd", "BuildCost")),
        {"costs": "facility,Ash,Elm\nEast,1,3\nWest,,2\n"},
        {"costs": "Route costs\n\n;East;West\nAsh;1,0;\nElm;3;2\n"},
        {"costs": "From,To,Cost ($)\nEast,Ash,1\nEast,Elm,3\nWest,Elm,2\n"},
        {"costs": ",facility,stage,Ash,Elm\n0,East,,1,3\n1,West,1,,2\n2,West,2,,2\n"},
        {"tree": "node,parent,probability\n1,NA,1\n2,1,1/4\n3,1,¾\n"},
        {"tree": "node,parent,Probability (%)\n1,,100\n2,1,25\n3,1,75%\n"},
        {"demand": ",Ash (kWh),Elm (kWh)\n1.0,30,20\n2.0,45,30\n3.0,90,70\n"},
        *(indexed(name, heading) for name in CLEAN for heading in ("", "Unnamed: 0")),
        {"paths": "path,stage,Ash,Elm\n"},
    ],
    ids=str,
)
def test_ordinary_shapes_read_as_the_clean_files(read, tables):
    instance = read(**tables)
    assert (fingerprint(instance), instance.notes, instance.objections) == (fingerprint(read()), (), ())


def test_a_matrix_between_places_of_the_same_names_needs_its_corner(read):
    towns = {"facilities": CLEAN["facilities"].replace("East", "Ash").replace("West", "Elm")}
    assert read(**towns, costs="customer,Ash,Elm\nAsh,1,2\nElm,3,4\n").cost[0].tolist() == [[1, 3], [2, 4]]
    with pytest.raises(msplan.InputError, match='Head its first column "facility" or "customer"'):
        read(**towns, costs=",Ash,Elm\nAsh,1,2\nElm,3,4\n")


def test_a_no_break_space_is_a_space(read):
    names = {"facilities": CLEAN["facilities"].replace("East", "Far East")}
    assert len(read(**names, costs=CLEAN["costs"].replace("East", "Far\u00a0East")).routes) == 3


def test_a_frame_may_be_a_matrix_too(read):
    frames = {name: pd.read_csv(io.StringIO(text)) for name, text in CLEAN.items()}
    frames["costs"] = pd.DataFrame([[1, 3], [None, 2]], ["East", "West"], ["Ash", "Elm"])
    assert fingerprint(msplan.instance_from_frames(**frames)) == fingerprint(read())


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        *((headed(heading), "seems to count in multiples") for heading in ("Build cost ($000)", "build cost k€")),
        (headed("Lead time (months)"), "is not in stages"),
        ({"facilities": "facility,maintenance_cost ($),unit_capacity,build_cost (€)\n"}, "mix the currencies"),
        ({"costs": "facility,Ash,Elm\nEast,1,3\nWest,2,far\n"}, 'row 3, column "Elm": cost is "far"'),
        (
            {"tree": "node,parent,probability\n1,0,1\n2,1,0.5\n3,1,0.5\n"},
            "parent 0, which is no node. Leave the root's",
        ),
        ({"tree": "node,parent,probability\n1,1,1\n2,1,0.5\n3,1,0.5\n"}, "is its own parent. Leave the root's"),
        (
            {"tree": "node,parent,probability\n1,,1\n2,1,0.2\n3,1,0.8\n4,2,0.05\n5,2,0.15\n6,3,0.8\n"},
            "unconditional.*0.25 and 0.75",
        ),
        ({"customers": "customer,latitude,longitude\nAsh,-122.3,47.6\n"}, "row 2: .* seem to be swapped"),
    ],
    ids=str,
)
def test_a_refusal_names_the_cause(read, tables, message):
    with pytest.raises(msplan.InputError, match=message):
        read(**tables)


def units(capacity="unit_capacity", maintenance="maintenance_cost", demand=""):
    facilities = CLEAN["facilities"].replace("unit_capacity", capacity).replace("maintenance_cost", maintenance)
    return {"facilities": facilities, "demand": CLEAN["demand"].replace("Ash", f"Ash{demand}")}


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        *((headed(heading), 'Did you mean "build_cost"') for heading in ("Building costs", "capex", "bild_cost")),
        *((headed(heading), "a cost or a limit") for heading in ("land_cost", "max_power", "Rent", "Land (€)")),
        (headed("Economic life"), "a cost or a limit"),
        (headed("lead_time_years"), 'Did you mean "lead_time"'),
        ({"facilities": CLEAN["facilities"].replace("90,40,300", "$90,40,€300")}, "different currencies"),
        ({"costs": CLEAN["costs"].replace("cost", "cost ($/100 kg)")}, "goes by the hundred"),
        (headed("max_units (kW)"), "counts whole units"),
        ({"existing": "facility,units,Retirement year\nEast,1,2031\n"}, 'Did you mean "last_year"'),
        ({"existing": "facility,units,start_date\nEast,1,2031-01-01\n"}, 'Did you mean "first_year"'),
        ({"periods": "period,days\nwinter,90\n"}, 'Did you mean "duration"'),
        ({"limits": "limit,of,country,max\nb,spend,FR,9\n"}, 'head it "where"'),
        ({"limits": "limit,of,Active,max\nb,spend,No,9\n"}, "switch rows off"),
        ({"facilities": CLEAN["facilities"] + "Total,200,80,550\n"}, "would count as a facility"),
        (headed("Build cost (USD)") | {"costs": CLEAN["costs"].replace("cost", "cost (CAD)")}, "different currencies"),
        (headed("Build cost ($)") | {"costs": CLEAN["costs"].replace("Ash,1", "Ash,€1")}, "different currencies"),
        (headed("Maximum units"), 'Did you mean "max_units"'),
        (headed("Useful life"), 'Did you mean "lifetime"'),
        (headed("site_id"), 'Did you mean "site"'),
        (headed("min_units"), "is a row of limits.csv"),
        ({"customers": "customer,penalty\nAsh,5\n"}, 'Did you mean "shortage_cost"'),
        ({"limits": "limit,of,min,maximum\nb,spend,1,9\n"}, 'Did you mean "max"'),
        ({"limits": "limit,of,facility,max\nb,spend,East,9\n"}, 'head it "where"'),
        ({"existing": "facility,units,year\nEast,1,2019\n"}, "first_stage and last_stage"),
        ({"periods": "period,hours\nday,3\n"}, 'Did you mean "duration"'),
        ({"periods": "period,demand_factor (%)\nday,120\n"}, "is in percent"),
        (headed("Build cost ($/kW)"), "is for one whole unit"),
        (headed("Build cost ($/year)"), "is paid once"),
        ({"costs": CLEAN["costs"].replace("cost", "cost ($/km)")}, "is for the whole route"),
        (headed("Build cost ($)") | {"costs": CLEAN["costs"].replace("cost", "cost (EUR)")}, "different currencies"),
        (units("unit_capacity (MW)", demand=" (kW)"), "different measures"),
        (units("unit_capacity (per day)", demand=" (per year)"), "different spans of time"),
        (units(maintenance="maintenance_cost ($/month)"), "nothing says that a stage is one month"),
    ],
    ids=str,
)
def test_a_heading_that_may_mean_another_plan_is_not_solved(read, objection, tables, words):
    assert words in objection(read(**tables))


@pytest.mark.parametrize(
    "tables",
    [
        units("unit_capacity (kW)", demand=" (kWh)"),
        units("unit_capacity (t/year)", "maintenance_cost ($/year)", " (tonnes a year)"),
        {"periods": "period,demand_factor (%)\nday,120%\n"},
        {"customers": "customer,penalty\nAsh,\n"},
        {"existing": "facility,units,Year built\nEast,1,1998\n"},
        {"limits": "limit,of,Active,max\nb,spend,Yes,9999\n"},
        {"facilities": CLEAN["facilities"] + "Total,100,40,250\n"},
        headed("Build cost (CAD)") | {"costs": CLEAN["costs"].replace("Ash,1", "Ash,$1")},
        {"customers": "customer,price list\nAsh,gold\n"},
    ],
    ids=str,
)
def test_headings_that_agree_or_hold_no_figures_pass(read, objection, tables):
    assert not objection(read(**tables))


@pytest.mark.parametrize(
    "heading",
    [
        *("build_year", "Year built", "Installed", "owner", "address", "state", "region", "zip", "population", "name"),
        *("Cost centre", "Tax ID", "Opening date", "Opening hours", "Drive time (min)"),
    ],
)
def test_columns_that_are_plainly_the_users_own_only_get_a_note(read, objection, heading):
    facilities = pd.read_csv(io.StringIO(CLEAN["facilities"])).assign(**{heading: [1998, 2004]})
    instance = read(facilities=facilities.to_csv(index=False))
    assert (instance.notes, objection(instance)) == ((f'facilities.csv: the column "{heading}" is ignored.',), "")


def test_a_point_that_a_stated_comma_contradicts_is_not_solved_unless_a_number_shows_it(read, objection):
    costs = CLEAN["costs"].replace("Ash,1", "Ash,1.234")
    assert '"1.234", which may mean 1234 or 1.234' in objection(read('decimal = ","', costs=costs))
    instance = read('decimal = ","', costs=costs.replace("Elm,3", "Elm,3.5"))
    assert (objection(instance), instance.cost[0, 0].tolist()) == ("", [1.234, 3.5])


def test_a_year_must_not_contradict_the_stage_beside_it(read, objection):
    limits = "limit,of,stage,year,max\nb,spend,1,2031,9999\n"
    assert "the year 2031 is stage 2" in objection(read("stage_years = [2030, 2031]", limits=limits))
    assert not objection(read("stage_years = [2030, 2035]", limits=limits))


def test_remarks_in_the_settings_are_harmless_unless_a_setting_falls_among_them(read, objection):
    remarks = 'project = "Depots"\n[metadata]\nname = "Ann"\n'
    assert not objection(read(remarks))
    assert 'discount_rate stands in the section "metadata"' in objection(read(f"{remarks}discount_rate = 0.1"))


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("limits_grid", "limit,of,max\ngrid,units,9\n", 'Move its rows to "limits.csv"'),
        ("capacity", "facility,units\nEast,1\n", 'Name it "existing.csv"'),
        ("sites", "site,opening_cost\nEast,5\n", "has the opening_cost of facilities"),
        ("prices", "customer,price\nAsh,5\n", "has the price of customers"),
    ],
)
def test_further_data_in_another_file_are_not_solved(read, objection, name, text, words):
    tables = {"limits": "limit,of,max\nb,spend,9999\n", "customers": "customer,shortage_cost\nAsh,5\n"}
    assert words in objection(read(**tables, **{name: text}))


@pytest.mark.parametrize("name", ["existing_old", "existing - Copy", "~$existing"])
def test_a_copy_of_a_table_is_harmless(read, objection, name):
    assert not objection(read(**{name: "facility,units\nEast,1\n", "facilities_2024": CLEAN["facilities"]}))


def test_ignore_leaves_out_a_column_of_one_table_only(read, objection):
    tables = headed("shortage_cost") | {"customers": "customer,shortage_cost\nAsh,5\n"}
    assert 'ignore = ["facilities.shortage_cost"]' in objection(read(**tables))
    instance = read('ignore = ["facilities.shortage_cost"]', **tables)
    assert (objection(instance), instance.shortage_cost[0]) == ("", 5)


def test_coordinates_that_are_no_degrees_are_ignored_under_a_synonym(read):
    assert "ignored" in read(customers="customer,lat,lon\nAsh,47°N,122°W\n").notes[0]


def test_a_long_line_names_its_limit_wherever_it_lies(read, monkeypatch):
    monkeypatch.setattr(limits, "LINE_BYTES", limits.Limit(100, "bytes in a line"))
    for before in range(12):
        with pytest.raises(msplan.InputError, match=f"row {before + 2}: .* limit of 100 bytes in a line"):
            read(costs="facility,customer,cost\n" + "East,Ash,1\n" * before + "x" * 101 + "\nEast,Elm,3\n")


def located(read, facilities, customers, rate="cost_per_mile = 1"):
    return read(
        rate,
        costs="",
        facilities="facility,maintenance_cost,unit_capacity,Lat,Long\n"
        + "".join(f"f{k},1,1,{a},{b}\n" for k, (a, b) in enumerate(facilities)),
        customers="customer,lat,lon\nAsh,{},{}\nElm,{},{}\n".format(*np.ravel(customers)),
    )


@pytest.mark.parametrize(
    ("facilities", "customers", "note"),
    [
        (
            [(47.6, -122.3), (45.5, 122.7)],
            [(47.2, -122.4), (44.9, -123)],
            'facilities.csv, row 3: "f1" .* lack a minus',
        ),
        ([(13.4, 52.5), (11.6, 48.1)], [(52.4, 13.1), (48.4, 10.9)], "facilities.csv, rows 2 and 3: .* swapped"),
        (
            [(-33.9, 151.2), (-37.8, 145)],
            [(-34.4, 150.9), (38.1, 144.4)],
            'customers.csv, row 3: "Elm" .* latitude may',
        ),
        ([(-74, 40.7)], [(-75.2, 40), (-71.1, 42.4)], "near a pole, .* swapped"),
    ],
)
def test_a_slip_in_coordinates_is_not_solved_unless_it_is_meant(read, objection, facilities, customers, note):
    assert re.search(note, objection(located(read, facilities, customers)))
    assert not objection(located(read, facilities, customers, 'cost_per_mile = 1\nmeant = "coordinates"'))


def test_a_slip_that_only_moves_a_place_on_the_map_gets_a_note(read, objection):
    instance = read(customers="customer,lat,lon\nAsh,-75.2,40\nElm,-71.1,42.4\n")
    assert ("near a pole" in instance.notes[0], objection(instance)) == (True, "")


@pytest.mark.parametrize(
    "places",
    [
        [(51.9, 4.5), (31.2, 121.5), (34.1, -118.2), (-33.9, 151.2)],  # Rotterdam, Shanghai, Los Angeles, Sydney
        [(31.2, 121.5), (40.7, -74), (34.1, -118.2), (41.9, -87.6)],  # Shanghai supplies the United States
        [(21.3, -157.9), (61.2, -149.9), (47.6, -122.3), (45.5, -122.7)],
        [(40.4, -3.7), (38, 23.7), (51.5, -2.6), (52.6, 1.3)],
        [(-18.1, 178.4), (-21.1, -175.2), (-13.8, -171.8), (-36.8, 174.8)],
    ],
)
def test_places_that_are_right_but_far_apart_pass(read, objection, places):
    assert not objection(located(read, places[:2], places[2:]))


def test_cost_per_km(read):
    assert located(read, [(0, 0)], [(0, 1), (0, 2)], "cost_per_km = 2").cost[0, 0] == pytest.approx(
        [222.39, 444.78], 1e-4
    )


def test_only_twins_with_different_futures_are_not_solved(read, objection):
    assert '"2" and "3" have the same history' in objection(read(tree=FAN, demand=DEEP.format("45,30", "99,80")))
    assert not objection(read(tree=FAN, demand=DEEP.format("45,30", "50,30")))
    assert not objection(read(tree=FAN, demand=DEEP.format("30,45", "99,80")))


def test_names_stay_text_in_every_csv_and_are_read_back(tmp_path):
    instance = msplan.Instance.from_arrays(
        parent=[-1, 0], probability=1, demand=[[1, 2], [3, 4]], cost=[[1, 2], [2, 1]], maintenance_cost=1,
        unit_capacity=1, nodes=["@now", "-5"], facilities=["=1+1", "a;=b"], customers=["+x", "-inf"],
        site=["=s", "=s"], limits=[("=cap", "units", "=s", None, 0, 99)], existing=[(0, 1)],
    )  # fmt: skip
    msplan.write_instance(instance, tmp_path)
    result = msplan.solve(instance, out=tmp_path)
    msplan.simulate({"=plan": result}, 3).write(tmp_path)
    msplan.what_if(result, "=cap.max=50").write(tmp_path)
    cells = {cell for file in tmp_path.glob("*.csv") for row in csv.reader(file.open()) for cell in row}
    assert {cell for cell in cells if cell.startswith(tuple("=+-@"))} == {"-5"}
    assert {"'=1+1", "'-inf", "'=plan", "'=cap.max=50"} <= cells
    again = msplan.read_instance(tmp_path)
    assert (again.facilities, again.customers, again.tree.nodes) == (("=1+1", "a;=b"), ("+x", "-inf"), ("@now", "-5"))
    assert msplan.read_result(tmp_path, again).objective == result.objective


@pytest.mark.parametrize("name", ["cost-matrix", "pandas-tree", "fractions", "units-in-headings", "formula-names"])
def test_the_reference_cases_cost_what_the_clean_one_does(reference, name):
    assert msplan.solve(msplan.read_instance(reference.parent / "cases" / name)).objective == pytest.approx(1623.75)
