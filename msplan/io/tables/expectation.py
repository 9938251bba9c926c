"""Match a table's headings to the columns that its reader expects."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from msplan.io.tables.headings import (
    MONEY,
    currencies,
    is_index,
    is_weighty,
    meaning,
    nearly,
    split_unit,
    standard,
    unit_fault,
)
from msplan.io.wording import quoted
from msplan.problem.errors import InputError

REMARK_COLUMNS = ("comment", "comments", "note", "notes", "remark", "remarks")
FIGURE = re.compile(r"\W*\d")
SWITCHES = ("active", "enabled", "include", "included", "allowed")
OFF = ("0", "no", "n", "false")
SAMPLED_CELLS = 1000
Refusal = Callable[[str], InputError]


class Match(NamedTuple):
    names: dict[int, str]  # the expected name at each position that has one
    unknown: list[int]  # the other positions, but for remarks and row labels
    notes: list[str]


def match_headings(
    header: Mapping[int, str], required: Sequence[str], optional: Sequence[str], refusal: Refusal
) -> Match:
    """`header` has the columns in use, by position. An exact heading goes before a synonym or one with a unit."""
    known, notes = (*required, *optional), []
    names = {k: standard(heading) for k, heading in header.items() if standard(heading) in known}
    absent = [name for name in known if name not in names.values()]
    loose = {k: name for k, heading in header.items() if k not in names and (name := meaning(heading, absent))}
    for name in known:
        same = [k for k, other in (names | loose).items() if other == name]
        if len(same) > 1 and same[0] in names:
            raise refusal(f'the column "{name}" appears twice.')
        if len(same) > 1:
            raise refusal(f'{quoted(header[same[0]])} and {quoted(header[same[1]])} both stand for "{name}". Keep one.')
    units = {k: unit for k in loose if (unit := split_unit(header[k])[1])}
    for k, unit in units.items():
        if fault := unit_fault(loose[k], unit):
            raise refusal(f'the column {quoted(header[k])} {fault}, under the heading "{loose[k]}".')
        if unit != "%" and not MONEY.fullmatch(unit):
            notes.append(f"the column {quoted(header[k])} is read as {loose[k]}, with its numbers as they stand.")
    if len(used := {sign for unit in units.values() for sign in currencies(unit)}) > 1:
        raise refusal(f"the headings mix the currencies {' and '.join(sorted(used))}. Use one.")
    names |= loose
    if 0 in header and is_index(header[0]) and required and required[0] not in names.values():
        names[0] = required[0]
    others = [k for k, heading in header.items() if k not in names and (k or not is_index(heading))]
    return Match(names, [k for k in others if standard(header[k]) not in REMARK_COLUMNS], notes)


def doubt_about(heading: str, cells: Iterable[str], absent: Sequence[str], advice: Mapping[str, str]) -> str:
    """Why an unknown column may be meant for the plan, or nothing if it is plainly the user's own."""
    filled = list(islice(filter(str.strip, cells), SAMPLED_CELLS))
    if not filled:
        return ""
    if name := meaning(heading, advice):
        return advice[name]
    if standard(heading) in SWITCHES and any(standard(cell.strip()) in OFF for cell in filled):
        return "It seems to switch rows off, but every row counts. Delete those rows and this column."
    has_figures = any(map(FIGURE.match, filled))
    if name := nearly(heading, absent, has_figures):
        return f'Did you mean "{name}"?'
    if has_figures and is_weighty(heading):
        return "It seems to hold a cost or a limit, which the plan would not heed."
    return ""
