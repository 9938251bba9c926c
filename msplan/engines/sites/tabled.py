"""The sites' kernel that plans a whole site at once, by dynamic programming over a table of its states.

A decision removes units, orders those that serve at once, serves its slots within the site's limits, and then orders
those that come late. Backwards from the leaves, with x the pair of states,

    after[k, x]  = the departure's penalty + the sum over the children of their least cost from x
    during[k, x] = the least over late orders of their price + after, less the profit of x

It may remove a late unit as it arrives, and need not keep each count of orders within its bound. Both only lower the
bound, and the design's rows price the first.
"""

from typing import Annotated

import numpy as np

from msplan.engines.sites.arrays import STATES, Answer, CoverEntries, Problem, SitePrices, Work
from msplan.engines.sites.knapsacks import list_gains, serve
from msplan.engines.sites.markets import INNER, OUTER, earn_alone, earn_together, open_market, settle
from msplan.engines.sites.subproblem import departure
from msplan.engines.sites.tables import Tables, TableWork
from msplan.problem.arrays import Floats
from msplan.solvers.compiler import kernel, routine
from msplan.solvers.simd import entry, set_entry

WAITING, OPEN, SHUT = range(3)  # a site's status, and the layers of TableWork.status: the subtree's least cost in it
OPENS = 3  # the same if it opens at that decision
ORDERING, REMOVING = range(2)
STATUS = 2  # the last column of TableWork.state
Rules = tuple[int, int, float, float]  # the lowest and the highest next state, and the prices of an order and a removal
Pair = tuple[int, int]  # the outer facility or -1, and the inner


@kernel
def plan_tabled_sites(
    problem: Problem, tables: Tables, covers: CoverEntries, prices: SitePrices, answer: Answer, work: Work,
    space: TableWork, start: Annotated[int, "sites"], stop: Annotated[int, "sites"],
) -> float:  # fmt: skip
    """As `plan_sites`."""
    total = 0.0
    for site in range(start, stop):
        members = problem.members[problem.first_member[site] : problem.first_member[site + 1]]
        pair = members[0] if len(members) > 1 else -1, members[-1]
        for m in range(len(members)):
            list_gains(problem, covers, prices, work, members[m], m)
        total += _list_prices(problem, tables, prices, space, pair)
        total += _backward(problem, tables, prices, work, space, pair)
        _forward(problem, tables, answer, work, space, pair)
        _settle_flows(problem, tables, answer, work, space, pair)
        for m in range(len(members)):
            for k in range(len(tables.stage)):
                for n in tables.slots[tables.first_slot[k] : tables.first_slot[k + 1]]:
                    work.units[n], work.opened[n] = _units(problem, tables, answer, members[m], k, n), 0.0
            serve(problem, covers, answer, work, members[m], m)
    return total


@routine(inline=True)
def _units(problem: Problem, tables: Tables, answer: Answer, i: int, k: int, n: int) -> float:
    """In service at decision k's slot n."""
    arrived = answer.stock[i, problem.arrived[i, n]] if problem.arrived[i, n] >= 0 else 0.0
    return problem.constant[i, n] + arrived - (answer.stock[tables.removal[i], k] if tables.removal[i] >= 0 else 0.0)


@routine(inline=True)
def _shape(tables: Tables, pair: Pair) -> tuple[int, int, int]:
    """The counts of the outer and the inner states, and the place in a table of those before the first stage."""
    outer, inner = pair
    width, row = tables.states[inner], tables.start[outer] if outer >= 0 else 0
    return tables.states[outer] if outer >= 0 else 1, width, row * width + tables.start[inner]


@routine
def _list_prices(problem: Problem, tables: Tables, prices: SitePrices, space: TableWork, pair: Pair) -> float:
    """An order or a removal raises the stock of its whole subtree. Returns the price of the origin."""
    total = 0.0
    for place in range(pair[OUTER] < 0, 2):
        i = pair[place]
        for k in range(len(tables.stage)):
            space.price[k, place, ORDERING] = prices.price[i, k]
            space.price[k, place, REMOVING] = prices.price[tables.removal[i], k] if tables.removal[i] >= 0 else 0.0
        for k in range(len(tables.stage) - 1, 0, -1):
            for kind in range(2):
                space.price[problem.parent[k], place, kind] += space.price[k, place, kind]
        total += space.price[0, place, ORDERING] * problem.origin[i]
    return total


