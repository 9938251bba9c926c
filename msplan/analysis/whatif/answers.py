"""What each case costs beside the base, as a table, as words and as files."""

import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from msplan.analysis.commitments import Today
from msplan.analysis.optima import NoPlan, Span, penalty_remark, rounding
from msplan.analysis.outcomes import outcomes, tail_share
from msplan.io.atomic import Writer, replace_files
from msplan.io.instance.fingerprint import fingerprint
from msplan.io.settings import FORMAT, risk_settings
from msplan.io.tables.csv_writer import write_frame
from msplan.problem.actions import first_decisions
from msplan.problem.instance import Instance
from msplan.problem.result import Result, money
from msplan.problem.rules import ON_SITES
from msplan.problem.words import PROFIT, aligned, goal_of, listing, priced, rounded

FILE = "cases.json"
COLUMNS = ("case", "objective", "lower_bound", "expected_cost", "ordered_now", "regret")


class Answer(NamedTuple):
    """One case. A figure is None where there is no plan to take it from."""

    case: str
    objective: float | None = None
    lower_bound: float | None = None
    expected_cost: float | None = None
    ordered_now: int | None = None
    regret: float | None = None
    tail_cost: float | None = None
    difference: float | None = None  # from the base's objective
    inside_gaps: bool = False  # the proven gaps allow that there is no difference
    regret_inside_gaps: bool = False  # they allow both no regret and some
    changes: str = ""  # to today's decisions
    note: str = ""


def answer(name: str, own: Result | NoPlan, kept: Span | str, base: Result) -> Answer:
    """`kept` bounds the case's cost under the base's decisions of today, or says why there is no plan with them."""
    if isinstance(own, NoPlan):
        bound = own.lower_bound if np.isfinite(own.lower_bound) else None
        return Answer(name, lower_bound=bound, note=" ".join(own.reason.split()))
    noise, first = max(rounding(own), rounding(base)), own.plan.schedule.ordered[0]
    regret = None if isinstance(kept, str) else 0.0 if kept.high - own.objective <= noise else kept.high - own.objective
    in_doubt = not isinstance(kept, str) and kept.low - own.objective <= noise < kept.high - own.lower_bound
    return Answer(
        name,
        own.objective,
        own.lower_bound,
        own.expected_cost,
        int(first.sum()),
        regret,
        outcomes(own, tail_share(base.instance)).tail_mean,
        own.objective - base.objective,
        own is not base and max(own.lower_bound - base.objective, base.lower_bound - own.objective) <= noise,
        own is not base and in_doubt,
        listing(_changes(own, base), 3),
        " ".join([*(own.instance.notes if own is not base else ()), *([kept] if isinstance(kept, str) else ())]),
    )


def decided_today(instances: Iterable[Instance]) -> str:
    """The words for what a regret keeps."""
    more = any(each.shrinks or any(limit.of in ON_SITES for limit in each.limits) for each in instances)
    return "first decisions" if more else "first orders"


def _changes(own: Result, base: Result) -> list[str]:
    """Closings first, and then the largest changes. An opening that goes with an order needs no word."""
    instance, sites = own.instance, own.instance.sites
    new, old = Today.of(instance, own.plan.schedule), Today.of(base.instance, base.plan.schedule).within(instance)
    idle = np.bincount(sites.of_facility, new.ordered + old.ordered) == 0
    words = [
        form.format(sites.names[s])
        for form, chosen in (
            ("close {}", new.closed & ~old.closed),
            ("keep {} open", old.closed & ~new.closed),
            ("open {}", new.opened & ~old.opened & idle),
            ("do not open {}", old.opened & ~new.opened & idle),
        )
        for s in np.flatnonzero(chosen)
    ]
    ordered, removed, names = new.ordered - old.ordered, new.removed - old.removed, instance.facilities
    moves = [(abs(ordered[i]), f"{names[i]} {ordered[i]:+,.0f}") for i in np.flatnonzero(ordered)]
    for i in np.flatnonzero(removed):
        more = "more" if removed[i] > 0 else "fewer"
        moves.append((abs(removed[i]), f"remove {abs(removed[i]):,.0f} {more} at {names[i]}"))
    return words + [text for _, text in sorted(moves, key=lambda move: -move[0])]


