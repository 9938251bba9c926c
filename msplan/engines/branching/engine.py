"""Branch and bound on the extensive form, in HiGHS."""

from collections.abc import Callable
from typing import Any

import highspy
import numpy as np

from msplan.engines import tuning
from msplan.engines.branching.forms import as_columns
from msplan.engines.branching.strengthen import strong_matrix
from msplan.engines.infeasibility.conflict import find_conflict
from msplan.model.group_covers import with_covers
from msplan.model.matrix import extensive_form
from msplan.model.model import Model
from msplan.model.tamed import Taming
from msplan.model.translation import stock_of
from msplan.problem.arrays import Floats
from msplan.search.planner import Planner
from msplan.search.run import Run
from msplan.search.seat import Seat
from msplan.search.work import BranchingCalls, matrix_ticks, meter_highs
from msplan.solvers import highs
from msplan.solvers.transport import Transport

MOST_REPEATS = 20  # of the search, each with a tighter model


def branch_and_bound(run: Run, seat: Seat) -> None:
    """Search the whole-number model. Each solution found is served anew and checked before it counts."""
    seat.found.events.append("Branch and bound begins.")
    model, planner = run.model, Planner(run.model, spend=seat.spend, overdue=seat.overdue)
    for _ in range(MOST_REPEATS):
        cost, target = run.incumbent.cost, run.target
        attempt = Attempt(run, seat, planner, Taming(model, run.likely_cost))
        stock = attempt.solve()
        if attempt.is_outgrown:
            continue
        if stock is None:
            return
        seat.rest()  # the solve ends here if that has proven the gap
        # HiGHS is done and the gap is open: it took a sliver for served, or a poor plan set its aims too loosely.
        tighter = _excluding(planner.transport, model, stock)
        if tighter is model and run.incumbent.cost > cost / 10 and run.target >= 0.99 * target:
            break
        model = tighter
    seat.found.events.append("HiGHS is done, but the data span too many orders of magnitude for it to prove the gap.")


