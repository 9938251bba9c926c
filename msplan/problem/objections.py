"""Data that can be read, but that would give the plan of another problem than the user's."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from msplan.problem.doubts import DATA_DOUBTS
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.undefined import undefined_parts

FILE_DOUBTS = ("coordinates", "missing_demand", "stage_numbers")  # which the reader raises
DOUBTS = (*DATA_DOUBTS, *FILE_DOUBTS)  # the words that the setting `meant` may list
NEEDS_RULES = (
    "this instance was advanced from a plan that kept your own rules. Give them again, with --rules or rules=; their "
    "stages now count from the new first one. To plan without them, delete needs_rules from the settings, or in Python "
    "use dataclasses.replace(instance, needs_rules=False)."
)


def refuse_doubtful(instance: Instance) -> None:
    """Raise InputError unless the instance may be solved. It can be read, and its stored results open, either way."""
    checked_meant(instance.meant)
    objections = [*instance.objections, *undefined_parts(instance)]
    objections += [f"{cause} {if_meant(word, DATA_DOUBTS[word].reading)}" for word, cause in _unanswered(instance)]
    if instance.needs_rules and not instance.rules:
        objections.append(NEEDS_RULES)
    if objections:
        raise InputError("\n".join(objections))


def vouched(instance: Instance) -> Instance:
    """A copy whose data all count as meant. It is for an instance that msplan has made from data that passed."""
    words = [word for word, _ in _unanswered(instance)]
    return replace(instance, meant=(*instance.meant, *words)) if words else instance


def _unanswered(instance: Instance) -> Iterator[tuple[str, str]]:
    """The word of each doubt that the data raise, with its first cause."""
    for word, doubt in DATA_DOUBTS.items():
        if word not in instance.meant and (cause := next(doubt.causes(instance), "")):
            yield word, cause


def if_meant(word: str, reading: str) -> str:
    """How to say that the data are meant in this `reading`."""
    return f'If {reading}, say so with the setting meant = ["{word}"].'


def checked_meant(words: Sequence[str]) -> tuple[str, ...]:
    for word in words:
        if word not in DOUBTS:
            raise InputError(f"meant lists {word!r}, but it may list only {', '.join(sorted(DOUBTS))}.")
    return tuple(words)
