"""The first iterate, and the weights of the central path."""

from functools import partial

import numpy as np

from msplan.engines.tree.iterate import FlowState, Iterate
from msplan.model.guess import SPARE, even_service, usual_volume
from msplan.problem.arrays import Floats, Ints, ratio, sum_by
from msplan.solvers.simd import LANES

# The weight of each kind of row on the central path, against all the flows of one facility.
ON_UNITS, ON_RISK, ON_SUMS = 0.1, 2.0, 0.3
ON_ABSENT = 1e-9  # the same for the rows that stand as 1 >= 0


def start(iterate: Iterate) -> tuple[float, float]:
    """Take the program's guess, give every row a slack, and centre the duals.

    Weighting the path by probability and by demand makes the iteration blind to both. Returns the sum of the weights,
    and a cost of the right order.
    """
    program, rows, lane, by_lane = iterate.program, iterate.rows, iterate.lane, iterate.by_lane
    tree, service, guess, facilities = program.tree, program.service, program.guess, program.service.facilities
    (load, carrying), volume = even_service(service), usual_volume(service)
    chance = np.maximum(tree.probability, 1e-2 / (np.bincount(tree.stage)[tree.stage] * iterate.workers.ranks))
    of_slot, size = (
        service.by_slot(chance) * np.tile(np.maximum(service.hours, 0.2 / service.periods), len(tree)),
        service.size[service.size > 0],
    )
    cost, amount, units, sizes = iterate.workers.total(
        np.array([of_slot @ carrying, of_slot @ volume, (1 / size).sum(), len(size)])
    )
    rate = float(cost / amount + (units / sizes if sizes else 1))  # money for each amount

    iterate.values[:] = guess.value
    if iterate.given < len(program):  # only a node's owner has a guess for its parts
        iterate.values[iterate.given :] = iterate.summed(guess.value * program.owned[program.variables.owner])[
            iterate.given :
        ]
    usage, entries = np.zeros(len(rows)), rows.matrix
    by_lane(usage)[lane, :facilities], by_lane(usage)[lane, -1] = load, carrying * program.has_ceiling
    margin = rows.largest(abs(entries.data) * guess.margin[entries.indices])
    by_lane(margin)[lane, :facilities] = by_lane(margin)[lane, iterate.suppliers : -1] = (
        SPARE * volume[:, None] / facilities
    )
    np.maximum(rows(iterate.values) - usage, np.where(margin > 0, margin, 1), out=iterate.slack)

    centre, share = iterate.centre, of_slot * volume / facilities
    centre[iterate.coupling] = ON_ABSENT * share.min()
    by_lane(centre)[lane, :-1] = ON_UNITS * share[:, None]
    by_lane(centre)[lane[program.has_ceiling], -1] = ON_UNITS * share[program.has_ceiling]
    acts_on = np.maximum(rows.largest(guess.volume[entries.indices])[iterate.plain], ON_ABSENT)
    centre[iterate.plain] = (
        np.where(np.diff(entries.indptr)[iterate.plain] > 2, ON_SUMS, ON_UNITS) * chance[iterate.host] * acts_on
    )
    centre[iterate.of_risk] *= ON_RISK / ON_UNITS
    iterate.dual[:] = rate * centre / iterate.slack
    _weigh_by_probability(iterate)
    mass = iterate.workers.total(np.array([centre.sum() + _start_flows(iterate, of_slot, rate)]))
    return float(mass[0]), float(rate * amount)


def _weigh_by_probability(iterate: Iterate) -> None:
    """Duals for the risk's rows that give each node its probability as its weight, and so satisfy their equations."""
    program, dual, slots = iterate.program, iterate.dual, np.flatnonzero(iterate.program.has_ceiling)
    least, rows = (
        1e-3 * dual,
        np.setdiff1d(np.flatnonzero(iterate.of_risk[iterate.plain]), iterate.sums) + iterate.plain.start,
    )
    dual[iterate.of_risk] = 0
    rest = program.service.weighted(program.tree.probability) - program.on_service
    iterate.by_lane(dual)[iterate.lane[slots], -1] = rest[slots]
    dual[iterate.plain.start + iterate.sums] = program.service.by_node(rest)[program.host[iterate.sums]]
    # A row "tail" takes up the reduced cost of the value that it subtracts, and a bound then that of its excess.
    entries = iterate.rows.matrix[rows]
    for single in (False, True):
        reduced = iterate.summed(program.variables.objective - iterate.transpose @ dual)
        chosen = (np.diff(entries.indptr) == 1) == single
        dual[rows[chosen]] = (entries if single else entries.minimum(0))[chosen] @ reduced
    np.maximum(dual, least, out=dual)


def _start_flows(iterate: Iterate, chance: Floats, rate: float) -> float:
    """Spread each demand over its arcs, evenly unless one is prohibitive. Returns the flows' weight on the path."""
    program, state, service = iterate.program, iterate.flows, iterate.program.service
    duals, customers = iterate.by_lane(iterate.dual)[iterate.lane], service.demand.shape[1]
    weight = program.on_service + program.has_ceiling * duals[:, -1]
    supplies = np.c_[service.size > 0, np.ones(len(weight), bool)][:, : iterate.suppliers]
    prices = (duals @ iterate.mix)[:, :-1]
    lowest = np.where(supplies[:, service.sources[1]] if len(service.links) else supplies, prices, duals.max()).min(1)
    value, degree = np.zeros(service.demand.shape), np.zeros(service.demand.shape)
    demand, supplying, first = state.demand, iterate.in_lanes(supplies), iterate.arcs.first.astype(np.int64)
    for level in iterate.stretches:
        blocks = np.unique(iterate.lane[level] // LANES)
        listed = np.isfinite(service.cost[t := state.tariff[blocks[0]]])
        nearest = np.full(customers, iterate.arcs.cost[t].max(initial=0))
        np.minimum.at(nearest, service.customer, service.cost[t])
        liking = listed / (1 + (iterate.arcs.cost[t] - nearest[service.customer]).clip(0) / (10 * rate))
        value[level] = weight[level, None] * nearest + (lowest - rate * chance)[level, None]
        degree[level] = sum_by(service.customer, listed * 1.0, customers)
        flow, count = state.flow[blocks[0] : blocks[-1] + 1], np.diff(first)
        if (supplies[level] == supplies[level[0]]).all():
            liking *= supplies[level[0], service.supplier]
            share = ratio(liking, sum_by(service.customer, liking, customers)[service.customer])
            spread = partial(_spread, state, service.customer, np.repeat(share[:, None], LANES, 1))
            iterate.workers.map(spread, range(blocks[0], blocks[-1] + 1), 16)
            continue
        for b, block in zip(blocks, flow, strict=True):
            block[:] = supplying[b, service.supplier] * liking[:, None]
            block *= np.repeat(ratio(demand[b], sum_by(service.customer, block, customers)), count, 0)
    state.value[:] = iterate.in_lanes(value)
    centre = chance / (degree.mean() or 1)
    state.centre[iterate.lane // LANES, iterate.lane % LANES] = centre
    return float(centre @ (service.demand * degree).sum(1))


def _spread(state: FlowState, customer: Ints, share: Floats, start: int, stop: int) -> None:
    for b in range(start, stop):
        np.multiply(state.demand[b].take(customer, 0), share, out=state.flow[b])
