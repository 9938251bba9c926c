"""A tree from the user's own paths."""

import numpy as np
import pandas as pd
import pytest

import msplan
from msplan.cli.main import main
from msplan.io.paths import HEADINGS, parse_paths
from msplan.io.tables.text import given_table


def table(demand, first=1):
    path, stage = np.indices(np.shape(demand)[:2]).reshape(2, -1)
    return pd.DataFrame(
        {"Path": path, "STAGE": stage + first} | dict(zip("AB", np.reshape(demand, (len(path), -1)).T, strict=False))
    )


def walks(count=600):
    steps = np.random.default_rng(1).normal(0.1, 0.2, (count, 4, 2)) * np.array([0, 1, 1, 1])[:, None]
    return 100 * np.exp(steps.cumsum(1))


def test_paths_that_share_a_history_share_its_nodes():
    forecast = msplan.tree_from_paths(table([[4, 6, 5], [4, 6, 19], [4, 9, 9], [4, 9, 9]]), 3)
    assert forecast.tree.probability.tolist() == [1, 0.5, 0.5, 0.5, 0.5, 1]
    assert forecast.demand.A.tolist() == [4, 6, 9, 5, 19, 9]


@pytest.mark.parametrize("weighted", [False, True])
def test_every_stage_keeps_its_mean_and_most_of_its_spread(weighted):
    paths = walks()
    weight = np.random.default_rng(2).uniform(1, 3, len(paths)) ** weighted
    forecast = msplan.tree_from_paths(table(paths).assign(weight=weight.repeat(4)), [4, 3, 2])
    tree, demand = forecast.scenarios, forecast.node_demand
    assert len(tree) == 1 + 4 + 12 + 24
    for t, level in enumerate(tree.levels[1:], 1):
        assert tree.probability[level] @ demand[level] == pytest.approx(np.average(paths[:, t], 0, weight))
        spread = np.cov(demand[level].sum(1), aweights=tree.probability[level], ddof=0)
        assert spread == pytest.approx(np.cov(paths[:, t].sum(1), aweights=weight, ddof=0), rel=0.1)
    assert "spread kept" in forecast.summary()


def test_too_few_paths_are_refused_and_the_long_form_is_the_same():
    wide = table(walks(6))
    with pytest.raises(msplan.InputError, match="knows the future"):
        msplan.tree_from_paths(wide, 4)
    forecast = msplan.tree_from_paths(wide, 4, meant="foresight")
    long = wide.melt(["Path", "STAGE"], var_name="Customer", value_name="Demand")
    assert msplan.tree_from_paths(long, 4, meant="foresight").demand.equals(forecast.demand)


