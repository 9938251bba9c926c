"""Each unit pays its build cost at the node that orders it, less any salvage."""

from msplan.model.draft import Draft
from msplan.problem.instance import Instance


def add(instance: Instance, draft: Draft) -> None:
    if (price := instance.charged_build_cost).any():
        draft.charge(draft.ordered.dot(price))
