"""Dates in the usual spellings. What one cell leaves open is settled by the whole column, or by the user."""

import re
from collections.abc import Callable, Iterable, Sequence
from datetime import date, timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from msplan.forecast.marks import examples, unflagged
from msplan.io.wording import quoted
from msplan.problem.arrays import Ints, Names
from msplan.problem.errors import InputError

ORDERS = ("dmy", "mdy", "ymd")
NAMES = "january february march april may june july august september october november december"
MONTHS = {name[:size]: k for k, name in enumerate(NAMES.split(), 1) for size in (3, 4, None)}
TIME = re.compile(r"(?<=\d)(t|,? +)\d\d?:\d\d(:\d\d([.,]\d+)?)? *([ap]m)? *(z|utc|gmt|[+-]\d\d(:?\d\d)?)?$")
FILLER = re.compile(
    r"(?<=\d)(st|nd|rd|th)\b|^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|^(ye\b|\w+ end(ing|ed)|12 months|mid)"
)
TWO_YEARS = re.compile(r"(fy ?)?(\d{4}(?= ?[/-] ?\d{4})|\d{4}|\d\d(?! ?[/-] ?\d{4})) ?[/-] ?(\d{4}|\d\d)( q\d)?")
YEAR_ENDING = re.compile(r"(ye\b|year end|12 months to)")
ROMAN = {"i": "1", "ii": "2", "iii": "3", "iv": "4"}
WORDS = {"quarter": "q", "qtr": "q", "s": "h", "week": "w", "wk": "w"} | dict.fromkeys(
    ("fy", "cy", "y", "yr", "x", "year", "total", "annual"), "y"
)
PARTS = {"quarter|qtr": "Q", "half|semester": "H", "week": "W", "month": "M", "day": ""}  # the longest first
SPREADSHEET_EPOCH = date(1899, 12, 30)


class Span(NamedTuple):
    start: date
    months: int = 1  # and 1 for anything shorter


class Dates(NamedTuple):
    start: np.ndarray  # datetime64[D]
    months: Ints
    notes: list[str]


def read_dates(
    labels: Names, heading: str, order: str | None, error: Callable[[int, str], InputError]
) -> Dates:  # fmt: skip
    """Names that are at no position are only evidence of the order. `error` takes one of the positions' places."""
    texts, (used, first) = labels.names, np.unique(labels.positions, return_index=True)
    wanted = dict(zip(used[first.argsort()].tolist(), np.sort(first).tolist(), strict=True))
    orders, fiscal = (order,) if order else ORDERS, _are_fiscal(texts)
    readings = {one: [parse_span(text, one, fiscal) for text in texts] for one in orders}
    faults = {one: (sum(spans[k] is None for k in wanted), spans.count(None)) for one, spans in readings.items()}
    best, *rivals = (one for one in orders if faults[one] == min(faults.values()))
    start, months = np.zeros(len(texts), "datetime64[D]"), np.ones(len(texts), np.int64)
    for k, place in wanted.items():
        if not (span := readings[best][k]):
            cause = "which is not a date. Write it like 2024-01-31, 31 Jan 2024, 2024-01, 2024-Q1, 2024 or 2024/25."
            if any(parse_span(texts[k], one) for one in ORDERS):
                cause = f"which does not fit the order {best} of {'--date-order' if order else 'the other rows'}."
            raise error(place, f"{heading} is {quoted(texts[k])}, {cause}" if texts[k] else f"{heading} is empty.")
        start[k], months[k] = span
    for k, place in wanted.items():
        for rival in rivals:
            if (other := readings[rival][k]) and other != readings[best][k]:
                raise error(
                    place,
                    f"{heading} is {quoted(texts[k])}, which is ambiguous: it may be {start[k]} or {other.start}, "
                    f"and no other row settles it. Give --date-order {best} or --date-order {rival}.",
                )
    for one, other in pairwise(wanted) if " with " in heading else ():
        if (start[one].item().month, start[other].item().month) == (12, 1) and 0 < (
            start[one] - start[other]
        ).item().days < 366:
            cause = (
                "follows December of the same year, so the years are not calendar years. Give each month its own year"
            )
            raise error(wanted[other], f"{heading} is {quoted(texts[other])}, which {cause}.")
    notes = []
    if flagged := [texts[k] for k in wanted if not _span(texts[k], best, fiscal)]:
        notes.append(f"Dates are read without their flags: {examples(flagged)}.")
    for k in [k for k in wanted if fiscal and TWO_YEARS.fullmatch(_plain(texts[k]))][-1:]:
        notes.append(f"A fiscal year such as {quoted(texts[k])} counts as the year in which it starts.")
    return Dates(start[labels.positions], months[labels.positions], notes)


def joined_dates(columns: Sequence[tuple[str, Sequence[str]]]) -> list[str]:
    """One date from each row of several columns, such as a year and a quarter, each with its heading."""

    def kind(heading: str, cells: Sequence[str]) -> tuple[int, str]:
        """Its place in a date, and the letter that says what a bare number counts."""
        if sum(bool(re.search(r"\d{4}|^fy", cell.casefold())) for cell in cells) * 2 > len(set(cells) - {""}) > 0:
            return -1, ""
        for place, (words, letter) in enumerate(PARTS.items()):
            if re.search(words, heading.casefold()):
                return place, letter
        return 3, part_letter(cells) or f"{heading} "

    kinds = [kind(heading, list(set(cells))) for heading, cells in columns]
    daily = any(place == len(PARTS) - 1 for place, _ in kinds)
    spelt = [
        [letter * (cell.isdecimal() and not daily) + cell for cell in columns[k][1]]
        for k, (_, letter) in sorted(enumerate(kinds), key=lambda each: each[1][0])
    ]
    for row in range(1, len(years := spelt[0])):  # a year may stand only in its first row
        years[row] = years[row] or years[row - 1]
    return [" ".join(filter(None, parts)) for parts in zip(*spelt, strict=True)]