@routine(inline=True)
def _penalty(problem: Problem, tables: Tables, prices: SitePrices, i: int, k: int, state: int) -> float:
    """Where units may be removed, it is on the stock less the removals."""
    if i < 0 or prices.penalty[k] == 0:
        return 0.0
    low, high, removal = prices.low[i, k], prices.high[i, k], tables.removal[i]
    if removal >= 0:
        low, high = low - prices.high[removal, k], high - prices.low[removal, k]
    held = problem.origin[i] + state - tables.start[i]
    return prices.penalty[k] * (max(low - held, held - high, 0.0) if tables.stage[k] <= problem.last[i] else 0.0)


@routine(inline=True)
def _status_cost(problem: Problem, tables: Tables, prices: SitePrices, i: int, k: int, status: int) -> float:
    cost = 0.0
    for column, held in ((problem.gate[i], status != WAITING), (tables.closing[i], status == SHUT)):
        if column >= 0:
            cost += prices.price[column, k] * held + departure(prices, column, k, 1.0 * held)
    return cost


@routine(inline=True)
def _emptying(tables: Tables, space: TableWork, pair: Pair, k: int, place: int, state: int) -> float:
    """The price of taking away all units, as a closing must."""
    if state == 0:
        return 0.0
    return state * space.price[k, place, REMOVING] if tables.removal[pair[place]] >= 0 else np.inf


@routine(inline=True)
def _may_close(problem: Problem, tables: Tables, i: int, k: int) -> bool:
    return tables.closing[i] >= 0 and problem.upper[tables.closing[i], k] > 0


@routine
def _backward(problem: Problem, tables: Tables, prices: SitePrices, work: Work, space: TableWork, pair: Pair) -> float:
    (outer, inner), (height, width, first) = pair, _shape(tables, pair)
    table, status, size, least = space.table, space.status, height * width, 0.0
    for k in range(len(tables.stage)):
        empty = _penalty(problem, tables, prices, outer, k, 0) + _penalty(problem, tables, prices, inner, k, 0)
        for idle in (WAITING, SHUT):
            status[idle, k] = empty + _status_cost(problem, tables, prices, inner, k, idle)
        own = _status_cost(problem, tables, prices, inner, k, OPEN)
        table[:width] = own
        for b in range(width * (prices.penalty[k] > 0)):
            table[b] += _penalty(problem, tables, prices, inner, k, b)
        for a in range(height):
            own, row = _penalty(problem, tables, prices, outer, k, a), space.after[k, a * width : (a + 1) * width]
            for b in range(width):
                row[b] = table[b] + own
    for k in range(len(tables.stage) - 1, -1, -1):
        t, up, after, during = tables.stage[k], problem.parent[k], space.after[k], space.during[k]
        for x in range(size):
            set_entry(during, (x,), entry(after, (x,)))
        _orders(problem, tables, space, pair, k, True, during)
        if not _limit(tables, space, pair, k, during):
            status[WAITING, k] = status[SHUT, k] = np.inf
        _earn(problem, tables, work, space, pair, k, during)
        for x in range(size):
            set_entry(table, (x,), entry(during, (x,)))
        _orders(problem, tables, space, pair, k, False, table)
        for place in range(outer < 0, 2):
            if tables.removal[pair[place]] >= 0:
                _remove(table, height, width, place, space.price[k, place, REMOVING], tables.least[pair[place], t])
        status[OPENS, k] = table[first]
        for a in range(height if _may_close(problem, tables, inner, k) else 0):
            closed, row = status[SHUT, k] + _emptying(tables, space, pair, k, OUTER, a), table[a * width :]
            row[0], each = min(row[0], closed), _emptying(tables, space, pair, k, INNER, min(width - 1, 1))
            for b in range(1, width):
                row[b] = min(row[b], closed + each * b)
        least = min(status[WAITING, k], status[OPENS, k])
        if k:
            status[WAITING, up] += least
            status[SHUT, up] += status[SHUT, k]
            above = space.after[up]
            for x in range(size):
                set_entry(above, (x,), entry(above, (x,)) + entry(table, (x,)))
    work.counts[STATES] += (size + 3 * width) * len(tables.stage)  # a row alone waits for each minimum in turn
    return least if _may_wait(problem, inner) else table[first]


