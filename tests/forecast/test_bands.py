"""The band holds the future about nine times in ten, the tree lies in it, and no small customer sways either."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import msplan
from msplan.forecast.growth import fit_growth

WASHINGTON = {
    "date": "Date", "customer": "County", "demand": "Electric Vehicle (EV) Total", "where": {"State": "WA"},
    "measure": "last", "stages": 4, "branches": 3,
}  # fmt: skip
FILL = {
    "unit_capacity": 500, "build_cost": 50_000, "maintenance_cost": 10_000, "initial_units": "enough", "lead_time": 1,
    "budget": 7e6, "route_cost": 30, "shortage_cost": 150,
}  # fmt: skip
CUTS = [f"{year}-{month}" for year in range(2019, 2024) for month in ("06", "12")]
TINY_COUNTY = "2020-04"  # a cut at which one of 11 vehicles could run away


def history(kind, months, random):
    """Monthly counts of five customers of very different sizes."""
    shocks = random.normal(0, 12**-0.5, (2, months + 100))
    changes = {
        "steady": 0.07 * shocks[0],
        "wild": 0.2 * shocks[0],
        "drifting": 0.02 * shocks[0] + 0.04 * shocks[1].cumsum() / 12,
        "cyclical": 0.02 * shocks[0] + lfilter([0.07], [1, -0.96], shocks[1]) / 12,
    }[kind][:months]
    own = random.normal(random.normal(0, 0.03, 5) / 12, 0.05 / 12**0.5, (months, 5))
    return random.poisson(random.lognormal(6, 1.5, 5) * np.exp((0.1 / 12 + changes[:, None] + own).cumsum(0))) + 0.0


@pytest.mark.parametrize("kind", ["steady", "wild", "drifting", "cyclical"])
@pytest.mark.parametrize("months", [73, pytest.param(145, marks=pytest.mark.slow)])
def test_the_band_holds_about_nine_futures_in_ten(kind, months, monkeypatch):
    monkeypatch.setattr("msplan.forecast.growth.PILOT_PATHS", 500)
    totals, customers = [], []
    for seed in range(150):
        random = np.random.default_rng(seed)
        demand = history(kind, months + 36, random)
        paths, later = fit_growth(demand[:months], 12, 4, 12).sample(300, random)[:, 1:], demand[months + 11 :: 12]
        for inside, sample, truth in ((totals, paths.sum(2), later.sum(1)), (customers, paths, later)):
            low, high = np.quantile(sample, (0.05, 0.95), axis=0)
            inside.append((low <= truth) & (truth <= high))
    assert 0.83 <= np.mean(totals) <= 0.97
    assert 0.85 <= np.mean(customers) <= 0.98


def totals_by_stage(forecast):
    return [forecast.node_demand[level].sum(1) for level in forecast.scenarios.levels]


def test_a_hamlet_leaves_the_tree_as_for_both_customers_pooled(request):
    table = pd.read_csv(request.config.rootpath / "tests/cases/forecasts/erratic.csv")
    apart = msplan.fit(table, date="year", stages=4, branches=3)
    pooled = msplan.fit(table.assign(City=table.City + table.pop("Hamlet")), date="year", stages=4, branches=3)
    last, last_pooled = totals_by_stage(apart)[-1], totals_by_stage(pooled)[-1]
    assert (last.min(), last.max()) == pytest.approx((2000, 2300), rel=0.03)
    assert (last.min(), last.max()) == pytest.approx((last_pooled.min(), last_pooled.max()), rel=0.01)
    assert apart.fitted.forecast.quantiles[[0, -1], -1] == pytest.approx([2000, 2300], rel=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_no_small_customer_sways_the_total(seed, monkeypatch):
    monkeypatch.setattr("msplan.forecast.fitting.MOST_PATHS", 4000)
    random = np.random.default_rng(seed)
    table = pd.DataFrame(100 * history("steady", 40, random), columns=list("abcde"))
    table["month"] = pd.date_range("2020-01", periods=40, freq="MS")
    small = {
        "erratic": random.lognormal(0, 1.5, 40),
        "now and then": random.poisson(0.5, 40) * 9,
        "starting up": np.r_[np.zeros(25), np.geomspace(1, 40, 15)],
    }
    options = {"date": "month", "measure": "last", "stages": 5, "branches": 3}
    plain, crowded = msplan.fit(table, **options), msplan.fit(table.assign(**small), **options)
    assert crowded.fitted.forecast.quantiles == pytest.approx(plain.fitted.forecast.quantiles, rel=0.03)
    assert totals_by_stage(crowded)[-1].max() == pytest.approx(totals_by_stage(plain)[-1].max(), rel=0.05)
    leaves = crowded.demand.tail(81)
    assert (leaves[list(small)].sum(axis=1) < 0.02 * leaves[list("abcde")].sum(axis=1)).all()


def test_a_lead_counts_as_far_as_it_is_known():
    random, years = np.random.default_rng(0), np.arange(12)[:, None]
    noise = random.normal(0, [0.01, 0.01, 0.01, 0.01, 0.8], (12, 5))
    noise -= noise[1:].mean(0)
    levels = [1000, 1000, 1000, 10, 10] * np.exp(years * [0, 0, 0, 0.1, 0.1] + noise.cumsum(0))
    *_, steady, erratic = fit_growth(levels, 1, 2, 1).customers.lead
    assert steady == pytest.approx(0.1, abs=0.01)
    assert abs(erratic) < 0.02


@pytest.mark.parametrize("seed", range(8))
def test_nodes_stay_inside_the_paths_and_keep_their_mean(seed):
    paths = np.random.default_rng(seed).lognormal(0, [0.1, 1, 2.5], (30, 3))
    table = pd.DataFrame(np.r_[np.ones_like(paths), paths]).add_prefix("c")
    forecast = msplan.tree_from_paths(table.assign(path=[*range(30)] * 2, stage=np.repeat([1, 2], 30)), 2 + seed)
    nodes = forecast.node_demand[1:]
    for ours, theirs in ((nodes, paths), (nodes.sum(1), paths.sum(1))):
        assert (ours >= theirs.min(0) - 1e-9).all()
        assert (ours <= theirs.max(0) + 1e-9).all()
    assert forecast.scenarios.probability[1:] @ nodes == pytest.approx(paths.mean(0))


def one_step(demand):
    count = len(demand)
    return pd.DataFrame({"path": [*range(count)] * 2, "stage": np.repeat([1, 2], count), "A": [1] * count + [*demand]})


def test_likely_paths_get_branches_of_their_own():
    paths = one_step([10, 20, 21, 22, 23, 30, 31, 40]).assign(weight=[497, 497, 1, 1, 1, 1, 1, 1] * 2)
    assert msplan.tree_from_paths(paths, 2).tree.probability.tolist() == pytest.approx([1, 0.497, 0.503])


@pytest.mark.parametrize("seed", range(8))
def test_a_weight_counts_as_so_many_copies_and_leaves_no_branch_empty(seed):
    random = np.random.default_rng(seed)
    demand, copies = random.lognormal(3, 1, 12), random.choice([1, 2, 60], 12)
    weighted = msplan.tree_from_paths(one_step(demand).assign(weight=[*copies] * 2), 5 + seed)
    copied = msplan.tree_from_paths(one_step(demand.repeat(copies)), 5 + seed)
    assert len(weighted.tree) == 6 + seed
    assert weighted.node_demand == pytest.approx(copied.node_demand)


def test_a_band_that_the_tree_would_miss_is_refused():
    table = pd.DataFrame({"year": range(2018, 2024), "A": [1e-9, 1e-3, 1e-10, 1e-11, 1e-4, 1e-9]})
    with pytest.raises(msplan.InputError, match="too erratic to look so far ahead"):
        msplan.fit(table, date="year", stages=2, branches=3)


@pytest.mark.slow
def test_washington_at_each_half_year(reference, tmp_path):
    rows = pd.read_csv(reference / "sources/washington_ev_history.csv").query("State == 'WA'")
    month = pd.to_datetime(rows.Date, format="%B %d %Y").dt.to_period("M")
    counties = rows.pivot_table(WASHINGTON["demand"], month, "County", aggfunc="sum")
    in_band, in_tree = [], []
    for cut in (*CUTS, TINY_COUNTY):
        forecast = msplan.fit(rows, **WASHINGTON, until=cut)
        for stage, truth in enumerate(counties[cut:].sum(axis=1).iloc[12::12][:3], 1):
            low, *_, high = forecast.fitted.forecast.quantiles[:, stage]
            nodes = totals_by_stage(forecast)[stage]
            in_band.append(low <= truth <= high)
            in_tree.append(nodes.min() <= truth <= nodes.max())
            assert high / low < 1.5**stage
        smallest = list(counties.loc[cut].nsmallest(2).index)
        objectives = []
        for name, each in (("all", forecast), ("most", msplan.fit(rows, **WASHINGTON, until=cut, exclude=smallest))):
            each.write(tmp_path / cut / name, FILL)
            result = msplan.solve(msplan.read_instance(tmp_path / cut / name), gap=0.003, threads=1)
            assert result.gap <= 0.003
            objectives.append(result.objective)
        assert objectives[1] == pytest.approx(objectives[0], rel=0.01)
    assert len(in_band) == 21
    assert min(sum(in_band), sum(in_tree)) >= 18
