"""The calendar, removals, closings and the further limits, in files."""

import importlib
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from planner import FEATURES, random_planner
from samples import example

import msplan
from msplan.io.instance.fingerprint import fingerprint
from msplan.io.result.checkpoint import read_checkpoint
from msplan.problem.rules import EVENTS, ON_DESIGN, Existing, Limit

CASES = Path(__file__).parents[1] / "cases"
OPTIMA = {
    "annuity": 8774.42,
    "unequal-stages": 3216.92,
    "life-in-years": 4200,
    "one-grant": 5000,
    "phase-out": 680,
    "closing": 1807.5,
}
SETTINGS = "format = 4\nrisk_weight = 0\nconfidence = 0.9\n"
DATED = SETTINGS + "stage_years = [2025, 2030, 2040]\n"
FACILITIES = (
    "facility,site,maintenance_cost,unit_capacity,build_cost,initial_units,fixed_cost,removal_cost,closing_cost\n"
)
SOUTH = "South,,10,100,400,,,,\n"
FAULTS = [
    ("settings.toml", SETTINGS + "stage_years = [2025, 2030]", 4, "lists 2, but the tree ends at stage 3"),
    ("settings.toml", SETTINGS + "stage_years = [2025, 2030, 2030]", 4, "each year must be later"),
    ("settings.toml", SETTINGS + "stage_years = [2025, 2030.5, 2040]", 4, "must be a whole year"),
    ("settings.toml", SETTINGS + "stage_years = 2025", 4, "must be a list"),
    ("settings.toml", SETTINGS + "end_year = 2050", 4, "needs stage_years"),
    ("settings.toml", DATED + "end_year = 2039", 5, "before the last stage starts"),
    ("settings.toml", SETTINGS + 'salvage = "anuity"', 4, "must be true or false"),
    ("existing.csv", "facility,units,first_year,last_year\nNorth,0,2031,2030", 2, "before the first_year 2031"),
    ("existing.csv", "facility,units,last_stage,first_year\nNorth,0,2,2030", 2, "both stages and years"),
    ("existing.csv", "facility,units,last_stage\nNorth,0,2033", 2, "no stage bears that name.*column last_year"),
    ("existing.csv", "facility,units,first_year\nNorth,1,2031", 2, "2 initial and existing units at stage 3"),
    ("facilities.csv", FACILITIES + SOUTH + "North,,1,1,1,,5,,-1", 3, "closing_cost is -1; it must not be negative"),
    ("facilities.csv", FACILITIES + "South,A,1,1,1,,,,2\nNorth,A,1,1,1,,,,3", 3, "the facilities of a site share one"),
    ("facilities.csv", FACILITIES + SOUTH + "North,,1,1,400,,,-401,", 3, "resale of 401.*max_units"),
    ("limits.csv", "limit,of,since,max\ncap,units,1,9", 2, "only spend, ordered and opened add up"),
    ("limits.csv", "limit,of,since,stage,max\ngrant,spend,2040,2,9", 2, "since is stage 3, after the stage 2"),
    ("limits.csv", "limit,of,since,max\ngrant,spend,4,9", 2, "since is 4, but the tree ends at stage 3"),
    ("limits.csv", "limit,of,since,max\ngrant,spend,2,9\ngrant,spend,2030,8", 3, "duplicate of row 2"),
    ("limits.csv", "limit,of,max\nfew,open,-1", 2, "max is -1; it must not be negative"),
    ("limits.csv", "limit,of,min\nmargin,reserve,-2", 2, "min is -2; it must be at least -1"),
]
NOTES = [
    (FACILITIES + SOUTH + "North,,1,1,1,,,,5", "closing would save nothing"),
    (FACILITIES + SOUTH + "North,,1,1,1,1,9,,5", "keeps the units that it owns"),
    (FACILITIES.replace("initial", "max") + SOUTH + "North,,1,1,400,3,,-401,", "may order units to sell them"),
]
DOUBTS = [
    (
        "facilities.csv",
        FACILITIES.replace("removal_cost", "resale") + SOUTH + "North,,1,1,,,,5",
        "negative removal_cost",
    ),
    ("facilities.csv", FACILITIES.replace("closing_", "Closure ") + SOUTH + "North,,1,1,,,,,5", 'mean "closing_cost"'),
    ("facilities.csv", "facility,maintenance_cost,unit_capacity,Lifetime (stages)\nNorth,1,1,2\nSouth,1,1", "the year"),
    ("limits.csv", "limit,of,min\nmargin,reserve,15", "1,500% above the load"),
]


@pytest.fixture
def folder(tmp_path):
    shutil.copytree(CASES / "closing", tmp_path / "in")
    (tmp_path / "in/settings.toml").write_text(DATED)
    return tmp_path / "in"


