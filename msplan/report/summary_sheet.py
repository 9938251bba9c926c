"""The rows of the workbook's summary: a label, a value and its format."""

from collections.abc import Mapping
from typing import Any

from msplan.problem.actions import actions_now
from msplan.problem.performance import accounts
from msplan.problem.result import Result
from msplan.problem.words import COST, PROFIT, calendar_in_words, goal_of, listing, risk_words, stage_names
from msplan.report import words
from msplan.report.figures import cost_parts, paid
from msplan.report.saving import Saving
from msplan.report.sheets import DECIMAL, SHARE, TEXT, WHOLE, sheet_names

PENALTIES = {
    COST: "They are part of every cost but the one that is called paid.",
    PROFIT: "The risk-adjusted figures, the bound, and the what-if cases and reasons count them. No other figure does.",
}


def summary(result: Result, saving: Saving | None, counts: Mapping[str, int]) -> list[tuple[str, Any, str]]:
    money, goal = DECIMAL if abs(result.objective) >= 100 else "General", goal_of(result.instance)
    first = f"First-stage {goal.noun}{words.after_salvage(result.instance)}"
    rows: list[tuple[str, Any, str]] = [
        ("Instance", result.instance.name, TEXT),
        ("Decision", words.headline(result), TEXT),
        ("Status", words.ending(result), TEXT),
        (f"Risk-adjusted {goal.noun}", goal.shown(result.objective), money),
        (goal.bound.capitalize(), "None" if result.outdated else goal.shown(result.lower_bound), money),
        ("Proven gap", "None" if result.outdated else result.gap, SHARE),
        ("Risk", risk_words(result.instance), TEXT),
        *((label, value, money) for label, value in _expected(result).items()),
        (first, goal.shown(float((paid(result) if goal is PROFIT else result.plan.node_cost)[0])), money),
    ]
    rows += _planners_rows(result, money)
    if saving:
        rows += [
            ("Value of multistage, at least", saving.low, money),
            ("Value of multistage, at most", saving.high, money),
            ("Recommendation", saving.recommendation, TEXT),
        ]
    rows += [("Model", result.model, TEXT), ("Method", result.method, TEXT), ("Seconds", result.seconds, DECIMAL)]
    for title, count in counts.items():
        rows.append((f"Rows of {title.lower()}", count, WHOLE))
        if len(names := sheet_names(title, count)) > 1:
            rows.append((f"Sheets of {title.lower()}", ", ".join(names), TEXT))
    return rows


def _expected(result: Result) -> dict[str, float]:
    parts = {f"Expected cost: {label.lower()}": part for label, part in cost_parts(result).items()}
    books = accounts(result.instance, result.plan)
    if goal_of(result.instance) is not PROFIT:  # programs look up these rows, which add up to the result's figure
        apart = {"Expected cost paid": books.costs, "Shortage penalties, not paid": books.penalties}
        whole = {"Expected cost": result.expected_cost} | parts | {"Expected cost: unmet demand": books.penalties}
        return whole | (apart if books.penalties else {})
    ending = {"Expected profit": books.profit, "Shortage penalties, not paid": books.penalties}
    return {"Expected revenue": books.revenue, "Expected costs": books.costs} | parts | ending


def _planners_rows(result: Result, money: str) -> list[tuple[str, Any, str]]:
    """Only those that apply."""
    instance, now = result.instance, actions_now(result.instance, result.plan.schedule)
    rows = [
        (
            "Where the penalties count",
            PENALTIES[goal_of(instance)] * bool(accounts(instance, result.plan).penalties),
            TEXT,
        ),
        ("First-stage spend, before salvage", instance.salvage and now.spend, money),
        *((f"First-stage {label.lower()}", one, money) for label, one in now.payments.items()),
        ("Open now", listing(now.opens, 100), TEXT),
        ("Close now", listing(now.closes, 100), TEXT),
        ("Revisions", words.revisions(result), TEXT),
        ("Calendar", words.sentence(calendar_in_words(instance)), TEXT),
        (f"Discount rate for a {'year' if instance.stage_years else 'stage'}", instance.discount_rate, SHARE),
        ("Salvage", "As an annuity" if instance.salvage else "", TEXT),
        ("Currency", instance.currency, TEXT),
        ("Unit", instance.unit, TEXT),
        ("Unit of demand", instance.demand_unit, TEXT),
        *((f"Stage {stage}", name, TEXT) for stage, name in enumerate(stage_names(instance), 1)),
    ]
    return [row for row in rows if row[1]]
