"""The report as one HTML page that needs no other file and no network, and reads fully without its script."""

import base64
import hashlib
import math
from collections.abc import Sequence
from functools import partial
from importlib.resources import files

from markupsafe import Markup

from msplan.analysis.binding import binding
from msplan.analysis.explain.reasons import ADD, DROP, Reasons
from msplan.analysis.outcomes import Outcomes
from msplan.analysis.whatif.answers import Answer, decided_today
from msplan.problem.actions import actions_now, later_closings
from msplan.problem.arrays import Ints
from msplan.problem.performance import accounts, service_by_stage
from msplan.problem.result import Result, Status
from msplan.problem.rules import ON_FLOWS
from msplan.problem.schedule import newly_closed
from msplan.problem.terminal import visible
from msplan.problem.triggers import next_triggers, only_orders
from msplan.problem.words import (
    PROFIT,
    a_year,
    calendar_in_words,
    discount_in_words,
    goal_of,
    listing,
    order_verb,
    risk_words,
    stage_names,
    total_unit,
    unit_name,
)
from msplan.report import figures, plots, rules, tables, words
from msplan.report.against import Against
from msplan.report.branches import BranchNames
from msplan.report.case_charts import by_weight, frontier
from msplan.report.explorer import explorer
from msplan.report.gap_chart import SMALLEST_GAP
from msplan.report.ledger import ledger
from msplan.report.maps import CROSS, atlas
from msplan.report.outlines import FINE
from msplan.report.reasons import NONE, asked, easing
from msplan.report.risks import risks
from msplan.report.saving import Saving
from msplan.report.templating import filters, template
from msplan.version import __version__

SCRIPTS = ("map.js", "explorer.js")
MOST_LINES = 200  # of each kind, in the full list of today's decisions


def render_page(
    result: Result,
    saving: Saving | None,
    workbook: str,
    cases: Sequence[Answer] = (),
    against: Against | None = None,
    reasons: Reasons = NONE,
) -> str:
    instance, plan, goal = result.instance, result.plan, goal_of(result.instance)
    costs, name, drawn = figures.paid_outcomes(result), BranchNames(instance), atlas(result)
    leaves = plots.drawn_scenarios(instance.tree, instance.total_demand)
    capacity, spending, worth = tables.capacity(result), figures.spending(result), easing(reasons)
    now, triggers = actions_now(instance, plan.schedule), next_triggers(instance, plan.schedule)
    bound, script, own = binding(result), _script(), filters(instance, name)
    return template(tuple(own)).render(
        filters=own,
        script=script,
        script_hash=Markup(base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()),
        explorer=explorer(result, drawn, name) if drawn or instance.tree.stages > 1 else None,
        result=result,
        instance=instance,
        scenarios=len(instance.tree) - instance.tree.parents,
        goal=goal,
        profit=goal is PROFIT,
        books=accounts(instance, plan),
        service=service_by_stage(instance, plan),
        total_unit=total_unit(instance),
        on_flows=ON_FLOWS,
        drawn=len(leaves),
        headline=words.headline(result),
        finished=result.status is Status.OPTIMAL,
        outside=words.is_priced(result),
        ending=words.ending(result),
        guarantee=words.guarantee(result),
        room=words.room_to_save(result),
        under="under " * (0 < result.gap < words.LEAST_SHOWN),
        risk=risk_words(instance),
        ledger=ledger(result),
        full_ledger=ledger(result, MOST_LINES, MOST_LINES),
        against=against,
        risks=risks(result, name, cases),
        reasons=reasons,
        drops=asked(reasons, DROP),
        adds=asked(reasons, ADD),
        worth=worth,
        verb=order_verb(instance),
        now=now,
        payments=now.payments_in_words(partial(words.in_money, instance)),
        closings=later_closings(instance, plan.schedule),
        a_year=a_year(instance),
        calendar=calendar_in_words(instance),
        discount=discount_in_words(instance),
        after_salvage=words.after_salvage(instance),
        named_stages=bool(stage_names(instance)),
        running=spending.running.mean,
        spending=spending if instance.tree.stages > 1 else None,
        unserved=figures.unserved(result),
        triggers=triggers,
        only_orders=only_orders(triggers),
        binding=bound,
        ranked=rules.ranked(bound, worth),
        full=rules.full_facilities(result),
        cases=cases,
        today=decided_today([instance]),
        listing=listing,
        unit_word=unit_name(instance, 1),
        place=words.places(instance),
        units_word=unit_name(instance),
        revisions=words.revisions(result),
        capacity=capacity,
        turnover=rules.turnover(result, capacity.stages),
        openings=rules.openings(result, capacity.stages),
        usages=rules.tightest_first(rules.usages(result)),
        unlimited=math.inf,
        most_rows=tables.MOST_SITES,
        branches=tables.branches(result),
        atlas=drawn,
        fine=FINE,
        cross=CROSS,
        costs=costs,
        parts=figures.cost_parts(result),
        shortages=figures.shortages(result),
        saving=saving,
        charts=_charts(result, costs, leaves, cases),
        smallest_gap=SMALLEST_GAP,
        workbook=workbook,
        version=__version__,
    )


def _charts(result: Result, costs: Outcomes, leaves: Ints, cases: Sequence[Answer]) -> dict[str, Markup]:
    instance, plan, goal = result.instance, result.plan, goal_of(result.instance)
    charts, names = {}, list(map(visible, stage_names(instance)))
    closing = newly_closed(instance, plan.schedule).any(1)
    if instance.tree.stages > 1:
        for key, label, values in (
            ("demand", total_unit(instance) or "total demand", instance.total_demand),
            ("units", f"{unit_name(instance)} in service", plan.units.sum(1)),
        ):
            charts[key] = plots.chart(
                f"The tree by its {key}", plots.fan, instance.tree, leaves, values, visible(label), names, closing
            )
    if costs.vary:
        charts["cost"] = plots.chart(
            f"The distribution of total {goal.noun}", plots.histogram, costs, visible(instance.currency), goal
        )
    if weights := by_weight(cases):
        charts["frontier"] = plots.chart(f"Expected {goal.noun} against tail {goal.noun}", frontier, instance, weights)
    steps = plots.history(result)
    if len({(step.lower_bound, step.objective) for step in steps}) > 1 and not result.outdated:
        charts["bounds"] = plots.chart(f"The best plan and the {goal.bound} over time", plots.bounds, steps, goal)
        charts["gaps"] = plots.chart("The proven gap over time", plots.gaps, steps)
    return charts


def _script() -> Markup:
    return Markup("".join((files("msplan.report") / "templates" / name).read_text("utf-8") for name in SCRIPTS))
