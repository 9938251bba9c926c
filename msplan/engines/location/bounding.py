"""The kernel that bounds one node of the search, and fixes the facilities that its bound rules on.

With a multiplier for each customer's whole demand and for each priced row, the Lagrangian is

    constant + sum(multipliers * their levels) + min over y within the kept row of sum(reduced * y),

where a facility's reduced cost is its price less the best that it can earn by filling its capacity.
"""

from typing import Annotated

import numpy as np

from msplan.engines.location.arrays import Location, Space
from msplan.problem.arrays import Floats
from msplan.solvers.compiler import kernel, routine

ROUNDING = 1e-13  # of the terms' magnitudes, given up to floating point
KNAPSACK_STEPS = 3_000  # after which the kept row counts only in its relaxation
DEFLECTION = 0.7  # the weight of the last direction in the next
AVERAGING = 0.1  # the least weight of a step's choice in the average
VALUE, SLOPE, DIRECTION = range(3)  # the layers of Space.now


@kernel
def bound_node(
    location: Location, space: Space, span: Annotated[Floats, "2, facilities"],
    multipliers: Annotated[Floats, "customers + priced"], average: Annotated[Floats, "facilities"],
    cutoff: float, aim: float, steps: int, patience: int, size: float,
) -> tuple[float, float]:  # fmt: skip
    """A bound on the plans within `span` that cost less than `cutoff`. It narrows the span, and moves the multipliers.

    Polyak's steps go a share `size` of the way to the cost `aim`, which halves after `patience` steps without a gain.
    It also returns the size with which to go on, which is 0 once the multipliers have settled.
    """
    now, most, best, idle = space.now, location.most, -np.inf, 0
    for j in range(len(multipliers)):
        now[VALUE, j], now[DIRECTION, j] = multipliers[j], 0.0
    for step in range(steps):
        bound = _price_facilities(location, space, span)
        bound += _choose(location, space, span, cutoff - bound)
        idle += 1
        if bound > best:
            best, idle = bound, 0
            for j in range(len(multipliers)):
                multipliers[j] = now[VALUE, j]
        if best >= cutoff:
            break
        if idle == patience:
            size, idle = size / 2, 0
        for i in range(len(average)):
            average[i] += max(AVERAGING, 1 / (step + 1)) * (space.chosen[i] - average[i])
        _list_slopes(location, space)
        length = 0.0
        for j in range(len(multipliers)):
            move = now[SLOPE, j] + DEFLECTION * now[DIRECTION, j]
            now[DIRECTION, j] = move * (now[VALUE, j] < most[j] if move > 0 else now[VALUE, j] > 0)
            length += now[DIRECTION, j] ** 2
        if length < 1e-18 or size < 1e-3:
            return best, 0.0
        for j in range(len(multipliers)):
            now[VALUE, j] = min(max(now[VALUE, j] + size * (aim - bound) / length * now[DIRECTION, j], 0.0), most[j])
        space.counts[0] += 4 * len(multipliers) + 8 * len(average)
    return best, size


@routine(inline=True)
def _price_facilities(location: Location, space: Space, span: Floats) -> float:
    """Fill in each facility's list and its reduced cost. Returns the Lagrangian's other terms."""
    value, ends, customers = space.now[VALUE], space.ends, len(location.demand)
    total, gross, dearest, scanned = location.constant, abs(location.constant), 0.0, 0
    for i in range(len(ends)):
        ends[i], space.reduced[i] = location.first_of[i], location.price[i]
    for j in range(customers):
        worth = value[j] / location.demand[j] if location.demand[j] > 0 else 0.0
        total, dearest = total + value[j], max(dearest, worth)
        for a in range(location.first[j], location.first[j + 1]):
            if location.cost[a] >= worth:
                break
            i, scanned = location.facility[a], scanned + 1
            space.customer[ends[i]], space.gain[ends[i]] = j, worth - location.cost[a]
            ends[i] += span[1, i] > 0
    gross += abs(total)
    for r in range(1, len(location.level)):
        total += value[customers + r - 1] * location.level[r]
        gross += abs(value[customers + r - 1] * location.level[r])
        for i in range(len(ends) if value[customers + r - 1] > 0 else 0):
            space.reduced[i] -= value[customers + r - 1] * location.rows[r, i]
    for i in range(len(ends)):
        earned = _fill(location, space, i)
        gross += abs(space.reduced[i]) + earned
        space.reduced[i] -= earned
    space.counts[0] += scanned + len(ends) * len(location.level)
    return total - location.forgiven * dearest - ROUNDING * gross


@routine(inline=True)
def _fill(location: Location, space: Space, i: int) -> float:
    """Cut the facility's list down to the best gains that fit, by Hoare's selection. Returns what they earn."""
    customer, gain, demand, room = space.customer, space.gain, location.demand, location.capacity[i]
    low, high, wanted, earned = location.first_of[i], space.ends[i], 0.0, 0.0
    for p in range(low, high):
        wanted += demand[customer[p]]
        earned += demand[customer[p]] * gain[p]
    space.last_share[i] = 1.0
    space.counts[0] += high - low
    if wanted <= room:
        return earned
    earned = 0.0
    for _ in range(high - low):  # all before `low` fit, and none from `high` on
        middle = (low + high) // 2
        pivot, own, better, wanted, worth = gain[middle], customer[middle], low, 0.0, 0.0
        gain[middle], customer[middle] = gain[high - 1], customer[high - 1]
        for p in range(low, high - 1):
            each, j = gain[p], customer[p]
            ahead = (each > pivot) | ((each == pivot) & (p & 1 == 1))  # ties go to both sides
            gain[p], customer[p], gain[better], customer[better] = gain[better], customer[better], each, j
            better, wanted, worth = better + ahead, wanted + ahead * demand[j], worth + ahead * demand[j] * each
        gain[high - 1], customer[high - 1] = gain[better], customer[better]
        gain[better], customer[better] = pivot, own
        space.counts[0] += 2 * (high - low)
        if wanted > room:
            high = better
            continue
        amount = min(demand[own], room - wanted)
        earned, room, low = earned + worth + amount * pivot, room - wanted - amount, better + 1
        if amount < demand[own] or low == high:
            space.last_share[i] = amount / demand[own]
            break
    space.ends[i] = low
    return earned


