import csv

import numpy as np
import pytest

from msplan import InputError, read_instance
from msplan.io.instance.fingerprint import fingerprint

# file, old text, new text, the row to be named, words of the cause
FAULTS = [
    ("facilities.csv", "unit_capacity", "unit_capacty", 1, '"unit_capacity" is missing. Is "unit_capacty"'),
    ("facilities.csv", "build_cost", "Unit Capacity", 1, "appears twice"),
    ("facilities.csv", "Everett,,700", "Kent,,700", 4, 'facility "Kent" is a duplicate of row 2'),
    ("facilities.csv", "Everett,,700", ",,700", 4, "facility is empty"),
    ("facilities.csv", ",700,", ",-700,", 4, "maintenance_cost is -700; it must not be negative"),
    ("facilities.csv", ",700,", ",,", 4, "maintenance_cost is empty"),
    ("facilities.csv", ",700,", ",1e16,", 4, "at most 1e+15"),
    ("facilities.csv", "Everett,,", "Everett,1,", 4, "no row for stage 2"),
    ("facilities.csv", "Kent,3", "Kent,4", 3, "the tree ends at stage 3"),
    ("facilities.csv", "Kent,3", "Kent,0", 3, "at least 1"),
    ("facilities.csv", "2000,2,5", "2000,2.5,5", 2, "a whole number"),
    ("facilities.csv", "2000,2,5", "2000,6,5", 2, "above its max_units"),
    ("facilities.csv", "2000,2,5", "2000,2,inf", 2, "Leave the cell empty"),
    ("facilities.csv", "2400,,", "2400,,7", 3, "cannot vary by stage"),
    ("facilities.csv", "47.38", "147.38", 2, "latitude is 147.38"),
    ("customers.csv", "Tacoma", "Tacomma", 3, 'Did you mean "Tacoma"?'),
    ("customers.csv", "Tacoma", "Seattle", 3, "duplicate of row 2"),
    ("customers.csv", "customer", "town", 1, '"customer" is missing'),
    ("customers.csv", ",45,", ",nan,", 5, "not a finite number"),
    ("costs.csv", "Kent,Tacoma", "Kant,Tacoma", 4, 'facility "Kant" is not in facilities.csv'),
    ("costs.csv", "Kent,Tacoma", "Kent,Tacomma", 4, 'customer "Tacomma" is not in demand.csv'),
    ("costs.csv", "Kent,Tacoma", "Kent,Seattle", 4, "duplicate of row 2"),
    ("costs.csv", "3.5", "3,5", 4, "5 cells under 4 headings"),
    ("costs.csv", "3.5", "cheap", 4, 'cost is "cheap"'),
    ("costs.csv", "Kent,Tacoma", '"Kent,Tacoma', 4, "Check the quotes"),
    ("tree.csv", "node,parent,probability", "node;parent;probability", 2, "one cell with commas in it"),
    ("tree.csv", "fast,now", "slow,now", 4, "duplicate of row 3"),
    ("tree.csv", "fast,now", "fast,then", 4, 'parent "then" is not in'),
    ("tree.csv", "fast,now", "fast,fast-boom", 4, "cycle"),
    ("tree.csv", "fast,now", "fast,", 4, "both lack a parent"),
    ("tree.csv", "now,0.6", "now,0.5", 3, "sum to 0.9, not 1"),
    ("tree.csv", "now,0.6", "now,", 3, "probability is empty"),
    ("tree.csv", "now,0.6", "now,60", 3, "not between 0 and 1"),
    ("tree.csv", "slow-steady,slow,1\n", "", 3, "Every branch must reach the last stage"),
    ("demand.csv", "slow,200", "\n,,,,\nslow,-200", 5, 'the demand of "Seattle" is -200'),
    ("demand.csv", "slow,200", "slow,inf", 3, "not a finite number"),
    ("demand.csv", "slow,200,80,45,30", "slow,200", 3, 'the demand of "Tacoma" is empty'),
    ("demand.csv", "slow,200", "slo,200", 3, 'node "slo" is not in tree.csv'),
    ("demand.csv", "slow,200", "fast,200", 4, "duplicate of row 3"),
    ("demand.csv", "slow,200,80,45,30\n", "", 1, 'no row for node "slow"'),
    ("demand.csv", "Tacoma", "Seattle", 1, "appears twice"),
    ("demand.csv", "Tacoma", "", 1, "column 3 has no heading"),
    ("settings.toml", "format = 1", "format = 4", 1, "Upgrade msplan"),
    ("settings.toml", "format = 1", "format = true", 1, "it must be 1"),
    ("settings.toml", "risk_weight", "risk_wieght", 3, 'Is "risk_wieght" meant'),
    ("settings.toml", "[0.3, 0.5]", "1.5", 3, "at most 1"),
    ("settings.toml", "[0.3, 0.5]", "nan", 3, "risk_weight is nan"),
    ("settings.toml", "[0.3, 0.5]", '"0.5"', 3, "must be a number"),
    ("settings.toml", "[0.8, 0.9]", "[0.8]", 4, "lists 1 values"),
    ("settings.toml", "0.9]", "0.9]\ncost_per_mile = -1", 5, "cost_per_mile is -1"),
]


def refusal(folder):
    with pytest.raises(InputError) as caught:
        read_instance(folder)
    return str(caught.value)


def to_long_form(folder):
    header, *rows = csv.reader((folder / "demand.csv").read_text().splitlines())
    lines = [f"{row[0]},{name},{cell}\n" for row in rows for name, cell in zip(header[1:], row[1:], strict=True)]
    (folder / "demand.csv").write_text("".join(["node,customer,demand\n", *lines]))


