"""What each case costs beside the base, as a table, as words and as files."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from msplan.analysis.commitments import changes_today
from msplan.analysis.optima import NoPlan, Span, optimum, penalty_remark, rounding
from msplan.analysis.outcomes import outcomes, tail_share
from msplan.analysis.proven import RANGES, Difference, difference_in_words
from msplan.analysis.stored import json_writer
from msplan.io.atomic import Writer
from msplan.io.claim import Output, claimed
from msplan.io.tables.csv_writer import write_frame
from msplan.problem.instance import Instance
from msplan.problem.result import Result
from msplan.problem.rules import ON_SITES
from msplan.problem.words import PROFIT, aligned, exact_money, for_terminal, goal_of, listing

FILE, CHART = "cases.json", "cases.png"
COLUMNS = ("case", "objective", "lower_bound", "expected_cost", "ordered_now", "regret", "difference", "low", "high")
BASE = "base"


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
    low: float | None = None  # the proven ends of the difference between the two optima
    high: float | None = None
    regret_low: float | None = None  # and those of the regret
    regret_high: float | None = None
    title: str = ""  # the case in words

    @property
    def proven_difference(self) -> Difference | None:
        figures = self.difference, self.low, self.high
        return None if figures[1:] == (None, None) else Difference.stored(*figures)

    @property
    def proven_regret(self) -> Difference | None:
        figures = self.regret, self.regret_low, self.regret_high
        return None if figures[1:] == (None, None) else Difference.stored(*figures)


def answer(
    name: str, own: Result | NoPlan, kept: Span | str, base: Result, title: str = "", best: Result | None = None
) -> Answer:
    """`kept` bounds the case's cost under the base's decisions of today, or says why there is no plan with them.

    The difference is from the `best` plan of the base's instance, which by default is the base.
    """
    noise = max(rounding(own), rounding(base))
    change = (
        Difference(0.0, 0.0, 0.0) if own is base else Difference.between(optimum(own), optimum(best or base), noise)
    )
    difference, low, high = change.finite
    if isinstance(own, NoPlan):
        bound = own.lower_bound if np.isfinite(own.lower_bound) else None
        return Answer(name, lower_bound=bound, note=" ".join(own.reason.split()), low=low, title=title)
    lost = Difference(0.0, 0.0, 0.0) if own is base else None
    lost = lost or (None if isinstance(kept, str) else Difference.between(kept, optimum(own), noise, 1))
    regret, regret_low, regret_high = lost.finite if lost else (None, None, None)
    notes = [*(own.instance.notes if own is not base else ()), kept if isinstance(kept, str) else ""]
    return Answer(
        name,
        own.objective,
        own.lower_bound,
        own.expected_cost,
        int(own.plan.schedule.ordered[0].sum()),
        regret,
        outcomes(own, tail_share(base.instance)).tail_mean,
        difference,
        own is not base and change.low <= 0 <= change.high,
        bool(lost and lost.low == 0 < lost.high),
        listing(changes_today(own, base), 3),
        " ".join(filter(None, notes)),
        low,
        high,
        regret_low,
        regret_high,
        title,
    )


def decided_today(instances: Iterable[Instance]) -> str:
    """The words for what a regret keeps."""
    more = any(each.shrinks or any(limit.of in ON_SITES for limit in each.limits) for each in instances)
    return "first decisions" if more else "first orders"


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
        return self.results[BASE].instance

    @property
    def cases(self) -> pd.DataFrame:
        """The columns of cases.csv, and tail_cost, regret_low, regret_high, title, changes, note and two flags."""
        figures = dict.fromkeys((*COLUMNS[1:], "tail_cost", "regret_low", "regret_high"), float) | {
            "ordered_now": "Int64"
        }
        return pd.DataFrame(self.answers, columns=Answer._fields).astype(figures)

    def summary(self) -> str:
        def shown(proven: Difference | None, signed: bool) -> str:
            if not proven:
                return "-"
            return difference_in_words(self.instance, proven.shown(goal) if signed else proven, signed)

        goal, instances = goal_of(self.instance), [result.instance for result in self.results.values()]
        today = decided_today(instances)
        rows = [("case", f"risk-adjusted {goal.noun}", "difference", "order now", "regret", f"change to the {today}")]
        for k, one in enumerate(self.answers):
            cost = "no plan" if one.objective is None else exact_money(self.instance, goal.shown(one.objective))
            difference = shown(one.proven_difference, True) * bool(k)
            ordered = "-" if one.ordered_now is None else f"{one.ordered_now:,}"
            regret = shown(one.proven_regret, False) * bool(k)
            rows.append((one.case, cost, difference, ordered, regret, one.changes))
        lines = [
            *aligned(rows, left=(0, 5)),
            "",
            f"Regret is what it costs, in that case, to keep the base's {today}.",
            *penalty_remark(instances) * (goal is PROFIT),
        ]
        if any(" to " in cell or cell.startswith("at ") for row in rows[1:] for cell in (row[2], row[4])):
            lines.append(RANGES)
        lines += [f"{one.case}: {one.note}" for one in self.answers if one.note]
        if weighed := [one for one in self.answers if "risk_weight" in one.case]:
            costs = [
                (
                    one.case,
                    *(exact_money(self.instance, goal.shown(x or 0)) for x in (one.expected_cost, one.tail_cost)),
                )
                for one in weighed
                if one.objective is not None
            ]
            worst = f"{goal.noun} of the worst {100 * tail_share(self.instance):.6g}%"
            lines += ["", *aligned([("what caution costs", f"expected {goal.noun}", worst), *costs])]
        return for_terminal(self.instance, "\n".join(lines))

    def write(
        self, path: str | os.PathLike[str], *, extra: Mapping[str, Writer] | None = None, force: bool = False
    ) -> None:
        """Write cases.csv and cases.json into the folder `path`; `extra` and `force` are as for `write_result`."""
        writers: dict[str, Writer] = {
            "cases.csv": partial(write_frame, self.cases[list(COLUMNS)]),
            FILE: json_writer(self.results[BASE], cases=self.answers),
        }
        writers |= dict(extra or {})
        with claimed(path, () if isinstance(path, Output) else writers, force=force) as output:
            earlier_chart = {CHART} & set(output.marks)  # which would pass for that of these cases
            output.write(writers, earlier_chart)
