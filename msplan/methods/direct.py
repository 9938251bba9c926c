"""`direct`: solve the relaxation, round it, search around the plan, and stop on the proven gap."""

from msplan.methods.steps import relax
from msplan.methods.steps.improve import improve
from msplan.runtime.run import Run


def direct(run: Run) -> None:
    if run.flows <= relax.SMALL:
        relax.relax_by_simplex(run)
    else:
        relax.relax_by_tree(run)
    if not run.options.plain:
        improve(run)
