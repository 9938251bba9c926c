"""The problem of one stage as a matrix, scaled and folded as in the program.

    minimise  (1 - w) cost + w / (1 - confidence) excess - next build cost . units + next w . threshold + E future
    with      excess >= cost - given threshold,  units >= given units,  and a node's demand, capacity and cover rows

The state is the units, then their binary digits if it has any, then the threshold. In the two-stage model the first
stage chooses every stage's units, and each later one uses the first of those it is given and hands on the rest.
"""

from dataclasses import dataclass

import numpy as np

from msplan.methods.matrix import Builder, Matrix
from msplan.methods.program import Program, largest_threshold
from msplan.methods.sddip.outcomes import Outcomes
from msplan.problem.arrays import Floats, Ints
from msplan.problem.instance import Instance

NONE = np.zeros(0, np.int64)


@dataclass(frozen=True, eq=False)
class Form:
    matrix: Matrix
    given: Ints  # the columns that copy the state before
    state: Ints  # the columns of the state after
    digits: slice  # where that state holds its binary digits
    varying: Ints  # the rows whose bounds depend on the outcome
    lower: Floats  # (outcomes, varying rows)
    upper: Floats  # (outcomes, varying rows)
    tail: float  # the price of excess, and so the most that a unit of the given threshold can save


def stage_form(
    instance: Instance, program: Program, outcomes: list[Outcomes], t: int, two_stage: bool, binary: bool
) -> Form:
    stages, sites, build = len(outcomes), len(program.lower), Builder()
    weight = np.r_[0.0, (instance.risk_weight * (instance.confidence > 0))[1:], 0.0]
    highest = largest_threshold(instance, program.scale) * (weight > 0)
    tail, last = float(weight[t] / (1 - instance.confidence[t])), t + 1 == stages

    price = np.zeros((stages - t if two_stage else 1, sites))
    price[0] = (1 - weight[t]) * program.unit_price[t] - instance.build_cost[t + 1 : t + 2].sum(0) / program.scale.money
    if two_stage and t:
        build.columns("units", NONE)
        units = before = build.columns("given", price, program.lower, program.upper)
    else:
        units = build.columns("units", price, program.lower, program.upper)
        before = build.columns("given", np.zeros((1, sites)), program.lower, program.upper) if t else units[:0]
        chain = np.vstack([before, units])
        keep = build.rows("keep", np.zeros(chain[1:].shape))
        build.put(keep, chain[1:], 1.0)
        build.put(keep, chain[:-1], -1.0)
    given_digits = _expand(build, "given digits", program, before[0]) if binary and t else NONE
    digits = _expand(build, "digits", program, units[0]) if binary and not last else build.columns("digits", NONE)
    given_threshold = build.columns("given threshold", [0.0], 0.0, highest[t])
    threshold = build.columns("threshold", [weight[t + 1]], 0.0, highest[t + 1])
    build.columns("future", NONE if last else outcomes[t + 1].probability)

    cost = _with_way_out(program.cost[t]) if two_stage and t else program.cost[t]
    demand = program.demand[outcomes[t].node]
    flows, demand_rows = _serve(build, cost, 1 - weight[t], demand[0], program.size[t], units[0])
    if tail:
        risk = build.rows("risk", [0.0])
        build.put(risk, np.r_[build.columns("excess", [tail]), given_threshold], 1.0)
        build.put(risk, np.r_[units[0], flows], -np.r_[program.unit_price[t], cost[np.isfinite(cost)]])

    if two_stage:
        cover, need = NONE, np.zeros((len(demand), 0))
        if not t:
            _provide_for_all(build, program, outcomes, units)
    else:
        cover, need = _cover(build, program, outcomes[t].node, units[0])
    handed = (units[1:] if two_stage else units).ravel()
    return Form(
        matrix=build.finish(0.0 if t else program.offset, (), NONE),
        given=np.r_[before.ravel(), given_digits, given_threshold] if t else NONE,
        state=np.r_[handed, digits, threshold],
        digits=slice(len(handed), len(handed) + len(digits)),
        varying=np.r_[demand_rows, cover],
        lower=np.hstack([demand, need]),
        upper=np.hstack([demand, np.full(need.shape, np.inf)]),
        tail=tail,
    )


def _expand(build: Builder, name: str, program: Program, units: Ints) -> Ints:
    """The binary digits of the units that each facility has added."""
    counts = [int(span).bit_length() for span in program.upper - program.lower]
    digits = build.columns(name, np.zeros(sum(counts)), 0.0, 1.0)
    sums = build.rows(name, program.lower, program.lower)
    build.put(sums, units, 1.0)
    build.put(np.repeat(sums, counts), digits, [-(2.0**place) for count in counts for place in range(count)])
    return digits


def _serve(build: Builder, cost: Floats, weight: float, demand: Floats, size: Floats, units: Ints) -> tuple[Ints, Ints]:
    """One transport problem: its flows and its demand rows."""
    i, j = np.nonzero(np.isfinite(cost))
    flows, real = build.columns("flows", weight * cost[i, j]), i < len(size)
    rows, capacity = build.rows("demand", demand, demand), build.rows("capacity", np.zeros(len(size)))
    build.put(rows[j], flows, 1.0)
    build.put(capacity, units, size)
    build.put(capacity[i[real]], flows[real], -1.0)
    return flows, rows


def _cover(build: Builder, program: Program, nodes: Ints, units: Ints) -> tuple[Ints, Floats]:
    """Every outcome's cover rows, and for each outcome the lower bounds that switch on its own."""
    need = program.cuts.need[nodes]
    rows = build.rows("cover", np.zeros(need.shape))
    build.put(rows[:, :, None], units, program.cuts.weight[nodes])
    return rows.ravel(), (np.eye(len(nodes))[:, :, None] * need).reshape(len(nodes), -1)


def _provide_for_all(build: Builder, program: Program, outcomes: list[Outcomes], units: Ints) -> None:
    """Later stages of the two-stage model cannot build, so the first must leave each outcome a way to be served."""
    build.put(build.rows("cover", program.cuts.need)[:, :, None], units[:, None], program.cuts.weight)
    for t in range(1, len(outcomes)):
        mandatory = np.isinf(program.cost[t, -1])
        cost, demands = program.cost[t][:, mandatory], program.demand[outcomes[t].node][:, mandatory]
        reach = np.isfinite(cost)
        if (reach == reach[:, :1]).all():  # the customers are then as good as one, and only the largest total counts
            cost, demands = cost[:, :1], demands.sum(1, keepdims=True).max(0, keepdims=True)
        for demand in demands if mandatory.any() else ():
            _serve(build, cost, 0.0, demand, program.size[t], units[t])


def _with_way_out(cost: Floats) -> Floats:
    """Price all shortage, above any chain of reroutings, so that units a rounding error short are still feasible."""
    dear = 1 + min(cost.shape) * cost[np.isfinite(cost)].max(initial=0)
    return np.vstack([cost[:-1], np.where(np.isfinite(cost[-1]), cost[-1], dear)])
