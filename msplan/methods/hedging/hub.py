"""mpi-sppy's progressive hedging over thin Pyomo models, which hold only the hedged vector.

mpi-sppy averages, updates the weights and runs the loop; `solve_one` hands each subproblem to our own solvers.
All hedged entries sit in one ROOT node, with probability 0 in the bundles that do not hold them. So bundles need
not be uniform, and no communicator is made for a tree node. The overridden methods are private to mpi-sppy,
whose version is therefore pinned.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from msplan.methods.hedging.quiet import import_quietly
from msplan.problem.arrays import Floats

import_quietly()

import pyomo.environ as pyo  # noqa: E402
from mpisppy.opt.ph import PH  # noqa: E402
from mpisppy.scenario_tree import ScenarioNode  # noqa: E402

MOST_ITERATIONS = 100_000


class Member(NamedTuple):
    """One of this rank's bundles."""

    probability: float
    shares: Floats  # its weight in the average of each hedged entry
    weights: Floats  # to start from


class Hub(PH):
    """`solve(bundle, weights, centre)` returns a hedged vector. `review()` follows each round, and is true to stop."""

    def __init__(
        self,
        comm: Any,
        count: int,
        members: Mapping[int, Member],
        centre: Floats,
        solve: Callable[[int, Floats, Floats], Floats],
        review: Callable[["Hub"], bool],
    ) -> None:
        self._members, self._solve, self._review, self._stop = members, solve, review, False
        options = {
            "solver_name": "msplan",
            "PHIterLimit": MOST_ITERATIONS,
            "defaultPHrho": 1.0,
            "convthresh": -1.0,
            "verbose": False,
            "display_progress": False,
            "toc": False,
            "smoothed": 0,
        }
        super().__init__(
            options, list(map(str, range(count))), self._thin_model, mpicomm=comm, variable_probability=self._shares
        )
        self.PH_Prep(attach_duals=False, attach_prox=False)
        for name, model in self.local_scenarios.items():
            _write(model._mpisppy_model.W, members[int(name)].weights)
            _write(model._mpisppy_model.xbars, centre)

    def run(self) -> None:
        self.Iter0()
        if not self._stop:
            self.ph_converger, self.convobject = type(self), self
            self.iterk_loop()

    def is_converged(self) -> bool:
        return self._stop

    def weights(self, bundle: int) -> Floats:
        return _read(self.local_scenarios[str(bundle)]._mpisppy_model.W)

    def set_penalties(self, rho: Floats) -> None:
        for model in self.local_scenarios.values():
            _write(model._mpisppy_model.rho, rho)

    def set_vector(self, bundle: int, vector: Floats) -> None:
        for variable, value in zip(self.local_scenarios[str(bundle)].hedged.values(), vector.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)

    def solve_loop(self, *args: Any, **kwargs: Any) -> None:
        super().solve_loop(*args, **kwargs)
        self._stop = self._review(self)

    def solve_one(self, _options: Any, name: str, model: Any, **_: Any) -> float:
        self.set_vector(int(name), self._solve(int(name), self.weights(int(name)), _read(model._mpisppy_model.xbars)))
        # The bound comes from the closed form, never from mpi-sppy's sum of the subproblems' objectives.
        model._mpisppy_data.solution_available, model._mpisppy_data.outer_bound = True, 0.0
        return 0.0

    def _create_solvers(self, presolve: bool = True) -> None:
        for model in self.local_scenarios.values():
            model._solver_plugin = None

    def _prox_is_quadratic(self) -> bool:
        """Keeps mpi-sppy from probing a Pyomo solver that is not there."""
        return False

    def _calculate_scenario_ranks(self) -> None:
        """The stock split loses a scenario for some counts, such as 15 on 11 ranks."""
        self.local_scenario_names = list(map(str, self._members))
        self.scenario_names_to_rank = {"ROOT": dict.fromkeys(self.local_scenario_names, self.cylinder_rank)}

    def _thin_model(self, name: str) -> Any:
        member, model = self._members[int(name)], pyo.ConcreteModel()
        model.bundle = int(name)
        model.hedged = pyo.Var(range(len(member.shares)), initialize=0.0)
        model.objective = pyo.Objective(expr=0.0)
        model._mpisppy_probability = member.probability
        model._mpisppy_node_list = [ScenarioNode("ROOT", 1.0, 1, 0.0, [model.hedged], model)]
        return model

    def _shares(self, model: Any) -> list[tuple[int, float]]:
        return list(zip(map(id, model.hedged.values()), self._members[model.bundle].shares.tolist(), strict=True))


def _read(parameter: Any) -> Floats:
    return np.array([parameter["ROOT", k].value for k in range(len(parameter.index_set()))], float)


def _write(parameter: Any, values: Floats) -> None:
    for k, value in enumerate(values.tolist()):
        parameter["ROOT", k] = value
