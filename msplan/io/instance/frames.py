"""Build an instance from data frames."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from msplan.io.instance.assemble import FORMAT_2_TABLES, assemble
from msplan.io.instance.facilities import FORMAT_2
from msplan.io.settings import FORMAT, NEWEST_FORMAT, Settings
from msplan.io.tables.frames import frame_table
from msplan.io.wording import NEEDS_FORMAT_2
from msplan.problem.instance import Instance

if TYPE_CHECKING:
    import pandas as pd

KEY_COLUMNS = ("node", "facility", "customer", "stage")


def instance_from_frames(
    *,
    facilities: "pd.DataFrame",
    tree: "pd.DataFrame",
    demand: "pd.DataFrame",
    costs: "pd.DataFrame | None" = None,
    customers: "pd.DataFrame | None" = None,
    risk_weight: ArrayLike = 0.0,
    confidence: ArrayLike = 0.95,
    cost_per_mile: float | None = None,
    name: str = "instance",
    existing: "pd.DataFrame | None" = None,
    limits: "pd.DataFrame | None" = None,
    format: int | None = None,
    discount_rate: float | None = None,
    salvage: bool | None = None,
    risk_measure: str | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    work_limit: float | None = None,
    currency: str | None = None,
    unit: str | None = None,
    demand_unit: str | None = None,
    stage_names: Sequence[str] | None = None,
    cost_per_km: float | None = None,
) -> Instance:
    """Build an instance from frames with the columns of the files of the same names, through the same checks.

    A missing value is an empty cell, and an index named node, facility, customer or stage counts as a column.
    Messages count a frame's rows from 1.

    The arguments from `existing` to `stage_names` belong to format 2, and any of them selects it. Without them,
    pass `format=2` to use the further columns of `facilities`, such as lead_time; otherwise they are ignored, with a
    warning.
    """
    further = {
        "discount_rate": discount_rate, "salvage": salvage, "risk_measure": risk_measure, "gap": gap,
        "time_limit": time_limit, "work_limit": work_limit, "currency": currency, "unit": unit,
        "demand_unit": demand_unit,
        "stage_names": stage_names,
    }  # fmt: skip
    given: dict[str, Any] = {key: value for key, value in further.items() if value is not None}
    implied = NEWEST_FORMAT if given or existing is not None or limits is not None else FORMAT
    given |= {"risk_weight": risk_weight, "confidence": confidence, "cost_per_mile": cost_per_mile, "name": name}
    given["cost_per_km"] = cost_per_km
    given["format"] = implied if format is None else format
    settings = Settings("settings", {key: _plain(value) for key, value in given.items()})
    settings.check_format()

    frames = {"facilities": facilities, "tree": tree, "demand": demand}
    optional = {"costs": costs, "customers": customers, "existing": existing, "limits": limits}
    frames |= {key: frame for key, frame in optional.items() if frame is not None}
    unused = [key for key in FORMAT_2_TABLES if key in frames and settings.version == FORMAT]
    tables = {
        key: frame_table(key, frame, (*KEY_COLUMNS, *["limit"] * (key == "limits")))
        for key, frame in frames.items()
        if key not in unused
    }
    ignored = [column for column in FORMAT_2 if column in tables["facilities"]]
    if ignored and format is None and implied == FORMAT:
        advice = "Pass format=2 to use such columns, or format=1 to ignore them without this warning."
        warnings.warn(f"facilities: format 1 ignores {', '.join(ignored)}. {advice}", stacklevel=2)
    return assemble(tables, settings, "instance", [f"{key} is ignored. {NEEDS_FORMAT_2} it." for key in unused])


def _plain(value: Any) -> Any:
    """Python's own numbers and lists in place of NumPy's."""
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value