@routine(inline=True)
def _may_wait(problem: Problem, i: int) -> bool:
    return problem.gate[i] >= 0 and problem.origin[problem.gate[i]] == 0


@routine
def _orders(problem: Problem, tables: Tables, space: TableWork, pair: Pair, k: int, late: bool, table: Floats) -> None:
    """table[x] = the least over y >= x of the price of y - x plus table[y], for the facilities that are so `late`."""
    height, width, _ = _shape(tables, pair)
    for place in range(pair[OUTER] < 0, 2):
        if tables.late[pair[place]] != late or tables.stage[k] > problem.last[pair[place]]:
            continue
        price = space.price[k, place, ORDERING]
        if place == OUTER:
            for a in range(height - 2, -1, -1):
                row, below = table[a * width : (a + 1) * width], table[(a + 1) * width : (a + 2) * width]
                for b in range(width):
                    row[b] = min(row[b], below[b] + price)
        else:  # the rows are independent, so their chains of minima overlap in the processor
            for b in range(width - 2, -1, -1):
                for x in range(b, height * width, width):
                    set_entry(table, (x,), min(entry(table, (x,)), entry(table, (x + 1,)) + price))


@routine
def _remove(table: Floats, height: int, width: int, place: int, price: float, least: int) -> None:
    """The same over y <= x, down to the state `least`."""
    step = width if place == OUTER else 1
    for a in range(least + 1 if place == OUTER else 0, height):
        for x in range(a * width + (least + 1 if place == INNER else 0), (a + 1) * width):
            set_entry(table, (x,), min(entry(table, (x,)), entry(table, (x - step,)) + price))


@routine
def _limit(tables: Tables, space: TableWork, pair: Pair, k: int, table: Floats) -> bool:
    """Rule out the states that break a limit at decision k. Returns whether the site may be empty there."""
    (height, width, _), key, may_be_empty = _shape(tables, pair), pair[INNER] * len(tables.stage) + k, True
    for a in range(height):
        low, high = 0.0, width - 1.0
        for r in range(tables.first_limit[key], tables.first_limit[key + 1]):
            room, weight = tables.limits[r, 2] - tables.limits[r, OUTER] * a, tables.limits[r, INNER]
            if weight < 0:
                low = max(low, np.ceil(room / weight))
            else:
                high = min(high, np.floor(room / weight) if weight > 0 else np.inf if room >= 0 else -1.0)
        space.ends[a] = int(max(high + 1, 0.0))
        table[a * width : a * width + int(min(low, width))] = np.inf
        table[a * width + space.ends[a] : (a + 1) * width] = np.inf
        may_be_empty &= a > 0 or low <= 0 <= high
    return may_be_empty


@routine
def _earn(problem: Problem, tables: Tables, work: Work, space: TableWork, pair: Pair, k: int, table: Floats) -> None:
    """Take the profit of decision k's slots off the states that its limits allow."""
    (outer, inner), (height, width, _) = pair, _shape(tables, pair)
    for n in tables.slots[tables.first_slot[k] : tables.first_slot[k + 1]]:
        if outer < 0:
            earn_alone(work, space, n, problem.size[inner, n], tables.others[inner, n], table[:width])
            continue
        counts = open_market(problem, work, space, pair, n)
        own = problem.size[inner, n], work.rent[INNER, n], tables.others[inner, n]
        for a in range(height):
            units, row = a + tables.others[outer, n], table[a * width : a * width + space.ends[a]]
            if len(row):
                theirs = units * problem.size[outer, n], units * work.rent[OUTER, n]
                earn_together(work, space, counts, theirs, own, row)


@routine(inline=True)
def _rules(problem: Problem, tables: Tables, space: TableWork, pair: Pair, k: int, place: int, old: int) -> Rules:
    """Those for leaving the state `old` before decision k's service."""
    i = pair[place]
    if i < 0:
        return 0, 0, 0.0, 0.0
    lowest = min(tables.least[i, tables.stage[k]], old) if tables.removal[i] >= 0 else old
    orders = not tables.late[i] and tables.stage[k] <= problem.last[i]
    prices = space.price[k, place]
    return lowest, tables.states[i] - 1 if orders else old, prices[ORDERING] if orders else np.inf, prices[REMOVING]


