"""The branches of the tree, named by how demand goes."""

import re
from itertools import groupby

import numpy as np

from msplan.problem.instance import Instance
from msplan.problem.words import stage_name

SCALES = {
    1: ("the same",),
    2: ("low", "high"),
    3: ("low", "middle", "high"),
    4: ("very low", "low", "high", "very high"),
    5: ("very low", "low", "middle", "high", "very high"),
}
MOST_TURNS = 6  # that a name spells out


class BranchNames:
    """Each node has a word among its siblings, and is named by the words on its path."""

    def __init__(self, instance: Instance) -> None:
        self.instance, self.tree = instance, instance.tree
        self.position = {name: n for n, name in enumerate(self.tree.nodes)}
        self._words: dict[int, str] = {0: ""}

    def __call__(self, node: int | str) -> str:
        """As in "high in 2026, then low". A stage is named unless it follows the one before."""
        n, turns = self.position[node] if isinstance(node, str) else int(node), []
        while n > 0:
            if word := self.word(n):
                turns.append((int(self.tree.stage[n]), word))
            n = int(self.tree.parent[n])
        stages = {stage for stage, _ in turns}
        said = [w if t - 1 in stages else f"{w} in {stage_name(self.instance, t + 1)}" for t, w in reversed(turns)]
        runs = [word + _times(len(list(run))) for word, run in groupby(said)]
        if len(runs) > MOST_TURNS:
            runs = [*runs[: MOST_TURNS - 2], f"{len(runs) - MOST_TURNS + 1} more turns", runs[-1]]
        return ", then ".join(runs) or ("today" if node in (0, self.tree.nodes[0]) else "as forecast")

    def word(self, node: int | str) -> str:
        """The user's own, if all siblings have one, and else the rank of its total demand. An only child has none."""
        n = self.position[node] if isinstance(node, str) else node
        if n not in self._words:
            parent = self.tree.parent[n]
            family = range(*np.searchsorted(self.tree.parent, [parent, parent + 1]))
            own = [_own_word(self.tree.nodes[k], self.tree.nodes[parent]) for k in family]
            if not all(own) or len(set(own)) < len(own):
                own = _by_rank(self.instance.total_demand[family].tolist())
            self._words |= dict(zip(family, own if len(own) > 1 else [""], strict=True))
        return self._words[n]


def _own_word(name: str, parent: str) -> str:
    """What "2029-slow-fast" adds to "2028-slow". A code such as b2-1 has no word."""
    new, old = ([part for part in re.split(r"[-_./\s]+", one) if part and not part.isdigit()] for one in (name, parent))
    new = new[len(old) :] if new[: len(old)] == old and new != old else new
    return " ".join(new) if "".join(new).isalpha() and max(map(len, new)) > 2 else ""


def _by_rank(demands: list[float]) -> list[str]:
    """Siblings of one total, which differ in prices or by customer, are variants."""
    _, ranks, sizes = np.unique([float(f"{one:.9g}") for one in demands], return_inverse=True, return_counts=True)
    count, seen, words = len(sizes), np.zeros_like(sizes), []
    scale = SCALES.get(count) or ("lowest", *(f"level {k} of {count}" for k in range(2, count)), "highest")
    for rank in ranks:
        seen[rank] += 1
        words.append(scale[rank] + f" (variant {seen[rank]})" * int(sizes[rank] > 1))
    return words


def _times(count: int) -> str:
    return "" if count == 1 else " twice" if count == 2 else f" {count} times"
