"""Kernels that change the stock. They keep the rules' activities, the own costs and the wanted capacities in step."""

import numpy as np

from msplan.engines.annealing.flows import BROKEN, CHARGE, COLUMNS, NODES, RANDOM, put
from msplan.engines.annealing.state import NEIGHBOURS, Layout, State
from msplan.solvers.compiler import routine

# How far down the tree a change of one decision's stock reaches:
FOR_GOOD = 0  # everywhere, which orders more or fewer units
UNTIL_NEXT = 1  # until the next order, which advances that order or delays this one to it
ONE_STAGE = 2  # nowhere, which delays an order to the children


@routine(inline=True)
def uniform(state: State) -> float:
    """Marsaglia's xorshift."""
    bits = np.uint64(state.counters[RANDOM])
    bits ^= bits << np.uint64(13)
    bits ^= bits >> np.uint64(7)
    bits ^= bits << np.uint64(17)
    state.counters[RANDOM] = np.int64(bits)
    return (bits >> np.uint64(11)) * 2.0**-53


@routine
def propose(layout: Layout, state: State, k: int) -> bool:
    """Make a random move at decision k. False if the one drawn is not possible there."""
    facilities, broken = len(layout.gate), state.memory[state.totals + BROKEN]
    i, kind, reach = int(uniform(state) * facilities), uniform(state), int(uniform(state) * 3)
    other, step = layout.neighbours[i, int(uniform(state) ** 2 * NEIGHBOURS)], 1.0 if uniform(state) < 0.4 else -1.0
    if kind < 0.02:
        return layout.gate[i] >= 0 and shift(layout, state, k, layout.gate[i], step, reach)
    if kind < 0.06:
        possible = _retime(layout, state, k, i, step > 0)
    elif kind < 0.08:
        possible = _cancel(layout, state, k, i)
    elif kind < 0.12:
        possible = shift(layout, state, k, i, step * np.floor(2 * 10 ** uniform(state)), reach)
    elif kind < 0.18:
        possible = _transfer(layout, state, k, i, other, 1.0 if step < 0 else 0.5)
    elif kind < 0.45:
        possible = shift(layout, state, k, i, step, reach)
    else:
        possible = _exchange(layout, state, k, i, other, step, reach)
    if not possible:
        return False
    follow_with_gates(layout, state, k)
    for _ in range(8 * (uniform(state) < 0.5)):  # a rule such as a budget may want something given up elsewhere
        if state.memory[state.totals + BROKEN] <= broken + 1e-11 or state.counters[COLUMNS] > 4:
            break
        if shift(layout, state, k, int(uniform(state) * facilities), -1.0, int(uniform(state) * 3)):
            follow_with_gates(layout, state, k)
    return True


@routine
def _exchange(layout: Layout, state: State, k: int, i: int, other: int, step: float, reach: int) -> bool:
    """Units at i for about as much capacity at `other`, mostly arriving at the same stage."""
    times = layout.size[i] / layout.size[other]
    own, others = max(np.floor(1 / times + uniform(state)), 1.0), max(np.floor(times + uniform(state)), 1.0)
    if not shift(layout, state, k, i, step * own, reach):
        return False
    if uniform(state) < 0.25:
        reach = int(uniform(state) * 3)
    low, high, done = k, k + 1, False
    for _ in range(max(layout.delay[i] - layout.delay[other], 0) + (uniform(state) < 0.1)):
        low, high = layout.first_successor[low], layout.first_successor[high]
    for d in range(low, high):
        done |= shift(layout, state, d, other, -step * others, reach)
    return done


@routine
def _retime(layout: Layout, state: State, k: int, i: int, sooner: bool) -> bool:
    """Put off all that i's site orders at k by a stage, or else bring forward to k what it orders at one successor."""
    memory, width, first, done = state.memory, len(layout.origin), i, False
    low, high = layout.first_successor[k], layout.first_successor[k + 1]
    if high == low:
        return False
    later = low + int(uniform(state) * (high - low))
    for _ in range(len(layout.gate)):
        floor = memory[state.stock + layout.decision_parent[k] * width + i] if k else layout.origin[i]
        goal = memory[state.stock + later * width + i] if sooner else floor
        step = goal - memory[state.stock + k * width + i]
        if step != 0 and (not sooner or layout.decision_stage[k] < layout.last[i]):
            done |= shift(layout, state, k, i, step, UNTIL_NEXT if sooner else ONE_STAGE)
        i = layout.next_at_site[i]
        if i == first:
            break
    return done


@routine
def _cancel(layout: Layout, state: State, k: int, i: int) -> bool:
    """All that i's site orders from k on."""
    memory, width, first, done = state.memory, len(layout.origin), i, False
    for _ in range(len(layout.gate)):
        floor = memory[state.stock + layout.decision_parent[k] * width + i] if k else layout.origin[i]
        low, high = k, k + 1
        for _t in range(layout.decision_stage[k], layout.last[i] + 1):
            for d in range(low, high):
                if memory[state.stock + d * width + i] > floor:
                    set_stock(layout, state, d, i, floor)
                    done = True
            low, high = layout.first_successor[low], layout.first_successor[high]
        i = layout.next_at_site[i]
        if i == first:
            break
    return done


