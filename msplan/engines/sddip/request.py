"""What `sddip` refuses, before any work is done or any file is written."""

import numpy as np

from msplan.engines.sddip.outcomes import check_same_outcomes, stage_outcomes
from msplan.engines.sddip.phases import phases
from msplan.model.decisions import decision_map
from msplan.model.model import build_model
from msplan.problem.charges import due_on_removal
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.runtime.options import Options

MOST_DIGITS = 16  # with more, HiGHS's tolerance on the highest digit blurs the lowest


def check_request(instance: Instance, model: str, options: Options) -> None:
    phases(options.cuts, options.binary)
    if model == "adaptive":
        raise InputError("sddip solves the multistage and two-stage models. For the adaptive one, use the method auto.")
    outcomes = stage_outcomes(instance)
    for limit in instance.limits if "build_cost" in dict(instance.by_node) and model == "multistage" else ():
        if limit.of == "spend" and limit.since:
            raise InputError(
                f'sddip cannot keep the limit "{limit.name}": it adds up spend along a path on which build_cost '
                "differs by node, so the orders so far do not tell what is left. Use the method auto."
            )
    if model != "multistage":
        return
    due = due_on_removal(instance)
    if not all(np.allclose(due[level], due[level.start], rtol=1e-12, atol=0) for level in instance.tree.levels):
        raise InputError(
            "sddip cannot price these removals: what they bring due depends on a build_cost that differs by node, so "
            "the orders so far do not tell it. Use the method auto."
        )
    if instance.rules and not instance.rules.alike:
        raise InputError(
            "sddip cannot keep these rules: they differ between scenarios, but the nodes of a stage share their cuts. "
            "Use the method auto or ph."
        )
    design = build_model(instance, decision_map(instance.tree, model), cuts=False).design
    if not design.immediate:
        check_same_outcomes(instance, outcomes)
    if options.binary and (span := design.upper.max(0) - design.origin).max() >= 2**MOST_DIGITS:
        raise InputError(
            f'binary takes under {2**MOST_DIGITS:,} new units a facility, but "{design.names[span.argmax()]}" '
            f"could use {span.max():,.0f}. Set its max_units, or leave binary out."
        )
