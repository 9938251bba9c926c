"""Words for figures and for an instance's own money, units and stages, and what a plan orders now."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Bools, Floats, Ints
from msplan.problem.instance import Instance
from msplan.problem.risk import risk_in_words
from msplan.problem.schedule import Schedule
from msplan.problem.terminal import shown, with_names_shown

WIDEST_GAP = 100.0  # that is worth stating; a share of an objective near 0 has no limit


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


def gap_in_words(gap: float) -> str:
    return f"{gap:.4%}" if gap <= WIDEST_GAP else f">{WIDEST_GAP:,.0%}"


def money(value: float) -> str:
    """Two decimals for everyday sums, six significant digits for tiny ones."""
    return f"{value:,.2f}" if abs(value) >= 100 or value == 0 else f"{value:.6g}"


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def exact_money(instance: Instance, value: float) -> str:
    return priced(instance, money(value))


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


def stage_names(instance: Instance) -> tuple[str, ...]:
    """Their own names, or else their years, or else none."""
    return instance.stage_names or tuple(map(str, instance.stage_years))


def stage_name(instance: Instance, stage: int) -> str:
    """`stage` counts from 1."""
    return names[stage - 1] if (names := stage_names(instance)) else f"stage {stage}"


def a_year(instance: Instance) -> str:
    """What follows running money, which with a calendar is paid in each year of a stage."""
    return " a year" * bool(instance.stage_years)


def discount_in_words(instance: Instance) -> str:
    return f"{100 * instance.discount_rate:g}%{a_year(instance) or ' a stage'}"


def calendar_in_words(instance: Instance) -> str:
    """As in "stages start in 2025 and 2030, and the plan runs to the end of 2034", or ""."""
    if not (years := list(map(str, instance.stage_years))):
        return ""
    starts = listing(years) if len(years) <= 10 else f"{', '.join(years[:8])}, ... and {years[-1]}"
    stages = "stages start" if len(years) > 1 else "the stage starts"
    return f"{stages} in {starts}, and the plan runs to the end of {instance.calendar.years[-1] - 1:.0f}"


def when_in_words(instance: Instance, chance: Floats) -> str:
    """From a chance for each stage, as in "in 2026 and 2027, and with a chance of 40% in 2028"."""
    stages = [(stage_name(instance, int(t) + 1), chance[t]) for t in np.flatnonzero(chance)]
    certain = listing([stage for stage, share in stages if share >= 1 - 1e-9])
    possible = listing([f"{rounded(100 * share)}% in {stage}" for stage, share in stages if share < 1 - 1e-9])
    return ", and ".join([f"in {certain}"] * bool(certain) + [f"with a chance of {possible}"] * bool(possible))


def some_of(names: Sequence[str], chosen: Bools, most: int = 7) -> str:
    return listing([names[k] for k in np.flatnonzero(chosen).tolist()], most, "{:,} more")


def listing(items: Sequence[str], most: int = 10, rest: str = "{:,} others") -> str:
    """As in "A, B and C", with a count for those beyond the first `most`."""
    shown = list(items) if len(items) <= most + 1 else [*items[:most], rest.format(len(items) - most)]
    return " and ".join(filter(None, (", ".join(shown[:-1]), *shown[-1:])))


def for_terminal(instance: Instance, text: str) -> str:
    """With the instance's long names cut, and their control characters spelt out."""
    own = instance.name, instance.unit, instance.currency, instance.demand_unit, *instance.stage_names
    places = *instance.facilities, *instance.sites.names, *instance.customers, *instance.periods, *instance.products
    return with_names_shown(text, chain(own, places, instance.tree.nodes, (limit.name for limit in instance.limits)))


def aligned(rows: Sequence[Sequence[str]], left: Sequence[int] = (0,)) -> list[str]:
    """Lines whose columns are as wide as their cells need. Those in `left` are flush left."""
    rows = [[*map(shown, row[:-1]), *row[-1:]] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = [str.ljust if k in left else str.rjust for k in range(len(widths))]
    return [
        "  ".join(side(cell, width) for cell, side, width in zip(row, sides, widths, strict=True) if width).rstrip()
        for row in rows
    ]


def order_verb(instance: Instance) -> str:
    return "Build" if instance.is_basic else "Order"


def largest_first(values: Floats) -> Ints:
    """The positions of the values above 0."""
    return np.argsort(-values, kind="stable")[: np.count_nonzero(values > 0)]


def ordering_now(schedule: Schedule) -> Ints:
    """The facilities that order at the first stage, the largest order first."""
    return largest_first(schedule.ordered[0])
