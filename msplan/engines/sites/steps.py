"""How a multiplier moves: along a recent average of its subgradients, plus a multiple of a much longer one.

The long average carries it along ridges, such as that of a budget's price and the values of all the demand that the
budget holds back, where each subgradient is slight. It is cleared where the multiplier meets a limit.
"""

from typing import Annotated

import numpy as np

from msplan.problem.arrays import Floats
from msplan.solvers.compiler import kernel
from msplan.solvers.simd import LANES, if_positive, larger, load, smaller, store

RECENT, LONG = 0.15, 0.01  # the weights of the latest subgradient in the two averages
BOOST = 6.0
ByCustomer = Annotated[Floats, "customers, slots"]
ByNode = Annotated[Floats, "slots // LANES * LANES"]


def move(multipliers: Floats, averages: Floats, subgradient: Floats, step: Floats, least: Floats | float = 0) -> None:
    averages[0] += RECENT * (subgradient - averages[0])
    averages[1] += LONG * (subgradient - averages[1])
    np.maximum(multipliers + step * (averages[0] + BOOST * averages[1]), least, out=multipliers)
    averages[1] *= multipliers > least


@kernel
def move_values(
    value: ByCustomer, averages: Annotated[Floats, "2, customers, slots"], served: ByCustomer, demand: ByCustomer,
    least: float, most: ByCustomer, step: ByNode, unmet_worth: ByNode,
) -> None:  # fmt: skip
    """`move` for the values (customers, nodes), along the shares of unmet demand. Adds up sum(value * unmet)."""
    for j in range(len(value)):
        for n in range(0, len(step), LANES):
            old, wanted, limit = load(value, (j, n)), load(demand, (j, n)), load(most, (j, n))
            recent, long, unmet = load(averages, (0, j, n)), load(averages, (1, j, n)), wanted - load(served, (j, n))
            share = if_positive(wanted, unmet / wanted, 0.0)
            recent, long = recent + (share - recent) * RECENT, long + (share - long) * LONG
            new = larger(old + load(step, (n,)) * (recent + long * BOOST), least)
            store(averages, (0, j, n), recent)
            store(averages, (1, j, n), if_positive(new - limit, 0.0, long))
            store(value, (j, n), smaller(new, limit))
            store(unmet_worth, (n,), load(unmet_worth, (n,)) + old * unmet)
