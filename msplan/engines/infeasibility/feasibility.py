"""Whether any plan exists, and if not, why."""

import numpy as np

from msplan.engines.infeasibility.owned import check_owned
from msplan.model.model import Model
from msplan.model.service import Service
from msplan.problem.errors import InfeasibleError
from msplan.problem.instance import Instance
from msplan.problem.plan import end_shape
from msplan.problem.words import some_of
from msplan.solvers.transport import Bottleneck, Transport

FEW_FLOWS = 50_000


def check_feasible(model: Model) -> None:
    """Raise InfeasibleError for the first node that the most units it could have would leave short, or for a rule that
    no stock keeps. Rules that conflict only with each other or with the demand show during a solve.
    """
    check_owned(model.share.whole)
    found = None
    try:
        _check_most_units(model)
    except InfeasibleError as error:
        found = error
    for each in filter(None, model.share.workers.exchange(found)):
        raise model.doubted(each)


def _check_most_units(model: Model) -> None:
    design = model.design
    most = (
        -(-design.rows).least(np.broadcast_to(design.origin, design.shape), design.ceiling)
        if not design.is_cut.all()
        else 0
    )
    for row in np.flatnonzero((most < -design.slack - 1e-12) & ~design.is_cut)[:1]:
        name, rule = rule_in_words(model, int(row))
        early = (design.delay > model.instance.tree.stage[design.labels.node[row]]).any()
        remedy = "Ease it" + ", or let it start at a later stage, when more orders can have arrived" * bool(early)
        raise InfeasibleError(
            f'Infeasible at node "{name}": whatever is ordered, {rule} cannot be kept there.\n{remedy}.'
        )
    service, units = model.service, np.minimum(design.most_units, model.instance.max_units)
    capacity, wanted = service.size * service.by_slot(units), service.demand * service.mandatory
    # A customer is in no bottleneck if one of its facilities could serve all that it reaches, or all of them everybody.
    ample, doubtful = capacity >= service.within_reach(wanted), np.zeros(service.slots, bool)
    for t, slots in service.groups:
        reach = service.incidence(t)
        safe = (ample[slots] @ reach > 0) | (capacity[slots] @ reach >= service.required[slots, None])
        doubtful[slots] = (~safe & (wanted[slots] > 0)).any(1)
    transport, nodes = Transport(service), np.flatnonzero(service.by_node(doubtful, np.maximum))
    if len(service.links):
        # Links can fail only where serving nobody breaks a row. A search meets what the first few nodes do not show.
        pressed = (service.required > 0) | (service.links.level < 0).any(1)
        order = np.argsort(-model.instance.total_demand, kind="stable")
        few = order[service.by_node(pressed, np.maximum)[order]][
            : 1 + FEW_FLOWS // (len(service.supplier) * service.periods + 1)
        ]
        nodes = np.union1d(nodes, few[transport.serve(few, units[few]).short])
    for node in nodes.tolist():
        if bottleneck := transport.bottleneck(node, units[node]):
            raise InfeasibleError(_explain(model, node, bottleneck))


def rule_in_words(model: Model, row: int) -> tuple[str, str]:
    """The node of one of the design's rows, and the user's rule that it states."""
    labels = model.design.labels
    kind = model.design.kinds[labels.kinds[labels.kind[row]]]
    return model.instance.tree.nodes[labels.node[row]], kind.about.format(kind.items[labels.item[row]])


def nearest(service: Service, slot: int, link: int, excess: float) -> str:
    """What a link counts when it is broken by `excess`, and what it asks for, as the user knows them."""
    links, form = service.links, service.links.names[link].form
    reached, asked = ((links.level[slot, link] + by) * links.shown[slot, link] + 0.0 for by in (excess, 0))
    return f"{reached:{form}}, against its {asked:{form}}"


def short_customers(instance: Instance, service: Service, bottleneck: Bottleneck) -> tuple[str, float, str]:
    """Who is left short, the load that they need, and in which period if there are periods."""
    product, place = np.divmod(service.end[bottleneck.customers], end_shape(instance)[2])
    names = [
        instance.customers[j] + f" ({instance.products[q]})" if instance.products else instance.customers[j]
        for q, j in zip(product, place, strict=True)
    ]
    when = f' in the period "{instance.periods[bottleneck.slot % service.periods]}"' if instance.periods else ""
    return some_of(names, np.ones(len(names), bool)), service.demand[bottleneck.slot, bottleneck.customers].sum(), when


def _explain(model: Model, node: int, bottleneck: Bottleneck) -> str:
    instance, service, stage = model.instance, model.service, model.instance.tree.stage[node]
    start = f'Infeasible at node "{instance.tree.nodes[node]}"'
    if bottleneck.link >= 0:
        link, figure = (
            service.links.names[bottleneck.link],
            nearest(service, bottleneck.slot, bottleneck.link, bottleneck.shortfall),
        )
        others = ["the demand that must be met"] * bool(service.required[service.slots_of(np.array([node]))].any())
        others += ["the other rules on flows"] * any(
            each.about and each != link and np.isfinite(level)
            for each, level in zip(service.links.names, service.links.level[bottleneck.slot], strict=True)
        )
        beside = f" together with {' and '.join(others)}" * bool(others)
        remedy = ", or allow more units" if bottleneck.facilities.any() else ""
        if (model.design.delay[bottleneck.facilities] > stage).any():
            remedy = f": at stage {stage + 1}, some orders cannot have arrived yet, so let it start at a later stage"
        return (
            f"{start}: whatever is ordered, {link.about} cannot be kept there{beside}. "
            f"The nearest that a plan can come is {figure}.\nEase it{remedy}."
        )
    who, need, when = short_customers(instance, service, bottleneck)
    one = bottleneck.customers.sum() == 1
    if bottleneck.is_linked:
        return (
            f"{start}{when}: whatever is ordered, the hubs get too little supply, which leaves {who} short by "
            f"{bottleneck.shortfall:,.10g}.\nAdd a supply route, raise max_units, or give customers a shortage_cost."
        )
    them = "it" if one else "them"
    if bottleneck.facilities.any():
        sites = some_of(instance.facilities, bottleneck.facilities)
        cause = f"the facilities that reach {them} ({sites}) hold at most {need - bottleneck.shortfall:,.12g}"
    else:
        cause = f"no facility with capacity has a route to {them}"
    remedy, timing = "Raise max_units, add a route", ""
    reaching = service.incidence(service.tariff[bottleneck.slot]) @ bottleneck.customers.astype(float) > 0
    if (late := reaching & (model.design.delay > stage)).any():
        timing = f" This demand comes at stage {stage + 1}, before any order can arrive"
        timing += f" at {some_of(instance.facilities, late)}."
        remedy = "List the units already owned or on order in existing.csv, shorten a lead_time"
    elif (brief := reaching & (instance.arrived == instance.expired)[stage]).any():
        timing = f" At {some_of(instance.facilities, brief)}, every order that has arrived by the start of stage"
        timing += f" {stage + 1} has also reached the end of its lifetime."
        remedy = "Lengthen a lifetime, put a stage in between in stage_years"
    return (
        f"{start}{when}: {who} "
        f"need{'s' * int(one)} {need:,.12g} but {cause}, a shortfall of {bottleneck.shortfall:,.10g}."
        f"{timing}\n"
        f"{remedy}, or give {'this customer' if one else 'these customers'} a shortage_cost."
    )
