"""Moves for a design that shrinks. They change a facility's *net* stock: its stock less its units out of service.

A move first lays out in `state.change` what it wishes for each decision of a subtree. The orders and removals then
follow as far as the rules let them, and the sites open and close to suit.
"""

import numpy as np

from msplan.engines.annealing.flows import BROKEN, COLUMNS
from msplan.engines.annealing.moves import (
    FOR_GOOD,
    UNTIL_NEXT,
    follow_with_gates,
    note_moved,
    set_stock,
    shift,
    uniform,
)
from msplan.engines.annealing.state import NEIGHBOURS, Fleet, Layout, State
from msplan.solvers.compiler import routine


@routine
def propose_net(layout: Layout, fleet: Fleet, state: State, k: int) -> bool:
    """As `propose`."""
    facilities, broken, low, high = len(layout.gate), state.memory[state.totals + BROKEN], k, k + 1
    for t in range(layout.decision_stage[k], len(fleet.subtree)):
        fleet.subtree[t, 0], fleet.subtree[t, 1] = low, high
        low, high = layout.first_successor[low], layout.first_successor[high]
    i, kind, reach = int(uniform(state) * facilities), uniform(state), int(uniform(state) * 3)
    other, step = layout.neighbours[i, int(uniform(state) ** 2 * NEIGHBOURS)], 1.0 if uniform(state) < 0.4 else -1.0
    if kind < 0.03:
        return _shift_site(layout, fleet, state, k, i, step, reach)
    if kind < 0.06:  # an order or a removal alone, which can also make way for the other
        column = i
        if kind < 0.045:
            column = fleet.columns[_some_vintage(fleet, state, i)] if _removes(fleet, i) else -1
        possible = (
            column >= 0 and not _is_closed(layout, fleet, state, k, i) and shift(layout, state, k, column, step, reach)
        )
        if possible:
            _lay_out(layout, fleet, state, k, i, 0.0, FOR_GOOD)
            _realise(layout, fleet, state, k, i)
    elif kind < 0.12 and fleet.first_vintage[i + 1] > fleet.first_vintage[i] + 1:
        possible = _exchange(layout, fleet, state, k, i, step)
    elif kind < 0.18:
        possible = _transfer(layout, fleet, state, k, i, other, 1.0 if step < 0 else 0.5)
    else:
        times = layout.size[i] / layout.size[other] if kind >= 0.4 else 1.0
        own, others = max(np.floor(1 / times + uniform(state)), 1.0), max(np.floor(times + uniform(state)), 1.0)
        possible = _shift_net(layout, fleet, state, k, i, step * own, reach)
        if possible and kind >= 0.4:
            reach = reach if uniform(state) < 0.75 else int(uniform(state) * 3)
            possible = _shift_net(layout, fleet, state, k, other, -step * others, reach)
    for left in range(8 * possible - 1, -1, -1):  # a rule such as a budget may want something given up elsewhere
        follow_with_gates(layout, state, k)
        eager = uniform(state) < 0.9
        for moved in state.moved[: state.counters[COLUMNS]]:
            if moved < facilities:
                _follow_with_closings(layout, fleet, state, k, moved, eager)
        if state.memory[state.totals + BROKEN] <= broken + 1e-11 or state.counters[COLUMNS] > 7 or not left:
            break
        _shift_net(layout, fleet, state, k, int(uniform(state) * facilities), -1.0, int(uniform(state) * 3))
    return possible


@routine(inline=True)
def _held(layout: Layout, state: State, k: int, column: int) -> float:
    """Decision k's stock, or the origin's for k = -1; and 0 for the column -1."""
    if column < 0:
        return 0.0
    return state.memory[state.stock + k * len(layout.origin) + column] if k >= 0 else layout.origin[column]


@routine(inline=True)
def _between(layout: Layout, state: State, i: int, until: int, after: int) -> float:
    """What was ordered between two entries of the flat stock."""
    later = state.memory[state.stock + until] if until >= 0 else layout.origin[i]
    return later - (state.memory[state.stock + after] if after >= 0 else layout.origin[i])


@routine
def _units(layout: Layout, fleet: Fleet, state: State, k: int, i: int) -> float:
    bought = _between(layout, state, i, fleet.arrived[k, i], fleet.expired[k, i])
    units = fleet.owned[layout.decision_stage[k], i] + bought
    for v in range(fleet.first_vintage[i], fleet.first_vintage[i + 1]):
        if layout.decision_stage[k] <= fleet.last_stage[v]:
            units -= _held(layout, state, k, fleet.columns[v])
    return units


@routine(inline=True)
def _removes(fleet: Fleet, i: int) -> bool:
    return fleet.first_vintage[i + 1] > fleet.first_vintage[i]


