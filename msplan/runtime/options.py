"""The options of a solve."""

import itertools
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any

from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.plan import Schedule


class Unstated(float):
    """A default that can be told from the same value given by the user."""


DEFAULT_GAP = Unstated(1e-4)


@dataclass(frozen=True)
class Options:
    gap: float = DEFAULT_GAP
    time_limit: float | None = None
    threads: int | None = None
    seed: int = 0
    solver: str | None = None
    plain: bool = False
    bundles: int | None = None
    resume: bool = field(default=False, kw_only=True)
    checkpoint_every: float = field(default=30.0, kw_only=True)
    cuts: str | None = field(default=None, kw_only=True)
    binary: bool = field(default=False, kw_only=True)
    iterations: int | None = field(default=None, kw_only=True)
    revise: Sequence[int] = field(default=(), kw_only=True)
    work_limit: float | None = field(default=None, kw_only=True)
    starts: Sequence[Schedule] = field(default=(), kw_only=True)  # plans to try first, which need not be feasible

    def for_instance(self, instance: Instance) -> "Options":
        """With the instance's own gap and limits where none was stated."""
        gap = instance.gap if self.gap is DEFAULT_GAP and instance.gap is not None else float(self.gap)
        time_limit = instance.time_limit if self.time_limit is None else self.time_limit
        work_limit = instance.work_limit if self.work_limit is None else self.work_limit
        return replace(self, gap=gap, time_limit=time_limit, work_limit=work_limit)

    def shares(self, count: int) -> Iterator["Options"]:
        """The options of `count` solves in turn, which share these limits.

        Each gets an even share of the work, and of the time that is left; from the last on, that is all the time.
        """
        work = self.work_limit and self.work_limit / max(count, 1)
        deadline = time.monotonic() + (self.time_limit or 0)
        for left in itertools.count(count, -1):
            seconds = self.time_limit and max(deadline - time.monotonic(), 0) / max(left, 1)
            yield replace(self, time_limit=seconds, work_limit=work)

    def __post_init__(self) -> None:
        ranges: dict[str, tuple[Any, float, float]] = {
            "gap": (Real, 0, 1),
            "time_limit": (Real | None, 0, math.inf),
            "work_limit": (Real | None, 0, math.inf),
            "checkpoint_every": (Real, 0, math.inf),
            "threads": (Integral | None, 1, 4096),
            "seed": (Integral, 0, 2**31 - 1),
            "bundles": (Integral | None, 1, math.inf),
            "iterations": (Integral | None, 1, math.inf),
        }
        if not isinstance(self.cuts, str | None):
            raise InputError(f'cuts is {self.cuts!r}; it must be text, such as "benders,lagrangian".')
        for name, (kind, low, high) in ranges.items():
            value = getattr(self, name)
            if not isinstance(value, kind) or (value is not None and not low <= value <= high):
                noun = "a whole number" if isinstance(1, kind) and not isinstance(0.5, kind) else "a number"
                span = f"from {low} to {high}" if high < math.inf else f"of at least {low}"
                raise InputError(f"{name} is {value!r}; it must be {noun} {span}.")
