"""Users' text as a terminal may show it. Files and pages keep every name whole."""

import re
from collections.abc import Iterable

# Control characters, and those that break a line or turn the direction of writing.
UNSEEN = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")
LONGEST = 80
LONG_WORD = re.compile(r"\S{300,}")  # which no path is


def shown(name: str, longest: int = LONGEST) -> str:
    """A name on one line, with such characters spelt out, and cut if it is long."""
    line = UNSEEN.sub(lambda match: match[0].encode("unicode_escape").decode(), name)
    return line if len(line) <= longest else f"{line[: longest - 3]}..."


def with_names_shown(text: str, names: Iterable[str]) -> str:
    for name in sorted((name for name in names if len(name) > LONGEST or not name.isprintable()), key=len)[::-1]:
        text = text.replace(name, shown(name))
    return printable(text)


def printable(text: str) -> str:
    """Whole lines, in which the names can no longer be told from the rest."""
    return "\n".join(shown(LONG_WORD.sub(lambda word: shown(word[0]), line), 100_000) for line in text.split("\n"))
