"""The model as one scaled linear program on the tree, which every solver is given.

    minimise  objective . v + offset + sum over nodes of on_service * (cost . flow)
    with      rows(v) >= 0,   load <= capacity(v),   cost . flow <= ceiling(v),   and the service's demand rows

The variables v are the design's and then the risk's. Each has an *owner*, the node at which it is decided, and each row
has a *host*, the latest owner among its variables. A node's rows hold only variables of that node and its ancestors.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from msplan.model.affine import Affine, Labels
from msplan.model.guess import Guess, first_guess
from msplan.model.model import Model, Scale
from msplan.model.service import Service
from msplan.problem.arrays import Bools, Floats, Ints
from msplan.problem.tree import Tree

PROHIBITIVE = 1e3  # times a whole plan's cost, for one unit's worth of demand


class Duals(NamedTuple):
    rows: Floats
    capacity: Floats  # (nodes, facilities)
    ceiling: Floats  # (nodes,)


class Relaxed(NamedTuple):
    """A solution of the relaxation, perhaps unfinished."""

    values: Floats
    duals: Duals
    error: float  # the solver's own estimate of its relative distance from the optimum
    vanishing: Bools | None = None  # for each variable: only an unfinished solver still adds to it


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
    source: Ints  # the position in the flat stock, or among the risk's variables


@dataclass(frozen=True, eq=False)
class Program:
    tree: Tree
    scale: Scale
    service: Service  # scaled
    variables: Variables
    variable_labels: Labels
    offset: float
    rows: Affine  # the design's own, "keep" for a stock that never falls, and the risk's "tail"
    row_labels: Labels
    row_scale: Floats  # what each was divided by
    host: Ints  # (rows,)
    capacity: Affine  # (nodes x facilities,)
    ceiling: Affine  # (nodes,)
    has_ceiling: Bools
    on_service: Floats  # (nodes,)
    guess: Guess

    def __len__(self) -> int:
        return len(self.variables.owner)

    def capped(self, plan_cost: float) -> "Program":
        """With no arc's cost far above that of a whole plan."""
        return replace(self, service=self.service.capped(PROHIBITIVE * plan_cost / self.scale.money or np.inf))


def build_program(model: Model, stages: int | None = None, complete: bool = False) -> Program:
    """Only the first `stages` count in the objective. `complete` keeps the risk's variables that have no weight."""
    design, service, tree, (money, amount) = model.design, model.service, model.instance.tree, model.scale
    decisions, width = design.decisions, len(design.origin)
    risk = model.risk.rows((tree.probability > 0) & (tree.stage < (stages or tree.stages)), complete)
    free = np.flatnonzero(design.movable[decisions.stage])
    decision, column = np.divmod(free, width)
    stage, count = decisions.stage[decision], len(free) + len(risk.owner)
    position = np.full(len(decisions) * width, -1)
    position[free] = np.arange(len(free))

    def of_design(rows: Affine) -> Affine:
        return rows.renumbered(position, count)

    def of_risk(rows: Affine) -> Affine:
        return rows.renumbered(np.arange(len(free), count), count)

    cost, others = of_design(design.cost) * (1 / money), np.zeros(len(risk.owner))
    rises_later = np.vstack([design.movable[1:], np.zeros(width, bool)])
    tops_out = ~rises_later | (design.upper < np.roll(design.upper, -1, 0))
    variables = Variables(
        owner=np.r_[decisions.owner[decision], risk.owner],
        lower=np.r_[design.origin[column], others],
        upper=np.r_[design.upper[stage, column], others + np.inf],
        objective=cost.matrix.T @ risk.on_cost + np.r_[np.zeros(len(free)), risk.objective],
        whole=np.arange(count) < len(free),
        needs_lower=np.r_[stage == 0, risk.labels.are("excess", "child_excess")],
        needs_upper=np.r_[tops_out[stage, column], others > 0],
        source=np.r_[free, np.arange(len(others))],
    )
    is_gate, node = column >= design.facilities, decisions.first_node[decision]
    labels = Labels(("units" if design.immediate else "stock", "open"), is_gate.astype(np.int64), node, column)

    later = np.flatnonzero(stage > 0)
    before = position[decisions.parent[decision[later]] * width + column[later]]
    keep = Affine.variables(later, count) - Affine.variables(before, count)
    tail = risk.labels.take(risk.labels.are("child_excess"))
    rows = Affine.stack([of_design(design.rows), keep, of_risk(risk.rows)], count)
    row_scale = rows.largest(abs(rows.matrix.data))
    row_scale[row_scale == 0] = 1
    scaled = replace(
        service, demand=service.demand / amount, size=service.size / amount, cost=service.cost * (amount / money)
    )
    return Program(
        tree=tree,
        scale=model.scale,
        service=scaled,
        variables=variables,
        variable_labels=labels.join(risk.labels),
        offset=float(risk.on_cost @ cost.constant),
        rows=rows * (1 / row_scale),
        row_labels=design.labels.join(
            Labels.of({"keep": (node[later], column[later]), "tail": (tail.node, tail.item)})
        ),
        row_scale=row_scale,
        host=rows.largest(variables.owner[rows.matrix.indices]),
        capacity=of_design(design.units) * scaled.size,
        ceiling=of_risk(risk.ceiling) - cost * risk.has_ceiling,
        has_ceiling=risk.has_ceiling,
        on_service=risk.on_cost,
        guess=first_guess(model, free, risk.labels),
    )
