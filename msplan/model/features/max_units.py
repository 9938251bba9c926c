"""A facility has at most its max_units in service."""

import numpy as np

from msplan.model.draft import Draft
from msplan.model.outline import Outline
from msplan.problem.instance import Instance


def outline(instance: Instance, shape: Outline) -> None:
    shape.most = np.minimum(shape.most, instance.max_units - instance.initial_units * ~shape.removes)


def add(instance: Instance, draft: Draft) -> None:
    """The outline's bound is enough unless units come and go."""
    node, facility = np.nonzero(draft.most_units > instance.max_units)
    if len(node):
        rows = -draft.units[node * len(instance.facilities) + facility] + instance.max_units[facility]
        draft.require("max_units", rows, node, facility, about='the max_units of "{}"')
