"""Build an instance from data frames."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from msplan.io.instance.assemble import OPTIONAL_TABLES, assemble
from msplan.io.settings import Settings
from msplan.io.tables.table import Table, standard
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance

if TYPE_CHECKING:
    import pandas as pd

BLOCK_ROWS = 1000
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
) -> Instance:
    """Build an instance from frames with the columns of the files of the same names, through the same checks.

    A missing value is an empty cell, and an index named node, facility, customer or stage counts as a column.
    Messages count a frame's rows from 1.
    """
    frames = {"facilities": facilities, "tree": tree, "demand": demand, "costs": costs, "customers": customers}
    tables = {
        key: Table(key, enumerate(_rows(key, frame)))
        for key, frame in frames.items()
        if frame is not None or key not in OPTIONAL_TABLES
    }
    given = {"risk_weight": risk_weight, "confidence": confidence, "cost_per_mile": cost_per_mile, "name": name}
    return assemble(tables, Settings("settings", {key: _plain(value) for key, value in given.items()}), "instance")


def _rows(source: str, frame: "pd.DataFrame") -> Iterator[Sequence[str]]:
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{source} must be a pandas DataFrame, not {type(frame).__name__}.")
    keys = [key for key in frame.index.names if standard(str(key)) in KEY_COLUMNS and key not in frame.columns]
    if keys:
        frame = frame.reset_index(keys)
    yield [_text(heading) for heading in frame.columns]
    for start in range(0, len(frame), BLOCK_ROWS):
        block = frame.iloc[start : start + BLOCK_ROWS].astype(object)
        for values, gaps in zip(block.to_numpy().tolist(), block.isna().to_numpy().tolist(), strict=True):
            yield ["" if gap else _text(value) for value, gap in zip(values, gaps, strict=True)]


def _text(value: object) -> str:
    """pandas turns whole numbers into floats beside a missing value, so the parent 1.0 must name the node 1."""
    return str(value).removesuffix(".0") if isinstance(value, float | np.floating) else str(value)


def _plain(value: Any) -> Any:
    """Python's own numbers and lists in place of NumPy's."""
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value
