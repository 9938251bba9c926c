"""Close what rounding leaves of the gap, by the engines that suit the model."""

from msplan.heuristics.boxes.search import suits_boxes
from msplan.methods.steps import relax
from msplan.methods.steps.boxes import search_boxes
from msplan.runtime.run import Run


def improve(run: Run, before_branching: bool = False) -> None:
    """A small instance waits for the compiler only if nothing else can improve it."""
    if run.finished():
        return
    if run.flows > relax.SMALL or not (before_branching or (run.plan and suits_boxes(run.model))):
        from msplan.methods.steps.rounds import anneal_and_ascend

        anneal_and_ascend(run)
    search_boxes(run)
