"""Units serve from lead_time stages after their order, and none is ordered that would arrive too late."""

import numpy as np

from msplan.model.draft import Outline
from msplan.problem.instance import Instance


def outline(instance: Instance, shape: Outline) -> None:
    shape.delay = np.minimum(instance.lead_time, instance.tree.stages).astype(np.int64)
