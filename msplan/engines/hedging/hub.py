"""mpi-sppy's progressive hedging over thin Pyomo models, which hold only a bundle's hedged variables.

mpi-sppy averages, updates the weights and runs the loop; `solve_one` hands each subproblem to our own solvers.
A bundle may branch, so its list of nodes is no path, and we state its probability at each. A communicator is made
only for a node that spans ranks. The overridden methods are private to mpi-sppy, whose version is therefore pinned.
"""

import threading
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from msplan.engines.hedging.quiet import import_quietly
from msplan.problem.arrays import Floats, Ints

import_quietly()

import pyomo.environ as pyo  # noqa: E402
from mpisppy.opt.ph import PH  # noqa: E402
from mpisppy.scenario_tree import ScenarioNode  # noqa: E402

MOST_ITERATIONS = 100_000
_duplicating = threading.Lock()  # two threads must not use one communicator at once


class Member(NamedTuple):
    """One of this rank's bundles. The arrays have an entry for each hedged variable that it holds."""

    probability: float
    node: Ints  # the variable's owner
    shares: Floats  # the bundle's weight in the variable's average
    weights: Floats  # to start from
    centre: Floats


class Hub(PH):
    """`solve(bundle, weights, centre)` returns a bundle's hedged variables. `review` follows each round; true stops.

    `spans` has the ranks of each node that spans several, ancestors before descendants and from left to right.
    """

    def __init__(
        self,
        comm: Any,
        count: int,
        members: Mapping[int, Member],
        spans: Mapping[int, range],
        solve: Callable[[int, Floats, Floats], Floats],
        review: Callable[["Hub"], bool],
    ) -> None:
        self._members, self._spans, self._solve, self._review, self._stop = members, spans, solve, review, False
        self.updates = 0  # of the weights
        options = {
            "solver_name": "msplan",
            "PHIterLimit": MOST_ITERATIONS,
            "defaultPHrho": 1.0,
            "convthresh": -1.0,
            "verbose": False,
            "display_progress": False,
            "toc": False,
            "smoothed": 0,
            "turn_off_names_check": True,
        }
        with _duplicating:
            comm = comm.Dup()
        super().__init__(options, list(map(str, range(count))), self._thin_model, mpicomm=comm)
        self.PH_Prep(attach_duals=False, attach_prox=False)
        for bundle, member in members.items():
            self._write(bundle, "W", member.weights)
            self._write(bundle, "xbars", member.centre)

    def run(self) -> None:
        self.Iter0()
        if not self._stop:
            self.ph_converger, self.convobject = type(self), self
            self.iterk_loop()

    def close(self) -> None:
        for comm in {id(comm): comm for comm in self.comms.values()}.values():
            comm.Free()

    def is_converged(self) -> bool:
        return self._stop

    def read(self, bundle: int, name: str) -> Floats:
        """A bundle's weights "W", or the averages "xbars"."""
        model = self.local_scenarios[str(bundle)]
        parameter = getattr(model._mpisppy_model, name)
        return np.array([parameter[key].value for key in model.keys_in_order], float)

    def set_penalties(self, bundle: int, rho: Floats) -> None:
        self._write(bundle, "rho", rho)

    def set_vector(self, bundle: int, vector: Floats) -> None:
        for variable, value in zip(self.local_scenarios[str(bundle)].hedged.values(), vector.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)

    def Update_W(self, verbose: bool) -> None:
        super().Update_W(verbose)
        self.updates += 1

    def solve_loop(self, *args: Any, **kwargs: Any) -> None:
        super().solve_loop(*args, **kwargs)
        self._stop = self._review(self)

    def solve_one(self, _options: Any, name: str, model: Any, **_: Any) -> float:
        bundle = int(name)
        self.set_vector(bundle, self._solve(bundle, self.read(bundle, "W"), self.read(bundle, "xbars")))
        # The bound comes from the closed form, never from mpi-sppy's sum of the subproblems' objectives.
        model._mpisppy_data.solution_available, model._mpisppy_data.outer_bound = True, 0.0
        return 0.0

    def _write(self, bundle: int, name: str, values: Floats) -> None:
        model = self.local_scenarios[str(bundle)]
        getattr(model._mpisppy_model, name).store_values(
            dict(zip(model.keys_in_order, values.tolist(), strict=True)), False
        )

    def _create_solvers(self, presolve: bool = True) -> None:
        for model in self.local_scenarios.values():
            model._solver_plugin = None

    def _prox_is_quadratic(self) -> bool:
        """Keeps mpi-sppy from probing a Pyomo solver that is not there."""
        return False

    def _calculate_scenario_ranks(self) -> None:
        """The stock split loses a scenario for some counts, such as 15 on 11 ranks."""
        self.local_scenario_names = list(map(str, self._members))

    def _create_communicators(self) -> None:
        rank, everybody = self.cylinder_rank, self.mpicomm.Get_group()
        own = self.mpicomm.Split(rank)
        self.comms = {node.name: own for model in self.local_scenarios.values() for node in model._mpisppy_node_list}
        self.comms |= {"ROOT": self.mpicomm, "own": own}
        for node, ranks in self._spans.items():
            if node and rank in ranks and _name(node) in self.comms:
                group = everybody.Incl(ranks)
                self.comms[_name(node)] = self.mpicomm.Create_group(group)
                group.Free()
        everybody.Free()

    def _compute_unconditional_node_probabilities(self) -> None:
        for model in self.local_scenarios.values():
            model._mpisppy_data.prob_coeff = {node.name: node.cond_prob for node in model._mpisppy_node_list}

    def _thin_model(self, name: str) -> Any:
        """mpi-sppy wants as many variables in each of a rank's models, so a node of spares makes up the number."""
        member, model = self._members[int(name)], pyo.ConcreteModel()
        model.hedged = pyo.Var(range(len(member.node)), initialize=0.0)
        longest = max(len(each.node) for each in self._members.values())
        model.spare = pyo.Var(range(longest + 1 - len(member.node)), initialize=0.0)
        model.objective = pyo.Objective(expr=0.0)
        model._mpisppy_probability, model._mpisppy_node_list = member.probability, []
        keys: dict[int, tuple[str, int]] = {}
        # Ranks must meet the nodes that they share in one order, which is that of `spans`.
        order = {node: place for place, node in enumerate(self._spans)}
        for node in sorted(set(member.node.tolist()), key=lambda node: (order.get(node, len(order)), node)):
            held = np.flatnonzero(member.node == node).tolist()
            keys |= {entry: (_name(node), place) for place, entry in enumerate(held)}
            share, variables = float(member.shares[held[0]]), [model.hedged[entry] for entry in held]
            model._mpisppy_node_list.append(ScenarioNode(_name(node), share, 1, 0.0, variables, model))
        model._mpisppy_node_list.append(ScenarioNode(f"spare{name}", 1.0, 1, 0.0, [model.spare], model))
        model.keys_in_order = [keys[entry] for entry in range(len(keys))]
        return model


def _name(node: int) -> str:
    return f"ROOT_{node}" if node else "ROOT"
