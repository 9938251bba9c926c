"""Stages whose decisions a user has fixed, so that a solve plans only the others."""

from typing import NamedTuple

import numpy as np

from msplan.model.draft import Draft
from msplan.model.outline import Outline
from msplan.problem.arrays import Bools
from msplan.problem.instance import Instance
from msplan.problem.schedule import Schedule, newly_closed, newly_open, removed_units


class Fixed(NamedTuple):
    schedule: Schedule  # which decides nothing at the other stages
    stages: Bools


def make_room(instance: Instance, fixed: Fixed, shape: Outline) -> None:
    """The given orders may pass all that is of use, and the others may have to bring what is then removed."""
    ordered, removed = fixed.schedule.ordered, removed_units(instance, fixed.schedule)
    shape.enough = np.maximum(shape.enough + instance.tree.path_sums(removed).max(0), ordered.max(0))
    shape.reorders = shape.reorders | ordered.any(0)


def hold(instance: Instance, fixed: Fixed, draft: Draft) -> None:
    """A site may open at a fixed stage only if the given plan has it open there."""
    schedule, gated, held = fixed.schedule, draft.outline.gated, fixed.stages[instance.tree.stage]
    sites = np.array(instance.sites.names, object)[gated].tolist()
    closed, removed = newly_closed(instance, schedule)[:, gated], removed_units(instance, schedule)
    closings, opened = draft.closings() - draft.closings(1), newly_open(instance, schedule)[:, gated]
    for name, rows, items in (
        ("orders", (draft.ordered - schedule.ordered, -draft.ordered + schedule.ordered), ()),
        ("removals", (draft.removed - removed, -draft.removed + removed), ()),
        ("closing", (closings - closed, -closings + closed), sites),
        ("opening", (draft.gates() - opened, -draft.opened + schedule.open[:, gated]), sites),
    ):
        count = len(rows[0]) // len(held)
        node, item = np.nonzero(np.broadcast_to(held[:, None], (len(held), count)))
        for side, each in zip(("least", "most"), rows, strict=True):
            about = f'the given {name} of "{{}}"'
            draft.require(f"{side}_{name}", each[node * count + item], node, item, about=about, items=items)
