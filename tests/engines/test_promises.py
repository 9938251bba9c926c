"""A promise or a cap that no plan can keep is named, with how near a plan can come."""

from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest

import msplan
from msplan.runtime.footprint import footprint
from msplan.search import schedule

PROMISE = {"limit": "promise", "of": "served_share", "min": 0.95}


def town(**changes):
    """It needs 9 chargers to serve 95%: 8 serve 93.33%."""
    arrays = {"parent": [-1], "probability": 1, "demand": 100, "cost": [[0]], "maintenance_cost": 100, "build_cost": 1}
    arrays |= {"periods": ["quiet", "rush"], "duration": [20, 4], "demand_factor": np.reshape([0.4, 1], (2, 1, 1))}
    return msplan.Instance.from_arrays(**arrays | {"unit_capacity": 10, "shortage_cost": 0} | changes)


def test_a_promise_beyond_the_most_units():
    with pytest.raises(msplan.InfeasibleError, match=r'min of the limit "promise".* 93\.33%, against its 95\.00%'):
        msplan.solve(town(max_units=8, limits=[PROMISE]))


@pytest.mark.parametrize("small", [0, schedule.SMALL])
@pytest.mark.parametrize("method", ["auto", "direct", "ef", "ph"])
def test_a_promise_beyond_the_budget(method, small, monkeypatch):
    monkeypatch.setattr(schedule, "SMALL", small)
    with pytest.raises(
        msplan.InfeasibleError, match=r'limit "promise".* 93\.33%, against its 95\.00%' if small else "limit"
    ):
        msplan.solve(town(limits=[PROMISE, {"limit": "budget", "of": "spend", "max": 8}]), method=method, work_limit=5)


def test_a_cap_below_the_mandatory_demand():
    cap = {"limit": "carbon", "of": "served", "times": "co2", "max": 500}
    with pytest.raises(msplan.InfeasibleError, match=r'max of the limit "carbon".* 600, against its 500'):
        msplan.solve(town(shortage_cost=np.inf, columns={"co2": 0.5}, limits=[cap]))


def test_a_peak_beyond_the_most_units_names_its_period():
    with pytest.raises(msplan.InfeasibleError, match='in the period "rush": customer1 needs 90 but'):
        msplan.solve(town(max_units=8, min_served=0.9))


def test_a_hub_that_gets_too_little():
    supply = [{"facility": "plant", "site": "depot", "cost": 1}]
    instance = town(
        facilities=["plant", "depot"], cost=[[np.inf], [0]], max_units=[7, 20], supply=supply, shortage_cost=np.inf
    )
    with pytest.raises(msplan.InfeasibleError, match=r'"rush": .* hubs get too little supply.* short by 30'):
        msplan.solve(instance)


def test_units_that_miss_a_promise_are_refused_with_the_share():
    with pytest.raises(msplan.InfeasibleError, match=r"no nearer than 93\.33%"):
        msplan.evaluate(town(limits=[PROMISE]), [[8]])


def test_the_callers_own_use_of_highs_does_not_get_in_the_way():
    def solved():
        own = highspy.Highs()
        own.silent()
        own.setOptionValue("threads", 2)
        own.addVar(0, 1)
        own.run()
        return msplan.solve(town(limits=[PROMISE])).objective

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(solved).result() == 909


@pytest.mark.parametrize("market", [1e4, 1e10, 1e13])
def test_a_vast_market_that_is_mostly_unserved_gives_no_false_proof(market):
    arrays = {"parent": [-1, 0], "probability": 1, "cost": [[1, 2], [2, 1]], "unit_capacity": [10, 7], "max_units": 9}
    arrays |= {"maintenance_cost": [28, 21], "build_cost": 3, "price": [5, 0], "shortage_cost": [0, np.inf]}
    modest, vast = (msplan.Instance.from_arrays(**arrays, demand=[size, 12]) for size in (200, market))
    best, result = msplan.solve(modest, gap=0).objective, msplan.solve(vast, work_limit=0.5)
    assert result.lower_bound <= best + 1e-6
    assert result.status != "optimal" or result.objective == pytest.approx(best, rel=1e-4)


def test_thousands_of_periods_are_not_refused_for_the_tree_solvers_memory():
    hours = np.arange(8760)
    instance = town(periods=hours, duration=1, demand_factor=np.reshape(1 + hours % 3, (-1, 1, 1)))
    assert sum(footprint(instance, "auto")) < 1e8


def test_a_plan_that_earns_nothing_is_proven():
    result = msplan.solve(town(price=0.01))
    assert (result.status, result.objective, result.gap) == ("optimal", 0, 0)
