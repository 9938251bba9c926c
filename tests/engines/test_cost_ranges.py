"""Flows are least-cost and bounds valid where costs span 15 orders of magnitude or more.

The optima come from enumeration in whole numbers, since HiGHS errs on such costs too. As a script,
`PYTHONPATH=tests python tests/engines/test_cost_ranges.py KIND FIRST LAST [METHOD ...]` takes those seeds of the kind
`locations` or `trees`.
"""

import itertools
import json
import math
import sys
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from samples import seeds

import msplan
from msplan.cli.main import main
from msplan.model.model import build_service
from msplan.problem.plan import Flows
from msplan.search import schedule
from msplan.solvers.transport import Transport, _exact

FORBIDDEN_ROUTE = Path(__file__).parents[1] / "cases" / "defaults" / "forbidden-route"
GAP = 1e-6
SCHEDULES = {
    "location": (schedule.RESCUE, schedule.Step((schedule.LOCATING,))),
    "sites": (*schedule.RELAX, schedule.Step((schedule.OPENING,)), schedule.Step((schedule.CLIMB, schedule.SEARCH))),
    "tree": (schedule.Step((schedule.TREE,)), schedule.RESCUE),
}
PROVING = ("auto", "location")


def wide_location(seed):
    """Whole demands and sizes. Some costs are prohibitive, or all are spread evenly over the orders of magnitude."""
    rng = np.random.default_rng(seed)
    count, clients = int(rng.integers(3, 8)), int(rng.integers(4, 13))

    def drawn(low, high, shape, chances):
        usual = rng.uniform(low, high, shape).round(4)
        dear = [1e15, 999999999.0, 10 ** rng.uniform(6, 15, shape), 10 ** rng.uniform(-3, 15, shape)][seed % 4]
        return np.where(rng.random(shape) < rng.choice(chances), dear, usual)

    demand = rng.integers(1, 20, clients) * 500
    cost = drawn(0.001, 0.02, (count, clients), [0.1, 0.3, 0.6])
    cost[0, 0], cost[1, 0] = 1e15, 0.001
    return {
        "demand": demand,
        "cost": np.where(rng.random(cost.shape) < rng.choice([0, 0.2]), np.inf, cost),
        "unit_capacity": np.ceil(rng.uniform(0.6, 1.4, count) * demand.sum() / count * rng.choice([2, 3, 6]) / 500)
        * 500,
        "maintenance_cost": drawn(1, 60, count, [0, 0, 0.2]),
        "build_cost": drawn(20, 100, count, [0, 0, 0.2, 0.6]),
        "opening_cost": drawn(0, 70, count, [0, 0.2]) * rng.integers(2),
        "shortage_cost": np.where(
            rng.random(clients) < rng.choice([0, 0.5, 1]), drawn(0.01, 0.1, clients, [0.6]), np.inf
        ),
        "price": drawn(0, 0.05, clients, [0, 0.2]) * (rng.random() < 0.25),
        "initial_units": rng.random(count) < rng.choice([0, 0, 0.3]),
    }


def instance_of(data, **further):
    return msplan.Instance.from_arrays(parent=[-1], probability=[1], max_units=1, **data, **further)


def exact_service(data, chosen):
    """The least cost of service less the revenue, by successive shortest paths in whole numbers; inf without flows."""
    unit, sink = 2**120, "sink"
    room, cost = Counter(), {}

    def join(start, end, capacity, price):
        room[start, end] = int(capacity)
        cost[start, end], cost[end, start] = int(price * unit), -int(price * unit)

    for i in np.flatnonzero(chosen):
        join("source", f"f{i}", data["unit_capacity"][i], 0)
        for j in np.flatnonzero(np.isfinite(data["cost"][i])):
            join(f"f{i}", f"c{j}", 10**9, Fraction(data["cost"][i, j]) - Fraction(data["price"][j]))
    for j, demand in enumerate(data["demand"]):
        join(f"c{j}", sink, demand, 0)
        if np.isfinite(data["shortage_cost"][j]):
            join("source", f"c{j}", demand, Fraction(data["shortage_cost"][j]))
    total, left = 0, int(data["demand"].sum())
    while left:
        distance, path, changed = {"source": 0}, {"source": []}, True
        while changed:
            changed = False
            for (start, end), price in cost.items():
                if room[start, end] and start in distance and distance[start] + price < distance.get(end, math.inf):
                    distance[end], path[end], changed = distance[start] + price, [*path[start], (start, end)], True
        if sink not in distance:
            return math.inf
        amount = min(room[edge] for edge in path[sink])
        for start, end in path[sink]:
            room[start, end] -= amount
            room[end, start] += amount
        total, left = total + amount * distance[sink], left - amount
    return Fraction(total, unit)


def exact_cost(data, chosen):
    new = chosen & ~data["initial_units"]
    paid = *data["maintenance_cost"][chosen], *data["build_cost"][new], *data["opening_cost"][new]
    return exact_service(data, chosen) + sum(map(Fraction, paid))


