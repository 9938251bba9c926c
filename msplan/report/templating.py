"""The page's template, and the filters that put figures into an instance's own words."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jinja2
from markupsafe import Markup

from msplan.analysis.proven import difference_in_words
from msplan.problem.instance import Instance
from msplan.problem.performance import share_in_words
from msplan.problem.terminal import visible
from msplan.problem.words import (
    PROFIT,
    counted,
    exact_money,
    goal_of,
    stage_name,
    unit_name,
    when_in_words,
)
from msplan.report import rules, words
from msplan.report.branches import BranchNames
from msplan.report.ledger import in_full


@cache
def template(names: tuple[str, ...]) -> jinja2.Template:
    """Compiled once for all instances, so each of the filters in `names` is looked up in the variable `filters`."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("msplan.report"),
        autoescape=True,
        finalize=_printable,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters |= {name: _from_context(name) for name in names}
    return environment.get_template("page.html")


def filters(instance: Instance, name: BranchNames) -> dict[str, Callable[..., Any]]:
    return {
        "amount": words.amount,
        "money": partial(words.in_money, instance),
        "in_full": partial(in_full, instance),
        "change": lambda proven: difference_in_words(instance, proven.shown(goal_of(instance))),
        "loss": partial(difference_in_words, instance, signed=False),
        "gain": lambda proven: difference_in_words(instance, proven.shown(PROFIT), signed=False),
        "often": rules.how_often,
        "bound": partial(rules.how_bound, instance),
        "branch": name,
        "turn": name.word,
        "when": partial(when_in_words, instance),
        "case_title": words.case_title,
        "units": lambda count: f"{count:,} {unit_name(instance, count)}",
        "exact": lambda value: exact_money(instance, value),
        "goal": goal_of(instance).shown,
        "share": share_in_words,
        "whole": words.whole,
        "limited": partial(words.limited, instance),
        "figure": partial(words.limit_figure, instance),
        "stage": partial(stage_name, instance),
        "heading": partial(words.stage_heading, instance),
        "no_plan": words.no_plan_in_words,
        "sentence": words.sentence,
        "unbroken": words.unbroken,
        "brief": words.brief,
        "percent": words.percent,
        "at_most": words.percent_at_most,
        "counted": counted,
    }


def _from_context(name: str) -> Callable[..., Any]:
    return jinja2.pass_context(lambda context, *arguments: context["filters"][name](*arguments))


def _printable(value: object) -> object:
    return visible(value) if isinstance(value, str) and not isinstance(value, Markup) else value