def test_the_command_writes_an_instance_on_which_the_same_table_can_be_simulated(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (paths := table(walks(40), first=2030)).to_csv("mine.csv")
    fill = ["--fill", "maintenance_cost=1", "unit_capacity=50", "shortage_cost=1"]
    assert main(["tree", "mine.csv", "--out", "own", "--branches", "2", *fill]) == 0
    result = msplan.solve(msplan.read_instance("own"), gap=0.01)
    assert result.instance.stage_names == ("2030", "2031", "2032", "2033")
    given = (paths.rename(columns={"A": "a"}), "mine.csv", "own/paths.csv", walks(40))
    assert np.ptp([msplan.simulate(result, each).outcomes.cost for each in given], axis=0).max() < 1e-9


def by_year(*years, column="Year"):
    rows = table(walks(6)[:, : len(years)])
    return rows.assign(**{column: np.array(years)[rows.pop("STAGE") - 1]})


@pytest.mark.parametrize("out", ["plan", "plan.xlsx"])
def test_paths_by_year_give_the_stage_years_and_a_later_tree_renews_them(out, tmp_path):
    fill = {"maintenance_cost": 1, "unit_capacity": 50, "build_cost": 9, "lifetime": 12}
    msplan.tree_from_paths(by_year(2025, 2026, 2030, 2040), 1).write(tmp_path / out, fill)
    instance = msplan.read_instance(tmp_path / out)
    assert (instance.stage_years, instance.salvage, instance.notes) == ((2025, 2026, 2030, 2040), True, ())
    msplan.tree_from_paths(by_year(2026, 2030, 2040, column="stage"), 1).write(tmp_path / out)
    instance = msplan.read_instance(tmp_path / out)
    assert (instance.stage_years, instance.stage_names) == ((2026, 2030, 2040), ("2026", "2030", "2040"))
    msplan.tree_from_paths(table(walks(6)[:, :3]), 1).write(tmp_path / out)
    assert msplan.read_instance(tmp_path / out).stage_years == (2026, 2030, 2040)


def test_settings_that_are_there_keep_their_meaning(tmp_path):
    msplan.tree_from_paths(table(walks(6)), 1).write(tmp_path, {"maintenance_cost": 1, "unit_capacity": 50})
    forecast, settings = msplan.tree_from_paths(by_year(2025, 2030), 1), tmp_path / "settings.toml"
    before = (tmp_path / "tree.csv").read_bytes()
    with pytest.raises(msplan.InputError, match=r"set stage_years = \[2025, 2030\]"):
        forecast.write(tmp_path)
    assert (tmp_path / "tree.csv").read_bytes() == before
    msplan.tree_from_paths(by_year(2025, 2030), 1, meant="stages").write(tmp_path)
    assert msplan.read_instance(tmp_path).stage_years == ()
    settings.write_text(settings.read_text() + "stage_years = [2025, 2035]\n")
    with pytest.raises(msplan.InputError, match=r"stage_years in settings.toml is \[2025, 2035\]"):
        forecast.write(tmp_path)


def test_a_sum_over_long_stages_is_not_counted_in_every_year(tmp_path):
    msplan.tree_from_paths(by_year(2025, 2030), 1).write(tmp_path)
    history = pd.DataFrame({"year": range(2010, 2020), "A": range(10, 20)})
    forecast = msplan.fit(history, date="year", stages=2, branches=1, stage_length="2 years", measure="sum")
    with pytest.raises(msplan.InputError, match="counts in every year"):
        forecast.write(tmp_path)


def test_today_is_needed():
    with pytest.raises(msplan.InputError, match="no row for stage 1"):
        msplan.tree_from_paths(table(walks(5), first=2), 2)


def by_product(paths):
    return pd.concat([table(paths).assign(product="tea"), table(2 * paths).assign(product="milk")])


@pytest.mark.parametrize("long", [False, True])
def test_demand_comes_product_by_product_in_the_order_of_the_instance(long):
    rows = by_product(paths := walks(3))
    rows = rows.melt(["Path", "STAGE", "product"], var_name="customer", value_name="demand") if long else rows
    read = parse_paths(given_table(rows, "paths", HEADINGS))
    assert read.products == ("tea", "milk")
    assert read.demand == pytest.approx(np.concatenate([paths, 2 * paths], 2))
    instance = msplan.Instance.from_arrays(
        parent=[-1, 0, 1, 2], probability=1, demand=np.full((4, 2, 2), 7), cost=[[1, 1]], maintenance_cost=1,
        unit_capacity=1, customers=["A", "B"], products=["milk", "tea"], periods=["day", "night"],
        demand_factor=[[[3]], [[1]]],
    )  # fmt: skip
    later = parse_paths(given_table(rows[rows.STAGE > 1], "paths", HEADINGS), instance).demand
    assert later[:, 1:] == pytest.approx(np.concatenate([2 * paths, paths], 2)[:, 1:])
    assert (later[:, 0] == 7).all()
    with pytest.raises(msplan.InputError, match='no demand for "A" of the product "milk" at stage 2'):
        parse_paths(given_table(rows[rows["product"] == "tea"], "paths", HEADINGS), instance)
