"""Write a result folder."""

import json
import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from msplan.io.atomic import Writer
from msplan.io.claim import Output, Place, claimed
from msplan.io.instance.fingerprint import fingerprint
from msplan.io.result.rules import RULES, write_rules
from msplan.io.result.tables import (
    PARQUET_FILE,
    SITE_COLUMNS,
    SUPPLY_COLUMNS,
    Columns,
    large_tables,
    parquet_files,
    parquet_name,
)
from msplan.io.settings import risk_settings
from msplan.io.tables.csv_writer import write_csv
from msplan.io.tables.parquet import require_pyarrow, write_parquet
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.result import Result, Step
from msplan.version import FORMAT, __version__

CHECKPOINT = "checkpoint.npz"
UNFINISHED = "unfinished.npz"  # the checkpoint of a later solve, which has not replaced the result yet
SUMMARY, PROGRESS = "summary.json", "progress.csv"
TABLES = ("capacity", "sites", "flows", "supplies", "removals")
FILES = (CHECKPOINT, UNFINISHED, RULES, PROGRESS, SUMMARY, *(f"{name}.csv" for name in TABLES))
# How the tables of a result begin. Users keep tables of their own under such names.
EARLIER = {
    "capacity.csv": "node,stage,facility,added,units",
    "flows.csv": "node,facility,customer,amount",
    "sites.csv": ",".join(SITE_COLUMNS) + "\n",
    "supplies.csv": ",".join(SUPPLY_COLUMNS) + "\n",
    "removals.csv": "node,facility,ordered_in,last_stage,removed\n",
}
LIBRARIES = ("numpy", "scipy", "numba", "ot", "highspy", "pyomo", "mpisppy", "mpi4py")


def write_result(
    result: Result,
    path: str | os.PathLike[str],
    *,
    extra: Mapping[str, Writer] | None = None,
    parquet: bool = False,
    force: bool = False,
) -> None:
    """Write the result folder. It replaces an earlier result whole or not at all, and other files stay.

    `extra` maps further file names to functions that write them, given a path; they are part of the same step.
    An earlier checkpoint belongs to the earlier result, so it goes unless `extra` brings a new one.
    With `parquet`, the large tables are Parquet files in place of CSV.
    A file that msplan did not write, or that has been changed since, is replaced only with `force`.
    """
    if result.outdated:
        raise InputError(f"this result cannot be written again, but its folder can be copied. {result.outdated}")
    if parquet:
        require_pyarrow()
    if isinstance(path, Output):
        path.write(result_writers(result, table_writers(result, parquet), extra or {}), files_of_result(path))
        return
    with claimed_for_result(path, result.instance, parquet=parquet, force=force) as output:
        output.check(extra or {})
        write_result(result, output, extra=extra, parquet=parquet)


@contextmanager
def claimed_for_result(
    path: Place,
    instance: Instance,
    *,
    parquet: bool = False,
    resume: bool = False,
    force: bool = False,
    inputs: Iterable[Place] = (),
) -> Iterator[Output]:
    """Claim a folder, and raise InputError unless a result of this instance may be written there."""
    with claimed(path, force=force, inputs=inputs) as output:
        if SUMMARY not in output.marks:
            output.adopt(name for name in _unrecorded_result(output.folder) if name not in output.marks)
        if resume:  # which reads them, and so knows better whose they are
            output.adopt([CHECKPOINT, UNFINISHED])
        output.check([*files_of_result(output), *_names(instance, parquet, output.folder)])
        yield output


def _names(instance: Instance, parquet: bool, folder: Path) -> list[str]:
    """Of the files that a solve may write. Any part of a Parquet table that is there counts as one."""
    optional = {"supplies": bool(instance.supply), "removals": instance.removes.any()}
    tables = [name for name in TABLES if optional.get(name, True)]
    if parquet:
        files = [name for name in sorted(os.listdir(folder)) if PARQUET_FILE.fullmatch(name)]
        files = [name for name in files if name.partition(".")[0] in tables]
    else:
        files = [f"{name}.csv" for name in tables]
    if instance.rules:
        files.append(RULES)
    return [*files, PROGRESS, SUMMARY, CHECKPOINT, UNFINISHED]


