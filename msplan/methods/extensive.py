"""`ef`: the extensive form in HiGHS, started from the rounded relaxation."""

from msplan.methods.steps.branch import branch_and_bound, countable
from msplan.methods.steps.improve import improve
from msplan.methods.steps.relax import relax_by_simplex
from msplan.runtime.run import Run


def extensive_form(run: Run) -> None:
    if not run.options.plain:
        relax_by_simplex(run)
        improve(run, before_branching=True)
    if run.finished():
        return
    if countable(run):
        branch_and_bound(run)
    elif run.options.plain:
        relax_by_simplex(run)
