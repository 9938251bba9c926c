"""Each unit in service pays its maintenance."""

from msplan.model.draft import Draft
from msplan.problem.instance import Instance


def add(instance: Instance, draft: Draft) -> None:
    draft.charge(draft.units.dot(instance.at_nodes("maintenance_cost")))
