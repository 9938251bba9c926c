"""Links: the rows on a node's flows beyond demand and capacity, such as a hub's balance or a promise of service.

    usage . flow <= level     in each period, or else on average over the node's periods

A link holds routes only. Without its links the service is a transport problem in each period, and a relaxation.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from msplan.model import sparse
from msplan.problem.arrays import Bools, Floats, Ints


class Link(NamedTuple):
    kind: str
    item: str
    about: str  # the rule that a user set; empty for the model's own rows
    form: str  # in which to show what it counts


@dataclass(frozen=True, eq=False)
class Links:
    names: tuple[Link, ...]
    usage: Any  # (links, arcs) in compressed rows, with no entry beyond 1 or -1
    level: Floats  # (slots, links), inf where the link does not hold
    shown: Floats  # (slots, links) times a usage, the figure that the user knows
    pooled: Bools  # (links,) whether it holds on average over the periods
    exact: Bools  # (links,) whether it is an equation

    def __len__(self) -> int:
        return len(self.names)

    @classmethod
    def none(cls, slots: int, arcs: int) -> "Links":
        return cls((), sparse.csr_array((0, arcs)), *np.zeros((2, slots, 0)), *np.zeros((2, 0), bool))

    def at(self, slots: Ints) -> "Links":
        return replace(self, level=self.level[slots], shown=self.shown[slots])

    def shares(self, hours: Floats) -> Floats:
        """What each slot's usage counts for in its row; (slots, links)."""
        return np.tile(np.where(self.pooled, hours[:, None], 1.0), (len(self.level) // len(hours), 1))

    def gathered(self, values: Floats, periods: int) -> Floats:
        """For each slot and link, the sum of `values` over the slots of its row; (slots, links) in and out."""
        if periods == 1 or not self.pooled.any():
            return values
        return np.where(self.pooled, values.reshape(-1, periods, len(self)).sum(1).repeat(periods, 0), values)

    def excess(self, usage: Floats, hours: Floats) -> Floats:
        """By how much each slot's row is broken, or else a figure below 0; (slots, links) in and out."""
        holds = np.isfinite(self.level)
        over = self.gathered((usage - np.where(holds, self.level, 0)) * self.shares(hours), len(hours))
        return np.where(holds, over, -np.inf)

    def allowed(self, tolls: Floats, hours: Floats) -> Floats:
        """Tolls near the given ones that are multipliers of the rows, and so give a valid bound; (slots, links)."""
        tolls = self.gathered(np.nan_to_num(tolls, posinf=0, neginf=0), len(hours)) * self.shares(hours)
        return np.where(self.exact, tolls, np.maximum(tolls, 0)) * np.isfinite(self.level)

    def worth(self, tolls: Floats) -> Floats:
        """Of the levels at these tolls; (slots,)."""
        return (tolls * np.nan_to_num(self.level, posinf=0)).sum(1)
