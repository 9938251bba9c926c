"""Hedge the relaxation, and after each round take a bound from the bundles' prices and a plan from their units."""

import numpy as np

from msplan.methods.hedging.hub import Hub, Member
from msplan.methods.hedging.quiet import silenced
from msplan.methods.hedging.subproblems import Subproblems
from msplan.methods.hedging.weights import balanced, penalties, weights_from_duals
from msplan.methods.steps import relax
from msplan.methods.steps.improve import improve
from msplan.methods.steps.relax import kernels_ready, worth_rounding
from msplan.model.program import Duals
from msplan.model.translation import duals_of, values_of
from msplan.problem.arrays import Floats
from msplan.problem.result import counted
from msplan.runtime.launcher import load_mpi
from msplan.runtime.run import Run

PATIENCE = 15  # rounds in which the gap must shrink by a tenth
MOST_NODES = 1000
LOOSE = 1e-6  # of the usual penalty: what keeps the risk's variables from running off in a solve without penalties


def progressive_hedging(run: Run, most_nodes: int | None = MOST_NODES) -> None:
    """Hedge and search. Branch and bound then finishes a small instance, within `most_nodes` of its own."""
    if run.options.solver is None:
        kernels_ready(run)
        if not (run.finished() or run.options.plain or run.iteration):
            from msplan.methods.hedging.preview import preview

            preview(run)
    if not run.finished():
        with silenced():
            Hedging(run).run_rounds()
    if run.options.plain:
        return
    improve(run, before_branching=True)
    if run.flows <= relax.SMALL and not run.finished():
        from msplan.methods.steps.branch import branch_and_bound, countable

        run.details["finished_by"] = "branch and bound"
        with run.alone() as first:
            if first and countable(run):
                branch_and_bound(run, most_nodes)


class Hedging:
    """What the ranks know between rounds."""

    def __init__(self, run: Run) -> None:
        self.run, self.parts = run, Subproblems(run)
        parts, workers = self.parts, run.workers
        self.centre = self._plan_vector()
        self.vectors: dict[int, Floats] = {}
        self.gaps: list[float] = [min(run.gap, 1.0)] if run.restored else []
        run.details |= {"bundles": parts.count, "hedged_variables": len(self.centre)}
        run.log.event(f"{counted(parts.count, 'bundle')}, agreeing on {counted(len(self.centre), 'variable')}.")

        self.of_risk = ~parts.program.variables.whole[parts.shared]
        duals = duals_of(run.model, parts.program, run.prices)
        held = {b: bundle.probability * (parts.places[b] >= 0) for b, bundle in parts.bundles.items()}
        self.holders = workers.total(np.sum(list(held.values()), axis=0))
        self.members = {
            b: Member(bundle.probability, held[b] / self.holders, self._first_weights(b, duals))
            for b, bundle in parts.bundles.items()
        }
        self.curvature, self.factors = self._curvature(), np.ones_like(self.centre)
        if "factors" in run.restored and np.array_equal(run.restored["owner"], parts.owner):
            self.factors = np.resize(run.restored["factors"], len(self.centre))
        run.export_state = lambda: {"owner": parts.owner, "factors": self.factors} if self.gaps else {}
        comm = getattr(workers, "comm", None) or load_mpi().COMM_SELF
        self.hub = Hub(comm, parts.count, self.members, self.centre, self._solve, self._review)

    @property
    def rho(self) -> Floats:
        return self.curvature * self.factors

    def run_rounds(self) -> None:
        self.hub.run()
        for failure in list(filter(None, self.run.workers.collect(self.parts.failure)))[:1]:
            self.run.log.event(f"{failure} Hedging ends, and the plan and the bound so far stand.")

    def _first_weights(self, b: int, duals: Duals) -> Floats:
        places, weights = self.parts.places[b], np.zeros_like(self.centre)
        if not self.run.options.plain:
            weights[places >= 0] = weights_from_duals(self.parts.program, duals, self.parts.bundles[b])[
                places[places >= 0]
            ]
        return weights

    def _plan_vector(self) -> Floats:
        model, program, plan = self.run.model, self.parts.program, self.run.plan
        values = values_of(model, program, model.stock(plan.schedule), plan.node_cost) if plan else program.guess.value
        return values[self.parts.shared]

    def _curvature(self) -> Floats:
        return penalties(self.parts.program, self.parts.shared, self.centre) / self.holders

    def _solve(self, b: int, weights: Floats, centre: Floats) -> Floats:
        rho = self.rho if self.gaps else self.rho * LOOSE * self.of_risk
        self.vectors[b] = self.parts.solve(b, weights, centre, rho, self._tolerance())
        return self.vectors[b]

    def _tolerance(self) -> float:
        return max(0.3 * self.run.target, 0.02 * self.run.gap if self.gaps else 0, 1e-8)

    def _review(self, hub: Hub) -> bool:
        run = self.run
        if (merged := self.parts.merge()) is None:
            return True
        run.certify_duals(merged.duals)
        if not run.finished() or worth_rounding(run):
            run.offer_relaxed(merged)
        run.iteration += 1
        run.record()
        if run.finished() or self.parts.count == 1:
            return True
        self._recentre(hub)
        hub.set_penalties(self.rho)
        if self.gaps and len(self.gaps) % 2 == 0:
            self._bound_from_weights(hub)
        self.gaps.append(min(run.gap, 1.0))  # rounds that find no plan must stall too
        stalled = len(self.gaps) > PATIENCE and self.gaps[-1] > 0.9 * self.gaps[-1 - PATIENCE]
        return run.finished() or run.workers.any(stalled)

    def _recentre(self, hub: Hub) -> None:
        before = self.centre
        if not self.gaps:  # without a penalty, a threshold outside the tail lands anywhere; the plan's is better
            planned = self._plan_vector()
            for b, vector in self.vectors.items():
                vector[self.of_risk] = planned[self.of_risk]
                hub.set_vector(b, vector)
        self.centre = self._average(self.vectors)
        if self.gaps:
            apart = self._average({b: (vector - self.centre) ** 2 for b, vector in self.vectors.items()})
            self.factors = balanced(self.factors, apart, (self.centre - before) ** 2)
        else:
            self.curvature = self._curvature()

    def _bound_from_weights(self, hub: Hub) -> None:
        """Solve the bundles under their next weights alone: penalties blur the prices, and cost the bound a digit."""
        for b, vector in self.vectors.items():
            weights = hub.weights(b) + self.rho * (vector - self.centre)
            self.parts.solve(b, weights, self.centre, self.rho * LOOSE * self.of_risk, self._tolerance())
        if merged := self.parts.merge():
            self.run.certify_duals(merged.duals)
            self.run.record()

    def _average(self, vectors: dict[int, Floats]) -> Floats:
        return self.run.workers.total(
            np.sum([self.members[b].shares * vector for b, vector in vectors.items()], axis=0)
        )