@routine(inline=True)
def _step(rules: Rules, old: int, new: int) -> tuple[float, int]:
    """The least price of going from one state to another, and the units that this removes."""
    lowest, _, order, removal = rules
    kept = lowest if order + removal < 0 else min(old, new)
    return removal * (old - kept) + (order * (new - kept) if new > kept else 0.0), old - kept


@routine
def _forward(problem: Problem, tables: Tables, answer: Answer, work: Work, space: TableWork, pair: Pair) -> None:
    """Follow the tables down the tree, and write the stock."""
    (outer, inner), (height, width, first), state = pair, _shape(tables, pair), space.state
    for k in range(len(tables.stage)):
        up = problem.parent[k]
        a, b = (state[up, OUTER], state[up, INNER]) if k else (first // width, first % width)
        was = state[up, STATUS] if k else WAITING if _may_wait(problem, inner) else OPEN
        status, least, (c, d) = was, np.inf, (a, b)
        if was == WAITING and space.status[OPENS, k] < space.status[WAITING, k]:
            status = OPEN
        rules = _rules(problem, tables, space, pair, k, OUTER, a), _rules(problem, tables, space, pair, k, INNER, b)
        if status == OPEN:
            for y in range(rules[INNER][0], rules[INNER][1] + 1):
                set_entry(space.table, (y,), _step(rules[INNER], b, y)[0])
            for x in range(rules[OUTER][0], rules[OUTER][1] + 1):
                price = _step(rules[OUTER], a, x)[0]
                for y in range(rules[INNER][0], rules[INNER][1] + 1):
                    cost = price + entry(space.table, (y,)) + entry(space.during, (k, x * width + y))
                    if cost < least:
                        least, c, d = cost, x, y
        if was == OPEN and _may_close(problem, tables, inner, k):
            emptying = _emptying(tables, space, pair, k, OUTER, a) + _emptying(tables, space, pair, k, INNER, b)
            status, c, d = (SHUT, 0, 0) if space.status[SHUT, k] + emptying < least else (status, c, d)
        state[k, OUTER], state[k, INNER], state[k, STATUS], least = c, d, status, np.inf
        for x in range(c, height if _orders_late(problem, tables, outer, k, status) else c + 1):
            for y in range(d, width if _orders_late(problem, tables, inner, k, status) else d + 1):
                cost = space.after[k, x * width + y] + (y - d) * space.price[k, INNER, ORDERING]
                cost += (x - c) * space.price[k, OUTER, ORDERING] if x > c else 0.0
                if cost < least:
                    least, state[k, OUTER], state[k, INNER] = cost, x, y
        for place in range(outer < 0, 2):
            i, old, new = pair[place], b if place else a, d if place else c
            removed = _step(rules[place], old, new)[1] if status == OPEN else old - new
            answer.stock[i, k] = (answer.stock[i, up] if k else problem.origin[i]) + state[k, place] - old + removed
            if tables.removal[i] >= 0:
                answer.stock[tables.removal[i], k] = (answer.stock[tables.removal[i], up] if k else 0.0) + removed
        for column, held in ((problem.gate[inner], status != WAITING), (tables.closing[inner], status == SHUT)):
            if column >= 0:
                answer.stock[column, k] = held


@routine(inline=True)
def _orders_late(problem: Problem, tables: Tables, i: int, k: int, status: int) -> bool:
    return i >= 0 and status == OPEN and tables.late[i] and tables.stage[k] <= problem.last[i]


@routine
def _settle_flows(problem: Problem, tables: Tables, answer: Answer, work: Work, space: TableWork, pair: Pair) -> None:
    """A facility that is alone at its site needs no more than `serve` does."""
    outer, inner = pair
    for k in range(len(tables.stage) if outer >= 0 else 0):
        for n in tables.slots[tables.first_slot[k] : tables.first_slot[k + 1]]:
            own = _units(problem, tables, answer, outer, k, n), _units(problem, tables, answer, inner, k, n)
            if own[OUTER] > 0 and own[INNER] > 0:
                counts = open_market(problem, work, space, pair, n)
                settle(work, space, counts, n, own[OUTER] * problem.size[outer, n], own[INNER] * problem.size[inner, n])
