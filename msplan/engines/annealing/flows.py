"""Kernels that keep the flows of a slot n optimal, by successive shortest paths over its suppliers.

A supplier's price is the dual of its capacity. Each customer takes only arcs with the least rank + price, and a
supplier with spare capacity has the price 0. An edge between two suppliers hands a customer from one to the other, and
its length is the rise of rank + price, which is never negative. So Dijkstra's search applies, and it stays local.
"""

from typing import Annotated

import numpy as np

from msplan.engines.annealing.state import Network, State
from msplan.solvers.compiler import kernel, routine

DUST = 1e-12  # of the largest unit
# State.counters: the journal's length, the touched nodes and columns, the random state, and then the work done.
LENGTH, NODES, COLUMNS, RANDOM, ARCS, WRITES, BLENDED = range(7)
# State.totals: the objective, the rules' violation, the demand's, and what the move in hand adds to the rules' charge.
OBJECTIVE, BROKEN, SHORT, CHARGE = range(4)


@routine(inline=True)
def put(state: State, at: int, value: float) -> None:
    """Write to the memory. A journal that would overflow stops the writing, and the move is then undone."""
    length = state.counters[LENGTH]
    if length < len(state.journal_at):
        state.journal_at[length], state.journal_was[length] = at, state.memory[at]
        state.counters[LENGTH], state.memory[at] = length + 1, value


@routine(inline=True)
def overflowed(state: State) -> bool:
    return state.counters[LENGTH] >= len(state.journal_at)


@kernel
def start_node(network: Network, state: State, n: Annotated[int, "slots - 1"], like: int) -> None:
    """Find the flows for the capacities `wanted`, from the prices of the slot `like`, or from 0 if that is -1."""
    memory, t, suppliers = state.memory, network.tariff[n], len(state.distance)
    spare, price, flow = (
        state.spare + n * suppliers,
        state.price + n * suppliers,
        state.flow + n * len(network.customer),
    )
    node, hours = n // len(network.hours), network.hours[n % len(network.hours)]
    for i in range(suppliers):
        held = memory[spare + i] = memory[state.capacity + n * suppliers + i] = memory[state.wanted + n * suppliers + i]
        guess = memory[state.price + like * suppliers + i] if like >= 0 else 0.0
        memory[price + i] = np.inf if held <= DUST else guess if guess < np.inf else 0.0
    for j in range(network.demand.shape[1]):
        best = network.first[j]
        for a in range(network.first[j], network.first[j + 1]):
            memory[flow + a] = 0.0
            if (
                network.rank[t, a] + memory[price + network.supplier[t, a]]
                < network.rank[t, best] + memory[price + network.supplier[t, best]]
            ):
                best = a
        amount = memory[flow + best] = network.demand[n, j]
        memory[spare + network.supplier[t, best]] -= amount
        memory[(state.unmet if network.missing[t, best] else state.cost) + node] += amount * (
            1.0 if network.missing[t, best] else hours * network.rank[t, best]
        )
    for shedding in (True, False):
        for i in range(suppliers - 1):
            state.counters[LENGTH] = 0
            rebalance(network, state, n, i, shedding, np.inf)


@routine
def entry_price(network: Network, state: State, n: int, i: int) -> float:
    """The least price at which a supplier without capacity would attract nobody."""
    t, price, most = network.tariff[n], state.price + n * len(state.distance), 0.0
    for a in network.arcs_of[t, network.first_of[i] : network.first_of[i + 1]]:
        j = network.customer[a]
        for b in range(network.first[j], network.first[j + 1]):
            state.counters[ARCS] += 1
            paid = network.rank[t, b] + state.memory[price + network.supplier[t, b]]  # inf where only dust is left
            if state.memory[state.flow + n * len(network.customer) + b] > 0 and paid < np.inf:
                most = max(most, paid - network.rank[t, a])
                break
    return most


