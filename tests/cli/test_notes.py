"""What the commands say about input that is valid, but seldom meant."""

import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

import msplan
from msplan.cli.main import main
from msplan.io.claim import claimed

SOLVE = ["solve", "depots", "--out", "plan"]


@pytest.fixture(autouse=True)
def scratch(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(request.config.rootpath / "scenarios/depots", "depots")


@pytest.mark.parametrize(
    ("options", "code"),
    [("--gap 1", 2), ("--seed 1 --seed=1 --resume --resume --gap 1%", 0)],
)
def test_options_with_two_readings_are_refused(options, code, capsys):
    assert main([*SOLVE, "--quiet", *options.split()]) == code
    assert (options.split()[0] in capsys.readouterr().err) == bool(code)


def test_a_wide_gap_in_the_settings_is_refused(capsys):
    with Path("depots/settings.toml").open("a") as file:
        file.write("gap = 1\n")
    assert main([*SOLVE, "--quiet"]) == 2
    assert "gap is a share, so 1 is 100%. For 1%, write 0.01." in capsys.readouterr().err


def test_seventy_ignored_columns_get_one_note():
    table = pd.read_csv("depots/facilities.csv")
    table.assign(**{f"q{k}": 1 for k in range(70)}).to_csv("depots/facilities.csv", index=False)
    (note,) = (note for note in msplan.read_instance("depots").notes if "ignored" in note)
    assert note.endswith('the columns "q0", "q1", "q2", "q3", "q4" and 65 others are ignored.')


@pytest.mark.parametrize(
    ("change", "verdict"),
    [
        ({}, "valid, and its demand can be met."),
        ({"cost": [[1, float("inf")]]}, 'can never be served.\nAt node "now": Fen needs 5 but no facility'),
        ({"max_units": 1}, "can never be served"),
    ],
)
def test_check_says_whether_demand_with_a_shortage_cost_can_be_met(change, verdict, capsys):
    data = {"cost": [[1, 1]], "shortage_cost": [float("inf"), 9], "customers": ["Bay", "Fen"], "nodes": ["now"]}
    data |= {"parent": [-1], "probability": [1], "demand": [[8, 5]], "maintenance_cost": 1, "unit_capacity": 10}
    msplan.write_instance(msplan.Instance.from_arrays(**data | change), "town")
    assert main(["check", "town"]) == 0
    assert verdict in capsys.readouterr().out


def test_a_second_solve_into_a_folder_is_refused(capsys):
    with claimed(Path("plan")):
        assert main(SOLVE) == 2
    assert "another msplan command is writing to plan" in capsys.readouterr().err
    assert main(SOLVE) == 0
    assert [path.name for path in Path("plan").glob(".*")] == [".msplan-files.json"]


def test_names_cannot_steer_the_terminal_or_flood_it(capsys):
    names = {
        "Kent": "\x1b[31mred\x07",
        "Lacey": "long name " * 500 + "end",
        "Everett": "one\ntwo\u202e",
        "fast": "\x9bJ",
    }
    for file in Path("depots").glob("*.csv"):
        pd.read_csv(file, dtype=str).replace(names).to_csv(file, index=False)
    assert main(SOLVE) == main(["explain", "depots", "plan", "--out", "why"]) == 0
    assert main(["what-if", "depots", "Kemt.max_units=0", "\x1b=1", "--out", "cases"]) == 2
    result = msplan.read_result("plan", msplan.read_instance("depots"))
    for text in ("".join(capsys.readouterr()), result.summary()):
        assert not re.search("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202e]|^two", text, re.M)
        assert r"one\ntwo\u202e" in text
        assert max(map(len, text.splitlines())) < 500
    assert names["Lacey"] in result.capacity.facility.tolist()


@pytest.mark.parametrize(("table", "row"), [("periods", "Total,1"), ("products", "Total,3"), ("products", "```")])
def test_a_last_row_that_is_no_period_or_product_is_refused(table, row, request):
    shutil.copytree(request.config.rootpath / "scenarios/retail-network", "retail")
    with Path(f"retail/{table}.csv").open("a") as file:
        file.write(row)
    with pytest.raises(msplan.InputError, match=rf"{table}.csv, row 4: .* would count as a {table[:-1]}"):
        msplan.read_instance("retail")
