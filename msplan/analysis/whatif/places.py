"""The names before a datum, as in `Kent.winter.availability`, and the part of that datum which they pick."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from msplan.analysis.whatif.cases import Edit
from msplan.io.instance.facilities import members
from msplan.io.wording import quoted, suggestion
from msplan.problem.arrays import Bools
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.schema import ITEMS, Datum
from msplan.problem.words import stage_names


class Axis(NamedTuple):
    name: str
    size: int
    kinds: tuple[str, ...]  # what its names stand for
    members: Mapping[str, list[int]]
    second: str = ""  # the key of a second name, if it may have one


def axis_of(instance: Instance, name: str) -> Axis:
    """`name` is one of the schema's `ITEMS`."""
    if name == "facility":
        places = members(instance.facilities, instance.site, instance.group)
        return Axis(name, len(instance.facilities), ("facility", "site", "group"), places)
    items = getattr(instance, next(table for table, item in ITEMS.items() if item == name))
    return Axis(name, len(items), (name,) * bool(items), {item: [k] for k, item in enumerate(items)})


def picked(where: str, axes: Sequence[Axis]) -> dict[str, Bools]:
    """For each axis that `where` names something of, the items named. A name may itself hold full stops."""
    known = {name for axis in axes for name in axis.members}
    *kinds, last = (kind for axis in axes for kind in axis.kinds)
    found: dict[str, Bools] = {}
    parts = where.split(".") if where else []
    while parts:
        taken = next((k for k in range(len(parts), 0, -1) if ".".join(parts[:k]).strip() in known), None)
        taken = taken or next((k for k in range(1, len(parts)) if ".".join(parts[k:]).strip() in known), len(parts))
        name, parts = ".".join(parts[:taken]).strip(), parts[taken:]
        require(name, known, " or ".join(filter(None, (", ".join(kinds), last))))
        axis, *others = (axis for axis in axes if name in axis.members)
        if others:
            raise InputError(f"{quoted(name)} is both a {axis.name} and a {others[0].name}. Rename one of them.")
        if (key := axis.second if axis.second and axis.name in found else axis.name) in found:
            most = "the two ends of a route" if axis.second else f"one {axis.name}"
            raise InputError(f'an edit names at most {most}. For several, join edits with ";".')
        found[key] = np.isin(np.arange(axis.size), axis.members[name])
    return found


def stage_of(instance: Instance, edit: Edit) -> int:
    """Counted from 1, or 0 for all. A number that a stage has means that stage, whatever the names are."""
    if not edit.stage:
        return 0
    count, labels = instance.tree.stages, (instance.stage_years, instance.stage_names)
    stages = {str(label): t for each in (*labels, range(1, count + 1)) for t, label in enumerate(each, 1)}
    if edit.stage not in stages:
        names = "".join(f", or a name such as {quoted(name)}" for name in stage_names(instance)[-1:])
        raise InputError(f"{quoted(edit.stage)} is no stage. After the @, give one number from 1 to {count}{names}.")
    return stages[edit.stage]


def along(datum: Datum, found: Mapping[str, Bools]) -> Bools:
    """What `picked` found, in a shape that broadcasts to the datum's."""
    chosen = np.ones((), bool)
    for axis in (*datum.varies, ITEMS[datum.table]):
        chosen = chosen[..., None] & found.get(axis, True)
    return chosen


def require(name: str, known: Collection[str], kind: str) -> None:
    if name not in known:
        raise InputError(f"{quoted(name)} is no {kind}.{suggestion(name, known)}")
