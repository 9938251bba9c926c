"""The Markov chain: propose a move, price it, and keep or undo it."""

import math
from typing import Annotated

import numpy as np

from msplan.engines.annealing.flows import (
    BLENDED,
    BROKEN,
    CHARGE,
    COLUMNS,
    DUST,
    LENGTH,
    NODES,
    OBJECTIVE,
    SHORT,
    WRITES,
    entry_price,
    overflowed,
    put,
    rebalance,
)
from msplan.engines.annealing.moves import propose, uniform
from msplan.engines.annealing.net_moves import propose_net
from msplan.engines.annealing.state import Fleet, Layout, Network, State
from msplan.problem.arrays import Floats, Ints
from msplan.solvers.compiler import kernel, routine

FEASIBLE = 1e-11  # a violation up to this is rounding error
ESCAPE = 0.1  # the temperature, in units, at which an infeasible state's violation may rise


@kernel
def start(layout: Layout, state: State) -> None:
    """Complete a state whose stock, own costs, activities and flows are set."""
    for n in range(len(layout.stage) - 1, -1, -1):
        state.counters[LENGTH] = 0
        _blend(layout, state, n)
    state.counters[LENGTH] = 0


@kernel
def run(
    network: Network,
    layout: Layout,
    state: State,
    weight: Annotated[Floats, "nodes"],
    draws: Annotated[Ints, "_"],
    heat: Annotated[Floats, "decisions"],
    penalty: float,
    moves: int,
) -> None:
    """Try so many moves, at decisions from `draws`. A move at k that costs c passes with chance exp(-c / heat[k]).

    The rules cost their charge, and their violation `penalty` times itself. If that is inf, a violation comes before
    any cost, as unmet mandatory demand always does. The nodes' `weight` in the objective serves only to give up on a
    move early.
    """
    for _ in range(moves):
        k, before = draws[int(uniform(state) * len(draws))], _standing(layout, state)
        _judge(network, layout, state, weight, heat[k], penalty, before, propose(layout, state, k))


@kernel
def run_shrinking(
    network: Network, layout: Layout, fleet: Fleet, state: State, weight: Annotated[Floats, "nodes"],
    draws: Annotated[Ints, "_"], heat: Annotated[Floats, "decisions"], penalty: float, moves: int,
) -> None:  # fmt: skip
    """`run` with the moves that also remove units and close sites."""
    for _ in range(moves):
        k, before = draws[int(uniform(state) * len(draws))], _standing(layout, state)
        _judge(network, layout, state, weight, heat[k], penalty, before, propose_net(layout, fleet, state, k))


@routine(inline=True)
def _standing(layout: Layout, state: State) -> tuple[float, float, float]:
    state.memory[state.totals + CHARGE] = 0.0
    return _objective(layout, state), state.memory[state.totals + BROKEN], state.memory[state.totals + SHORT]


@routine(inline=True)
def _judge(
    network: Network, layout: Layout, state: State, weight: Floats, heat: float, penalty: float,
    standing: tuple[float, float, float], kept: bool,
) -> None:  # fmt: skip
    """Keep or undo the move that was made since the `standing`. It comes as not `kept` if it was impossible."""
    memory, totals, (before, broken, short) = state.memory, state.totals, standing
    if kept:
        chance, rise, strict = (
            -math.log(uniform(state) + 1e-300),
            memory[totals + BROKEN] - broken,
            penalty == np.inf,
        )
        allowed = heat * chance - (0.0 if strict else penalty * rise + memory[totals + CHARGE])
        stuck = short > FEASIBLE or (strict and broken > FEASIBLE)
        if stuck:
            _reprice(network, state, weight, np.inf)
        elif strict and rise > FEASIBLE:
            kept = False
        else:
            kept = _reprice(network, state, weight, allowed)
    if kept:
        rise = rise * strict + memory[totals + SHORT] - short
        _revalue(layout, state)
        if abs(rise) <= FEASIBLE:
            kept = _objective(layout, state) - before < allowed
        else:
            kept = rise < ESCAPE * chance * stuck * (1.0 if short > FEASIBLE else heat / ESCAPE)
    if overflowed(state) or not kept:
        for place in range(state.counters[LENGTH] - 1, -1, -1):
            memory[state.journal_at[place]] = state.journal_was[place]
    for n in state.touched[: state.counters[NODES]]:
        state.is_touched[n] = False
    state.counters[WRITES] += state.counters[LENGTH]
    state.counters[LENGTH] = state.counters[NODES] = state.counters[COLUMNS] = 0


