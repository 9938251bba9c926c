"""Read an instance from a folder or a workbook."""

import os
from pathlib import Path
from typing import Any

from msplan.io.instance.assemble import (
    HEADINGS,
    OPTIONAL_TABLES,
    REQUIRED_TABLES,
    assemble,
    optional_tables,
    stray_hint,
)
from msplan.io.settings import read_settings
from msplan.io.tables.decoding import open_bytes
from msplan.io.tables.text import WORKBOOK_SUFFIXES, is_workbook, read_table
from msplan.io.wording import suggestion
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.workers import SERIAL, Workers

ENDINGS = (".csv", ".parquet")
# msplan writes these, perhaps beside an instance.
OWN_TABLES = ("capacity", "flows", "supplies", "progress", "sites", "paths", "cases", "outcomes", "simulation")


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
    optional = optional_tables(settings.version)
    keys = [*REQUIRED_TABLES, *(key for key in optional if os.path.lexists(table_file(folder, key)))]
    options: dict[str, Any] = {"decimal": settings.decimal(), "encoding": settings.encoding(), "workers": workers}
    tables = {key: read_table(table_file(folder, key), HEADINGS[key], **options) for key in keys}
    doubled = [key for key in keys if {key + ending for ending in ENDINGS} <= set(present)]
    notes = [f"{key}.parquet is ignored, because {key}.csv is there too." for key in doubled]
    for ending in ENDINGS:
        used = {key + ending for key in (*keys, *OWN_TABLES)}
        absent = [key + ending for key in OPTIONAL_TABLES if key not in tables]
        for name in (name for name in present if name.lower().endswith(ending) and name not in used):
            hint = stray_hint(name[: -len(ending)], keys, settings.version, ending) or suggestion(name, absent)
            notes += [f"{name} is ignored.{hint}"] * bool(hint)
    return assemble(tables, settings, folder.resolve().name, notes)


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

    with open_bytes(path) as file:
        if not is_workbook(file):
            raise InputError(f"{path.name}: this is not an Excel workbook, despite its name. Save it as .xlsx.")
        return read_workbook_instance(file, path)


def list_folder(folder: Path, kind: str) -> list[str]:
    try:
        return sorted(os.listdir(folder))
    except FileNotFoundError:
        raise InputError(f"{folder}: there is no such folder.") from None
    except NotADirectoryError:
        raise InputError(f"{folder}: this is not a folder; {kind} is a folder of files.") from None
    except OSError as error:
        raise InputError(f"{folder}: the folder cannot be read: {error.strerror}.") from None
