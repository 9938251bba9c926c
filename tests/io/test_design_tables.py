"""Sites, lead times, lifetimes, existing units and limits, in files."""

import csv
import tomllib

import numpy as np
import openpyxl
import pandas as pd
import pytest
from samples import example

from msplan import InputError, instance_from_frames, read_instance, write_instance
from msplan.cli.main import main
from msplan.io.instance.fingerprint import fingerprint
from msplan.io.instance.migration import former_reading
from msplan.problem.rules import Existing, Limit

INF = np.inf
SETTINGS = ("discount_rate", "salvage", "risk_measure", "gap", "time_limit", "work_limit", "currency", "stage_names")
FAULTS = [
    ("settings.toml", '"nested"', '"nestd"', 5, 'Did you mean "nested"'),
    ("settings.toml", "0.08", "-1", 6, "discount_rate is -1"),
    ("settings.toml", "0.08", "9" * 400, 6, "discount_rate is too large"),
    ("settings.toml", "true", '"yes"', 7, "true or false"),
    ("settings.toml", "0.001", "[1]", 8, "gap is"),
    ("settings.toml", '"charger"', "3", 11, "text in quotes"),
    ("settings.toml", ', "2032"', "", 13, "lists 2, but the tree ends at stage 3"),
    ("settings.toml", '"2032"', '"2031"', 13, "used twice"),
    ("facilities.csv", "3,1,4,Quay", "3,0.5,4,Quay", 3, "lead_time is 0.5; it must be a whole number"),
    ("facilities.csv", "3,1,4,Quay", "3,1,0,Quay", 3, "lifetime is 0; it must be at least 1"),
    ("facilities.csv", "Mill,400,,", "Mill,450,,", 5, "opening_cost is 450, but row 4 gives 400"),
    ("facilities.csv", "110,,,,,,,,", "110,,,,,,,Mill,", 7, 'site is "Mill", but row 2 gives "Quay"'),
    ("facilities.csv", "650,,,,", "650,,,2,", 8, "lead_time is 2, but row 5 gives 1"),
    ("facilities.csv", ",,high,", ",2,high,", 8, "both node and stage"),
    ("facilities.csv", ",high,", ",hihg,", 8, 'Did you mean "high"'),
    ("facilities.csv", "Quay fast,,high-up", "Mill fast,,high", 9, 'node "high" is a duplicate of row 8'),
    ("facilities.csv", "Quay fast,,high-up", "Barn,,high-up", 9, "no row for stage 1"),
    ("costs.csv", "Quay,East", "Quai,East", 3, 'Did you mean "Quay"'),
    ("costs.csv", "Quay,East", "Quay,Centre", 3, "duplicate of row 2"),
    ("existing.csv", "Quay slow,2", "Quay slow,6", 2, "7 initial and existing units at stage 1, above its max_units 6"),
    ("existing.csv", "Quay slow", "Quay", 2, '"Quay" is a site'),
    ("existing.csv", "1,2,", "1,2,1", 3, "before the first_stage"),
    ("limits.csv", "spend", "spent", 2, 'Did you mean "spend"'),
    ("limits.csv", "budget", "", 2, "limit is empty"),
    ("limits.csv", "2600", "", 2, "neither a min nor a max"),
    ("limits.csv", "Quay", "Quai", 3, 'Did you mean "Quay"'),
    ("limits.csv", "3,2,", "3,2,1", 5, "min is 2, above the max of 1"),
    ("limits.csv", "3,2,", "4,2,", 5, "the tree ends at stage 3"),
    ("limits.csv", "where", "node", 3, "cannot be for one node"),
    ("limits.csv", "grid,capacity,Quay", "budget,spend,", 3, "duplicate of row 2"),
]


def settings_of(instance):
    return {key: getattr(instance, key) for key in SETTINGS}


def as_workbook(folder):
    book = openpyxl.Workbook()
    book.active.title = "settings"
    for key, value in tomllib.loads((folder / "settings.toml").read_text(encoding="utf-8")).items():
        book.active.append([key, *(value if isinstance(value, list) else [value])])
    for path in folder.glob("*.csv"):
        sheet = book.create_sheet(path.stem)
        for row in csv.reader(path.read_text(encoding="utf-8").splitlines()):
            sheet.append(row)
    book.save(folder.with_suffix(".xlsx"))
    return folder.with_suffix(".xlsx")


