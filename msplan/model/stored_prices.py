"""A bound's prices as the plain arrays that a checkpoint and a result keep."""

from collections.abc import Mapping
from zlib import crc32

import numpy as np

from msplan.model.design import WHOLE_RULE
from msplan.model.model import Model, Prices
from msplan.model.translation import no_prices
from msplan.problem.arrays import Floats

BY_SLOT = ("capacity", "links")


def stored_prices(model: Model, prices: Prices) -> dict[str, Floats]:
    """The shares of a split model have their own rows, which are stored with "keys". Only the first rank gets all."""
    stored, design, share = prices._asdict(), model.design, model.share
    if not len(model.service.links):
        del stored["links"]
    if share.is_split:
        for name in (name for name in BY_SLOT if name in stored):
            by_node = share.collected(stored[name].reshape(len(share.nodes), -1))
            stored[name] = by_node.reshape(-1, stored[name].shape[1])
        own = np.array([_keys(model), prices.rows])[:, share.owned[design.labels.node]]
        stored["keys"], stored["rows"] = np.hstack(share.workers.collect(own) or [own])
    return stored


def restored_prices(model: Model, stored: Mapping[str, Floats]) -> Prices:
    """Any prices give a valid bound, so a solve with other cuts or other rules can still use the rest."""
    none, share = no_prices(model), model.share
    rows, given = none.rows, np.ravel(stored.get("rows", ()))
    if len(keys := np.ravel(stored.get("keys", ()))) == len(given) > 0 and len(rows):
        known, first = np.unique(_keys(model), return_index=True)
        place = np.searchsorted(known, keys).clip(max=len(known) - 1)
        np.add.at(rows, first[place], given * (known[place] == keys))
    elif not share.is_split:  # the cuts come last, and a plain model has none
        rows[: len(given)] = given[: len(rows)]
    own = {"rows": rows}
    if "tail" in stored and stored["tail"].shape == none.tail.shape:
        own["tail"] = stored["tail"]
    for name in (name for name in BY_SLOT if name in stored):
        if stored[name].shape == (len(none.tail) * model.service.periods, getattr(none, name).shape[1]):
            own[name] = stored[name][model.service.slots_of(share.nodes)]
    return none._replace(**own)


def _keys(model: Model) -> Floats:
    """For each row a number that tells its kind, node and item on any ranks. A clash costs only a weaker bound."""
    design, labels = model.design, model.design.labels
    restates, source = labels.are(WHOLE_RULE), np.arange(len(design.rows))
    source[restates] = np.flatnonzero(design.is_users)[labels.item[restates]]
    kind = np.array([crc32(name.encode()) % 2**10 for name in labels.kinds], np.int64)[labels.kind[source]]
    return ((2 * kind + restates) * 2.0**24 + model.share.nodes[labels.node]) * 2.0**18 + labels.item[source]
