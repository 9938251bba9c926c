"""Do a study's unfinished tasks, shared among the ranks."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from typing import Any, NamedTuple

from msplan.generate.ev import generate_ev
from msplan.problem.errors import InputError
from msplan.problem.words import counted
from msplan.runtime.agreement import anywhere
from msplan.runtime.options import Options
from msplan.runtime.signals import stop_on_signals
from msplan.runtime.world import World
from msplan.studies.catalogue import study_named
from msplan.studies.design import Task
from msplan.studies.progress import showing_progress
from msplan.studies.store import Store

MOST_INSTANCES = 100_000


class Request(NamedTuple):
    """Everything that decides a study's figures. A folder holds one request."""

    study: str
    instances: int
    seed: int = 1
    gap: float = 1e-4
    time_limit: float = 60.0
    network: str = ""  # a digest of the charging network, where the study has one


def make_request(name: str, given: Mapping[str, Any], network: Mapping[str, Any]) -> Request:
    """`given` overrides the defaults; `network` holds keywords of `generate_ev`."""
    study = study_named(name)
    request = Request(name, study.instances)._replace(**given)
    if request.instances > MOST_INSTANCES:
        raise InputError(f"instances is {request.instances:,}; it must be at most {MOST_INSTANCES:,}.")
    if not study.settings[0].pattern:
        if network:
            raise InputError(f"the study {name} is on the grid family, so it takes no tables of sites and cities.")
        return request
    today = generate_ev(stages=1, **network)
    if not today.demand.any():
        raise InputError("every city has a population of 0, so there is nothing to study.")
    return request._replace(
        network=hashlib.sha256(today.cost.round(9).tobytes() + today.demand.tobytes()).hexdigest()[:16]
    )


def dealt(tasks: Sequence[Task], hand: int, hands: int) -> Sequence[Task]:
    """Share number `hand`, from 0, of `hands`."""
    return tasks[hand::hands]


def is_complete(request: Request, store: Store) -> bool:
    return {task.key for task in study_named(request.study).tasks(request.instances)} <= store.keys()


def run_study(
    job: World,
    request: Request,
    store: Store,
    network: Mapping[str, Any],
    say: Callable[[str], object],
    part: tuple[int, int] = (1, 1),
) -> bool:
    """Do what is left of part K of N. Every rank calls this, and learns whether any was asked to stop."""
    study = study_named(request.study)
    tasks = dealt(study.tasks(request.instances), part[0] - 1, part[1])
    options = Options(request.gap, request.time_limit, job.cores)

    def unfinished() -> list[Task]:
        store.claim(request._asdict())
        return [task for task in tasks if store.load(task) is None]

    with stop_on_signals() as stop, job.together():
        pending = job.from_first(unfinished)  # one list for all, as ranks that looked for themselves could disagree
        say(f"{request.study}: {study.about}")
        say(f"{counted(len(tasks), 'task')}, {len(pending):,} still to do, on {counted(job.size, 'rank')}")
        keys = {task.key for task in pending}
        with showing_progress(store, keys, len(tasks), say) if job.rank == 0 else nullcontext():
            for task in dealt(pending, job.rank, job.size):
                seed = task.seed(request.seed)
                row = study.measure(task.setting.build(seed, network), task.solver, options)
                if stop.requested:
                    break
                store.save(task, task.setting.columns() | {"instance": task.instance, "seed": seed} | row)
            return anywhere(job, stop.requested)
