"""The map from nodes to decisions, which is all that tells the models apart."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral

import numpy as np

from msplan.problem.arrays import Floats, Ints, runs, sum_by
from msplan.problem.errors import InputError
from msplan.problem.tree import Tree

MODELS = ("multistage", "two-stage", "adaptive")
DEEP = 32  # stages beyond which a pass for each is too slow


@dataclass(frozen=True, eq=False)
class Decisions:
    """A tree of decisions, ordered by stage. The nodes that share a decision are contiguous."""

    model: str
    revise: tuple[int, ...]  # the stages, counted from 1, at which the adaptive model decides again
    of_node: Ints  # (nodes,)
    parent: Ints  # (decisions,), -1 at the first
    stage: Ints  # (decisions,)
    owner: Ints  # (decisions,) the node at which it is taken: the latest whose demand it may know

    def __len__(self) -> int:
        return len(self.parent)

    @cached_property
    def levels(self) -> tuple[slice, ...]:
        """The decisions of each stage."""
        return runs(self.stage)

    @cached_property
    def first_node(self) -> Ints:
        return np.searchsorted(self.of_node, np.arange(len(self)))

    @cached_property
    def lineage(self) -> Ints:
        """Each decision's ancestor at each stage up to its own, and then -1; (decisions, stages + 1)."""
        table = np.full((len(self), len(self.levels) + 1), -1)
        for stage, level in enumerate(self.levels):
            table[level, :stage] = table[self.parent[level], :stage]
            table[level, stage] = np.arange(level.start, level.stop)
        return table

    def total(self, values: Floats) -> Floats:
        """Sum over the nodes of each decision; (nodes, ...) in, (decisions, ...) out."""
        return values.copy() if len(self) == len(values) else np.add.reduceat(values, self.first_node)

    def from_children(self, values: Floats, stage: int) -> Floats:
        """For each decision of `stage`, the sum of its children's rows of `values` (decisions, ...)."""
        level = self.levels[stage]
        below = self.levels[stage + 1] if stage + 1 < len(self.levels) else slice(0, 0)
        return sum_by(self.parent[below] - level.start, values[below], level.stop - level.start)

    def along_paths(self, combine: np.ufunc, values: Floats) -> Floats:
        """The running sum or maximum from the first decision to each; (decisions, ...) in and out."""
        running = values.copy()
        for later, ancestor in self._jumps:
            running[later] = combine(running[later], running[ancestor])
        return running

    def subtree_sums(self, values: Floats) -> Floats:
        """The sum over each decision and its descendants; (decisions, ...) in and out."""
        total = values.copy()
        for later, ancestor in self._jumps[::-1]:
            first = ancestor[0]
            total[first : ancestor[-1] + 1] += sum_by(ancestor - first, total[later], ancestor[-1] + 1 - first)
        return total

    @cached_property
    def _jumps(self) -> list[tuple[slice, Ints]]:
        """Stretches of decisions with an ancestor of each, by which values pass down the tree.

        That is a stage at a time, or in a deep tree all decisions at once, over 1, 2, 4 and more stages.
        """
        if len(self.levels) <= DEEP:
            return [(level, self.parent[level]) for level in self.levels[1:]]
        jumps, ancestor, distance = [], self.parent, 1
        while distance < len(self.levels):
            later = slice(self.levels[distance].start, len(self))
            jumps.append((later, ancestor[later]))
            ancestor, distance = np.where(ancestor >= 0, ancestor[ancestor], -1), 2 * distance
        return jumps


def decision_map(tree: Tree, model: str, revise: Iterable[int] = ()) -> Decisions:
    """Nodes of a stage decide alike if they share their ancestor at the latest stage at which the model revises."""
    if model not in MODELS:
        raise InputError(f'the model "{model}" is unknown; choose {", ".join(MODELS[:-1])} or {MODELS[-1]}.')
    revise = _revisions(tree, model, revise)
    revisions = range(tree.stages) if model == "multistage" else [stage - 1 for stage in revise]
    known = np.arange(len(tree))
    for stage, level in enumerate(tree.levels):
        if stage and stage not in revisions:
            known[level] = known[tree.parent[level]]
    new = np.r_[True, (np.diff(known) != 0) | (np.diff(tree.stage) != 0)]
    of_node, first = np.cumsum(new) - 1, np.flatnonzero(new)
    return Decisions(
        model, revise, of_node, np.r_[-1, of_node[tree.parent[first[1:]]]], tree.stage[first], known[first]
    )


def _revisions(tree: Tree, model: str, revise: Iterable[int]) -> tuple[int, ...]:
    stages = list(revise) if isinstance(revise, Iterable) and not isinstance(revise, str) else [revise]
    if (model == "adaptive") != bool(stages):
        raise InputError(
            "the model adaptive needs the stages at which to revise, such as --revise 3,5, and no other takes them."
        )
    for stage in stages:
        if not (isinstance(stage, Integral) and 2 <= int(stage) <= tree.stages):
            raise InputError(f"revise has {stage!r}; it must list stages from 2 to the tree's last, {tree.stages}.")
    return tuple(sorted({int(stage) for stage in stages}))
