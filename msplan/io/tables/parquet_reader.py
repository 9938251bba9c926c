"""The columns of a Parquet file or folder as an Arrow table, with those that their writers keep elsewhere.

pandas keeps an evenly spaced index in the file's metadata, and Spark keeps a column in the names of subfolders.
"""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from msplan.io import limits
from msplan.io.tables.decoding import open_bytes
from msplan.io.tables.parquet import require_pyarrow
from msplan.io.wording import quoted
from msplan.problem.errors import InputError
from msplan.workers import SERIAL, Workers

UNNAMED_INDEX = "__index_level_"  # how pandas heads an index without a name, or with that of a column
NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"
STALE_PARTS = "it keeps files of earlier versions, which only its own reader tells apart. Export it as plain Parquet"
NOT_ALL_DATA = {  # subfolders which show that the files beside them are not the table
    "_delta_log": f"this is a Delta table, and {STALE_PARTS}",
    ".hoodie": f"this is a Hudi table, and {STALE_PARTS}",
    "_temporary": "it holds _temporary, so its writer has not finished. Write it again",
}


@contextmanager
def explained(source: str) -> Iterator[None]:
    require_pyarrow()
    import pyarrow as pa

    try:
        yield
    except InputError:
        raise
    except pa.ArrowNotImplementedError as error:
        raise InputError(f"{source}: pyarrow cannot read this kind of Parquet ({_cause(error)}).") from None
    except (pa.ArrowException, OSError, ValueError, OverflowError, KeyError) as error:
        cause = f"this cannot be read as Parquet, and may be cut short or damaged ({_cause(error)})"
        raise InputError(f"{source}: {cause}.") from None


def read_file(path: Path, workers: Workers = SERIAL, coded: bool = True) -> Any:
    """Each of the `workers` reads its share of the rows from the disk, and gets the rest from the others.

    With `coded`, a column of text stays a list of names and their positions, where the file has it so.
    """
    own: Any
    try:
        own = _share(path, workers, coded)
    except InputError as error:
        own = error
    parts = workers.exchange(own)
    for part in parts:
        if isinstance(part, InputError):
            raise part
    with explained(path.name):
        import pyarrow as pa

        return _with_index(_with_periods(pa.concat_tables(parts)), path.name)


def read_folder(folder: Path) -> Any:
    """The rows of all its files. A subfolder such as stage=2 gives a column to the files in it."""
    import pyarrow as pa

    for name, cause in NOT_ALL_DATA.items():
        if (folder / name).exists():
            raise InputError(f"{folder.name}: {cause}.")
    parts, rows = [], 0
    for file in _data_files(folder):
        try:
            part = read_file(folder / file, coded=False)
        except InputError as error:
            raise InputError(f"{folder.name}: {error}") from None
        rows += len(part)
        limits.ROWS.check(rows, folder.name)
        limits.CELLS.check(rows * part.num_columns, folder.name)
        parts.append(_with_partitions(part, file))
    if not parts:
        raise InputError(f"{folder.name}: this folder holds no Parquet file.")
    if len({frozenset(part.column_names) for part in parts}) > 1:
        raise InputError(f"{folder.name}: its files have different columns, so they are not parts of one table.")
    try:
        return pa.concat_tables(parts, promote_options="permissive")
    except pa.ArrowException as error:
        raise InputError(f"{folder.name}: its files are not parts of one table ({_cause(error)}).") from None


def _share(path: Path, workers: Workers, coded: bool) -> Any:
    with open_bytes(path) as file, explained(path.name):
        import pyarrow.parquet as pq

        about = pq.ParquetFile(file).metadata
        limits.ROWS.check(about.num_rows, path.name)
        limits.CELLS.check(about.num_rows * about.num_columns, path.name)
        texts = [k for k in range(about.num_columns) if coded and _is_codable(about, k)]
        whole = pq.ParquetFile(file, metadata=about, read_dictionary=texts, pre_buffer=False)
        return whole.read_row_groups(workers.share(about.num_row_groups), use_threads=False)


