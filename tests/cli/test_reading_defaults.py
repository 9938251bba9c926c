"""Files whose plain meaning is taken, or that are refused: alike by the command, under --quiet and in Python."""

import json
import shutil
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import msplan
from msplan.cli.main import main
from msplan.io.instance.migration import former_reading

CASES = Path(__file__).parents[1] / "cases/defaults"
OPTIMA = {
    "budget-in-format-1": 680,
    "price-in-format-2": -955,
    "year-in-limits": 395,
    "route-order": 440,
    "hub-by-distance": 2733.95,
}
REFUSALS = {
    "misspelt-column": 'Did you mean "build_cost"',
    "misnamed-table": 'Name it "limits.csv"',
    "missing-demand-row": "write 0",
    "monthly-cost": "goes by the month",
    "limit-per-year": "holds for a whole stage",
    "discount-in-percent": "write 0.05",
    "fan": "same history but different futures",
}
MENDED = [  # the case, the file, the old and the new text, and the optimum
    ("misspelt-column", "facilities.csv", "Building costs", "build_cost", 1170),
    ("misspelt-column", "settings.toml", "format = 1", 'ignore = ["facilities.Building costs"]', 45),
    ("misnamed-table", "settings.toml", "format = 2", 'ignore = ["budget.csv"]', 395),
    ("missing-demand-row", "demand.csv", "high,Town", "high,City,0\nhigh,Town", 1430),
    (
        "monthly-cost",
        "facilities.csv",
        "month),unit_capacity,build_cost\nDepot,25",
        "year),unit_capacity,build_cost\nDepot,300",
        1350,
    ),
    ("fan", "settings.toml", "format = 2", 'meant = ["foresight"]', 470),
]


def from_frames(folder):
    frames = {path.stem: pd.read_csv(path) for path in folder.glob("*.csv")}
    return msplan.instance_from_frames(**frames, **tomllib.loads((folder / "settings.toml").read_text()))


@pytest.mark.parametrize("case", OPTIMA)
def test_the_plain_meaning_is_taken(case, tmp_path):
    objectives = [msplan.solve(read(CASES / case)).objective for read in (msplan.read_instance, from_frames)]
    for flags in ([], ["--quiet"]):
        assert main(["solve", str(CASES / case), "--out", str(tmp_path), *flags]) == 0
        objectives.append(json.loads((tmp_path / "summary.json").read_text())["objective"])
    assert objectives == pytest.approx([OPTIMA[case]] * 4, abs=5e-3)


@pytest.mark.parametrize(("case", "words"), REFUSALS.items())
def test_two_readings_are_refused(case, words, tmp_path, capsys):
    instances = [msplan.read_instance(CASES / case)]
    if case != "misnamed-table":
        instances.append(from_frames(CASES / case))
    for instance in instances:
        with pytest.raises(msplan.InputError, match=words):
            msplan.solve(instance)
    solve = ["solve", str(CASES / case), "--out", str(tmp_path / "plan")]
    for command in (solve, [*solve, "--quiet"], ["check", str(CASES / case)]):
        assert main(command) == 2
        assert words in capsys.readouterr().err
    assert not (tmp_path / "plan/summary.json").exists()


@pytest.mark.parametrize(("case", "file", "old", "new", "optimum"), MENDED)
def test_each_remedy_gives_its_reading(case, file, old, new, optimum, tmp_path):
    shutil.copytree(CASES / case, tmp_path, dirs_exist_ok=True)
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
    assert msplan.solve(msplan.read_instance(tmp_path)).objective == pytest.approx(optimum)


@pytest.mark.parametrize(("case", "optimum"), list(zip(OPTIMA, (395, 0, 680, 405, 2233.90), strict=True)))
def test_the_former_reading_is_the_problem_that_older_results_solved(case, optimum):
    former = former_reading(msplan.read_instance(CASES / case))
    assert msplan.solve(former).objective == pytest.approx(optimum, abs=5e-3)
