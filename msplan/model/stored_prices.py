"""A bound's prices as the plain arrays that a checkpoint and a result keep."""

from collections.abc import Mapping

import numpy as np

from msplan.model.model import Model, Prices
from msplan.model.translation import no_prices
from msplan.problem.arrays import Floats


def stored_prices(model: Model, prices: Prices) -> dict[str, Floats]:
    """Cover rows alone are stored as format 1 has them, in a table "cut" by decision and row."""
    stored, design = prices._asdict(), model.design
    if not len(model.service.links):
        del stored["links"]
    if design.immediate and not model.instance.operations and design.labels.are("cover").all():
        stored["cut"] = np.zeros((len(design.decisions), design.labels.item.max(initial=-1) + 1))
        stored["cut"][design.decisions.of_node[design.labels.node], design.labels.item] = stored.pop("rows")
    return stored


def restored_prices(model: Model, stored: Mapping[str, Floats]) -> Prices:
    """Any prices give a valid bound, so a solve with other cuts or other rules can still use the rest."""
    design, none = model.design, no_prices(model)
    labels, rows, cut = design.labels, none.rows, stored.get("cut", np.zeros((0, 0)))
    if cut.ndim == 2 and len(cut) == len(design.decisions):
        held = labels.are("cover") & (labels.item < cut.shape[1])
        rows[held] = cut[design.decisions.of_node[labels.node[held]], labels.item[held]]
    else:  # the cuts come last, and an earlier release had fewer
        given = np.ravel(stored.get("rows", ()))[: len(rows)]
        rows[: len(given)] = given
    own = {
        name: stored[name] for name in {*none._fields} & {*stored} if stored[name].shape == getattr(none, name).shape
    }
    return none._replace(**own | {"rows": rows})
