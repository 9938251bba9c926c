"""The rows of the user's own rules."""

import numpy as np

from msplan.model.affine import Affine
from msplan.model.draft import Draft
from msplan.model.outline import Outline, Side, refuse_unlimited
from msplan.problem.arrays import Floats, positions, runs, sum_by
from msplan.problem.instance import Instance
from msplan.problem.own_rules import OPEN, ORDERED, QUANTITIES, REMOVED, UNITS


def outline(instance: Instance, shape: Outline) -> None:
    """Cutting an order down lowers a facility's units, orders and removals, so only terms above 0 call for more room.

    Rows that are helped and hurt by the same facilities count as one side. Where removals help, units may be bought
    only to be removed, and each stage's must have been ordered before.
    """
    if not (rules := instance.rules):
        return
    count, of_site, helps = len(instance.facilities), rules.quantity == OPEN, rules.factor > 0
    removal = (rules.quantity == REMOVED) & ~of_site & ~instance.removes[rules.item * ~of_site]  # which is always 0
    counts = ~of_site & ~removal
    called = np.bincount(rules.item[counts & helps & (rules.quantity == REMOVED)], minlength=count) > 0
    shape.open_ended |= called
    shape.in_circle |= bool((called & np.isinf(shape.most)).any())
    if (instance.tree.probability == 0).any():  # where units are free
        refuse_unlimited(instance, called & np.isinf(shape.most))
    lack = rules.least - sum_by(rules.row, rules.factor.clip(max=0) * of_site, len(rules.node))
    terms = np.flatnonzero(counts & np.isin(rules.row, rules.row[counts & helps]))
    sides: dict[bytes, Side] = {}
    for own in (terms[run] for run in runs(rules.row[terms]) if len(terms)):
        item, factor, ordered = rules.item[own], rules.factor[own], rules.quantity[own] == ORDERED
        least = np.full(count, np.inf)
        np.minimum.at(least, item[factor > 0], factor[factor > 0])
        against = [sum_by(item, (-factor).clip(0) * chosen, count) for chosen in (ordered, ~ordered)]
        ordering = sum_by(item, 1.0 * ((factor > 0) & (rules.quantity[own] != UNITS)), count) > 0
        side = Side(lack[rules.row[own[0]]], least, ordering, *against)
        key = np.packbits([least < np.inf, ordering, *(each > 0 for each in against)]).tobytes()
        sides[key] = _worse(sides.get(key, side), side)
    shape.sides += sides.values()


def _worse(one: Side, other: Side) -> Side:
    against: list[Floats] = [np.maximum(a, b) for a, b in zip(one[3:], other[3:], strict=True)]
    return Side(max(one.lack, other.lack), np.minimum(one.helps, other.helps), one.by_ordering, *against)


def add(instance: Instance, draft: Draft) -> None:
    if not (rules := instance.rules):
        return
    gated, count = draft.outline.gated, len(instance.facilities)
    # A site that a rule counts lacks a gate only if it is open throughout.
    gate, of_site = positions(np.flatnonzero(gated), len(gated)), rules.quantity == OPEN
    constant = of_site & (gate[rules.item * of_site] < 0)
    rows = Affine.zeros(len(rules.node), draft.cost.matrix.shape[1])
    rows += np.bincount(rules.row, rules.factor * constant, len(rules.node))
    for kind in np.unique(rules.quantity[~constant]).tolist():
        own = (rules.quantity == kind) & ~constant
        if kind == OPEN:
            terms = (draft.gates() - draft.closings())[rules.place[own] * gated.sum() + gate[rules.item[own]]]
        else:
            terms = getattr(draft, QUANTITIES[kind])[rules.place[own] * count + rules.item[own]]
        rows += (terms * rules.factor[own]).sum_by(rules.row[own], len(rules.node))
    about = 'the rule "{}"'
    draft.require(
        "own_rule", rows - rules.least, rules.node, rules.name, about=about, items=rules.names, edge=rules.least
    )
