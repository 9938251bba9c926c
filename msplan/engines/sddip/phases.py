"""Which cuts to use when."""

from typing import NamedTuple

from msplan.problem.errors import InputError

KINDS = ("benders", "strengthened", "lagrangian", "integer")


class Phase(NamedTuple):
    whole: bool  # whether the forward pass keeps units whole
    kinds: tuple[str, ...]
    words: str


def phases(cuts: str | None, binary: bool) -> list[Phase]:
    """The phases for the kinds of cut named in `cuts`, the cheapest first."""
    default = KINDS if binary else KINDS[:-1]
    kinds = default if cuts is None else tuple(kind.strip() for kind in cuts.split(","))
    for kind in kinds:
        if kind not in KINDS:
            raise InputError(f'the kind of cut "{kind}" is unknown; choose among {", ".join(KINDS)}.')
        if kind not in default:
            raise InputError("integer cuts hold only for states of zeros and ones; add the option binary.")
    last = tuple(kind for kind in KINDS[2:] if kind in kinds)
    names = " and ".join(last).replace("lagrangian", "Lagrangian")
    wanted = {
        Phase(False, ("benders",), "Benders cuts on the relaxation"): "benders" in kinds,
        Phase(True, ("benders",), "Benders cuts at whole units"): "benders" in kinds,
        Phase(True, ("strengthened",), "Strengthened Benders cuts"): "strengthened" in kinds,
        Phase(True, last, f"{names[:1].upper()}{names[1:]} cuts"): bool(last),
    }
    return [phase for phase, used in wanted.items() if used]
