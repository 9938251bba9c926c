"""Cover cuts on the flows. They hold whether or not demand has a shortage cost.

For facilities S and customers J, whatever of J's demand S does not serve must come from elsewhere or go unmet:

    (demand(J) - flow(S, J)) + capacity(S) >= demand(J)

The first term is not negative and the capacity comes in whole units, so the row has a mixed-integer rounding. For a
given S, the deepest cut takes the customers whose share from S passes the fraction in S's count of units.
"""

from msplan.model.features.cover import roundings
from msplan.problem.arrays import Bools, Floats

LEAST_REMAINDER = 0.01  # in units


def flow_cover(sizes: Floats, demand: Floats, length: Floats) -> tuple[Floats, Floats, Bools]:
    """flow(S, J) <= on_units @ units + level, counting in `length`s, and whether that is more than a sliver.

    `sizes` are (cuts, facilities) and 0 outside S; `demand` is that of J.
    """
    weight, need = (part[:, 0] for part in roundings(sizes, demand, length[:, None]))
    remainder = demand - (need - 1) * length
    return remainder[:, None] * weight, demand - remainder * need, (remainder > LEAST_REMAINDER * length) & (demand > 0)
