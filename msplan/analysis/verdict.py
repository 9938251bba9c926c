"""The value of multistage as numbers, as words and as a file."""

import json
import math
import os
import textwrap
from dataclasses import dataclass
from typing import Any, NamedTuple

from msplan.analysis.foresight import MeanDemandPlan
from msplan.analysis.optima import NoPlan, Span, difference, earns, in_words, optimum, penalty_remark, rounding
from msplan.analysis.paper_bounds import PaperBounds
from msplan.io.claim import write_files
from msplan.io.instance.fingerprint import fingerprint
from msplan.io.settings import risk_settings
from msplan.problem.result import Result
from msplan.problem.words import PROFIT, Goal, for_terminal, goal_of, listing, money, priced
from msplan.runtime.options import Unstated
from msplan.version import FORMAT

FILE = "value.json"
CASES = {"i": "solve the multistage model", "ii": "the two-stage plan will do", "iii": "these bounds cannot say"}


class Revision(NamedTuple):
    """What the adaptive model gains over the two-stage one by deciding again at one stage."""

    stage: int
    adaptive: Result | NoPlan
    saving: Span | None  # in money; None if this model is infeasible
    share: Span | None  # of the value of multistage; None if that value is 0 or infinite


@dataclass(frozen=True, eq=False, repr=False)
class Value:
    """The two-stage optimum less the multistage one lies between `vms_low` and `vms_high`, in money.

    Without a two-stage plan `vms_high` is inf, and so is `vms_low` if that model alone is infeasible.
    """

    two_stage: Result | NoPlan
    multistage: Result | NoPlan | None
    vms_low: float
    vms_high: float
    paper_bounds: PaperBounds | None
    case: str | None
    delta1: float
    delta2: float
    foresight: tuple[float, float] | None = None  # a bound and a plan for the cost with the scenario known
    mean_demand: MeanDemandPlan | None = None
    interrupted: bool = False
    revisions: tuple[Revision, ...] = ()
    notes: tuple[str, ...] = ()  # why anything is missing
    mean_demand_breaks: tuple[str, ...] = ()  # the rules on flows and the reserves that the plan for the mean breaks

    def __repr__(self) -> str:
        return f"<Value of multistage: {self._span(self.vms_low, self.vms_high)}>"

    @property
    def perfect_information(self) -> tuple[float, float] | None:
        """A proven interval for what knowing the scenario would save over the multistage optimum."""
        if not (isinstance(self.multistage, Result) and self.foresight):
            return None
        return difference(optimum(self.multistage), Span(*self.foresight))

    @property
    def recommendation(self) -> str:
        """The saving in words, and what to do if the user has set the threshold `delta1`."""
        if self.vms_low == math.inf:
            return "Use the multistage plan: no plan that is fixed now is feasible on every branch."
        if self.two_stage.status == "infeasible":
            return "No plan that is fixed now is feasible, and no multistage plan was found. Raise the limits."
        low, high = self._share(self.vms_low), self._share(self.vms_high)
        least, most = (priced(self.two_stage.instance, self._money(end)) for end in (self.vms_low, self.vms_high))
        if isinstance(self.two_stage, NoPlan):
            amounts, shares = f"at least {least}", f"at least {low:.2%}"
        elif least == most:
            amounts, shares = least, f"{low:.2%}"
        else:
            amounts, shares = f"between {least} and {most}", " to ".join(dict.fromkeys((f"{low:.2%}", f"{high:.2%}")))
        share = f", which is {shares} of the two-stage {self._whole}" * self._has_shares
        adapted = "the network" if self.two_stage.instance.shrinks else "orders"
        saving = f"Adapting {adapted} to demand {self._gain}s {amounts}{share}."
        threshold = f"your threshold of {100 * self.delta1:g}%"
        stated = not isinstance(self.delta1, Unstated)
        if stated and low > self.delta1:
            return f"{saving} Use the multistage plan: that is above {threshold}."
        if isinstance(self.two_stage, NoPlan):
            return f"{saving} Undecided: no two-stage plan was found, so the saving has no upper end. Raise the limits."
        if not stated:
            return saving
        if high <= self.delta1:
            return f"{saving} The two-stage plan will do: that is within {threshold}."
        remedy = (
            "Raise the work limit or the time limit, or ask for a smaller gap"
            if self.multistage
            else "Solve the multistage model"
        )
        return f"{saving} Undecided: that is either side of {threshold}. {remedy}."

    def summary(self) -> str:
        rows = {f"{one.model.capitalize()} plan": in_words(one) for one in (self.two_stage, self.multistage) if one}
        rows["Value of multistage"] = f"{self._span(self.vms_low, self.vms_high)}, proven"
        if self.paper_bounds:
            for label, bound in zip(("Theorem 1", "Corollary 1", "Theorem 2"), self.paper_bounds, strict=True):
                side = "most" if "2" in label else "least"
                rows[f"  by {label}"] = f"at {side} {money(bound)} ({self._share(bound):.2%})"
        if self.case and not any(isinstance(delta, Unstated) for delta in (self.delta1, self.delta2)):
            thresholds = f"thresholds of {100 * self.delta1:g}% and {100 * self.delta2:g}%"
            rows["  paper's guideline"] = f"case {self.case} at {thresholds}: {CASES[self.case]}"
        rows |= {f"Revising at stage {one.stage}": self._revision_in_words(one) for one in self.revisions}
        if self.perfect_information:
            rows["Perfect information"] = f"would {self._gain} a further {self._span(*self.perfect_information)}"
        if self.mean_demand:
            rows["Planning for the mean"] = self._mean_demand_in_words(self.mean_demand)
        lines = [self.recommendation, ""]
        lines += [*(f"{label:<23}{text}" for label, text in rows.items()), ""]
        lines += [textwrap.fill(note, 120, break_on_hyphens=False) for note in self.notes]
        lines += penalty_remark([self.two_stage.instance]) * (self._goal is PROFIT)
        if isinstance(self.two_stage, Result) and self._has_shares:
            lines.append(f"Percentages in brackets are of the two-stage plan's risk-adjusted {self._whole}.")
        return for_terminal(self.two_stage.instance, "\n".join(lines).rstrip())

    def write(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write value.json into the folder `path`, with null for an infinite figure. `force` is as for `solve`."""
        instance = self.two_stage.instance
        content: dict[str, Any] = {"format": FORMAT, "instance": instance.name, "fingerprint": fingerprint(instance)}
        broken = {"broken": self.mean_demand_breaks} if self.mean_demand_breaks else {}
        content |= risk_settings(instance) | {
            "two_stage": _figures(self.two_stage),
            "multistage": self.multistage and _figures(self.multistage),
            "vms_low": _finite(self.vms_low),
            "vms_high": _finite(self.vms_high),
            "paper_bounds": self.paper_bounds and {k: _finite(v) for k, v in self.paper_bounds._asdict().items()},
            "delta1": self.delta1,
            "delta2": self.delta2,
            "case": self.case,
            "recommendation": self.recommendation,
            "perfect_information": _ends(self.perfect_information),
            "mean_demand": self.mean_demand and self.mean_demand._asdict() | broken,
            "revisions": [
                {"stage": one.stage, **_figures(one.adaptive), "saving": _ends(one.saving), "share": _ends(one.share)}
                for one in self.revisions
            ],
            "notes": self.notes,
        }
        text = json.dumps(content, indent=2) + "\n"
        write_files(path, {FILE: lambda file: file.write_text(text, encoding="utf-8")}, force=force)

    @property
    def _goal(self) -> Goal:
        return goal_of(self.two_stage.instance)

    @property
    def _gain(self) -> str:
        return "earn" if self._goal is PROFIT else "save"

    @property
    def _cost(self) -> float:
        """Of the two-stage plan. Without one its bound stands in."""
        return self.two_stage.objective if isinstance(self.two_stage, Result) else self.two_stage.lower_bound

    @property
    def _whole(self) -> str:
        """The word for what shares are of."""
        return "loss" if self._goal is PROFIT and self._cost > 0 else self._goal.noun

    @property
    def _has_shares(self) -> bool:
        """A plan that only breaks even leaves nothing to take a share of."""
        return not earns(self.two_stage.instance) or rounding(self.two_stage) < abs(self._cost) < math.inf

    def _share(self, amount: float) -> float:
        """Of the size of the two-stage cost. A share of its bound is proven for the lower end, as far as 100%."""
        if not self._has_shares:
            share = math.inf if amount > rounding(self.two_stage) else 0.0
        else:
            share = amount / abs(self._cost) if self._cost else 0.0
        return share if isinstance(self.two_stage, Result) else min(share, 1.0)

    def _money(self, saving: float) -> str:
        return money(0 if 0 < saving < rounding(self.two_stage) else saving)

    def _span(self, low: float, high: float) -> str:
        if high == math.inf:
            return "infinite" if low == math.inf else f"at least {money(low)}"
        amounts, shares = [self._money(low), self._money(high)], [f"{self._share(end):.3%}" for end in (low, high)]
        ends = 1 if amounts[0] == amounts[1] else 2
        shared = isinstance(self.two_stage, Result) and self._has_shares
        return " to ".join(amounts[:ends]) + f" ({' to '.join(shares[:ends])})" * shared

    def _revision_in_words(self, revision: Revision) -> str:
        if revision.saving is None:
            return "is not enough: that model is infeasible"
        if isinstance(self.two_stage, NoPlan):
            verb = "makes " if self._goal is PROFIT else "costs "
            return f"{verb * isinstance(revision.adaptive, Result)}{in_words(revision.adaptive)}"
        words = f"{self._gain}s {self._span(*revision.saving)}"
        if revision.share:
            words += f", which is {' to '.join(dict.fromkeys(f'{end:.1%}' for end in revision.share))} of the value"
        return words

    def _mean_demand_in_words(self, plan: MeanDemandPlan) -> str:
        if plan.objective is None:
            broken = self.mean_demand_breaks
            unmet = bool(plan.worst_shortfall or not broken)
            faults = ["leaves demand unmet"] * unmet + [f"breaks {listing(broken, 3)}"] * bool(broken)
            where = f"at worst by {plan.worst_shortfall:,.10g}" if unmet else "first"
            return (
                f"{' or '.join(faults)} with probability {plan.short_probability:.1%}, "
                f'{where} at node "{plan.worst_node}"'
            )
        words = f"{'makes profit' if self._goal is PROFIT else 'costs'} {money(self._goal.shown(plan.objective))}"
        if isinstance(self.two_stage, NoPlan) or not self._has_shares:
            return words
        extra = self._goal.shown(plan.objective - self.two_stage.objective)
        return f"{words}, {self._share(extra):+.2%} against the two-stage plan"


def _figures(outcome: Result | NoPlan) -> dict[str, Any]:
    ends = {"objective": _finite(outcome.objective), "lower_bound": _finite(outcome.lower_bound)}
    return {**ends, "status": outcome.status}


def _ends(span: tuple[float, float] | None) -> dict[str, float | None] | None:
    return span and {"low": _finite(span[0]), "high": _finite(span[1])}


def _finite(figure: float) -> float | None:
    return figure if math.isfinite(figure) else None
