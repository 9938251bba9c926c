"""`auto` on one process: `direct`, then branch and bound if a gap is left."""

from msplan.methods.direct import direct
from msplan.methods.footprint import fits
from msplan.methods.run import Run

MOST_FLOWS = 3_000_000  # beyond this HiGHS needs hours for the relaxation alone


def auto(run: Run) -> None:
    run.method = "direct"
    direct(run)
    if not run.finished() and run.flows <= MOST_FLOWS and fits(run.instance, run.model, "ef"):
        from msplan.methods.extensive import branch_and_bound

        run.method = "ef"
        branch_and_bound(run)
