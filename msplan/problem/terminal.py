"""Users' text as it may be shown, above all in a terminal."""

import re
from collections.abc import Iterable

# What shows as nothing, what breaks a line or reverses the text that follows, and what XML forbids.
UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
LONGEST = 80
LONG_WORD = re.compile(r"\S{300,}")  # which no path is


def visible(text: str) -> str:
    """Spell out control characters, as in `\\x07`, so that names which differ by one still differ."""
    return UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def shown(name: str, longest: int = LONGEST) -> str:
    """A name on one line, and cut if it is long."""
    line = visible(name)
    return line if len(line) <= longest else f"{line[: longest - 3]}..."


def with_names_shown(text: str, names: Iterable[str]) -> str:
    for name in sorted((name for name in names if len(name) > LONGEST or not name.isprintable()), key=len)[::-1]:
        text = text.replace(name, shown(name))
    return printable(text)


def printable(text: str) -> str:
    """Whole lines, in which the names can no longer be told from the rest."""
    return "\n".join(shown(LONG_WORD.sub(lambda word: shown(word[0]), line), 100_000) for line in text.split("\n"))
