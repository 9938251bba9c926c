"""The model as one scaled linear program on the tree, which every solver is given.

    minimise  objective . v + offset + sum over nodes of on_service * (cost . flow)
    with      rows(v) >= 0,   load <= capacity(v),   cost . flow <= ceiling(v),   and the service's own rows

The variables v are the design's and then the risk's. Each has an *owner*, the node at which it is decided, and each row
has a *host*, the latest owner among its variables. A node's rows hold only variables of that node and its ancestors.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from msplan.model.affine import Affine, Labels
from msplan.model.design import COLUMN_KINDS
from msplan.model.guess import Guess, first_guess
from msplan.model.model import Model, Scale
from msplan.model.service import Service
from msplan.model.split import Region
from msplan.problem.arrays import Bools, Floats, Ints, positions
from msplan.problem.tree import Tree

PROHIBITIVE = 1e3  # times a whole plan's cost, for one unit's worth of demand


class Duals(NamedTuple):
    rows: Floats
    capacity: Floats  # (slots, facilities)
    ceiling: Floats  # (nodes,)
    links: Floats  # (slots, links)


class Relaxed(NamedTuple):
    """A solution of the relaxation, perhaps unfinished."""

    values: Floats
    duals: Duals
    error: float  # the solver's own estimate of its relative distance from the optimum
    vanishing: Bools | None = None  # for each variable: only an unfinished solver still adds to it
    mass: Floats | None = None  # each variable's weight, where several ranks' values are to be averaged


class Penalty(NamedTuple):
    """Hedging's terms `weight * v + rho * (v - centre)**2 / 2` on the variables at `places`."""

    places: Ints
    weight: Floats
    centre: Floats
    rho: Floats


class Variables(NamedTuple):
    owner: Ints
    lower: Floats
    upper: Floats
    objective: Floats
    whole: Bools  # these are the design's
    needs_lower: Bools  # the bounds that neither the rows nor the objective imply
    needs_upper: Bools
    source: Ints  # rising: the position in the flat stock, which the risk's variables follow


@dataclass(frozen=True, eq=False)
class Program:
    tree: Tree
    nodes: Ints  # their places in the model's tree, to which the design's labels refer; the risk's refer to the whole
    owned: Bools  # (nodes,) as in Region
    shared: Bools
    scale: Scale
    service: Service  # scaled
    variables: Variables
    variable_labels: Labels
    offset: float
    rows: Affine  # the design's own, "keep" for a stock that never falls, and the risk's "tail"
    row_labels: Labels
    row_scale: Floats  # what each was divided by
    rules: Ints  # the places in the design of the first rows
    host: Ints  # (rows,)
    capacity: Affine  # (slots x facilities,)
    ceiling: Affine  # (nodes,)
    has_ceiling: Bools
    on_service: Floats  # (nodes,)
    guess: Guess

    def __len__(self) -> int:
        return len(self.variables.owner)

    @property
    def slots(self) -> Ints:
        """The places of its slots in the whole service."""
        return self.service.slots_of(self.nodes)

    def capped(self, plan_cost: float) -> "Program":
        """With no arc's cost far above that of a whole plan."""
        return replace(self, service=self.service.capped(PROHIBITIVE * plan_cost / self.scale.money or np.inf))


