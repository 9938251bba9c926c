"""Match a table's headings to the columns that its reader expects."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from msplan.io.tables.headings import MONEY, is_index, meaning, nearly, split_unit, standard, unit_fault
from msplan.io.wording import quoted, suggestion
from msplan.problem.errors import InputError
from msplan.problem.words import listing

REMARK_COLUMNS = ("comment", "comments", "note", "notes", "remark", "remarks")
ELSEWHERE = dict.fromkeys(
    ("min_units", "minimum_units", "min_unit"),
    "A least number of units is a row of limits.csv in format 2, with of = units, the facility as where, and a min.",
)
Refusal = Callable[[str], InputError]


class Match(NamedTuple):
    names: dict[int, str]  # the expected name at each position that has one
    unknown: list[str]  # the other headings, but for remarks and row labels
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
    signs = {"usd": "$", "eur": "€", "gbp": "£", "jpy": "¥", "inr": "₹", "cad": "$", "aud": "$", "cny": "¥"}
    if len(used := {signs.get(sign, sign) for unit in units.values() for sign in MONEY.findall(unit)}) > 1:
        raise refusal(f"the headings mix the currencies {' and '.join(sorted(used))}. Use one.")
    names |= loose
    if 0 in header and is_index(header[0]) and required and required[0] not in names.values():
        names[0] = required[0]
    others = (heading for k, heading in header.items() if k not in names and (k or not is_index(heading)))
    return Match(names, [heading for heading in others if standard(heading) not in REMARK_COLUMNS], notes)


def on_ignoring(
    unknown: Sequence[str],
    known: Sequence[str],
    absent: Sequence[str],
    advice: Mapping[str, str],
    refusal: Refusal | None,
) -> list[str]:
    """Notes on unknown columns, one for all that get the same advice."""
    alike: dict[str, list[str]] = {}
    for heading in unknown:
        alike.setdefault(_advice(heading, known, absent, advice, refusal), []).append(quoted(heading))
    return [
        f"the column{'s' * (len(names) > 1)} {listing(names, 5)} {'are' if len(names) > 1 else 'is'} ignored.{hint}"
        for hint, names in alike.items()
    ]


def _advice(
    heading: str, known: Sequence[str], absent: Sequence[str], advice: Mapping[str, str], refusal: Refusal | None
) -> str:
    """With a `refusal`, a heading that nearly matches a cost or a limit is an error."""
    if "max_units" in known and (hint := ELSEWHERE.get(split_unit(heading)[0], "")):
        pass
    elif name := meaning(heading, advice):
        return f" {advice[name]}"
    elif name := nearly(heading, absent):
        hint = f'Did you mean "{name}"?'
    else:
        return suggestion(heading, known)
    if refusal:
        raise refusal(f'the column {quoted(heading)} is unknown. {hint} To have it ignored, head it "notes".')
    return f" {hint}"
