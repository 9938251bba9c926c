"""A plan's reasons as tables, as words and as files."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import pandas as pd

from msplan.analysis.explain.reasons import ADD, DROP, EASE, FILE, Agreement, Reason, Reasons, is_count
from msplan.analysis.optima import penalty_remark
from msplan.analysis.proven import RANGES, Difference, difference_in_words
from msplan.analysis.stored import json_writer
from msplan.io.atomic import Writer
from msplan.io.claim import Output, Place, claimed
from msplan.io.result.writer import FILES, result_writers, table_writers
from msplan.io.tables.csv_writer import write_frame
from msplan.problem.instance import Instance
from msplan.problem.result import Result
from msplan.problem.words import PROFIT, aligned, counted, for_terminal, goal_of, listing

COLUMNS = Reason._fields[:5]
ALTERNATIVES = 3
WORDS = {DROP: "Order nothing now at {}", ADD: "Order now at {}", EASE: "Ease {} by a tenth"}


def question_in_words(instance: Instance, question: str, subject: str) -> str:
    words = WORDS[question].format(subject)
    if question == EASE and any(is_count(limit) for limit in instance.limits if limit.name == subject):
        return f"{words}, or at least by one"
    return words


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    base: Result  # the plan that is explained
    found: Reasons
    alternatives: tuple[Result, ...]  # near-best plans that order at other sites now, the best first
    near: float  # the share of the best objective within which a plan is near-best
    near_best: int  # how many such plans were found
    left_out: int  # the sites and limits that were not asked about
    interrupted: bool = False

    def __repr__(self) -> str:
        return f"<Explanation: {counted(len(self.found.reasons), 'reason')}, {len(self.alternatives)} near-best>"

    @property
    def reasons(self) -> pd.DataFrame:
        """Columns question, subject, difference, low, high and note. A question without any plan has inf in all."""
        rows = [(one.question, one.subject, *one.proven, one.note) for one in self.found.reasons]
        return pd.DataFrame(rows, columns=Reason._fields).astype(dict.fromkeys(COLUMNS[2:], float))

    @property
    def agreement(self) -> pd.DataFrame:
        """Columns facility, ordered, least, most and proven, for each that orders now in any near-best plan found."""
        return pd.DataFrame(self.found.agreement, columns=Agreement._fields)

    def summary(self) -> str:
        instance, goal = self.base.instance, goal_of(self.base.instance)

        def shown(difference: Difference) -> str:
            return difference_in_words(instance, difference.shown(goal))

        rows = [
            (question_in_words(instance, one.question, one.subject), shown(one.proven)) for one in self.found.reasons
        ]
        lines = aligned([("question", f"change of the best risk-adjusted {goal.noun}"), *rows]) * bool(rows)
        lines = lines or ["There is nothing to ask: no site can order now, and no limit binds."]
        if any(" to " in figure or figure.startswith("at ") for _, figure in rows):
            lines.append(RANGES)
        if self.left_out:
            lines.append(f"To ask about {self.left_out:,} more sites and limits, raise --most.")
        lines += [*penalty_remark([instance]) * (goal is PROFIT), "", *self._agreed()]
        if self.found.alternatives:
            others = [
                (f"  {one.folder}", shown(Difference(*[one.excess] * 3)), one.changes)
                for one in self.found.alternatives
            ]
            lines += ["", "Nearly as good:", *aligned(others, left=(0, 2))]
        return for_terminal(instance, "\n".join(lines))

    def _agreed(self) -> list[str]:
        instance, rows, within = self.base.instance, self.found.agreement, f"within {100 * self.near:g}% of the best"
        site = dict(zip(instance.facilities, instance.site or instance.facilities, strict=True))
        agreed = [f"{one.least:,}{' or more' * (one.most > one.least)} at {one.facility}" for one in rows if one.least]
        unsure = [one.facility for one in rows if one.ordered and not one.least]
        needed = list(dict.fromkeys(site[one.facility] for one in rows if one.proven))
        lines = [f"No other plan {within} was found."]
        if self.near_best > 1:
            what = f"all order now {listing(agreed)}" if agreed else "have no order of today in common"
            lines = [f"The {self.near_best:,} plans found {within} {what}."]
            lines += [f"Some of them order nothing now at {listing(unsure)}."] * bool(unsure)
        return lines + [f"It is proven that every plan {within} orders now at {listing(needed)}."] * bool(needed)

    def write(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write reasons.csv, agreement.csv and reasons.json into the folder `path`, and each alternative's result.

        They replace an earlier explanation in one step. `force` is as for `solve`.
        """
        if not isinstance(path, Output):
            with claimed_for_explanation(path, force) as output:
                return self.write(output)
        writers: dict[str, Writer] = {}
        for one, result in zip(self.found.alternatives, self.alternatives, strict=True):
            own = result_writers(result, table_writers(result, parquet=False), {})
            writers |= {f"{one.folder}/{name}": writer for name, writer in own.items()}
        writers |= {
            "reasons.csv": partial(write_frame, self.reasons[list(COLUMNS)]),
            "agreement.csv": partial(write_frame, self.agreement.astype({"proven": int})),
            FILE: json_writer(self.base, **self.found._asdict()),
        }
        return path.write(writers, _of_alternatives())


@contextmanager
def claimed_for_explanation(path: Place, force: bool, inputs: Iterable[Place] = ()) -> Iterator[Output]:
    """The alternatives are on this folder's record, so another command's result under such a name is not replaced."""
    names = ["reasons.csv", "agreement.csv", FILE, *_of_alternatives()]
    with claimed(path, names, force=force, inputs=inputs) as output:
        yield output


def _of_alternatives() -> list[str]:
    """An earlier explanation's alternative would pass for one of this, so all its files go."""
    return [f"alternative-{k + 1}/{name}" for k in range(ALTERNATIVES) for name in FILES]
