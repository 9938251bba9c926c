"""Kernels on one facility's knapsacks, a vector of nodes at a time.

At a node, a facility fills its units with the customers that pay most above their routes' costs. With `before` the
demand that gains more than a route does,

    flow = clip(units * size - before, 0, demand)        profit = sum(gain * flow) + rent * units

The facilities of a site may together serve a demand only once, which a price enforces: what a customer pays above the
site's `cap` goes to the gate, not to each facility. To the prices, an open gate therefore serves all of that demand, by
the route that pays it most. That forgets that units are whole, so a route that needs no such price has no cap.
"""

from typing import Any

from msplan.engines.sites.arrays import COVER_ENTRIES, GAINS, PAIRS, Answer, CoverEntries, Problem, SitePrices, Work
from msplan.problem.arrays import Floats
from msplan.solvers.compiler import routine
from msplan.solvers.simd import LANES, any_positive, entry, if_positive, larger, load, set_entry, smaller, splat, store

GAIN, DEMAND, BEFORE, CLAIM = range(4)  # the layers of Work.paying
TINY = 1e-200


@routine(inline=True)
def list_gains(problem: Problem, covers: CoverEntries, prices: SitePrices, work: Work, i: int, m: int) -> None:
    """gain = min(value - weight * cost - toll - the covers' prices, cap), for facility i as its site's member m."""
    customer, cost = problem.customer[problem.first_route[i] :], problem.cost[problem.first_route[i] :]
    degree, vectors = problem.first_route[i + 1] - problem.first_route[i], len(problem.tariff)
    gains, paying, gate = work.stretch, work.paying, problem.gate[i] - len(problem.gate)
    count = work.first[m, 0] = work.first[m - 1, vectors] if m else 0
    for b in range(vectors):
        n = b * LANES
        t, weight = problem.tariff[b, 0], load(prices.weight, (0, n))
        for a in range(degree):
            store(gains, (a, 0), load(prices.value, (customer[a], n)) - weight * entry(cost, (a, t)))
        for k in range(1, len(problem.of_kind)):
            t = problem.tariff[b, k]
            for a in range(degree if t >= 0 else 0):
                store(gains, (a, 0), load(gains, (a, 0)) - load(prices.weight, (k, n)) * entry(cost, (a, t)))
        for a in range(degree if len(prices.toll) else 0):
            toll = load(prices.toll, (problem.source[problem.first_route[i] + a], n))
            store(gains, (a, 0), load(gains, (a, 0)) - toll)
        store(gains, (degree, 0), splat(0.0))
        for e in range(covers.first[i * vectors + b], covers.first[i * vectors + b + 1]):
            charge = entry(covers.value, (e,)) * entry(prices.covers, (covers.cover[e],))
            set_entry(gains, (0, covers.place[e]), entry(gains, (0, covers.place[e])) - charge)
        store(work.rent, (m, n), load(gains, (degree, 0)))
        size = load(problem.size, (i, n))
        for a in range(degree):
            gain = load(gains, (a, 0))
            demand = if_positive(smaller(gain, size), load(problem.demand, (customer[a], n)), 0.0)
            store(paying, (count, GAIN, 0), if_positive(demand, gain, 0.0))
            store(paying, (count, DEMAND, 0), demand)
            work.route[count] = a
            count += any_positive(demand)
        work.first[m, b + 1] = count
        if problem.gate[i] >= 0:
            for p in range(work.first[m, b], count):
                j, gain, cap = customer[work.route[p]], load(paying, (p, GAIN, 0)), load(prices.cap, (gate, n))
                cap += entry(problem.uncapped, (problem.first_route[i] + work.route[p],))
                store(work.credit, (j, n), larger(load(work.credit, (j, n)), gain - cap))
                store(paying, (p, GAIN, 0), smaller(gain, cap))
                store(paying, (p, CLAIM, 0), gain - cap)
        _rank(paying, work.first[m, b], count)
        work.counts[PAIRS] += (count - work.first[m, b]) ** 2 // 2
    work.counts[GAINS] += degree * vectors
    work.counts[COVER_ENTRIES] += covers.first[(i + 1) * vectors] - covers.first[i * vectors]


@routine(inline=True)
def _rank(paying: Floats, start: int, stop: int) -> None:
    """Compare every pair, which needs no branches and so beats sorting. In a tie the earlier route goes first."""
    for p in range(start, stop):
        gain, demand, before = load(paying, (p, GAIN, 0)), load(paying, (p, DEMAND, 0)), splat(0.0)
        for q in range(start, p):
            lead = gain - load(paying, (q, GAIN, 0))
            before += if_positive(lead, 0.0, load(paying, (q, DEMAND, 0)))
            store(paying, (q, BEFORE, 0), load(paying, (q, BEFORE, 0)) + if_positive(lead, demand, 0.0))
        store(paying, (p, BEFORE, 0), before)


