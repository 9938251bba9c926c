"""The stages with their cuts, which are a policy: improving it along a sampled path, and running it over the tree."""

from collections.abc import Callable

import numpy as np

from msplan.engines.sddip.cuts import new_cuts
from msplan.engines.sddip.formulation import Formulation
from msplan.engines.sddip.outcomes import stage_outcomes
from msplan.engines.sddip.phases import Phase
from msplan.engines.sddip.problem import Answer, Settings
from msplan.engines.sddip.stage import Stage
from msplan.model.tamed import Taming
from msplan.problem.arrays import Floats
from msplan.search.run import Run

START = np.zeros(0)  # the first stage is given no state


class Policy:
    def __init__(self, run: Run, allows: Callable[[float], bool]) -> None:
        self.tree, self.outcomes = run.instance.tree, stage_outcomes(run.instance)
        self.binary = run.options.binary and run.model.design.decisions.model == "multistage"
        self.taming = Taming(run.model, run.likely_cost)
        model = self.taming.model
        self.formulation = formulation = Formulation(model, run.program_of(model), self.outcomes, self.binary)
        # What a stage leaves unproven adds up along a path.
        self.precision = float(np.clip(run.target / (20 * self.tree.stages), 1e-10, 1e-5))
        self.stages: list[Stage] = []
        for t in reversed(range(self.tree.stages)):
            tail = self.stages[0].form.tail if self.stages else 0.0
            settings = Settings(tail, formulation.is_monotone(t), self.precision, run.options.seed, allows)
            self.stages.insert(
                0, Stage((formulation.form(t, node) for node in self.outcomes[t].node.tolist()), settings)
            )
        self._first: tuple[tuple[bool, int], Answer] | None = None

    @property
    def solves(self) -> int:
        return sum(stage.solves for stage in self.stages)

    def first(self, whole: bool) -> Answer:
        """The first stage's answer, whose bound is the whole problem's."""
        key = whole, len(self.stages[0].cuts)
        if self._first is None or self._first[0] != key:
            self._first = key, self.stages[0].solve(0, START, whole)
        return self._first[1]

    def improve(self, phase: Phase, rng: np.random.Generator) -> float:
        """One forward and one backward pass. Returns the scaled bound after them."""
        path = [self.first(phase.whole)]
        for stage, outcomes in zip(self.stages[1:-1], self.outcomes[1:-1], strict=True):
            # The tail can give a rare outcome much weight, so half of the draws treat all outcomes alike.
            possible = outcomes.probability > 0
            chance = outcomes.probability + possible / possible.sum()
            path.append(stage.solve(rng.choice(len(chance), p=chance / chance.sum()), path[-1].state, phase.whole))
        for t in reversed(range(1, len(self.stages))):
            state, future = path[t - 1].state, path[t - 1].future
            for k in np.flatnonzero(self.outcomes[t].probability).tolist():
                for cut in new_cuts(self.stages[t], k, state, future[k], phase.kinds, self.precision):
                    self.stages[t - 1].add(cut)
        return self.first(phase.whole).bound

    def values(self, whole: bool) -> Floats:
        """What the policy decides, as the design's variables. Nodes with the same state and outcome share one solve."""
        first = self.first(whole)
        decided = self.formulation.decided
        values, states, state_of = [first.own], first.state[None], np.zeros(1, np.int64)
        for t in range(1, decided[decided < len(self.stages)].max(initial=0) + 1):
            parents = self.tree.parent[self.tree.levels[t]] - self.tree.levels[t - 1].start
            keys = self.outcomes[t].of_node * len(states) + state_of[parents]
            cases, case_of = np.unique(keys, return_inverse=True)
            answers = [self.stages[t].solve(case // len(states), states[case % len(states)], whole) for case in cases]
            values.append(np.vstack([answer.own for answer in answers])[case_of].ravel())
            states, after = np.unique([answer.state for answer in answers], axis=0, return_inverse=True)
            state_of = after.ravel()[case_of]
        return np.concatenate(values)
