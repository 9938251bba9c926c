"""A forecast's years in the settings of an instance."""

from collections.abc import Sequence

import numpy as np

from msplan.forecast.doubts import Doubt
from msplan.io.instance.destination import Folder, Setting
from msplan.io.instance.stages import YEARS
from msplan.problem.words import listing


def named_years(stage_names: Sequence[str]) -> tuple[int, ...]:
    """The stages' names, if all of them are years."""
    dated = all(name.isdecimal() and int(name) in YEARS for name in stage_names)
    return tuple(map(int, stage_names)) if dated else ()


def year_doubts(place: Folder, renewed: Setting, by_year: bool, by_stage: bool) -> list[Doubt]:
    """On the settings that `place` holds. `renewed` has the forecast's stage_years, if its stages are named by years.

    Its demand may be that of one year, or the total of a whole stage.
    """
    stated = place.setting("stage_years")
    settings, years = place.name("settings"), renewed.value
    long_stages = bool((np.diff(years) != 1).any())
    if stated and years and stated != years and not place.renews(renewed):
        cause = (
            f"the stages are {listing(list(map(str, years)), 5)}, but stage_years in {settings} is {stated}. Change it."
        )
    elif stated and long_stages and by_stage:
        cause = (
            f"the demand is a whole stage's sum, but with stage_years in {settings} it counts in every year. Remove it."
        )
    elif not stated and long_stages and by_year and place.holds("settings"):
        cause = (
            f"the stages are not one year apart, and {settings} counts demand, costs, lead times and lifetimes by the "
            f"stage. To count them by the year, set stage_years = {years}."
        )
    else:
        return []
    return [Doubt(cause, "stages", "the settings are right")]
