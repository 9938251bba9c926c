"""Copies of the job scripts and the launcher, for an installation without the repository."""

from functools import partial
from importlib.resources import files
from pathlib import Path

from msplan.io.claim import claimed


def copy_scripts(folder: Path, force: bool = False) -> list[Path]:
    scripts = {item.name: item.read_bytes() for item in files("msplan.runtime").joinpath("scripts").iterdir()}
    with claimed(folder, scripts, force=force) as output:
        output.write({name: partial(_write_script, content) for name, content in scripts.items()})
    return [folder / name for name in sorted(scripts)]


def _write_script(content: bytes, file: Path) -> None:
    file.write_bytes(content)
    file.chmod(file.stat().st_mode | 0o111)
