"""Whether any plan exists, and if not, why."""

from collections.abc import Sequence

import numpy as np

from msplan.model.model import Model
from msplan.problem.arrays import Bools
from msplan.problem.errors import InfeasibleError
from msplan.solvers.transport import Bottleneck, Transport


def check_feasible(model: Model) -> None:
    """Raise InfeasibleError for the first node that the most units it could have would leave short, or for a rule that
    no stock keeps. Rules that conflict only with each other or with the demand show during a solve.
    """
    design = model.design
    most = (
        -(-design.rows).least(np.broadcast_to(design.origin, design.shape), design.ceiling)
        if not design.is_cut.all()
        else 0
    )
    for row in np.flatnonzero((most < -design.slack - 1e-12) & ~design.is_cut)[:1]:
        name, rule = rule_in_words(model, int(row))
        raise InfeasibleError(
            f'Infeasible at node "{name}": whatever is ordered, {rule} cannot be kept there.\nEase it.'
        )
    service, units = model.service, model.design.most_units
    capacity, wanted = service.size * units, service.demand * service.mandatory
    # A customer is in no bottleneck if one of its facilities could serve all that it reaches, or all of them everybody.
    ample, doubtful = capacity >= service.within_reach(wanted), np.zeros(len(units), bool)
    for t, level in enumerate(service.levels):
        reach = service.incidence(t)
        safe = (ample[level] @ reach > 0) | (capacity[level] @ reach >= service.required[level, None])
        doubtful[level] = (~safe & (wanted[level] > 0)).any(1)
    if doubtful.any():
        transport = Transport(service)
        for node in np.flatnonzero(doubtful).tolist():
            if bottleneck := transport.bottleneck(node, units[node]):
                raise InfeasibleError(_explain(model, node, bottleneck))


def rule_in_words(model: Model, row: int) -> tuple[str, str]:
    """The node of one of the design's rows, and the user's rule that it states."""
    labels = model.design.labels
    kind = model.design.kinds[labels.kinds[labels.kind[row]]]
    return model.instance.tree.nodes[labels.node[row]], kind.about.format(kind.items[labels.item[row]])


def _explain(model: Model, node: int, bottleneck: Bottleneck) -> str:
    instance, stage = model.instance, model.instance.tree.stage[node]
    need = instance.demand[node, bottleneck.customers].sum()
    one = bottleneck.customers.sum() == 1
    them = "it" if one else "them"
    if bottleneck.facilities.any():
        sites = _listed(instance.facilities, bottleneck.facilities)
        cause = f"the facilities that reach {them} ({sites}) hold at most {need - bottleneck.shortfall:,.12g}"
    else:
        cause = f"no facility with capacity has a route to {them}"
    remedy, timing = "Raise max_units, add a route", ""
    reaching = model.service.incidence(stage) @ bottleneck.customers.astype(float) > 0
    if (late := reaching & (model.design.delay > stage)).any():
        timing = f" This demand comes at stage {stage + 1}, before any order can arrive"
        timing += f" at {_listed(instance.facilities, late)}."
        remedy = "List the units already owned or on order in existing.csv, shorten a lead_time"
    return (
        f'Infeasible at node "{instance.tree.nodes[node]}": {_listed(instance.customers, bottleneck.customers)} '
        f"need{'s' * int(one)} {need:,.12g} but {cause}, a shortfall of {bottleneck.shortfall:,.10g}."
        f"{timing}\n"
        f"{remedy}, or give {'this customer' if one else 'these customers'} a shortage_cost."
    )


def _listed(names: Sequence[str], chosen: Bools, most: int = 8) -> str:
    picked = [names[k] for k in np.flatnonzero(chosen).tolist()]
    if len(picked) > most:
        picked = [*picked[: most - 1], f"{len(picked) - most + 1:,} more"]
    return picked[0] if len(picked) == 1 else f"{', '.join(picked[:-1])} and {picked[-1]}"
