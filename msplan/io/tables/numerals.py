"""Numbers as written: with either decimal mark, grouped digits, a currency, a percent, a slash or brackets."""

import math
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from functools import cache

import numpy as np
import orjson

from msplan.problem.arrays import Bools, Floats

MARKS = (".", ",")
EXACT = "\x1f"  # precedes a number that a workbook holds as one, not as text; str.strip drops it
CURRENCY = re.compile("[$€£¥₹]")
DIGIT_COMMA_DIGIT = re.compile(r",(?<=\d,)\d")  # the comma comes first, which makes the search fast
MONTH = re.compile(r"(19|20)\d\d\.\d\d?|\d\d?\.(19|20)\d\d")

_SPELLINGS = str.maketrans("\u2212\u2013\u2019\u00a0\u2009\u202f", "--'   ")
_FRACTION = re.compile(
    r"(?:([0-9]{1,15}) +)?([0-9]{1,15}) ?[/\u2044] ?(?!(?:19|20)\d\d$)([1-9][0-9]{0,14})"
)  # no month of a year
_MONEY = rf"([-+]?){CURRENCY.pattern} *(.+)|(.*?[^ ]) *{CURRENCY.pattern}"
# Accountants put a negative number in brackets, or its sign last. A sign after a whole number may mean "and later".
_BRACKETS = re.compile(r"([^()]*)\(([^()+-]+)\)([^()]*)")
_SIGN_LAST = re.compile(r"(\d[\d.,' ]*\d)-")


def readings(cell: str) -> tuple[float, float]:
    """A cell's value if the decimal mark is a point, and if it is a comma; nan where it is then no number."""
    if cell.startswith(EXACT) or cell.isdecimal():
        return (plain_number(cell.strip()),) * 2
    text = cell.strip()
    if not text.isascii():
        text = re.sub("[¼-¾⅐-⅞]", lambda sign: f" {unicodedata.normalize('NFKC', sign[0])}", text).strip()
        text = text.translate(_SPELLINGS)
    if fraction := _FRACTION.fullmatch(text):
        whole, above, below = map(int, fraction.groups("0"))
        return (whole + above / below,) * 2
    if "(" in text:
        text = _without_brackets(text)
    if CURRENCY.search(text) and (money := re.fullmatch(_MONEY, text)):
        text = "".join(money.groups(""))
        if text == "-":  # how an accounting format shows no money
            return 0.0, 0.0
    if text.endswith("-") and _SIGN_LAST.fullmatch(text) and not text[:-1].isdecimal():
        text = f"-{text[:-1]}"
    return _value(_pattern(".").fullmatch(text)), _value(_pattern(",").fullmatch(text))


def _without_brackets(text: str) -> str:
    """With a minus sign in their place. Only a currency or a percent sign may stand outside them."""
    if match := _BRACKETS.fullmatch(text):
        before, inside, after = map(str.strip, match.groups())
        outside = before + after
        if re.search(r"\d", inside) and (outside in ("", "%") or CURRENCY.fullmatch(outside)):
            return f"-{before}{inside}{after}"
    return text


def whole_readings(cell: str) -> set[int]:
    """The whole numbers that a cell may mean: one for 2,035, and two for 2,000."""
    return {int(value) for value in readings(cell) if value.is_integer()}


def plain_number(text: str) -> float:
    try:
        return float(text) if text else math.nan
    except ValueError:
        return math.nan


class Readings:
    """Both readings of a column, and what its cells show about the decimal mark."""

    def __init__(self, cells: Iterable[str], count: int) -> None:
        point, comma = np.fromiter(map(readings, cells), np.dtype((float, 2)), count).T
        self.values: dict[str, Floats] = {".": point, ",": comma}
        self.numeric: Bools = ~(np.isnan(point) & np.isnan(comma))
        self.ambiguous: Bools = ~np.isnan(point) & ~np.isnan(comma) & (point != comma)
        only = {".": self.numeric & np.isnan(comma), ",": self.numeric & np.isnan(point)}
        self.proof = {mark: int(rows.argmax()) for mark, rows in only.items() if rows.any()}  # the first such row


@cache
def _pattern(mark: str) -> re.Pattern[str]:
    """A number with this decimal mark. Its digits may be grouped in threes or, with a point, in the Indian way."""
    other, indian = (",", r"|[1-9]\d?(?:,\d\d)+,\d{3}") if mark == "." else (".", "")
    return re.compile(
        rf"(?P<whole>[-+]?(?:\d*|[1-9]\d{{0,2}}(?P<gap>[{other} '])(?:\d{{3}}(?P=gap))*\d{{3}}{indian}))"
        rf"(?:[{mark}](?P<part>\d*))?(?:[eE](?P<power>[-+]?\d{{1,4}}))?(?P<percent> ?%)?"
    )


def _value(match: re.Match[str] | None) -> float:
    if match is None:
        return math.nan
    whole, gap, part, power, percent = match.groups("")
    digits = whole.replace(gap or ",", "")
    if not (part or digits.lstrip("+-")):
        return math.nan
    return float(f"{digits}.{part}e{int(power or 0) - 2 * bool(percent)}")


def bare_numbers(text: str, separator: str) -> Floats:
    """A quick reading of cells that all hold only digits and a point, as `float` would read them; else no numbers."""
    with suppress(ValueError):
        if not text.encode().translate(None, b"0123456789." + separator.encode()):
            return np.array(orjson.loads(f"[{text.replace(separator, ',')}]"), float)
    return np.zeros(0)
