"""Multifrontal Cholesky factorisation with the scenario tree as its assembly tree, spread over threads by subtree."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import groupby
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from msplan.engines.tree import fronts as kernels
from msplan.engines.tree.fronts import ASSEMBLE, ELIMINATE
from msplan.engines.tree.iterate import Iterate
from msplan.engines.tree.symbolic import Fronts, analyse
from msplan.problem.arrays import Bools, Floats
from msplan.problem.tree import Tree
from msplan.solvers.simd import aligned, padded

T = TypeVar("T")
TASK = 400_000  # entries of fronts that repay handing a task to a thread
MOST_TASKS = 32


class Task(NamedTuple):
    """Some siblings with their subtrees, or one node alone, as a stretch of the postorder."""

    start: int
    stop: int
    last: int  # the youngest of the siblings


class Pool(Generic[T]):
    """Work spaces, of which each thread borrows one."""

    def __init__(self, make: Callable[[], T]) -> None:
        self._make, self._idle = make, list[T]()

    @contextmanager
    def borrow(self) -> Iterator[T]:
        try:
            space = self._idle.pop()
        except IndexError:
            space = self._make()
        yield space
        self._idle.append(space)


class Cholesky:
    """Where ranks share the top of the tree, they add up its fronts, and each factors them alike."""

    def __init__(self, iterate: Iterate) -> None:
        self.structure, self.tree, self.workers = analyse(iterate), iterate.program.tree, iterate.workers
        fronts = self.fronts = self.structure.fronts
        self.factor = kernels.Factor(
            aligned(fronts.first_factor[-1]), np.zeros(len(fronts.variable)), aligned(fronts.first_padded[-1])
        )
        sizes, shared = np.diff(fronts.first_entry), iterate.program.shared
        width = self.width = self.workers.largest(np.array([padded(sizes[level].max()) for level in self.tree.levels]))
        self._first = first = np.r_[0, np.cumsum(width**2)]
        self._spaces = Pool(lambda: kernels.Frontal(aligned(first[-1]), first, width, aligned(2, width.max())))
        self.subtrees, self.above, self.shared = _tasks(self.tree, fronts, shared)
        own = (fronts.first_padded[task.last] + np.arange(fronts.own[task.last]) for task in self.shared)
        self._shared_entries = np.concatenate([np.zeros(0, np.int64), *own])

    def factorise(self, quadratic: Floats, dual_over_slack: Floats, inverse: Floats) -> None:
        """Factor H = diag(quadratic) + G' diag(dual_over_slack) G + J' inverse J."""
        updates: dict[int, Floats] = {}

        def work(steps: int, task: Task) -> Floats:
            """Returns what is left in the front of the task's last node, or passed to its parent's."""
            stage, first = self.tree.stage[task.last], self._first
            with self._spaces.borrow() as space:
                if task.last in updates:
                    space.matrices[first[stage] : first[stage + 1]] = updates.pop(task.last)
                kernels.factorise(
                    *self.structure,
                    quadratic,
                    dual_over_slack,
                    inverse,
                    self.factor,
                    space,
                    steps,
                    task.start,
                    task.stop,
                )
                stage -= bool(steps & ELIMINATE)
                left = space.matrices[first[max(stage, 0)] : first[stage + 1]]
                update, left[:] = left.copy(), 0
                return update

        def eliminate(steps: int, wave: list[Task]) -> None:
            for task, update in zip(wave, self.workers.each(partial(work, steps), wave), strict=True):
                parent = int(self.tree.parent[task.last])
                updates[parent] = np.add(update, updates.get(parent, 0), out=update)

        eliminate(ASSEMBLE | ELIMINATE, self.subtrees)
        for _, wave in groupby(self.above, lambda task: self.tree.stage[task.last]):
            eliminate(ASSEMBLE | ELIMINATE, list(wave))
        if self.shared:
            mine = [work(ASSEMBLE, task) for task in self.shared]
            totals = np.split(self.workers.total(np.concatenate(mine)), np.cumsum([len(front) for front in mine[:-1]]))
            updates.update((task.last, total) for task, total in zip(self.shared, totals, strict=True))
            for task in self.shared:
                eliminate(ELIMINATE, [task])

    def solve(self, vector: Floats) -> Floats:
        """H^-1 vector, in place. At a shared variable, `vector` holds this rank's term of a sum."""

        def run(kernel: Callable[..., None], task: Task) -> None:
            kernel(self.fronts, self.factor, vector, task.start, task.stop)

        singles, entries = self.above + self.shared, self._shared_entries  # one node is too little for a thread
        self.workers.each(partial(run, kernels.forward), self.subtrees)
        for task in singles:
            run(kernels.forward, task)
        self.factor.partial[entries] = self.workers.total(self.factor.partial[entries])
        for task in reversed(singles):
            run(kernels.backward, task)
        self.workers.each(partial(run, kernels.backward), self.subtrees)
        return vector


def _tasks(tree: Tree, fronts: Fronts, shared: Bools) -> tuple[list[Task], list[Task], list[Task]]:
    """Subtrees that can run side by side, the single nodes above them, and the shared nodes; children before parents.

    They depend on the problem alone, so threads change no digit.
    """
    wanted = min(int((np.diff(fronts.first_entry) ** 2.0).sum() / TASK), MOST_TASKS, max(len(tree) // 4, 1))
    counts = np.bincount(tree.stage)
    split = int(np.argmax(counts >= min(wanted, counts.max())))
    upper, end = shared | (tree.stage < split), np.argsort(fronts.postorder) + 1
    begin = end - tree.subtree_sums(np.ones(len(tree))).astype(np.int64)
    roots = np.flatnonzero(~upper & np.r_[True, upper[tree.parent[1:]]])
    families = np.split(roots, np.flatnonzero((np.diff(tree.parent[roots]) != 0) | (np.diff(roots) != 1)) + 1)
    groups = -(-wanted // counts[split - 1]) if split else 1
    siblings = (
        each for family in families if len(family) for each in np.array_split(family, max(min(groups, len(family)), 1))
    )

    def alone(nodes: Bools) -> list[Task]:
        return [Task(int(end[n]) - 1, int(end[n]), n) for n in np.flatnonzero(nodes)[::-1].tolist()]

    subtrees = [Task(int(begin[each[0]]), int(end[each[-1]]), int(each[-1])) for each in siblings]
    return subtrees, alone(upper & ~shared), alone(shared)
