"""A Parquet file as a table. It follows the rules for text, but its numbers and names need no parsing."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from msplan.io import limits
from msplan.io.tables.decoding import open_bytes
from msplan.io.tables.parquet import require_pyarrow
from msplan.io.tables.table import SEPARATOR, Column, Table
from msplan.io.wording import quoted
from msplan.problem.arrays import Bools, Floats, Ints
from msplan.problem.errors import InputError
from msplan.workers import SERIAL, Workers

INDEX = "__index_level_"  # how pandas heads an index without a name


def read_parquet(file: BinaryIO, source: str, workers: Workers = SERIAL, decimal: str | None = None) -> Table:
    """Each of the `workers` reads its share of the rows from the disk, and gets the rest from the others."""
    own: Any
    try:
        own = _read(file, source, workers)
    except InputError as error:
        own = error
    return _joined(workers.exchange(own), source, decimal)


def read_parts(paths: Sequence[Path], source: str) -> Table:
    """One table from several files."""
    parts = []
    for path in paths:
        with open_bytes(path) as file:
            parts.append(_read(file, path.name, SERIAL))
    return _joined(parts, source, None)


@contextmanager
def _explained(source: str) -> Iterator[None]:
    require_pyarrow()
    import pyarrow as pa

    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError) as error:
        cause = " ".join(str(error).split()).rstrip(".")[:120]
        raise InputError(
            f"{source}: this cannot be read as Parquet, and may be cut short or damaged ({cause})."
        ) from None


def _read(file: BinaryIO, source: str, workers: Workers) -> Any:
    with _explained(source):
        import pyarrow.parquet as pq

        about = pq.ParquetFile(file).metadata
        limits.ROWS.check(about.num_rows, source)
        limits.CELLS.check(about.num_rows * about.num_columns, source)
        texts = [k for k in range(about.num_columns) if about.schema.column(k).physical_type == "BYTE_ARRAY"]
        whole = pq.ParquetFile(file, metadata=about, read_dictionary=texts, pre_buffer=False)
        return whole.read_row_groups(workers.share(about.num_row_groups), use_threads=False)


def _joined(parts: Sequence[Any], source: str, decimal: str | None) -> Table:
    for error in (part for part in parts if isinstance(part, InputError)):
        raise error
    with _explained(source):
        import pyarrow as pa

        return TypedTable(source, pa.concat_tables(parts), decimal)


class TypedTable(Table):
    """Rows count from 1. A column is spelt out as text only if something asks for its cells."""

    def __init__(self, source: str, data: Any, decimal: str | None) -> None:
        import pyarrow as pa

        columns = list(zip(data.column_names, data.columns, strict=True))
        labels = [("", each) for name, each in columns if name.startswith(INDEX) and not pa.types.is_integer(each.type)]
        columns = labels + [(name, each) for name, each in columns if not name.startswith(INDEX)]
        super().__init__(source, [(0, [name for name, _ in columns])], decimal=decimal)
        self._columns: list[Any] = [each for _, each in columns]
        self.blocks = self._spelt = _Spelt(source, self.header, self._columns)  # type: ignore[assignment]
        self.row_numbers = np.arange(1, data.num_rows + 1)

    def _typed(self, column: Column) -> Any:
        """None if the column is absent, or if rows have been dropped since the reading."""
        present = isinstance(column, int) or column in self
        return self._columns[self.position(column)] if present and self.blocks is self._spelt else None

    def lookup(self, column: str, names: Sequence[str], home: str, empty: int | None = None) -> Ints:
        if (typed := self._typed(column)) is not None and hasattr(typed.type, "index_type") and not typed.null_count:
            place, found = {name.strip(): k for k, name in enumerate(names)}, [np.zeros(0, np.int64)]
            for chunk in typed.chunks:
                known = [place.get(text, -1) for text in chunk.dictionary.to_pylist()]
                found.append(np.array(known, np.int64)[_values(chunk.indices)])
            if (places := np.concatenate(found)).min(initial=0) >= 0:
                return places
        return super().lookup(column, names, home, empty)

    def _parse(self, column: Column, label: str, high: float) -> tuple[Floats, Bools]:
        typed = self._typed(column)
        if typed is None and self.blocks is self._spelt:
            return np.full(len(self), np.nan), np.ones(len(self), bool)
        if typed is None or typed.null_count or str(typed.type) not in ("double", "int64", "int32"):
            return super()._parse(column, label, high)
        values = np.concatenate([np.zeros(0), *map(_values, typed.chunks)])
        return values, np.isnan(values)


def _values(array: Any) -> np.ndarray:
    """Numbers without nulls. pyarrow's own way imports pandas."""
    kind = np.dtype("float64" if str(array.type) == "double" else str(array.type))
    return np.frombuffer(array.buffers()[1] or b"", kind, len(array), array.offset * kind.itemsize)


class _Spelt:
    """Each column's blocks of text, made on first use."""

    def __init__(self, source: str, header: Sequence[str], columns: Sequence[Any]) -> None:
        self._source, self._header, self._columns, self._made = source, header, columns, dict[int, list[str]]()

    def __len__(self) -> int:
        return len(self._columns)

    def __getitem__(self, position: int) -> list[str]:
        if position not in self._made:
            with _explained(self._source):
                self._made[position] = [
                    self._block(position, each) for each in self._columns[position].chunks if len(each)
                ]
        return self._made[position]

    def _block(self, position: int, chunk: Any) -> str:
        import pyarrow as pa

        if pa.types.is_dictionary(chunk.type) and pa.types.is_string(chunk.type.value_type):
            names = [*chunk.dictionary.to_pylist(), ""]
            cells = [names[-1 if k is None else k] for k in chunk.indices.to_pylist()]
        elif pa.types.is_nested(chunk.type):
            cells = ["" if value is None else str(value) for value in chunk.to_pylist()]
        else:
            cells = [text or "" for text in chunk.cast(pa.string()).to_pylist()]
            if pa.types.is_floating(chunk.type):
                cells = ["" if text == "nan" else text for text in cells]
            elif pa.types.is_timestamp(chunk.type):
                cells = [text[:19].removesuffix(" 00:00:00") for text in cells]
        if (block := SEPARATOR.join(cells)).count(SEPARATOR) >= len(cells):
            raise InputError(f"{self._source}: a cell of {quoted(self._header[position])} holds a NUL character.")
        return block
