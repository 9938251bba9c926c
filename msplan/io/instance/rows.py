"""Tables whose rows hold at some stages, nodes, periods or products: from arrays to the fewest rows."""

from collections.abc import Iterator, Mapping

import numpy as np

from msplan.problem.arrays import Floats, Ints, Names
from msplan.problem.instance import Instance
from msplan.problem.schema import Datum

KEYS = ("item", "stage", "node", "period", "product")  # a row has a position for each, or -1 if it holds for all


class Rows:
    """Cells for one table. Those with the same keys share a row, and rows stand in the order of their first cells."""

    def __init__(self, instance: Instance) -> None:
        self._instance, self._cells = instance, list[tuple[str, Ints, np.ndarray]]()

    def put(self, column: str, values: np.ndarray, **keys: Ints) -> None:
        self._cells.append((column, np.stack([keys.get(key, np.full(len(values), -1)) for key in KEYS], 1), values))

    def put_datum(self, datum: Datum, values: Floats, default: float) -> None:
        """Each item gets rows along the axes on which it varies, and none for a `default`."""
        values = values.reshape((1,) * (len(datum.varies) + 1 - values.ndim) + values.shape)
        for items, own, axes in self._alike(datum.varies, values):
            *at, item = np.nonzero(own != default)
            keys = {axis: position for axis, position in zip(axes, at, strict=True) if axis}
            self.put(datum.name, own[(*at, item)], item=items[item], **keys)

    def table(
        self, item: str, names: tuple[str, ...], labels: Mapping[str, tuple[str, ...]]
    ) -> list[tuple[str, Names | np.ndarray]]:
        """The keys that any row uses, and then the columns. Those among the `labels` hold positions in them."""
        instance, keys = self._instance, np.vstack([keys for _, keys, _ in self._cells])
        _, first, row = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        row, keys = np.argsort(np.argsort(first))[row.ravel()], keys[np.sort(first)]
        columns, done = {"stage": np.where(keys[:, 1] < 0, np.nan, keys[:, 1] + 1)}, 0
        columns |= {key: keys[:, k] * 1.0 for k, key in enumerate(KEYS) if k > 1}
        columns = {key: values for key, values in columns.items() if (keys[:, KEYS.index(key)] >= 0).any()}
        for column, _, values in self._cells:
            columns.setdefault(column, np.full(len(keys), np.nan))[row[done : done + len(values)]] = values
            done += len(values)
        texts = {"node": instance.tree.nodes, "period": instance.periods, "product": instance.products, **labels}
        return [(item, Names(names, keys[:, 0]))] + [
            (key, Names((*texts[key], ""), np.nan_to_num(values, nan=-1).astype(np.int64)) if key in texts else values)
            for key, values in columns.items()
            if not np.isnan(values).all()
        ]

    def _alike(self, varies: tuple[str, ...], values: Floats) -> Iterator[tuple[Ints, Floats, list[str]]]:
        """Groups of items that vary along the same axes, their values along those, and each axis's key or nothing."""
        tree, others = self._instance.tree, tuple(range(values.ndim - 1))
        kinds = np.zeros((values.shape[-1], len(varies)), np.int64)  # 0 for constant, 1 for varying, 2 for by stage
        firsts = [level.start for level in tree.levels]
        for axis, key in enumerate(varies):
            kinds[:, axis] = (values != values.take([0], axis)).any(others)
            if key == "node" and len(values) > 1:
                kinds[:, axis] *= 1 + (values == values[firsts][tree.stage]).all(others)
        for kind in np.unique(kinds, axis=0) if varies else [()]:
            items = np.flatnonzero((kinds == kind).all(1))
            own = values[..., items]
            for axis, how in enumerate(kind):
                own = own if how == 1 else own.take(firsts if how else [0], axis)
            yield items, own, [("", key, "stage")[how] for key, how in zip(varies, kind, strict=True)]
