"""`direct`: solve the relaxation, round it, raise the bound by site, search for plans, and stop on the proven gap."""

from msplan.methods.steps import relax
from msplan.methods.steps.improve import improve
from msplan.runtime.footprint import fits, is_wide
from msplan.runtime.run import Run

GRAIN = 0.1  # whole units explain a gap of up to this share of the cost of one more unit at every facility


def direct(run: Run, before_branching: bool = False, least_gain: float = 0.0) -> None:
    """A wide network starts with the bound by site, and turns to the tree solver only if that may still help."""
    if run.flows <= relax.SMALL:
        relax.relax_by_simplex(run)
    elif is_wide(run.instance) and not run.options.plain:
        improve(run, least_gain=least_gain)
        if run.finished() or _is_coarse(run) or not fits(run.instance, "tree"):
            return
        relax.relax_by_tree(run)
    else:
        relax.relax_by_tree(run)
    if not run.options.plain:
        improve(run, before_branching, least_gain)


def _is_coarse(run: Run) -> bool:
    """Whether the gap is one that whole units explain. If not, the climb may have stopped short of the relaxation."""
    design = run.model.design
    weight = run.model.risk.weights(run.model.risk.allowed(run.prices.tail))
    return bool(run.cost - run.bound < GRAIN * (weight @ design.cost.matrix).sum())
