"""Kernels that find each site's best whole plan, at given prices for demand and for stock.

A facility's profit at a node is concave in its units, which are a difference of two entries of the stock. So its
problem is L-natural convex, in Murota's sense: a stock is optimal if no set of its entries gains by moving up one unit
together, or down. Dynamic programming over the tree finds the best such set.

A site with a gate compares opening at each decision with waiting.
"""

from typing import Annotated

import numpy as np

from msplan.engines.sites.arrays import DECISIONS, Answer, CoverEntries, Problem, SitePrices, Work
from msplan.engines.sites.knapsacks import collect_credit, count_units, list_gains, profit_between, serve
from msplan.problem.arrays import Floats, Ints
from msplan.solvers.compiler import kernel, routine
from msplan.solvers.simd import entry, set_entry

LEAST_GAIN = 1e-12  # in the model's scale; a step that gains less is not taken
MOST_STEPS = 10_000  # of one descent; steps double, so a few hundred reach any count of units


@kernel
def plan_sites(
    problem: Problem, covers: CoverEntries, prices: SitePrices, answer: Answer, work: Work,
    start: Annotated[int, "sites"], stop: Annotated[int, "sites"],
) -> float:  # fmt: skip
    """The least total cost of some sites' plans: their stock at its price, less their profit.

    It is not finite if some site's optimum was not reached, and then it proves no bound.
    """
    total = 0.0
    for site in range(start, stop):
        members = problem.members[problem.first_member[site] : problem.first_member[site + 1]]
        for m in range(len(members)):
            list_gains(problem, covers, prices, work, members[m], m)
        if problem.gate[members[0]] >= 0:
            total += _plan_gate(problem, prices, answer, work, members)
        else:
            total += _descend(problem, prices, work, members[0], 0, answer.stock[members[0]], 0)
        for m in range(len(members)):
            count_units(problem, work, members[m], answer.stock[members[m]])
            serve(problem, covers, answer, work, members[m], m)
    return total


@routine
def _descend(
    problem: Problem, prices: SitePrices, work: Work, i: int, m: int, stock: Floats, first_stage: int
) -> float:
    """Steepest descent from the given stock to the best one that stays at its origin before `first_stage`.

    Returns its cost, or nan if the steps run out. `work.own` gets the part of each decision's subtree.
    """
    step, idle, streak = 1.0, 0, 0
    count_units(problem, work, i, stock)
    for _ in range(MOST_STEPS):
        if idle == 2:
            break
        moved = _take_step(problem, prices, work, i, m, stock, first_stage, step)
        if moved:
            count_units(problem, work, i, stock)
        step, idle, streak = next_step(moved, step, idle, streak)
    total, own, profit = 0.0, work.own, work.profit[0]
    for k in range(len(own)):
        own[k] = stock_cost(prices, i, k, 0.0, stock[k])
    profit_between(problem, work, i, m, 0.0, 0.0, profit)
    for n, k in enumerate(problem.arrived[i]):
        if k >= 0:
            own[k] -= profit[n]
        else:
            total -= profit[n]
    for k in range(len(own) - 1, 0, -1):
        own[problem.parent[k]] += own[k]
    return total + own[0] if idle == 2 else np.nan


@routine(inline=True)
def next_step(moved: bool, step: float, idle: int, streak: int) -> tuple[float, int, int]:
    """Steps double while they gain, shrink to one unit, and then turn. Two `idle` turns in a row prove the optimum."""
    if moved:
        return step * (2 if streak > 1 else 1), 0, streak + 1
    if abs(step) > 1:
        return max(np.floor(abs(step) / 4), 1.0) * np.sign(step), idle, 0
    return -step, idle + 1, 0


@routine(inline=True)
def stock_cost(prices: SitePrices, column: int, k: int, held: float, step: float) -> float:
    """Of adding `step` to an entry of the stock."""
    penalty = departure(prices, column, k, held + step) - departure(prices, column, k, held)
    return entry(prices.price, (column, k)) * step + penalty


@routine(inline=True)
def departure(prices: SitePrices, column: int, k: int, held: float) -> float:
    """The penalty on an entry of the stock."""
    off = max(entry(prices.low, (column, k)) - held, held - entry(prices.high, (column, k)), 0.0)
    return entry(prices.penalty, (k,)) * off


@routine(inline=True)
def _take_step(
    problem: Problem, prices: SitePrices, work: Work, i: int, m: int, stock: Floats, first_stage: int, step: float
) -> bool:
    """Add `step` to the set of entries that gains most by it, if any does."""
    first, stop = problem.first_decision[first_stage], problem.first_decision[problem.last[i] + 1]
    later, term, expires = problem.first_decision[first_stage + 1], work.term, problem.expired[i, -1] >= 0
    if stop <= first:  # the facility can order nothing that would still arrive
        return False
    work.counts[DECISIONS] += (stop - first) * (2 << problem.memory[i] if expires else 1) + problem.arrived.shape[1]
    for k in range(first, stop):
        allowed = problem.origin[i] <= stock[k] + step <= problem.upper[i, k]
        term[k, 0, 0] = term[k, 0, 1] = 0.0
        term[k, 1, 0] = term[k, 1, 1] = stock_cost(prices, i, k, stock[k], step) if allowed else np.inf
    profit_between(problem, work, i, m, 1.0, step, work.profit[0])
    if expires:
        profit_between(problem, work, i, m, 1.0, -step, work.profit[1])
    for n, k in enumerate(problem.arrived[i]):
        if k >= first:
            set_entry(term, (k, 1, 0), entry(term, (k, 1, 0)) - work.profit[0, n])
            if expires and problem.expired[i, n] >= 0:
                term[k, 0, 1] -= work.profit[1, n]
            elif expires:
                term[k, 1, 1] = term[k, 1, 0]
    if expires:
        return _move_with_memory(problem.parent, problem.memory[i], work, stock, first, later, stop, step)
    return _move(problem.parent, work, stock, first, later, stop, step)


