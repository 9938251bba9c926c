"""A chain on one model, and its schedule of temperatures."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from msplan.engines import tuning
from msplan.engines.annealing import chain
from msplan.engines.annealing.flows import ARCS, BROKEN, SHORT, start_node
from msplan.engines.annealing.rules import Rules
from msplan.engines.annealing.state import build_fleet, build_layout, build_network, build_state
from msplan.model.model import Model
from msplan.problem.arrays import Floats
from msplan.search.work import BATCH, MOVE, MOVE_COUNTS, STAGE, UNIT, UNMETERED, Meter


class Annealer:
    def __init__(self, model: Model, prices: Floats, seed: Sequence[int], meter: Meter = UNMETERED) -> None:
        """`prices` are the relaxation's for the design's rows."""
        self.model, self.network = model, build_network(model)
        self._rules = Rules(model, prices)
        self.layout = build_layout(model, self._rules.rows)
        self.state = build_state(self.network, self.layout, len(self._rules.rows), seed)
        self._run = partial(chain.run, self.network, self.layout)
        if shrinking := model.design.shrinking:
            self._run = partial(chain.run_shrinking, self.network, self.layout, build_fleet(model, shrinking))
        self.best: tuple[float, Floats] | None = None  # the objective and the stock of the cheapest feasible state
        self._meter, self._moves = meter, 20  # the moves of a batch

    def restart(self, stock: Floats) -> None:
        """Go on from a whole stock that never falls. It need not be feasible."""
        model, state, activity = self.model, self.state, self._rules.rows(stock)
        capacity = model.service.by_slot(model.design.in_service(stock)) * model.service.size / model.scale.amount
        state.memory[state.cost :] = 0
        for start, values in (
            (state.wanted, np.c_[capacity, np.full(len(capacity), np.inf)]),
            (state.cost, model.design.cost(stock) / model.scale.money),
            (state.stock, stock),
            (state.activity, activity),
            (state.totals + BROKEN, np.maximum(-activity, 0).sum()),
        ):
            state.memory[start : start + values.size] = values.ravel()
        for slot, like in enumerate(np.maximum(model.service.slots_of(self.layout.parent), -1)):
            start_node(self.network, state, slot, like)
            self._meter.spend(self._ticks() + 30_000 + MOVE_COUNTS[0] * len(self.network.customer))
        chain.start(self.layout, state)
        self._note()

    def cool(self, hot: float, ticks: float, first_stage: int = 0) -> Iterator[None]:
        """Cool from the share `hot` of the usual temperature, within so many `ticks`. It yields after each batch.

        The decisions before the `first_stage` stay as they are.
        """
        model, decisions, spent, done = self.model, self.model.design.decisions, 0.0, 0
        columns = slice(None if model.design.shrinking else model.design.facilities)
        can_move = model.design.movable[decisions.stage, columns].any(1) & (decisions.stage >= first_stage)
        can_move &= model.design.is_free
        chance, variables = model.risk.tree.probability, model.design.movable[decisions.stage].sum()
        overhead = BATCH + 100 * len(chance) + (25 if model.risk.nested else 5) * STAGE * len(decisions.levels)
        batch = max(min(ticks / tuning.COOLING_STEPS, tuning.LONGEST_BATCH * UNIT), 4 * overhead)
        while (progress := spent / ticks) < 1 and can_move.any():
            weight = model.risk.weights(model.risk.tail_of(self.node_cost))
            mass = decisions.total(np.maximum(weight, 0.1 * np.maximum(chance, 1e-3 / len(chance))))
            liking = np.cumsum(mass**tuning.FOCUS * can_move)
            draws = np.searchsorted(liking, (np.arange(8 * len(mass)) + 0.5) * liking[-1] / (8 * len(mass)))
            # Few moves for each variable could not undo what a high temperature does.
            affordable = done / (progress or 1) / (tuning.MOVES * variables)
            first = tuning.HOT * min(hot, max(affordable, tuning.COLD / tuning.HOT))
            temperature = _between(first, tuning.COLD, progress / tuning.STRICT) if progress < tuning.STRICT else 1e-9
            activity, count = self.state.memory[self.state.activity : self.state.totals], self._moves
            stiffness = _between(*tuning.STIFFNESS, progress / tuning.STRICT)
            self.state.charge[:] = self._rules.charge(self.state.charge if done else None, activity, mass, stiffness)
            late = (progress - tuning.PENALISED) / (tuning.STRICT - tuning.PENALISED)
            penalty = 0.0 if late < 0 else _between(*tuning.PENALTY, late) if late < 1 else np.inf
            self._run(self.state, weight, draws, temperature * mass, penalty, count)
            self._note()
            used = self._ticks() + MOVE * count
            self._moves = int(np.clip(count * batch / used, 10, 4 * count))
            spent, done = spent + used + overhead, done + count
            yield
            self._meter.spend(used + overhead)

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

    def _ticks(self) -> float:
        """Of the kernels' work since the last call."""
        counts = self.state.counters[ARCS:]
        ticks, counts[:] = float(counts @ MOVE_COUNTS), 0
        return ticks


def _between(first: float, last: float, share: float) -> float:
    """On a geometric scale."""
    return float(first * (last / first) ** share)