@routine
def _reprice(network: Network, state: State, weight: Floats, allowed: float) -> bool:
    """Bring the touched nodes' flows up to their capacities. False once the move must cost more than `allowed`.

    The cost of service is convex, so the old prices bound each node's change from below until it is worked out.
    """
    memory, suppliers, least = state.memory, len(state.distance), 0.0
    nodes, moved, periods = (
        state.touched[: state.counters[NODES]],
        state.moved[: state.counters[COLUMNS]],
        len(network.hours),
    )
    for n in nodes:
        least += weight[n] * state.estimate[n]
        state.estimate[n] = 0.0
        for period, hours in enumerate(network.hours):
            for i in moved:
                at = (n * periods + period) * suppliers + i
                if i < suppliers - 1 and abs(memory[state.wanted + at] - memory[state.capacity + at]) > DUST:
                    if memory[state.price + at] == np.inf:
                        put(state, state.price + at, entry_price(network, state, n * periods + period, i))
                    state.estimate[n] -= (
                        hours * memory[state.price + at] * (memory[state.wanted + at] - memory[state.capacity + at])
                    )
        least += weight[n] * state.estimate[n]
    for n in nodes:
        if least > allowed:
            return False
        cost, unmet = memory[state.cost + n], memory[state.unmet + n]
        left = (allowed - least) / weight[n] if weight[n] > 0 else np.inf
        for period, hours in enumerate(network.hours):
            allowance = _restore(network, state, n * periods + period, left / hours if hours > 0 else np.inf)
            if allowance < 0:
                return False
            left = allowance * hours if hours > 0 else left
        least += weight[n] * (memory[state.cost + n] - cost - state.estimate[n])
        rise = max(memory[state.unmet + n] - network.forgiven[n], 0.0) - max(unmet - network.forgiven[n], 0.0)
        if rise != 0:
            put(state, state.totals + SHORT, memory[state.totals + SHORT] + rise)
            if rise > FEASIBLE and allowed < np.inf:
                return False
    return least <= allowed


@routine(inline=True)
def _restore(network: Network, state: State, slot: int, allowance: float) -> float:
    """Change one slot's capacities, then shed and then fill. Returns what is left of the `allowance`."""
    memory, suppliers = state.memory, len(state.distance)
    for phase in range(3):
        for i in state.moved[: state.counters[COLUMNS]]:
            at = slot * suppliers + i
            if i >= suppliers - 1:
                continue
            change = memory[state.wanted + at] - memory[state.capacity + at]
            if phase == 0 and abs(change) > DUST:
                put(state, state.spare + at, memory[state.spare + at] + change)
                put(state, state.capacity + at, memory[state.wanted + at])
            elif phase > 0:
                allowance = rebalance(network, state, slot, i, phase == 1, allowance)
                if allowance < 0:
                    return allowance
                if memory[state.capacity + at] <= DUST and memory[state.price + at] < np.inf:
                    put(state, state.price + at, np.inf)
    return allowance


@routine
def _revalue(layout: Layout, state: State) -> None:
    """Blend again the families of the touched nodes, and under nested risk those of their ancestors."""
    span = state.span
    for t in range(len(span)):
        span[t, 0], span[t, 1] = len(layout.stage), -1
    for n in state.touched[: state.counters[NODES]]:
        t = layout.stage[n]
        span[t, 0], span[t, 1] = min(span[t, 0], n), max(span[t, 1], n)
    for t in range(len(span) - 1, 0, -1):
        if span[t, 1] >= 0:
            low, high = layout.parent[span[t, 0]], layout.parent[span[t, 1]]
            for n in range(low, high + 1):
                _blend(layout, state, n)
            if layout.nested:
                span[t - 1, 0], span[t - 1, 1] = min(span[t - 1, 0], low), max(span[t - 1, 1], high)


@routine
def _blend(layout: Layout, state: State, n: int) -> None:
    """blend[n] = (1 - w) mean + w CVaR of the children's values, which insertion keeps sorted."""
    memory, family = state.memory, state.by_value[layout.first_child[n] : layout.first_child[n + 1]]
    if not len(family):
        return
    for place in range(1, len(family)):
        for at in range(place, 0, -1):
            if not _value(layout, state, family[at]) > _value(layout, state, family[at - 1]):
                break
            family[at], family[at - 1] = family[at - 1], family[at]
    state.counters[BLENDED] += len(family)
    weight, tail = layout.risk_weight[layout.stage[n] + 1], 1 - layout.confidence[layout.stage[n] + 1]
    left, blend = tail, 0.0
    for child in family:
        share = min(left, layout.conditional[child])
        blend += ((1 - weight) * layout.conditional[child] + weight * share / tail) * _value(layout, state, child)
        left -= share
    if not layout.nested:
        put(
            state,
            state.totals + OBJECTIVE,
            memory[state.totals + OBJECTIVE] + layout.probability[n] * (blend - memory[state.blend + n]),
        )
    put(state, state.blend + n, blend)


@routine(inline=True)
def _value(layout: Layout, state: State, n: int) -> float:
    return state.memory[state.cost + n] + layout.nested * state.memory[state.blend + n]


@routine(inline=True)
def _objective(layout: Layout, state: State) -> float:
    return _value(layout, state, 0) + state.memory[state.totals + OBJECTIVE]
