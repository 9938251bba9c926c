"""What planners write for stages and years, and what they mean by it."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from samples import example, model_of

import msplan
from msplan.engines.infeasibility.feasibility import check_feasible
from msplan.io.paths import HEADINGS, parse_paths
from msplan.io.tables.text import given_table

CASES = Path(__file__).parents[1] / "cases"
ROUTE = "facility,customer,stage,cost\nboiler,town,,0\nboiler,town,{},7\n"


@pytest.fixture
def read(tmp_path):
    """A case with other tables, and with other settings besides those of risk."""

    def read(case, settings=None, format=2, **tables):
        folder = shutil.copytree(CASES / case, tmp_path / str(len(list(tmp_path.iterdir()))))
        if settings is not None:
            (folder / "settings.toml").write_text(f"format = {format}\nrisk_weight = 0\nconfidence = 0.9\n{settings}")
        for name, text in tables.items():
            (folder / f"{name}.csv").write_text(text)
        return msplan.read_instance(folder)

    return read


def existing(last):
    return f"facility,units,last_stage\nboiler,2,{last}\n"


def test_a_year_as_the_last_stage_is_that_stages_name(read):
    assert msplan.solve(read("year-as-stage"), gap=0).objective == pytest.approx(2080)


@pytest.mark.parametrize("settings", [None, ""])
def test_a_year_that_names_no_stage_is_refused_but_another_large_number_still_means_for_ever(read, settings):
    with pytest.raises(msplan.InputError, match=r"row 2: last_stage is 2035, but the tree ends at stage 4.*last_year"):
        read("year-as-stage", settings, existing=existing(2035))
    for last in (5, 99, 9999):
        assert read("year-as-stage", settings, existing=existing(last)).existing[0].last_stage == last


@pytest.mark.parametrize(
    ("format", "settings", "cell"),
    [
        (1, 'stage_names = ["now", "soon", "later", "last"]', "later"),
        (2, 'stage_names = ["now", "soon", "later", "last"]', "3"),
        (2, "stage_names = [2026, 2027, 2028, 2029]", "2028.0"),
        (2, 'stage_names = ["25", "26", "27", "28"]', "27"),
        (3, "stage_years = [2025, 2026, 2030, 2040]", "2030"),
        (3, 'stage_years = [2025, 2026, 2030, 2040]\nstage_names = ["a", "b", "c", "d"]', "2030"),
    ],
)
def test_a_stage_may_be_given_by_name_in_every_format(read, format, settings, cell):
    instance = read("year-as-stage", settings, format, costs=ROUTE.format(cell), existing=existing(""))
    assert instance.cost.ravel().tolist() == [0, 0, 7, 0]


def test_every_table_takes_names_and_numbers_side_by_side(read):
    instance = read(
        "year-as-stage",
        'stage_names = ["a", "b", "c", "d"]',
        3,
        facilities="facility,stage,maintenance_cost,unit_capacity\nboiler,,1,50\nboiler,b,2,\nboiler,4,3,\nwell,,0,1",
        customers="customer,stage,price\ntown,c,5",
        supply="facility,site,stage,cost\nwell,boiler,d,1",
        existing="facility,units,first_stage,last_stage\nboiler,1,b,c",
        limits="limit,of,since,stage,max\ngrant,spend,b,d,9",
    )
    assert instance.maintenance_cost[:, 0].tolist() == [1, 2, 1, 3]
    assert instance.price.ravel().tolist() == [0, 0, 5, 0]
    assert np.isfinite(instance.supply.cost).ravel().tolist() == [False, False, False, True]
    assert instance.owned_units[:, 0].tolist() == [0, 1, 1, 0]
    assert (instance.limits[0].since, instance.limits[0].stage) == (2, 4)


def test_paths_take_names_and_years_too():
    instance = example(stage_years=[2030, 2035], stage_names=["now", "then"])
    for column, stages in (("stage", [1, "then"]), ("stage", [2030, 2035]), ("Year", [2030, 2035])):
        rows = pd.DataFrame({"path": 1, column: stages, "customer1": [3, 4]})
        assert parse_paths(given_table(rows[::-1], "paths", HEADINGS), instance).demand.ravel().tolist() == [3, 4]


def test_a_number_stays_a_number_where_stages_bear_each_others(read):
    names = 'stage_names = ["2", "3", "4", "5"]'
    instance = read("year-as-stage", names, costs=ROUTE.format(3), existing=existing(5))
    assert (instance.cost.ravel().tolist(), instance.existing[0].last_stage) == ([0, 0, 7, 0], 5)
    assert any("stage 3 is read as a number, and not as the name of stage 2" in note for note in instance.notes)
    with pytest.raises(msplan.InputError, match="so give the numbers"):
        read("year-as-stage", names, costs=ROUTE.format(5), existing=existing(5))


@pytest.mark.parametrize("names", [("2030", "2031"), ("3", "4"), ()])
def test_a_stage_beyond_the_last_is_written_so_that_it_stays_beyond(names, tmp_path):
    instance = example(stage_names=names, existing=[(0, 1, 1, 2030), (0, 2, 3, 2031), (0, 4, 2030)])
    msplan.write_instance(instance, tmp_path)
    assert msplan.read_instance(tmp_path).owned_units.tolist() == [[1], [1]]


def test_a_misspelt_stage_gets_the_nearest_name(read):
    with pytest.raises(msplan.InputError, match=r'costs.csv, row 3: stage is "latr".*Did you mean "later"'):
        read("year-as-stage", 'stage_names = ["now", "soon", "later", "end"]', 1, costs=ROUTE.format("latr"))


@pytest.mark.parametrize("settings", [None, 'stage_names = ["2025-01", "2025-04", "2025-07", "2025-10"]'])
def test_years_in_a_heading_are_refused_where_stages_are_no_years(read, settings):
    with pytest.raises(msplan.InputError, match=r'row 1: the column "Lifetime \(years\)".*stage_years'):
        read("years-in-heading", settings)


@pytest.mark.parametrize(
    ("format", "settings", "doubted"),
    [
        (3, "stage_years = [2025, 2030, 2035, 2040]", False),
        (2, 'stage_names = ["FY2025", "FY2026", "FY2027", "FY2028"]', False),
        (2, 'stage_names = ["2024-01-01", "2024-12-30", "2025-12-29", "2026-12-28"]', False),
        (2, "", True),
    ],
)
def test_years_in_a_heading_stand_where_they_may_be_right(read, format, settings, doubted):
    instance = read("years-in-heading", settings, format)
    assert (instance.lifetime.tolist(), any("stage_years" in note for note in instance.notes)) == ([10], doubted)


def test_money_by_the_year_in_longer_stages_gets_a_note(read):
    instance = read("years-in-heading", facilities="facility,Maintenance cost ($/yr),unit_capacity\nbattery,9,50")
    assert "not one year apart" in instance.notes[-1]


def test_a_straight_salvage_keeps_its_plan_and_points_to_the_annuity(read):
    instance = read("straight-salvage")
    assert msplan.solve(instance, gap=0).plan.schedule.ordered[0].tolist() == [1, 0]
    assert ['salvage = "annuity"' in note for note in instance.notes] == [True]
    assert read("straight-salvage", "salvage = true").notes == ()


def test_old_units_that_change_their_size_get_a_note(read):
    (note,) = read("size-by-stage").notes
    assert '"turbine" goes from 3 to 6 at stage 2, so its older units grow too' in note
    assert "vintage" in note
    rented = "facility,stage,maintenance_cost,unit_capacity,lifetime\nturbine,1,1,3,1\nturbine,2,1,6,1"
    assert read("size-by-stage", facilities=rented).notes == ()


@pytest.mark.parametrize(
    ("tables", "column", "advice"),
    [
        ({}, "node", "operating_cost by node"),
        ({"costs": "facility,node,town\nwind,,0\ngas,dear,110\ngas,cheap,10"}, "node", "operating_cost by node"),
        ({"costs": "facility,customer,period,cost\ngas,town,a,1\ngas,town,b,2"}, "period", "operating_cost by period"),
        ({"costs": "facility,customer,product,cost\ngas,town,a,1\ngas,town,b,2"}, "product", "format = 3"),
        ({"demand": "node,product,town\nnow,a,0\nnow,b,0"}, "product", "format = 3"),
        ({"limits": "limit,of,Year,max\nbudget,spend,2030,1\nbudget,spend,2031,2"}, "Year", 'head it "stage"'),
    ],
)
def test_rows_that_differ_only_in_an_unused_column_are_not_called_duplicates(read, tables, column, advice):
    with pytest.raises(msplan.InputError, match=f'the column "{column}" is not used here.*{advice}') as caught:
        read("node-in-costs", **tables)
    assert "duplicate" not in str(caught.value)


@pytest.mark.parametrize("cell", [None, "1 to 3", '"1,2,3"', "2+", "2026-01-03"])
def test_a_range_of_stages_points_to_since(read, cell):
    tables = {"limits": f"limit,of,stage,max\ngrant,spend,{cell},2000"} if cell else {}
    with pytest.raises(msplan.InputError, match=r"limits.csv, row 2: .*must be one stage.*as since") as caught:
        read("range-of-stages", **tables)
    assert "empty" not in str(caught.value)


def test_a_range_elsewhere_is_explained_too(read):
    with pytest.raises(msplan.InputError, match="Give each stage its own row"):
        read("year-as-stage", costs=ROUTE.format("2026-2028"))
    (note,) = read("range-of-stages", limits="limit,of,first_stage,max\ngrant,spend,1,2000").notes
    assert "as since" in note


def test_existing_units_over_a_limit_are_named(read):
    with pytest.raises(msplan.InfeasibleError, match=r'(?s)node "s3".*existing units of "coal".*a removal_cost'):
        msplan.solve(read("owned-over-limit"))


@pytest.mark.parametrize(
    ("of", "data", "words"),
    [
        ("capacity", {}, "the capacity of the existing units .* comes to 200"),
        ("open", {"removal_cost": 0}, "Give them a closing_cost"),
        ("open", {"closing_cost": 0}, "their units a removal_cost"),
        ("units", {"removal_cost": 0, "existing": [(0, 4, 1, 1)], "initial_units": 0}, "would last to the last stage"),
        ("units", {"removal_cost": 0}, None),
        ("open", {"removal_cost": 0, "closing_cost": 0}, None),
    ],
)
def test_what_is_owned_is_blamed_only_if_no_plan_can_be_rid_of_it(of, data, words):
    instance = example(**{"initial_units": 4, "shortage_cost": 1, "limits": [("cap", of, "", None, 0, 0)]} | data)
    if words:
        with pytest.raises(msplan.InfeasibleError, match=words):
            check_feasible(model_of(instance))
    else:
        assert msplan.solve(instance).plan.units.max() == 0


FIVE_YEARS = "stage_years = [2025, 2030, 2035, 2040]\n"


def battery(**columns):
    data = {"facility": "battery", "maintenance_cost": 9, "unit_capacity": 50, "build_cost": 100} | columns
    return pd.DataFrame([data]).to_csv(index=False)


@pytest.mark.parametrize("years", [FIVE_YEARS, "stage_years = [2025, 2026, 2027, 2028]"])
@pytest.mark.parametrize("heading", ["Fixed cost ($/month)", "Fixed cost (per quarter)", "Lifetime (quarters)"])
def test_parts_of_a_year_in_a_heading_are_refused_with_stage_years(read, years, heading):
    with pytest.raises(msplan.InputError, match="goes by a part of the year"):
        read("years-in-heading", years, 3, facilities=battery(**{heading: 8}))
    read("years-in-heading", "", 3, facilities=battery(**{heading: 8}))


@pytest.mark.parametrize(
    ("columns", "doubted"),
    [
        ({"lifetime": 2}, True),
        ({"lifetime": 5}, False),
        ({"lifetime": 2, "build_cost": 0}, False),
        ({"lifetime": 2, "lead_time": 1}, False),
    ],
)
def test_a_life_that_is_stretched_over_a_longer_stage_gets_a_note(read, columns, doubted):
    notes = read("years-in-heading", FIVE_YEARS, 3, facilities=battery(**columns)).notes
    assert any("serves all 5 years of the stage that starts in 2025" in note for note in notes) == doubted


@pytest.mark.parametrize(("names", "count"), [([2025, 2026, 2027, 2028], 1), ([2025, 2030, 2035, 2040], 0)])
def test_stages_that_are_named_after_other_years_get_a_note(read, names, count):
    notes = read("years-in-heading", f"{FIVE_YEARS}stage_names = {names}", 3, facilities=battery()).notes
    assert ['stage 2 starts in 2030, but stage_names calls it "2026"' in note for note in notes] == [True] * count


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"existing": "facility,units,first_year\nbattery,1,30"}, "first_year 30, so they serve from the start"),
        ({"limits": "limit,of,first_year,last_year,max\ngrant,spend,2025,2030,9"}, "give the first as since"),
        ({"facilities": battery(salvage_value=5)}, "A resale is a negative removal_cost"),
    ],
)
def test_years_and_resales_in_the_wrong_place_get_advice(read, tables, words):
    assert words in read("years-in-heading", FIVE_YEARS, 3, **{"facilities": battery()} | tables).notes[-1]
