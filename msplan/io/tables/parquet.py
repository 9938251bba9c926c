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
    count, step = len(data[0].positions if isinstance(data[0], Names) else data[0]), 1 + GROUP_CELLS // len(data)
    named = [heading for heading, column in zip(headings, data, strict=True) if isinstance(column, Names)]

    def group(start: int) -> Any:
        return pa.Table.from_arrays([_array(each, slice(start, start + step)) for each in data], names=list(headings))

    options = {"use_dictionary": named, "write_statistics": False, "store_schema": False}
    with path.open("wb") as file, pq.ParquetWriter(file, group(count).schema, **options) as writer:
        for start in range(0, count, step):
            writer.write_table(group(start))


def _array(column: Names | np.ndarray, rows: slice) -> Any:
    """From buffers, because `pyarrow.array` imports pandas, which takes longer than writing a large table.

    A group stores its whole list of names, so that has only those which the rows use.
    """
    import pyarrow as pa

    def of(kind: Any, known: np.ndarray, *buffers: Any) -> Any:
        flags = None if known.all() else pa.py_buffer(np.packbits(known, bitorder="little"))
        return pa.Array.from_buffers(kind, len(known), [flags, *map(pa.py_buffer, buffers)])

    if not isinstance(column, Names):
        values = np.ascontiguousarray(column[rows], np.int64 if column.dtype.kind in "iub" else float)
        return of(pa.from_numpy_dtype(values.dtype), np.isfinite(values), values)
    positions = column.positions[rows] % max(len(column.names), 1)
    used = np.bincount(positions) > 0
    texts = [column.names[k].encode() for k in np.flatnonzero(used).tolist()]
    lengths = np.fromiter(map(len, texts), np.int64, len(texts))
    names = of(pa.large_string(), lengths >= 0, np.r_[0, lengths.cumsum()], b"".join(texts))
    places = (used.cumsum() - 1)[positions].astype(np.int32)
    return pa.DictionaryArray.from_arrays(of(pa.int32(), (lengths > 0)[places], places), names, safe=False)