@dataclass(frozen=True, eq=False, repr=False)
class WhatIf:
    """`results` holds the `Result` of "base" and of each case that has a plan."""

    answers: tuple[Answer, ...]
    results: Mapping[str, Result]
    interrupted: bool = False

    def __repr__(self) -> str:
        return f"<WhatIf: the base and {len(self.answers) - 1} cases>"

    @property
    def instance(self) -> Instance:
        return self.results["base"].instance

    @property
    def cases(self) -> pd.DataFrame:
        """The columns of cases.csv, then tail_cost, difference, inside_gaps, regret_inside_gaps, changes and note."""
        figures = dict.fromkeys(Answer._fields[1:8], float) | {"ordered_now": "Int64"}
        return pd.DataFrame(self.answers, columns=Answer._fields).astype(figures)

    def summary(self) -> str:
        def shown(value: float | None, unsure: bool = False, signed: bool = False) -> str:
            if value is None:
                return "-"
            return "~" * unsure + priced(self.instance, "+" * (signed and value > 0) + rounded(value))

        goal, instances = goal_of(self.instance), [result.instance for result in self.results.values()]
        today = decided_today(instances)
        rows = [("case", f"risk-adjusted {goal.noun}", "difference", "order now", "regret", f"change to the {today}")]
        for k, one in enumerate(self.answers):
            cost = "no plan" if one.objective is None else priced(self.instance, money(goal.shown(one.objective)))
            difference = shown(one.difference and goal.shown(one.difference), one.inside_gaps, signed=True) * bool(k)
            ordered = "-" if one.ordered_now is None else f"{one.ordered_now:,}"
            regret = shown(one.regret, one.regret_inside_gaps) * bool(k)
            rows.append((one.case, cost, difference, ordered, regret, one.changes))
        lines = [
            *aligned(rows, left=(0, 5)),
            "",
            f"Regret is what it costs, in that case, to keep the base's {today}.",
            *penalty_remark(instances) * (goal is PROFIT),
        ]
        if any(one.inside_gaps or one.regret_inside_gaps for one in self.answers):
            lines.append("~ marks a figure inside the proven gaps, which may or may not be 0. Try a smaller --gap.")
        lines += [f"{one.case}: {one.note}" for one in self.answers if one.note]
        if weighed := [one for one in self.answers if "risk_weight" in one.case]:
            costs = [
                (
                    one.case,
                    *(priced(self.instance, money(goal.shown(x or 0))) for x in (one.expected_cost, one.tail_cost)),
                )
                for one in weighed
                if one.objective is not None
            ]
            worst = f"{goal.noun} of the worst {100 * tail_share(self.instance):.6g}%"
            lines += ["", *aligned([("what caution costs", f"expected {goal.noun}", worst), *costs])]
        return "\n".join(lines)

    def write(self, path: str | os.PathLike[str], *, extra: Mapping[str, Writer] | None = None) -> None:
        """Write cases.csv and cases.json into the folder `path`; `extra` is as for `write_result`."""
        instance, base = self.instance, self.results["base"]
        content: dict[str, Any] = {"format": FORMAT, "instance": instance.name, "fingerprint": fingerprint(instance)}
        content |= risk_settings(instance) | {
            "model": base.model,
            **first_decisions(instance, base.plan.schedule),
        }
        text = json.dumps(content | {"cases": [one._asdict() for one in self.answers]}, indent=2) + "\n"
        writers: dict[str, Writer] = {
            "cases.csv": partial(write_frame, self.cases[list(COLUMNS)]),
            FILE: lambda file: file.write_text(text, encoding="utf-8"),
        }
        replace_files(path, writers | dict(extra or {}))
