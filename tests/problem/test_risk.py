import numpy as np
import pytest

from msplan import Instance
from msplan.model.risk import build_risk
from msplan.problem.risk import risk_adjusted_cost, risk_in_words


def random_instance(rng):
    parent, probability, level = [-1], [1.0], [0]
    for _ in range(3):
        start = len(parent)
        for node in level:
            shares = rng.dirichlet(np.ones(rng.integers(1, 6)))
            parent += [node] * len(shares)
            probability += list(shares)
        level = range(start, len(parent))
    data = {"demand": 0, "cost": [[0]], "maintenance_cost": 1, "unit_capacity": 1}
    risk = {"risk_weight": rng.choice([0, 0.4, 1], 3), "confidence": rng.choice([0, 0.5, 0.95], 3)}
    return Instance.from_arrays(parent=parent, probability=probability, **data, **risk)


@pytest.mark.parametrize("seed", range(20))
def test_the_objective_matches_the_definition_of_cvar(seed):
    rng = np.random.default_rng(seed)
    instance = random_instance(rng)
    tree = instance.tree
    cost = rng.integers(0, 6, len(tree)).astype(float)  # few values, so siblings tie
    total = cost[0]
    for n, threshold in enumerate(build_risk(instance).thresholds(cost)):
        shares, costs = tree.conditional[tree.parent == n], cost[tree.parent == n]
        weight, tail = instance.risk_weight[tree.stage[n] + 1], 1 - instance.confidence[tree.stage[n] + 1]
        at = {level: level + shares @ np.maximum(costs - level, 0) / tail for level in costs}
        assert at[threshold] == pytest.approx(min(at.values()))
        total += tree.probability[n] * ((1 - weight) * shares @ costs + weight * min(at.values()))
    assert risk_adjusted_cost(instance, cost) == pytest.approx(total)


def test_risk_is_said_in_words():
    instance = random_instance(np.random.default_rng(0))
    assert risk_in_words(instance.with_risk(0)) == "expected cost only"
    assert risk_in_words(instance.with_risk(0.5, 0.95)) == "weight 0.5 on the worst 5% of each stage's cost"
    assert "stage 4: weight 1 on the worst 10%" in risk_in_words(instance.with_risk([0, 0, 1], 0.9))
