import numpy as np
import pytest

import msplan
from msplan.model.decisions import decision_map
from msplan.model.matrix import extensive_matrix
from msplan.model.model import build_model
from msplan.model.program import build_program
from msplan.solvers import highs


def relaxed_and_whole(**data):
    """One customer wants 100, a unit serves 10, and each amount unmet costs 5."""
    given = {"parent": [-1], "probability": [1], "demand": [[100]], "cost": [[0]], "shortage_cost": 5}
    instance = msplan.Instance.from_arrays(**given | {"maintenance_cost": 0, "unit_capacity": 10} | data)
    program = build_program(build_model(instance, decision_map(instance.tree, "multistage")))
    solver = highs.load(extensive_matrix(program), False)
    assert highs.run_until(solver, lambda: False) == highs.Outcome.kOptimal
    return solver.getObjectiveValue() * program.scale.money, msplan.solve(instance).objective


@pytest.mark.parametrize(("price", "budget", "units"), [(10, 25, 2), (7.2, 21.6, 3), (0.1, 0.3, 3), (7.2, 21.59, 2)])
def test_a_budget_is_worth_only_the_whole_units_that_it_buys(price, budget, units):
    found = relaxed_and_whole(build_cost=price, limits=[{"limit": "budget", "of": "spend", "max": budget}])
    assert found == pytest.approx(np.full(2, units * price + 5 * (100 - 10 * units)))


def test_a_min_is_rounded_up():
    found = relaxed_and_whole(build_cost=60, limits=[{"limit": "target", "of": "capacity", "min": 11}])
    assert found == pytest.approx(np.full(2, 2 * 60 + 5 * 80))


def test_a_site_that_is_partly_open_gets_only_that_part_of_its_limit():
    found = relaxed_and_whole(opening_cost=70, limits=[{"limit": "grid", "of": "capacity", "max": 20}])
    assert found == pytest.approx(np.full(2, 70 + 5 * 80))


@pytest.mark.parametrize("method", ["auto", "direct", "ef", "ph", "sddip"])
@pytest.mark.parametrize(("demand", "budget", "missed"), [([11, 11], 35, 5), ([100, 0], 85, 15)])
def test_a_conflict_is_still_told_in_the_users_own_figures(method, demand, budget, missed):
    instance = msplan.Instance.from_arrays(
        parent=[-1], probability=[1], demand=[demand], cost=[[0, np.inf], [np.inf, 0]], maintenance_cost=0,
        unit_capacity=10, build_cost=10, limits=[{"limit": "budget", "of": "spend", "max": budget}],
    )  # fmt: skip
    with pytest.raises(msplan.InfeasibleError, match=rf'"budget".* misses it there by {missed}\.'):
        msplan.solve(instance, method=method)