def _is_codable(about: Any, column: int) -> bool:
    """pyarrow makes no dictionary from the delta encodings of Parquet's version 2."""
    if about.schema.column(column).physical_type != "BYTE_ARRAY":
        return False
    chunks = (about.row_group(group).column(column) for group in range(about.num_row_groups))
    return not any(encoding.startswith("DELTA") for chunk in chunks for encoding in chunk.encodings)


def _with_periods(data: Any) -> Any:
    """pandas stores a Period as a count since 1970. Here it becomes its text, such as 2030Q1."""
    import pyarrow as pa

    for k, field in enumerate(data.schema):
        if frequency := _frequency(field):
            import pandas as pd

            counts = [count for chunk in data[k].chunks for count in getattr(chunk, "storage", chunk).to_pylist()]
            texts = {count: str(pd.Period(ordinal=count, freq=frequency)) for count in set(counts) - {None}}
            data = data.set_column(k, field.name, pa.array(map(texts.get, counts), pa.string()))
    return data


def _frequency(field: Any) -> str | None:
    """Of a column of periods. Its type says so once pandas has registered that type, and its metadata until then."""
    about = field.metadata or {}
    if getattr(field.type, "extension_name", None) == "pandas.period":
        frequency = field.type.freq
    elif about.get(b"ARROW:extension:name") == b"pandas.period":
        frequency = json.loads(about[b"ARROW:extension:metadata"])["freq"]
    else:
        return None
    return re.sub("^A-", "Y-", frequency)  # pandas wrote years as A until 2.2, and no longer reads that


def _with_index(data: Any, source: str) -> Any:
    """A data frame's index comes first, as in its CSV file. One that only counts rows or repeats a column goes."""
    import pyarrow as pa

    about = data.schema.pandas_metadata or {}
    names = {column.get("field_name"): column.get("name") for column in about.get("columns", ())}
    index, stored = [], about.get("index_columns", ())
    for level in stored:
        if isinstance(level, dict) and level["name"] is not None and level["name"] not in data.column_names:
            index.append((str(level["name"]), _spaced(level, len(data), source)))
    others: list[tuple[str, Any]] = []
    for name, column in zip(data.column_names, data.columns, strict=True):
        if not name.startswith(UNNAMED_INDEX):
            (index if name in stored else others).append((name, column))
        elif names.get(name) is None and not pa.types.is_integer(column.type):
            index.append(("", column))
    columns = index + others
    return pa.Table.from_arrays([column for _, column in columns], names=[name for name, _ in columns])


def _spaced(level: dict[str, Any], count: int, source: str) -> Any:
    import pyarrow as pa

    values = range(level["start"], level["stop"], level["step"])
    if len(values) != count:  # the rows were filtered or parted after pandas had described them
        raise InputError(
            f"{source}: pandas did not store the index {quoted(str(level['name']))} of these rows. "
            "Make it a column with reset_index(), and write the table again."
        )
    return pa.array(values, pa.int64())


def _data_files(folder: Path) -> list[Path]:
    """Relative to the folder, with part 2 before part 10. Writers keep their own records under _ and . names."""
    files = (path.relative_to(folder) for path in folder.rglob("*") if not path.is_dir())
    data = [file for file in files if not any(name.startswith(("_", ".")) for name in file.parts)]
    return sorted(data, key=lambda file: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(file)))


def _with_partitions(part: Any, file: Path) -> Any:
    """Their values stay text, so that a customer 007 keeps its name."""
    import pyarrow as pa

    for subfolder in reversed(file.parent.parts):
        name, equals, value = map(unquote, subfolder.partition("="))
        if equals and name not in part.column_names:
            cell = "" if value == NULL_PARTITION else value
            part = part.add_column(0, name, pa.repeat(cell, len(part)))
    return part


def _cause(error: Exception) -> str:
    return " ".join(str(error).split()).rstrip(".")[:120]