@routine(inline=True)
def _choose(location: Location, space: Space, span: Floats, allowance: float) -> float:
    """The least sum(reduced * y) within the kept row. A facility is fixed where its other choice costs `allowance`.

    Each facility first takes its cheaper choice. Those whose other choice helps the row are the items of a knapsack.
    """
    reduced, weight, chosen, item, ratio = space.reduced, location.rows[0], space.chosen, space.item, space.ratio
    total, lack, count = 0.0, location.level[0], 0
    for i in range(len(reduced)):
        chosen[i] = span[1, i] if reduced[i] < 0 else span[0, i]
        total, lack = total + reduced[i] * chosen[i], lack - weight[i] * chosen[i]
        if span[0, i] < span[1, i] and weight[i] * (1 - 2 * chosen[i]) > 0:
            item[count], ratio[count], count = i, abs(reduced[i] / weight[i]), count + 1
    _sort(space, count if lack > 0 else 0)
    critical, rate = 0, 0.0
    for k in range(count):
        if lack <= 0:
            break
        i, critical, rate = item[k], k + 1, ratio[k]
        total, lack, chosen[i] = total + abs(reduced[i]), lack - abs(weight[i]), 1 - chosen[i]
    if lack > 0:
        return np.inf
    relaxed = total + rate * lack
    for i in range(len(reduced)):
        if span[0, i] < span[1, i] and relaxed + abs(reduced[i] - rate * weight[i]) >= allowance > relaxed:
            span[0, i] = span[1, i] = reduced[i] < rate * weight[i]
    if relaxed >= allowance or rate * lack == 0:
        return relaxed
    saving = _improve(location, space, count, critical, lack)
    if saving < np.inf:
        return total - saving
    chosen[item[critical - 1]] += lack / weight[item[critical - 1]]
    return relaxed


@routine
def _improve(location: Location, space: Space, count: int, critical: int, lack: float) -> float:
    """Search outwards from the greedy choice of the first `critical` items, as in Pisinger's expanding core.

    While the row is kept a cheaper item goes out, and else a dearer one comes in. Returns the saving, or inf if the
    steps run out.
    """
    item, ratio, weight, trail = space.item, space.ratio, location.rows[0], space.trail
    out, into, depth, change, best, length, done = critical - 1, critical, 0, 0.0, 0.0, 0, False
    for _ in range(KNAPSACK_STEPS):
        space.counts[0] += 2
        if lack <= 0 and change < best:
            best, length = change, depth
            for k in range(depth):
                trail[1, k] = trail[0, k]
        k = out if lack <= 0 else into
        if 0 <= k < count and change + lack * ratio[k] < best:
            sign = -1 if lack <= 0 else 1
            trail[0, depth], depth = k, depth + 1
            out, into = (k - 1, into) if lack <= 0 else (out, k + 1)
        elif depth:
            k, depth = trail[0, depth - 1], depth - 1
            sign, out, into = 1 if k < critical else -1, critical - 1, critical
            for taken in trail[0, : depth + 1]:
                out, into = (taken - 1, into) if taken < critical else (out, taken + 1)
        else:
            done = True
            break
        change += sign * abs(space.reduced[item[k]])
        lack -= sign * abs(weight[item[k]])
    for k in trail[1, : length * done]:
        space.chosen[item[k]] = 1 - space.chosen[item[k]]
    return -best if done else np.inf


@routine
def _sort(space: Space, count: int) -> None:
    """The first items by their ratios, in Shell's way."""
    item, ratio = space.item, space.ratio
    for gap in (701, 301, 132, 57, 23, 10, 4, 1):
        for k in range(gap, count):
            own, key, place = item[k], ratio[k], k
            for before in range(k - gap, -1, -gap):
                if ratio[before] <= key:
                    break
                item[place], ratio[place], place = item[before], ratio[before], before
            item[place], ratio[place] = own, key
    space.counts[0] += 25 * count


@routine(inline=True)
def _list_slopes(location: Location, space: Space) -> None:
    """The share of each demand that the chosen facilities leave unmet, and what each priced row lacks."""
    slope, customers = space.now[SLOPE], len(location.demand)
    for j in range(len(slope)):
        slope[j] = 1.0 * (location.demand[j] > 0) if j < customers else location.level[j - customers + 1]
    for i, chosen in enumerate(space.chosen):
        if chosen > 0:
            for p in range(location.first_of[i], space.ends[i]):
                slope[space.customer[p]] -= chosen * (space.last_share[i] if p + 1 == space.ends[i] else 1.0)
            for r in range(1, len(location.level)):
                slope[customers + r - 1] -= chosen * location.rows[r, i]
