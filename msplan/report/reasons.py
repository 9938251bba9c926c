"""What `explain` found, from an `Explanation` or from reasons.json, if it belongs to the plan being reported."""

import os
from typing import TYPE_CHECKING, TypeAlias

from msplan.analysis.explain.reasons import EASE, FILE, Agreement, Alternative, Reason, Reasons
from msplan.analysis.proven import Difference
from msplan.problem.result import Result
from msplan.report.provenance import Analysis

if TYPE_CHECKING:
    from msplan import Explanation

Explained: TypeAlias = "Explanation | Reasons | str | os.PathLike[str]"
NONE = Reasons((), (), ())
EXPLAIN = Analysis("explain", FILE, "these reasons are those of another plan. Run msplan explain on this one.")


def reasons_from(given: Explained, result: Result) -> Reasons:
    """Raises `InputError` if they explain another plan than `result`."""
    if isinstance(given, Reasons):
        return given
    if isinstance(given, str | os.PathLike):
        return Reasons(*EXPLAIN.read(given, result, reasons=Reason, alternatives=Alternative, agreement=Agreement))
    EXPLAIN.check("reasons", given.base, result)
    return given.found


def asked(reasons: Reasons, question: str) -> list[Reason]:
    return [one for one in reasons.reasons if one.question == question]


def easing(reasons: Reasons) -> dict[str, Difference]:
    """By how much easing each limit changes the objective."""
    return {one.subject: one.proven for one in asked(reasons, EASE)}