@routine(inline=True)
def _some_vintage(fleet: Fleet, state: State, i: int) -> int:
    """One of the facility's, at random."""
    count = fleet.first_vintage[i + 1] - fleet.first_vintage[i]
    return fleet.first_vintage[i] + (int(uniform(state) * count) if count > 1 else 0)


@routine(inline=True)
def _increment(layout: Layout, state: State, k: int, column: int) -> float:
    if column < 0 or layout.decision_stage[k] > layout.last[column]:
        return 0.0
    return _held(layout, state, k, column) - _held(layout, state, layout.decision_parent[k], column)


@routine(inline=True)
def _is_closed(layout: Layout, fleet: Fleet, state: State, k: int, i: int) -> bool:
    """Whether the facility's site closed before decision k, so that no move there can undo it."""
    return _held(layout, state, layout.decision_parent[k], fleet.closing[i]) > 0


@routine
def _shift_net(layout: Layout, fleet: Fleet, state: State, k: int, i: int, step: float, reach: int) -> bool:
    if _is_closed(layout, fleet, state, k, i):
        return False
    if (
        step < 0
        and _increment(layout, state, k, i) == 0
        and (not _removes(fleet, i) or _units(layout, fleet, state, k, i) == 0)
    ):
        return False
    _lay_out(layout, fleet, state, k, i, step, reach)
    return _realise(layout, fleet, state, k, i)


@routine
def _lay_out(layout: Layout, fleet: Fleet, state: State, k: int, i: int, step: float, reach: int) -> None:
    """`UNTIL_NEXT` brings the next change of the net stock forward if it goes the same way, and else ends there."""
    state.change[k] = step
    for t in range(layout.decision_stage[k] + 1, len(fleet.subtree)):
        for d in range(fleet.subtree[t, 0], fleet.subtree[t, 1]):
            change = state.change[layout.decision_parent[d]] if reach in (FOR_GOOD, UNTIL_NEXT) else 0.0
            if reach == UNTIL_NEXT and change != 0:
                net = _increment(layout, state, d, i)
                for v in range(fleet.first_vintage[i], fleet.first_vintage[i + 1]):
                    net -= _increment(layout, state, d, fleet.columns[v])
                change = np.sign(change) * max(abs(change) - abs(net), 0.0) if net * change >= 0 else 0.0
            state.change[d] = change


@routine
def _realise(layout: Layout, fleet: Fleet, state: State, k: int, i: int) -> bool:
    """Change the net stock as wished: upwards by removing less before ordering more, and downwards the other way.

    The vintages take their turns from one that is chosen at random. It leaves in `state.change` what it did, and
    returns whether that was anything.
    """
    first, end, done = fleet.first_vintage[i], fleet.first_vintage[i + 1], False
    favourite = _some_vintage(fleet, state, i)
    for t in range(layout.decision_stage[k], len(fleet.subtree)):
        for d in range(fleet.subtree[t, 0], fleet.subtree[t, 1]):
            up, orders = layout.decision_parent[d], t <= layout.last[i]
            more, gone = fleet.stock_change[up] if d != k else 0.0, 0.0
            for v in range(first, end):
                if t <= fleet.last_stage[v]:
                    inherited = fleet.removal_change[up, v] if d != k else 0.0
                    fleet.removed[v] = _increment(layout, state, d, fleet.columns[v]) + inherited
                    gone += inherited
            order = _increment(layout, state, d, i) + more if orders else 0.0
            wish = state.change[d] - more + gone
            if fleet.arrived[d, i] == d * len(layout.origin) + i:
                wish = min(wish, fleet.most[i] - _units(layout, fleet, state, d, i) - more + gone)
            if wish < 0:
                cancelled = min(-wish, order)
                order, wish = order - cancelled, wish + cancelled
            net = 0.0
            for turn in range(end - first):
                v = favourite + turn if favourite + turn < end else favourite + turn - (end - first)
                if t <= fleet.last_stage[v]:
                    wish = _change_removals(layout, fleet, state, d, i, v, wish)
                    net -= fleet.removal_change[d, v]
            fleet.stock_change[d] = more
            if orders:
                stock = min(_held(layout, state, up, i) + order + max(wish, 0.0), layout.upper[t, i])
                fleet.stock_change[d] = stock - _held(layout, state, d, i)
                if fleet.stock_change[d] != 0:
                    set_stock(layout, state, d, i, stock)
            state.change[d] = net + fleet.stock_change[d]
            done |= state.change[d] != 0
    note_moved(state, i)
    return done


@routine(inline=True)
def _change_removals(layout: Layout, fleet: Fleet, state: State, k: int, i: int, v: int, wish: float) -> float:
    """Let decision k remove fewer units of the vintage for a `wish` above 0, or more for one below. Returns the rest.

    Unless the wish is above 0, that rest includes what the vintage can no longer give.
    """
    column = fleet.columns[v]
    before = _held(layout, state, layout.decision_parent[k], column)
    most = fleet.owned_before[k, v] + _between(layout, state, i, fleet.newest[k, v], fleet.older[k, v])
    wanted = max(fleet.removed[v] - wish, 0.0)
    removed = max(min(wanted, most - before), 0.0) if fleet.allowed[k, v] else 0.0
    fleet.removal_change[k, v] = before + removed - _held(layout, state, k, column)
    if fleet.removal_change[k, v] != 0:
        set_stock(layout, state, k, column, before + removed)
    return max(wish - fleet.removed[v], 0.0) if wish > 0 else removed - wanted


