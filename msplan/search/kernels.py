"""The engines' compiled kernels, and loading them within a solve's limits. Loading and compiling count as no work."""

from collections.abc import Sequence

from msplan.model.design import Design
from msplan.search.run import Run
from msplan.solvers import background


def _named(*names: str) -> tuple[str, ...]:
    return tuple(f"msplan.engines.{name}" for name in names)


# Processes take them in turn, so those that take longest to compile come first.
TREE = _named(
    "tree.flows.eliminate", "tree.fronts.factorise", "tree.rows.finish", "tree.rows.prepare", "tree.flows.predict",
    "tree.flows.correct", "tree.rows.move", "tree.fronts.forward", "tree.fronts.backward", "tree.rows.multiply",
)  # fmt: skip
SEARCH = _named(
    "sites.subproblem.plan_sites", "annealing.chain.run", "sites.separation.find_covers",
    "annealing.flows.start_node", "annealing.chain.start", "sites.steps.move_values",
)  # fmt: skip
# These stand in for the first two in a design that is irregular, and in one that shrinks.
SHRINKING = _named("sites.shrinking.plan_shrinking_sites", "annealing.chain.run_shrinking")
LOCATION = _named("location.bounding.bound_node")
TABLES = _named("sites.tabled.plan_tabled_sites")
ALL = SEARCH + SHRINKING + TABLES + TREE + LOCATION


def suited(names: Sequence[str], design: Design) -> list[str]:
    needed = not design.regular, bool(design.shrinking)
    instead = {usual: other for usual, other, wanted in zip(SEARCH, SHRINKING, needed, strict=False) if wanted}
    further = TABLES if SEARCH[0] in names and design.joint.any() else ()
    return [*further, *(instead.get(name, name) for name in names)]


def load(names: Sequence[str], cores: int) -> bool:
    """Returns whether all of them are now in the cache."""
    from msplan.solvers import compiler

    compiler.load(names, cores)
    return all(each.cache and each.cache.path.exists() for each in compiler.kernels_named(names))


def ready(run: Run, names: Sequence[str]) -> bool:
    """Load kernels, compiling them on first use. False if this rank must halt meanwhile."""
    compiling = False

    def announce() -> None:
        nonlocal compiling
        compiling = True
        run.log.notice("Compiling the solver for this machine; later runs skip this.")

    def loaded() -> bool:
        from msplan.solvers import compiler

        compiler.load(suited(names, run.model.design), run.workers.threads, announce)
        return True

    is_ready = not names or bool(background.unless(run.must_halt, loaded))
    if compiling and not is_ready and run.limits.seconds_left <= 0:
        run.log.notice("The time ran out during compiling. Run `msplan doctor --compile` once, and solve again.")
    return is_ready
