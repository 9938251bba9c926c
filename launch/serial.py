"""Run an msplan command on ranks, and print how the first rank's seconds divide, as JSON.

Only the functions in SHARED count as shared work, less those in SERIAL that they call. So whatever is not listed, from
starting Python to leaving it, counts as serial. A collective's wait for other ranks is told from its communication.
"""

import atexit
import json
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable
from functools import wraps
from pkgutil import resolve_name
from typing import Any

from msplan.cli.main import command
from msplan.runtime.world import MpiWorkers, world

SHARED = {
    "msplan.api.solve": ("model_for", "check_feasible", "begin"),
    "msplan.engines.tree.engine": ("relax_by_tree",),
    "msplan.io.result.shares": ("_as_csv", "_as_parquet"),
}
SERIAL = {  # these work on the whole tree, or are the same on every rank
    "msplan.model.risk:Risk": ("rows", "allowed", "weights", "tail_of", "node_values", "variables"),
    "msplan.model.share:Share": ("gathered", "collected", "collected_flows"),
    "msplan.problem.plan": ("risk_adjusted_cost",),
    "msplan.search.checkpoints:Saver": ("_save_if_due",),
    "msplan.search.kernels": ("ready",),
    "importlib._bootstrap": ("_find_and_load_unlocked",),
}
spent, kinds, since = Counter[str](), ["serial"], time.perf_counter()


def counted(kind: str, function: Callable[..., Any]) -> Callable[..., Any]:
    def settle() -> None:
        global since
        before, since = since, time.perf_counter()
        spent[kinds[-1]] += since - before

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        if threading.current_thread() is not threading.main_thread():
            return function(*arguments, **keywords)
        settle()
        kinds.append(kind)
        try:
            return function(*arguments, **keywords)
        finally:
            settle()
            kinds.pop()

    return call


def after_waiting(collective: Callable[..., Any]) -> Callable[..., Any]:
    def call(workers: MpiWorkers, *arguments: Any) -> Any:
        counted("waiting", workers.comm.Barrier)()
        return counted("communication", collective)(workers, *arguments)

    return call


if __name__ == "__main__":
    for kind, homes in (("shared", SHARED), ("serial", SERIAL)):
        for home, name in ((resolve_name(home), name) for home, names in homes.items() for name in names):
            setattr(home, name, counted(kind, getattr(home, name)))
    for name in ("total", "largest", "collect", "broadcast", "exchange"):
        setattr(MpiWorkers, name, after_waiting(getattr(MpiWorkers, name)))
    if world().rank == 0:
        atexit.register(lambda: print(json.dumps(spent), file=sys.stdout, flush=True))
    command()