@routine(inline=True)
def _flow(paying: Floats, p: int, room: Any) -> Any:
    return smaller(larger(room - load(paying, (p, BEFORE, 0)), 0.0), load(paying, (p, DEMAND, 0)))


@routine(inline=True)
def count_units(problem: Problem, work: Work, i: int, stock: Floats) -> None:
    arrived, expired, constant = problem.arrived[i], problem.expired[i], problem.constant[i]
    for n in range(len(arrived)):
        units = constant[n] + (entry(stock, (arrived[n],)) if arrived[n] >= 0 else 0.0)
        work.units[n] = units - (entry(stock, (expired[n],)) if expired[n] >= 0 else 0.0)


@routine(inline=True)
def profit_between(problem: Problem, work: Work, i: int, m: int, keep: float, step: float, out: Floats) -> None:
    """out = the profit of `work.units + step`, less that of `keep * work.units`."""
    for b in range(len(problem.tariff)):
        units, size = load(work.units, (b * LANES,)), load(problem.size, (i, b * LANES))
        new, old = (units + step) * size, units * keep * size
        profit = load(work.rent, (m, b * LANES)) * (units * (1 - keep) + step)
        for p in range(work.first[m, b], work.first[m, b + 1]):
            profit += load(work.paying, (p, GAIN, 0)) * (_flow(work.paying, p, new) - _flow(work.paying, p, old))
        store(out, (b * LANES,), profit)
    work.counts[PAIRS] += work.first[m, -1] - work.first[m, 0]


@routine(inline=True)
def collect_credit(problem: Problem, work: Work, i: int, m: int, paid: Floats, capped: Floats) -> None:
    """Add what the facility's customers pay its gate, and their demand, once for the whole site.

    A route's claim turns from what it pays above the cap into the demand that the gate serves by it, or TINY.
    """
    for b in range(len(problem.tariff)):
        n = b * LANES
        for p in range(work.first[m, b], work.first[m, b + 1]):
            j = problem.customer[problem.first_route[i] + work.route[p]]
            credit, claim = load(work.credit, (j, n)), load(work.paying, (p, CLAIM, 0))
            demand = if_positive(credit - claim, 0.0, if_positive(credit, load(problem.demand, (j, n)), 0.0))
            store(paid, (n,), load(paid, (n,)) + credit * demand)
            store(capped, (n,), load(capped, (n,)) + demand)
            store(work.credit, (j, n), if_positive(demand, 0.0, credit))
            store(work.paying, (p, CLAIM, 0), if_positive(claim, demand + TINY, 0.0))


@routine(inline=True)
def serve(problem: Problem, covers: CoverEntries, answer: Answer, work: Work, i: int, m: int) -> None:
    """Add the flows of the facility's `work.units` to the answer."""
    first, degree = problem.first_route[i], problem.first_route[i + 1] - problem.first_route[i]
    flows, vectors, gate = work.stretch, len(problem.tariff), problem.gate[i] - len(problem.gate)
    for b in range(vectors):
        n, units = b * LANES, load(work.units, (b * LANES,))
        if not any_positive(units + load(work.opened, (n,)) if problem.gate[i] >= 0 else units):
            continue
        room, carrying = units * load(problem.size, (i, n)), load(answer.carrying, (n,))
        for a in range(degree):
            store(flows, (a, 0), splat(0.0))
        store(flows, (degree, 0), units)
        for p in range(work.first[m, b], work.first[m, b + 1]):
            a, flow = work.route[p], _flow(work.paying, p, room)
            j = problem.customer[first + a]
            if problem.gate[i] >= 0:
                claim = load(work.paying, (p, CLAIM, 0))
                store(answer.capped, (1, gate, n), load(answer.capped, (1, gate, n)) + if_positive(claim, flow, 0.0))
                flow = if_positive(claim, claim * load(work.opened, (n,)), flow)
            store(flows, (a, 0), flow)
            store(answer.served, (j, n), load(answer.served, (j, n)) + flow)
            for k in range(len(problem.of_kind)):
                if problem.tariff[b, k] < 0:
                    break
                carrying += (
                    flow * load(problem.of_kind, (k, n)) * entry(problem.cost, (first + a, problem.tariff[b, k]))
                )
            if len(answer.sent):
                store(
                    answer.sent,
                    (problem.source[first + a], n),
                    load(answer.sent, (problem.source[first + a], n)) + flow,
                )
        store(answer.carrying, (n,), carrying)
        for e in range(covers.first[i * vectors + b], covers.first[i * vectors + b + 1]):
            answer.activity[covers.cover[e]] += entry(covers.value, (e,)) * entry(flows, (0, covers.place[e]))
        if len(answer.solutions):
            at = ((first + i) * vectors + b * (degree + 1)) * LANES
            for a in range(degree + 1):
                if any_positive(load(flows, (a, 0))):
                    store(answer.solutions, (at,), load(answer.solutions, (at,)) + load(flows, (a, 0)))
                at += LANES
