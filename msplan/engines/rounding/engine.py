"""The first plan and bound, and the plans near a fractional stock. Every rank makes the same calls."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from msplan.engines.rounding.greedy import greedy_flows
from msplan.engines.rounding.limits import within_limits
from msplan.engines.rounding.stock import round_stock
from msplan.model.model import Model
from msplan.model.program import Program, Relaxed
from msplan.model.service import Service
from msplan.model.stored_prices import restored_prices
from msplan.model.translation import stock_to_round
from msplan.problem.arrays import Floats, ratio, sum_by
from msplan.problem.plan import Flows, Plan
from msplan.problem.start import Start
from msplan.problem.tolerance import round_up
from msplan.search.lagrangian import plain_prices
from msplan.search.planner import Planner
from msplan.search.repair import make_sufficient
from msplan.search.run import Run
from msplan.search.work import planning_ticks
from msplan.workers import Workers

CHANGED = 0.01  # the share by which a node's demand must differ for a start to be scaled
NEVER = 1e3  # a shortage cost this many times the cost of serving says that the demand should always be met


def begin(run: Run) -> None:
    """A bound at once and, if one comes as quickly, a plan. A start from an earlier solve stands in for them."""
    for start in run.options.starts:
        _offer_start(run, start)
    if not (run.proven or (run.incumbent.plan and any(start.prices for start in run.options.starts))):
        run.incumbent.offer(plan := first_plan(run.planner))
        run.bound.certify(plain_prices(run.model, plan.node_cost if plan else run.instance.total_demand))


def _offer_start(run: Run, start: Start) -> None:
    """As it is, within the limits. Where the demand has changed, its units are also scaled with that and rounded."""
    model, design = run.model, run.model.design
    if start.prices:
        run.bound.certify(restored_prices(model, start.prices))
    stock = model.settled(model.stock(start.schedule.at(model.share.nodes)))
    run.incumbent.offer(run.planner.complete(within_limits(model, stock, stock)))
    if not run.proven and abs(np.asarray(start.growth) - 1).max() > CHANGED:
        growth = np.broadcast_to(start.growth, len(run.instance.tree))[model.share.nodes, None]
        wish = model.settled(design.least_stock(design.in_service(stock) * growth))
        run.incumbent.offer(next(rounded(run.planner, wish), None))


def offer_rounded(run: Run, stock: Floats) -> None:
    """Offer the plans near a fractional stock."""
    run.starts.fractional = stock
    for plan in rounded(run.planner, stock):
        run.incumbent.offer(plan)
        if run.proven:
            return


def offer_relaxed(run: Run, program: Program, relaxed: Relaxed) -> None:
    """The ranks' programs together cover the tree."""
    offer_rounded(run, stock_to_round(run.model, program, relaxed, run.planner.workers))


def first_plan(planner: Planner) -> Plan | None:
    """Every customer goes to its nearest facility, which orders what that takes.

    Where the rules forbid that, the orders are rounded to keep them, and served greedily if least-cost flows are slow.
    """
    model, design, service = planner.model, planner.model.design, planner.model.service
    flows, load = _nearest(service, planner.workers)
    needed = service.by_node(ratio(load, service.size), np.maximum)
    stock = model.settled(design.least_stock(round_up(needed)))
    linked = len(service.links) > 0  # which these flows ignore
    short = model.share.workers.any(bool((design.in_service(stock) < round_up(needed)).any()))
    if not (linked or short) and (plan := planner.checked(stock, flows)):
        return plan
    wish = model.settled(design.least_stock(needed))
    if planner.slow and not linked:
        stock = model.agreed(within_limits(model, round_stock(model, wish), wish))
        capacity = service.by_slot(design.in_service(stock)) * service.size
        if plan := planner.checked(
            stock, service.stated(greedy_flows(service, capacity, _mine(service, planner.workers)))
        ):
            return plan
    return next(rounded(planner, wish), None)


def rounded(planner: Planner, wish: Floats) -> Iterator[Plan]:
    """Plans near a fractional stock, the most promising first."""
    model = planner.model
    if insistent := _insistent(model):
        stock = round_stock(replace(model, service=insistent), wish)
        if found := make_sufficient(model, planner.transport_for(insistent), stock, wish, planner.workers):
            yield from filter(None, [planner.complete(found[0], wish)])
    for generosity in (0.5,) if model.service.mandatory.all() else (0.5, 0.999):
        stock = within_limits(model, round_stock(model, wish, generosity), wish)
        planner.spend(2 * planning_ticks(model.service))
        yield from filter(None, [planner.complete(stock, wish)])


def _mine(service: Service, workers: Workers) -> range:
    """This rank's slots, which are those of whole nodes."""
    nodes = workers.share(service.slots // service.periods)
    return range(nodes.start * service.periods, nodes.stop * service.periods)


def _nearest(service: Service, workers: Workers) -> tuple[Flows, Floats]:
    """This rank's flows along each customer's cheapest arc, and the load (slots, facilities) of all ranks'."""
    source = np.full((len(service.cost), service.demand.shape[1]), service.facilities)
    for t, slots in service.groups:
        supplies = np.r_[service.size[slots].all(0), True]
        arcs = np.flatnonzero(np.isfinite(service.cost[t]) & supplies[service.supplier])
        arcs = arcs[np.lexsort((service.cost[t, arcs], service.customer[arcs]))]
        arcs = arcs[np.diff(service.customer[arcs], prepend=-1) > 0]
        source[t, service.customer[arcs]] = service.supplier[arcs]
    mine = _mine(service, workers)
    slot, customer = np.nonzero(service.demand[mine] * (source < service.facilities)[service.tariff[mine]])
    slot += mine.start
    flows = Flows(slot, source[service.tariff[slot], customer], customer, service.demand[slot, customer])
    load = sum_by(slot * service.facilities + flows.facility, flows.amount, service.size.size)
    return service.stated(flows), workers.total(load).reshape(service.size.shape)


def _insistent(model: Model) -> Service | None:
    """The service in which a prohibitive shortage cost makes demand mandatory, if there is such a cost."""
    service, (money, amount) = model.service, model.scale
    routes = service.cost[:, service.is_route]
    usual = service.stages * money / amount + model.share.largest(routes[np.isfinite(routes)].max(initial=0))
    kept = service.is_route | (-model.share.workers.largest(-service.cost.min(0)) < NEVER * usual)
    return None if kept.all() else service.only(kept)
