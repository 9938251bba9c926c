"""Build an instance from data frames."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from msplan.io.instance.assemble import LATER_TABLES, assemble
from msplan.io.instance.facilities import OTHERS
from msplan.io.instance.rules import EXISTING_COLUMNS, LIMIT_COLUMNS
from msplan.io.settings import FORMAT, FORMAT_3, Settings
from msplan.io.tables.frames import frame_table
from msplan.io.tables.headings import standard
from msplan.io.wording import needs_format
from msplan.problem.instance import Instance
from msplan.problem.rules import LIMITED, ON_UNITS
from msplan.problem.schema import data_of

if TYPE_CHECKING:
    import pandas as pd

KEY_COLUMNS = ("node", "facility", "customer", "stage")
FURTHER_KEYS = ("period", "product")
FURTHER_COLUMNS = {"facilities": OTHERS, "customers": {}, "existing": EXISTING_COLUMNS, "limits": LIMIT_COLUMNS}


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
    salvage: bool | str | None = None,
    risk_measure: str | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    work_limit: float | None = None,
    currency: str | None = None,
    unit: str | None = None,
    demand_unit: str | None = None,
    stage_names: Sequence[str] | None = None,
    cost_per_km: float | None = None,
    periods: "pd.DataFrame | None" = None,
    products: "pd.DataFrame | None" = None,
    supply: "pd.DataFrame | None" = None,
    stage_years: Sequence[int] | None = None,
    end_year: int | None = None,
) -> Instance:
    """Build an instance from frames with the columns of the files of the same names, through the same checks.

    A missing value is an empty cell, and an index named node, facility, customer or stage counts as a column.
    Messages count a frame's rows from 1.

    The arguments from `existing` to `stage_names` belong to format 2, and any of them selects it. Without them,
    pass `format=2` to use the further columns of `facilities`, such as lead_time; otherwise they are ignored, with a
    warning. In the same way `periods`, `products`, `supply`, `stage_years`, `salvage="annuity"` or a limit of one of
    its kinds selects format 3, and without them `format=3` is needed for columns such as price or removal_cost.
    """
    further = {
        "discount_rate": discount_rate, "salvage": salvage, "risk_measure": risk_measure, "gap": gap,
        "time_limit": time_limit, "work_limit": work_limit, "currency": currency, "unit": unit,
        "demand_unit": demand_unit, "stage_names": stage_names, "stage_years": stage_years, "end_year": end_year,
    }  # fmt: skip
    given: dict[str, Any] = {key: value for key, value in further.items() if value is not None}
    optional = {"costs": costs, "customers": customers, "existing": existing, "limits": limits}
    optional |= {"periods": periods, "products": products, "supply": supply}
    frames = {"facilities": facilities, "tree": tree, "demand": demand}
    frames |= {key: frame for key, frame in optional.items() if frame is not None}
    newest = any(standard(str(kind)) in set(LIMITED) - set(ON_UNITS) for kind in getattr(limits, "of", ()))
    newest |= isinstance(salvage, str) or not given.keys().isdisjoint(FORMAT_3)
    implied = max(2 if given else FORMAT, 3 * newest, *(LATER_TABLES.get(key, FORMAT) for key in frames))
    given |= {"risk_weight": risk_weight, "confidence": confidence, "cost_per_mile": cost_per_mile, "name": name}
    given["cost_per_km"] = cost_per_km
    given["format"] = implied if format is None else format
    settings = Settings("settings", {key: _plain(value) for key, value in given.items()})
    settings.check_format()

    unused = [key for key in frames if LATER_TABLES.get(key, FORMAT) > settings.version]
    own = {"limits": ["limit"], "supply": ["site"]}
    keys = (*KEY_COLUMNS, *FURTHER_KEYS * (settings.version > 2))
    tables = {
        key: frame_table(key, frame, (*keys, *own.get(key, ()))) for key, frame in frames.items() if key not in unused
    }
    for key in FURTHER_COLUMNS if format is None else ():
        formats = {datum.name: datum.format for datum in data_of(key)} | FURTHER_COLUMNS[key]
        if ignored := [name for name in formats if formats[name] > implied and name in tables.get(key, ())]:
            needed = max(formats[name] for name in ignored)
            advice = (
                f"Pass format={needed} to use such columns, or format={implied} to ignore them without this warning."
            )
            warnings.warn(f"{key}: format {implied} ignores {', '.join(ignored)}. {advice}", stacklevel=2)
    notes = [f"{key} is ignored. {needs_format(LATER_TABLES[key])} it." for key in unused]
    return assemble(tables, settings, "instance", notes)


def _plain(value: Any) -> Any:
    """Python's own numbers and lists in place of NumPy's."""
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value
