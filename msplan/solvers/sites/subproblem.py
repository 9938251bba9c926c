"""Kernels that find each site's best whole plan, at given prices for demand and for stock.

At a node, a facility fills its units with the customers that pay most above their routes' costs. That profit is concave
in the units, which are a difference of two entries of the stock. So the facility's problem is L-natural convex, in
Murota's sense: a stock is optimal if no set of its entries gains by moving up one unit together, or down. Dynamic
programming over the tree finds the best such set.

A site with a gate compares opening at each decision with waiting. Its facilities together may serve a demand only
once, which a price enforces: what a customer pays above the site's `cap` goes to the gate, not to each facility.
"""

from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Floats, Ints
from msplan.solvers.compiler import kernel

GAIN = 1e-12  # in the model's scale; a step that gains less is not taken


class Problem(NamedTuple):
    """The model's arrays, in its scale. Nodes are on the last axis."""

    first_member: Ints  # (blocks + 1,) a block is a gate's facilities, or one facility without a gate
    members: Ints
    gate: Ints  # (facilities,)
    first_arc: Ints  # (facilities + 1,)
    customer: Ints  # (routes,)
    cost: Floats  # (routes, stages)
    demand: Floats  # (customers, nodes)
    stage: Ints  # (nodes,)
    size: Floats  # (facilities, nodes)
    # units = constant + stock[arrived] - stock[expired], by decision, less any term at -1
    constant: Floats
    arrived: Ints
    expired: Ints
    memory: Ints  # (facilities,) the stages from `expired` to `arrived`, or 1
    parent: Ints  # (decisions,)
    first_decision: Ints  # (stages + 1,)
    origin: Floats  # (columns,)
    upper: Floats  # (columns, decisions)
    last: Ints  # (columns,) the last stage at which the stock can move


class Offer(NamedTuple):
    """The prices."""

    weight: Floats  # (nodes,)
    value: Floats  # (customers, nodes) of each amount of demand
    price: Floats  # (columns, decisions) the stock's reduced cost
    cap: Floats  # (gates, nodes)


class Answer(NamedTuple):
    """The sites' plans. Each thread has `served` and `carrying` to itself."""

    stock: Floats  # (columns, decisions)
    trials: Floats  # (stages, facilities, decisions) each facility's best stock if its gate opens at that stage
    capped: Floats  # (2, gates, nodes) the demand that pays above the cap, and how much more of it is served than open
    served: Floats  # (customers, nodes)
    carrying: Floats  # (nodes,) the cost of the flows


class Work(NamedTuple):
    paying: Ints  # (members, nodes) of the routes that pay
    gain: Floats  # (members, nodes, routes) their gains, falling
    arc: Ints
    credit: Floats  # (customers, nodes) what each pays the gate; zeros between uses
    term: Floats  # (decisions, 2, 2) the change of cost if the decision moves or not, and the expired one does or not
    below: Floats  # (decisions, states) the children's least change
    state: Ints  # (decisions,) which ancestors move, the nearest in the lowest bit
    own: Floats  # (decisions,)
    opening: Floats  # (2, decisions) the subtree's cost if the gate opens there, and if it waits


@kernel
def plan_sites(problem: Problem, offer: Offer, answer: Answer, work: Work, start: int, stop: int) -> float:
    """The least total cost of some blocks' plans: their stock at its price, less their profit."""
    total = 0.0
    for block in range(start, stop):
        members = problem.members[problem.first_member[block] : problem.first_member[block + 1]]
        for m in range(len(members)):
            _list_gains(problem, offer, work, members[m], m)
        if problem.gate[members[0]] >= 0:
            total += _plan_gate(problem, offer, answer, work, members)
        else:
            i = members[0]
            _descend(problem, offer, work, i, 0, answer.stock[i], 0)
            total += _own_costs(problem, offer, work, i, 0, answer.stock[i])
        for m in range(len(members)):
            _serve(problem, offer, answer, work, members[m], m)
    return total


