"""Read an instance folder."""

import os
from pathlib import Path

from msplan.files.assemble import OPTIONAL_TABLES, REQUIRED_TABLES, assemble
from msplan.files.settings import read_settings
from msplan.files.text import read_table
from msplan.files.wording import suggestion
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance

RESULT_TABLES = ("capacity.csv", "flows.csv", "progress.csv")


def read_instance(path: str | os.PathLike[str]) -> Instance:
    """Read and check the instance in a folder. A fault raises `InputError` with its file, row and cause."""
    folder = Path(path)
    present = list_folder(folder, "an instance")
    settings = read_settings(folder / "settings.toml")
    keys = [*REQUIRED_TABLES, *(key for key in OPTIONAL_TABLES if os.path.lexists(folder / f"{key}.csv"))]
    tables = {key: read_table(folder / f"{key}.csv") for key in keys}
    used = {*(f"{key}.csv" for key in keys), *RESULT_TABLES}
    absent = [f"{key}.csv" for key in OPTIONAL_TABLES if key not in tables]
    strays = [name for name in present if name.lower().endswith(".csv") and name not in used]
    notes = [f"{name} is ignored.{hint}" for name in strays if (hint := suggestion(name, absent))]
    return assemble(tables, settings, folder.resolve().name, notes)


def list_folder(folder: Path, kind: str) -> list[str]:
    try:
        return sorted(os.listdir(folder))
    except FileNotFoundError:
        raise InputError(f"{folder}: there is no such folder.") from None
    except NotADirectoryError:
        raise InputError(f"{folder}: this is not a folder; {kind} is a folder of files.") from None
    except OSError as error:
        raise InputError(f"{folder}: the folder cannot be read: {error.strerror}.") from None
