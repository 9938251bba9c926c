"""Cases as users write them: `Kent.max_units=0;demand*1.2,1.4;budget.max+5e5@2026`."""

import math
import re
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

from msplan.io.wording import quoted
from msplan.problem.errors import InputError

EDIT = re.compile(
    r"(?:(?P<where>.*)\.)?\s*(?P<datum>[A-Za-z][\w ]*?)\s*(?P<sign>[*=]|[-+]=?)(?P<values>[^*=@]+)"
    r"(?:@(?P<stage>.+))?",
    re.S,
)
MOST_CASES = 1000


class Edit(NamedTuple):
    where: str  # names joined by full stops, or empty for all
    datum: str
    sign: str  # "*" multiplies, "=" sets, "+" adds and "-" subtracts
    value: str
    stage: str = ""  # its number, name or year, or empty for all

    def __str__(self) -> str:
        stage = f"@{self.stage}" * bool(self.stage)
        return f"{self.where}{'.' * bool(self.where)}{self.datum}{self.sign}{self.value}{stage}"


def parse_cases(texts: Sequence[str]) -> dict[str, tuple[Edit, ...]]:
    """By name. A list of values makes a case of each, and several lists one of each combination."""
    cases: dict[str, tuple[Edit, ...]] = {}
    for text in texts:
        choices = [_choices(part.strip()) for part in str(text).split(";") if part.strip()] or [_choices("")]
        if len(cases) + math.prod(map(len, choices)) > MOST_CASES:
            raise InputError(f"the case {quoted(text)} makes more than {MOST_CASES:,} cases in all.")
        cases |= {";".join(map(str, edits)): edits for edits in product(*choices)}
    if not cases:
        raise InputError('what-if needs a case, such as "demand*1.3".')
    return cases


def _choices(text: str) -> list[Edit]:
    if not (match := EDIT.fullmatch(text)):
        raise InputError(
            f"the case {quoted(text)} is not an edit like demand*1.3, risk_weight=0 or Kent.max_units=0. "
            "Use * to multiply, = to set and + or - to add or subtract, and in a shell put quotes around the case."
        )
    values = [value.strip() for value in match["values"].split(",")]
    if len(set(values)) < len(values) or any(re.fullmatch(r"0\d+", value) for value in values):
        raise InputError(
            f"in the case {quoted(text)}, commas separate values. Write a number like 1.1, 2000000 or 2e6."
        )
    where, stage = ((match[part] or "").strip() for part in ("where", "stage"))
    return [Edit(where, match["datum"], match["sign"][0], value, stage) for value in values]
