"""The map from nodes to capacity decisions, which is all that tells the models apart."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msplan.problem.arrays import Floats, Ints, runs, sum_by
from msplan.problem.errors import InputError
from msplan.problem.tree import Tree

MODELS = ("multistage", "two-stage")


@dataclass(frozen=True, eq=False)
class Decisions:
    """A tree of capacity decisions, ordered by stage. The nodes that share a decision are contiguous."""

    of_node: Ints  # (nodes,)
    parent: Ints  # (decisions,), -1 at the first
    stage: Ints  # (decisions,)

    def __len__(self) -> int:
        return len(self.parent)

    @cached_property
    def levels(self) -> tuple[slice, ...]:
        """The decisions of each stage."""
        return runs(self.stage)

    @cached_property
    def first_node(self) -> Ints:
        return np.searchsorted(self.of_node, np.arange(len(self)))

    def total(self, values: Floats) -> Floats:
        """Sum over the nodes of each decision; (nodes, ...) in, (decisions, ...) out."""
        return values.copy() if len(self) == len(values) else np.add.reduceat(values, self.first_node)

    def largest(self, values: Floats) -> Floats:
        """Maximum over the nodes of each decision; (nodes, ...) in, (decisions, ...) out."""
        return values.copy() if len(self) == len(values) else np.maximum.reduceat(values, self.first_node)

    def from_children(self, values: Floats, stage: int) -> Floats:
        """For each decision of `stage`, the sum of its children's rows of `values` (decisions, ...)."""
        level = self.levels[stage]
        below = self.levels[stage + 1] if stage + 1 < len(self.levels) else slice(0, 0)
        return sum_by(self.parent[below] - level.start, values[below], level.stop - level.start)


def decision_map(tree: Tree, model: str) -> Decisions:
    """Multistage: each node decides for itself. Two-stage: the nodes of a stage share one decision."""
    if model == "multistage":
        return Decisions(np.arange(len(tree)), tree.parent, tree.stage)
    if model == "two-stage":
        return Decisions(tree.stage, np.arange(tree.stages) - 1, np.arange(tree.stages))
    raise InputError(f'the model "{model}" is unknown; choose {" or ".join(MODELS)}.')
