"""A study's folder: `study.json` says what it holds, and `tasks/` has a file for each finished task.

A file appears whole or not at all, and no two tasks share one, so any number of processes can work on one folder.
"""

import json
import os
from pathlib import Path

from msplan.io.atomic import check_writable
from msplan.problem.errors import InputError, MsplanError
from msplan.studies.design import Row, Task

FORMAT = 1


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder, self._manifest, self._tasks = folder, folder / "study.json", folder / "tasks"

    def settings(self) -> Row:
        try:
            stored = json.loads(self._manifest.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            raise InputError(f"{self.folder} holds no study: study.json is missing.") from None
        except (OSError, ValueError) as error:
            raise InputError(f"{self._manifest} cannot be read: {error}.") from None
        if not isinstance(stored, dict) or stored.pop("format", None) != FORMAT:
            raise InputError(f"{self._manifest} is not a study that this version of msplan wrote.")
        return stored

    def claim(self, settings: Row) -> None:
        """Start the study in a new or empty folder, or make sure that the folder holds this very one."""
        if not os.path.isdir(self.folder):
            check_writable(self.folder)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            visible = [name for name in os.listdir(self.folder) if not name.startswith(".")]
            if not visible:
                _publish(self._manifest, {"format": FORMAT, **settings}, first_wins=True)
            elif not self._manifest.exists():
                raise InputError(f"{self.folder} holds {min(visible)} but no study. Choose a new or empty folder.")
            self.require(settings)
            self._tasks.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot write to {self.folder}: {error.strerror or error}.") from None
        check_writable(self._tasks)

    def require(self, settings: Row) -> None:
        stored = self.settings()
        for name, wanted in settings.items():
            if stored.get(name) != wanted:
                there, here = f"{name.replace('_', ' ')} {json.dumps(stored.get(name))}", json.dumps(wanted)
                raise InputError(f"{self.folder} was begun with {there}, not {here}. Use that, or another folder.")

    def save(self, task: Task, row: Row) -> None:
        try:
            _publish(self._tasks / f"{task.key}.json", row)
        except OSError as error:
            raise MsplanError(f"cannot write to {self._tasks}: {error.strerror or error}.") from None

    def load(self, task: Task) -> Row | None:
        """None for a task that is still to do, as one with a damaged file is."""
        try:
            row = json.loads((self._tasks / f"{task.key}.json").read_bytes())
        except (OSError, ValueError):
            return None
        return row if isinstance(row, dict) and row.get("instance") == task.instance else None

    def keys(self) -> set[str]:
        return {path.stem for path in self._tasks.glob("*.json")}


def _publish(path: Path, content: Row, first_wins: bool = False) -> None:
    draft = path.with_name(f".draft-{os.urandom(8).hex()}")
    try:
        with draft.open("w", encoding="utf-8") as file:
            file.write(json.dumps(content, indent=1) + "\n")
            file.flush()
            os.fsync(file.fileno())
        if first_wins:
            try:
                return os.link(draft, path)
            except OSError:  # another process was first, or the file system has no hard links
                if path.exists():
                    return None
        return os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
