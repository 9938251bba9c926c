"""Read an instance from a folder or a workbook."""

import os
from functools import partial
from pathlib import Path
from typing import Any

from msplan.io.instance.assemble import HEADINGS, OPTIONAL_TABLES, REQUIRED_TABLES, Given
from msplan.io.instance.migration import read_any_format
from msplan.io.instance.strays import TABLE_ENDINGS, first_rows, stray_objection
from msplan.io.settings import Settings, read_settings
from msplan.io.tables.decoding import open_bytes
from msplan.io.tables.text import WORKBOOK_SUFFIXES, read_table
from msplan.io.wording import quoted
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.workers import SERIAL, Workers

ENDINGS = (".csv", ".parquet")


def read_instance(path: str | os.PathLike[str]) -> Instance:
    """Read and check the instance in a folder or a workbook. A fault raises `InputError` with its place and cause."""
    return read_together(Path(path), SERIAL)


def read_together(folder: Path, workers: Workers) -> Instance:
    """Every rank calls this, and reads only its share of each Parquet table."""
    if folder.suffix.lower() in WORKBOOK_SUFFIXES and not os.path.isdir(folder):
        return _read_workbook(folder)
    present = list_folder(folder, "an instance, unless it is an .xlsx workbook,")
    if "summary.json" in present and "settings.toml" not in present:
        raise InputError(f"{folder} holds a result, not an instance. Give the instance first, and then its result.")
    settings = read_settings(folder / "settings.toml")
    return read_any_format(settings, partial(_load, folder, workers), partial(_load, folder.absolute(), SERIAL))


def _load(folder: Path, workers: Workers, settings: Settings) -> Given:
    options: dict[str, Any] = {"decimal": settings.decimal(), "encoding": settings.encoding(), "workers": workers}
    tables, objections = {}, []
    for key in (*REQUIRED_TABLES, *OPTIONAL_TABLES):
        files = [folder / f"{key}{ending}" for ending in ENDINGS]
        found = [file for file in files if os.path.lexists(file) and not settings.ignores(key, file.name)]
        if found or key in REQUIRED_TABLES:
            tables[key] = read_table((found or files)[0], HEADINGS[key], **options)
        if len(found) > 1:
            objections.append(
                f"{key}.csv and {key}.parquet are both there. Remove the one that is out of date, or have it left out "
                f"with a setting such as ignore = [{quoted(key + '.parquet')}]."
            )
    read = {key + ending for key in tables for ending in ENDINGS}
    for name in list_folder(folder, "an instance"):
        path = folder / name
        if path.suffix.lower() in TABLE_ENDINGS and name not in read and not settings.ignores(name, path.stem):
            objections.append(stray_objection(name, name, first_rows(path), tables, ".csv"))
    return Given(tables, settings, folder.resolve().name, tuple(filter(None, objections)))


def table_file(folder: Path, key: str) -> Path:
    """The table's file, which is its CSV file if there is none."""
    files = [folder / f"{key}{ending}" for ending in ENDINGS]
    return next(filter(os.path.lexists, files), files[0])


def own_paths(path: Path) -> Path | None:
    """The table of paths that `fit` or `tree` left in an instance."""
    if path.is_dir():
        return table if (table := table_file(path, "paths")).is_file() else None
    from msplan.io.tables.workbook import Workbook

    with open_bytes(path) as file:
        sheet = Workbook(file, path.name).find("paths")
    return path.with_name(f"{path.name}#{sheet}") if sheet else None


def _read_workbook(path: Path) -> Instance:
    from msplan.io.instance.workbook import read_workbook_instance

    return read_workbook_instance(path)


def list_folder(folder: Path, kind: str) -> list[str]:
    try:
        return sorted(os.listdir(folder))
    except FileNotFoundError:
        raise InputError(f"{folder}: there is no such folder.") from None
    except NotADirectoryError:
        raise InputError(f"{folder}: this is not a folder; {kind} is a folder of files.") from None
    except OSError as error:
        raise InputError(f"{folder}: the folder cannot be read: {error.strerror}.") from None
