"""The report as one HTML page that needs no other file, no script and no network."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import jinja2
from markupsafe import Markup

from msplan.analysis.outcomes import outcomes
from msplan.analysis.whatif.answers import Answer, decided_today
from msplan.problem.actions import actions_now, later_closings
from msplan.problem.instance import Instance
from msplan.problem.performance import accounts, cost_in_money, service_by_stage, share_in_words
from msplan.problem.result import Result, Status, counted, money
from msplan.problem.rules import ON_FLOWS
from msplan.problem.schedule import newly_closed
from msplan.problem.triggers import next_triggers, only_orders
from msplan.problem.words import (
    PROFIT,
    a_year,
    calendar_in_words,
    discount_in_words,
    goal_of,
    listing,
    order_verb,
    priced,
    risk_words,
    stage_name,
    stage_names,
    total_unit,
    unit_name,
)
from msplan.report import figures, plots, rules, tables, words
from msplan.report.case_charts import by_weight, frontier
from msplan.report.gap_chart import SMALLEST_GAP
from msplan.report.maps import CROSS, atlas
from msplan.report.saving import Saving
from msplan.version import __version__


def render_page(result: Result, saving: Saving | None, workbook: str, cases: Sequence[Answer] = ()) -> str:
    instance, plan = result.instance, result.plan
    costs = outcomes(replace(result, plan=replace(plan, node_cost=cost_in_money(instance, plan))))
    demand, goal = instance.total_demand, goal_of(instance)
    leaves = plots.drawn_scenarios(instance.tree, demand)
    charts, names = {}, list(map(words.visible, stage_names(instance)))
    closing = newly_closed(instance, plan.schedule).any(1)
    if instance.tree.stages > 1:
        for key, label, values in (
            ("demand", total_unit(instance) or "total demand", demand),
            ("units", f"{unit_name(instance)} in service", plan.units.sum(1)),
        ):
            charts[key] = plots.chart(
                f"The tree by its {key}", plots.fan, instance.tree, leaves, values, words.visible(label), names, closing
            )
    if costs.vary:
        charts["cost"] = plots.chart(
            f"The distribution of total {goal.noun}", plots.histogram, costs, words.visible(instance.currency), goal
        )
    if weights := by_weight(cases):
        charts["frontier"] = plots.chart(f"Expected {goal.noun} against tail {goal.noun}", frontier, instance, weights)
    steps = plots.history(result)
    if len({(step.lower_bound, step.objective) for step in steps}) > 1:
        charts["bounds"] = plots.chart(f"The best plan and the {goal.bound} over time", plots.bounds, steps, goal)
        charts["gaps"] = plots.chart("The proven gap over time", plots.gaps, steps)
    capacity, spending = tables.capacity(result), figures.spending(result)
    now, triggers = actions_now(instance, plan.schedule), next_triggers(instance, plan.schedule)
    return _template(instance).render(
        result=result,
        instance=instance,
        scenarios=len(instance.tree) - instance.tree.parents,
        goal=goal,
        profit=goal is PROFIT,
        books=accounts(instance, plan) if goal is PROFIT else None,
        service=service_by_stage(instance, plan),
        total_unit=total_unit(instance),
        on_flows=ON_FLOWS,
        drawn=len(leaves),
        headline=words.headline(result),
        finished=result.status is Status.OPTIMAL,
        ending=words.ENDINGS[result.status],
        guarantee=words.guarantee(result),
        room=words.room_to_save(result),
        under="under " * (0 < result.gap < words.LEAST_SHOWN),
        risk=risk_words(instance),
        builds=tables.build_now(result),
        verb=order_verb(instance),
        now=now,
        removals=tables.remove_now(result),
        payments=now.payments_in_words(partial(_money, instance)),
        closings=later_closings(instance, plan.schedule),
        a_year=a_year(instance),
        calendar=calendar_in_words(instance),
        discount=discount_in_words(instance),
        after_salvage=words.after_salvage(instance),
        named_stages=bool(names),
        running=spending.running.mean,
        spending=spending if instance.tree.stages > 1 else None,
        unserved=figures.unserved(result),
        triggers=triggers,
        only_orders=only_orders(triggers),
        binding=rules.binding(result),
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
        atlas=atlas(result),
        cross=CROSS,
        costs=costs,
        parts=figures.cost_parts(result),
        shortages=figures.shortages(result),
        saving=saving,
        charts=charts,
        smallest_gap=SMALLEST_GAP,
        workbook=workbook,
        version=__version__,
    )


def _template(instance: Instance) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("msplan.report"),
        autoescape=True,
        finalize=_printable,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "amount": words.amount,
        "money": partial(_money, instance),
        "change": lambda value: priced(instance, "+" * (value > 0) + words.amount(value)),
        "exact": lambda value: priced(instance, money(value)),
        "goal": goal_of(instance).shown,
        "share": share_in_words,
        "whole": words.whole,
        "limited": partial(words.limited, instance),
        "figure": partial(words.limit_figure, instance),
        "stage": partial(stage_name, instance),
        "heading": partial(words.stage_heading, instance),
        "sentence": words.sentence,
        "pieces": words.pieces,
        "unbroken": words.unbroken,
        "brief": words.brief,
        "percent": words.percent,
        "at_most": words.percent_at_most,
        "counted": counted,
    }
    return environment.get_template("page.html")


def _money(instance: Instance, value: float) -> str:
    return priced(instance, words.amount(value))


def _printable(value: object) -> object:
    return words.visible(value) if isinstance(value, str) and not isinstance(value, Markup) else value
