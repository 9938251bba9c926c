import numpy as np
import pytest
from samples import objective_by_definition, random_instance
from scipy.optimize import linprog

from msplan.model.risk import build_risk
from msplan.problem.risk import risk_adjusted_cost


def tree_with_costs(seed):
    instance = random_instance(seed, stages=4, branches=5)
    costs = np.random.default_rng(seed).integers(0, 6, len(instance.tree)).astype(float)  # few values, so siblings tie
    return instance, build_risk(instance), costs


@pytest.mark.parametrize("seed", range(30))
def test_the_value_and_the_rows_follow_the_definition(seed):
    instance, risk, costs = tree_with_costs(seed)
    expected = objective_by_definition(instance, costs)
    assert risk_adjusted_cost(instance, costs) == pytest.approx(expected)
    assert risk.value(costs) == pytest.approx(expected)

    rows = risk.rows(instance.tree.probability > 0)
    assert rows.on_cost @ costs + rows.objective @ risk.variables(rows.labels, costs) == pytest.approx(expected)
    if len(rows.owner):
        matrix = np.vstack([rows.ceiling.matrix.toarray()[rows.has_ceiling], rows.rows.matrix.toarray()])
        least = linprog(rows.objective, -matrix, -np.r_[costs[rows.has_ceiling], np.zeros(len(rows.rows))])
        assert rows.on_cost @ costs + least.fun == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(30))
def test_any_tail_becomes_weights_that_never_pass_the_objective(seed):
    instance, risk, costs = tree_with_costs(seed)
    tail = risk.allowed(np.random.default_rng(seed).normal(0, 0.3, len(costs)))
    weights = risk.weights(tail)
    assert (weights >= 0).all()
    assert np.bincount(instance.tree.stage, weights) == pytest.approx(1)
    assert weights @ costs <= objective_by_definition(instance, costs) + 1e-12
    assert risk.allowed(risk.tail_of(costs)) == pytest.approx(risk.tail_of(costs))
