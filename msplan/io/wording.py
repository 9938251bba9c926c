"""Help with names that are nearly right."""

import json
from collections.abc import Iterable

from msplan.problem.terminal import shown


def if_your_own(name: str) -> str:
    """How to say that a file, a sheet, a column or a key is none of msplan's."""
    return f"If it is your own, have it left out with the setting ignore = [{json.dumps(name, ensure_ascii=False)}]."


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` most resembles, if any does."""
    from difflib import get_close_matches

    spelling = {other.casefold(): other for other in known}
    return next((spelling[match] for match in get_close_matches(name.casefold(), spelling, 1)), None)


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence to append to a message, or nothing."""
    match = nearest(name, known)
    return f" Did you mean {quoted(match)}?" if match else ""


def quoted(text: str) -> str:
    """A cell as a message shows it: in quotes, on one line, and short."""
    return f'"{shown(" ".join(text.splitlines()), 60)}"'
