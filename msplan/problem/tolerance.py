"""The one rule for what fits. Plans are accepted by it, and bounds hold for every plan that it accepts."""

import numpy as np

from msplan.problem.arrays import Floats

TOLERANCE = 2.0**-36  # about 1.5e-11; it is no round decimal, so no typed figure lies on the edge
ARITHMETIC = 1e-13  # of a node's demand: the rounding errors of its flows
LINKED = 1e-9  # the same with operations, where hubs and limits on flows leave them to a general solver
CANCELLING = 1e-15  # of a limit's terms without their signs: the rounding error of a sum in which they cancel
LARGEST_SLIVER = 1e-3  # of a unit, however many units there are


def forgiven_shortfall(mandatory: Floats, total: Floats, smallest_unit: float) -> Floats:
    """How much of its `mandatory` demand a node may leave unmet, given its `total` demand."""
    return np.maximum(np.minimum(TOLERANCE * mandatory, LARGEST_SLIVER * smallest_unit), ARITHMETIC * total)


def round_up(units: Floats) -> Floats:
    """The ceiling of non-negative counts, but 3 for a 3 that arithmetic left a hair too large."""
    return np.ceil(units - np.minimum(TOLERANCE * units, LARGEST_SLIVER))