def table_writers(result: Result, parquet: bool) -> dict[str, Writer]:
    def write(build: Callable[[], Columns], file: Path) -> None:
        (write_parquet if parquet else write_csv)(file, build().items())

    tables = large_tables(result).items()
    return {parquet_name(name) if parquet else f"{name}.csv": partial(write, build) for name, build in tables}


def result_writers(result: Result, tables: Mapping[str, Writer], extra: Mapping[str, Writer]) -> dict[str, Writer]:
    return {
        **tables,
        **({RULES: partial(write_rules, result.instance.rules)} if result.instance.rules else {}),
        PROGRESS: partial(_write_progress, result),
        **extra,
        SUMMARY: partial(_write_summary, result, list(filter(PARQUET_FILE.fullmatch, tables))),
    }


def files_of_result(output: Output) -> list[str]:
    """Those of the result that msplan wrote into the folder."""
    return [name for name in output.marks if name in FILES or PARQUET_FILE.fullmatch(name)]


def result_inputs(path: Path) -> list[Path]:
    """All that a plan may be read from: the files of a result folder, or else the table at `path`."""
    return [path / name for name in (*FILES, *parquet_files(path))] if path.is_dir() else [path]


def _unrecorded_result(folder: Path) -> list[str]:
    """The files of a result from before there were records, or of one that was copied without its record."""
    try:
        summary = json.loads((folder / SUMMARY).read_bytes()) if (folder / SUMMARY).is_file() else None
    except (OSError, ValueError, RecursionError):
        return []
    if not (isinstance(summary, dict) and {"format", "model", "method", "objective"} <= set(summary)):
        return []
    tables = [name for name, start in EARLIER.items() if _begins(folder / name, start)]
    return [CHECKPOINT, UNFINISHED, RULES, *tables, *parquet_files(folder), PROGRESS, SUMMARY]


def _begins(table: Path, start: str) -> bool:
    try:
        if not table.is_file():
            return False
        with table.open("rb") as file:
            return (file.readline(100).strip() + b"\n").startswith(start.encode())
    except OSError:
        return False


def _write_progress(result: Result, path: Path) -> None:
    write_csv(path, zip(Step._fields, np.array(result.steps, float).reshape(-1, len(Step._fields)).T, strict=True))


def _write_summary(result: Result, parquet: Sequence[str], path: Path) -> None:
    keys = ("model", "method", "status", "objective", "lower_bound", "gap", "expected_cost", "seconds", "ranks")
    summary = {
        "format": FORMAT,
        "instance": result.instance.name,
        "fingerprint": fingerprint(result.instance),
        **{key: getattr(result, key) for key in keys},
        "threads": result.threads,
        "work": result.work,
        "request": result.request,
        "revise": result.revise,
        **risk_settings(result.instance),
        "details": result.details,
        **({"rules": result.instance.rules.digest} if result.instance.rules else {}),
        **({"parquet": parquet} if parquet else {}),
        "versions": _versions(),
    }
    path.write_text(json.dumps(_strict(summary), indent=2) + "\n", encoding="utf-8")


def _versions() -> dict[str, str]:
    """Only of libraries that are loaded already: asking the others would cost more than a small solve."""
    versions = {"msplan": __version__, "python": sys.version.split()[0]}
    for name in filter(sys.modules.get, LIBRARIES):
        module = sys.modules[name]
        if name == "highspy":
            versions["highs"] = module.Highs().version()
        elif version := getattr(sys.modules.get(f"{name}.version"), "__version__", getattr(module, "__version__", "")):
            versions[name] = str(version)
    return versions


def _strict(value: Any) -> Any:
    """Values that every JSON parser accepts: no NumPy types, and null for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
