"""A Parquet file as a table. It follows the rules for text, but its numbers and names need no parsing."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from msplan.io.tables.numerals import EXACT
from msplan.io.tables.parquet_reader import explained, read_file, read_folder
from msplan.io.tables.table import SEPARATOR, Column, Table
from msplan.io.wording import quoted
from msplan.problem.arrays import Bools, Floats, Ints
from msplan.problem.errors import InputError
from msplan.workers import SERIAL, Workers


def read_parquet(path: Path, workers: Workers = SERIAL, decimal: str | None = None) -> Table:
    """A file, or a folder of them as Spark writes it."""
    with explained(path.name):
        data = read_folder(path) if os.path.isdir(path) else read_file(path, workers)
        return TypedTable(path.name, data, decimal)


def read_parts(paths: Sequence[Path], source: str) -> Table:
    """One table from several files that msplan wrote."""
    with explained(source):
        import pyarrow as pa

        return TypedTable(source, pa.concat_tables(list(map(read_file, paths))), None)


class TypedTable(Table):
    """Rows count from 1. A column is spelt out as text only if something asks for its cells."""

    def __init__(self, source: str, data: Any, decimal: str | None) -> None:
        super().__init__(source, [(0, data.column_names)], decimal=decimal)
        self._columns: list[Any] = data.columns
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

    def _parse(self, column: Column, label: str, high: float, whole: bool = False) -> tuple[Floats, Bools]:
        typed = self._typed(column)
        if typed is None and self.blocks is self._spelt:
            return np.full(len(self), np.nan), np.ones(len(self), bool)
        if typed is None or typed.null_count or str(typed.type) not in ("double", "int64", "int32"):
            return super()._parse(column, label, high, whole)
        values = np.concatenate([np.zeros(0), *map(_values, typed.chunks)])
        return values, np.isnan(values)


def _values(array: Any) -> np.ndarray:
    """Numbers without nulls. pyarrow's own way imports pandas."""
    kind = np.dtype("float64" if str(array.type) == "double" else str(array.type))
    return np.frombuffer(array.buffers()[1] or b"", kind, len(array), array.offset * kind.itemsize)


class _Spelt:
    """Each column's blocks of text, made on first use."""

    def __init__(self, source: str, header: Sequence[str], columns: Sequence[Any]) -> None:
        self._source, self._header, self._columns = source, header, columns
        self._made: dict[int, list[str]] = {}

    def __len__(self) -> int:
        return len(self._columns)

    def __getitem__(self, position: int) -> list[str]:
        if position not in self._made:
            with explained(self._source):
                self._made[position] = [
                    self._block(position, each) for each in self._columns[position].chunks if len(each)
                ]
        return self._made[position]

    def _block(self, position: int, chunk: Any) -> str:
        cells = _cells(chunk)
        if (block := SEPARATOR.join(cells)).count(SEPARATOR) >= len(cells):
            raise InputError(f"{self._source}: a cell of {quoted(self._header[position])} holds a NUL character.")
        return block


def _cells(array: Any) -> list[str]:
    """Each value as a CSV file would show it. A null is an empty cell."""
    import pyarrow as pa

    kind, types = array.type, pa.types
    if types.is_dictionary(kind):
        names = [*_cells(array.dictionary), ""]
        return [names[-1 if k is None else k] for k in array.indices.to_pylist()]
    if types.is_float32(kind) or types.is_float64(kind) or types.is_decimal(kind):
        return ["" if text in ("", "nan") else EXACT + text for text in _cast(array)]
    if types.is_timestamp(kind):
        return [text[:19].removesuffix(" 00:00:00") for text in _cast(array)]
    if types.is_integer(kind) or types.is_boolean(kind) or types.is_string(kind):
        return _cast(array)
    return list(map(_text, array.to_pylist()))


def _cast(array: Any) -> list[str]:
    return [text or "" for text in array.cast("string").to_pylist()]


def _text(value: object) -> str:
    """Bytes are text from some older writers. Others, such as a geometry, are spelt in hexadecimal."""
    if isinstance(value, bytes):
        text = value.decode(errors="replace")
        return value.hex() if "\ufffd" in text or SEPARATOR in text else text
    return "" if value is None else str(value)