class Attempt:
    """One run of HiGHS, which pauses in its callbacks, and takes up the other engines' plans there."""

    def __init__(self, run: Run, seat: Seat, planner: Planner, taming: Taming) -> None:
        program = run.program_of(taming.model)
        self.run, self.seat, self.planner, self.program = run, seat, planner, program
        self.taming, self.is_outgrown = taming, False
        seat.spend(matrix_ticks(run.flows))
        if run.options.plain:
            build, self.flows = extensive_form(program)
            self.matrix = build.finish(program.offset)
        else:
            self.matrix, self.flows = strong_matrix(run.model, program, self._run_metered, seat)
        cost = run.incumbent.cost / program.scale.money
        unit = min(highs.objective_unit(program), cost / 1e5 or 1)
        tolerance = 1e-9 if self.flows.price.max(initial=0) > cost else float(np.clip(run.target, 1e-8, 1e-6))
        # HiGHS's own time limit only stops a step that no callback interrupts.
        self.solver = highs.load(
            self.matrix, True, unit, mip_rel_gap=max(0.99 * run.target - taming.doubt, 0.0), mip_abs_gap=0.0,
            mip_feasibility_tolerance=tolerance, random_seed=run.options.seed,
            time_limit=max(run.limits.seconds_left, 0.0), **({} if run.options.plain else tuning.HIGHS),
        )  # fmt: skip
        self.money = unit * program.scale.money
        self.ticks = BranchingCalls(self.solver, int(self.matrix.whole.sum()) * program.service.facilities)
        self.values: Floats | None = None  # HiGHS's best solution, while it waits to be served
        self.stock: Floats | None = None
        self.known = 0.0 if run.options.plain else np.inf  # the cost of the best plan that HiGHS has
        self.news: Floats | None = None  # another engine's plan, while it waits for HiGHS to ask
        self.error: BaseException | None = None

    def solve(self) -> Floats | None:
        """HiGHS's stock, if it ends with an optimum."""
        seat, solver = self.seat, self.solver
        if (columns := self._news()) is not None:
            start = highspy.HighsSolution()
            start.col_value = columns
            solver.setSolution(start)
        solver.cbMipInterrupt.subscribe(self._guarded(self._check))
        solver.cbMipImprovingSolution.subscribe(self._guarded(self._keep))
        solver.cbMipUserSolution.subscribe(self._guarded(self._tell))
        solver.cbMipInterrupt.subscribe(lambda event: event.interrupt(self.error is not None or self.is_outgrown))
        seat.prepay(self.ticks.first)
        solver.run()
        if self.error:
            raise self.error
        seat.spend(0)
        if (outcome := solver.getModelStatus()) != highs.Outcome.kOptimal and outcome not in highs.STOPPED:
            self._fail(outcome)
            return None
        seat.found.out_of_time = outcome == highs.Outcome.kTimeLimit
        info, optimal = solver.getInfo(), outcome == highs.Outcome.kOptimal
        if info.primal_solution_status == highspy.kSolutionStatusFeasible:
            self.values = np.array(solver.getSolution().col_value[: len(self.program)])
        self._hand_in(info.mip_dual_bound if self.matrix.whole.any() else info.objective_function_value * optimal)
        return self.stock if optimal else None

    def _guarded(self, handle: Callable[[Any], None]) -> Callable[[Any], None]:
        """An exception must not pass through HiGHS, so it waits until HiGHS has stopped."""

        def guarded(event: Any) -> None:
            try:
                if not self.error:
                    handle(event)
            except Exception as error:
                self.error = error

        return guarded

    def _check(self, event: Any) -> None:
        """Only here may the run be read and the findings be written, since the steps in between are prepaid."""
        self.seat.spend(0)
        self._hand_in(event.data_out.mip_dual_bound)
        self.is_outgrown |= self.taming.is_outgrown(self.run.incumbent.cost)
        if (columns := self._news()) is not None:
            self.news = columns
        self.seat.prepay(self.ticks(event))

    def _keep(self, event: Any) -> None:
        self.values = np.array(event.data_out.mip_solution[: len(self.program)])

    def _tell(self, event: Any) -> None:
        if self.news is not None:
            event.data_in.setSolution(self.news)
            self.news = None

    def _news(self) -> Floats | None:
        """The incumbent as a solution of the matrix, if HiGHS has none as good."""
        plan = self.run.incumbent.plan
        if not plan or plan.objective >= self.known * (1 - 1e-9):
            return None
        self.known = plan.objective
        return as_columns(self.planner, self.program, plan, self.flows)

    def _hand_in(self, bound: float) -> None:
        if self.values is not None:
            self.stock, self.values = stock_of(self.run.model, self.program, self.values.round()), None
            if plan := self.planner.complete(self.stock):
                self.known = min(self.known, plan.objective)
                self.seat.offer(plan)
        self.seat.found.claimed = max(self.seat.found.claimed, self.taming.believed(bound * self.money))

    def _fail(self, outcome: highs.Outcome) -> None:
        run, seat = self.run, self.seat
        refusal = None if run.incumbent.plan else find_conflict(run.model, run.program, True, self._run_metered)
        text = f"HiGHS failed with {self.solver.modelStatusToString(outcome)!r}, so its bounds are dropped."
        seat.found.refusal, seat.found.failed = refusal, True
        seat.found.events.append(text)

    def _run_metered(self, solver: highspy.Highs) -> highs.Outcome:
        return run_in_seat(self.seat, solver)


def run_in_seat(seat: Seat, solver: highspy.Highs) -> highs.Outcome:
    meter_highs(solver, seat)
    solver.run()
    seat.spend(0)
    return solver.getModelStatus()


def _excluding(transport: Transport, model: Model, stock: Floats) -> Model:
    """The model with cover rows against the groups of customers that `stock` leaves short, if there are any."""
    units = model.design.in_service(stock)
    bottlenecks = (transport.bottleneck(node, held) for node, held in enumerate(units))
    if not (found := [group for group in bottlenecks if group and not group.is_linked]):
        return model
    customers, facilities, _, slots, *_ = map(np.array, zip(*found, strict=True))
    return with_covers(model, slots, customers, facilities)
