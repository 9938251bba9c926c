"""POT's network simplex, with its status checked."""

from msplan.problem.arrays import Floats
from msplan.problem.errors import SolverError

OPTIMAL = 1
MOST_PIVOTS = 10**9


def network_simplex(supply: Floats, demand: Floats, cost: Floats) -> Floats:
    """The least-cost flows between balanced masses of about 1; (sources, sinks)."""
    from ot.lp.emd_wrap import emd_c

    flows, _, _, _, status = emd_c(supply, demand, cost, MOST_PIVOTS, 1)
    if status != OPTIMAL:
        raise SolverError(f"the network simplex failed with status {status}.")
    return flows
