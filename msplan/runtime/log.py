"""The log of a solve: the problem, then a row whenever the bound or the plan moves."""

from collections.abc import Callable

import numpy as np

from msplan.problem.instance import Instance
from msplan.problem.result import Step, counted, money, relative_gap
from msplan.problem.risk import risk_in_words

FREE_ROWS = 12  # later rows are spaced out


def describe(instance: Instance) -> list[str]:
    """What the instance holds, and the notes from reading it."""
    tree, totals = instance.tree, instance.demand.sum(1)
    network = [
        counted(len(instance.facilities), "facility", "facilities"),
        counted(len(instance.customers), "customer"),
        counted(len(instance.routes), "route"),
    ]
    demand = f"{_amount(totals[0])} now"
    if tree.stages > 1:
        demand += (
            f", from {_amount(totals[tree.leaves].min())} to {_amount(totals[tree.leaves].max())} at the last stage"
        )
    features = {
        "build costs": instance.build_cost.any(),
        "initial units": instance.initial_units.any(),
        "limits on units": np.isfinite(instance.max_units).any(),
        "shortage costs": np.isfinite(instance.shortage_cost).any(),
        "unequal unit sizes": np.ptp(instance.unit_capacity, axis=1).any(),
    }
    shape = [counted(tree.stages, "stage"), counted(len(tree), "node"), counted(len(tree) - tree.parents, "scenario")]
    rows = {
        "Instance": instance.name,
        "Network": ", ".join(network),
        "Tree": ", ".join(shape),
        "Demand": demand,
        "With": ", ".join(name for name, used in features.items() if used),
        "Risk": risk_in_words(instance),
    }
    return [labelled(*row) for row in (*rows.items(), *(("Note", note) for note in instance.notes)) if row[1]]


def labelled(label: str, text: str) -> str:
    return f"{label:<10}{text}"


class Log:
    """Sends lines to the user's callable, or nowhere."""

    def __init__(self, write: Callable[[str], object] | None) -> None:
        self.line = write or (lambda text: None)
        self._rows = 0
        self._shown: Step | None = None

    def row(self, step: Step, always: bool = False) -> None:
        shown = self._shown
        if shown and (shown[1:] == step[1:] or (always and shown[2:] == step[2:])):
            return
        if shown and not always and self._rows > FREE_ROWS and step.seconds - shown.seconds < 1 + step.seconds / 20:
            return
        if not shown:
            self.line(f"\n{'seconds':>9}{'iteration':>11}{'lower bound':>22}{'plan cost':>22}{'gap':>11}")
        gap = relative_gap(step.objective, step.lower_bound)
        plan = f"{money(step.objective):>22}{gap:11.4%}" if step.objective < np.inf else f"{'none yet':>22}"
        self.line(f"{step.seconds:9.2f}{step.iteration:11}{money(step.lower_bound):>22}{plan}")
        self._rows, self._shown = self._rows + 1, step

    def event(self, text: str) -> None:
        self.line(f"  {text}")


def _amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"
