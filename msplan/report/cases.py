"""What-if cases, from a `WhatIf` or from cases.json, if they belong to the plan being reported."""

import os
from collections.abc import Sequence
from typing import TypeAlias

from msplan.analysis.whatif.answers import BASE, FILE, Answer, WhatIf
from msplan.io.instance.migration import with_intervals
from msplan.problem.result import Result
from msplan.report.provenance import Analysis, unusable

Cases: TypeAlias = WhatIf | Sequence[Answer] | str | os.PathLike[str]
WHAT_IF = Analysis(
    "what-if",
    FILE,
    "the base of these cases is another plan, so their regrets do not hold for this one. "
    "Run msplan what-if with --plan.",
)


def cases_from(given: Cases, result: Result) -> Sequence[Answer]:
    """Raises `InputError` if the cases have another base than `result`."""
    if isinstance(given, WhatIf):
        WHAT_IF.check("what_if", given.results[BASE], result)
        return given.answers
    if not isinstance(given, str | os.PathLike):
        return given
    (answers,) = WHAT_IF.read(given, result, cases=Answer)
    planned = [one for one in answers if one.objective is not None]
    if not answers or answers[0] not in planned or not all(map(_is_whole, planned)):
        raise unusable(given, "cases", WHAT_IF.command)
    return [with_intervals(one, answers[0]) for one in answers]


def _is_whole(one: Answer) -> bool:
    return None not in (one.expected_cost, one.ordered_now, one.tail_cost, one.difference)
