"""What statistics offices write in place of a figure, and beside a figure or a date."""

import re
from collections.abc import Iterable

from msplan.io.tables.headings import MULTIPLE
from msplan.io.wording import quoted
from msplan.problem.words import listing

GAP = re.compile(
    r"[-\u2010-\u2015\u2212.\u2026:*/?x]+ ?@?[a-z]{0,2}|[(\[][^\d()\[\]]{1,20}[)\]]|[cdfjsuwz]|nm|#?n[./ ]?[ad]\.?"
    r"|(?:not|no) (?:available|applicable|reported|published|meaningful|data(?: reported| available)?)"
    r"|nan|null|unavailable|missing|withheld|suppressed|confidential",
    re.IGNORECASE,
)
BRACKETED = r"\([^()]{1,30}\)|\[[^\[\]]{1,30}\]"
FLAGS = re.compile(  # the letters are Eurostat's, and mean provisional, estimated, a break and so on
    rf"(?:[PREF] |\([a-zA-Z]\) ?)?(?P<text>.*?\w)"
    rf"(?: ?(?:{BRACKETED}|[*\u2020\u2021\u00b9\u00b2\u00b3\u2070-\u2079]+)"
    r"|(?<=\d) [bcdefinprsuz]{1,3}|(?<=\d) ?[perPERF])*",
    re.ASCII,
)
PARTIAL = re.compile(
    r"[(\[].*\b(ytd|mtd|part(ial)?|incomplete|to date|so far|months?|q[1-3]|h1"
    r"|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov)[a-z]*)\b",
    re.IGNORECASE,
)


def is_partial(label: str) -> bool:
    """Whether a date's flag says that it covers only a part, as in "2024 (YTD)" or "2024 (Jan-Sep)"."""
    return bool(PARTIAL.search(label))


def is_gap(text: str) -> bool:
    """Whether a cell says that there is no figure."""
    return not text or bool(GAP.fullmatch(" ".join(text.split())))


def unflagged(text: str) -> str:
    """A figure or a date without its flags. "33 bn" and "33 (thousands)" stay as they are, since those are no flags."""
    match = FLAGS.fullmatch(" ".join(text.split())) if len(text) < 100 else None
    return match["text"] if match and not MULTIPLE.search(match.string[match.end("text") :].casefold()) else text


def examples(texts: Iterable[str]) -> str:
    return listing([quoted(text) for text in dict.fromkeys(texts)], 5)
