"""One thread's restricted programs. Each stage has its own count of sites, and gets work by what it has gained."""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from msplan.engines import tuning
from msplan.engines.branching.forms import as_columns
from msplan.engines.restricted.form import Form
from msplan.engines.restricted.sites import Sites
from msplan.model.matrix import Matrix
from msplan.model.tamed import tamed
from msplan.problem.arrays import Bools, Floats
from msplan.problem.plan import Plan
from msplan.search.planner import Planner
from msplan.search.run import Run
from msplan.search.seat import Seat
from msplan.search.work import BATCH, PRESOLVED, PROGRAM_ITERATION, UNIT, BranchingCalls, matrix_ticks
from msplan.solvers import highs


@dataclass
class Record:
    """Of the programs whose subtrees start at one stage. The gain and the work fade with each further program."""

    sites: float
    allowed: float = tuning.PROGRAM  # units of work after which one is given up
    gain: float = 0.0
    work: float = 0.0
    position: float = 0.0  # as in the turns


def replan(run: Run, seat: Seat) -> None:
    seat.spend(matrix_ticks(run.flows))
    replanner = Replanner(run, seat)
    while True:
        replanner.attempt()


class Replanner:
    def __init__(self, run: Run, seat: Seat) -> None:
        self.run, self.seat, self.model, design = run, seat, run.model, run.model.design
        self.random = np.random.default_rng([run.options.seed, seat.number, 1])
        self.planner = Planner(run.model, spend=seat.spend, overdue=seat.overdue)
        self.form = Form(run.model, run.program_of(tamed(run.model, run.incumbent.cost)))
        self.sites = Sites(run.model)
        self.records = [Record(tuning.FIRST_SITES + 2 * t) for t in range(design.movable.any(1).sum())]
        self._around: tuple[Plan, Floats] | None = None

    def attempt(self) -> None:
        stage, record = min(enumerate(self.records), key=lambda each: each[1].position)
        plan, started, gain = self._best(), self.seat.spent, 0.0
        stock = self.model.stock(plan.schedule)
        free, mass = self._draw(plan, stock, stage, round(record.sites))
        values = self._values(plan)
        self.seat.spend(5 * BATCH + 20 * self.form.matrix.entries.nnz)
        found, solved = self._solve(self.form.part(free, values), values[free], mass, record.allowed)
        if found is not None:
            entries, new = free[: len(self.form.column)], stock.copy()
            new[self.form.decision[entries], self.form.column[entries]] = found[: entries.sum()].round()
            gain = self._offer(plan, stock, new)
        work, (fewer, more) = (self.seat.spent - started) / UNIT, tuning.RESIZING
        cramped = not solved and record.sites < 2.5
        record.allowed = max(record.allowed * tuning.ALLOWING[0 if gain else 2 if cramped else 1], tuning.PROGRAM)
        record.sites = float(np.clip(record.sites * (more if solved else fewer), 2, self.sites.count))
        record.gain, record.work = tuning.FADING * record.gain + gain, tuning.FADING * record.work + work
        best = max(each.gain / (each.work or 1) for each in self.records)
        record.position += work / max(record.gain / record.work / best if best else 1, tuning.LEAST_STAGE)

    def _draw(self, plan: Plan, stock: Floats, stage: int, sites: int) -> tuple[Bools, float]:
        """The free columns, and the weight of their subtree, by which it is also drawn."""
        design, risk, ascent = self.model.design, self.model.risk, self.run.starts.ascent
        mass = design.decisions.total(risk.weights(risk.tail_of(plan.node_cost)) + 0.1 * risk.tree.probability)
        level = design.decisions.levels[stage]
        k = level.start + (mass[level] / self.random.exponential(size=len(mass[level]))).argmax()
        subtree, departure = (
            design.decisions.lineage[:, stage] == k,
            abs(stock - ascent.sites.centre.T if ascent else 0 * stock),
        )
        columns = self.sites.draw(
            self.random, sites, (mass * subtree) @ departure, (mass * subtree) @ design.increments(stock)
        )
        return self.form.free(subtree, columns), float(mass[k])

    def _best(self) -> Plan:
        plan = self.seat.best(self.run.incumbent.plan)
        assert plan
        return plan

    def _values(self, plan: Plan) -> Floats:
        if not self._around or self._around[0].schedule is not plan.schedule:
            self._around = plan, as_columns(self.planner, self.form.program, plan, self.form.flows)
        return self._around[1]

    def _solve(self, part: Matrix, start: Floats, mass: float, allowed: float) -> tuple[Floats | None, bool]:
        """A better solution if HiGHS finds one in its share of work, and whether it has shown that none is left."""
        seat, run, seed = self.seat, self.run, int(self.random.integers(2**31))
        slack = tuning.SLACK * (run.incumbent.cost - run.bound.value) / self.form.program.scale.money
        solver = highs.load(part, True, mass, mip_abs_gap=slack, random_seed=seed, **tuning.RESTRICTED)
        solution, price, end = highspy.HighsSolution(), BranchingCalls(solver), seat.spent + allowed * UNIT
        if PRESOLVED * price.first > allowed * UNIT:  # it would be given up before HiGHS had found anything
            return None, False
        solution.col_value = start
        solver.setSolution(solution)

        def check(event: Any) -> None:
            event.interrupt(not seat.allows(PRESOLVED * price(event)) or seat.spent > end)

        solver.cbMipInterrupt.subscribe(check)
        solver.run()
        info, outcome = solver.getInfo(), solver.getModelStatus()
        seat.spend(PROGRAM_ITERATION * max(info.simplex_iteration_count, 0))
        has_one = info.primal_solution_status == highspy.kSolutionStatusFeasible and outcome in (
            highs.Outcome.kOptimal,
            *highs.STOPPED,
        )
        better = has_one and info.objective_function_value < -1e-7
        return np.array(solver.getSolution().col_value) if better else None, outcome == highs.Outcome.kOptimal

    def _offer(self, plan: Plan, stock: Floats, new: Floats) -> float:
        """Returns the gain. If the best plan has changed meanwhile, the same change is tried on that one too."""
        if not (found := self.planner.complete(new)):
            return 0.0
        if (best := self._best()).objective < plan.objective:
            latest = self.model.stock(best.schedule)
            if (latest == stock)[new != stock].all():
                self.seat.offer(self.planner.complete(latest + new - stock))
        self.seat.offer(found)
        return max(plan.objective - found.objective, 0.0)
