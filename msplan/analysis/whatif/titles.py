"""A case in words, as in "demand 30% higher, and the max of budget at $4,500,000 in 2026"."""

import math
from collections.abc import Sequence

from msplan.analysis.whatif.cases import Edit
from msplan.analysis.whatif.places import stage_of
from msplan.analysis.whatif.today import TODAY, wanted
from msplan.io.tables.headings import standard
from msplan.io.tables.numerals import readings
from msplan.problem.instance import Instance
from msplan.problem.words import priced, stage_name, unit_name

NOUNS = {"cost": "route cost", "max_units": "most units", "min_served": "least share served"}
SHARES = ("availability", "min_served", "discount_rate", "confidence")


def title(instance: Instance, edits: Sequence[Edit]) -> str:
    """The edits have been made once, so they are sound."""
    return ", and ".join(_in_words(instance, edit._replace(datum=standard(edit.datum))) for edit in edits)


def _in_words(instance: Instance, edit: Edit) -> str:
    stage, names = stage_of(instance, edit), edit.where
    when = f" {'in' if instance.stage_names or instance.stage_years else 'at'} {stage_name(instance, stage)}" * bool(
        stage
    )
    if edit.datum in TODAY:
        return _decision(instance, edit) + (when or " now")
    number, is_limit = readings(edit.value)[0], edit.datum in ("min", "max")
    if edit.datum == "max_units" and names and (edit.sign, number) == ("=", 0):
        return f"without {names}"
    noun = NOUNS.get(edit.datum, edit.datum.replace("_", " "))
    subject = f"{names} ({noun})" if is_limit else f"{noun} of {names}" if names else noun
    if math.isnan(number) or math.isinf(number):
        return f"{subject} {'unlimited' if edit.value.casefold() == 'inf' else edit.value}{when}"
    if edit.sign == "*":
        change = f"{abs(number - 1) * 100:.10g}% {'higher' if number > 1 else 'lower'}"
        return f"{subject} {'unchanged' if number == 1 else change if 0 < number < 2 else f'times {number:g}'}{when}"
    kinds = {limit.of for limit in instance.limits if limit.name == edit.where and not limit.times} if is_limit else ()
    figure = f"{number if edit.sign == '=' else abs(number):{'.0f' if edit.datum == 'end_year' else ',.12g'}}"
    if edit.datum.endswith(("cost", "price")) or kinds == {"spend"}:
        figure = priced(instance, figure)
    elif edit.sign == "=" and (edit.datum in SHARES or kinds in ({"served_share"}, {"reserve"})):
        figure = f"{100 * number:.10g}%"
    if edit.sign == "=":
        return f"{subject} at {figure}{when}"
    return f"{subject} {'up' if (number >= 0) == (edit.sign == '+') else 'down'} by {figure}{when}"


def _decision(instance: Instance, edit: Edit) -> str:
    least, most = wanted(edit)
    if edit.datum == "open":
        return f"{edit.where} {'open' if least else 'not open'}"
    what = (
        "no order"
        if not most
        else f"an order of {most:,.0f} {unit_name(instance, most)}"
        if least == most
        else "an order"
    )
    return what + f" at {edit.where}" * bool(edit.where)
