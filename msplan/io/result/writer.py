"""Write a result folder."""

import json
import math
import os
import sys
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from msplan.io.atomic import Writer, replace_files
from msplan.io.instance.fingerprint import fingerprint
from msplan.io.settings import risk_settings
from msplan.io.tables.csv_writer import write_csv
from msplan.problem.arrays import Names
from msplan.problem.result import Result, Step
from msplan.version import __version__

CHECKPOINT = "checkpoint.npz"
UNFINISHED = "unfinished.npz"  # the checkpoint of a later solve, which has not replaced the result yet
SITES, SITE_COLUMNS = "sites.csv", ("node", "site", "open")
SUPPLIES, SUPPLY_COLUMNS = "supplies.csv", ("node", "facility", "site", "amount", "period", "product")
LIBRARIES = ("numpy", "scipy", "numba", "ot", "highspy", "pyomo", "mpisppy", "mpi4py")


def write_result(result: Result, path: str | os.PathLike[str], *, extra: Mapping[str, Writer] | None = None) -> None:
    """Write the result folder. It replaces an earlier result whole or not at all, and other files stay.

    `extra` maps further file names to functions that write them, given a path; they are part of the same step.
    An earlier checkpoint belongs to the earlier result, so it goes unless `extra` brings a new one.
    """
    save_result(result, path, extra or {}, keep=True)


def save_result(result: Result, path: str | os.PathLike[str], extra: Mapping[str, Writer], keep: bool) -> None:
    """`keep` is as for `replace_files`."""
    writers: dict[str, Writer] = {
        "capacity.csv": lambda file: write_csv(file, capacity_table(result).items()),
        **({SITES: lambda file: write_csv(file, site_table(result).items())} if result.extended else {}),
        "flows.csv": lambda file: write_csv(file, result.flow_table().items()),
        **(
            {SUPPLIES: lambda file: write_csv(file, result.flow_table(to_hubs=True).items())}
            if result.instance.supply
            else {}
        ),
        "progress.csv": partial(_write_progress, result),
        **extra,
        "summary.json": partial(_write_summary, result),
    }
    optional = {SITES: SITE_COLUMNS, SUPPLIES: SUPPLY_COLUMNS}
    stale = [name for name, columns in optional.items() if _is_results(Path(path) / name, columns)]
    replace_files(path, writers, [CHECKPOINT, UNFINISHED, *stale], keep)


def _is_results(table: Path, columns: Sequence[str]) -> bool:
    """Whether a table is an earlier result's. Users keep tables of their own under such names."""
    try:
        if not table.is_file():
            return False
        with table.open("rb") as file:
            return file.readline(100).strip() == ",".join(columns).encode()
    except OSError:
        return False


def capacity_table(result: Result) -> dict[str, Names | np.ndarray]:
    instance, units = result.instance, result.plan.units
    node, facility = np.divmod(np.arange(units.size), units.shape[1])
    return {
        "node": Names(instance.tree.nodes, node),
        "stage": instance.tree.stage[node] + 1,
        "facility": Names(instance.facilities, facility),
        **{name: counts.ravel().astype(np.int64) for name, counts in result.unit_counts().items()},
    }


def site_table(result: Result) -> dict[str, Names | np.ndarray]:
    instance, is_open = result.instance, result.plan.schedule.open.astype(np.int64)
    node, site = np.divmod(np.arange(is_open.size), is_open.shape[1])
    return {
        "node": Names(instance.tree.nodes, node),
        "site": Names(instance.sites.names, site),
        "open": is_open.ravel(),
    }


def _write_progress(result: Result, path: Path) -> None:
    write_csv(path, zip(Step._fields, np.array(result.steps, float).reshape(-1, len(Step._fields)).T, strict=True))


def _write_summary(result: Result, path: Path) -> None:
    keys = ("model", "method", "status", "objective", "lower_bound", "gap", "expected_cost", "seconds", "ranks")
    summary = {
        "format": result.format,
        "instance": result.instance.name,
        "fingerprint": fingerprint(result.instance),
        **{key: getattr(result, key) for key in keys},
        "threads": result.threads,
        "work": result.work,
        "request": result.request,
        "revise": result.revise,
        **risk_settings(result.instance),
        "details": result.details,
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