@routine
def _exchange(layout: Layout, fleet: Fleet, state: State, k: int, i: int, step: float) -> bool:
    """Remove one more unit of some vintage, or one fewer, and make up for it by an order or by another vintage."""
    column = fleet.columns[_some_vintage(fleet, state, i)]
    if _is_closed(layout, fleet, state, k, i) or not shift(layout, state, k, column, step, FOR_GOOD):
        return False
    if uniform(state) < 0.5:
        possible = shift(layout, state, k, i, step, FOR_GOOD)
    else:
        other = fleet.columns[_some_vintage(fleet, state, i)]
        possible = other != column and shift(layout, state, k, other, -step, FOR_GOOD)
    if possible:
        _lay_out(layout, fleet, state, k, i, 0.0, FOR_GOOD)
        _realise(layout, fleet, state, k, i)
    return possible


@routine
def _transfer(layout: Layout, fleet: Fleet, state: State, k: int, i: int, other: int, share: float) -> bool:
    """Take a `share` of all that i's site holds from k on, and hand all, half or none of it to `other`."""
    if _is_closed(layout, fleet, state, k, i) or other == i:
        return False
    first, done, chance = i, False, uniform(state)
    given = 0.0 if chance < 0.15 or _is_closed(layout, fleet, state, k, other) else 0.5 if chance < 0.35 else 1.0
    for _ in range(len(layout.gate)):
        for t in range(layout.decision_stage[k], len(fleet.subtree)):
            for d in range(fleet.subtree[t, 0], fleet.subtree[t, 1]):
                coming = _held(layout, state, d, i) - _held(layout, state, layout.decision_parent[k], i)
                held = max(
                    _units(layout, fleet, state, d, i), coming if layout.delay[i] > 0 and t <= layout.last[i] else 0.0
                )
                state.change[d] = -np.ceil(held * share)
        if i != other and _realise(layout, fleet, state, k, i):
            done, times = True, given * layout.size[i] / layout.size[other]
            for t in range(layout.decision_stage[k], len(fleet.subtree) if given else 0):
                for d in range(fleet.subtree[t, 0], fleet.subtree[t, 1]):
                    state.change[d] = np.rint(-state.change[d] * times)
            if given:
                _realise(layout, fleet, state, k, other)
        i = layout.next_at_site[i]
        if i == first:
            break
    return done


@routine
def _shift_site(layout: Layout, fleet: Fleet, state: State, k: int, i: int, step: float, reach: int) -> bool:
    """Open or close a site, or put that off, apart from what its units call for: a limit on sites may want it."""
    column = fleet.closing[i] if uniform(state) < 0.5 else layout.gate[i]
    if column < 0 or not shift(layout, state, k, column, step, reach):
        return False
    if column == layout.gate[i] and step < 0:
        note_moved(state, i)
        follow_with_gates(layout, state, k)
    _follow_with_closings(layout, fleet, state, k, i, False)
    return True


@routine
def _follow_with_closings(layout: Layout, fleet: Fleet, state: State, k: int, i: int, eager: bool) -> None:
    """From k on, keep i's site closed only where it stays unused. If `eager`, it also closes wherever that pays."""
    closing, used, first_stage = fleet.closing[i], state.change, layout.decision_stage[k]
    if closing < 0:
        return
    for t in range(len(fleet.subtree) - 1, first_stage - 1, -1):
        for d in range(fleet.subtree[t, 0], fleet.subtree[t, 1]):
            used[d], f = 0.0, i
            for child in range(layout.first_successor[d], layout.first_successor[d + 1]):
                used[d] += used[child]
            for _ in range(len(layout.gate) if used[d] == 0 else 0):
                used[d] += _units(layout, fleet, state, d, f) + _increment(layout, state, d, f)
                f = layout.next_at_site[f]
                if f == i:
                    break
    for t in range(first_stage, len(fleet.subtree)):
        for d in range(fleet.subtree[t, 0], fleet.subtree[t, 1]):
            up, was = layout.decision_parent[d], _held(layout, state, d, closing)
            may = used[d] == 0 and _held(layout, state, up, layout.gate[i]) > 0 and layout.upper[t, closing] > 0
            closed = 1.0 * (
                _held(layout, state, up, closing) > 0 or (may and (was > 0 or (eager and fleet.pays[t, i])))
            )
            if closed != was:
                set_stock(layout, state, d, closing, closed)
