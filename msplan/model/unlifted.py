"""The model without its lift, for other people's solvers. Costs may be negative here, which no engine allows."""

from dataclasses import replace

import numpy as np

from msplan.model.model import Model
from msplan.model.program import Program, build_program


def unlifted(model: Model, complete: bool = False) -> tuple[Model, Program]:
    """The model and its program, whose objective, thresholds and values are the instance's own.

    No node's cost or value is below minus the lift, so that bounds the risk's variables in place of 0.
    """
    if not model.lift:
        return model, build_program(model, complete=complete)
    design = model.design
    cost = design.cost - design.lift[model.instance.tree.stage]
    own = replace(model, design=replace(design, cost=cost, lift=0 * design.lift))
    program = build_program(own, complete=complete)
    signed, variables = program.variable_labels.are("threshold", "child_value"), program.variables
    lower = np.where(signed, -model.lift / model.scale.money, variables.lower)
    return own, replace(program, variables=variables._replace(lower=lower))
