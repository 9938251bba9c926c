"""Load the kernels, or compile them on first use."""

import numpy as np

from msplan.model.decisions import decision_map
from msplan.model.model import Prices, build_model
from msplan.problem.instance import Instance
from msplan.solvers.sites.ascent import SEPARATION, Ascent
from msplan.solvers.sites.separation import find_covers


def warm_up() -> None:
    if not find_covers.signatures:
        instance = Instance.from_arrays(
            parent=[-1], probability=1, demand=1, cost=[[1]], maintenance_cost=1, unit_capacity=1
        )
        model = build_model(instance, decision_map(instance.tree, "multistage"), cuts=False)
        Ascent(model, Prices(np.zeros(1), np.ones((1, 1)), np.zeros(0))).climb([0.5] * SEPARATION)
