"""Write columns as Parquet. pyarrow is optional, and is imported only here and for reading."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from msplan.io.tables.csv_writer import Columns
from msplan.problem.arrays import Names
from msplan.problem.errors import InputError

GROUP_CELLS = 500_000  # in a group of rows, which is the least that one rank can read


def require_pyarrow() -> None:
    if not find_spec("pyarrow"):
        raise InputError(
            "Parquet files need pyarrow. Install it with `pip install pyarrow` (the extra msplan[parquet])."
        )


def write_parquet(path: Path, columns: Columns) -> None:
    """An empty name or a number that is not finite becomes a null."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    headings, data = zip(*columns, strict=True)
    table = pa.Table.from_arrays(list(map(_array, data)), names=list(headings))
    named = [heading for heading, column in zip(headings, data, strict=True) if isinstance(column, Names)]
    with path.open("wb") as file:
        pq.write_table(
            table, file, row_group_size=1 + GROUP_CELLS // len(data), use_dictionary=named, write_statistics=False,
            store_schema=False,
        )  # fmt: skip


def _array(column: Names | np.ndarray) -> Any:
    """From buffers, because `pyarrow.array` imports pandas, which takes longer than writing a large table."""
    import pyarrow as pa

    def of(kind: Any, known: np.ndarray, *buffers: Any) -> Any:
        flags = None if known.all() else pa.py_buffer(np.packbits(known, bitorder="little"))
        return pa.Array.from_buffers(kind, len(known), [flags, *map(pa.py_buffer, buffers)])

    if not isinstance(column, Names):
        values = np.ascontiguousarray(column, np.int64 if column.dtype.kind in "iub" else float)
        return of(pa.from_numpy_dtype(values.dtype), np.isfinite(values), values)
    texts = [name.encode() for name in column.names]
    lengths = np.fromiter(map(len, texts), np.int64, len(texts))
    names = of(pa.large_string(), lengths >= 0, np.r_[0, lengths.cumsum()], b"".join(texts))
    places = (column.positions % max(len(texts), 1)).astype(np.int32)
    return pa.DictionaryArray.from_arrays(of(pa.int32(), (lengths > 0)[places], places), names, safe=False)
