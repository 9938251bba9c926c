"""What a table leaves open, where the readings would give different trees. Each is refused until the user answers."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from msplan.io.wording import quoted, suggestion
from msplan.problem.errors import InputError

MEANT = ("totals", "twins", "repeats", "rows", "incomplete", "start", "foresight", "stages", "durations")


class Doubt(NamedTuple):
    text: str  # the cause, and the remedy if the table is not meant as it stands
    word: str = ""  # of MEANT, if the table may be meant as it stands
    condition: str = ""  # under which it is

    def __str__(self) -> str:
        return f"{self.text} If {self.condition}, give --meant {self.word}." if self.word else self.text


def checked_meant(words: Iterable[str]) -> tuple[str, ...]:
    meant = tuple(part.strip() for word in words for part in str(word).split(","))
    for word in meant:
        if word not in MEANT:
            raise InputError(f"--meant has no {quoted(word)}.{suggestion(word, MEANT)} It takes {', '.join(MEANT)}.")
    return meant


def refuse(source: object, doubts: Iterable[Doubt], meant: Collection[str]) -> None:
    """All at once, so that one more run can answer them."""
    unanswered = [f"{source}: {doubt}" for doubt in doubts if doubt.word not in meant]
    if unanswered:
        raise InputError("\n".join(unanswered))
