"""Units serve for their lifetime, and existing ones in the stages listed."""

from msplan.model.outline import Outline
from msplan.problem.instance import Instance


def outline(instance: Instance, shape: Outline) -> None:
    shape.expired = instance.expired
    shape.reorders |= instance.expired[-1] >= 0
    shape.owned = instance.owned_units - instance.initial_units