def enumerated(data):
    choices = itertools.product(*([True] if exists else [False, True] for exists in data["initial_units"]))
    return min(exact_cost(data, np.array(chosen)) for chosen in choices)


def location_case(seed):
    data = wide_location(seed)
    return instance_of(data), enumerated(data)


def tree_case(seed):
    """Three stages of two equally likely outcomes under nested risk, with the optimum by dynamic programming."""
    data, rng = wide_location(seed), np.random.default_rng([seed, 1])
    demand, builds = data["demand"], np.array([rng.permutation(data["build_cost"])[:3] for _ in range(3)])
    data |= {name: data[name][:3] for name in ("cost", "unit_capacity", "maintenance_cost")}
    data |= {"build_cost": builds, "opening_cost": 0, "initial_units": 0}
    outcomes = [[demand // 4], [demand // 4, demand // 2], [demand // 2, demand * 3 // 4]]

    @cache
    def running(stage, outcome, units):
        sized = data | {"demand": outcomes[stage][outcome], "unit_capacity": data["unit_capacity"] * units}
        return float(exact_service(sized, units)) + data["maintenance_cost"] @ units

    @cache
    def value(stage, outcome, before):
        costs = []
        for units in itertools.product(*(range(held, 3) for held in before)):
            future = [value(stage + 1, k, units) for k in (0, 1)] if stage < 2 else [0]
            built = builds[stage] @ np.subtract(units, before)
            costs.append(built + running(stage, outcome, units) + (np.mean(future) + max(future)) / 2)
        return min(costs)

    tree = {"parent": [-1, 0, 0, 1, 1, 2, 2], "probability": [1] + 6 * [0.5]}
    risk = {"risk_measure": "nested", "risk_weight": 0.5, "confidence": 0.5}
    by_node = {"demand": [*outcomes[0], *outcomes[1], *outcomes[2], *outcomes[2]]}
    return msplan.Instance.from_arrays(**data | by_node, **tree, **risk, max_units=2), value(0, 0, (0, 0, 0))


def hold(instance, optimum, method):
    """Every method's bound is valid, and some must find the optimum. Returns the status."""
    options = {"gap": GAP, "threads": 1, "work_limit": 0.3 if method == "sites" else 5}
    with patch.dict(schedule.METHODS, SCHEDULES):
        if optimum == math.inf:
            with pytest.raises(msplan.InfeasibleError):
                msplan.solve(instance, method=method, **options)
            return "infeasible"
        result = msplan.solve(instance, method=method, **options)
    optimum = float(optimum)
    noise = 1e-15 * (instance.values("price") * instance.needs).sum()  # costs are counted beside all possible revenue
    assert result.lower_bound <= optimum + 1e-9 * abs(optimum) + noise, (result.lower_bound, optimum)
    assert result.objective >= optimum - 1e-9 * abs(optimum) - noise
    if method in PROVING or result.status == "optimal":
        assert result.objective == pytest.approx(optimum, rel=GAP, abs=noise), (result.objective, optimum)
    return str(result.status)


@pytest.mark.parametrize("seed", seeds(range(8), range(200)))
def test_location_problems_agree_with_enumeration(seed):
    case = location_case(seed)
    assert hold(*case, "location") in ("optimal", "infeasible")
    for method in ("auto", "ef", "sddip", "sites", "tree"):
        hold(*case, method)


@pytest.mark.parametrize("seed", seeds([1, 9, 32, 117, 136], range(140)))
def test_trees_agree_with_dynamic_programming(seed):
    case = tree_case(seed)
    for method in ("auto", "ef", "sddip", "sites", "tree"):
        hold(*case, method)


@pytest.mark.parametrize("seed", range(60))
def test_flows_are_least_cost_and_duals_prove_it(seed):
    data = wide_location(seed)
    data["price"] *= 0
    units = np.ones(len(data["build_cost"]))
    least = float(exact_service(data, units))
    transport = Transport(build_service(instance_of(data)))
    served = transport.serve(np.array([0]), units[None])
    assert served.short[0] == (least == math.inf)
    if least < math.inf:
        assert served.cost[0] == pytest.approx(least, rel=1e-12)
        assert least * (1 - 1e-8) <= transport.least_cost(0, units) <= least


@pytest.mark.parametrize("seed", range(60))
def test_flows_under_a_link_are_least_cost(seed):
    """A cap on what one facility serves is as good as a smaller unit."""
    data = wide_location(seed)
    data["price"] *= 0
    units, cap = np.ones(len(data["build_cost"])), 1500
    names = [f"f{i}" for i in range(len(units))]
    instance = instance_of(data, facilities=names, limits=[{"limit": "cap", "of": "served", "where": "f1", "max": cap}])
    data["unit_capacity"] = np.where(np.array(names) == "f1", cap, data["unit_capacity"])
    if (least := float(exact_service(data, units))) < math.inf:
        served = Transport(build_service(instance)).serve(np.array([0]), units[None])
        assert served.cost[0] == pytest.approx(least, rel=1e-8)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("slight", [1e-150, 1e-300])
def test_flows_under_a_link_settle_where_most_routes_cost_next_to_nothing(slight):
    data = {"demand": [[10, 10, 10]], "cost": [[slight] * 3, [slight, slight, 1e15], [5, 7, 9]], "unit_capacity": 30}
    limits = [{"limit": name, "of": "served", "where": name, "max": 10} for name in "ab"]
    instance = instance_of(data, maintenance_cost=1, facilities=list("abc"), limits=limits)
    served = Transport(build_service(instance)).serve(np.array([0]), np.ones((1, 3)))
    assert served.cost[0] == pytest.approx(50)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_dust_that_goes_to_a_customer_without_demand_is_dropped():
    flows = Flows(np.zeros(3, int), np.array([0, 1, 0]), np.array([0, 0, 1]), np.array([1e-13, 2e-13, 5.0]))
    exact = _exact(flows, np.array([[0.0, 5.0]]), np.ones(2, bool))
    assert exact.amount.tolist() == [5]


@pytest.mark.parametrize("method", ["auto", "direct", "ef", "ph", "sddip"])
def test_forbidden_routes_hide_no_cheaper_plan(method):
    result = msplan.solve(msplan.read_instance(FORBIDDEN_ROUTE), method=method, threads=1)
    assert result.objective == pytest.approx(2488)
    assert result.status == "optimal"
    assert result.lower_bound <= 2488 + 1e-9


@pytest.mark.parametrize("dear", [999999999, 1e15])
def test_evaluate_prices_a_tree_with_forbidden_routes_as_one_without_them(dear):
    rng = np.random.default_rng(0)
    cost, forbidden = rng.uniform(0.001, 0.02, (12, 40)), rng.random((12, 40)) < 0.3
    data = {"parent": [-1, 0, 0, 0], "probability": [1, 0.5, 0.25, 0.25], "demand": rng.uniform(0, 900, (4, 40))}
    data |= {"facilities": [f"f{i}" for i in range(12)], "maintenance_cost": 1, "unit_capacity": 2000}
    orders = pd.DataFrame({"stage": 1, "facility": data["facilities"], "ordered": 1})
    with_them, without = (
        msplan.evaluate(
            msplan.Instance.from_arrays(**data, cost=np.where(forbidden, each, cost)), orders, then_adapt=False
        )
        for each in (dear, np.inf)
    )
    assert with_them.objective == pytest.approx(without.objective, rel=1e-12)


@pytest.mark.parametrize("dear", [999999999, 1e12])
def test_a_prohibitive_price_within_a_budget_is_as_good_as_no_units(dear):
    network = msplan.generate_network(
        facilities=5, customers=10, stages=3, branches=2, units=2, budget=True, shortage=True
    )
    first = np.arange(5) == 0
    priced = replace(network, build_cost=np.where(first, dear, network.build_cost))
    barred = replace(network, max_units=np.where(first, network.initial_units, network.max_units))
    result, optimum = (msplan.solve(each, method="ef", gap=1e-5, threads=1) for each in (priced, barred))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum.objective, rel=2e-5)
    assert result.lower_bound <= optimum.objective


@pytest.mark.parametrize("load", [3, 1.1])
@pytest.mark.parametrize("limits", [[], [{"limit": "cap", "of": "served", "where": "w", "max": 200}]])
def test_no_rounding_error_pays_a_prohibitive_shortage_cost(load, limits):
    rng = np.random.default_rng(0)
    data = {"parent": [-1], "probability": [1], "products": ["a", "b"], "load": [1, load], "facilities": list("wxyz")}
    data |= {"demand": rng.uniform(1, 90, (1, 1, 2, 30)).round(1), "cost": rng.random((4, 30)), "limits": limits}
    data |= {"maintenance_cost": 10, "unit_capacity": 300}
    priced, mandatory = (
        msplan.solve(msplan.Instance.from_arrays(**data, shortage_cost=each), gap=GAP) for each in (1e15, np.inf)
    )
    assert priced.status == "optimal"
    assert priced.objective == pytest.approx(mandatory.objective, rel=GAP)


@pytest.mark.parametrize("flags", [[], ["--quiet"]])
def test_the_command_finds_that_plan_too(flags, tmp_path):
    assert main(["solve", str(FORBIDDEN_ROUTE), "--out", str(tmp_path), *flags]) == 0
    assert json.loads((tmp_path / "summary.json").read_text())["objective"] == pytest.approx(2488)


if __name__ == "__main__":
    tally = Counter()
    for seed in range(int(sys.argv[2]), int(sys.argv[3])):
        drawn, best = {"locations": location_case, "trees": tree_case}[sys.argv[1]](seed)
        for name in sys.argv[4:] or ["auto"]:
            try:
                ending = hold(drawn, best, name)
            except (AssertionError, msplan.MsplanError, pytest.fail.Exception) as error:
                ending = "WRONG"
                print(seed, name, repr(error), flush=True)
            tally[name, ending] += 1
    print(*sorted(tally.items()), sep="\n")
    sys.exit(any(ending == "WRONG" for _, ending in tally))
