"""Sparse affine expressions, in which every part of the model is written, and labels for them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from msplan.model import sparse
from msplan.problem.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Affine:
    """A list of expressions, `matrix @ variables + constant`."""

    matrix: Any  # a SciPy array in compressed rows
    constant: Floats

    @classmethod
    def variables(cls, index: Ints, count: int, otherwise: ArrayLike = 0.0) -> "Affine":
        """One of `count` variables for each entry of `index`, or the number `otherwise` where it is -1."""
        given = index.ravel() >= 0
        matrix = sparse.csr_array(
            (np.ones(given.sum()), index.ravel()[given], np.r_[0, given.cumsum()]), (len(given), count)
        )
        return cls(matrix, np.where(index >= 0, 0.0, otherwise).ravel())

    @classmethod
    def zeros(cls, length: int, count: int) -> "Affine":
        return cls(sparse.csr_array((length, count)), np.zeros(length))

    @classmethod
    def stack(cls, parts: Sequence["Affine"], count: int) -> "Affine":
        parts = [cls.zeros(0, count), *parts]
        return cls(sparse.vstack([p.matrix for p in parts], format="csr"), np.concatenate([p.constant for p in parts]))

    def __len__(self) -> int:
        return len(self.constant)

    def __call__(self, values: Floats) -> Floats:
        return self.matrix @ values.ravel() + self.constant

    def __getitem__(self, chosen: Ints | Bools | slice) -> "Affine":
        return Affine(self.matrix[chosen], self.constant[chosen])

    def __add__(self, other: "Affine | ArrayLike") -> "Affine":
        if isinstance(other, Affine):
            return Affine(self.matrix + other.matrix, self.constant + other.constant)
        return Affine(self.matrix, self.constant + np.ravel(other))

    def __sub__(self, other: "Affine | ArrayLike") -> "Affine":
        return self + (-other if isinstance(other, Affine) else np.negative(other))

    def __neg__(self) -> "Affine":
        return Affine(-self.matrix, -self.constant)

    def __mul__(self, factors: ArrayLike) -> "Affine":
        """Each expression times its own factor."""
        each, matrix = np.broadcast_to(np.ravel(factors), len(self)), self.matrix.copy()
        matrix.data *= np.repeat(each, np.diff(matrix.indptr))
        matrix.eliminate_zeros()
        return Affine(matrix, self.constant * each)

    def sums(self, index: Ints, factors: ArrayLike = 1.0) -> "Affine":
        """For each row of `index` (sums, terms), the sum of those expressions times their `factors`."""
        weights, edges = np.array(np.broadcast_to(factors, index.shape), float), np.arange(len(index) + 1)
        mixer = sparse.csr_array((weights.ravel(), index.flatten(), edges * index.shape[1]), (len(index), len(self)))
        mixer.eliminate_zeros()
        return Affine(mixer @ self.matrix, mixer @ self.constant)

    def dot(self, factors: Floats) -> "Affine":
        """For expressions laid out as `factors` is, (nodes, items), the weighted sum at each node."""
        return self.sums(np.arange(factors.size).reshape(factors.shape), factors)

    def sum_by(self, group: Ints, groups: int) -> "Affine":
        mixer = Affine.variables(group, groups).matrix.T.tocsr()
        return Affine(mixer @ self.matrix, mixer @ self.constant)

    def renumbered(self, position: Ints, count: int) -> "Affine":
        """The same expressions, with variable v at `position[v]` among `count`. None that they use may be at -1."""
        matrix = self.matrix
        indices = position[matrix.indices]
        assert not len(indices) or indices.min() >= 0
        return Affine(sparse.csr_array((matrix.data.copy(), indices, matrix.indptr), (len(self), count)), self.constant)

    def largest(self, of_entries: np.ndarray) -> np.ndarray:
        """For each expression, the largest of its entries' non-negative numbers, or 0 if it has no entry."""
        edges, most = self.matrix.indptr, np.zeros(len(self), of_entries.dtype)
        filled = edges[1:] > edges[:-1]
        most[filled] = np.maximum.reduceat(of_entries, edges[:-1][filled])
        return most

    def common(self, of_entries: Ints) -> Ints:
        """For each expression, the non-negative number that all of its entries have, or else -1."""
        top = of_entries.max(initial=0) + 1
        most = self.largest(of_entries)
        return np.where(most + self.largest(top - of_entries) == top, most, -1)

    def least(self, lower: Floats, upper: Floats) -> Floats:
        """The least value of each expression while the variables stay between finite bounds."""
        return self((lower + upper) / 2) - abs(self.matrix) @ (upper - lower).ravel() / 2


class Labels(NamedTuple):
    """What each row or column is: its kind, the node that it is about, and an item such as a facility."""

    kinds: tuple[str, ...]
    kind: Ints  # positions in `kinds`
    node: Ints
    item: Ints

    @classmethod
    def of(cls, blocks: Mapping[str, tuple[Ints, ArrayLike]]) -> "Labels":
        """From each kind's nodes and items, in order."""
        none = [np.zeros(0, np.int64)]
        nodes = [node for node, _ in blocks.values()]
        items = [np.broadcast_to(item, node.shape) for node, item in blocks.values()]
        kind = np.repeat(np.arange(len(blocks)), [len(node) for node in nodes])
        return cls(tuple(blocks), kind, np.concatenate(none + nodes), np.concatenate(none + items))

    def join(self, other: "Labels") -> "Labels":
        kind = np.r_[self.kind, other.kind + len(self.kinds)]
        return Labels(self.kinds + other.kinds, kind, np.r_[self.node, other.node], np.r_[self.item, other.item])

    def take(self, chosen: Ints | Bools) -> "Labels":
        return Labels(self.kinds, self.kind[chosen], self.node[chosen], self.item[chosen])

    def are(self, *kinds: str) -> Bools:
        return np.array([name in kinds for name in self.kinds], bool)[self.kind]
