"""Each unit in service pays its maintenance, in each year of the stage."""

from msplan.model.draft import Draft
from msplan.problem.instance import Instance


def add(instance: Instance, draft: Draft) -> None:
    years = instance.calendar.yearly[instance.tree.stage, None]
    draft.charge(draft.units.dot(instance.at_nodes("maintenance_cost") * years))