@routine
def shift(layout: Layout, state: State, k: int, column: int, step: float, reach: int) -> bool:
    """Add `step` to decision k's stock, and to its descendants' as far as `reach` says and their own stock demands."""
    memory, width, t = state.memory, len(layout.origin), layout.decision_stage[k]
    stock, new = state.stock + column, memory[state.stock + k * width + column] + step
    floor = memory[stock + layout.decision_parent[k] * width] if k else layout.origin[column]
    if t > layout.last[column] or new < floor or new > layout.upper[t, column]:
        return False
    set_stock(layout, state, k, column, new)
    state.change[k], low, high, going = step, k, k + 1, reach != ONE_STAGE or step > 0
    for later in range(t + 1, layout.last[column] + 1):
        if not going:
            break
        low, high, going = layout.first_successor[low], layout.first_successor[high], False
        for d in range(low, high):
            above, held = layout.decision_parent[d], memory[stock + d * width]
            change = state.change[above]
            if reach != FOR_GOOD and change != 0:
                order = held - (memory[stock + above * width] - change)
                change = max(change - order, 0.0) if change > 0 else change * (order == 0)
            state.change[d] = min(change, layout.upper[later, column] - held)
            if state.change[d] != 0:
                set_stock(layout, state, d, column, held + state.change[d])
                going = True
    return True


@routine
def _transfer(layout: Layout, state: State, k: int, i: int, other: int, share: float) -> bool:
    """Hand a `share` of all that i's site orders from k on to `other`'s site, facility by facility."""
    memory, width, first, done = state.memory, len(layout.origin), i, False
    if layout.gate[i] >= 0 and layout.gate[i] == layout.gate[other]:
        return False
    for _ in range(len(layout.gate)):  # start from the other site's facility of the same size, if it has one
        if layout.size[other] == layout.size[i] or layout.next_at_site[other] == other or _ == 4:
            break
        other = layout.next_at_site[other]
    for _ in range(len(layout.gate)):
        base = memory[state.stock + layout.decision_parent[k] * width + i] if k else layout.origin[i]
        low, high, times = k, k + 1, layout.size[i] / layout.size[other]
        for t in range(layout.decision_stage[k], max(layout.last[i], layout.last[other]) + 1):
            for d in range(low, high):
                at = state.stock + d * width
                state.change[d] = (
                    np.ceil((memory[at + i] - base) * share)
                    if t <= layout.last[i]
                    else state.change[layout.decision_parent[d]] * (d != k)
                )
                if state.change[d] > 0 and i != other:
                    done = True
                    if t <= layout.last[i]:
                        set_stock(layout, state, d, i, memory[at + i] - state.change[d])
                    if t <= layout.last[other]:
                        set_stock(
                            layout,
                            state,
                            d,
                            other,
                            min(memory[at + other] + np.rint(state.change[d] * times), layout.upper[t, other]),
                        )
            low, high = layout.first_successor[low], layout.first_successor[high]
        i, other = layout.next_at_site[i], layout.next_at_site[other]
        if i == first:
            break
    return done


@routine
def follow_with_gates(layout: Layout, state: State, k: int) -> None:
    """From k on, open the gate of each facility that has moved just where its site has ordered."""
    memory, width = state.memory, len(layout.origin)
    for i in state.moved[: state.counters[COLUMNS]]:
        if i >= len(layout.gate) or layout.gate[i] < 0:
            continue
        gate, low, high = layout.gate[i], k, k + 1
        for t in range(layout.decision_stage[k], len(layout.upper)):
            for d in range(low, high):
                above = state.stock + layout.decision_parent[d] * width + gate
                needed, f = memory[above] if d else layout.origin[gate], i
                for _ in range(len(layout.gate) if needed == 0 else 0):
                    needed = 1.0 * (t <= layout.last[f] and memory[state.stock + d * width + f] > layout.origin[f])
                    f = layout.next_at_site[f]
                    if f == i or needed:
                        break
                if memory[state.stock + d * width + gate] != needed:
                    set_stock(layout, state, d, gate, needed)
            low, high = layout.first_successor[low], layout.first_successor[high]


@routine
def set_stock(layout: Layout, state: State, k: int, column: int, value: float) -> None:
    memory, entry = state.memory, k * len(layout.origin) + column
    change = value - memory[state.stock + entry]
    put(state, state.stock + entry, value)
    note_moved(state, column)
    rules, broken, charge = layout.to_rules, 0.0, 0.0
    for e in range(rules.first[entry], rules.first[entry + 1]):
        before = memory[state.activity + rules.row[e]]
        after, margin = before + change * rules.value[e], state.charge[rules.row[e], 0]
        put(state, state.activity + rules.row[e], after)
        broken += max(-after, 0.0) - max(-before, 0.0)
        charge += state.charge[rules.row[e], 1] / 2 * (max(margin - after, 0.0) ** 2 - max(margin - before, 0.0) ** 2)
    if charge != 0:
        put(state, state.totals + CHARGE, memory[state.totals + CHARGE] + charge)
    if broken != 0:
        put(state, state.totals + BROKEN, memory[state.totals + BROKEN] + broken)
    for e in range(layout.to_cost.first[entry], layout.to_cost.first[entry + 1]):
        n = layout.to_cost.row[e]
        _touch(state, n)
        put(state, state.cost + n, memory[state.cost + n] + change * layout.to_cost.value[e])
        state.estimate[n] += change * layout.to_cost.value[e]
    for e in range(layout.to_capacity.first[entry], layout.to_capacity.first[entry + 1]):
        at = layout.to_capacity.row[e]
        _touch(state, at // (len(state.distance) * layout.periods))
        put(state, state.wanted + at, memory[state.wanted + at] + change * layout.to_capacity.value[e])


@routine(inline=True)
def note_moved(state: State, column: int) -> None:
    known, count = False, state.counters[COLUMNS]
    for place in range(count):
        known |= state.moved[place] == column
    if not known:
        state.moved[count], state.counters[COLUMNS] = column, count + 1


@routine(inline=True)
def _touch(state: State, n: int) -> None:
    if not state.is_touched[n]:
        state.is_touched[n], state.estimate[n], state.touched[state.counters[NODES]] = True, 0.0, n
        state.counters[NODES] += 1
