"""One way to call Pyomo's solvers, whose interfaces differ, and a trial that tells whether one will do."""

import logging
import threading
from functools import cache
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from msplan.problem.errors import InputError, SolverError
from msplan.solvers import background

_turn = threading.Lock()  # Pyomo's solvers redirect the standard output, and share one stack of temporary files


class Plugin:
    def __init__(self, name: str) -> None:
        self.name, self._solver = name, None

    def solve(self, model: Any) -> None:
        """Load the optimum and its duals into `model`, or raise SolverError."""
        with _turn, LoggingIntercept(module="pyomo", level=logging.WARNING):
            try:
                if not pyo.check_optimal_termination(answer := self._answer(model)):
                    self._solver = None  # the last round's basis can be what trips a solver
                    answer = self._answer(model)
                if pyo.check_optimal_termination(answer):
                    model.solutions.load_from(answer)
                    return
            except Exception as error:  # each has its own exceptions, for a licence's limits too
                cause = " ".join(str(error).split()).rstrip(".")[:200]
                raise SolverError(f"{self.name} failed with {type(error).__name__}: {cause}.") from error
        raise SolverError(f"{self.name} ended a subproblem with the status {answer.solver.termination_condition}.")

    def _answer(self, model: Any) -> Any:
        self._solver = solver = self._solver or pyo.SolverFactory(self.name)
        if isinstance(solver, PersistentSolver):  # these do not notice that parameters have changed
            solver.set_instance(model)
        return solver.solve(model, load_solutions=False)


@cache
def check_solver(name: str) -> None:
    """Raise InputError unless the solver finds the optimum and the dual of a tiny program, twice."""
    remedy = 'The solver "highs" comes with msplan.'
    with _turn, LoggingIntercept(module="pyomo", level=logging.WARNING):
        try:
            available = pyo.SolverFactory(name).available(exception_flag=False)
        except Exception:  # each plug-in has its own way to be missing
            available = False
    if not available:
        raise InputError(f'Pyomo cannot find the solver "{name}". {remedy}')
    model, plugin = pyo.ConcreteModel(), Plugin(name)
    model.x, model.price = pyo.Var(range(2), bounds=(0, 9)), pyo.Param(mutable=True, initialize=0.0)
    model.need = pyo.Constraint(expr=model.x[0] + model.x[1] >= 1)
    model.objective = pyo.Objective(expr=model.price * model.x[0] + 5 * model.x[1])
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    for price in (2.0, 3.0):
        model.price = price
        try:
            background.start(lambda: plugin.solve(model)).result()  # HiGHS fixes a thread count for its caller
        except SolverError as error:
            raise InputError(
                f"ph needs a linear program's solution and duals, but on a trial {error} {remedy}"
            ) from None
        if abs(model.dual.get(model.need, 0) - price) > 1e-4 or abs((model.x[0].value or 0) - 1) > 1e-4:
            raise InputError(f'the solver "{name}" gave no right duals on a trial, and the bound needs them. {remedy}')
