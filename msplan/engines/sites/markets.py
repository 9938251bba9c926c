"""Kernels for what the facilities of a site earn together at one slot, when each customer may be served only once.

The outer facility first fills its capacity alone. The inner one's capacity then grows along successive shortest paths:
it serves a customer who is left, or takes one over so that the outer can serve the best who is left. Each path ends
what is left of a customer or of a flow, so there are at most two for each customer.
"""

import numpy as np

from msplan.engines.sites.arrays import PAIRS, Problem, Work
from msplan.engines.sites.knapsacks import BEFORE, DEMAND, GAIN
from msplan.engines.sites.tables import TableWork
from msplan.problem.arrays import Floats
from msplan.solvers.compiler import routine
from msplan.solvers.simd import LANES, entry, set_entry

OUTER, INNER = range(2)  # the places, which are also the layers of `market` that hold their gains
WANTED, AHEAD, LEFT, FLOW = range(2, 6)  # demand; that which the outer prefers; and the flows of OUTER and INNER
CUSTOMER = 2  # the last layer of `entries`
Counts = tuple[int, int]  # of all customers in the market, and of the first ones, who pay the inner facility


@routine(inline=True)
def earn_alone(work: Work, space: TableWork, n: int, size: float, others: float, row: Floats) -> None:
    """Take the profit of a facility that is alone at its site off its states.

    A customer pays gain * (capacity - before) from the state that reaches it, and a constant once it is fully served.
    """
    (levels, slopes), lane, width = (space.pieces[0], space.pieces[1]), n % LANES, len(row)
    levels[: width + 1] = slopes[: width + 1] = 0.0
    for p in range(work.first[0, n // LANES], work.first[0, n // LANES + 1] * (size > 0)):
        gain, before = entry(work.paying, (p, GAIN, lane)), entry(work.paying, (p, BEFORE, lane))
        for sign, edge in ((gain, before), (-gain, before + entry(work.paying, (p, DEMAND, lane)))):
            x = int(min(max(edge / size - others + 1, 0.0), width))
            set_entry(slopes, (x,), entry(slopes, (x,)) + sign * size)
            set_entry(levels, (x,), entry(levels, (x,)) - sign * edge)
    level, slope = 0.0, work.rent[0, n]
    for x in range(width):
        level, slope = level + entry(levels, (x,)), slope + entry(slopes, (x,))
        row[x] -= level + slope * (x + others)
    work.counts[PAIRS] += 2 * (work.first[0, n // LANES + 1] - work.first[0, n // LANES])


@routine(inline=True)
def open_market(problem: Problem, work: Work, space: TableWork, pair: tuple[int, int], n: int) -> Counts:
    """List the customers that pay either facility at slot n."""
    market, count, own, b, lane = space.market, 0, 0, n // LANES, n % LANES
    for place in (INNER, OUTER):
        first, own = problem.first_route[pair[place]], count
        for p in range(work.first[place, b], work.first[place, b + 1]):
            if entry(work.paying, (p, DEMAND, lane)) > 0:
                j = problem.customer[first + work.route[p]]
                if space.place[j] < 0:
                    space.place[j], space.entries[CUSTOMER, count] = count, j
                    market[OUTER, count] = market[INNER, count] = 0.0
                    market[WANTED, count], market[AHEAD, count] = work.paying[p, DEMAND, lane], np.inf
                    space.entries[OUTER, count] = space.entries[INNER, count] = -1
                    count += 1
                market[place, space.place[j]], space.entries[place, space.place[j]] = work.paying[p, GAIN, lane], p
                if place == OUTER:
                    market[AHEAD, space.place[j]] = work.paying[p, BEFORE, lane]
    for c in range(count):
        space.place[space.entries[CUSTOMER, c]] = -1
    work.counts[PAIRS] += 4 * count
    return count, own


@routine(inline=True)
def earn_together(
    work: Work, space: TableWork, counts: Counts, outer: tuple[float, float], inner: tuple[float, float, float],
    row: Floats,
) -> None:  # fmt: skip
    """Take the profit off the inner's states.

    `outer` is that facility's capacity and its rent in all; `inner` is a unit's size and rent, and `Tables.others`.
    """
    (size, rent, others), first, sent, instead = inner, 0, 0.0, -2
    profit = _fill_outer(work, space, counts[0], outer[0]) + outer[1]
    for path in range(2 * counts[0] + 1):  # each is a piece of the profit, which is concave in the inner's units
        gain, amount = 0.0, np.inf
        if path < 2 * counts[0] and size > 0:
            gain, amount, instead = _augment(work, space, counts, instead, np.inf)
        stop = int(min(max((sent + amount) / size - others + 1, first), len(row))) if gain > 0 else len(row)
        slope = gain * size + rent
        level = profit - gain * sent + slope * others
        for x in range(first, stop):
            set_entry(row, (x,), entry(row, (x,)) - (level + slope * x))
        if stop == len(row):
            break
        first, sent, profit = stop, sent + amount, profit + gain * amount


@routine(inline=True)
def settle(work: Work, space: TableWork, counts: Counts, n: int, outer_capacity: float, inner_capacity: float) -> None:
    """Leave the best flows in `work.paying` as demands that nothing goes before, which is what `serve` then sends."""
    _fill_outer(work, space, counts[0], outer_capacity)
    instead = -2
    for _ in range(2 * counts[0]):
        if inner_capacity <= 0:
            break
        _gain, amount, instead = _augment(work, space, counts, instead, inner_capacity)
        inner_capacity -= amount
    for place in range(2):
        for c in range(counts[0]):
            p = space.entries[place, c]
            if p >= 0:
                work.paying[p, DEMAND, n % LANES] = space.market[FLOW + place, c]
                work.paying[p, BEFORE, n % LANES] = 0.0


@routine(inline=True)
def _fill_outer(work: Work, space: TableWork, count: int, capacity: float) -> float:
    """The profit of the outer facility alone."""
    market, profit = space.market, 0.0
    for c in range(count):
        wanted = entry(market, (WANTED, c))
        flow = min(max(capacity - entry(market, (AHEAD, c)), 0.0), wanted)
        set_entry(market, (FLOW + OUTER, c), flow)
        set_entry(market, (FLOW + INNER, c), 0.0)
        set_entry(market, (LEFT, c), wanted - flow)
        profit += flow * entry(market, (OUTER, c))
    work.counts[PAIRS] += count
    return profit


@routine(inline=True)
def _augment(work: Work, space: TableWork, counts: Counts, instead: int, most: float) -> tuple[float, float, int]:
    """Send up to `most` more from the inner facility by the best path. Returns its gain and amount, or 0 and inf.

    `instead`, which it also returns, is the outer's best customer who is left: -1 for none, and -2 if not yet known.
    """
    market, best, gain = space.market, -1, 0.0
    if instead == -2 or (instead >= 0 and not market[LEFT, instead] > 0):
        instead, work.counts[PAIRS] = -1, work.counts[PAIRS] + counts[0]
        for c in range(counts[0]):
            own = entry(market, (OUTER, c)) if entry(market, (LEFT, c)) > 0 else 0.0
            instead, gain = (c, own) if own > gain else (instead, gain)
    spare, gain = market[OUTER, instead] if instead >= 0 else 0.0, 0.0
    work.counts[PAIRS] += counts[1] + 6
    for c in range(counts[1]):
        own = entry(market, (INNER, c))
        taken = own - entry(market, (OUTER, c)) + spare if entry(market, (FLOW + OUTER, c)) > 0 else 0.0
        own = own if entry(market, (LEFT, c)) > 0 else taken
        best, gain = (c, own) if own > gain else (best, gain)
    if best < 0:
        return 0.0, np.inf, instead
    if market[LEFT, best] > 0:
        amount = min(market[LEFT, best], most)
        market[LEFT, best] -= amount
    else:
        amount = min(market[FLOW + OUTER, best], market[LEFT, instead] if instead >= 0 else np.inf, most)
        market[FLOW + OUTER, best] -= amount
        if instead >= 0:
            market[LEFT, instead] -= amount
            market[FLOW + OUTER, instead] += amount
    market[FLOW + INNER, best] += amount
    return gain, amount, instead
