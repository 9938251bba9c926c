"""The sites' kernel for irregular designs: those with removals, closings, or stages of unequal length.

A facility's units are what has arrived less its *departures*, which are the orders that have expired plus the removed
units that would still serve. In its stock and its departures, every cost and rule is a convex function of one entry or
of the difference of two, so the problem is L-natural convex as in `subproblem.py`. It does not tell vintages apart:
any removed unit may be taken for one that expires. `netting.py` and the design's rows price that.

A site that may close is tied to its facilities only by its cap and by the design's rows, so it chooses where to close
as a stopping problem of its own: closing saves its fixed cost, and loses what its customers pay above the cap.
"""

from typing import Annotated

import numpy as np

from msplan.engines.sites.arrays import DECISIONS, Answer, CoverEntries, Lifecycle, Problem, SitePrices, Work
from msplan.engines.sites.knapsacks import collect_credit, list_gains, profit_between, serve
from msplan.engines.sites.subproblem import LEAST_GAIN, MOST_STEPS, next_step, stock_cost
from msplan.problem.arrays import Floats, Ints
from msplan.solvers.compiler import kernel, routine
from msplan.solvers.simd import entry

ARRIVED, EXPIRED, SELLABLE = range(3)  # the marks
# The layers of Work.pairs. Each holds the change of cost if its quantity falls by the step, stays, or rises by it.
STOCK, ORDER, UNITS, REMOVALS, DEPARTING, REMOVABLE = range(6)


@kernel
def plan_shrinking_sites(
    problem: Problem, life: Lifecycle, covers: CoverEntries, prices: SitePrices, answer: Answer, work: Work,
    start: Annotated[int, "sites"], stop: Annotated[int, "sites"],
) -> float:  # fmt: skip
    """As `plan_sites`."""
    total = 0.0
    for site in range(start, stop):
        members = problem.members[problem.first_member[site] : problem.first_member[site + 1]]
        for m in range(len(members)):
            list_gains(problem, covers, prices, work, members[m], m)
        gate = problem.gate[members[0]]
        for m in range(len(members) if gate < 0 or problem.origin[gate] > 0 else 0):
            total += _descend(problem, life, prices, work, members[m], m, answer.stock, 0)
        if gate >= 0:
            total += _plan_gate(problem, life, prices, answer, work, members)
        for m in range(len(members)):
            _count_units(problem, life, work, members[m], answer.stock)
            serve(problem, covers, answer, work, members[m], m)
    return total


@routine
def _descend(
    problem: Problem, life: Lifecycle, prices: SitePrices, work: Work, i: int, m: int, stock: Floats, first_stage: int
) -> float:
    """As in `subproblem.py`, but `stock` has all columns."""
    step, idle, streak = 1.0, 0, 0
    _count_units(problem, life, work, i, stock)
    for _ in range(MOST_STEPS):
        if idle == 2:
            break
        _list_pairs(problem, life, prices, work, i, m, stock, first_stage, step)
        moved = _move(problem, life, work, i, stock, first_stage, step)
        if moved:
            _count_units(problem, life, work, i, stock)
        step, idle, streak = next_step(moved, step, idle, streak)
    own, profit, removal = work.own, work.profit[0], life.removal[i]
    for k in range(len(own)):
        own[k] = stock_cost(prices, i, k, 0.0, stock[i, k])
        if removal >= 0:
            own[k] += stock_cost(prices, removal, k, 0.0, stock[removal, k])
    profit_between(problem, work, i, m, 0.0, 0.0, profit)
    for n, k in enumerate(life.decision):
        own[k] -= profit[n]
    for k in range(len(own) - 1, 0, -1):
        own[problem.parent[k]] += own[k]
    return own[0] if idle == 2 else np.nan


@routine(inline=True)
def _ordered(problem: Problem, life: Lifecycle, i: int, stock: Floats, k: int, mark: int) -> float:
    """Up to one of decision k's marks."""
    at = life.mark[i, k, mark]
    return entry(stock, (i, at)) - entry(problem.origin, (i,)) if at >= 0 else 0.0


@routine(inline=True)
def _departures(problem: Problem, life: Lifecycle, i: int, stock: Floats, k: int) -> float:
    removal = life.removal[i]
    return _ordered(problem, life, i, stock, k, EXPIRED) + (entry(stock, (removal, k)) if removal >= 0 else 0.0)


