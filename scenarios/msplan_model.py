"""msplan's model for mpi-sppy's generic driver. docs/guides/mpi-sppy.md has the commands.

python -m mpi4py -m mpisppy.generic_cylinders --module-name scenarios/msplan_model --instance scenarios/depots --EF
"""

import sys
from typing import Any

import numpy as np
from mpi4py import MPI

import msplan


def inparser_adder(cfg: Any) -> None:
    cfg.add_to_config("instance", "an msplan instance folder", str, None)
    cfg.add_to_config("model", "multistage (default), two-stage or adaptive", str, "multistage")
    cfg.add_to_config("revise", "the stages at which the adaptive model decides again, such as 3,5", str, None)
    cfg.add_to_config("relax", "allow fractional units", bool, False)
    cfg.add_branching_factors()


def get_mpisppy_helper_object(cfg: Any) -> "Model":
    """The driver calls this once on every rank, and then uses the object in place of the module."""
    try:
        if cfg.instance is None:
            raise msplan.InputError("name the instance folder with --instance.")
        instance = msplan.read_instance(cfg.instance)
        check_options(cfg, instance)
        keywords = {"instance": instance, "model": cfg.model, "relax": cfg.relax, "revise": revisions(cfg.revise)}
        msplan.scenario_creator("scen0", **keywords)  # which checks the model, its revisions and the demand
    except (msplan.InputError, msplan.InfeasibleError) as error:
        if MPI.COMM_WORLD.rank == 0:
            print(f"Error: {error}", file=sys.stderr, flush=True)
        MPI.COMM_WORLD.Barrier()  # or another rank's exit could end the job before the message is out
        sys.exit(2 if isinstance(error, msplan.InputError) else 3)
    cfg.solver_name = cfg.solver_name or "appsi_highs"
    cfg.EF_solver_name = cfg.EF_solver_name or cfg.solver_name
    if "highs" in cfg.solver_name:  # which takes no quadratic term beside whole numbers
        cfg.linearize_proximal_terms = True
    scaled_rho = cfg.default_rho is None
    if scaled_rho:
        cfg.default_rho = 1.0  # required even where the setter replaces every value
    return Model(keywords, scaled_rho)


def revisions(text: str | None) -> tuple[int, ...]:
    try:
        return () if text is None else tuple(int(part) for part in text.split(","))
    except ValueError:
        raise msplan.InputError(f'--revise "{text}" is not a list of stages, such as 3,5.') from None


def check_options(cfg: Any, instance: msplan.Instance) -> None:
    """Refuse what would make the driver solve a different problem without saying so."""
    tree = instance.tree
    if cfg.branching_factors is not None:
        children = np.bincount(tree.parent[1:], minlength=len(tree))
        counts = [sorted(set(children[level].tolist())) for level in tree.levels[:-1]]
        if counts != [[factor] for factor in cfg.branching_factors]:
            actual = ", then ".join(" or ".join(map(str, stage)) for stage in counts) or "no"
            raise msplan.InputError(
                f'--branching-factors "{" ".join(map(str, cfg.branching_factors))}" does not match the tree, whose '
                f"nodes have {actual} children. Leave the option out: the tree comes from the instance."
            )
    if cfg.cvar:
        raise msplan.InputError("--cvar is a different risk measure; set risk_weight in settings.toml.")
    if cfg.scenarios_per_bundle or cfg.pickle_bundles_dir or cfg.unpickle_bundles_dir:
        raise msplan.InputError("mpi-sppy's bundles are not supported; use msplan solve --method ph --bundles N.")
    for node in np.flatnonzero(tree.probability == 0)[:1]:
        raise msplan.InputError(f'node "{tree.nodes[node]}" has probability 0, so mpi-sppy may leave its demand unmet.')


class Model:
    """The driver can only name the nodes of a uniform tree, so two callbacks hand it the instance's own."""

    scenario_creator = staticmethod(msplan.scenario_creator)

    def __init__(self, keywords: dict[str, Any], scaled_rho: bool) -> None:
        self.keywords, self.instance = keywords, keywords["instance"]
        self.nodes = msplan.node_names(self.instance)
        if scaled_rho:
            self._rho_setter = lambda scenario: scenario.rho

    def kw_creator(self, cfg: Any) -> dict[str, Any]:
        return dict(self.keywords)

    def scenario_names_creator(self, count: int | None, start: int | None = None) -> list[str]:
        return msplan.scenario_names(self.instance)[start:][:count]

    def ef_dict_callback(self, ef: dict[str, Any], cfg: Any) -> None:
        ef["all_nodenames"] = self.nodes

    def hub_and_spoke_dict_callback(self, hub: dict[str, Any], spokes: list[dict[str, Any]], cfg: Any) -> None:
        for cylinder in (hub, *spokes):
            cylinder["opt_kwargs"]["all_nodenames"] = self.nodes

    def scenario_denouement(self, rank: int, name: str, scenario: Any) -> None:
        """The driver requires this hook; `--solution-base-name` does the reporting."""
