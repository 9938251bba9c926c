"""Cuts from a checkpoint whose stages folded the next stage's build costs into their own.

There the state was the units, or those of all later stages, and a threshold that included `build_cost . units`. The
future included `(1 - w) * build_cost . units` as well.
"""

import numpy as np

from msplan.engines.sddip.formulation import Formulation
from msplan.engines.sddip.problem import Cut


def unfolded(cut: Cut, formulation: Formulation, t: int, length: int) -> Cut:
    """The same cut on a state of `length` entries after stage t."""
    model, state = formulation.model, formulation.state(t)
    stage, facility = np.divmod(state, formulation.width)
    folded = np.zeros(length)
    folded[: len(state)] = (stage == t) * model.instance.build_cost[t + 1, facility] / model.scale.money
    dropped = length - len(cut.vector)  # the two-stage model's state did not hold the stage's own units
    vector, weight = np.r_[np.zeros(dropped), cut.vector], model.risk.weight[t + 1]
    if cut.integer:
        charge = float(folded @ vector)
        vector[-1] = max(vector[-1] - charge, 0) * (weight > 0)
        return cut._replace(level=max(cut.level - (1 - weight) * charge, 0), vector=vector)
    vector[-1] = min(vector[-1], 0) * (weight > 0)
    return cut._replace(vector=vector + (vector[-1] - (1 - weight)) * folded)