@routine(inline=True)
def _move(parent: Ints, work: Work, stock: Floats, first: int, later: int, stop: int, step: float) -> bool:
    """The programme for units that last: term[k, moves, 0] grows into the least change in k's subtree.

    Only a decision that orders nothing is tied to its parent: it rises with it, and falls only with it.
    """
    term, least = work.term, 0.0
    for k in range(stop - 1, later - 1, -1):
        stays, moves, up = entry(term, (k, 0, 0)), entry(term, (k, 1, 0)), parent[k]
        tied, best = entry(stock, (k,)) - entry(stock, (up,)) < abs(step), stays if stays < moves else moves
        set_entry(term, (up, 0, 0), entry(term, (up, 0, 0)) + (stays if tied & (step < 0) else best))
        set_entry(term, (up, 1, 0), entry(term, (up, 1, 0)) + (moves if tied & (step > 0) else best))
    for k in range(first, later):
        least += min(term[k, 0, 0], term[k, 1, 0])
    if not least < -LEAST_GAIN:
        return False
    for k in range(first, stop):
        floor = entry(stock, (parent[k],)) if k >= later else -np.inf
        better = entry(term, (k, 1, 0)) < entry(term, (k, 0, 0))
        stock[k] += step * ((stock[k] < floor) | (better & (stock[k] + step >= floor)))
    return True


@routine(inline=True)
def _move_with_memory(
    parent: Ints, memory: int, work: Work, stock: Floats, first: int, later: int, stop: int, step: float
) -> bool:
    """The programme for units that expire. Its state is which of a decision's last `memory` ancestors move."""
    least, states = 0.0, 1 << memory
    for k in range(first, stop):
        for state in range(states):
            work.below[k, state] = 0.0
    for k in range(stop - 1, first - 1, -1):
        for state in range(states if k >= later else 1):
            stays, moves = _changes(parent, memory, work, stock, k, state, step)
            if k >= later:
                work.below[parent[k], state] += min(stays, moves)
            else:
                least += min(stays, moves)
    if not least < -LEAST_GAIN:
        return False
    for k in range(first, stop):
        state = work.state[parent[k]] if k >= later else 0
        stays, moves = _changes(parent, memory, work, stock, k, state, step)
        work.state[k] = (state << 1 | (moves < stays)) % states
    for k in range(first, stop):
        stock[k] += step * (work.state[k] & 1)
    return True


@routine(inline=True)
def _changes(
    parent: Ints, memory: int, work: Work, stock: Floats, k: int, state: int, step: float
) -> tuple[float, float]:
    """The least change of cost in k's subtree if k stays, and if it moves, after its ancestors' `state`."""
    ordered = entry(stock, (k,)) - entry(stock, (parent[k],)) - step * (state & 1) if k else np.inf
    expired, next_state = state >> (memory - 1), (state << 1) & ((1 << memory) - 1)
    stays = entry(work.term, (k, 0, expired)) + entry(work.below, (k, next_state))
    moves = entry(work.term, (k, 1, expired)) + entry(work.below, (k, next_state + 1))
    return stays if ordered >= 0 else np.inf, moves if ordered + step >= 0 else np.inf


@routine
def _plan_gate(problem: Problem, prices: SitePrices, answer: Answer, work: Work, members: Ints) -> float:
    """Open where the subtree then costs less than the children's best. A gated facility starts with no units."""
    column, (opens, waits), soonest = problem.gate[members[0]], (work.opening[0], work.opening[1]), members[0]
    gate, decisions, paid = column - len(problem.gate), len(problem.parent), work.profit[0]
    for k in range(decisions):
        opens[k], waits[k] = stock_cost(prices, column, k, 0.0, 1.0), 0.0
    for n in range(len(paid)):
        paid[n] = answer.capped[0, gate, n] = 0.0
    for m, i in enumerate(members):
        soonest = i if problem.last[i] > problem.last[soonest] else soonest
        collect_credit(problem, work, i, m, paid, answer.capped[0, gate])
    for n, k in enumerate(problem.arrived[soonest]):
        opens[k] -= paid[n]  # where a facility has a size, an order can have arrived
    for k in range(decisions - 1, 0, -1):
        opens[problem.parent[k]] += opens[k]
    unsolved = 0.0  # or nan
    for m, i in enumerate(members):
        for t in range(problem.last[i] + 1):
            unsolved += 0 * _descend(problem, prices, work, i, m, answer.trials[t, i], t)
            for k in range(problem.first_decision[t], problem.first_decision[t + 1]):
                opens[k] += work.own[k]
    for k in range(decisions - 1, 0, -1):
        waits[problem.parent[k]] += min(opens[k], waits[k])
    since = work.state  # the stage at which the gate opened, or -1
    for t in range(len(problem.first_decision) - 1):
        for k in range(problem.first_decision[t], problem.first_decision[t + 1]):
            before = since[problem.parent[k]] if k else -1
            since[k] = before if before >= 0 else t if opens[k] < waits[k] else -1
            answer.stock[column, k] = since[k] >= 0
            for i in members:
                answer.stock[i, k] = answer.trials[since[k], i, k] if since[k] >= 0 else 0.0
    for n, k in enumerate(problem.arrived[soonest]):
        work.opened[n] = answer.stock[column, k] if k >= 0 else 0.0
        answer.capped[1, gate, n] = -answer.capped[0, gate, n] * work.opened[n]
    return min(opens[0], waits[0]) + unsolved
