"""Dates in the usual spellings. The order of day and month is settled by the whole column, or by the user."""

import re
from datetime import date, timedelta

import numpy as np

from msplan.io.tables.table import Table
from msplan.io.wording import quoted
from msplan.problem.arrays import Ints

ORDERS = ("dmy", "mdy", "ymd")
NAMES = "january february march april may june july august september october november december"
MONTHS = {name[:size]: k for k, name in enumerate(NAMES.split(), 1) for size in (3, 4, None)}
TIME = re.compile(r"(?<=\d)(t|,? +)\d\d?:\d\d(:\d\d([.,]\d+)?)? *([ap]m)? *(z|utc|gmt|[+-]\d\d(:?\d\d)?)?$")
FILLER = re.compile(r"(?<=\d)(st|nd|rd|th)\b|^(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
SPREADSHEET_EPOCH = date(1899, 12, 30)


def read_dates(table: Table, column: int, rows: Ints, order: str | None = None) -> np.ndarray:
    """The dates in `rows` of a column, as datetime64[D]. A year, a quarter or a month is its first day."""
    cells, heading = list(table.cells(column)), table.header[column]
    wanted = {cells[row]: row for row in rows[::-1].tolist()}
    orders = (order,) if order else ORDERS
    readings = {one: {text: parse_date(text, one) for text in set(cells)} for one in orders}

    def faults(one: str) -> tuple[int, int]:
        unread = [text for text, day in readings[one].items() if day is None]
        return sum(text in wanted for text in unread), len(unread)

    best, *rivals = (one for one in orders if faults(one) == min(map(faults, orders)))
    days = readings[best]
    for text in sorted(wanted, key=wanted.__getitem__):
        if days[text] is None:
            cause = "which is not a date. Write it like 2024-01-31, 31 Jan 2024, 2024-01, 2024-Q1 or 2024."
            if any(parse_date(text, one) for one in ORDERS):
                cause = f"which does not fit the order {best} of {'--date-order' if order else 'the other rows'}."
            raise table.error(wanted[text], f"{heading} is {quoted(text)}, {cause}" if text else f"{heading} is empty.")
    for text in sorted(wanted, key=wanted.__getitem__):
        for rival in (one for one in rivals if readings[one][text] not in (None, days[text])):
            raise table.error(
                wanted[text],
                f"{heading} is {quoted(text)}, which is ambiguous: it may be {days[text]} or {readings[rival][text]}, "
                f"and no other row settles it. Give --date-order {best} or --date-order {rival}.",
            )
    known = {text: np.datetime64(days[text], "D") for text in wanted}
    return np.array([known[cells[row]] for row in rows.tolist()], "datetime64[D]")


def parse_date(text: str, order: str) -> date | None:
    """`order` matters only where the spelling leaves it open."""
    bare = FILLER.sub("", TIME.sub("", text.casefold().strip()))
    if re.search(r"[^a-z0-9\s,./'-]", bare):
        return None
    try:
        day = _assemble(re.findall(r"[a-z]+|[0-9]+", re.sub(r"^(?:(\d{4,})\.0|(\d{5})\.\d+)$", r"\1\2", bare)), order)
    except (ValueError, KeyError, OverflowError):
        return None
    return day if 1800 <= day.year < 2200 else None


def _assemble(parts: list[str], order: str) -> date:
    match parts:
        case [digits] if len(digits) == 5:
            return SPREADSHEET_EPOCH + timedelta(int(digits))
        case [digits] if len(digits) in (4, 6, 8):
            return date(int(digits[:4]), int(digits[4:6] or 1), int(digits[6:] or 1))
        case [year, "q", quarter] | ["q", quarter, year]:
            return date(_year(year), 3 * int(quarter) - 2, 1)
        case [year, "w", week]:
            return date.fromisocalendar(_year(year), int(week), 1)
        case [year, month] | [year, "m", month] if len(year) == 4 and year.isdigit():
            return date(int(year), _month(month), 1)
        case [month, year] if len(year) == 4 or month in MONTHS:
            return date(_year(year), _month(month), 1)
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
    return date(_year(year), _month(month), int(day))


def _month(text: str) -> int:
    return int(text) if text.isdigit() else MONTHS[text]


def _year(text: str) -> int:
    """Two digits stand for 1969 to 2068, as in POSIX."""
    return int(text) if len(text) != 2 else 1969 + (int(text) - 69) % 100
