"""`auto`: `direct`, or `ph` on several ranks, and then branch and bound if a gap is left."""

from msplan.methods.direct import direct
from msplan.runtime.footprint import fits
from msplan.runtime.run import Run

MOST_FLOWS = 3_000_000  # beyond this HiGHS needs hours for the relaxation alone


def auto(run: Run) -> None:
    if run.method == "ph":
        from msplan.methods.hedging.method import progressive_hedging

        return progressive_hedging(run, most_nodes=None)
    direct(run, before_branching=True)
    if not run.finished() and run.flows <= MOST_FLOWS and fits(run.instance, "ef"):
        from msplan.methods.steps.branch import branch_and_bound, countable

        if countable(run):
            run.method = "ef"
            branch_and_bound(run)
    return None
