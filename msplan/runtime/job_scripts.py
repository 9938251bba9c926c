"""Copies of the job scripts and the launcher, for an installation without the repository."""

from importlib.resources import files
from pathlib import Path

from msplan.io.atomic import check_writable
from msplan.problem.errors import InputError


def copy_scripts(folder: Path) -> list[Path]:
    """Write the scripts into `folder`, unless that would overwrite one that has been edited."""
    scripts = {folder / item.name: item.read_bytes() for item in files("msplan.runtime").joinpath("scripts").iterdir()}
    check_writable(folder)
    for path, content in scripts.items():
        if path.exists() and (path.is_dir() or path.read_bytes() != content):
            raise InputError(f"{path} exists and differs from msplan's. Move it away, or choose another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for path, content in scripts.items():
        path.write_bytes(content)
        path.chmod(path.stat().st_mode | 0o111)
    return sorted(scripts)
