"""Units serve for their lifetime, and existing ones in the stages listed."""

import numpy as np

from msplan.model.draft import Outline
from msplan.problem.instance import Instance


def outline(instance: Instance, shape: Outline) -> None:
    shape.life = np.minimum(instance.lifetime, instance.tree.stages).astype(np.int64)
    shape.reorders |= shape.delay + shape.life < instance.tree.stages
    shape.owned = instance.owned_units - instance.initial_units
