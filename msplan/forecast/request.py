"""What to fit, checked before the history is read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

from msplan.forecast.cycles import Cycle
from msplan.forecast.levels import MEASURES, MISSING
from msplan.forecast.periods import stage_days
from msplan.generate.checks import check_request
from msplan.problem.errors import InputError
from msplan.problem.schema import LARGEST

MOST_STAGES, MOST_BRANCHES, MOST_NODES = 120, 500, 200_000


@dataclass(frozen=True)
class Request:
    stages: int
    branches: Sequence[int]  # one count for all stages, or one for each stage after the first
    stage_length: str = "year"
    measure: str = "last"
    missing: str = "gap"
    scale: float = 1.0
    damping: float = 1.0
    seed: int = 0
    cycle: Cycle | None = None

    def __post_init__(self) -> None:
        check_request(self.seed, 0, stages=self.stages, branches=min(self.branches, default=0))
        stage_days(self.stage_length)
        for name, choices in (("measure", MEASURES), ("missing", MISSING)):
            if getattr(self, name) not in choices:
                raise InputError(f"{name} is {getattr(self, name)!r}; it must be one of {', '.join(choices)}.")
        if not (0 < self.scale <= LARGEST and 0 <= self.damping <= 1):
            raise InputError(f"scale must be above 0 and at most {LARGEST:g}, and damping from 0 to 1.")
        branching(self.branches, self.stages)
        if self.stages > MOST_STAGES or max(self.branches) > MOST_BRANCHES or self.nodes > MOST_NODES:
            raise InputError(
                f"the tree is too large: the limits are {MOST_STAGES} stages, {MOST_BRANCHES} branches and "
                f"{MOST_NODES:,} nodes. Use fewer stages, or fewer branches later on, as in --branches 5,3,2,1."
            )

    @property
    def branching(self) -> list[int]:
        return branching(self.branches, self.stages)

    @property
    def nodes(self) -> int:
        return sum(math.prod(self.branching[:stage]) for stage in range(self.stages))


def branching(branches: Sequence[int], stages: int) -> list[int]:
    """A count for each stage after the first, from those or from one for all."""
    if not all(isinstance(count, Integral) and count >= 1 for count in branches):
        raise InputError(f"branches is {branches!r}; it must hold whole numbers, 1 or more.")
    if len(branches) not in (1, stages - 1):
        raise InputError(
            f"--branches lists {len(branches)} counts. Give one, or {stages - 1}: one for each stage after the first."
        )
    return list(branches) * (stages - 1 if len(branches) == 1 else 1)
