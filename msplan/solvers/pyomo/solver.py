"""A program with hedging's penalty as a Pyomo model, for any solver of linear programs that reports duals."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from msplan.model.matrix import program_duals
from msplan.model.program import Penalty, Program, Relaxed
from msplan.problem.errors import SolverError
from msplan.solvers import background
from msplan.solvers.pyomo.model import pyomo_form
from msplan.solvers.pyomo.plugin import Plugin

# Few free solvers take a quadratic term, so the penalty is piecewise linear. These are its breakpoints,
# as shares of a variable's range.
BREAKS = np.r_[0.0, np.geomspace(1e-7, 1, 28)]
WIDE = 100  # times the largest cost in sight, as a bound on the risk's variables; the proof does not rest on it


class PyomoSolver:
    def __init__(self, program: Program, solver: str) -> None:
        self.program, self.plugin = program, Plugin(solver)
        self.model: Any = None

    def solve(self, penalty: Penalty, tolerance: float, halt: Callable[[], bool]) -> Relaxed | None:
        """The optimum, or None if halted first."""
        if halt() or not background.unless(halt, lambda: self._solve(penalty)):
            return None
        model, program, form = self.model, self.program, self.form
        if form.rows and not len(model.dual):
            raise SolverError(f"{self.plugin.name} reports no duals, which the bound needs.")
        values = np.array([variable.value or 0.0 for variable in form.columns[: len(program)]])
        duals = np.zeros(len(form.matrix.row_lower))
        duals[list(form.rows)] = [model.dual.get(row, 0.0) for row in form.rows.values()]
        return Relaxed(values, program_duals(program, form.matrix, duals), 0.0)

    def _solve(self, penalty: Penalty) -> bool:
        if self.model is None:
            program = self.program
            largest = WIDE * max(
                program.guess.value[~program.variables.whole].max(initial=1), penalty.centre.max(initial=1)
            )
            self.form = pyomo_form(program, False, float(largest))
            self.model, self.variables = self.form.model, self.form.columns
            self.model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        self._penalise(penalty)
        self.plugin.solve(self.model)
        return True

    def _penalise(self, penalty: Penalty) -> None:
        model, entries, pieces = self.model, range(len(penalty.places)), range(len(BREAKS) - 1)
        if model.component("objective") is None:
            self.spans = 10 * np.maximum(penalty.centre, max(penalty.centre.mean() / 100, 1))
            widths = np.c_[np.outer(self.spans, np.diff(BREAKS)[:-1]), np.full(len(entries), np.inf)].tolist()
            model.weight, model.centre, model.rho = (pyo.Param(entries, mutable=True, initialize=0.0) for _ in range(3))
            model.above, model.below = (
                pyo.Var(entries, pieces, bounds=lambda _, e, p: (0, widths[e][p])) for _ in range(2)
            )
            slopes = np.outer(self.spans, (BREAKS[1:] + BREAKS[:-1]) / 2).tolist()
            hedged = [self.variables[place] for place in penalty.places]
            model.distance = pyo.Constraint(
                entries,
                rule=lambda _, e: (
                    hedged[e] - pyo.quicksum(model.above[e, p] - model.below[e, p] for p in pieces) == model.centre[e]
                ),
            )
            model.objective = pyo.Objective(
                expr=model.cost
                + sum(model.weight[e] * hedged[e] for e in entries)
                + sum(
                    model.rho[e] * slopes[e][p] * (model.above[e, p] + model.below[e, p])
                    for e in entries
                    for p in pieces
                )
            )
        for parameter, values in (
            (model.weight, penalty.weight),
            (model.centre, penalty.centre),
            (model.rho, penalty.rho),
        ):
            parameter.store_values(dict(enumerate(values.tolist())))
