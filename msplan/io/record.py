"""What msplan wrote into a folder, kept there in one hidden file, so that it can tell its own files from the user's."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

RECORD = ".msplan-files.json"
LARGE = 1 << 24  # bytes. Reading a larger file back would slow a large result down, so its size and date stand for it.


def mark_of(file: Path) -> str:
    """Text that changes whenever the file does. It is empty for anything but a file that can be read."""
    try:
        if not file.is_file():
            return ""
        status = file.stat()
        if status.st_size > LARGE:
            return f"{status.st_size} bytes at {status.st_mtime_ns}"
        return _digest(file.read_bytes())
    except OSError:
        return ""


def mark_of_sheet(sheet: Any) -> str:
    """The same for the values on a sheet of openpyxl. A spreadsheet that saves it may round their last digits."""
    rows = [[_cell_text(value) for value in row] for row in sheet.iter_rows(values_only=True)]
    filled = [(r, c, text) for r, row in enumerate(rows) for c, text in enumerate(row) if text]
    return _digest(json.dumps(filled).encode())


def mark_of_figures(figures: Iterable[float]) -> str:
    """The same for some cells, to the six decimals with which msplan adds figures to a user's table."""
    return _digest(" ".join(f"{figure:.6f}" for figure in figures).encode())


def _cell_text(value: object) -> str:
    if isinstance(value, int | float):
        return f"{value + 0.0:.10g}"
    return "" if value is None else str(value)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def read_record(folder: Path) -> dict[str, str]:
    """Each name with its mark, also of the files that a command wrote into this folder from the one above."""
    folder = folder.resolve()
    prefix = f"{folder.name}/"
    above = {name.removeprefix(prefix): mark for name, mark in _marks(folder.parent).items() if name.startswith(prefix)}
    return above | _marks(folder)


def _marks(folder: Path) -> dict[str, str]:
    """A damaged record vouches for nothing."""
    try:
        marks = json.loads((folder / RECORD).read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    if not isinstance(marks, dict):
        return {}
    return {name: mark for name, mark in marks.items() if mark and isinstance(mark, str)}


def write_record(marks: Mapping[str, str], file: Path) -> None:
    file.write_text(json.dumps(marks, indent=0, sort_keys=True) + "\n", encoding="utf-8")
