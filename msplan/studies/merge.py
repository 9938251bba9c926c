"""Write a study's tables and charts from the tasks that are stored."""

from collections import Counter
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import pandas as pd

from msplan.io.atomic import Writer
from msplan.io.claim import Place, claimed
from msplan.io.tables.csv_writer import write_frame
from msplan.problem.errors import InputError
from msplan.problem.words import counted
from msplan.studies.catalogue import study_named
from msplan.studies.design import Report, Task
from msplan.studies.runner import Request
from msplan.studies.store import Store

MOST_LISTED = 8


class Merged(NamedTuple):
    report: Report
    files: list[str]
    notes: list[str]
    missing: list[str]  # lines that say which tasks are not stored


def check_tables(store: Store, force: bool, inputs: Iterable[Place]) -> None:
    """Raise InputError before the work if `merge` could not replace what is there.

    Only the tables and charts need the lock. The parts of a study store their tasks side by side without it.
    """
    if store.keys():
        with claimed(store.folder, force=force, inputs=inputs, shared=True) as output:
            output.check(["instances.csv", "summary.csv", *(name for name in output.marks if name.endswith(".png"))])


def merge(store: Store, force: bool = False) -> Merged:
    try:
        request = Request(**store.settings())
        study = study_named(request.study)
        stored = {task: store.load(task) for task in study.tasks(request.instances)}
    except TypeError:
        raise InputError(f"the settings in {store.folder / 'study.json'} are damaged.") from None
    missing = [task for task, row in stored.items() if row is None]
    if len(missing) == len(stored):
        raise InputError(f"{store.folder} holds none of its {counted(len(stored), 'task')} yet. Run the study first.")
    rows = pd.DataFrame([row for row in stored.values() if row])
    report = study.report(rows)
    tables = {"instances.csv": rows, "summary.csv": report.summary}
    writers: dict[str, Writer] = {name: partial(write_frame, table) for name, table in tables.items()}
    with claimed(store.folder, force=force, shared=True) as output:
        output.write(writers | report.charts)
    notes = []
    if late := int((rows.filter(like="status") == "time_limit").to_numpy().sum()):
        notes.append(f"{counted(late, 'solve')} stopped at the time limit; instances.csv has each gap.")
    return Merged(report, [*writers, *report.charts], notes, _missing(missing, len(stored), len(study.solvers) > 1))


def _missing(tasks: list[Task], total: int, with_solver: bool) -> list[str]:
    if not tasks:
        return []
    groups = Counter(
        ", ".join([*(f"{k} {v}" for k, v in task.setting.columns().items()), *(task.solver if with_solver else ())])
        for task in tasks
    )
    lines = [f"  {counted(count, 'instance')} of {what}" for what, count in groups.items()]
    if len(lines) > MOST_LISTED:
        lines[MOST_LISTED:] = [f"  and more, of {counted(len(lines) - MOST_LISTED, 'other setting')}"]
    return [f"Incomplete: {len(tasks):,} of {total:,} tasks are missing. Run the study again to do them.", *lines]
