"""Limits that an analysis adds to an instance, to state what the past or a given plan has settled."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from msplan.io.instance.rules import repeated_limit
from msplan.problem.arrays import Bools
from msplan.problem.instance import Instance
from msplan.problem.rules import ON_SITES, Limit


def with_pins(instance: Instance, pins: Iterable[Limit]) -> Instance:
    """A pin's `where` means exactly that site if it counts sites, and else exactly that facility.

    Where the name stands for others too, a column of weights picks the one that is meant.
    """
    for pin in pins:
        names = (instance.site if pin.of in ON_SITES else ()) or instance.facilities
        instance = pinned_at(instance, pin, np.array(names, object) == pin.where if pin.where else None)
    return instance


def pinned_at(instance: Instance, pin: Limit, meant: Bools | None) -> Instance:
    """With one more limit, which counts just the facilities that are `meant`, if they are given."""
    columns = dict(instance.columns)
    if meant is not None:
        first = int(meant.argmax())
        places = (
            pin.where,
            instance.facilities[first],
            *(each[first] for each in (instance.site, instance.group) if each),
        )
        fitting = (each for each in places if (meant == instance.covered_by(pin._replace(where=each))).all())
        if (where := next(fitting, None)) is None:
            column = next(name for k in count(len(columns) + 1) if (name := f"only_{k}") not in columns)
            columns[column], pin = np.where(meant, 1.0, np.nan), pin._replace(times=column)
        pin = pin._replace(where=where or "")
    return replace(instance, limits=(*instance.limits, pin), columns=tuple(columns.items()))


def writable(limits: Sequence[Limit]) -> tuple[Limit, ...]:
    """Without the rows that have no side left. A row that a file would refuse as a repeat gets another name."""
    rows = [one for one in limits if (one.min, one.max) != (-np.inf, np.inf)]
    while repeat := repeated_limit(rows):
        rows[repeat[0]] = rows[repeat[0]]._replace(name=f"{rows[repeat[0]].name} again")
    return tuple(rows)