def random_instance(seed):
    """With all that the calendar and shrinking add. It may be infeasible."""
    rng = np.random.default_rng(seed)
    base = random_planner(seed, [name for name in FEATURES if rng.random() < 0.6], stages=3, nodes=7, facilities=4)
    count, stages, sites = len(base.facilities), base.tree.stages, base.sites
    years = (2025 + rng.integers(1, 6, stages).cumsum()).tolist()

    def sometimes(values, default):
        return np.where(rng.random(len(values)) < 0.6, values, default)

    limits = [
        Limit(f"of {of}", of, since=2 if of in EVENTS and stages > 1 else None, min=-k, max=k, times="Floor (m2)")
        for k, of in enumerate(ON_DESIGN, 1)
    ]
    return replace(
        base, stage_years=tuple(years), end_year=years[-1] + 3 if seed % 2 else None, salvage=True,
        max_units=np.full(count, 99.0), removal_cost=sometimes(rng.integers(-9, 9, count), np.inf),
        closing_cost=sometimes(rng.integers(0, 9, len(sites.names)), np.inf)[sites.of_facility],
        existing=(*base.existing, Existing(0, 2, first_year=years[0] + 1), Existing(1, 1, last_year=years[-1] - 1)),
        limits=(*base.limits, *limits, Limit("margin", "reserve", min=-0.25)),
        columns=(("Floor (m2)", sometimes(rng.integers(-3, 4, count), np.nan)),),
    )  # fmt: skip


@pytest.mark.parametrize("name", OPTIMA)
def test_the_known_optima_and_their_files(name, tmp_path):
    instance = msplan.read_instance(CASES / name)
    result = msplan.solve(instance, gap=1e-7, out=tmp_path)
    assert (instance.notes, result.status) == ((), "optimal")
    assert result.objective == pytest.approx(OPTIMA[name], abs=5e-3)
    stored = (
        msplan.read_result(tmp_path, instance),
        read_checkpoint(tmp_path / "checkpoint.npz", instance, "multistage"),
    )
    for again in stored:
        assert all(map(np.array_equal, again.plan.schedule, result.plan.schedule))
        assert again.plan.objective == pytest.approx(result.objective)


def test_a_result_holds_its_removals_and_closings_and_others_are_refused(tmp_path):
    instance = msplan.read_instance(CASES / "closing")
    msplan.solve(instance, gap=1e-7, out=tmp_path)
    capacity, sites = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("capacity", "sites"))
    assert capacity.query("removed > 0")[["node", "facility"]].to_numpy().tolist() == [["falls", "North"]]
    assert sites.query("open == 0").node.tolist() == ["falls", "falls on"]
    capacity.assign(removed=0).to_csv(tmp_path / "capacity.csv", index=False)
    with pytest.raises(msplan.InputError, match='"North" at node "falls" removes 0, but the other tables imply 1'):
        msplan.read_result(tmp_path, instance)


@pytest.mark.parametrize(("file", "text", "row", "cause"), FAULTS, ids=[fault[-1] for fault in FAULTS])
def test_a_fault_is_placed_and_explained(folder, file, text, row, cause):
    (folder / file).write_text(text)
    with pytest.raises(msplan.InputError, match=f"^{file}, row {row}: .*{cause}"):
        msplan.read_instance(folder)


@pytest.mark.parametrize(("file", "text", "words"), DOUBTS, ids=[doubt[-1] for doubt in DOUBTS])
def test_doubtful_data_are_read_but_not_solved(folder, objection, file, text, words):
    (folder / file).write_text(text)
    assert re.search(words, objection(msplan.read_instance(folder)))


@pytest.mark.parametrize(("text", "words"), NOTES, ids=[words for _, words in NOTES])
def test_unusual_data_with_one_meaning_get_a_note(folder, objection, text, words):
    (folder / "facilities.csv").write_text(text)
    instance = msplan.read_instance(folder)
    assert ([words in note for note in instance.notes], objection(instance)) == ([True], "")


def test_units_whose_years_cover_no_stage_get_a_note(folder):
    (folder / "existing.csv").write_text("facility,units,first_year,last_year\nNorth,5,2031,2039")
    (note,) = msplan.read_instance(folder).notes
    assert note == "existing.csv, row 2: these units never serve, because their years cover no stage."


def test_what_is_due_on_existing_units_is_read(folder):
    (folder / "existing.csv").write_text("facility,units,due\nNorth,0,12.5\nSouth,0,")
    assert [row.due for row in msplan.read_instance(folder).existing] == [12.5, 0]


