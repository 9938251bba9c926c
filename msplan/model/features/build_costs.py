"""Each unit pays its build cost at the node that orders it."""

from msplan.model.draft import Draft
from msplan.problem.instance import Instance


def add(instance: Instance, draft: Draft) -> None:
    if (price := instance.at_nodes("build_cost")).any():
        draft.charge(draft.ordered.dot(price))
