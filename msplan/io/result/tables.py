"""The large tables of a result and their files: one in CSV, or in Parquet one for each rank that wrote."""

import json
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from msplan.io.tables.table import Table
from msplan.io.tables.text import read_table
from msplan.problem.arrays import Names
from msplan.problem.errors import InputError
from msplan.problem.result import Result

Columns = dict[str, Names | np.ndarray]
SITE_COLUMNS, SUPPLY_COLUMNS = ("node", "site", "open"), ("node", "facility", "site", "amount", "period", "product")
REMOVAL_COLUMNS = ("node", "facility", "ordered_in", "last_stage", "removed")
PARQUET_FILE = re.compile(r"(capacity|sites|flows|supplies|removals)(\.part-\d+-of-\d+)?\.parquet")


def large_tables(result: Result) -> dict[str, Callable[[], Columns]]:
    """Those that the result has, each made only when it is called for."""
    tables = {
        "capacity": partial(capacity_table, result),
        "sites": partial(site_table, result),
        "flows": result.flow_table,
        "supplies": bool(result.instance.supply) and partial(result.flow_table, to_hubs=True),
        "removals": bool(result.instance.removes.any()) and result.removal_table,
    }
    return {name: build for name, build in tables.items() if callable(build)}


def capacity_table(result: Result) -> Columns:
    instance, units = result.instance, result.plan.units
    node, facility = np.divmod(np.arange(units.size), units.shape[1])
    return {
        "node": Names(instance.tree.nodes, node),
        "stage": instance.tree.stage[node] + 1,
        "facility": Names(instance.facilities, facility),
        **{name: counts.ravel().astype(np.int64) for name, counts in result.unit_counts().items()},
    }


def site_table(result: Result) -> Columns:
    instance, is_open = result.instance, result.plan.schedule.open.astype(np.int64)
    node, site = np.divmod(np.arange(is_open.size), is_open.shape[1])
    return {
        "node": Names(instance.tree.nodes, node),
        "site": Names(instance.sites.names, site),
        "open": is_open.ravel(),
    }


def parquet_name(table: str, rank: int = 0, ranks: int = 1) -> str:
    return table + f".part-{rank + 1:0{len(str(ranks))}}-of-{ranks}" * (ranks > 1) + ".parquet"


def parquet_files(folder: Path) -> list[str]:
    """Those that the summary of the result in the folder lists. Any others are the user's own."""
    with suppress(OSError, ValueError, KeyError, TypeError, RecursionError):
        if (summary := folder / "summary.json").is_file():
            return list(filter(PARQUET_FILE.fullmatch, json.loads(summary.read_bytes())["parquet"]))
    return []


def has_table(folder: Path, name: str) -> bool:
    return (folder / f"{name}.csv").exists() or any(file.startswith(name) for file in parquet_files(folder))


def stored_table(folder: Path, name: str) -> Table:
    if not (files := [folder / file for file in parquet_files(folder) if file.startswith(name)]):
        return read_table(folder / f"{name}.csv")
    from msplan.io.tables.typed import read_parts

    try:
        return read_parts(files, f"{name}.parquet")
    except InputError as error:
        raise InputError(f"{folder}: {error}") from None
