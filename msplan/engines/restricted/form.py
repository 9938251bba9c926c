"""The extensive form around a plan, and the part of it in which only some columns are free."""

import numpy as np

from msplan.engines.branching.forms import gated_form
from msplan.model.matrix import Matrix
from msplan.model.model import Model
from msplan.model.program import Program
from msplan.problem.arrays import Bools, Floats


class Form:
    def __init__(self, model: Model, program: Program) -> None:
        self.model, self.program = model, program
        build, self.flows = gated_form(model, program)
        self.matrix = build.finish(program.offset)
        self.decision, self.column = np.divmod(program.variables.source[program.variables.whole], model.design.shape[1])

    def free(self, decisions: Bools, columns: Bools) -> Bools:
        """Those entries of the stock, the risk's variables, and the flows that their facilities can draw away."""
        design, service, flows = self.model.design, self.program.service, self.flows
        facilities = np.r_[columns[: design.facilities], False]
        reached = np.bincount(service.customer, facilities[service.supplier], len(service.mandatory)) > 0
        if service.is_hub.any():  # what is served must also be supplied, and the other way round
            reached |= service.is_hub | (reached & service.is_hub).any()
        free = np.ones(len(self.matrix.objective), bool)
        free[: len(self.column)] = decisions[self.decision] & columns[self.column]
        free[flows.column] = decisions[design.decisions.of_node[flows.node]] & reached[service.customer[flows.arc]]
        return free

    def part(self, free: Bools, values: Floats) -> Matrix:
        """With the other columns at their `values`. Its objective is the change from those."""
        whole, entries = self.matrix, self.matrix.entries[:, free]
        rows, fixed = np.unique(entries.indices), whole.entries @ np.where(free, 0, values)
        # Rounding errors in the plan's flows must not make it infeasible.
        activity = entries @ values[free]
        lower, upper = np.minimum(whole.row_lower - fixed, activity), np.maximum(whole.row_upper - fixed, activity)
        same = whole.row_lower == whole.row_upper
        lower[same] = upper[same] = activity[same]
        columns = whole.column_lower[free], whole.column_upper[free], whole.whole[free]
        objective = whole.objective[free]
        return Matrix(
            objective, -float(objective @ values[free]), *columns, lower[rows], upper[rows], entries[rows], {}, {}
        )