@routine(inline=True)
def _count_units(problem: Problem, life: Lifecycle, work: Work, i: int, stock: Floats) -> None:
    for n, k in enumerate(life.decision):
        arrived = entry(life.owned, (i, life.stage[k])) + _ordered(problem, life, i, stock, k, ARRIVED)
        work.units[n] = arrived - _departures(problem, life, i, stock, k)


@routine(inline=True)
def _list_pairs(
    problem: Problem, life: Lifecycle, prices: SitePrices, work: Work, i: int, m: int, stock: Floats,
    first_stage: int, step: float,
) -> None:  # fmt: skip
    """Fill `work.pairs`. A change that a rule forbids costs inf."""
    pairs, removal, origin = work.pairs, life.removal[i], problem.origin[i]
    for k in range(problem.first_decision[first_stage], len(problem.parent)):
        t, up, held = life.stage[k], problem.parent[k], stock[i, k]
        orders, departures = t <= problem.last[i], _departures(problem, life, i, stock, k)
        order = held - (stock[i, up] if k else origin) if orders else np.inf
        departing = departures + life.retiring[i, t] - (_departures(problem, life, i, stock, up) if k else 0.0)
        removable = life.lasting[i, t] + _ordered(problem, life, i, stock, k, SELLABLE) - departures
        room = life.most[i] - life.owned[i, t] - _ordered(problem, life, i, stock, k, ARRIVED) + departures
        allowed = orders and held + step <= problem.upper[i, k]
        pairs[k, STOCK, 2] = stock_cost(prices, i, k, held, step) if allowed else np.inf
        for side in (0, 2):
            change = (side - 1) * step
            pairs[k, ORDER, side] = 0.0 if order + change >= 0 else np.inf
            pairs[k, UNITS, side] = 0.0 if room - change >= 0 else np.inf
            pairs[k, DEPARTING, side] = 0.0 if departing + change >= 0 else np.inf
            pairs[k, REMOVABLE, side] = 0.0 if removable + change >= 0 else np.inf
            allowed = removal >= 0 and stock[removal, k] + change >= 0
            pairs[k, REMOVALS, side] = stock_cost(prices, removal, k, stock[removal, k], change) if allowed else np.inf
    for side in (0, 2):
        profit_between(problem, work, i, m, 1.0, (side - 1) * step, work.profit[0])
        for n, k in enumerate(life.decision):
            pairs[k, UNITS, side] -= work.profit[0, n]


@routine(inline=True)
def _move(problem: Problem, life: Lifecycle, work: Work, i: int, stock: Floats, first_stage: int, step: float) -> bool:
    """Add `step` to the set of entries of the stock and the departures that gains most by it, if any does.

    The programme's state has a bit for whether the parent's departures move, and then one for each ancestor's stock.
    """
    first, later = problem.first_decision[first_stage], problem.first_decision[first_stage + 1]
    parent, states, least, back = problem.parent, 2 << problem.memory[i], 0.0, life.back[i]
    work.counts[DECISIONS] += (len(parent) - first) * (2 * states + 4) + 2 * len(life.decision)
    for k in range(first, len(parent)):
        for state in range(states):
            work.below[k, state] = 0.0
    for k in range(len(parent) - 1, first - 1, -1):
        for state in range(states if k >= later else 1):
            change = _best_choice(work, back, life.stage[k], k, state, states)[0]
            if k >= later:
                work.below[parent[k], state] += change
            else:
                least += change
    if not least < -LEAST_GAIN:
        return False
    for k in range(first, len(parent)):
        moves = _best_choice(work, back, life.stage[k], k, work.state[parent[k]] if k >= later else 0, states)[1]
        work.state[k] = moves & (states - 1)
        stock[i, k] += step * (moves >> 1 & 1)
        if life.removal[i] >= 0:
            stock[life.removal[i], k] += step * ((moves & 1) - (moves >> 1 >> back[life.stage[k], EXPIRED] & 1))
    return True


