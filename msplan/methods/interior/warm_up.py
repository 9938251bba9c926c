"""Load every kernel by taking a step on the smallest instance."""

from collections.abc import Callable
from itertools import islice

from msplan.methods.interior import nodes
from msplan.methods.interior.solver import TreeSolver
from msplan.methods.program import build_program
from msplan.problem.decisions import decision_map
from msplan.problem.instance import Instance
from msplan.structure.cover import cover_cuts


def warm_up(on_compile: Callable[[], None]) -> None:
    """`on_compile` is called if the cache does not have the kernels."""
    from numba.core import event

    class Announcer(event.Listener):
        waiting = True

        def on_start(self, _: event.Event) -> None:
            if self.waiting:
                self.waiting = False
                on_compile()

        def on_end(self, _: event.Event) -> None:
            """Numba's interface asks for it."""

    if nodes.correct.signatures:  # type: ignore[attr-defined]
        return
    instance = Instance.from_arrays(
        parent=[-1], probability=1, demand=1, cost=[[1]], maintenance_cost=1, unit_capacity=1
    )
    decisions = decision_map(instance.tree, "multistage")
    with event.install_listener("numba:compile", Announcer()):
        list(islice(TreeSolver(build_program(instance, decisions, cover_cuts(instance, decisions))).iterate(), 2))
