"""What planners write for stages and years, and what they mean by it."""

import re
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

    def read(case, settings=None, **tables):
        folder = shutil.copytree(CASES / case, tmp_path / str(len(list(tmp_path.iterdir()))))
        if settings is not None:
            (folder / "settings.toml").write_text(f"risk_weight = 0\nconfidence = 0.9\n{settings}")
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
    ("settings", "cell"),
    [
        ('stage_names = ["now", "soon", "later", "last"]', "later"),
        ('stage_names = ["now", "soon", "later", "last"]', "3"),
        ("stage_names = [2026, 2027, 2028, 2029]", "2028.0"),
        ('stage_names = ["25", "26", "27", "28"]', "27"),
        ("stage_years = [2025, 2026, 2030, 2040]", "2030"),
        ('stage_years = [2025, 2026, 2030, 2040]\nstage_names = ["a", "b", "c", "d"]', "2030"),
    ],
)
def test_a_stage_may_be_given_by_name(read, settings, cell):
    instance = read("year-as-stage", settings, costs=ROUTE.format(cell), existing=existing(""))
    assert instance.cost.ravel().tolist() == [0, 0, 7, 0]


def test_every_table_takes_names_and_numbers_side_by_side(read):
    instance = read(
        "year-as-stage",
        'stage_names = ["a", "b", "c", "d"]',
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


def test_a_number_that_is_another_stages_name_is_a_number_once_that_is_meant(read, objection):
    names = 'stage_names = ["2", "3", "4", "5"]'
    tables = {"costs": ROUTE.format(3), "existing": existing(5)}
    assert "stage 3 may be the number of a stage, or the name of stage 2" in objection(
        read("year-as-stage", names, **tables)
    )
    instance = read("year-as-stage", f'{names}\nmeant = ["stage_numbers"]', **tables)
    assert (instance.cost.ravel().tolist(), instance.existing[0].last_stage) == ([0, 0, 7, 0], 5)
    assert not objection(instance)
    with pytest.raises(msplan.InputError, match="so give the numbers"):
        read("year-as-stage", names, costs=ROUTE.format(5), existing=existing(5))


@pytest.mark.parametrize("names", [("2030", "2031"), ("3", "4"), ()])
def test_a_stage_beyond_the_last_is_written_so_that_it_stays_beyond(names, tmp_path):
    instance = example(stage_names=names, existing=[(0, 1, 1, 2030), (0, 2, 3, 2031), (0, 4, 2030)])
    msplan.write_instance(instance, tmp_path)
    again = msplan.read_instance(tmp_path)
    assert (again.owned_units.tolist(), again.objections) == ([[1], [1]], ())


def test_a_misspelt_stage_gets_the_nearest_name(read):
    with pytest.raises(msplan.InputError, match=r'costs.csv, row 3: stage is "latr".*Did you mean "later"'):
        read(
            "year-as-stage",
            'stage_names = ["now", "soon", "later", "end"]',
            costs=ROUTE.format("latr"),
            existing=existing(""),
        )


@pytest.mark.parametrize("settings", [None, 'stage_names = ["2025-01", "2025-04", "2025-07", "2025-10"]'])
def test_years_in_a_heading_are_not_solved_where_stages_are_no_years(read, objection, settings):
    assert re.search(
        r'row 1: the column "Lifetime \(years\)".*stage_years', objection(read("years-in-heading", settings))
    )


@pytest.mark.parametrize(
    ("settings", "doubted"),
    [
        ("stage_years = [2025, 2030, 2035, 2040]", False),
        ('stage_names = ["FY2025", "FY2026", "FY2027", "FY2028"]', False),
        ('stage_names = ["2024-01-01", "2024-12-30", "2025-12-29", "2026-12-28"]', False),
        ("", True),
    ],
)
def test_years_in_a_heading_stand_where_the_stages_show_that_they_are_right(read, settings, doubted):
    instance = read("years-in-heading", settings)
    assert (instance.lifetime.tolist(), bool(instance.objections)) == ([10], doubted)


def test_money_by_the_year_in_longer_stages_is_not_solved(read, objection):
    instance = read("years-in-heading", facilities="facility,Maintenance cost ($/yr),unit_capacity\nbattery,9,50")
    assert "not one year apart" in objection(instance)


def test_old_units_that_grow_get_a_note(read):
    (note,) = read("size-by-stage").notes
    assert '"turbine" rises to 6 at stage 2, for its older units too' in note
    rented = "facility,stage,maintenance_cost,unit_capacity,lifetime\nturbine,1,1,3,1\nturbine,2,1,6,1"
    assert read("size-by-stage", facilities=rented).notes == ()


def test_a_column_of_years_gives_the_stage_where_that_is_clear(read, objection):
    names = "stage_names = [2026, 2027, 2028, 2029]"
    by_year = "facility,Year,maintenance_cost,unit_capacity\nboiler,,1,50\nboiler,2027,2,"
    instance = read("year-as-stage", names, facilities=by_year, costs=ROUTE.format(2028).replace("stage", "year"))
    assert (instance.maintenance_cost.ravel().tolist(), instance.cost.ravel().tolist()) == ([1, 2, 1, 1], [0, 0, 7, 0])
    assert not objection(read("year-as-stage", names, limits="limit,of,stage,year,max\nbudget,spend,2,2027,9"))
    assert "head it" in objection(read("year-as-stage", names, limits="limit,of,stage,year,max\nbudget,spend,,2027,9"))
    with pytest.raises(msplan.InputError, match="list the years as stage_names"):
        read("year-as-stage", "", existing=existing(""), limits="limit,of,year,max\nbudget,spend,2027,9")


@pytest.mark.parametrize(
    ("tables", "column", "advice"),
    [
        ({}, "node", "operating_cost by node"),
        ({"costs": "facility,node,town\nwind,,0\ngas,dear,110\ngas,cheap,10"}, "node", "operating_cost by node"),
        ({"costs": "facility,customer,period,cost\ngas,town,a,1\ngas,town,b,2"}, "period", "operating_cost by period"),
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


def test_a_range_elsewhere_is_explained_too(read, objection):
    with pytest.raises(msplan.InputError, match="Give each stage its own row"):
        read("year-as-stage", costs=ROUTE.format("2026-2028"))
    assert "as since" in objection(read("range-of-stages", limits="limit,of,first_stage,max\ngrant,spend,1,2000"))


def test_existing_units_over_a_limit_are_named(read):
    with pytest.raises(msplan.InfeasibleError, match=r'(?s)node "s3".*existing units of "coal".*a removal_cost'):
        msplan.solve(read("owned-over-limit"))


@pytest.mark.parametrize(
    ("of", "data", "words"),
    [
        ("capacity", {}, "the capacity of the existing units .* comes to 200"),
        ("open", {"removal_cost": 0}, "Give them a closing_cost"),
        ("open", {"closing_cost": 0}, "their units a removal_cost"),
        ("units", {"removal_cost": 0, "existing": [(0, 4, 1, 1)], "initial_units": 0}, None),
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
def test_parts_of_a_year_in_a_heading_are_not_solved_with_stage_years(read, objection, years, heading):
    assert "with stage_years" in objection(read("years-in-heading", years, facilities=battery(**{heading: 8})))


def test_quarters_in_a_heading_stand_where_the_stages_are_quarters(read, objection):
    names = 'stage_names = ["2025-01-01", "2025-04-01", "2025-07-01", "2025-10-01"]'
    assert not objection(read("years-in-heading", names, facilities=battery(**{"Fixed cost (per quarter)": 8})))


@pytest.mark.parametrize(
    ("limit", "doubted"),
    [("ordered,,", True), ("ordered,1,", False), ("ordered,2,", True), ("spend,1,1", True), ("served,,", False)],
)
def test_a_limit_per_year_stands_only_where_it_counts_one_year(read, objection, limit, doubted):
    limits = f"limit,of,stage,since,max (per year)\nrate,{limit},2"
    instance = read("years-in-heading", "stage_years = [2025, 2026, 2030, 2040]", facilities=battery(), limits=limits)
    assert bool(objection(instance)) == doubted


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"existing": "facility,units,first_year\nbattery,1,30"}, "first_year 30, long before the first stage"),
        ({"limits": "limit,of,first_year,last_year,max\ngrant,spend,2025,2030,9"}, "give the first as since"),
        ({"facilities": battery(salvage_value=5)}, "A resale is a negative removal_cost"),
    ],
)
def test_years_and_resales_in_the_wrong_place_get_advice(read, objection, tables, words):
    assert words in objection(read("years-in-heading", FIVE_YEARS, **{"facilities": battery()} | tables))
