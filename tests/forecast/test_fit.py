"""The statistics of a fit, on histories whose truth is known."""

from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from msplan.forecast.dates import parse_date
from msplan.forecast.fitting import fit
from msplan.forecast.growth import fit_growth
from msplan.forecast.history import History
from msplan.forecast.periods import Calendar
from msplan.forecast.request import Request
from msplan.problem.errors import InputError

seeds = st.integers(0, 2**31 - 1)
few = settings(max_examples=6, deadline=None, derandomize=True)


def walk(seed, months, growth=(0.1, 0.2), sigma=0.1, correlation=0.6):
    """Monthly demand of two customers; the parameters are those of a year's change in the logarithm."""
    covariance = sigma**2 * np.array([[1, correlation], [correlation, 1]])
    steps = np.random.default_rng(seed).multivariate_normal(np.divide(growth, 12), covariance / 12, months)
    return 100 * np.exp(steps.cumsum(0))


def fitted(demand, stages=3, branches=(3,), **options):
    names = tuple("ABCDEF"[: demand.shape[1]])
    history = History("history.csv", Calendar(np.datetime64("2015-01"), 1, "month"), names, demand, ())
    return fit(history, Request(stages, branches, **options))


@few
@given(seeds, st.floats(-0.2, 0.3), st.floats(-0.9, 0.9))
def test_growth_and_correlation_are_recovered_under_seasons(seed, growth, correlation):
    season = 1 + 0.4 * np.sin(np.arange(3600) * np.pi / 6)[:, None]
    demand = walk(seed, 3600, (growth, growth), 0.005, correlation) * season
    paths = fit_growth(demand, 12, 2, 12).sample(4000, np.random.default_rng(seed))
    changes = np.log(paths[:, 1] / paths[:, 0])
    assert changes.mean(0) == pytest.approx(growth, abs=0.002)
    assert changes.std(0) == pytest.approx(0.005, rel=0.15)
    assert np.corrcoef(changes.T)[0, 1] == pytest.approx(correlation, abs=0.15)


def test_overlapping_months_do_not_count_as_independent_years():
    observations = fit_growth(walk(0, 49), 12, 2, 12).observations
    logarithms = (np.log(walk(seed, 49)[:, 0]) for seed in range(600))
    trends = [np.mean(each[12:] - each[:-12]) for each in logarithms]
    assert 3 < observations < 4
    assert np.var(trends) == pytest.approx(0.01 / observations, rel=0.15)


@few
@given(seeds, st.lists(st.integers(2, 4), min_size=1, max_size=3), st.floats(-0.9, 0.9))
def test_the_tree_has_the_shape_mean_and_spread_asked_for(seed, branches, correlation):
    demand = walk(seed, 100, correlation=correlation)
    one = fitted(demand, len(branches) + 1, branches, seed=seed)
    tree = one.tree
    assert np.bincount(tree.stage).tolist() == np.cumprod([1, *branches]).tolist()
    assert np.bincount(tree.parent[1:], tree.conditional[1:]) == pytest.approx(1, abs=1e-12)
    assert (tree.conditional > 0).all()
    assert (one.demand[0] == demand[-1]).all()
    for level, fresh in zip(tree.levels[1:], one.paths.swapaxes(0, 1)[1:], strict=True):
        chance, nodes = tree.probability[level], one.demand[level]
        assert chance @ nodes == pytest.approx(fresh.mean(0), rel=0.03)
        apart = nodes - chance @ nodes
        total = np.sqrt(chance @ apart.sum(1) ** 2) / fresh.sum(1).std()
        assert max(total, np.sqrt(chance @ apart**2).sum() / fresh.std(0).sum()) == pytest.approx(1, abs=0.15)


def test_customers_that_move_against_each_other_do_so_in_the_tree():
    one = fitted(walk(1, 240, (0, 0), correlation=-0.95), stages=2)
    assert np.corrcoef(one.demand[1:].T)[0, 1] < -0.8


@pytest.mark.parametrize(("length", "lag"), [("year", 12), ("quarter", 3), ("month", 1), ("18 months", 18)])
def test_a_long_history_without_noise_is_continued_exactly(length, lag):
    months = np.arange(500)
    demand = (1.01**months * np.resize([5, 6, 9, 7, 5, 5, 8, 6, 5, 7, 9, 12], 500))[:, None]
    one = fitted(demand[:440], 4, (2,), stage_length=length)
    assert one.demand == pytest.approx(demand[439 + lag * one.tree.stage], rel=1e-6)
    assert all(one.back_test.inside)


