"""Instances of format 2, and what format 1 makes of the same tables."""

import csv
import tomllib
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from samples import example

from msplan import InputError, instance_from_frames, read_instance, write_instance
from msplan.cli.main import main
from msplan.io.instance.fingerprint import fingerprint
from msplan.io.settings import FORMAT_2
from msplan.problem.rules import Existing, Limit

INF = np.inf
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
    return {key: getattr(instance, key) for key in FORMAT_2}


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
    assert ['salvage = "annuity"' in note for note in instance.notes] == [True]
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
            1,
        )


def test_generate_leaves_no_table_of_the_instance_that_it_replaces(planner):
    assert main(["generate", "grid", "--out", str(planner), "--force", "--quiet"]) == 0
    assert read_instance(planner).notes == ()


def test_frames_use_the_further_columns_only_in_format_2(depots):
    frames = frames_of(depots)
    frames["facilities"]["lead_time"] = 1
    with pytest.warns(UserWarning, match="Pass format=2"):
        assert instance_from_frames(**frames).extensions == []
    assert instance_from_frames(**frames, format=2).extensions == ["lead times"]


def test_the_later_of_a_sites_row_and_a_facilitys_holds(planner, edit):
    edit(planner / "costs.csv", "Mill,East,,3\nMill fast,East,,2.5", "Mill fast,East,,2.5\nMill,East,,3")
    instance = read_instance(planner)
    assert instance.cost[0, 3, 1] == 3
    assert 'row 6 for "Mill" replaces row 5 for "Mill fast"' in instance.notes[0]


def test_a_site_that_is_spelt_in_two_ways_gets_a_note(planner, edit):
    edit(planner / "facilities.csv", "1,4,Quay", "1,4,quay")
    assert 'row 3: "quay" is another site than "Quay"' in read_instance(planner).notes[0]


def test_a_looser_row_for_one_stage_gets_a_note(planner, edit):
    edit(planner / "limits.csv", "grid,", "budget,spend,,2,,3000\ngrid,")
    assert "holds at stage 2 too" in read_instance(planner).notes[0]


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


def test_format_1_is_written_when_it_is_enough_and_stale_tables_go(planner, depots):
    instance = read_instance(depots)
    for changes, version in (({}, 1), ({"unit": "van"}, 2)):
        write_instance(replace(instance, **changes), planner)
        assert (planner / "settings.toml").read_text().startswith(f"format = {version}\n")
        assert not {"existing.csv", "limits.csv"} & {path.name for path in planner.iterdir()}


@pytest.mark.parametrize("form", [lambda folder: folder, as_workbook], ids=["folder", "workbook"])
def test_format_1_ignores_whatever_format_2_would_read(depots, edit, form):
    clean = fingerprint(read_instance(depots))
    edit(depots / "settings.toml", "format = 1", 'format = 1\ngap = "1,234"\nrisk_measure = "nested"')
    (depots / "limits.csv").write_text("not,a\ntable,of,limits\n")
    table = pd.read_csv(depots / "facilities.csv").assign(node="substation", lead_time="soon", site="one")
    table.to_csv(depots / "facilities.csv", index=False)
    instance = read_instance(form(depots))
    assert (fingerprint(instance), instance.extensions) == (clean, [])
    assert ["format = 2 would use it" in note for note in instance.notes] == [True] * 4
    assert any('the columns "node", "lead_time" and "site" are ignored' in note for note in instance.notes)


def test_format_1_leaves_out_rows_for_single_nodes(depots):
    clean, table = fingerprint(read_instance(depots)), pd.read_csv(depots / "facilities.csv")
    extra = pd.DataFrame({"facility": ["Kent"], "node": ["now"], "build_cost": [1]})
    pd.concat([extra, table]).to_csv(depots / "facilities.csv", index=False)
    instance = read_instance(depots)
    assert fingerprint(instance) == clean
    assert "rows for single nodes are ignored" in instance.notes[0]