@pytest.mark.parametrize(("file", "old", "new", "row", "cause"), FAULTS)
def test_a_fault_names_file_row_and_cause(depots, edit, file, old, new, row, cause):
    edit(depots / file, old, new)
    message = refusal(depots)
    assert message.startswith(f"{file}, row {row}: ")
    assert cause in message


@pytest.mark.parametrize("file", ["settings.toml", "facilities.csv", "tree.csv", "demand.csv", "costs.csv"])
@pytest.mark.parametrize("content", [None, b"", b"a = 1\n\xe9\n", b"a\n\0\n", b"a;b\n1;2\n", "a,b".encode("utf-16")])
def test_a_missing_or_unreadable_file_is_named(depots, file, content):
    (depots / file).unlink()
    if content is not None:
        (depots / file).write_bytes(content)
    assert file in refusal(depots)


def test_the_path_must_be_a_folder(depots):
    assert "no such folder" in refusal(depots / "absent")
    assert "not a folder" in refusal(depots / "tree.csv")


def test_optional_features_arrive(depots):
    instance = read_instance(depots)
    assert (instance.name, instance.notes) == ("Puget Sound depots", ())
    assert instance.maintenance_cost[:, 0].tolist() == [900, 900, 1000]
    assert instance.initial_units.tolist() == [2, 0, 0]
    assert instance.max_units.tolist() == [5, np.inf, 4]
    assert instance.shortage_cost.tolist() == [np.inf, np.inf, np.inf, 45]
    assert instance.cost[:, :, 0].T.tolist() == [[4, 4, 5], [6, 6, 6], [np.inf, np.inf, 11]]
    assert instance.risk_weight.tolist() == [0, 0.3, 0.5]


def test_a_stage_row_wins_in_any_order_and_inherits_its_empty_cells(depots, edit):
    edit(depots / "facilities.csv", "Everett,,", "Everett,2,750\nEverett,,")
    edit(depots / "costs.csv", "Kent,Tacoma", "Kent,Tacoma,2,7\nKent,Tacoma")
    instance = read_instance(depots)
    assert instance.maintenance_cost[:, 1].tolist() == [700, 750, 700]
    assert instance.build_cost[:, 1].tolist() == [1500] * 3
    assert instance.cost[:, 0, 1].tolist() == [3.5, 7, 3.5]


def test_spreadsheet_habits_change_nothing(depots, edit):
    clean = fingerprint(read_instance(depots))
    edit(depots / "facilities.csv", "maintenance_cost", " Maintenance Cost ")
    for path in depots.glob("*.csv"):
        text = "\n" + path.read_text().replace(",", " , ").replace("\n", ",,\n,,\n")
        path.write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    instance = read_instance(depots)
    assert (fingerprint(instance), instance.notes) == (clean, ())


def test_names_stay_text(depots):
    for path in depots.glob("*.csv"):
        path.write_text(path.read_text().replace("Kent", "007").replace("Seattle", "NA"))
    instance = read_instance(depots)
    assert (instance.facilities[0], instance.customers[0]) == ("007", "NA")


def test_what_is_ignored_or_adjusted_gets_a_note(depots, edit):
    edit(depots / "facilities.csv", "max_units", "max_unit")
    edit(depots / "settings.toml", "name", "cost_per_mile = 1\nnmae")
    edit(depots / "tree.csv", "0.6\nfast,now,0.4", "0.666\nfast,now,0.333")
    (depots / "customers.csv").rename(depots / "customer.csv")
    notes = "\n".join(read_instance(depots).notes)
    for words in ('mean "max_units"', 'mean "name"', 'mean "customers.csv"', "rescaled", "cost_per_mile is ignored"):
        assert words in notes


def test_long_demand_equals_wide(depots):
    wide = fingerprint(read_instance(depots))
    to_long_form(depots)
    assert fingerprint(read_instance(depots)) == wide


def test_long_demand_may_be_sparse_but_not_misspelt(depots, edit):
    to_long_form(depots)
    edit(depots / "demand.csv", "now,Tacoma,70\n", "")
    instance = read_instance(depots)
    assert instance.demand[0, instance.customers.index("Tacoma")] == 0
    assert "taken as 0" in instance.notes[0]
    edit(depots / "demand.csv", "now,Olympia", "now,Olimpia")
    assert refusal(depots) == 'demand.csv, row 3: customer "Olimpia" is in no other table. Did you mean "Olympia"?'


def test_a_stray_demand_column_is_not_a_customer(depots):
    header, *rows = (depots / "demand.csv").read_text().splitlines()
    (depots / "demand.csv").write_text("\n".join([f"{header},total", *(f"{row},1" for row in rows)]))
    assert 'customer "total" is in no other table' in refusal(depots)


def test_costs_come_from_great_circle_miles(charging, edit):
    instance = read_instance(charging)
    assert instance.cost.shape == (5, 49, 88)
    route = instance.facilities.index("New York City, NY"), instance.customers.index("Los Angeles, CA")
    assert instance.cost[0][route] == pytest.approx(2446e-5, rel=1e-3)
    edit(charging / "customers.csv", ",40.71427,", ",,")
    assert refusal(charging).startswith('customers.csv, row 2: customer "New York City, NY" needs a latitude')


def test_reference_instances_read_without_notes(reference):
    folders = sorted((reference / "instances").iterdir())
    assert folders
    assert [note for folder in folders for note in read_instance(folder).notes] == []
