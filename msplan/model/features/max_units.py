"""A facility holds at most its max_units."""

import numpy as np

from msplan.model.draft import Outline
from msplan.problem.instance import Instance


def outline(instance: Instance, shape: Outline) -> None:
    shape.most = np.minimum(shape.most, instance.max_units - instance.initial_units)
