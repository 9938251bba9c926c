"""`direct`: solve the relaxation, round it, search around the plan, and stop on the proven gap."""

from msplan.methods.steps import relax
from msplan.methods.steps.improve import improve
from msplan.runtime.footprint import fits
from msplan.runtime.run import Run

WIDE = 5000


def direct(run: Run, before_branching: bool = False) -> None:
    if run.flows <= relax.SMALL:
        relax.relax_by_simplex(run)
    elif is_wide(run) and not run.options.plain:
        relax.relax_by_sites(run)
        improve(run)
        if run.finished() or not fits(run.instance, "direct"):
            return
        relax.relax_by_tree(run)
    else:
        relax.relax_by_tree(run)
    if not run.options.plain:
        improve(run, before_branching)


def is_wide(run: Run) -> bool:
    """The tree solver's work grows with the cube of the facilities, and the bound by site's with the routes."""
    if len(run.instance.facilities) ** 3 <= WIDE * len(run.instance.routes):
        return False
    from msplan.solvers.sites.decomposition import decomposes

    return decomposes(run.model)
