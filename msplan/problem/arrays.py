"""Array types, and the few array habits that the whole package shares."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Places = NDArray[np.uint32]  # indices for kernels, which need not test them for a sign


class Names(NamedTuple):
    """A column of names, as positions in a list of them."""

    names: Sequence[str]
    positions: Ints


def sum_by(group: Ints, values: Floats, groups: int) -> Floats:
    """Add up the rows of `values` that share a group; (rows, ...) in, (groups, ...) out."""
    if values.ndim == 1:
        return np.bincount(group, values, groups).astype(float, copy=False)
    total = np.zeros((groups, *values.shape[1:]))
    if len(group):
        if (np.diff(group) < 0).any():
            order = np.argsort(group, kind="stable")
            group, values = group[order], values[order]
        first = np.flatnonzero(np.diff(group, prepend=-1))
        total[group[first]] = np.add.reduceat(values, first)
    return total


def runs(labels: Ints) -> tuple[slice, ...]:
    """The stretches of equal neighbours in `labels`."""
    edges = [0, *(np.flatnonzero(np.diff(labels)) + 1).tolist(), len(labels)]
    return tuple(map(slice, edges[:-1], edges[1:]))


def starts(labels: Ints, groups: int) -> Ints:
    """Where each of `groups` begins in the sorted `labels`, and where the last ends; (groups + 1,)."""
    return np.searchsorted(labels, np.arange(groups + 1))


def ratio(top: Floats, bottom: Floats) -> Floats:
    """`top / bottom`, and 0 where `bottom` is not positive."""
    return top / np.where(bottom > 0, bottom, np.inf)


def places_in(keys: Ints, wanted: Ints) -> Ints:
    """Where each of `wanted` stands among rising `keys` from 0 up, or some other place if it is not there."""
    complete = keys[-1] == len(keys) - 1
    return np.minimum(wanted if complete else np.searchsorted(keys, wanted), len(keys) - 1)


def positions(chosen: Ints, count: int) -> Ints:
    """For each of `count` items its place among the `chosen`, or -1."""
    position = np.full(count, -1)
    position[chosen] = np.arange(len(chosen))
    return position