def frames_of(folder):
    return {path.stem: pd.read_csv(path) for path in folder.glob("*.csv")}


def test_every_datum_is_read(planner):
    instance = read_instance(planner)
    assert (instance.notes, instance.objections) == ((), ())
    assert (instance.lead_time.tolist(), instance.lifetime.tolist()) == ([0, 1, 0, 1, 0], [2, 4, 2, 4, INF])
    sites = instance.sites
    assert (sites.names, sites.already_open.tolist()) == (("Quay", "Mill", "Yard"), [True, False, False])
    assert (sites.opening_cost.tolist(), sites.fixed_cost.tolist()) == ([0, 400, 900], [50, 60, 0])
    assert instance.existing == (Existing(0, 2, 1, 1), Existing(1, 1, 2, None))
    assert instance.limits[::3] == (Limit("budget", "spend", max=2600), Limit("pledge", "units", "fast", 3, 2))
    assert instance.at_nodes("build_cost")[:, 3].tolist() == [750, 750, 650, 750, 750, 750, 750]
    assert instance.cost[:, 2:4, 1].tolist() == [[3, 2.5], [3, 2.5], [4, 4]]
    assert list(settings_of(instance).values())[:7] == [0.08, True, "nested", 0.001, 60, None, "€"]


@pytest.mark.parametrize(("file", "old", "new", "row", "cause"), FAULTS, ids=[fault[-1] for fault in FAULTS])
def test_a_fault_is_placed_and_explained(planner, edit, file, old, new, row, cause):
    edit(planner / file, old, new)
    with pytest.raises(InputError, match=f"^{file}, row {row}: .*{cause}"):
        read_instance(planner)


def test_every_form_holds_the_same_instance(planner, tmp_path):
    instance = read_instance(planner)
    write_instance(instance, tmp_path / "again")
    framed = instance_from_frames(**frames_of(planner), **settings_of(instance))
    for other in (read_instance(tmp_path / "again"), read_instance(as_workbook(planner)), framed):
        assert (fingerprint(other), settings_of(other), len(other.notes)) == (
            fingerprint(instance),
            settings_of(instance),
            0,
        )


def test_generate_leaves_no_table_of_the_instance_that_it_replaces(planner):
    assert main(["generate", "grid", "--out", str(planner), "--force", "--quiet"]) == 0
    assert read_instance(planner).notes == ()


def test_frames_use_every_column(depots):
    frames = frames_of(depots)
    frames["facilities"]["lead_time"] = 1
    for format in (None, 1, 4):
        assert instance_from_frames(**frames, format=format).lead_time.tolist() == [1, 1, 1]


def test_a_facilitys_row_holds_over_its_sites_in_either_order(planner, edit):
    first = read_instance(planner)
    edit(planner / "costs.csv", "Mill,East,,3\nMill fast,East,,2.5", "Mill fast,East,,2.5\nMill,East,,3")
    second = read_instance(planner)
    assert first.cost[0, 2:4, 1].tolist() == second.cost[0, 2:4, 1].tolist() == [3, 2.5]


def test_equally_broad_rows_that_disagree_need_a_narrower_one(planner, edit, objection):
    edit(planner / "costs.csv", "Mill fast,East,,2.5", "fast,East,,2.5\nQuay fast,East,,1")
    assert 'row 6: this row for "fast" and row 5 for "Mill" give one route' in objection(read_instance(planner))
    edit(planner / "costs.csv", "Quay fast,East,,1", "Quay fast,East,,1\nMill fast,East,,2")
    assert not objection(read_instance(planner))


def test_a_site_that_is_spelt_in_two_ways_is_not_solved(planner, edit, objection):
    edit(planner / "facilities.csv", "1,4,Quay", "1,4,quay")
    assert '"quay" is another site than "Quay"' in objection(read_instance(planner))


def test_a_looser_row_for_one_stage_is_not_solved(planner, edit, objection):
    edit(planner / "limits.csv", "grid,", "budget,spend,,2,,3000\ngrid,")
    assert "a row for stage 2 that is looser" in objection(read_instance(planner))


