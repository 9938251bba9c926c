"""Whether any plan exists, and if not, why."""

from collections.abc import Sequence

import numpy as np

from msplan.problem.arrays import Bools
from msplan.problem.errors import InfeasibleError
from msplan.problem.instance import Instance
from msplan.structure.capacity import open_routes, useful_units
from msplan.structure.cover import mandatory_demand
from msplan.structure.transport import Bottleneck, Transport


def check_feasible(instance: Instance) -> None:
    """Raise InfeasibleError for the first node that building everything at once would leave short.

    Both models can build everything at once, so they are feasible together.
    """
    units, routes, stage = useful_units(instance), open_routes(instance), instance.tree.stage
    within_reach = np.einsum("ti,tij->tj", instance.unit_capacity * units, routes.astype(float))
    unlimited = (units < instance.max_units) @ routes
    # A customer whose facilities could serve everybody is in no bottleneck.
    doubtful = ~unlimited[stage] & (within_reach[stage] < mandatory_demand(instance)[:, None])
    nodes = np.flatnonzero((doubtful & (instance.demand > 0) & np.isinf(instance.shortage_cost)).any(1))
    if len(nodes):
        transport = Transport(instance)
        for node in nodes.tolist():
            if bottleneck := transport.bottleneck(node, units):
                raise InfeasibleError(_explain(instance, node, bottleneck))


def _explain(instance: Instance, node: int, bottleneck: Bottleneck) -> str:
    need = instance.demand[node, bottleneck.customers].sum()
    one = bottleneck.customers.sum() == 1
    them = "it" if one else "them"
    if bottleneck.facilities.any():
        sites = _listed(instance.facilities, bottleneck.facilities)
        cause = f"the facilities that reach {them} ({sites}) hold at most {need - bottleneck.shortfall:,.12g}"
    else:
        cause = f"no facility with capacity has a route to {them}"
    return (
        f'Infeasible at node "{instance.tree.nodes[node]}": {_listed(instance.customers, bottleneck.customers)} '
        f"need{'s' * int(one)} {need:,.12g} but {cause}, a shortfall of {bottleneck.shortfall:,.10g}.\n"
        f"Raise max_units, add a route, or give {'this customer' if one else 'these customers'} a shortage_cost."
    )


def _listed(names: Sequence[str], chosen: Bools, most: int = 8) -> str:
    picked = [names[k] for k in np.flatnonzero(chosen).tolist()]
    if len(picked) > most:
        picked = [*picked[: most - 1], f"{len(picked) - most + 1:,} more"]
    return picked[0] if len(picked) == 1 else f"{', '.join(picked[:-1])} and {picked[-1]}"
