"""A data frame as a table, which is then read as a file would be."""

from collections.abc import Collection, Iterator, Sequence
from decimal import Decimal
from typing import TYPE_CHECKING

import numpy as np

from msplan.io.tables.headings import meaning, standard
from msplan.io.tables.numerals import EXACT
from msplan.io.tables.table import Table
from msplan.problem.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

BLOCK_ROWS = 1000


def frame_table(source: str, frame: "pd.DataFrame", keys: Collection[str]) -> Table:
    """An index with a name counts as a column. One without a name does if it holds names and no column is a key."""
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{source} must be a pandas DataFrame, not {type(frame).__name__}.")
    wanted = set(map(standard, keys))
    if named := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(named, allow_duplicates=True)
    elif frame.index.names == [None] and not (
        pd.api.types.is_numeric_dtype(frame.index) or any(meaning(str(heading), wanted) for heading in frame.columns)
    ):
        frame = frame.reset_index(names="", allow_duplicates=True)
    return Table(source, enumerate(_rows(frame)))


def _rows(frame: "pd.DataFrame") -> Iterator[Sequence[str]]:
    yield [_text(heading) for heading in frame.columns]
    for start in range(0, len(frame), BLOCK_ROWS):
        block = frame.iloc[start : start + BLOCK_ROWS].astype(object)
        for values, gaps in zip(block.to_numpy().tolist(), block.isna().to_numpy().tolist(), strict=True):
            yield ["" if gap else _text(value) for value, gap in zip(values, gaps, strict=True)]


def _text(value: object) -> str:
    if isinstance(value, float | np.floating | Decimal):
        return EXACT + str(value).removesuffix(".0")
    return str(value)
