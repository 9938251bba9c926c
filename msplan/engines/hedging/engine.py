"""`ph`: hedge the relaxation."""

from msplan.engines.hedging.crown import preview
from msplan.engines.hedging.quiet import silenced
from msplan.engines.hedging.rounds import Hedging
from msplan.search import kernels
from msplan.search.run import Run


def hedge(run: Run) -> None:
    kernels.ready(run, kernels.TREE)
    fresh = not (run.finished() or run.options.plain or run.progress.iteration or run.options.solver)
    first_stages = preview(run) if fresh else None
    if not run.finished():
        with silenced():
            Hedging(run, first_stages).run_rounds()