@kernel
def _list_gains(problem: Problem, offer: Offer, work: Work, i: int, m: int) -> None:
    """gain = min(value - weight * cost, cap) for each route that pays, sorted by insertion."""
    gate, count = problem.gate[i] - len(problem.gate), work.paying[m]
    for n in range(len(count)):
        count[n] = 0
    for a in range(problem.first_arc[i], problem.first_arc[i + 1]):
        j = problem.customer[a]
        for n in range(len(count)):
            gain = offer.value[j, n] - offer.weight[n] * problem.cost[a, problem.stage[n]]
            if gain > 0 and problem.demand[j, n] > 0 and problem.size[i, n] > 0:
                if problem.gate[i] >= 0 and gain > offer.cap[gate, n]:
                    work.credit[j, n], gain = max(work.credit[j, n], gain - offer.cap[gate, n]), offer.cap[gate, n]
                place = count[n]
                while place and work.gain[m, n, place - 1] < gain:
                    work.gain[m, n, place], work.arc[m, n, place] = (
                        work.gain[m, n, place - 1],
                        work.arc[m, n, place - 1],
                    )
                    place -= 1
                work.gain[m, n, place], work.arc[m, n, place] = gain, a
                count[n] += 1


@kernel(inline=True)
def _units(problem: Problem, i: int, n: int, stock: Floats) -> float:
    arrived, expired = problem.arrived[i, n], problem.expired[i, n]
    return (
        problem.constant[i, n] + (stock[arrived] if arrived >= 0 else 0.0) - (stock[expired] if expired >= 0 else 0.0)
    )


@kernel(inline=True)
def _profit(problem: Problem, work: Work, i: int, m: int, n: int, units: float) -> float:
    room, profit = units * problem.size[i, n], 0.0
    for place in range(work.paying[m, n]):
        if room <= 0:
            break
        amount = min(room, problem.demand[problem.customer[work.arc[m, n, place]], n])
        room, profit = room - amount, profit + amount * work.gain[m, n, place]
    return profit


@kernel
def _descend(problem: Problem, offer: Offer, work: Work, i: int, m: int, stock: Floats, first_stage: int) -> None:
    """Steepest descent from the given stock to the best one that stays at its origin before `first_stage`."""
    step, idle = 1.0, 0
    while idle < 2:
        if _take_step(problem, offer, work, i, m, stock, first_stage, step):
            step, idle = 2 * step, 0
        elif abs(step) > 1:
            step = max(np.floor(abs(step) / 4), 1.0) * np.sign(step)
        else:
            step, idle = -step, idle + 1


@kernel
def _take_step(
    problem: Problem, offer: Offer, work: Work, i: int, m: int, stock: Floats, first_stage: int, step: float
) -> bool:
    """Add `step` to the set of entries that gains most by it, if any does."""
    first, stop = problem.first_decision[first_stage], problem.first_decision[problem.last[i] + 1]
    term, below, states = work.term, work.below, 1 << problem.memory[i]
    for k in range(stop):
        allowed = k >= first and problem.origin[i] <= stock[k] + step <= problem.upper[i, k]
        term[k, 0, 0] = term[k, 0, 1] = 0.0
        term[k, 1, 0] = term[k, 1, 1] = offer.price[i, k] * step if allowed else np.inf
        for state in range(states):
            below[k, state] = 0.0
    for n in range(len(problem.stage)):
        k = problem.arrived[i, n]
        if k >= first and work.paying[m, n]:
            units = _units(problem, i, n, stock)
            profit = _profit(problem, work, i, m, n, units)
            term[k, 1, 0] += profit - _profit(problem, work, i, m, n, units + step)
            if problem.expired[i, n] >= 0:
                term[k, 0, 1] += profit - _profit(problem, work, i, m, n, units - step)
            else:
                term[k, 1, 1] = term[k, 1, 0]
    least = 0.0
    for k in range(stop - 1, first - 1, -1):
        for state in range(states if k >= problem.first_decision[first_stage + 1] else 1):
            change = min(
                _change(problem, work, i, stock, k, state, 0, step), _change(problem, work, i, stock, k, state, 1, step)
            )
            if k >= problem.first_decision[first_stage + 1]:
                below[problem.parent[k], state] += change
            else:
                least += change
    if least >= -GAIN:
        return False
    for k in range(first, stop):
        state = work.state[problem.parent[k]] if k >= problem.first_decision[first_stage + 1] else 0
        moves = _change(problem, work, i, stock, k, state, 1, step) < _change(
            problem, work, i, stock, k, state, 0, step
        )
        work.state[k] = (state << 1 | moves) % states
    for k in range(first, stop):
        stock[k] += step * (work.state[k] & 1)
    return True


