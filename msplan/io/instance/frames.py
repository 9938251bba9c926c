"""Build an instance from data frames."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from msplan.io.instance.assemble import Given, assemble
from msplan.io.settings import Settings
from msplan.io.tables.frames import frame_table
from msplan.problem.instance import Instance

if TYPE_CHECKING:
    import pandas as pd

KEY_COLUMNS = ("node", "facility", "customer", "stage", "period", "product")
FURTHER_KEYS = {"limits": ("limit",), "supply": ("site",)}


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
    meant: Sequence[str] = (),
    ignore: Sequence[str] = (),
    needs_rules: bool = False,
) -> Instance:
    """Build an instance from frames with the columns of the files of the same names, through the same checks.

    The other arguments are the settings. A missing value is an empty cell, and an index with a name counts as a
    column. Messages count a frame's rows from 1.
    """
    values = {
        "format": format, "name": name, "risk_weight": risk_weight, "confidence": confidence,
        "cost_per_mile": cost_per_mile, "cost_per_km": cost_per_km, "discount_rate": discount_rate, "salvage": salvage,
        "risk_measure": risk_measure, "gap": gap, "time_limit": time_limit, "work_limit": work_limit,
        "currency": currency, "unit": unit, "demand_unit": demand_unit, "stage_names": stage_names,
        "stage_years": stage_years, "end_year": end_year, "meant": meant, "ignore": ignore, "needs_rules": needs_rules,
    }  # fmt: skip
    settings = Settings("settings", {key: _plain(value) for key, value in values.items() if value is not None})
    settings.check_format()
    optional = {"costs": costs, "customers": customers, "existing": existing, "limits": limits}
    optional |= {"periods": periods, "products": products, "supply": supply}
    frames = {"facilities": facilities, "tree": tree, "demand": demand}
    frames |= {key: frame for key, frame in optional.items() if frame is not None}
    tables = {key: frame_table(key, frame, (*KEY_COLUMNS, *FURTHER_KEYS.get(key, ()))) for key, frame in frames.items()}
    return assemble(Given(tables, settings, "instance"))


def _plain(value: Any) -> Any:
    """Python's own numbers and lists in place of NumPy's."""
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value
