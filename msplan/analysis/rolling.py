"""`advance`: the instance one stage on, for the next round of planning."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from msplan.analysis.carried import carried_data, with_carried_rules
from msplan.analysis.paths import distances
from msplan.analysis.reach import without_lost_limits
from msplan.analysis.shapes import spread
from msplan.analysis.transplant import transplanted
from msplan.io.instance.migration import as_it_is_now
from msplan.io.observed import observed_demand
from msplan.io.wording import quoted, suggestion
from msplan.model import features
from msplan.problem.arrays import Floats, Ints, ratio
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.levels import levels
from msplan.problem.objections import vouched
from msplan.problem.result import Result
from msplan.problem.schedule import Schedule
from msplan.problem.schema import LARGEST
from msplan.problem.tree import Tree
from msplan.problem.words import counted, listing, rounded

if TYPE_CHECKING:
    from msplan.io.tables.text import TableLike

FAR, NEAR = 3.0, 1.5  # a level so many times off every branch's, and so near to their totals, is taken for a total


def advance(
    result: Result,
    to: str | None = None,
    *,
    demand: "TableLike | Mapping[Any, Any] | None" = None,
    to_the_end: bool = False,
) -> Instance:
    """The instance one stage on, in which what the plan orders, removes, opens and closes first is done.

    Its tree is the subtree of the root's child `to`. Or give the `demand` that really came, for each customer: it
    becomes the root, and the nearest child's subtree is rescaled to it. Money is discounted to the new first stage.
    With products, a table has a `product` column, and a mapping has the keys (customer, product). With periods, a
    demand without a period is a level, as in demand.csv, and not the total over the periods. A limit that it puts out
    of reach before any order can arrive is dropped there, which the new instance's `notes` say.
    A tree that would end before any order could arrive is refused, unless it may go `to_the_end`.
    """
    if not isinstance(result, Result):
        raise InputError(f"advance needs a Result, not a {type(result).__name__}; read_result reads a folder.")
    instance, schedule = as_it_is_now(result.instance, result.plan.schedule)
    tree = instance.tree
    if (to is None) == (demand is None):
        raise InputError("advance needs either the node to go to, or the demand that came.")
    if tree.stages < 2:
        raise InputError("the tree has only one stage, so there is no next one. Fit a new tree with msplan fit.")
    if not to_the_end:
        _refuse_the_end(instance)
    if demand is not None:
        came = observed_demand(demand, instance)
        by_period = came.ndim == 3
        if not by_period:
            _refuse_a_total(instance, float(came.sum()))
        child = nearest_child(instance, levels(instance, came[None])[0] if by_period else came)
        needs = came if by_period else spread(instance, np.array([child]), came)[0]
        return _as_sure_as(instance, without_lost_limits(one_stage_on(instance, schedule, child, needs)[0]))
    children = [name.strip() for name in tree.nodes[tree.levels[1]]]
    if (name := str(to).strip()) not in children:
        hint = suggestion(name, children) * (name not in tree.nodes)
        choices = listing(list(map(quoted, children)))
        raise InputError(f"{quoted(name)} is not a node of the next stage, which has {choices}.{hint}")
    return _as_sure_as(instance, one_stage_on(instance, schedule, 1 + children.index(name))[0])


def _as_sure_as(source: Instance, later: Instance) -> Instance:
    """Doubts that only advancing raises count as answered. Those of a stored result's own data still need an answer."""
    still_open = set(vouched(source).meant) - set(source.meant)
    return replace(later, meant=tuple(word for word in vouched(later).meant if word not in still_open))


def _refuse_the_end(instance: Instance) -> None:
    """The next plan would order nothing, only because its tree ends."""
    stages = instance.tree.stages
    in_time = (instance.arrival[:2] < stages) & (instance.max_units > 0)
    if in_time[0].any() and not in_time[1].any():
        raise InputError(
            f"no order could arrive within the {counted(stages - 1, 'stage')} that would be left, so the next plan "
            "would order nothing, whatever demand is to come. The tree must be extended: advance with --to-the-end "
            "(to_the_end=True in Python), and then give the new instance more stages with msplan fit or msplan tree, "
            "or in its tree.csv and demand.csv."
        )


def _refuse_a_total(instance: Instance, given: float) -> None:
    children = instance.tree.levels[1]
    level, total = levels(instance, instance.needs[children]).sum(1), instance.total_demand[children]
    if not level.min() / FAR <= given <= level.max() * FAR and total.min() / NEAR <= given <= total.max() * NEAR:
        as_level, as_total = (
            " to ".join(dict.fromkeys(map(rounded, (each.min(), each.max())))) for each in (level, total)
        )
        raise InputError(
            f"the demand sums to {rounded(given)}, which looks like a total over the periods, where the next stage has "
            f"{as_total}. Give the level, as in demand.csv, where it has {as_level}. If the figures are right, give "
            "each period's rate, with a column period."
        )


def nearest_child(instance: Instance, demand: Floats) -> int:
    """To these levels of demand. Of two that are as near, the likelier."""
    children = instance.tree.levels[1]
    apart = distances(instance, levels(instance, instance.needs[children]), demand)
    return 1 + int(np.lexsort((-instance.tree.conditional[children], apart))[0])


def one_stage_on(
    instance: Instance, schedule: Schedule, child: int, came: Floats | None = None
) -> tuple[Instance, Ints]:
    """The new instance, and the places of its nodes in the old tree. `came` is (periods, products, customers)."""
    old = instance.tree
    nodes = np.flatnonzero(old.path_sums(1.0 * (np.arange(len(old)) == child)))
    parent, chance = np.r_[-1, np.searchsorted(nodes, old.parent[nodes[1:]])], np.r_[1.0, old.conditional[nodes[1:]]]
    tree = Tree(tuple(old.nodes[n] for n in nodes), parent, old.stage[nodes] - 1, chance)
    later = transplanted(
        instance,
        tree,
        lambda values: values[nodes],
        np.arange(1, old.stages),
        demand=instance.demand[nodes] if came is None else _rescaled(instance, nodes, came),
        stage_names=instance.stage_names[1:],
        risk_weight=np.r_[0.0, instance.risk_weight[2:]],
        confidence=np.r_[0.0, instance.confidence[2:]],
        notes=(),
        needs_rules=bool(instance.rules),
        **carried_data(instance, schedule),
        **{name: values for carry in features.hooks("carry") for name, values in carry(instance, schedule).items()},
    )
    return with_carried_rules(instance, schedule, later), nodes


def _rescaled(instance: Instance, nodes: Ints, came: Floats) -> Floats:
    """In proportion for each product of each customer; where none was expected, what came is added."""
    needs = instance.needs[nodes]
    expected, level = levels(instance, np.stack([needs[0], came])).reshape(2, *came.shape[1:])
    later = np.where(expected > 0, needs[1:] * ratio(level, expected), needs[1:] + came * (level > 0))
    return np.concatenate([came[None], np.minimum(later, LARGEST)]).reshape(-1, *instance.demand.shape[1:])
