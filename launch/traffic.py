"""Run an msplan command on ranks, and print the first rank's seconds in collectives, less any wait for the others."""

import sys
import time
from collections.abc import Callable
from functools import wraps
from typing import Any

from msplan.cli.main import main
from msplan.runtime.world import MpiWorkers, world

spent: list[float] = []


def timed(collective: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(collective)
    def call(workers: MpiWorkers, *arguments: Any) -> Any:
        workers.comm.Barrier()
        started = time.perf_counter()
        answer = collective(workers, *arguments)
        spent.append(time.perf_counter() - started)
        return answer

    return call


if __name__ == "__main__":
    for name in ("total", "largest", "collect", "broadcast"):
        setattr(MpiWorkers, name, timed(getattr(MpiWorkers, name)))
    code = main(sys.argv[1:])
    if world().rank == 0:
        print(sum(spent))
    sys.exit(code)
