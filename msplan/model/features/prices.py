"""A node earns the price of all its demand. What goes unserved loses it again, as a cost of the service."""

from msplan.model.draft import Draft
from msplan.problem.instance import Instance


def add(instance: Instance, draft: Draft) -> None:
    if instance.uses("price"):
        yearly = instance.over_periods((instance.values("price") * instance.needs).sum((2, 3)))
        draft.income += yearly * instance.calendar.yearly[instance.tree.stage]
