"""When a solve without limits gives up. It rests on counted work alone, so the solve ends alike on every run."""

import math
from bisect import bisect_right

LEAST_WORK = 60.0  # units that such a solve does in any case
WINDOW = 30.0  # units of work over which the gap is judged, at least
FIRST_TRIES = 15  # times a first climb's work: the window is no shorter, since a search needs that long to gain
LEAST_GAIN = 0.05  # the share of the gap that a window must close


class Stall:
    """The gap after each stretch of work, since the present step of the schedule began."""

    def __init__(self) -> None:
        self._work, self._gaps = [0.0], [math.inf]
        self._is_judged = False

    def record(self, work: float, gap: float) -> None:
        """The gap is in money, and inf while there is no plan."""
        self._work.append(work)
        self._gaps.append(gap)

    def restart(self, work: float, is_judged: bool = True) -> None:
        """Other engines begin, and get a whole window of their own. Unless they are judged, they never stall."""
        self._work, self._gaps = [work], self._gaps[-1:]
        self._is_judged = is_judged

    def has_lasted(self, window: float) -> bool:
        then = bisect_right(self._work, self._work[-1] - window) - 1
        return self._is_judged and then >= 0 and self._gaps[-1] >= (1 - LEAST_GAIN) * self._gaps[then]
