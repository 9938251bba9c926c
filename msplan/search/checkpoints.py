"""Keep a solve's result folder up to date, and pick a solve up from it."""

import shutil
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

from msplan.io.atomic import Writer, replace_files
from msplan.io.result.checkpoint import Checkpoint, read_checkpoint, write_checkpoint
from msplan.io.result.writer import CHECKPOINT, UNFINISHED, save_result
from msplan.model.stored_prices import restored_prices
from msplan.problem.errors import DiskFullError, InputError, LockedError, MsplanError
from msplan.problem.instance import Instance
from msplan.problem.plan import Flows
from msplan.problem.result import Result, Status
from msplan.runtime.launcher import kills_at_once
from msplan.runtime.log import labelled
from msplan.search.run import Run

SECONDS_PER_ROW = 1.5e-6  # of writing a result
PROMPT = ("ph", "sddip")  # these save their first plan at once; the others are often done before a save would pay


class Saver:
    """While a folder holds an earlier result, a new solve saves beside it, and replaces it only on ending well."""

    def __init__(self, folder: Path, every: float) -> None:
        self.folder, self.every = folder, every
        self._beside = (folder / "summary.json").exists()
        self._flows = Flows.join([])
        self._due = 0.0
        self._saved: object = None

    def find(self, instance: Instance, model: str, revise: tuple[int, ...]) -> Checkpoint | None:
        """The latest checkpoint of this problem; None if the folder has no checkpoint at all.

        It is for all ranks, so its flows stay behind with this one.
        """
        refusal = None
        for name in (UNFINISHED, CHECKPOINT):
            if (self.folder / name).exists():
                try:
                    checkpoint = read_checkpoint(self.folder / name, instance, model, revise)
                except InputError as error:
                    refusal = refusal or error
                else:
                    self._beside &= name == UNFINISHED
                    self._flows = checkpoint.plan.flows
                    return checkpoint._replace(plan=replace(checkpoint.plan, flows=Flows.join([])))
        if refusal:
            raise refusal
        return None

    def restore(self, run: Run, checkpoint: Checkpoint) -> None:
        run.incumbent.plan = run.model.lifted(replace(checkpoint.plan, flows=self._flows))
        self._flows = Flows.join([])
        run.bound.certify(restored_prices(run.model, checkpoint.prices))
        run.bound.claimed = checkpoint.lower_bound + run.model.lift
        run.progress.steps = checkpoint.steps
        run.limits.earlier_seconds, run.progress.iteration = checkpoint.steps[-1][:2]
        run.limits.earlier_work = checkpoint.work
        run.progress.restored = checkpoint.state if checkpoint.method == run.progress.method else {}
        run.log.line(
            labelled("Resuming", f"from iteration {run.progress.iteration}, after {run.limits.earlier_seconds:.1f} s")
        )

    def watch(self, run: Run) -> None:
        """Save from now on, on the first rank, whenever the run reports and a save is due."""
        instance = run.instance
        run.limits.closing_seconds = (
            SECONDS_PER_ROW * len(instance.tree) * (2 * len(instance.facilities) + instance.demand[0].size)
        )
        if run.workers.rank == 0:
            prompt = run.progress.method in PROMPT or kills_at_once()
            wait = 0 if prompt else min(self.every, 2 + 20 * run.limits.closing_seconds)
            self._due, run.progress.on_report = time.monotonic() + wait, partial(self._save_if_due, run)

    def finish(self, run: Run, result: Result) -> None:
        """If the disk is full, the error names a temporary folder that holds the result, where one has room."""
        extra = {CHECKPOINT: _writer(run, result)}
        try:
            save_result(result, self.folder, extra, keep=True)
        except DiskFullError as error:
            if spare := _save_in_temporary_folder(result, extra):
                raise DiskFullError(f"{error} Any earlier files are unchanged, and the result is in {spare}") from error
            raise

    def _save_if_due(self, run: Run) -> None:
        state = run.progress.iteration, run.bound.value, run.incumbent.cost
        if time.monotonic() < self._due or state == self._saved or run.proven or not run.incumbent.plan:
            return
        result = replace(run.result(), status=Status.INTERRUPTED)  # which it will be, if this save is the last
        try:
            if self._beside:
                replace_files(self.folder, {UNFINISHED: _writer(run, result)}, keep=False)
            else:
                save_result(result, self.folder, {CHECKPOINT: _writer(run, result)}, keep=False)
        except (LockedError, DiskFullError) as error:
            self._beside |= isinstance(error, LockedError)
            run.log.event(f"This checkpoint is skipped: {error}")
        self._due, self._saved = time.monotonic() + self.every, state


def _save_in_temporary_folder(result: Result, extra: dict[str, Writer]) -> str | None:
    try:
        folder = tempfile.mkdtemp(prefix="msplan-result-")
    except OSError:
        return None
    try:
        save_result(result, folder, extra, keep=False)
    except MsplanError:
        shutil.rmtree(folder, ignore_errors=True)
        return None
    return folder


def _writer(run: Run, result: Result) -> Writer:
    return partial(write_checkpoint, result, run.progress.export_state())
