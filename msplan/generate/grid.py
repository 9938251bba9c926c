"""The paper's synthetic family: facilities and customers on a square grid, with demand that grows by stage."""

import numpy as np

from msplan.generate.checks import check_request, check_size
from msplan.generate.draws import outcomes_drawn, truncated_normal, uniform_tree
from msplan.problem.arrays import Floats, Ints
from msplan.problem.instance import Instance

SIDE = 100
TRAVEL_COST, MAINTENANCE_COST, UNIT_CAPACITY = 0.00575, 60_000.0, 1000.0
FIRST_MEANS = 1000, 5000  # the range of a customer's mean demand at the first stage
MIXED_SIZES, MIXED_TRAVEL_COST, ECONOMY_OF_SCALE = (600.0, 1000.0, 1500.0, 2400.0), 0.575, 0.9


def generate_grid(
    *,
    stages: int = 3,
    branches: int = 2,
    facilities: int = 5,
    customers: int = 10,
    sigma: float = 0.8,
    independent: bool = False,
    mixed: bool = False,
    seed: int = 1,
) -> Instance:
    """A random grid instance. `sigma` is the standard deviation of demand as a share of its mean.

    `independent` gives every node of a stage the same children. `mixed` gives the facilities unequal unit sizes and
    makes transport 100 times dearer, which is harder to solve.
    """
    check_request(seed, sigma, stages=stages, branches=branches, facilities=facilities, customers=customers)
    check_size(stages, branches, facilities, customers)
    random = np.random.RandomState(seed)
    (x, y), (u, v) = _points(random, facilities), _points(random, customers)
    blocks = abs(np.subtract.outer(x, u)) + abs(np.subtract.outer(y, v))
    size, maintenance = np.full(facilities, UNIT_CAPACITY), np.full(facilities, MAINTENANCE_COST)
    if mixed:
        size = random.choice(MIXED_SIZES, facilities)
        maintenance *= (size / UNIT_CAPACITY) ** ECONOMY_OF_SCALE * random.uniform(0.9, 1.1, facilities)

    random.seed(seed)  # so that demand does not depend on the number of facilities
    drawn = outcomes_drawn(stages, branches, independent)
    demand = [_stage_demand(random, t, customers, drawn, min(drawn, branches**t), sigma) for t in range(stages)]
    return Instance.from_arrays(
        **uniform_tree(branches, demand),
        cost=(blocks * (MIXED_TRAVEL_COST if mixed else TRAVEL_COST)).round(5),
        maintenance_cost=maintenance.round(),
        unit_capacity=size,
        facilities=[f"site{i + 1}" for i in range(facilities)],
        customers=[f"city{j + 1}" for j in range(customers)],
        name=f"{'mixed' if mixed else 'grid'}-{'si' if independent else 'sd'}-T{stages}-C{branches}-seed{seed}",
    )


def _points(random: np.random.RandomState, count: int) -> list[Ints]:
    """Columns and rows on the grid. None is used again until all have been used."""
    rounds = range(0, count, SIDE)
    return [np.concatenate([random.permutation(SIDE) for _ in rounds])[:count] for _axis in "xy"]


def _stage_demand(random: np.random.RandomState, t: int, customers: int, drawn: int, kept: int, sigma: float) -> Floats:
    """(kept, customers); the first stage's demand is its mean."""
    low, high = ((2 * t + 1) * limit for limit in FIRST_MEANS)
    mean, quantiles = np.empty(customers), np.empty((kept, customers))
    for j in range(customers):
        mean[j] = random.randint(low, high)
        if t:
            quantiles[:, j] = random.random_sample(drawn)[:kept]
    return truncated_normal(quantiles, mean, sigma if t else 0)
