"""Differences between two optima, of which solves prove only an interval, and how to say them without false digits."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import NamedTuple

from msplan.analysis.optima import Span
from msplan.problem.instance import Instance
from msplan.problem.words import Goal, priced, rounded

RANGES = "A range is proven to hold the true figure. More work or a smaller --gap narrows it."


class Difference(NamedTuple):
    """One optimum less another. An infeasible instance's optimum is inf."""

    estimate: float  # between the best plans found
    low: float
    high: float

    @classmethod
    def between(cls, one: Span, other: Span, noise: float, sign: int = 0) -> "Difference":
        """`other` has a plan. `sign` is 1 or -1 if that of the difference is known, and `noise` counts as none."""
        ends = one.high - other.high, one.low - other.high, one.high - other.low
        estimate, low, high = (0.0 if abs(each) <= noise or each * sign < 0 else each for each in ends)
        return cls(estimate, min(low, estimate), max(high, estimate))

    @classmethod
    def stored(cls, estimate: float | None, low: float | None, high: float | None) -> "Difference":
        """From figures that are None where they are not finite. Nothing at all is stored if there is no plan."""
        if (estimate, low, high) == (None, None, None):
            return cls(math.inf, math.inf, math.inf)
        return cls(*(end if each is None else each for each, end in zip((estimate, low, high), _ENDS, strict=True)))

    @property
    def finite(self) -> tuple[float | None, float | None, float | None]:
        """The figures to store."""
        estimate, low, high = (each if math.isfinite(each) else None for each in self)
        return estimate, low, high

    def shown(self, goal: Goal) -> "Difference":
        """In the goal's own sign, so that a lower cost is a higher profit."""
        return Difference(goal.shown(self.estimate), *sorted(map(goal.shown, self[1:])))


_ENDS = math.inf, -math.inf, math.inf


def difference_in_words(instance: Instance, difference: Difference, signed: bool = True) -> str:
    """One figure if all of the interval rounds to the same three or two digits, and else its ends, rounded outwards."""
    _, low, high = difference

    def figure(value: float, digits: int) -> str:
        return priced(instance, "+" * (signed and value > 0) + rounded(value, digits))

    if math.isinf(low) and math.isinf(high):
        return "no plan" if low == high else "unknown"
    for digits in (3, 2) if math.isfinite(high - low) else ():
        if rounded(low, digits) == rounded(high, digits):
            return figure(low, digits)
    digits = 2 if high - low > 0.2 * max(abs(low), abs(high)) or math.isinf(high - low) else 3
    least, most = (
        figure(float(Context(digits, way).create_decimal(f"{end:.12g}")), digits)
        for end, way in ((low, ROUND_FLOOR), (high, ROUND_CEILING))
    )
    return f"at least {least}" if high == math.inf else f"at most {most}" if low == -math.inf else f"{least} to {most}"