def part_letter(cells: Iterable[str]) -> str:
    """What bare numbers count within a year, as far as the largest tells."""
    most = max((int(cell) for cell in cells if cell.isdecimal() and len(cell) < 3), default=12)
    return {2: "H", 4: "Q", 12: "M", 52: "W", 53: "W"}.get(most, "")


def plainness(text: str) -> int:
    """1 for a date that has no flag or word such as "Total" with it, and spans no two years; otherwise 0."""
    extra = TWO_YEARS.fullmatch(_plain(text)) and not re.fullmatch(r"\d{4}.(0\d|1[012])", text)
    return int(unflagged(text) == text and not extra and not re.search("total|annual", text.casefold()))


def is_date(text: str) -> bool:
    return any(parse_span(text, order, True) or parse_span(text, order) for order in ORDERS)


def parse_date(text: str, order: str) -> date | None:
    return span.start if (span := parse_span(text, order)) else None


def parse_span(text: str, order: str, fiscal: bool = False) -> Span | None:
    """`order` matters only where the spelling leaves it open, and `fiscal` says that 2006/07 is no month."""
    return _span(text, order, fiscal) or ((bare := unflagged(text)) != text and _span(bare, order, fiscal)) or None


def _plain(text: str) -> str:
    return re.sub("[\u2010-\u2015]", "-", " ".join(text.casefold().split()))


def _are_fiscal(texts: Sequence[str]) -> bool:
    pairs = [pair for text in texts if (pair := TWO_YEARS.fullmatch(_plain(unflagged(text))))]
    return len(pairs) > 1 and all(map(_in_a_row, pairs))


def _in_a_row(pair: re.Match[str]) -> bool:
    return (int(pair[3]) - int(pair[2])) % 10 ** len(pair[3]) == 1


def _span(text: str, order: str, fiscal: bool) -> Span | None:
    bare = FILLER.sub("", TIME.sub("", _plain(text)))
    if (pair := TWO_YEARS.fullmatch(bare)) and _in_a_row(pair) and (fiscal or pair[1] or int(pair[3]) > 13):
        bare = f"{_year(pair[2])}{pair[4] or ''}"
    if re.search(r"[^a-z0-9\s,./'-]", bare):
        return None
    parts = re.findall(r"[a-z]+|[0-9]+", re.sub(r"^(?:(\d{4,})\.0|(\d{5})\.\d+)$", r"\1\2", bare))
    try:
        span = _assemble([WORDS.get(part, part) for part in parts if part != "to"], order)
    except (ValueError, KeyError, OverflowError):
        return None
    span = span._replace(months=12) if YEAR_ENDING.match(_plain(text)) else span
    return span if 1800 <= span.start.year < 2200 else None


def _assemble(parts: list[str], order: str) -> Span:
    match parts:
        case [digits] if len(digits) == 5:
            return Span(SPREADSHEET_EPOCH + timedelta(int(digits)))
        case [digits] if len(digits) in (4, 6, 8):
            return _assemble([digits[:4], *(re.findall("..", digits[4:]) or "y")], order)
        case ["y", year] | [year, "y"] | [year, "13"] | [year, "m", "13"] | [year, "q", "05"] if year.isdigit():
            return Span(date(_year(year), 1, 1), 12)  # offices number a year's total after its last month or quarter
        case [number, "q" | "h" as kind, year] if len(number) == 1:
            return _assemble([year, kind, number], order)
        case [year, "q" | "h" as kind, number] | ["q" | "h" as kind, number, year]:
            months = 3 if kind == "q" else 6
            return Span(date(_year(year), months * (int(number) - 1) + 1, 1), months)
        case ["y", year, "q", number]:
            return _assemble([year, "q", number], order)
        case [year, quarter] if quarter in ROMAN:
            return _assemble([year, "q", ROMAN[quarter]], order)
        case [year, "w", week]:
            return Span(date.fromisocalendar(_year(year), int(week), 1))
        case [year, month] | [year, "m", month] if len(year) == 4 and year.isdigit():
            return Span(date(int(year), _month(month), 1))
        case [month, year] if len(year) == 4 or month in MONTHS:
            return Span(date(_year(year), _month(month), 1))
        case [first, last, year] | [year, first, last] if first in MONTHS and last in MONTHS:
            return _assemble([first, str(_year(year) - (MONTHS[first] > MONTHS[last])), last, year], order)
        case [first, year, last, later] if first in MONTHS and last in MONTHS:
            months = 12 * (_year(later) - _year(year)) + MONTHS[last] - MONTHS[first] + 1
            return Span(date(_year(year), MONTHS[first], int(months > 0)), months)
        case [year, month, day] if len(year) == 4 and year.isdigit():
            pass
        case [month, day, year] if month in MONTHS:
            pass
        case [day, month, year] if month in MONTHS and len(year) == 4:
            pass
        case [_, _, _]:
            day, month, year = (parts[order.index(letter)] for letter in "dmy")
        case _:
            raise ValueError
    return Span(date(_year(year), _month(month), int(day)))


def _month(text: str) -> int:
    return int(text) if text.isdigit() else MONTHS[text]


def _year(text: str) -> int:
    """Two digits stand for 1969 to 2068, as in POSIX."""
    return int(text) if len(text) != 2 else 1969 + (int(text) - 69) % 100
