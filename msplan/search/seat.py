"""An engine's own thread, which runs only while it has work granted, so that it pauses at the same place every time."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from msplan.problem.arrays import Floats
from msplan.problem.errors import InfeasibleError
from msplan.problem.plan import Plan
from msplan.search.work import Halted, Meter
from msplan.solvers import background
from msplan.solvers.transport import Overdue
from msplan.workers import SERIAL, Workers


@dataclass
class Findings:
    """What an engine has found in one turn."""

    plan: Plan | None = None
    certified: float = 0.0
    claimed: float = 0.0
    failed: bool = False  # its solver has, so none of its claims count
    out_of_time: bool = False  # its solver has met the time limit
    refusal: InfeasibleError | None = None
    ascent: Any = None
    events: list[str] = field(default_factory=list)  # for the log

    def offer(self, plan: Plan | None) -> None:
        if plan and (not self.plan or plan.objective < self.plan.objective):
            self.plan = plan


class Seat(Meter):
    """The run does not change during a turn. An engine reads it then, and writes only to `found` and `unfinished`."""

    def __init__(self, engine: Callable[["Seat"], None], number: int, overdue: Callable[[], bool]) -> None:
        self.number = number  # among the seats of its engine on all ranks
        self.workers: Workers = SERIAL  # for the turn in hand
        self.found = Findings()
        self.unfinished: tuple[float, Floats] | None = None  # the cost and stock of a plan that is yet to be served
        self.done = False
        self._engine, self._overdue = engine, overdue
        self.spent = self._granted = self._prepaid = self._reported = 0
        self._changed, self._stopping = threading.Condition(), False
        self._future = background.start(self._run)

    # The engine's side.

    def spend(self, ticks: float) -> None:
        with self._changed:
            self._await_turn()
            self.spent += int(ticks)
            self._await_turn()

    def prepay(self, ticks: float) -> None:
        """Pay for a long step that cannot pause, so that the turns go on without it until that much is granted.

        Until its next `spend` the engine must not read the run or write its findings.
        """
        with self._changed:
            self._await_turn()
            self.spent = self._prepaid = self.spent + int(ticks)
            self._changed.notify_all()

    def rest(self) -> None:
        """End the turn here, so that the findings are taken in before the engine goes on."""
        with self._changed:
            self._await_turn()
            self._granted, self._prepaid = self.spent, 0
            self._await_turn()

    def offer(self, plan: Plan | None) -> None:
        """To the findings of the present turn, which may have begun while the plan was being served."""
        self.found.offer(plan)

    def best(self, incumbent: Plan | None) -> Plan | None:
        """That, or a better plan of the present turn."""
        return min(filter(None, (incumbent, self.found.plan)), key=lambda plan: plan.objective, default=None)

    def overdue(self) -> bool:
        return self._stopping or self._overdue()

    def _await_turn(self) -> None:
        if self.spent >= self._granted:
            self._changed.notify_all()
            self._changed.wait_for(lambda: self._granted > self.spent or self._stopping)
        if self._stopping:
            raise Halted

    def _run(self) -> None:
        try:
            self.spend(0)
            self._engine(self)
            self.spend(0)
        except (Halted, Overdue):
            pass
        finally:
            with self._changed:
                self.done = True
                self._changed.notify_all()

    # The scheduler's side.

    @property
    def busy(self) -> bool:
        """Whether it is in a prepaid step, and so keeps its thread."""
        return self._prepaid >= self._granted > 0

    def grant(self, ticks: int, workers: Workers) -> None:
        with self._changed:
            self.workers, self._granted = workers, self._reported + ticks
            self._changed.notify_all()

    def rests_within(self, seconds: float) -> bool:
        """Wait for the end of its turn."""
        with self._changed:
            return self._changed.wait_for(lambda: self.spent >= self._granted or self.done, seconds)

    def report(self) -> tuple[int, Findings]:
        """The ticks and the findings of the turn that has ended. An engine's error is raised here."""
        if self.done:
            self._future.result()
        before, self._reported = self._reported, self._granted if self.busy else self.spent
        found, self.found = self.found, Findings()
        return self._reported - before, found

    def stop(self) -> None:
        with self._changed:
            self._stopping = True
            self._changed.notify_all()

    def leaves_within(self, seconds: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: self.done, seconds)