def test_existing_units_serve_in_the_stages_that_their_years_cover(folder):
    (folder / "facilities.csv").write_text(FACILITIES + SOUTH + "North,,1,1")
    (folder / "existing.csv").write_text("facility,units,first_year,last_year\nSouth,1,2026,\nNorth,2,1990,2036")
    assert msplan.read_instance(folder).owned_units.T.tolist() == [[0, 1, 1], [2, 2, 0]]
    (folder / "settings.toml").write_text(SETTINGS)
    with pytest.raises(msplan.InputError, match=r"existing.csv, row 2: .* need the setting stage_years"):
        msplan.read_instance(folder)


@pytest.mark.parametrize("seed", range(12))
def test_folders_workbooks_and_frames_give_back_the_same_instance(seed, tmp_path):
    instance = random_instance(seed)
    msplan.write_instance(instance, tmp_path)
    frames = {path.stem: pd.read_csv(path, dtype=str) for path in tmp_path.glob("*.csv")}
    settings = {key: getattr(instance, key) for key in ("discount_rate", "salvage", "stage_years", "end_year")}
    for again in (msplan.read_instance(tmp_path), msplan.instance_from_frames(**frames, **settings)):
        assert fingerprint(again) == fingerprint(instance)
        assert (again.existing, again.limits, again.end_year) == (instance.existing, instance.limits, instance.end_year)
    if seed < 2:
        msplan.write_instance(instance, tmp_path / "book.xlsx")
        book = msplan.read_instance(tmp_path / "book.xlsx")
        assert {key: getattr(book, key) for key in settings} == settings
        assert (book.existing, book.removal_cost.tolist()) == (instance.existing, instance.removal_cost.tolist())


@pytest.mark.parametrize("seed", range(6))
def test_the_independent_reader_finds_the_same_meaning(seed, reference, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(reference.parent / "oracle")
    msplan.write_instance(random_instance(seed), tmp_path)
    ours, theirs = msplan.read_instance(tmp_path), importlib.import_module("instance_files").read_instance(tmp_path)
    assert (ours.calendar.years == theirs.years).all()
    assert (ours.owned_units == theirs.existing).all()
    assert (ours.removal_cost == theirs.removal_cost).all()
    assert (ours.sites.closing_cost == theirs.closing_cost).all()
    for own, other in zip(ours.limits, theirs.limits, strict=True):
        assert (ours.weights_of(own) == other.facilities).all()
        assert (ours.site_weights_of(own) == other.sites).all()
        assert ours.nodes_of(own).tolist() == other.nodes.tolist()


def test_the_fingerprint_follows_each_datum():
    dated, pair = {"stage_years": [2030, 2035]}, {"cost": [[1], [2]], "site": ["A", "A"]}
    weighed = pair | {"limits": [{"limit": "a", "of": "open", "max": 1, "times": "w"}]}
    data = [
        {}, {"salvage": True}, dated, {"stage_years": [2030, 2036]}, dated | {"end_year": 2035},
        {"removal_cost": 0}, {"removal_cost": 1}, {"closing_cost": 0},
        *(dated | {"existing": [{"facility": 0, "units": 1, key: 2031}]} for key in ("first_year", "last_year")),
        dated | {"existing": [(0, 1)]},
        *({"limits": [{"limit": "a", "of": "spend", "max": 1, "since": since}]} for since in (None, 1, 2)),
        *(weighed | {"columns": {"w": [1, second]}} for second in (0, np.nan, 1)),
    ]  # fmt: skip
    assert len({fingerprint(example(**change)) for change in data}) == len(data)


def test_a_column_of_the_users_own_is_written_even_if_empty_but_never_over_a_standard_one(tmp_path):
    def weighed(name, figure):
        return example(limits=[{"limit": "a", "of": "units", "max": 9, "times": name}], columns={name: figure})

    for instance in (weighed("w", np.nan), weighed("Unit capacity", 50)):
        msplan.write_instance(instance, tmp_path)
        assert fingerprint(msplan.read_instance(tmp_path)) == fingerprint(instance)
    with pytest.raises(msplan.InputError, match="Rename it"):
        msplan.write_instance(weighed("unit_capacity", 7), tmp_path)


@pytest.mark.parametrize("table", ["periods", "products", "supply"])
@pytest.mark.parametrize("beside_an_instance", [False, True])
def test_writing_never_takes_a_table_of_the_users_own(tmp_path, table, beside_an_instance):
    if beside_an_instance:
        msplan.write_instance(example(lead_time=1), tmp_path)
    (tmp_path / f"{table}.csv").write_text("mine")
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(msplan.InputError, match=f"{table}.csv is not on record"):
        msplan.write_instance(example(removal_cost=0), tmp_path)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before