@pytest.mark.parametrize(("measure", "root"), [("last", 1), ("sum", 78), ("mean", 6.5), ("peak", 12)])
def test_measure_and_scale_set_the_root(measure, root):
    one = fitted(np.resize(np.arange(12.0, 0, -1), (48, 1)), 2, measure=measure, scale=10)
    assert one.demand[0] == pytest.approx(10 * root)
    assert one.forecast.quantiles[2] == pytest.approx(10 * root, rel=1e-3)


def test_damping_slows_the_trend():
    one = fitted(2 ** (np.arange(37.0)[:, None] / 12), 3, (1,), damping=0.5)
    assert np.log2(one.demand[:, 0]) == pytest.approx([3, 3.5, 3.75], rel=1e-3)


def test_the_back_test_does_not_see_what_it_holds_out():
    calm = walk(3, 85)
    jump = calm * np.where(np.arange(85) > 60, 5, 1)[:, None]
    first, second = fitted(calm).back_test, fitted(jump).back_test
    assert (first.quantiles == second.quantiles).all()
    assert second.inside[1:] == [False, False]


def test_no_two_children_are_without_demand():
    one = fitted(np.repeat([5.0, 9, 4, 7, 6, 0], 12)[:, None], 4, (10, 5, 3))
    idle = one.tree.parent[1:][one.demand[1:, 0] == 0]
    assert len(set(idle)) == len(idle) > 0
    assert np.bincount(one.tree.parent[1:], one.tree.conditional[1:]) == pytest.approx(1)


def test_a_newcomer_grows_like_the_others():
    demand = walk(2, 60)
    demand[:55, 1] = np.nan
    growth = fitted(demand).paths[:, -1].mean(0) / demand[-1]
    assert growth[1] == pytest.approx(growth[0], rel=0.03)


def test_zeros_gaps_and_late_or_lost_customers():
    demand = np.tile(1.02 ** np.arange(60.0)[:, None], 6)
    demand[:55, 1], demand[30:, 2], demand[:, 3], demand[[7, 59], 4], demand[2::5, 5] = np.nan, np.nan, 0, np.nan, 0
    one = fitted(demand)
    assert not one.demand[:, 2:4].any()
    assert one.demand[0, 4] == demand[58, 4]
    assert (one.paths >= 0).all()
    notes = {note.split()[-1] + note[:9] for note in one.notes}
    assert {'"B".Began lat', '"C".No row fo', '"D".No demand', '"E".Gaps brid', '"E".No row fo'} <= notes
    assert fitted(demand, missing="zero").demand[0, 4] == 0


@pytest.mark.parametrize(
    ("demand", "options", "message"),
    [
        (np.ones((24, 1)), {}, "too short.*over 1.9 stages"),
        (np.ones((1, 1)), {}, "too short"),
        (np.zeros((40, 1)), {}, "zero throughout"),
        (np.ones((40, 1)), {"stage_length": "week"}, "not a whole number of periods"),
        (np.ones((40, 1)), {"stage_length": "soon"}, "not like year"),
        (np.ones((40, 1)), {"branches": (2, 2, 2)}, "lists 3 counts"),
        (np.ones((40, 1)), {"stages": 40}, "too large"),
        (2 ** np.arange(40.0)[:, None], {}, '"A" grows beyond'),
    ],
)
def test_what_cannot_be_fitted_is_refused(demand, options, message):
    with pytest.raises(InputError, match=message):
        fitted(demand, **options)


@settings(max_examples=50, deadline=None)
@given(st.dates(date(1970, 1, 1), date(2068, 12, 31)))
def test_dates_read_back_in_every_spelling(day):
    plain = ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%Y-%m-%dT23:30:00+02:00", "%B %d %Y", "%a, %d %b %Y", "%b %d, %Y"]
    assert {parse_date(day.strftime(form), order) for form in plain for order in ("dmy", "mdy", "ymd")} == {day}
    ordered = {"%d.%m.%Y": "dmy", "%d-%b-%y": "dmy", "%m/%d/%y 1:05 PM": "mdy", "%y-%m-%d": "ymd"}
    assert {parse_date(day.strftime(form), order) for form, order in ordered.items()} == {day}
    months = ["%Y-%m", "%m/%Y", "%Y%m", "%b-%y", "%B %Y", "%YM%m"]
    assert {parse_date(day.strftime(form), "dmy") for form in months} == {day.replace(day=1)}


def test_other_dates_and_what_is_no_date():
    assert {parse_date(text, "dmy") for text in ("2024", "2024-Q1", "Q1 2024", "2024-W01", "45292")} == {
        date(2024, 1, 1)
    }
    assert {parse_date(text, "dmy") for text in ("", "total", "2023-02-29", "2024-Q5", "17", "1/2", "0024-01")} == {
        None
    }
