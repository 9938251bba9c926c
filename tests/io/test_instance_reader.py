import csv
import shutil

import numpy as np
import pandas as pd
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
    ("facilities.csv", "2400,,", "2400,,7", 3, "a facility has only one"),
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
    ("settings.toml", "format = 4", "format = 5", 1, "Upgrade msplan"),
    ("settings.toml", "format = 4", "format = true", 1, "it must be 4, or be left out"),
    ("settings.toml", "risk_weight", "risk_wieght", 3, 'Is "risk_wieght" meant'),
    ("settings.toml", "name =", 'meant = ["fan"]\nname =', 2, "it may list only"),
    ("settings.toml", "name =", "ignore = 3\nname =", 2, "must be a list of words"),
    ("settings.toml", "name =", "needs_rules = 1\nname =", 2, "true or false"),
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


def test_what_cannot_change_the_answer_gets_a_note(depots, edit, objection):
    edit(depots / "settings.toml", "name", 'author = "Ann"\nname')
    edit(depots / "tree.csv", "0.6\nfast,now,0.4", "0.666\nfast,now,0.333")
    edit(depots / "customers.csv", "longitude", "address")
    shutil.copy(depots / "costs.csv", depots / "costs (old).csv")
    (depots / "orders.csv").write_text("facility,stage,units\nKent,1,2\n")
    (depots / "damaged.parquet").write_text("no")
    instance = read_instance(depots)
    assert not objection(instance)
    assert "rescaled" in instance.notes[0]
    assert instance.notes[1:] == ('customers.csv: the column "address" is ignored.',)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("discount = 0.05", 'row 2: the key "discount" is unknown. Did you mean "discount_rate"?'),
        ("budget = 100", 'the key "budget" is unknown. If it is your own'),
        ("risk.weight = 1", "not in a section"),
        ("cost_per_mile = 1", 'cost_per_mile would price nothing, because "costs.csv" lists all the routes'),
    ],
)
def test_a_setting_that_would_have_no_effect_is_not_solved(depots, edit, objection, line, words):
    edit(depots / "settings.toml", "name", f"{line}\nname")
    assert words in objection(read_instance(depots))


def test_two_rates_for_distance_must_agree(charging, edit, objection):
    edit(charging / "settings.toml", "cost_per_mile", "cost_per_km = 1e-5\ncost_per_mile")
    assert "cost_per_km differs from cost_per_mile" in objection(read_instance(charging))
    edit(charging / "settings.toml", "km = 1e-5", "km = 6.214e-6")
    assert not objection(read_instance(charging))


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("limit.csv", "anything", 'Did you mean "limits.csv"?'),
        ("Limits.xlsx", "anything", 'Did you mean "limits.csv"?'),
        ("limits.csv.txt", "anything", 'Did you mean "limits.csv"?'),
        ("fleet.csv", 'Our vans\n"Facility";"Units"\n', 'Name it "existing.csv"'),
        ("seasons.tsv", "period\tduration\n", 'Name it "periods.csv"'),
        ("trunk.csv", "from,site,cost\n", 'Name it "supply.csv"'),
    ],
)
def test_a_table_under_another_name_is_not_solved_unless_it_is_the_users_own(
    depots, edit, objection, name, text, words
):
    (depots / name).write_text(text, encoding="utf-16")
    assert words in objection(read_instance(depots))
    edit(depots / "settings.toml", "name", f'ignore = ["{name}"]\nname')
    assert not objection(read_instance(depots))


def test_further_limits_in_a_second_table_are_not_solved_but_a_copy_is_harmless(depots, objection):
    for name in ("limits", "limits_old"):
        (depots / f"{name}.csv").write_text("limit,of,max\nbudget,spend,1e6\n")
    assert not objection(read_instance(depots))
    (depots / "limits_old.csv").rename(depots / "grants.csv")
    assert 'Move its rows to "limits.csv"' in objection(read_instance(depots))


def test_a_table_in_two_forms_needs_a_choice(depots, edit, objection):
    pytest.importorskip("pyarrow")
    pd.read_csv(depots / "demand.csv").assign(Seattle=1).to_parquet(depots / "demand.parquet")
    assert "demand.csv and demand.parquet are both there" in objection(read_instance(depots))
    edit(depots / "settings.toml", "name", 'ignore = ["demand.csv"]\nname')
    instance = read_instance(depots)
    assert (objection(instance), instance.demand[:, 0].max()) == ("", 1)


def test_a_fault_that_a_misspelt_column_causes_names_that_column(planner, edit):
    edit(planner / "facilities.csv", ",site,", ",sites,")
    assert 'the column "sites" is unknown. Did you mean "site"?' in refusal(planner)


def test_long_demand_equals_wide(depots):
    wide = fingerprint(read_instance(depots))
    to_long_form(depots)
    assert fingerprint(read_instance(depots)) == wide


def test_long_demand_may_be_sparse_if_that_is_meant_but_not_misspelt(depots, edit, objection):
    to_long_form(depots)
    edit(depots / "demand.csv", "now,Tacoma,70\n", "")
    assert '"Tacoma" has no row at node "now". Add the row, and write 0' in objection(read_instance(depots))
    edit(depots / "settings.toml", "name", 'meant = ["missing_demand"]\nname')
    instance = read_instance(depots)
    assert (instance.demand[0, instance.customers.index("Tacoma")], objection(instance)) == (0, "")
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


def test_reference_instances_read_without_notes_or_objections(reference, objection):
    instances = list(map(read_instance, sorted((reference / "instances").iterdir())))
    assert {(instance.notes, objection(instance)) for instance in instances} == {((), "")}


def test_the_examples_raise_no_objection(request, objection):
    trees = request.config.rootpath.glob("scenarios/*/tree.csv")
    assert {objection(read_instance(tree.parent)) for tree in trees} == {""}