def test_a_site_may_bear_the_name_of_one_of_its_facilities(tmp_path):
    shared = {"facilities": ["Kent fast", "Kent"], "site": ["Kent", "Kent"]}
    instance = example(cost=[[[3], [10]], [[3], [11]]], **shared)
    write_instance(instance, tmp_path)
    assert fingerprint(read_instance(tmp_path)) == fingerprint(instance)
    with pytest.raises(InputError, match="Rename"):
        write_instance(example(cost=[[INF], [10]], **shared), tmp_path)


def test_the_fingerprint_follows_each_model_datum_and_nothing_else():
    data = [
        {}, {"lead_time": 1}, {"lifetime": 1}, {"site": ["a"]}, {"group": ["a"]}, {"opening_cost": 1},
        {"fixed_cost": 1}, {"discount_rate": 1}, {"salvage": True},
        {"existing": [(0, 1)]}, {"existing": [(0, 1, 1, 1)]},
        {"limits": [("a", "units", "", None, 1)]}, {"limits": [("a", "units", "", 1, 1)]},
        {"by_node": {"build_cost": 1}}, {"by_node": {"unit_capacity": 1}},
    ]  # fmt: skip
    assert len({fingerprint(example(**change)) for change in data}) == len(data)
    other = example(risk_measure="nested", gap=0.1, time_limit=1, currency="$", unit="van", stage_names=["a", "b"])
    assert fingerprint(other) == fingerprint(example())


@pytest.mark.parametrize("form", [lambda folder: folder, as_workbook], ids=["folder", "workbook"])
@pytest.mark.parametrize("line", ["", "format = 1", "format = 3", "format = 4"])
def test_the_format_changes_no_meaning(planner, edit, form, line):
    clean = read_instance(planner)
    edit(planner / "settings.toml", "format = 2", line)
    instance = read_instance(form(planner))
    assert (fingerprint(instance), settings_of(instance)) == (fingerprint(clean), settings_of(clean))


@pytest.mark.parametrize("form", [lambda folder: folder, as_workbook], ids=["folder", "workbook"])
def test_format_1_with_things_of_the_users_own_under_later_names_reads_but_is_not_solved(depots, edit, form, objection):
    clean = fingerprint(read_instance(depots))
    edit(depots / "settings.toml", "format = 4", 'format = 1\ngap = "1,234"\nstage_names = ["one"]')
    (depots / "limits.csv").write_text("not,a\ntable,of,limits\n")
    table = pd.read_csv(depots / "facilities.csv").assign(node="substation", lead_time="soon", site="one")
    table.to_csv(depots / "facilities.csv", index=False)
    instance = read_instance(form(depots))
    assert fingerprint(instance) == clean
    assert "Format 1 left this out" in objection(instance)

    ignore = 'ignore = ["limits", "facilities.node", "facilities.lead_time", "facilities.site"]'
    edit(depots / "settings.toml", 'gap = "1,234"\nstage_names = ["one"]', ignore)
    instance = read_instance(form(depots))
    assert (fingerprint(instance), objection(instance)) == (clean, "")


def test_the_newest_format_has_no_former_reading_to_fall_back_on(depots):
    pd.read_csv(depots / "facilities.csv").assign(lead_time="soon").to_csv(depots / "facilities.csv", index=False)
    with pytest.raises(InputError, match='lead_time is "soon"'):
        read_instance(depots)


@pytest.mark.parametrize("form", [lambda folder: folder, as_workbook], ids=["folder", "workbook"])
def test_format_1_left_out_rows_for_single_nodes(depots, edit, form):
    clean, table = fingerprint(read_instance(depots)), pd.read_csv(depots / "facilities.csv")
    extra = pd.DataFrame({"facility": ["Kent"], "node": ["now"], "build_cost": [1]})
    pd.concat([extra, table]).to_csv(depots / "facilities.csv", index=False)
    assert former_reading(read_instance(depots)) is None
    edit(depots / "settings.toml", "format = 4", "format = 1")
    instance = read_instance(form(depots))
    assert instance.at_nodes("build_cost")[0, 0] == 1
    assert fingerprint(former_reading(instance)) == clean
    assert former_reading(instance.with_risk(0.1)) is former_reading(instance)
