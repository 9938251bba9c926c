"""What `explain` finds, as plain rows. A figure is None where it is not finite."""

from typing import NamedTuple

from msplan.analysis.proven import Difference
from msplan.problem.rules import ON_SITES, Limit

FILE = "reasons.json"
DROP, ADD, EASE = "drop", "add", "ease"


def is_count(limit: Limit) -> bool:
    """Whether it counts whole units or sites, so that easing it by less than one would change nothing."""
    return limit.of in ("ordered", "units", *ON_SITES) and not limit.times


class Reason(NamedTuple):
    """By how much the best objective changes if a site orders nothing now, or must, or if a limit is eased."""

    question: str
    subject: str  # a site or a limit
    difference: float | None
    low: float | None
    high: float | None
    note: str = ""

    @property
    def proven(self) -> Difference:
        return Difference.stored(self.difference, self.low, self.high)


class Alternative(NamedTuple):
    """A near-best plan that orders at other sites now."""

    excess: float  # of its objective over the explained plan's, which is exact
    changes: str  # to today's decisions
    folder: str  # of its result, beside reasons.csv


class Agreement(NamedTuple):
    """What the near-best plans that were found order today at one facility."""

    facility: str
    ordered: int  # by the explained plan
    least: int
    most: int
    proven: bool = False  # that every near-best plan, found or not, orders at its site today


class Reasons(NamedTuple):
    reasons: tuple[Reason, ...]
    alternatives: tuple[Alternative, ...]
    agreement: tuple[Agreement, ...]
