"""Rows that sum others are found, and others are not."""

import numpy as np
import pandas as pd
import pytest

import msplan
from msplan.forecast.names import find_totals


@pytest.fixture(autouse=True)
def few_paths(monkeypatch):
    monkeypatch.setattr("msplan.forecast.fitting.MOST_PATHS", 200)
    monkeypatch.setattr("msplan.forecast.fitting.FRESH_PATHS", 20)


def leaves(count, dates, random, size=5000):
    steps = random.normal(random.normal(0.05, 0.04, count), 0.03, (dates, count))
    return size * random.lognormal(0, 0.8, count) * np.exp(steps.cumsum(0))


def nested(shape, dates, random, before=True):
    """Series by their names, in the order of a printed table. A total's name starts with T."""
    series = {}

    def grow(shape, name):
        if not shape:
            series[f"a{name}"] = leaves(1, dates, random)[:, 0].round()
            return series[f"a{name}"]
        if before:
            series[f"T{name}"] = None
        series[f"T{name}"] = sum(grow(shape[1:], f"{name}.{k}") for k in range(shape[0]))
        return series[f"T{name}"]

    grow(shape, "")
    return pd.DataFrame(series)


def found(table):
    return set(table.columns[find_totals(list(table), table.to_numpy(float), False).found])


def totals(table):
    return {name for name in table if name.startswith("T")}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("before", [True, False])
@pytest.mark.parametrize("digits", [0, -1])
def test_totals_within_totals_beside_their_members(seed, before, digits):
    table = nested((3, 4, 5, 6), 10, np.random.default_rng(seed), before).round(digits)
    assert found(table) == totals(table)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("shape", "dates"), [((2, 2, 3), 7), ((3, 3, 3), 10), ((4, 3, 4), 64)])
def test_totals_in_any_order(seed, shape, dates):
    table = nested(shape, dates, np.random.default_rng(seed)).sample(frac=1, axis=1, random_state=seed)
    assert found(table) == totals(table)


@pytest.mark.parametrize("seed", range(4))
def test_groups_that_overlap(seed):
    random = np.random.default_rng(seed)
    table = pd.DataFrame(leaves(12, 8, random).round(), columns=list("abcdefghijkl"))
    table = table.assign(**{f"T{k}": table.sample(3 + k, axis=1, random_state=random).sum(axis=1) for k in range(4)})
    assert found(table.sample(frac=1, axis=1, random_state=seed)) == totals(table)


def test_suppressed_members_and_a_group_of_one():
    table = nested((3, 4), 9, np.random.default_rng(0))
    table.loc[[0, 8], "a.1.2"] = table.loc[3, "a.2.0"] = np.nan
    table["T"] += (island := leaves(1, 9, np.random.default_rng(1))[:, 0].round())
    assert found(table.assign(**{"T.3": island, "a.3": island})) == totals(table) | {"T.3"}


@pytest.mark.parametrize(("count", "dates", "size"), [(5, 4, 100), (15, 6, 30), (20, 8, 5000), (300, 5, 200)])
def test_unrelated_series_are_seldom_taken_for_totals(count, dates, size):
    tables = (pd.DataFrame(leaves(count, dates, np.random.default_rng(seed), size).round()) for seed in range(12))
    assert sum(bool(found(table.rename(columns="a{}".format))) for table in tables) == 0


def test_round_figures_that_grow_alike_are_no_totals():
    assert not found(pd.DataFrame({f"a{k}": 100 * k * 1.1 ** np.arange(6) for k in range(1, 9)}).round())


def test_only_a_name_gives_it_away():
    random = np.random.default_rng(0)
    countries = pd.DataFrame(leaves(60, 6, random).round(), columns=["South Africa", *(f"a{k}" for k in range(59))])
    groups = ["East Asia & Pacific", "Low & middle income", "Euro area", "IDA total", "Arab World"]
    sums = {name: countries.sample(25, axis=1, random_state=random).sum(axis=1) for name in groups}
    table = countries.assign(World=countries.sum(axis=1) * 1.02, **sums).sort_index(axis=1)
    assert found(table) == {"World", *groups}
    assert found(table.drop(columns="World")) == set(groups)
    assert found(table[["World", "a1", "a2"]]) == {"World"}
    hidden = table.rename(columns={"Euro area": "Our club"})
    assert "more of them are sums" in find_totals(list(hidden), hidden.to_numpy(), True).doubts[0].text
    names = ["Europe", "Asia", "European Union", "Rest of world", "All Saints", "Total Care", "All others"]
    assert not found(countries.iloc[:, :7].set_axis(names, axis=1))


def test_a_customer_is_not_dropped_for_its_name():
    figures = leaves(7, 6, np.random.default_rng(1)).round() * [90, 90, 90, 1, 1, 1, 1]
    table = pd.DataFrame(figures, columns=["a", "b", "c", "Rest of Europe", "Africa", "Bank of America", "Global"])
    assert found(table.assign(Total=table.sum(axis=1))) == {"Total"}
    assert not found(table[["a", "Africa", "Global"]].rename(columns={"a": "All Season"}))


def test_totals_among_products_and_other_columns():
    table = nested((2, 3), 6, np.random.default_rng(0)).rename_axis("Year").rename(lambda year: year + 2018)
    rows = table.reset_index().melt("Year", var_name="Area", value_name="Cars")
    shares = {"Petrol": 3, "Diesel": 2, "All fuels": 5}
    rows = pd.concat(rows.assign(Fuel=fuel, Cars=rows.Cars * share) for fuel, share in shares.items())
    options = {"date": "Year", "customer": "Area", "demand": "Cars", "stages": 2, "branches": 2}
    for more in ({}, {"product": "Fuel"}):
        assert 'totals in Fuel: "All fuels"' in msplan.fit(rows, **options, **more, meant="totals").summary()
        assert msplan.fit(rows, **options, **more, drop_totals=True).node_demand[0].sum() == 5 * table["T"].iloc[-1]


def test_totals_among_paths():
    table = nested((2, 2), 12, np.random.default_rng(0))
    paths = table.assign(path=np.arange(12) // 2, stage=np.arange(12) % 2 + 1)
    assert set(msplan.tree_from_paths(paths, 2, drop_totals=True, meant="start").customers) == set(table) - totals(
        table
    )