def build_program(
    model: Model, stages: int | None = None, complete: bool = False, region: Region | None = None
) -> Program:
    """Only the first `stages` count in the objective. `complete` keeps the risk's variables that have no weight.

    The ranks' programs of a split model add up to the whole one, and every rank must build its own.
    """
    design, service, tree, (money, amount) = model.design, model.service, model.instance.tree, model.scale
    share, whole, decisions, width = model.share, model.risk.tree, design.decisions, len(design.origin)
    holds, owns, shares = region or share.region
    risk = model.risk.rows((whole.probability > 0) & (whole.stage < (stages or tree.stages)), complete)
    nodes, kept, on_cost = (
        np.flatnonzero(holds),
        np.flatnonzero(share.marked(holds)[risk.owner]),
        risk.on_cost[share.nodes],
    )
    price = model.summed((design.cost.matrix.T @ (on_cost * share.owned)).reshape(design.shape)).ravel()
    free = np.flatnonzero(design.movable[decisions.stage] & holds[decisions.owner, None])
    decision, column = np.divmod(free, width)
    stage, count, others = decisions.stage[decision], len(free) + len(kept), np.zeros(len(kept))
    place, position = positions(nodes, len(tree)), positions(free, len(decisions) * width)
    risk_labels, owner = (
        risk.labels.take(kept),
        np.r_[decisions.owner[decision], np.searchsorted(share.nodes, risk.owner[kept])],
    )

    def of_design(rows: Affine, chosen: Ints) -> Affine:
        return (rows if np.array_equal(chosen, np.arange(len(rows))) else rows[chosen]).renumbered(position, count)

    def of_risk(rows: Affine, chosen: Ints) -> Affine:
        return rows[chosen].renumbered(positions(kept, len(risk.owner)) + len(free), count)

    rises_later = np.vstack([design.movable[1:], np.zeros(width, bool)])
    tops_out, mine = ~rises_later | (design.upper < np.roll(design.upper, -1, 0)), owns[owner]
    variables = Variables(
        owner=place[owner],
        lower=np.r_[design.origin[column], others],
        upper=np.r_[design.upper[stage, column], others + np.inf],
        objective=np.r_[price[free] / money, risk.objective[kept]] * mine,
        whole=np.arange(count) < len(free),
        needs_lower=np.r_[stage == 0, risk_labels.are("excess", "child_excess")] & mine,
        needs_upper=np.r_[tops_out[stage, column], others > 0] & mine,
        source=np.r_[free, len(position) + kept],
    )
    node, kinds = decisions.first_node[decision], ("units", *COLUMN_KINDS[1:]) if design.immediate else COLUMN_KINDS
    labels = Labels(kinds, design.column_kind[column], node, column)

    later = np.flatnonzero((stage > 0) & mine[: len(free)])
    before = position[decisions.parent[decision[later]] * width + column[later]]
    keep = Affine.variables(later, count) - Affine.variables(before, count)
    tail = risk.labels.take(risk.labels.are("child_excess"))
    # A row of a share's own node may be hosted above the cuts, where the host's owner knows nothing of it.
    rules = np.flatnonzero(share.owned[design.labels.node] & (owns | share.region.shares)[design.hosts])
    tails = np.flatnonzero(share.marked(owns)[whole.parent[tail.node]])
    rows = Affine.stack([of_design(design.rows, rules), keep, of_risk(risk.rows, tails)], count)
    row_scale = rows.largest(abs(rows.matrix.data))
    row_scale[row_scale == 0] = 1

    local, owned = service.at(nodes), owns[nodes]
    served = local.by_slot(owned)[:, None]
    scaled = replace(
        local,
        demand=local.demand / amount * served,
        links=replace(
            local.links, level=np.where(served, local.links.level / amount, np.inf), shown=local.links.shown * amount
        ),
        size=local.size / amount,
        cost=local.cost * (amount / money),
    )
    units = of_design(
        design.units, (local.by_slot(nodes)[:, None] * design.facilities + np.arange(design.facilities)).ravel()
    )
    has_ceiling, idle = risk.has_ceiling[share.nodes[nodes]] & owned, np.repeat(~served, design.facilities)
    return Program(
        tree=tree.part(nodes),
        nodes=nodes,
        owned=owned,
        shared=shares[nodes],
        scale=model.scale,
        service=scaled,
        variables=variables,
        variable_labels=labels.join(risk_labels),
        offset=float((on_cost * owns) @ design.cost.constant / money),
        rows=rows * (1 / row_scale),
        row_labels=design.labels.take(rules).join(
            Labels.of({"keep": (node[later], column[later]), "tail": (tail.node[tails], tail.item[tails])})
        ),
        row_scale=row_scale,
        rules=rules,
        host=rows.largest(variables.owner[rows.matrix.indices]),
        capacity=units * (scaled.size.ravel() * ~idle) + idle,
        ceiling=(of_risk(risk.ceiling, share.nodes[nodes]) - of_design(design.cost, nodes) * (1 / money)) * has_ceiling,
        has_ceiling=has_ceiling,
        on_service=on_cost[nodes] * owned,
        guess=first_guess(model, free, risk_labels),
    )
