"""A chain on one model, and its schedule of temperatures."""

import time
from collections.abc import Callable, Sequence

import numpy as np

from msplan.heuristics.annealing import chain
from msplan.heuristics.annealing.flows import BROKEN, SHORT, start_node
from msplan.heuristics.annealing.state import build_layout, build_network, build_state
from msplan.model.decisions import decision_map
from msplan.model.model import Model, build_model
from msplan.problem.arrays import Floats
from msplan.problem.instance import Instance

HOT, COLD = 0.008, 0.001  # temperatures, in prices of a unit at a decision's weight
RISE = 10  # of the penalty on broken rules, which starts at their prices and ends by forbidding them
MOVES = 20  # for each variable, that the usual temperature needs
STEPS = 60  # of the temperature
FOCUS = 0.3  # decisions are drawn by this power of their weight
BATCH_SECONDS = 0.1


class Annealer:
    def __init__(self, model: Model, prices: Floats, seed: Sequence[int]) -> None:
        """`prices` are the relaxation's for the design's rows."""
        self.model, self.network = model, build_network(model)
        self.layout, self._rules = build_layout(model, self.network, prices)
        self.state = build_state(self.network, self.layout, len(self._rules), seed)
        self.best: tuple[float, Floats] | None = None  # the objective and the stock of the cheapest feasible state
        self._batch = 20

    def restart(self, stock: Floats, halt: Callable[[], bool] = lambda: False) -> bool:
        """Go on from a whole stock that never falls. It need not be feasible. False if halted first."""
        model, state, activity = self.model, self.state, self._rules(stock)
        capacity = model.design.in_service(stock) * model.service.size / model.scale.amount
        state.memory[state.cost :] = 0
        for start, values in (
            (state.wanted, np.c_[capacity, np.full(len(capacity), np.inf)]),
            (state.cost, model.design.cost(stock) / model.scale.money),
            (state.stock, stock),
            (state.activity, activity),
            (state.totals + BROKEN, np.maximum(-activity, 0).sum()),
        ):
            state.memory[start : start + values.size] = values.ravel()
        for node, parent in enumerate(self.layout.parent):
            if halt():
                return False
            start_node(self.network, state, node, parent)
        chain.start(self.network, self.layout, state)
        self._note()
        return True

    def anneal(self, hot: float, halt: Callable[[], bool], moves: int = 2**62, seconds: float = np.inf) -> None:
        """Cool from the share `hot` of the usual temperature, over so many `moves` or, if sooner, `seconds`."""
        model, decisions, started, done = self.model, self.model.design.decisions, time.monotonic(), 0
        can_move, chance = (
            model.design.movable[decisions.stage, : model.design.facilities].any(1),
            model.risk.tree.probability,
        )
        variables = model.design.movable[decisions.stage].sum()
        while (
            (progress := max(done / moves, (time.monotonic() - started) / seconds)) < 1
            and can_move.any()
            and not halt()
        ):
            weight = model.risk.weights(model.risk.tail_of(self.node_cost))
            mass = decisions.total(np.maximum(weight, 0.1 * np.maximum(chance, 1e-3 / len(chance))))
            liking = np.cumsum(mass**FOCUS * can_move)
            draws = np.searchsorted(liking, (np.arange(8 * len(mass)) + 0.5) * liking[-1] / (8 * len(mass)))
            # Few moves for each variable could not undo what a high temperature does.
            first = HOT * min(hot, max(done / (progress or 1) / (MOVES * variables), COLD / HOT))
            temperature = first * (COLD / first) ** (progress / 0.9) if progress < 0.9 else 1e-9
            count, began = min(self._batch, moves // STEPS + 1), time.monotonic()
            penalty = np.inf if progress > 0.75 else RISE**progress
            chain.run(self.network, self.layout, self.state, weight, draws, temperature * mass, penalty, count)
            self._batch = int(
                np.clip(
                    count * min(BATCH_SECONDS, seconds / STEPS) / (time.monotonic() - began + 1e-9), 10, 4 * self._batch
                )
            )
            done += count
            self._note()

    @property
    def stock(self) -> Floats:
        design = self.model.design
        return design.settled(self.state.memory[self.state.stock : self.state.activity].reshape(design.shape))

    @property
    def node_cost(self) -> Floats:
        return self.state.memory[self.state.cost : self.state.unmet] * self.model.scale.money

    def _note(self) -> None:
        state = self.state
        # The totals are sums of many changes, so their rounding errors are cleared here.
        state.memory[state.totals + BROKEN] = np.maximum(-state.memory[state.activity : state.totals], 0).sum()
        state.memory[state.totals + SHORT] = np.maximum(
            state.memory[state.unmet : state.blend] - self.network.forgiven, 0
        ).sum()
        if state.memory[state.totals + BROKEN] + state.memory[state.totals + SHORT] <= chain.FEASIBLE:
            objective = self.model.risk.value(self.node_cost)
            if not self.best or objective < self.best[0]:
                self.best = objective, self.stock


def warm_up() -> None:
    """Load every kernel by taking a step on the smallest instance."""
    if not chain.run.signatures:
        instance = Instance.from_arrays(
            parent=[-1], probability=1, demand=1, cost=[[1]], maintenance_cost=1, unit_capacity=1
        )
        annealer = Annealer(
            build_model(instance, decision_map(instance.tree, "multistage"), cuts=False), np.zeros(0), [0]
        )
        annealer.restart(np.ones((1, 1)))
        annealer.anneal(1.0, lambda: False, 1)
