"""`sddip`: iterate through the phases, turn the policy into plans, and decide when to stop."""

import math
from functools import partial

import numpy as np

from msplan.engines.infeasibility.engine import refuse_conflict
from msplan.engines.rounding.engine import offer_rounded
from msplan.engines.sddip.phases import phases
from msplan.engines.sddip.policy import Policy
from msplan.engines.sddip.progress import Progress
from msplan.engines.sddip.worker import Worker
from msplan.model.translation import stock_of
from msplan.problem.errors import SolverError
from msplan.problem.result import Status
from msplan.search.run import Run
from msplan.search.schedule import countable
from msplan.search.work import Halted

STALL = 0.01  # a phase ends once a window of iterations closes less than this share of the gap
ENDINGS: dict[Status | None, str] = {Status.INTERRUPTED: "signal", Status.STALLED: "stall"}
OUTGROWN = "outgrown"  # an ending after which the method starts again
PLAN_EVERY = 2  # passes get this many solves for each one that running the policy over the tree takes


def sddip(run: Run) -> None:
    passes = Passes(run)
    try:
        while (ending := passes.iterate()) == OUTGROWN:
            run.log.event("The costs are scaled anew to the latest plan, so the cuts start afresh.")
            passes = Passes(run, passes.progress.iteration)
    except Halted:
        run.must_halt()
        ending = "gap" if run.proven else ENDINGS.get(run.limits.status, str(run.limits.status))
    except SolverError as error:
        if not run.incumbent.plan:
            refuse_conflict(run, whole=True)
            raise
        run.log.event(f"{error} The plan and the bound so far stand.")
        ending = "solver"
    counts = sum(len(stage.cuts) for stage in passes.policy.stages)
    run.progress.details |= {"stopped_by": ending, "iterations": passes.progress.iteration, "cuts": counts}


class Passes:
    def __init__(self, run: Run, iterations: int = 0) -> None:
        """After earlier passes, it goes on counting from their `iterations`."""
        self.run, self.worker = run, Worker(run)
        self.schedule = phases(run.options.cuts, run.options.binary)
        self.policy = Policy(run, self.worker.allows)
        if not countable(run):
            self.schedule = phases("benders", False)[:1]
        self.progress = Progress(run, self.policy, self.schedule)
        self.progress.iteration = iterations
        if not iterations and run.progress.restored and not self.progress.restore(run.progress.restored):
            run.log.event(
                "The saved cuts are dropped: they are of another version, scale, or setting of plain or binary."
            )
        self._program = self.policy.formulation.program
        run.progress.export_state = self.progress.export
        self._plan_due = PLAN_EVERY * min(len(run.model.design.decisions), 500)
        self._plan_seconds = 0.0

    def iterate(self) -> str:
        """Run until a stopping rule holds, and name it."""
        run, progress = self.run, self.progress
        self._begin_phase()
        while progress.iteration < (run.options.iterations or math.inf):
            phase = self.schedule[progress.phase]
            rng = np.random.default_rng([run.options.seed, progress.iteration])
            bound = self.worker.do(partial(self.policy.improve, phase, rng)) * self._program.scale.money
            progress.bounds.append(bound)
            progress.iteration += 1
            run.progress.iteration += 1
            self._claim(bound)
            run.record()
            last_chance = run.limits.seconds_left < 2 * self._plan_seconds
            if self.policy.solves >= self._plan_due or last_chance or self._stalled():
                self._plan(phase.whole)
            if last_chance:
                run.limits.run_out()
            if run.proven:
                return "gap"
            if self.policy.taming.is_outgrown(run.incumbent.cost):
                return OUTGROWN
            if self._stalled():
                if progress.phase + 1 == len(self.schedule):
                    run.log.event("The bound has stalled.")
                    return "stall"
                progress.phase, progress.bounds = progress.phase + 1, []
                self._begin_phase()
        run.log.event("The limit on iterations is reached.")
        for whole in sorted({phase.whole for phase in self.schedule[progress.phase :]}):
            self._plan(whole)
        return "gap" if run.proven else "iterations"

    def _begin_phase(self) -> None:
        self.run.log.event(f"{self.schedule[self.progress.phase].words}.")
        self.run.stall.restart(self.run.limits.work)

    def _claim(self, bound: float) -> None:
        self.run.bound.claim(self.policy.taming.believed(bound))

    def _stalled(self) -> bool:
        """The more stages and states there are, the longer a cut can take to move the bound."""
        bounds, stages = self.progress.bounds, self.policy.stages
        window = 5 + 2 * len(stages) + stages[0].form.matrix.columns_of["own"].size
        window *= 2 if self.progress.phase + 1 == len(self.schedule) else 1
        if len(bounds) <= window:
            return False
        cost = self.run.incumbent.cost if self.run.incumbent.plan else 2 * bounds[-1]
        return bounds[-1] - bounds[-1 - window] <= STALL * max(cost - bounds[-1], self.run.target * cost)

    def _plan(self, whole: bool) -> None:
        """Run the policy over the tree, with whole units or relaxed and then rounded, and offer what it builds."""
        run, policy = self.run, self.policy
        solves, started = policy.solves, run.limits.seconds
        self._claim(self.worker.do(partial(policy.first, whole)).bound * self._program.scale.money)
        stock = stock_of(run.model, self._program, self.worker.do(partial(policy.values, whole)))
        if whole:
            run.incumbent.offer_stock(stock)
        else:
            offer_rounded(run, stock)
        run.record()
        self._plan_seconds = run.limits.seconds - started
        # Serving the plan takes a transport problem at every node, each worth about a tenth of a solve.
        self._plan_due = policy.solves + PLAN_EVERY * (policy.solves - solves + len(policy.tree) // 10 + 10)