@kernel(inline=True)
def _change(problem: Problem, work: Work, i: int, stock: Floats, k: int, state: int, moves: int, step: float) -> float:
    """The least change of cost in k's subtree if k `moves` or not, after its ancestors' `state`."""
    if k and stock[k] + step * moves < stock[problem.parent[k]] + step * (state & 1):
        return np.inf
    return (
        work.term[k, moves, state >> (problem.memory[i] - 1)]
        + work.below[k, (state << 1 | moves) & ((1 << problem.memory[i]) - 1)]
    )


@kernel
def _own_costs(problem: Problem, offer: Offer, work: Work, i: int, m: int, stock: Floats) -> float:
    """The cost of a facility's stock. `work.own` gets the part of each decision's subtree."""
    total, own = 0.0, work.own
    for k in range(len(own)):
        own[k] = offer.price[i, k] * stock[k]
    for n in range(len(problem.stage)):
        profit = _profit(problem, work, i, m, n, _units(problem, i, n, stock))
        if problem.arrived[i, n] >= 0:
            own[problem.arrived[i, n]] -= profit
        else:
            total -= profit
    for k in range(len(own) - 1, 0, -1):
        own[problem.parent[k]] += own[k]
    return total + own[0]


@kernel
def _plan_gate(problem: Problem, offer: Offer, answer: Answer, work: Work, members: Ints) -> float:
    """Open where the subtree then costs less than the children's best. A gated facility starts with no units."""
    column, (opens, waits), soonest = problem.gate[members[0]], (work.opening[0], work.opening[1]), members[0]
    gate, decisions = column - len(problem.gate), len(problem.parent)
    for i in members:
        soonest = i if problem.last[i] > problem.last[soonest] else soonest
    for k in range(decisions):
        opens[k], waits[k] = offer.price[column, k], 0.0
    for n in range(len(problem.stage)):
        answer.capped[0, gate, n] = 0.0
    for i in members:
        for j in problem.customer[problem.first_arc[i] : problem.first_arc[i + 1]]:
            for n in range(len(problem.stage)):
                if work.credit[j, n] > 0:  # where a facility has a size, an order can have arrived
                    opens[problem.arrived[soonest, n]] -= work.credit[j, n] * problem.demand[j, n]
                    answer.capped[0, gate, n] += problem.demand[j, n]
                    work.credit[j, n] = 0.0
    for k in range(decisions - 1, 0, -1):
        opens[problem.parent[k]] += opens[k]
    for m in range(len(members)):
        for t in range(problem.last[members[m]] + 1):
            _descend(problem, offer, work, members[m], m, answer.trials[t, members[m]], t)
            _own_costs(problem, offer, work, members[m], m, answer.trials[t, members[m]])
            for k in range(problem.first_decision[t], problem.first_decision[t + 1]):
                opens[k] += work.own[k]
    for k in range(decisions - 1, 0, -1):
        waits[problem.parent[k]] += min(opens[k], waits[k])
    since = work.state  # the stage at which the gate opened, or -1
    for t in range(len(problem.first_decision) - 1):
        for k in range(problem.first_decision[t], problem.first_decision[t + 1]):
            since[k] = (
                since[problem.parent[k]] if k and since[problem.parent[k]] >= 0 else t if opens[k] < waits[k] else -1
            )
            answer.stock[column, k] = since[k] >= 0
            for i in members:
                answer.stock[i, k] = answer.trials[since[k], i, k] if since[k] >= 0 else 0.0
    for n in range(len(problem.stage)):
        answer.capped[1, gate, n] = -answer.capped[0, gate, n] * answer.stock[column, problem.arrived[soonest, n]]
    return min(opens[0], waits[0])


@kernel
def _serve(problem: Problem, offer: Offer, answer: Answer, work: Work, i: int, m: int) -> None:
    gate = problem.gate[i] - len(problem.gate)
    for n in range(len(problem.stage)):
        room = _units(problem, i, n, answer.stock[i]) * problem.size[i, n]
        for place in range(work.paying[m, n]):
            if room <= 0:
                break
            a = work.arc[m, n, place]
            amount = min(room, problem.demand[problem.customer[a], n])
            room -= amount
            answer.served[problem.customer[a], n] += amount
            answer.carrying[n] += amount * problem.cost[a, problem.stage[n]]
            if problem.gate[i] >= 0 and work.gain[m, n, place] == offer.cap[gate, n]:
                answer.capped[1, gate, n] += amount
