"""Later stages' costs count for less. This comes after every feature that charges a cost."""

from msplan.model.draft import Draft
from msplan.problem.instance import Instance


def add(instance: Instance, draft: Draft) -> None:
    if instance.discount_rate:
        draft.cost *= instance.discount[instance.tree.stage]
