"""Hedging's rounds on the relaxation. Each gives a bound from the bundles' prices and a plan from their units."""

from contextlib import closing

import numpy as np

from msplan.engines.hedging.crown import Crown, Preview
from msplan.engines.hedging.hub import Hub, Member
from msplan.engines.hedging.progress import Progress
from msplan.engines.hedging.subproblems import Subproblems, hedged_variables
from msplan.engines.hedging.weights import LOOSE, balanced, own_charges, penalties
from msplan.engines.rounding.engine import offer_relaxed
from msplan.model.program import Relaxed
from msplan.model.translation import duals_of, values_of
from msplan.problem.arrays import Floats
from msplan.problem.words import counted
from msplan.runtime.launcher import load_mpi
from msplan.search.run import Run
from msplan.search.schedule import small
from msplan.search.work import HEDGED_VARIABLE

Vectors = dict[int, Floats]  # by bundle, with an entry for each hedged variable that it holds
WELL_KNOWN = 0.9  # the share of the hedged variables that a preview must give, for the first round to be penalised


class Hedging:
    """What the ranks know between rounds. The *centre* is the bundles' average of each hedged variable."""

    def __init__(self, run: Run, preview: Preview | None) -> None:
        self.run, self.parts = run, Subproblems(run)
        # On a large instance, the search that follows gains more in the time that further digits would take.
        self.progress = Progress(run.target, 0.005 if small(run) else 0.1)
        parts, self.crown = self.parts, Crown(run, self.parts.shared)
        top = self.crown.program
        self.hedged = hedged_variables(top, parts.shared)
        source = top.variables.source[self.hedged]
        self.held = {  # each bundle's places in the centre
            b: np.searchsorted(source, part.program.variables.source[parts.places[b]])
            for b, part in parts.bundles.items()
        }
        self.centre, self.vectors, self.penalised = self._planned(), Vectors(), bool(run.progress.restored)
        if preview:
            known = np.isin(source, preview.source)
            self.centre[known] = preview.values[np.searchsorted(preview.source, source[known])]
            self.penalised = bool(known.sum() > WELL_KNOWN * len(known))
        run.progress.details |= {"bundles": parts.count, "hedged_variables": len(source), "weight_updates": 0}
        run.log.event(f"{counted(parts.count, 'bundle')}, agreeing on {counted(len(source), 'variable')}.")

        self.of_risk = ~top.variables.whole[self.hedged]
        self.holders = self._total({b: np.array(part.probability) for b, part in parts.bundles.items()})
        self.curvature, self.factors = self._curvature(), np.ones_like(self.centre)
        if "factors" in run.progress.restored and np.array_equal(run.progress.restored["owner"], parts.owner):
            self.factors = np.resize(run.progress.restored["factors"], len(self.centre))
        run.progress.export_state = lambda: {"owner": parts.owner, "factors": self.factors} if self.vectors else {}

    @property
    def rho(self) -> Floats:
        return self.curvature * self.factors

    def run_rounds(self) -> None:
        run, parts, top = self.run, self.parts, self.crown.program
        node, weights, members = top.nodes[top.variables.owner[self.hedged]], self._first_weights(), {}
        for b, held in self.held.items():
            chance = parts.bundles[b].probability
            members[b] = Member(chance, node[held], chance / self.holders[held], weights[b], self.centre[held])
        comm = getattr(run.workers, "comm", None) or load_mpi().COMM_SELF
        with closing(Hub(comm, parts.count, members, parts.spans(), self._solve, self._review)) as hub:
            hub.run()
        for failure in list(filter(None, run.workers.collect(parts.failure)))[:1]:
            run.log.event(f"{failure} Hedging ends, and the plan and the bound so far stand.")
        run.log.event(f"Hedging made {counted(run.progress.details['weight_updates'], 'weight update')}.")

    def _first_weights(self) -> Vectors:
        """Under these, the bundles prove at least the bound of the run's prices."""
        run, parts, weights = self.run, self.parts, Vectors()
        duals = duals_of(run.model, parts.program, run.bound.prices)
        paid = {b: own_charges(duals, part)[parts.places[b]] for b, part in parts.bundles.items()}
        total = self._total(paid)
        for b, part in parts.bundles.items():
            share = part.share[part.program.variables.owner[parts.places[b]]]
            weights[b] = (paid[b] - share * total[self.held[b]]) / part.probability * (not run.options.plain)
        return weights

    def _planned(self) -> Floats:
        """The hedged variables in the best plan so far."""
        model, program, plan = self.run.model, self.crown.program, self.run.incumbent.plan
        values = values_of(model, program, model.stock(plan.schedule), plan.node_cost) if plan else program.guess.value
        return values[self.hedged]

    def _curvature(self) -> Floats:
        return penalties(self.crown.program, self.hedged, self.centre) / self.holders

    def _solve(self, b: int, weights: Floats, centre: Floats) -> Floats:
        rho = self.rho if self.penalised else self.rho * LOOSE * self.of_risk
        self.vectors[b] = self.parts.solve(b, weights, centre, rho[self.held[b]], self.progress.tolerance)
        return self.vectors[b]

    def _review(self, hub: Hub) -> bool:
        """After every round. Returns whether to stop."""
        run = self.run
        run.progress.details["weight_updates"] = hub.updates
        run.limits.spend(HEDGED_VARIABLE * sum(50 + len(held) for held in self.held.values()))
        if run.out_of_work() or (merged := self.parts.merge()) is None:
            return True
        run.bound.certify_duals(self.parts.program, merged.duals)
        thorough, alone = self.progress.wants_review, self.parts.count == 1
        if not alone:
            self._recentre(hub) if self.penalised else self._begin_penalties(hub)
            for b, held in self.held.items():
                hub.set_penalties(b, self.rho[held])
        if thorough or alone or run.workers.any(self.progress.is_over(run.gap)):
            self._harvest(merged)
        # A better plan narrows the gap, beside which the error may then matter again.
        over = alone or run.workers.any(self.progress.is_over(run.gap))
        run.progress.iteration += 1
        run.record()
        return run.finished() or over

    def _harvest(self, merged: Relaxed) -> None:
        run, program = self.run, self.parts.program
        if not run.finished():
            prices = self.crown.repriced(program, merged)
            if not run.out_of_work():
                run.bound.certify(prices)
        if run.worth_serving():
            offer_relaxed(run, program, merged)

    def _begin_penalties(self, hub: Hub) -> None:
        """Without a penalty, a threshold outside the tail lands anywhere; the plan's is better."""
        planned = self._planned()
        for b, vector in self.vectors.items():
            np.copyto(vector, planned[self.held[b]], where=self.of_risk[self.held[b]])
            hub.set_vector(b, vector)
        self.centre = self._average(self.vectors)
        self.curvature, self.penalised = self._curvature(), True

    def _recentre(self, hub: Hub) -> None:
        """Move the centre, value the primal and dual residuals, and balance the penalties between them."""
        before, rho, self.centre = self.centre, self.rho, self._average(self.vectors)
        apart, worth, moved = Vectors(), Vectors(), abs(self.centre - before)
        for b, held in self.held.items():
            apart[b] = self.vectors[b] - self.centre[held]
            worth[b] = abs(apart[b] * (hub.read(b, "W") + rho[held] * (self.vectors[b] - before[held])))
        error = self.holders @ (self._average(worth) + rho * moved * np.maximum(abs(self.centre), 1))
        self.progress.add(float(error) * self.run.model.scale.money, self.run.bound.value)
        self.factors = balanced(self.factors, self._average({b: each**2 for b, each in apart.items()}), moved**2)

    def _average(self, vectors: Vectors) -> Floats:
        weighted = {b: self.parts.bundles[b].probability * vector for b, vector in vectors.items()}
        return self._total(weighted) / self.holders

    def _total(self, vectors: Vectors) -> Floats:
        total = np.zeros(len(self.hedged))
        for b, vector in vectors.items():
            total[self.held[b]] += vector
        return self.run.workers.total(total)
