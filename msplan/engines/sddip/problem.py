"""One stage's problem, kept in one HiGHS model that gathers cuts and starts each solve from the last basis."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from msplan.engines.sddip.formulation import Form
from msplan.problem.arrays import Floats, Ints
from msplan.problem.errors import SolverError
from msplan.search.work import NODE_CALL, SIMPLEX_CALL, STAGE_SOLVE, Halted, call_ticks
from msplan.solvers import highs

WHOLE = 1e-9  # this near to whole numbers, the relaxation's solution needs no branching
SLIGHT = 1e-8  # HiGHS would drop coefficients not far below this
# The problems are small and many, and these searches take longer than the branching that they save.
HEURISTICS = ("feasibility_jump", "rins", "rens", "root_reduced_cost")


class Answer(NamedTuple):
    bound: float  # proven: no solution is cheaper
    value: float  # of the solution found
    given: Floats
    state: Floats
    own: Floats  # the stock that the stage decides
    future: Floats  # (next outcomes,), what the cuts so far make of each
    slope: Floats  # of the relaxation's value, in the given state


class Cut(NamedTuple):
    """For one outcome of the next stage, `future >= level + vector . state`.

    An integer cut says instead that the future costs at least `level` at the state `vector`.
    """

    outcome: int
    integer: bool
    level: float
    vector: Floats


class Settings(NamedTuple):
    next_tail: float  # the next stage's price of excess
    monotone: bool  # whether more stock can only cost the future more
    gap: float
    seed: int
    allows: Callable[[float], bool]  # is told of the work done, and says whether it may go on


class Problem:
    def __init__(self, form: Form, settings: Settings) -> None:
        self.form, (self._next_tail, self._monotone, gap, seed, allows) = form, settings
        self._allows, self._row_lower, self._offset = allows, form.matrix.row_lower, form.matrix.offset
        self.solves = 0
        matrix = form.matrix
        self.given_range = matrix.column_lower[form.given], matrix.column_upper[form.given]
        self.whole = np.flatnonzero(matrix.whole)
        self._rises: dict[float, int] = {}
        self._highs = highs.load(
            matrix, False, mip_rel_gap=gap, mip_abs_gap=0.0, mip_feasibility_tolerance=1e-7, random_seed=seed,
            presolve="off", **{f"mip_heuristic_run_{name}": False for name in HEURISTICS},
        )  # fmt: skip

        ticks = call_ticks(self._highs, NODE_CALL)
        self._highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(not allows(ticks)))

    def set_outcome(self, lower: Floats, upper: Floats, offset: float) -> None:
        for row in np.flatnonzero(lower != self._row_lower).tolist():
            self._highs.changeRowBounds(row, lower[row], upper[row])
        self._highs.changeObjectiveOffset(offset)
        self._row_lower, self._offset = lower, offset

    def solve(self, given: Floats, whole: bool) -> Answer:
        self._highs.changeColsBounds(len(given), self.form.given, given, given)
        return self._solve(whole)

    def solve_priced(self, given: Floats, slope: Floats) -> Answer:
        columns, matrix = self.form.given, self.form.matrix
        self._highs.changeColsBounds(len(columns), columns, *self.given_range)
        self._highs.changeColsCost(len(columns), columns, matrix.objective[columns] - slope)
        self._highs.changeObjectiveOffset(self._offset + float(slope @ given))
        try:
            return self._solve(True)
        finally:
            self._highs.changeColsCost(len(columns), columns, matrix.objective[columns])
            self._highs.changeObjectiveOffset(self._offset)

    def add(self, cut: Cut) -> None:
        matrix, state = self.form.matrix, self.form.state
        future = matrix.columns_of["future"][cut.outcome]
        if cut.integer:
            # The future never costs less than 0, nor less with a lower threshold. So the level holds while no digit
            # changes, less the price of excess on any rise of the threshold. A monotone future may gain digits 1.
            digits, is_one = state[self.form.digits], cut.vector[self.form.digits] > 0.5
            columns = np.r_[future, self._rise(float(cut.vector[-1])), digits]
            values = np.r_[1.0, self._next_tail, cut.level * np.where(is_one, -1, not self._monotone)]
            self._add_row(cut.level * (1 - is_one.sum()), columns[values != 0], values[values != 0])
        else:
            slight = abs(cut.vector) < SLIGHT
            ends = np.array([matrix.column_lower[state], matrix.column_upper[state]]) * cut.vector
            level = cut.level + ends.min(0)[slight].sum()
            self._add_row(level, np.r_[future, state[~slight]], np.r_[1.0, -cut.vector[~slight]])

    def _rise(self, mark: float) -> int:
        """A column that can reach `max(threshold - mark, 0)` and no more. That takes a switch, for it is not convex."""
        if mark not in self._rises:
            threshold = self.form.state[-1]
            room = max(self.form.matrix.column_upper[threshold] - mark, 1.0)
            rise, switch = self._highs.getNumCol() + np.arange(2)
            self._highs.addVars(2, np.zeros(2), np.array([room, 1.0]))
            self._add_row(0.0, np.array([switch, rise]), np.array([room, -1.0]))
            self._add_row(0.0, np.array([threshold, switch, rise]), np.array([1.0, -mark, -1.0]))
            self._rises[mark], self.whole = int(rise), np.r_[self.whole, switch]
        return self._rises[mark]

    def _add_row(self, lower: float, columns: Ints, values: Floats) -> None:
        highs.checked(self._highs.addRow(lower, np.inf, len(columns), columns, values), "add a cut")

    def _solve(self, whole: bool) -> Answer:
        form, solver = self.form, self._highs
        values = self._run()
        bound = value = solver.getObjectiveValue()
        slope = np.array(solver.getSolution().col_dual)[form.given]
        if whole and (abs(values - values.round())[self.whole] > WHOLE).any():
            values, value, bound = self._branch()
        if whole:
            values[self.whole] = values[self.whole].round()
        state = np.clip(values[form.state], form.matrix.column_lower[form.state], form.matrix.column_upper[form.state])
        own, future = (values[form.matrix.columns_of[name]] for name in ("own", "future"))
        return Answer(bound, value, values[form.given], state, own, future, slope)

    def _branch(self) -> tuple[Floats, float, float]:
        """The best solution with whole numbers, its value, and the dual bound."""
        solver, count = self._highs, len(self.whole)
        basis = solver.getBasis()
        solver.clearSolver()
        solver.changeColsIntegrality(count, self.whole, np.ones(count, np.uint8))
        try:
            values, info = self._run(), solver.getInfo()
            return values, info.objective_function_value, info.mip_dual_bound
        finally:
            solver.changeColsIntegrality(count, self.whole, np.zeros(count, np.uint8))
            solver.setBasis(basis)

    def _run(self) -> Floats:
        """Solve to optimality, if need be again from nothing."""
        solver = self._highs
        self.solves += 1
        for presolve in ("off", "off", "on"):
            solver.setOptionValue("presolve", presolve)
            solver.run()
            iterations = max(solver.getInfoValue("simplex_iteration_count")[1], 0)
            if not self._allows(STAGE_SOLVE + (1 + iterations) * call_ticks(solver, SIMPLEX_CALL) / 30):
                raise Halted
            if (outcome := solver.getModelStatus()) == highs.Outcome.kOptimal:
                return np.array(solver.getSolution().col_value)
            solver.clearSolver()
        raise SolverError(f"HiGHS failed on a feasible stage: it ended with {solver.modelStatusToString(outcome)!r}.")
