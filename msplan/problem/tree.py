"""The scenario tree."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msplan.problem.arrays import Floats, Ints, runs, sum_by
from msplan.problem.errors import TreeError

EXACT = 1e-9  # sums this close to 1 are rescaled without a note
MOST_ROUNDING = 0.02  # a sum further from 1 is a mistake, whatever the number of decimals


@dataclass(frozen=True, eq=False)
class Tree:
    """Nodes in breadth-first order, so stages and families of siblings are contiguous. Stages count from 0."""

    nodes: tuple[str, ...]
    parent: Ints  # -1 at the root
    stage: Ints
    conditional: Floats  # probability given the parent

    def __len__(self) -> int:
        return len(self.nodes)

    @property
    def stages(self) -> int:
        return int(self.stage[-1]) + 1

    @cached_property
    def levels(self) -> tuple[slice, ...]:
        """The nodes of each stage."""
        return runs(self.stage)

    @property
    def leaves(self) -> slice:
        return self.levels[-1]

    @property
    def scenarios(self) -> Ints:
        """The leaves that have a probability above 0."""
        return self.parents + np.flatnonzero(self.probability[self.leaves] > 0)

    @property
    def parents(self) -> int:
        """How many nodes have children; they come first."""
        return int(self.leaves.start)

    @cached_property
    def probability(self) -> Floats:
        """The unconditional probability of each node."""
        probability = np.ones(len(self))
        for level in self.levels[1:]:
            probability[level] = probability[self.parent[level]] * self.conditional[level]
        return probability

    def part(self, nodes: Ints) -> "Tree":
        """Some nodes in rising order, with their ancestors among them. They keep their probabilities."""
        if len(nodes) == len(self):
            return self
        parent = np.r_[-1, np.searchsorted(nodes, self.parent[nodes[1:]])]
        return Tree(tuple(self.nodes[n] for n in nodes), parent, self.stage[nodes], self.conditional[nodes])

    def path_sums(self, values: Floats) -> Floats:
        """The sum along the path from the root to each node; (nodes, ...) in and out."""
        total = values.copy()
        for level in self.levels[1:]:
            total[level] += total[self.parent[level]]
        return total

    def subtree_sums(self, values: Floats) -> Floats:
        """The sum over each node and its descendants; (nodes, ...) in and out."""
        total = values.copy()
        for above, level in zip(self.levels[-2::-1], self.levels[:0:-1], strict=True):
            total[above] += sum_by(self.parent[level] - above.start, total[level], above.stop - above.start)
        return total

    def paths(self, leaves: Ints) -> Ints:
        """The nodes from the root to each of `leaves`; (leaves, stages)."""
        path = [np.asarray(leaves)]
        for _ in range(self.stages - 1):
            path.append(self.parent[path[-1]])
        return np.stack(path[::-1], axis=1)


def build_tree(nodes: Sequence[str], parent: Ints, conditional: Floats) -> tuple[Tree, Ints, list[str]]:
    """Check and order a tree given in any order; `parent` holds positions, and -1 at the root.

    Returns the tree, the given position of each of its nodes, and notes on rescaled probabilities.
    """
    order, stage = _breadth_first(nodes, parent)
    place = np.empty(len(order), np.int64)
    place[order] = np.arange(len(order))
    names = tuple(nodes[n] for n in order)
    above = np.r_[-1, place[parent[order[1:]]]].astype(np.int64)
    childless = np.bincount(above[1:], minlength=len(order)) == 0
    for n in np.flatnonzero(childless & (stage < stage[-1]))[:1]:
        raise TreeError(
            f'node "{names[n]}" ends at stage {stage[n] + 1}, but "{names[-1]}" is at stage {stage[-1] + 1}. '
            "Every branch must reach the last stage: give it a child with probability 1.",
            order[n],
        )
    shares, notes = _rescale(names, above, conditional[order], order)
    return Tree(names, above, stage, shares), order, notes


def _breadth_first(nodes: Sequence[str], parent: Ints) -> tuple[Ints, Ints]:
    if not len(nodes):
        raise TreeError("the tree has no nodes.")
    roots = np.flatnonzero(parent < 0).tolist()
    if len(roots) > 1:
        raise TreeError(f'"{nodes[roots[0]]}" and "{nodes[roots[1]]}" both lack a parent; only the root may.', roots[1])
    children: list[list[int]] = [[] for _ in nodes]
    for child, above in enumerate(parent.tolist()):
        if above >= 0:
            children[above].append(child)
    order, stage = roots, [0] * len(roots)
    for place, node in enumerate(order):
        order.extend(children[node])
        stage.extend([stage[place] + 1] * len(children[node]))
    if len(order) < len(nodes):
        walk: dict[int, None] = {}
        node = min(set(range(len(nodes))) - set(order))
        while node not in walk:
            walk[node] = None
            node = int(parent[node])
        cycle = list(walk)[list(walk).index(node) :]
        shown = " -> ".join(f'"{nodes[n]}"' for n in cycle[:8]) + (" -> ..." if len(cycle) > 8 else "")
        remedy = "" if order else " Leave the root's parent empty."
        raise TreeError(f'the parents form a cycle: {shown} -> "{nodes[node]}".{remedy}', node)
    return np.array(order), np.array(stage)


def _rescale(names: Sequence[str], parent: Ints, given: Floats, order: Ints) -> tuple[Floats, list[str]]:
    for n in np.flatnonzero(~((given >= 0) & (given <= 1 + EXACT)))[:1]:
        hint = f" Write {given[n]:g}% or {given[n] / 100:g}." * bool(1 < given[n] <= 100)
        raise TreeError(
            f'node "{names[n]}" has probability {given[n]:g}, which is not between 0 and 1.{hint}', order[n]
        )
    if abs(given[0] - 1) > EXACT:
        raise TreeError(f'the root "{names[0]}" has probability {given[0]:g}, not 1.', order[0])
    total = sum_by(parent[1:], given[1:], len(names))
    inexact = np.unique(parent[1:][abs(total[parent[1:]] - 1) > EXACT])
    for n in inexact:
        family = slice(*np.searchsorted(parent, [n, n + 1]))
        if abs(total[n] - 1) > _rounding_error(given[family]) + EXACT:
            cause = f"have probabilities {_listed(given[family])}, which sum to {total[n]:.10g}, not 1."
            if total[n] > 0 and np.allclose(total[parent[1:]], given[parent[1:]], rtol=MOST_ROUNDING, atol=1e-3):
                cause += (
                    " The tree's probabilities seem to be unconditional. Divide each by its parent's, to make it "
                    f"conditional on the parent: these become {_listed(given[family] / total[n])}."
                )
            raise TreeError(f'the children of node "{names[n]}" {cause}', order[family.start])
    notes = [
        f'The probabilities under node "{names[n]}" sum to {total[n]:.10g} and were rescaled to 1'
        + (f", as were those under {len(inexact) - 1:,} more." if len(inexact) > 1 else ".")
        for n in inexact[:1]
    ]
    return np.r_[1.0, given[1:] / total[parent[1:]]], notes


def _listed(shares: Floats) -> str:
    listed = [f"{p:g}" for p in shares[:8]] + ["more"] * (len(shares) > 8)
    return f"{', '.join(listed[:-1])} and {listed[-1]}" if len(listed) > 1 else listed[0]


def _rounding_error(shares: Floats) -> float:
    """How far rounding or cutting to the decimals shown, two at least, can have moved the sum."""
    decimals = next((d for d in range(2, 9) if np.allclose(shares, shares.round(d), rtol=0, atol=1e-13)), 7)
    return min(MOST_ROUNDING, (len(shares) - 1) * 10.0**-decimals)
