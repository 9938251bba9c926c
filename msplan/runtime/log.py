"""The log of a solve: the problem, then a row whenever the bound or the plan moves."""

from collections.abc import Callable

import numpy as np

from msplan.problem.instance import Instance
from msplan.problem.result import Step, relative_gap
from msplan.problem.words import (
    COST,
    Goal,
    calendar_in_words,
    counted,
    discount_in_words,
    for_terminal,
    gap_in_words,
    goal_of,
    listing,
    money,
    risk_words,
    stage_name,
    stage_names,
    total_unit,
)

SILENCE = 5.0  # seconds
FREE_ROWS = 12  # later rows are spaced out
MOST_NAMES = 6


def describe(instance: Instance) -> list[str]:
    """What the instance holds, and the notes from reading it."""
    tree, totals = instance.tree, instance.total_demand
    network = [
        counted(len(instance.facilities), "facility", "facilities"),
        counted(len(instance.customers), "customer"),
        counted(len(instance.routes), "route"),
    ]
    network += [counted(len(instance.supply), "supply route")] if instance.supply else []
    demand = " ".join(filter(None, (_amount(totals[0]), total_unit(instance), "now")))
    if tree.stages > 1:
        last = f"in {stage_name(instance, tree.stages)}" if stage_names(instance) else "at the last stage"
        demand += f", from {_amount(totals[tree.leaves].min())} to {_amount(totals[tree.leaves].max())} {last}"
    build_costs = instance.at_nodes("build_cost").any() if instance.by_node else instance.build_cost.any()
    features = {
        "build costs": build_costs,
        "initial units": instance.initial_units.any(),
        "limits on units": np.isfinite(instance.max_units).any(),
        "shortage costs": np.isfinite(instance.shortage_cost).any(),
        "unequal unit sizes": np.ptp(instance.unit_capacity, axis=1).any(),
    }
    detailed = {
        "limits": counted(len(instance.limits), "limit"),
        "sites": counted(len(instance.sites.names), "site"),
        "discounting": f"discounting at {discount_in_words(instance)}",
    }
    detailed |= {"own rules": f"own rules ({listing(instance.rules.titles, MOST_NAMES)})"} if instance.rules else {}
    detailed |= {name: f"{name} in years" for name in ("lead times", "lifetimes") if instance.stage_years}
    hubs = [instance.sites.names[s] for s in np.flatnonzero(instance.hubs)]
    named = {"periods": instance.periods, "products": instance.products, "hubs": hubs}
    features |= {
        detailed.get(name, name): True
        for name in instance.extensions
        if name not in (*named, "calendar years", "nested risk")
    }
    shape = [counted(tree.stages, "stage"), counted(len(tree), "node"), counted(len(tree) - tree.parents, "scenario")]
    rows = {
        "Instance": instance.name,
        "Network": ", ".join(network),
        **{label.capitalize(): listing(names, MOST_NAMES) for label, names in named.items()},
        "Tree": ", ".join(shape),
        "Calendar": calendar_in_words(instance),
        "Demand": demand,
        "With": ", ".join(name for name, used in features.items() if used),
        "Risk": risk_words(instance),
    }
    lines = [labelled(*row) for row in (*rows.items(), *(("Note", note) for note in instance.notes)) if row[1]]
    return for_terminal(instance, "\n".join(lines)).split("\n")


def labelled(label: str, text: str) -> str:
    return f"{label:<10}{text}"


class Log:
    """Sends lines to the user's callable, or nowhere."""

    def __init__(self, write: Callable[[str], object] | None) -> None:
        self.line = write or (lambda text: None)
        self._rows = 0
        self._shown: Step | None = None
        self._goal = COST

    def introduce(self, instance: Instance) -> None:
        """Describe the instance, whose goal the rows then speak of."""
        self._goal = goal_of(instance)
        for line in describe(instance):
            self.line(line)

    def is_due(self, seconds: float) -> bool:
        """Whether a row should show that the solve is alive, though nothing has moved."""
        return bool(self._shown and seconds - self._shown.seconds > max(SILENCE, seconds / 100))

    def row(self, step: Step, always: bool = False) -> None:
        shown = None if self.is_due(step.seconds) else self._shown
        if shown and (shown[1:] == step[1:] or (always and shown[2:] == step[2:])):
            return
        if shown and not always and self._rows > FREE_ROWS and step.seconds - shown.seconds < 1 + step.seconds / 20:
            return
        if not self._shown:
            self.line(
                f"\n{'seconds':>9}{'iteration':>11}{self._goal.bound:>22}{'plan ' + self._goal.noun:>22}{'gap':>11}"
            )
        bound, value, gap = self._figures(step)
        plan = f" {value:>21} {gap:>10}" if step.objective < np.inf else f"{'none yet':>22}"
        self.line(f"{step.seconds:9.2f}{step.iteration:11} {bound:>21}{plan}")
        self._rows, self._shown = self._rows + 1, step

    def _figures(self, step: Step) -> tuple[str, str, str]:
        bound, value = (money(self._goal.shown(each)) for each in (step.lower_bound, step.objective))
        return bound, value, gap_in_words(relative_gap(step.objective, step.lower_bound))

    def event(self, text: str) -> None:
        self.line(f"  {text}")

    def notice(self, text: str) -> None:
        """An event that explains a wait, which even a brief log shows."""
        self.event(text)


class BriefLog(Log):
    """For a solve that is one step of a longer command: only a line every few seconds."""

    def __init__(self, write: Callable[[str], object] | None, goal: Goal | None = None, offset: float = 0.0) -> None:
        """The lines speak of the command's `goal`, and add the `offset` by which its figure passes the solve's."""
        super().__init__(None)
        self._write, self._shown = write or self.line, Step(0.0, 0, 0.0, np.inf)
        self._wanted, self._offset = goal, offset

    def introduce(self, instance: Instance) -> None:
        self._goal = self._wanted or goal_of(instance)

    def row(self, step: Step, always: bool = False) -> None:
        if self.is_due(step.seconds):
            step = step._replace(lower_bound=step.lower_bound + self._offset, objective=step.objective + self._offset)
            bound, value, gap = self._figures(step)
            plan = f"plan {self._goal.noun} {value}, gap {gap}" if step.objective < np.inf else "no plan yet"
            self._write(f"  after {step.seconds:.0f} s: {self._goal.bound} {bound}, {plan}")
            self._shown = step

    def notice(self, text: str) -> None:
        self._write(f"  {text}")


def _amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"
