"""Which models are location problems."""

import numpy as np

from msplan.model.model import Model

MOST_TERMS = 2_000_000  # rules times facilities, which the search holds as a dense table


def is_location(model: Model) -> bool:
    """A gate must belong to one facility, and no rule may want it open without that facility's unit."""
    design, service = model.design, model.service
    if service.slots > 1 or len(service.links) or design.shrinking:
        return False
    span, held = (design.upper[0] - design.origin)[: design.facilities], design.in_service(design.origin[None])[0]
    rules = design.rows.matrix[design.is_users]
    if rules.shape[0] * design.facilities > MOST_TERMS:
        return False
    own_gates = (np.bincount(design.gate[design.gate >= 0]) <= 1).all() and not (
        rules[:, design.facilities :].data > 0
    ).any()
    return bool(own_gates and ((span == 0) | ((span == 1) & (held == 0))).all() and span.any())
