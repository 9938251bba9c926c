"""Branching on location problems never cuts off an optimum.

As a script, `python tests/engines/test_location.py FIRST LAST` holds those seeds against the independent solver.
It needs MSPLAN_REFERENCE.
"""

import os
import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from operations import by_baseline
from samples import seeds

import msplan
from msplan.engines import tuning
from msplan.model.decisions import decision_map
from msplan.model.location import is_location
from msplan.model.model import build_model
from msplan.search import schedule

ALONE = (schedule.RESCUE, schedule.Step((schedule.LOCATING,), method="location"))


def random_location(seed):
    """Half of them have whole data. It may be infeasible."""
    rng = np.random.default_rng(seed)
    count, clients, digits = int(rng.integers(5, 16)), int(rng.integers(4, 25)), 3 * (seed % 2)

    def drawn(low, high, *shape):
        return rng.uniform(low, high, shape).round(digits)

    def sometimes(values, default, share):
        return np.where(rng.random(np.shape(values)) < share, values, default)

    demand = sometimes(drawn(1, 9, 1, clients), 0, 0.95)
    size = drawn(0.5, 1.5, count) * np.ceil(demand.sum() / count * rng.choice([2, 3, 5, 30]))
    data = {
        "parent": [-1], "probability": [1], "demand": demand, "max_units": 1, "limits": [],
        "cost": sometimes(drawn(0, 12, count, clients), np.inf, rng.choice([0.6, 1])),
        "unit_capacity": size if rng.random() < 0.6 else size.max(), "maintenance_cost": drawn(0, 10, count),
        "build_cost": drawn(5, 60, count), "initial_units": rng.random(count) < rng.choice([0, 0.15]),
        "shortage_cost": sometimes(drawn(5, 30, clients), np.inf, rng.choice([0, 0, 0.5, 1])),
        "opening_cost": sometimes(drawn(0, 30, count), 0, rng.choice([0, 0.7])),
        "columns": {"mix": rng.choice([-1, 0.5, 1, 2], count)}, "group": rng.choice(["g", ""], count).tolist(),
    }  # fmt: skip
    data["group"][0] = "g"
    for k, (row, chance) in enumerate([
        ({"of": "units", "max": int(rng.integers(2, count))}, 0.3),
        ({"of": "spend", "max": float(drawn(60, 300))}, 0.3),
        ({"of": "units", "where": "g", "min": 1}, 0.2),
        ({"of": "capacity", "times": "mix", "max": float(size.sum() / 5)}, 0.2),
        ({"of": "reserve", "min": 0.3}, 0.1),
    ]):  # fmt: skip
        data["limits"] += [row | {"limit": f"limit {k}"}] * (rng.random() < chance)
    data |= {"price": drawn(0, 20, clients)} if rng.random() < 0.2 else {}
    return msplan.Instance.from_arrays(**data)


def hold(instance, optimum):
    """Returns the engine that ran last."""
    with patch.dict(schedule.METHODS, auto=ALONE):
        if optimum == np.inf:
            with pytest.raises(msplan.InfeasibleError):
                msplan.solve(instance, threads=1)
            return "none"
        result, noise = msplan.solve(instance, gap=1e-7, threads=1), 1e-6 * (abs(optimum) + 100)
    assert result.status == "optimal"
    assert result.lower_bound - noise <= optimum <= result.objective + noise
    assert result.objective <= optimum + noise
    return result.method


def by_highs(instance):
    try:
        return msplan.solve(instance, method="ef", plain=True, gap=0, threads=1).objective
    except msplan.InfeasibleError:
        return np.inf


@pytest.mark.parametrize("block", seeds([0], range(1, 12)))
@pytest.mark.parametrize("hasty", [False, True])
def test_it_proves_the_optimum(block, hasty, monkeypatch):
    if hasty:  # weak bounds make deep trees
        monkeypatch.setattr(tuning, "ROOT_PACE", (20, 3, 1.0))
        monkeypatch.setattr(tuning, "NODE_PACE", (5, 2, 1.0))
    instances = map(random_location, range(12 * block, 12 * block + 12))
    assert [hold(instance, by_highs(instance)) for instance in instances].count("location") >= 6


@pytest.mark.parametrize("seed", [545, 711, 731])
def test_a_plan_that_it_finds_itself_is_kept_and_sets_the_gap_to_prove(seed):
    instance = random_location(seed)
    assert hold(instance, by_highs(instance)) == "location"


def test_it_declines_what_is_no_location_problem():
    def declined(**changes):
        data = {"parent": [-1], "probability": [1], "demand": [[5]], "cost": [[1], [2]], "max_units": 1}
        instance = msplan.Instance.from_arrays(**data | changes, maintenance_cost=1, unit_capacity=3)
        return not is_location(build_model(instance, decision_map(instance.tree, "multistage")))

    assert not declined(opening_cost=4)
    assert declined(max_units=2)
    assert declined(parent=[-1, 0], probability=[1, 1], demand=[[5], [5]])
    assert declined(site=["s", "s"], opening_cost=4)
    assert declined(opening_cost=4, limits=[{"limit": "sites", "of": "open", "min": 2}])
    assert declined(initial_units=[1, 0], removal_cost=1)
    assert declined(limits=[{"limit": "cap", "of": "served", "max": 9}])


@pytest.mark.parametrize(("cost", "whole"), [(2.0, True), (2.5, False)])
def test_a_bound_is_rounded_up_only_where_all_data_are_whole(cost, whole):
    data = {"parent": [-1], "probability": [1], "demand": [[5]], "cost": [[cost]], "shortage_cost": 99}
    instance = msplan.Instance.from_arrays(**data, maintenance_cost=7, unit_capacity=3)
    bound = msplan.solve(instance, method="direct", plain=True).lower_bound
    assert bound == pytest.approx(22 if whole else 5 * (cost + 7 / 3))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pmed6", "pmed15", "kratica-mo1", "kratica-mp1", "avella-i300_1", "avella-i300_16"])
def test_the_published_optima_are_proven(name, reference):
    rows = (reference / "benchmarks" / "optima.csv").read_text().split()
    optimum = float(dict(row.split(",") for row in rows)[name])
    result = msplan.solve(msplan.read_instance(reference / "benchmarks" / name), work_limit=30, threads=2)
    assert result.status == "optimal"
    assert result.lower_bound <= optimum * (1 + 1e-6)
    assert result.objective == pytest.approx(optimum, rel=1e-4)


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:])):
        drawn = random_location(seed)
        print(
            seed, hold(drawn, by_baseline(Path(os.environ["MSPLAN_REFERENCE"]).parent / "oracle", drawn)[1]), flush=True
        )
