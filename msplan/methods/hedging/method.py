"""Hedge the relaxation, and after each round take a bound from the bundles' prices and a plan from their units."""

import numpy as np

from msplan.methods.direct import kernels_ready, worth_rounding
from msplan.methods.hedging.hub import Hub, Member
from msplan.methods.hedging.quiet import silenced
from msplan.methods.hedging.subproblems import Subproblems
from msplan.methods.hedging.weights import balanced, penalties, weights_from_prices
from msplan.methods.program import risk_terms
from msplan.methods.run import Run
from msplan.methods.search.method import improve
from msplan.parallel.launcher import load_mpi
from msplan.problem.arrays import Floats
from msplan.problem.result import counted

PATIENCE = 15  # rounds in which the gap must shrink by a tenth
LOOSE = 1e-6  # of the usual penalty: what keeps a threshold from running off in a solve without penalties


def progressive_hedging(run: Run) -> None:
    if run.options.solver is None:
        kernels_ready(run)
        if not (run.finished() or run.options.plain or run.iteration):
            from msplan.methods.hedging.preview import preview

            preview(run)
    if not run.finished():
        with silenced():
            Hedging(run).hub.run()
    if not run.options.plain:
        improve(run)


class Hedging:
    """What the ranks know between rounds."""

    def __init__(self, run: Run) -> None:
        self.run, self.parts = run, Subproblems(run)
        parts, team = self.parts, run.team
        self.centre = self._plan_vector()
        self.vectors: dict[int, Floats] = {}
        self.gaps: list[float] = [run.gap] if run.restored else []
        run.details |= {"bundles": parts.count, "hedged_variables": len(self.centre)}
        run.log.event(f"{counted(parts.count, 'bundle')}, agreeing on {counted(len(self.centre), 'variable')}.")

        self.is_threshold = np.arange(len(self.centre)) >= len(self.centre) - len(parts.shared.parents)
        held = {b: bundle.probability * (parts.places[b] >= 0) for b, bundle in parts.bundles.items()}
        self.holders = team.total(np.sum(list(held.values()), axis=0))
        self.members = {
            b: Member(bundle.probability, held[b] / self.holders, self._first_weights(b))
            for b, bundle in parts.bundles.items()
        }
        self.curvature, self.factors = self._curvature(), np.ones_like(self.centre)
        if "factors" in run.restored and np.array_equal(run.restored["owner"], parts.owner):
            self.factors = run.restored["factors"]
        run.export_state = lambda: {"owner": parts.owner, "factors": self.factors} if self.gaps else {}
        comm = getattr(team, "comm", None) or load_mpi().COMM_SELF
        self.hub = Hub(comm, parts.count, self.members, self.centre, self._solve, self._review)

    @property
    def rho(self) -> Floats:
        return self.curvature * self.factors

    def _first_weights(self, b: int) -> Floats:
        run, parts = self.run, self.parts
        if run.options.plain:
            return np.zeros_like(self.centre)
        bundle = parts.bundles[b]
        return weights_from_prices(run.instance, run.decisions, run.cuts, parts.shared, run.prices, bundle, parts.scale)

    def _plan_vector(self) -> Floats:
        run = self.run
        thresholds, _ = risk_terms(run.instance, run.plan, self.parts.scale)
        return self.parts.shared.vector(run.plan.units[run.decisions.first_node], thresholds)

    def _curvature(self) -> Floats:
        run, parts = self.run, self.parts
        return penalties(run.instance, run.decisions, parts.shared, self.centre, parts.scale) / self.holders

    def _solve(self, b: int, weights: Floats, centre: Floats) -> Floats:
        rho = self.rho if self.gaps else self.rho * LOOSE * self.is_threshold
        self.vectors[b] = self.parts.solve(b, weights, centre, rho, self._tolerance())
        return self.vectors[b]

    def _tolerance(self) -> float:
        return max(0.3 * self.run.target, 0.02 * self.run.gap if self.gaps else 0, 1e-8)

    def _review(self, hub: Hub) -> bool:
        run = self.run
        if (merged := self.parts.merge()) is None:
            return True
        run.certify(merged[1])
        if not run.finished() or worth_rounding(run):
            run.offer_rounded(merged[0])
        run.iteration += 1
        run.record()
        if run.finished() or self.parts.count == 1:
            return True
        self._recentre(hub)
        hub.set_penalties(self.rho)
        if self.gaps and len(self.gaps) % 2 == 0:
            self._bound_from_weights(hub)
        self.gaps.append(run.gap)
        stalled = len(self.gaps) > PATIENCE and self.gaps[-1] > 0.9 * self.gaps[-1 - PATIENCE]
        return run.finished() or run.team.any(stalled)

    def _recentre(self, hub: Hub) -> None:
        before = self.centre
        if not self.gaps:  # without a penalty, a threshold outside the tail lands anywhere; the plan's is better
            planned = self._plan_vector()
            for b, vector in self.vectors.items():
                vector[self.is_threshold] = planned[self.is_threshold]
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
            self.parts.solve(b, weights, self.centre, self.rho * LOOSE * self.is_threshold, self._tolerance())
        if merged := self.parts.merge():
            self.run.certify(merged[1])
            self.run.record()

    def _average(self, vectors: dict[int, Floats]) -> Floats:
        return self.run.team.total(np.sum([self.members[b].shares * vector for b, vector in vectors.items()], axis=0))
