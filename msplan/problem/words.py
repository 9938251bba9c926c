"""An instance's own words for its money, units and stages, and what a plan orders now."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Ints
from msplan.problem.instance import Instance
from msplan.problem.risk import risk_in_words
from msplan.problem.schedule import Schedule, newly_open


class Goal(NamedTuple):
    """How to speak of the objective, which is always minimised."""

    noun: str
    bound: str
    sign: int

    def shown(self, objective: float) -> float:
        return self.sign * objective + 0.0


COST, PROFIT = Goal("cost", "lower bound", 1), Goal("profit", "upper bound", -1)


def goal_of(instance: Instance) -> Goal:
    return PROFIT if instance.uses("price") else COST


def risk_words(instance: Instance) -> str:
    """The risk settings, in terms of the instance's goal."""
    return risk_in_words(instance).replace(COST.noun, goal_of(instance).noun)


def total_unit(instance: Instance) -> str:
    """The unit of a stage's demand. `demand_unit` is that of a rate, which durations that sum to 1 keep."""
    kept = not instance.demand_unit or np.isclose(instance.values("duration").sum(), 1)
    return instance.demand_unit if kept else f"{instance.demand_unit} x duration"


def priced(instance: Instance, number: str) -> str:
    """A sign such as $ goes before the number, and a word such as EUR after it."""
    if not instance.currency:
        return number
    sign, digits = (number[0], number[1:]) if number[0] in "+-" else ("", number)
    return f"{number} {instance.currency}" if instance.currency[-1].isalnum() else f"{sign}{instance.currency}{digits}"


def rounded(value: float, digits: int = 3) -> str:
    """So many significant digits, written out, as in 12,300 and 0.0123."""
    near = float(f"{value:.{digits}g}") + 0.0
    return f"{near:,.{digits if abs(near) < 1e-4 else 15}g}" if abs(near) < 1e15 else f"{near:,.0f}"


def unit_name(instance: Instance, count: float = 2) -> str:
    """The word for so many units. An abbreviation such as MW, or a word that is plural already, stays as it is."""
    word = instance.unit or "unit"
    if count == 1 or not (word[1:].islower() and word[-1].isalpha() and word.isascii()):
        return word
    if word.endswith(("us", "ss", "x", "ch", "sh")):
        return f"{word}es"
    if word.endswith("y") and word[-2:-1] not in "aeiou":
        return f"{word[:-1]}ies"
    return f"{word.removesuffix('s')}s"


def stage_name(instance: Instance, stage: int) -> str:
    """`stage` counts from 1."""
    return instance.stage_names[stage - 1] if instance.stage_names else f"stage {stage}"


def listing(items: Sequence[str], most: int = 10, rest: str = "{:,} others") -> str:
    """As in "A, B and C", with a count for those beyond the first `most`."""
    shown = list(items) if len(items) <= most + 1 else [*items[:most], rest.format(len(items) - most)]
    return " and ".join(filter(None, (", ".join(shown[:-1]), *shown[-1:])))


def aligned(rows: Sequence[Sequence[str]], left: Sequence[int] = (0,)) -> list[str]:
    """Lines whose columns are as wide as their cells need. Those in `left` are flush left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = [str.ljust if k in left else str.rjust for k in range(len(widths))]
    return [
        "  ".join(side(cell, width) for cell, side, width in zip(row, sides, widths, strict=True) if width).rstrip()
        for row in rows
    ]


def order_verb(instance: Instance) -> str:
    return "Order" if instance.extensions else "Build"


def ordering_now(schedule: Schedule) -> Ints:
    """The facilities that order at the first stage, the largest order first."""
    return np.argsort(-schedule.ordered[0], kind="stable")[: np.count_nonzero(schedule.ordered[0])]


def opening_now(instance: Instance, schedule: Schedule) -> list[str]:
    """The sites that open at the first stage, of those whose opening has a price."""
    return [
        instance.sites.names[s] for s in np.flatnonzero(newly_open(instance, schedule)[0] * instance.sites.undecided)
    ]


def spend_now(instance: Instance, schedule: Schedule) -> float:
    """The first stage's build and opening costs as paid, without salvage."""
    building = schedule.ordered[0] @ instance.at_nodes("build_cost")[0]
    return float(building + newly_open(instance, schedule)[0] @ instance.sites.opening_cost)
