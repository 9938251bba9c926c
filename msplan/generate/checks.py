"""Refuse a request before anything is drawn."""

from numbers import Integral, Real

from msplan.problem.errors import InputError
from msplan.runtime.memory import available_memory

LARGEST_SEED = 2**32 - 1
LARGEST_SIGMA = 100
BEYOND_ANY_MEMORY = 10**15  # nodes; counting stops here
# Peak bytes while an instance is drawn, checked and written.
NODE_BYTES, DEMAND_BYTES, ROUTE_BYTES, COST_BYTES, SUPPLY_BYTES = 800, 40, 100, 20, 700


def check_request(seed: int, sigma: float, **counts: int) -> None:
    for name, count in counts.items():
        if not isinstance(count, Integral) or count < 1:
            raise InputError(f"{name} is {count!r}; it must be a whole number, 1 or more.")
    if not isinstance(seed, Integral) or not 0 <= seed <= LARGEST_SEED:
        raise InputError(f"seed is {seed!r}; it must be a whole number from 0 to {LARGEST_SEED}.")
    if not isinstance(sigma, Real) or not 0 <= sigma <= LARGEST_SIGMA:
        raise InputError(f"sigma is {sigma!r}; it must be a number from 0 to {LARGEST_SIGMA}.")


def check_size(
    stages: int,
    branches: int,
    facilities: int,
    customers: int,
    routes: int = 0,
    periods: int = 0,
    products: int = 0,
    plants: int = 0,
) -> None:
    """Each customer has so many `routes`, or one to every facility."""
    stages, branches, facilities, customers = map(int, (stages, branches, facilities, customers))
    nodes, shape = count_nodes(stages, branches), f"a tree with stages = {stages:,} and branches = {branches:,}"
    if nodes > BEYOND_ANY_MEMORY:
        raise InputError(f"{shape} has over 10^15 nodes, too large to hold. Use fewer stages or branches.")
    kinds = int(products) or 1
    needed = nodes * (NODE_BYTES + DEMAND_BYTES * customers * kinds * (int(periods) or 1))
    needed += (int(routes) or facilities) * customers * kinds * (ROUTE_BYTES + COST_BYTES * stages)
    needed += int(plants) * facilities * kinds * (SUPPLY_BYTES + COST_BYTES * stages)
    others = "".join(f"{name}, " for name, count in (("periods", periods), ("products", products)) if count)
    if needed > (available := available_memory()):
        raise InputError(
            f"{shape} has {nodes:,} nodes. With {facilities:,} facilities and {customers:,} customers it is too large "
            f"to hold: it needs about {needed // 2**20:,} MiB of memory, and {available // 2**20:,} MiB are available. "
            f"Use fewer stages, branches, {others}facilities or customers."
        )


def count_nodes(stages: int, branches: int) -> int:
    """Exact up to BEYOND_ANY_MEMORY, and some larger number after that."""
    if branches == 1:
        return stages
    nodes = 0
    for _ in range(stages):
        nodes = nodes * branches + 1
        if nodes > BEYOND_ANY_MEMORY:
            break
    return nodes