@routine(inline=True)
def _best_choice(work: Work, back: Ints, t: int, k: int, state: int, states: int) -> tuple[float, int]:
    """The least change of cost in k's subtree after its parent's `state`, and k's own state with all its bits."""
    pairs, least, best = work.pairs, np.inf, 0
    for own in range(2):
        history = state >> 1 << 1 | own
        arrived, expired = history >> back[t, ARRIVED] & 1, history >> back[t, EXPIRED] & 1
        sellable = history >> back[t, SELLABLE] & 1
        ordering = entry(pairs, (k, STOCK, 1 + own)) + entry(pairs, (k, ORDER, 1 + own - (state >> 1 & 1)))
        for gone in range(2):
            change = ordering + entry(pairs, (k, UNITS, 1 + arrived - gone))
            change += entry(pairs, (k, REMOVALS, 1 + gone - expired))
            change += entry(pairs, (k, DEPARTING, 1 + gone - (state & 1)))
            change += entry(pairs, (k, REMOVABLE, 1 + sellable - gone))
            change += entry(work.below, (k, (history << 1 | gone) & (states - 1)))
            if change < least:
                least, best = change, history << 1 | gone
    return least, best


@routine
def _plan_gate(
    problem: Problem, life: Lifecycle, prices: SitePrices, answer: Answer, work: Work, members: Ints
) -> float:
    """Where to open and where to close. A site that is not open at the start also plans its facilities here."""
    column, closing, parent = problem.gate[members[0]], life.closing[members[0]], problem.parent
    opens, waits, closes, stays = work.opening[0], work.opening[1], work.opening[2], work.opening[3]
    gate, given, paid, total = column - len(problem.gate), problem.origin[column] > 0, work.profit[0], 0.0
    for k in range(len(parent)):
        opens[k], waits[k], stays[k] = stock_cost(prices, column, k, 0.0, 1.0), 0.0, 0.0
        allowed = closing >= 0 and problem.upper[closing, k] > 0
        closes[k] = stock_cost(prices, closing, k, 0.0, 1.0) if allowed else np.inf
    for n in range(len(paid)):
        paid[n] = answer.capped[0, gate, n] = 0.0
    for m, i in enumerate(members):
        collect_credit(problem, work, i, m, paid, answer.capped[0, gate])
    for n, k in enumerate(life.decision):
        closes[k] += paid[n]
        if given:
            total -= paid[n]
        elif life.ready[gate, n] >= 0:  # which it is wherever a facility has a size
            opens[life.ready[gate, n]] -= paid[n]
    for k in range(len(parent) - 1, 0, -1):
        opens[parent[k]] += opens[k]
        closes[parent[k]] += closes[k]
        stays[parent[k]] += min(closes[k], stays[k])
    for m, i in enumerate(members):
        for t in range(0 if given else problem.last[i] + 1):
            if np.isnan(_descend(problem, life, prices, work, i, m, answer.trials[t], t)):
                total = np.nan
            for k in range(problem.first_decision[t], problem.first_decision[t + 1]):
                opens[k] += work.own[k]
    for k in range(len(parent) - 1, 0, -1):
        waits[parent[k]] += min(opens[k] + stays[k], waits[k])
    since = work.state  # the stage at which the gate opened, or -1
    for k in range(len(parent)):
        before = since[parent[k]] if k else 0 if given else -1
        since[k] = before if before >= 0 else life.stage[k] if opens[k] + stays[k] < waits[k] else -1
        answer.stock[column, k] = since[k] >= 0
        if closing >= 0:
            shut = k > 0 and answer.stock[closing, parent[k]] > 0
            answer.stock[closing, k] = shut or (before >= 0 and closes[k] < stays[k])
        for i in members[: 0 if given else len(members)]:
            for own in (i, life.removal[i]):
                if own >= 0:
                    answer.stock[own, k] = answer.trials[since[k], own, k] if since[k] >= 0 else 0.0
    for n, k in enumerate(life.decision):
        opened = answer.stock[column, life.ready[gate, n]] if life.ready[gate, n] >= 0 else problem.origin[column]
        work.opened[n] = opened - (answer.stock[closing, k] if closing >= 0 else 0.0)
        answer.capped[1, gate, n] = -answer.capped[0, gate, n] * work.opened[n]
    return total + (min(closes[0], stays[0]) if given else min(opens[0] + stays[0], waits[0]))
