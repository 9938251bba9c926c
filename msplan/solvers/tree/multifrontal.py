"""Multifrontal Cholesky factorisation with the scenario tree as its assembly tree, spread over threads by subtree."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from msplan.problem.arrays import Floats
from msplan.problem.tree import Tree
from msplan.solvers.simd import aligned, padded
from msplan.solvers.tree import fronts as kernels
from msplan.solvers.tree.iterate import Iterate
from msplan.solvers.tree.symbolic import Fronts, analyse
from msplan.workers import Workers

T = TypeVar("T")
TASK = 400_000  # entries of fronts that repay handing a task to a thread
MOST_TASKS = 32


class Task(NamedTuple):
    """Some siblings, with their subtrees in the first wave and alone in later ones, as a stretch of the postorder."""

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
    def __init__(self, iterate: Iterate, workers: Workers) -> None:
        self.structure, self.tree, self.workers = analyse(iterate), iterate.program.tree, workers
        fronts = self.fronts = self.structure.fronts
        self.factor = kernels.Factor(
            aligned(fronts.first_factor[-1]), np.zeros(len(fronts.variable)), aligned(fronts.first_padded[-1])
        )
        self.width = np.array([padded(np.diff(fronts.first_entry)[level].max()) for level in self.tree.levels])
        self._first = first = np.r_[0, np.cumsum(self.width**2)]
        width = self.width
        self._spaces = Pool(lambda: kernels.Frontal(aligned(first[-1]), first, width, aligned(2, width.max())))
        self.waves = _waves(self.tree, fronts)

    def factorise(self, quadratic: Floats, dual_over_slack: Floats, inverse: Floats) -> None:
        """Factor H = diag(quadratic) + G' diag(dual_over_slack) G + J' inverse J."""
        updates: dict[int, Floats] = {}

        def work(task: Task) -> Floats:
            stage, first = self.tree.stage[task.last], self._first
            with self._spaces.borrow() as space:
                if task.last in updates:
                    space.matrices[first[stage] : first[stage + 1]] = updates.pop(task.last)
                kernels.factorise(
                    *self.structure, quadratic, dual_over_slack, inverse, self.factor, space, task.start, task.stop
                )
                above = space.matrices[first[max(stage - 1, 0)] : first[stage]]
                update, above[:] = above.copy(), 0
                return update

        for wave in self.waves:
            for task, update in zip(wave, self.workers.each(work, wave), strict=True):
                parent = int(self.tree.parent[task.last])
                updates[parent] = np.add(update, updates.get(parent, 0), out=update)

    def solve(self, vector: Floats) -> Floats:
        """H^-1 vector, in place."""
        for kernel, waves in ((kernels.forward, self.waves), (kernels.backward, self.waves[::-1])):
            for wave in waves:
                if wave is self.waves[0]:
                    self.workers.each(partial(self._run, kernel, vector), wave)
                else:  # one node is too little for a thread
                    for task in wave:
                        self._run(kernel, vector, task)
        return vector

    def _run(self, kernel: Callable[..., None], vector: Floats, task: Task) -> None:
        kernel(self.fronts, self.factor, vector, task.start, task.stop)


def _waves(tree: Tree, fronts: Fronts) -> list[list[Task]]:
    """Tasks that can run side by side, in order. They depend on the problem alone, so threads change no digit."""
    wanted = min(int((np.diff(fronts.first_entry) ** 2.0).sum() / TASK), MOST_TASKS, max(len(tree) // 4, 1))
    counts = np.bincount(tree.stage)
    split = int(np.argmax(counts >= min(wanted, counts.max())))
    end = np.argsort(fronts.postorder) + 1
    begin = end - tree.subtree_sums(np.ones(len(tree))).astype(np.int64)
    level, groups = np.arange(len(tree))[tree.levels[split]], -(-wanted // counts[split - 1]) if split else 1
    families = np.split(level, np.flatnonzero(np.diff(tree.parent[level])) + 1)
    siblings = (each for family in families for each in np.array_split(family, min(groups, len(family))))
    subtrees = [Task(int(begin[each[0]]), int(end[each[-1]]), int(each[-1])) for each in siblings]
    above = (range(level.start, level.stop) for level in tree.levels[:split][::-1])
    return [subtrees, *([Task(int(end[n]) - 1, int(end[n]), n) for n in level] for level in above)]
