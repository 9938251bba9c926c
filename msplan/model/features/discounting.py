"""Later stages' costs count for less."""

from msplan.model.draft import Draft
from msplan.problem.instance import Instance


def finish(instance: Instance, draft: Draft) -> None:
    if instance.discount_rate:
        draft.cost *= instance.discount[instance.tree.stage]
        draft.income *= instance.discount[instance.tree.stage]
        draft.windfall *= instance.discount[instance.tree.stage]
