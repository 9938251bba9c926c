"""A forecast's years in the settings of an instance."""

from collections.abc import Sequence

import numpy as np

from msplan.io.instance.destination import Folder
from msplan.io.instance.stages import YEARS
from msplan.problem.words import listing


def named_years(stage_names: Sequence[str]) -> tuple[int, ...]:
    """The stages' names, if all of them are years."""
    dated = all(name.isdecimal() and int(name) in YEARS for name in stage_names)
    return tuple(map(int, stage_names)) if dated else ()


def year_notes(place: Folder, stage_names: Sequence[str], stage_years: Sequence[int]) -> list[str]:
    """On the settings that `place` holds once a forecast with these stages is written."""
    stated, settings = place.setting("stage_years") if place.format() > 2 else None, place.name("settings")
    if stated and stage_names and stated != list(named_years(stage_names)):
        return [f"The stages are {listing(stage_names, 5)}, but stage_years in {settings} is {stated}. Check it."]
    if not stated and (np.diff(stage_years) != 1).any():
        return [
            f"The stages are not one year apart, and {settings} counts costs, lead times and lifetimes by the stage. "
            f"To give those and the demand by the year, set format = 3 and stage_years = {list(stage_years)}."
        ]
    return []
