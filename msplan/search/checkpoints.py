"""Keep a solve's result folder up to date, and pick a solve up from it."""

import time
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from pathlib import Path

from msplan.io.atomic import Writer
from msplan.io.claim import Output
from msplan.io.result.checkpoint import Checkpoint, read_checkpoint, write_checkpoint
from msplan.io.result.shares import shared_tables
from msplan.io.result.writer import CHECKPOINT, UNFINISHED, files_of_result, result_writers, table_writers
from msplan.model.stored_prices import restored_prices
from msplan.problem.errors import DiskFullError, InputError, LockedError
from msplan.problem.instance import Instance
from msplan.problem.plan import Flows
from msplan.problem.result import Result, Status
from msplan.problem.start import Start
from msplan.runtime.launcher import kills_at_once
from msplan.runtime.log import labelled
from msplan.search.planner import Planner
from msplan.search.run import Run

SECONDS_PER_ROW = 1.5e-6  # of writing a result
PROMPT = ("ph", "sddip")  # these save their first plan at once; the others are often done before a save would pay


class Saver:
    """While a folder holds an earlier result, a new solve saves beside it, and replaces it only on ending well.

    The first rank saves. While the model is split, every rank makes the same calls and writes its own rows.
    """

    def __init__(self, folder: Path, output: Output | None, every: float, parquet: bool = False) -> None:
        """The first rank has the `output`."""
        self.folder, self._output, self.every, self.parquet = folder, output, every, parquet
        self._beside = (folder / "summary.json").exists()
        self._flows = Flows.join([])
        self._due = 0.0
        self._saved: object = None

    def find(self, instance: Instance, model: str, revise: tuple[int, ...]) -> Checkpoint | Start | None:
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
                    if isinstance(checkpoint, Start):
                        return checkpoint
                    self._beside &= name == UNFINISHED
                    self._flows = checkpoint.plan.flows
                    return checkpoint._replace(plan=replace(checkpoint.plan, flows=Flows.join([])))
        if refusal:
            raise refusal
        return None

    def restore(self, run: Run, checkpoint: Checkpoint) -> None:
        model = run.model
        if checkpoint.is_served and not model.share.is_split:
            run.incumbent.plan = model.lifted(replace(checkpoint.plan, flows=self._flows))
        else:  # by a planner without a deadline, or a short limit would lose the plan
            stock = model.stock(checkpoint.plan.schedule.at(model.share.nodes))
            run.incumbent.offer(Planner(model, run.workers, run.limits.spend).complete(stock))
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
        """Save from now on, whenever the run reports and a save is due."""
        instance = run.model.instance
        rows = len(instance.tree) * (2 * len(instance.facilities) + instance.demand[0].size)
        run.limits.closing_seconds = SECONDS_PER_ROW * run.model.share.largest(rows)
        prompt = run.progress.method in PROMPT or kills_at_once()
        wait = 0 if prompt else min(self.every, 2 + 20 * run.limits.closing_seconds)
        self._due, run.progress.on_report = time.monotonic() + wait, partial(self._save_if_due, run)

    def finish(self, run: Run, result: Result) -> None:
        extra = {CHECKPOINT: _writer(run, result)}
        with self._tables(run, result) as tables:
            if self._output:
                alone = result_writers(result, table_writers(result, self.parquet), extra)
                writers = result_writers(result, tables, extra) if tables else alone
                self._output.write(writers, files_of_result(self._output), spare=alone)

    def _tables(self, run: Run, result: Result) -> AbstractContextManager[dict[str, Writer] | None]:
        assert run.incumbent.plan
        own = replace(result, instance=run.model.instance, plan=run.incumbent.plan)
        return shared_tables(run.model.share, own, self.folder, self.parquet)

    def _save_if_due(self, run: Run) -> None:
        state, share = (run.progress.iteration, run.bound.value, run.incumbent.cost), run.model.share
        due = time.monotonic() >= self._due and state != self._saved and not run.proven and run.incumbent.plan
        if not share.workers.any(bool(due) and not run.workers.rank):
            return
        result = replace(run.result(), status=Status.INTERRUPTED)  # which it will be, if this save is the last
        try:
            if not share.workers.broadcast(self._beside):
                self._save(run, result)
            elif self._output:
                self._output.write_interim({UNFINISHED: _writer(run, result)})
        except (LockedError, DiskFullError) as error:
            self._beside |= isinstance(error, LockedError)
            run.log.event(f"This checkpoint is skipped: {error}")
        self._due, self._saved = time.monotonic() + self.every, state

    def _save(self, run: Run, result: Result) -> None:
        share = run.model.share
        with self._tables(run, result) as tables:
            if tables is None:
                result = replace(result, plan=replace(result.plan, flows=share.collected_flows(result.plan.flows)))
            if self._output:
                tables = tables or table_writers(result, self.parquet)
                writers = result_writers(result, tables, {CHECKPOINT: _writer(run, result)})
                self._output.write_interim(writers, files_of_result(self._output))


def _writer(run: Run, result: Result) -> Writer:
    return partial(write_checkpoint, result, run.progress.export_state(), not run.model.share.is_split)
