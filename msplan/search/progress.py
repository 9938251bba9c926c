"""How a solve has gone: its table of progress, and what its method adds to the result and to a checkpoint."""

from collections.abc import Callable
from typing import Any

import numpy as np

from msplan.problem.result import Step
from msplan.runtime.log import Log


class Progress:
    def __init__(self, log: Log) -> None:
        self._log = log
        self.method = ""  # as the result names it
        self.iteration = 0
        self.steps: list[Step] = []
        self.details: dict[str, Any] = {}
        self.restored: dict[str, np.ndarray] = {}  # the method's own state, from a checkpoint
        self.export_state: Callable[[], dict[str, np.ndarray]] = dict  # the method's own state, for a checkpoint
        self.on_report: Callable[[], None] = lambda: None

    def record(self, step: Step, always: bool) -> None:
        if not self.steps or self.steps[-1][1:] != step[1:]:
            self.steps.append(step)
        self._log.row(step, always)
        self.on_report()

    def retract(self, bound: float) -> None:
        """Take bounds above this one out of the table, when their solver has failed."""
        self.steps = [step._replace(lower_bound=min(step.lower_bound, bound)) for step in self.steps]