@routine
def rebalance(network: Network, state: State, n: int, i: int, shedding: bool, allowance: float) -> float:
    """If `shedding`, pass on what i carries beyond its capacity. Else fill it, until it is full or its price is 0.

    Each search raises the cost above the prices' estimate by at least its length times the imbalance. Returns what
    that leaves of the `allowance`. If that is negative the work is unfinished, and must be undone.
    """
    memory, t, suppliers = state.memory, network.tariff[n], len(state.distance)
    spare, price, flow = (
        state.spare + n * suppliers,
        state.price + n * suppliers,
        state.flow + n * len(network.customer),
    )
    for _ in range(len(state.journal_at)):  # every pass writes to the journal
        if overflowed(state) or not (
            memory[spare + i] < -DUST if shedding else memory[spare + i] > DUST and memory[price + i] > 0
        ):
            break
        imbalance = abs(memory[spare + i])
        end, length = _search(network, state, n, i, shedding, allowance / imbalance)
        if allowance < np.inf and length >= allowance / imbalance:
            return -1.0
        allowance -= length * imbalance if length < np.inf else 0.0
        amount = min(-memory[spare + i], memory[spare + end]) if shedding else memory[spare + i]
        if end == i:
            if shedding:  # only rounding errors are left
                put(state, spare + i, 0.0)
            break
        k = end
        for _ in range(suppliers):  # along the path, which visits no supplier twice
            if k == i:
                break
            amount = min(amount, memory[flow + state.through[k, 0]])
            k = network.supplier[t, state.through[k, 0 if shedding else 1]]
        k, cost, unmet = end, 0.0, 0.0
        for _ in range(suppliers):
            if k == i:
                break
            old, new = state.through[k, 0], state.through[k, 1]
            put(state, flow + old, memory[flow + old] - amount if memory[flow + old] - amount > 1e-3 * DUST else 0.0)
            put(state, flow + new, memory[flow + new] + amount)
            cost += network.rank[t, new] * (not network.missing[t, new]) - network.rank[t, old] * (
                not network.missing[t, old]
            )
            unmet += 1.0 * network.missing[t, new] - 1.0 * network.missing[t, old]
            k = network.supplier[t, old if shedding else new]
        put(state, spare + i, memory[spare + i] + (amount if shedding else -amount))
        put(state, spare + end, memory[spare + end] - (amount if shedding else -amount))
        node = n // len(network.hours)
        put(
            state,
            state.cost + node,
            memory[state.cost + node] + amount * cost * network.hours[n - node * len(network.hours)],
        )
        if unmet != 0:
            put(state, state.unmet + node, memory[state.unmet + node] + amount * unmet)
    return allowance


@routine(inline=True)
def _search(network: Network, state: State, n: int, i: int, shedding: bool, farthest: float) -> tuple[int, float]:
    """Dijkstra's search from i, and the change of prices that makes its path tight. Returns its end and length.

    When shedding, the path ends at the nearest supplier with spare capacity. When filling, it runs against the edges,
    and ends where the distance plus the price is least: that supplier is left with spare capacity.
    """
    memory, distance, labelled, t = state.memory, state.distance, state.labelled, network.tariff[n]
    spare, price = state.spare + n * len(distance), state.price + n * len(distance)
    flow, rank, supplier = state.flow + n * len(network.customer), network.rank[t], network.supplier[t]
    distance[i], labelled[0], count, scanned = 0.0, i, 1, 0
    end, length = i, farthest if shedding else min(memory[price + i], farthest)
    for settled in range(len(distance)):
        if settled == count:
            break
        nearest = settled
        for place in range(settled + 1, count):
            if distance[labelled[place]] < distance[labelled[nearest]]:
                nearest = place
        u = labelled[nearest]
        if distance[u] >= length:
            break
        labelled[nearest], labelled[settled] = labelled[settled], u
        scanned += count - settled + network.first_of[u + 1] - network.first_of[u]
        here, toll = distance[u], memory[price + u]
        for a in network.arcs_of[t, network.first_of[u] : network.first_of[u + 1]]:
            if shedding and memory[flow + a] <= 0:
                continue
            j, own = network.customer[a], rank[a] + toll
            left = network.demand[n, j] - memory[flow + a]
            for b in range(network.first[j], network.first[j + 1]):
                k, scanned = supplier[b], scanned + 1
                if shedding:
                    if here + rank[b] - own >= length:
                        break
                    reached = here + max(rank[b] + memory[price + k] - own, 0.0)
                    total = reached if memory[spare + k] > DUST else np.inf
                elif left <= DUST:
                    break
                elif memory[flow + b] > 0 and b != a:
                    left -= memory[flow + b]
                    reached = here + max(own - rank[b] - memory[price + k], 0.0)
                    total = reached + memory[price + k]
                else:
                    continue
                if reached < distance[k] and reached < length:
                    if distance[k] == np.inf:
                        labelled[count] = k
                        count += 1
                    distance[k] = reached
                    state.through[k, 0], state.through[k, 1] = (a, b) if shedding else (b, a)
                    if total < length:
                        end, length = k, total
    for place in range(count):
        u = labelled[place]
        if distance[u] < length < np.inf:
            rise = length - distance[u]
            put(
                state,
                price + u,
                memory[price + u] + rise if shedding else max(memory[price + u] - rise, 0.0) * (u != end),
            )
        distance[u] = np.inf
    if not shedding and end == i:
        put(state, price + i, 0.0)
    state.counters[ARCS] += scanned
    return end, length
