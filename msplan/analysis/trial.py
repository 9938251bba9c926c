"""What given units make of a demand that they may not suffice for: the cost, what is unmet, and the rules broken."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from msplan.model.model import build_service
from msplan.model.service import Service
from msplan.problem.arrays import Bools, Floats
from msplan.problem.instance import Instance
from msplan.problem.plan import Flows, service_cost, unmet_needs
from msplan.problem.rules import Limit
from msplan.problem.tallies import SIDES, tally
from msplan.problem.tolerance import CANCELLING, LINKED, TOLERANCE
from msplan.solvers.transport import Transport
from msplan.workers import Workers


class Trial(NamedTuple):
    """Each array is (nodes,)."""

    cost: Floats  # of the service, less the revenue, discounted
    unmet: Floats
    unpriced: Floats  # the unmet demand that has no shortage cost
    short: Bools  # whether mandatory demand is unmet or a rule is broken
    broken: dict[str, Bools]  # for each of the instance's rules on flows and reserves, in words


def try_units(instance: Instance, units: Floats, workers: Workers, noise: float = LINKED) -> Trial:
    """Mandatory demand comes first, then the rules, then money. Under `noise` of a period's demand, none is unmet."""
    service = build_service(instance)
    flows, _, short = Transport(service).serve(np.arange(len(instance.tree)), units, workers)
    unmet, dust = unmet_needs(instance, flows), noise * instance.needs.sum((2, 3), keepdims=True)
    unmet[unmet <= dust] = 0
    broken: dict[str, Bools] = {}
    for rule, nodes in (*_broken_links(service, flows), *_broken_by_customer(instance, unmet, dust)):
        broken[rule] = broken.get(rule, False) | (nodes & short)
    for limit, side in product(instance.limits, ("min", "max")):
        if limit.of == "reserve" and np.isfinite(getattr(limit, side)):
            rule, nodes = f'the {side} of the limit "{limit.name}"', missed_reserve(instance, units, limit, side)
            broken[rule], short = broken.get(rule, False) | nodes, short | nodes
    unpriced = unmet * np.isinf(instance.values("shortage_cost"))
    amounts = (instance.over_periods(each.sum((2, 3))) for each in (unmet, unpriced))
    return Trial(service_cost(instance, flows), next(amounts), next(amounts), short, broken)


def missed_reserve(instance: Instance, units: Floats, limit: Limit, side: str) -> Bools:
    """The nodes at which these units break the min or the max of a reserve."""
    missed = np.zeros(len(instance.tree), bool)
    if np.isfinite(getattr(limit, side)):
        rows = tally(instance, limit, side)
        terms = units[rows.node] * rows.by_unit
        excess = SIDES[side] * (rows.edge - terms.sum(1))
        missed[rows.node[excess > TOLERANCE * abs(rows.edge) + CANCELLING * abs(terms).sum(1)]] = True
    return missed


def _broken_by_customer(instance: Instance, unmet: Floats, dust: Floats) -> Iterator[tuple[str, Bools]]:
    """A period of duration 0 adds nothing to the amount that is unmet, so its mandatory demand counts as a rule."""
    mandatory = np.isinf(instance.values("shortage_cost"))
    if instance.uses("min_served"):
        spared = (1 - instance.values("min_served")) * instance.needs
        yield "a customer's min_served", ((unmet > spared + dust) & ~mandatory).sum((1, 2, 3)) > 0
    for p in np.flatnonzero((instance.values("duration") == 0) & mandatory.any((1, 2))).tolist():
        yield f'the mandatory demand of the period "{instance.periods[p]}"', unmet[:, p, mandatory[p]].sum(1) > 0


def _broken_links(service: Service, flows: Flows) -> Iterator[tuple[str, Bools]]:
    """Read from the service, so that any feature's rows are covered. Its equations are never broken."""
    links, width = service.links, service.facilities + 1
    if links.exact.all():
        return
    keys, arcs = np.unique(service.end[service.customer] * width + service.supplier, return_index=True)
    period, end = np.divmod(flows.customer, service.ends)
    arc = arcs[np.searchsorted(keys, end * width + flows.facility)]  # arcs between the same ends count alike
    entries = flows.amount * service.load[service.customer[arc]], (flows.node * service.periods + period, arc)
    usage = sparse.csr_array(entries, (service.slots, len(service.supplier))) @ links.usage.T
    excess = service.by_node(links.excess(usage.toarray(), service.hours), np.maximum)
    dust = LINKED * service.by_node(service.demand @ ~service.is_hub, np.maximum)
    for k in np.flatnonzero(~links.exact).tolist():
        link = links.names[k]
        yield link.about or f"the rule {link.kind}", excess[:, k] > dust
