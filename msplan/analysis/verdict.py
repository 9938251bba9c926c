"""The value of multistage as numbers, as words and as a file."""

import json
import os
from dataclasses import dataclass
from typing import Any

from msplan.analysis.foresight import MeanDemandPlan
from msplan.analysis.paper_bounds import PaperBounds
from msplan.io.atomic import replace_files
from msplan.io.instance.fingerprint import fingerprint
from msplan.io.settings import FORMAT, risk_settings
from msplan.problem.result import Result, money

CASES = {"i": "solve the multistage model", "ii": "the two-stage plan will do", "iii": "these bounds cannot say"}


@dataclass(frozen=True, eq=False, repr=False)
class Value:
    """The two-stage optimum less the multistage one lies between `vms_low` and `vms_high`, in money."""

    two_stage: Result
    multistage: Result | None
    vms_low: float
    vms_high: float
    paper_bounds: PaperBounds
    case: str
    delta1: float
    delta2: float
    foresight: tuple[float, float] | None = None  # a bound and a plan for the cost with the scenario known
    mean_demand: MeanDemandPlan | None = None
    interrupted: bool = False

    def __repr__(self) -> str:
        return f"<Value of multistage: {self._span(self.vms_low, self.vms_high)}>"

    @property
    def perfect_information(self) -> tuple[float, float] | None:
        """A proven interval for what knowing the scenario would save over the multistage optimum."""
        if not (self.multistage and self.foresight):
            return None
        low, high = self.foresight
        return max(self.multistage.lower_bound - high, 0.0), max(self.multistage.objective - low, 0.0)

    @property
    def recommendation(self) -> str:
        """What to do, from the proven interval and the threshold `delta1`."""
        low, high = self._share(self.vms_low), self._share(self.vms_high)
        threshold = f"your threshold of {100 * self.delta1:g}%"
        if low > self.delta1:
            return f"Use the multistage plan: adapting capacity to demand saves at least {low:.2%}, above {threshold}."
        if high <= self.delta1:
            return (
                f"The two-stage plan will do: adapting capacity to demand saves at most {high:.2%} "
                f"({money(self.vms_high)}), within {threshold}."
            )
        remedy = "Allow more time or a smaller gap" if self.multistage else "Solve the multistage model"
        return f"Undecided: adapting saves between {low:.2%} and {high:.2%}, either side of {threshold}. {remedy}."

    def summary(self) -> str:
        rows = {
            f"{result.model.capitalize()} plan": f"{money(result.objective)} (lower bound {money(result.lower_bound)})"
            for result in filter(None, (self.two_stage, self.multistage))
        }
        rows["Value of multistage"] = f"{self._span(self.vms_low, self.vms_high)}, proven"
        for label, bound in zip(("Theorem 1", "Corollary 1", "Theorem 2"), self.paper_bounds, strict=True):
            rows[f"  by {label}"] = (
                f"at {'most' if '2' in label else 'least'} {money(bound)} ({self._share(bound):.2%})"
            )
        rows["  paper's guideline"] = (
            f"case {self.case} at thresholds of {100 * self.delta1:g}% and {100 * self.delta2:g}%: {CASES[self.case]}"
        )
        if self.perfect_information:
            rows["Perfect information"] = f"would save a further {self._span(*self.perfect_information)}"
        if self.mean_demand:
            rows["Planning for the mean"] = self._mean_demand_in_words(self.mean_demand)
        lines = [f"{label:<23}{text}" for label, text in rows.items()]
        return "\n".join(
            [*lines, "", "Percentages are of the two-stage plan's risk-adjusted cost.", self.recommendation]
        )

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write value.json into the folder `path`, leaving its other files alone."""
        instance = self.two_stage.instance
        content: dict[str, Any] = {"format": FORMAT, "instance": instance.name, "fingerprint": fingerprint(instance)}
        content |= risk_settings(instance)
        for key, result in (("two_stage", self.two_stage), ("multistage", self.multistage)):
            content[key] = result and {name: getattr(result, name) for name in ("objective", "lower_bound", "status")}
        content |= {
            "vms_low": self.vms_low,
            "vms_high": self.vms_high,
            "paper_bounds": self.paper_bounds._asdict(),
            "delta1": self.delta1,
            "delta2": self.delta2,
            "case": self.case,
            "recommendation": self.recommendation,
            "perfect_information": self.perfect_information
            and dict(zip(("low", "high"), self.perfect_information, strict=True)),
            "mean_demand": self.mean_demand and self.mean_demand._asdict(),
        }
        text = json.dumps(content, indent=2) + "\n"
        replace_files(path, {"value.json": lambda file: file.write_text(text, encoding="utf-8")})

    def _share(self, amount: float) -> float:
        return amount / self.two_stage.objective if self.two_stage.objective else 0.0

    def _span(self, low: float, high: float) -> str:
        if money(low) == money(high):
            return f"{money(low)} ({self._share(low):.3%})"
        return f"{money(low)} to {money(high)} ({self._share(low):.3%} to {self._share(high):.3%})"

    def _mean_demand_in_words(self, plan: MeanDemandPlan) -> str:
        if plan.objective is not None:
            extra = plan.objective - self.two_stage.objective
            return f"costs {money(plan.objective)}, {self._share(extra):+.2%} against the two-stage plan"
        return (
            f"leaves demand unmet with probability {plan.short_probability:.1%}, "
            f'at worst by {plan.worst_shortfall:,.10g} at node "{plan.worst_node}"'
        )
