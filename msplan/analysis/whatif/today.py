"""Edits that force or forbid a decision, as `Kent.ordered=0` and `Kent.open=yes` do. They hold today unless dated."""

import math
from typing import Any

import numpy as np

from msplan.analysis.pins import pinned_at
from msplan.analysis.whatif.cases import Edit
from msplan.analysis.whatif.places import axis_of, picked, stage_of
from msplan.io.tables.numerals import readings
from msplan.io.wording import quoted
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.rules import Limit
from msplan.problem.schema import LARGEST

TODAY = ("ordered", "open")
WORDS = {"yes": (1.0, math.inf), "true": (1.0, math.inf), "no": (0.0, 0.0), "false": (0.0, 0.0)}


def wanted(edit: Edit) -> tuple[float, float]:
    """The least and the most that is ordered, or open."""
    number, most = readings(edit.value)[0], 1 if edit.datum == "open" else LARGEST
    if edit.sign == "=" and edit.value.casefold() in WORDS:
        return WORDS[edit.value.casefold()]
    if edit.sign != "=" or not (0 <= number <= most and number.is_integer()):
        choices = "yes or no" if edit.datum == "open" else "yes, no or a whole number"
        raise InputError(f"set {edit.datum} with = to {choices}, and not with {quoted(edit.sign + edit.value)}.")
    return number, number


def of_today(instance: Instance, edit: Edit) -> dict[str, Any]:
    """As rows of limits.csv would: one for all the orders that are named, or one for each site."""
    least, most = wanted(edit)
    named = picked(edit.where, [axis_of(instance, "facility")]).get("facility")
    pin, site = Limit(str(edit), edit.datum, stage=stage_of(instance, edit) or 1), instance.sites.of_facility
    pin = pin._replace(min=least or -math.inf, max=most)
    if edit.datum == "ordered":
        instance = pinned_at(instance, pin, np.ones(len(site), bool) if named is None else named)
    elif named is None:
        raise InputError(f"name the site first, as in {instance.sites.names[0]}.open={edit.value}.")
    else:
        for s in np.unique(site[named]):
            instance = pinned_at(instance, pin, site == s)
    return {"limits": instance.limits, "columns": instance.columns}
