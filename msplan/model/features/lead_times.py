"""Units serve once their lead_time has passed, and none is ordered that would arrive too late."""

from msplan.model.outline import Outline
from msplan.problem.instance import Instance


def outline(instance: Instance, shape: Outline) -> None:
    shape.arrived = instance.arrived
