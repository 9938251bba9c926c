"""The options of a solve."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any

from msplan.model.fixed import Fixed
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.start import Start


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
    starts: Sequence[Start] = field(default=(), kw_only=True)
    fixed: Fixed | None = field(default=None, kw_only=True)
    parquet: bool = field(default=False, kw_only=True)

    def for_instance(self, instance: Instance) -> "Options":
        """With the instance's own gap and limits where none was stated."""
        gap = instance.gap if self.gap is DEFAULT_GAP and instance.gap is not None else float(self.gap)
        time_limit = instance.time_limit if self.time_limit is None else self.time_limit
        work_limit = instance.work_limit if self.work_limit is None else self.work_limit
        return replace(self, gap=gap, time_limit=time_limit, work_limit=work_limit)

    @property
    def repeatable(self) -> dict[str, Any]:
        """What a result records of the request, so that it can be repeated."""
        return {"gap": float(self.gap), "seed": int(self.seed), "work_limit": self.work_limit}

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


class Budget:
    """The limits of some options, shared by `count` solves in turn. Each gets an even share of what is left."""

    def __init__(self, options: Options, count: int) -> None:
        self.count, self._options, self._work, self._lent = count, options, options.work_limit, 0.0
        self._deadline = time.monotonic() + (options.time_limit or 0)

    def take(self) -> Options:
        among, self.count = max(self.count, 1), self.count - 1
        seconds = self._options.time_limit and max(self._deadline - time.monotonic(), 0) / among
        if self._work is None or self._work == math.inf:
            return replace(self._options, time_limit=seconds)
        self._lent = max(self._work, 0) / among
        self._work -= self._lent
        return replace(self._options, time_limit=seconds, work_limit=self._lent)

    def settle(self, work: float) -> None:
        """The latest solve has done so much work. Without this it is taken to have used its share."""
        if self._work is not None:
            self._work, self._lent = self._work + self._lent - work, 0.0
