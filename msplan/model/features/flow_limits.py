"""Limits on the amount that leaves some facilities, or on the share of demand that is served, over a node's periods."""

import numpy as np

from msplan.model.operations import FlowDraft
from msplan.problem.arrays import ratio
from msplan.problem.instance import Instance
from msplan.problem.rules import ON_FLOWS


def link(instance: Instance, flows: FlowDraft) -> None:
    for limit in (limit for limit in instance.limits if limit.of in ON_FLOWS):
        if limit.of == "served":
            weight, whole, form = instance.weights_of(limit)[flows.facility], np.ones(len(instance.tree)), ",.6g"
        else:
            counted = np.r_[instance.customers_of(limit), False]  # the last stands for an arc to no customer
            weight, whole, form = 1.0 * counted[flows.customer], instance.demand_of(limit), ".2%"
        holds = np.isin(np.arange(len(whole)), instance.nodes_of(limit)) & (whole > 0)
        for side, sign in (("max", 1), ("min", -1)):
            if np.isfinite(edge := getattr(limit, side)):
                flows.require(
                    f"flow_{side}", flows.sums(np.zeros(len(weight), np.int64), 1, sign * weight),
                    np.where(holds, sign * edge * whole, np.inf)[:, None, None], [limit.name],
                    f'the {side} of the limit "{{}}"', over_periods=True,
                    shown=ratio(np.array(sign), whole)[:, None, None], form=form,
                )  # fmt: skip
