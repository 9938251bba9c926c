"""`ph`: hedge the relaxation, then search for plans."""

from msplan.methods.hedging.crown import preview
from msplan.methods.hedging.quiet import silenced
from msplan.methods.hedging.rounds import Hedging
from msplan.methods.steps import relax
from msplan.methods.steps.improve import improve
from msplan.methods.steps.relax import kernels_ready
from msplan.runtime.run import Run

MOST_NODES = 1000


def hedge(run: Run) -> None:
    kernels_ready(run)
    fresh = not (run.finished() or run.options.plain or run.iteration or run.options.solver)
    first_stages = preview(run) if fresh else None
    if not run.finished():
        with silenced():
            Hedging(run, first_stages).run_rounds()


def progressive_hedging(run: Run, most_nodes: int | None = MOST_NODES) -> None:
    """Hedge and search. Branch and bound then finishes a small instance, within `most_nodes` of its own."""
    hedge(run)
    if run.options.plain:
        return
    improve(run, before_branching=True)
    if run.flows <= relax.SMALL and not run.finished():
        from msplan.methods.steps.branch import branch_and_bound, countable

        run.details["finished_by"] = "branch and bound"
        with run.alone() as first:
            if first and countable(run):
                branch_and_bound(run, most_nodes)
