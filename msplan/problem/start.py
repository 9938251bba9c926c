"""What a solve may start from."""

from collections.abc import Mapping
from typing import NamedTuple

from msplan.problem.arrays import Floats
from msplan.problem.schedule import Schedule


class Start(NamedTuple):
    schedule: Schedule  # which need not be feasible
    growth: Floats | float = 1.0  # of each node's demand since that was planned
    prices: Mapping[str, Floats] = {}  # as a checkpoint stores them; any give a valid bound
    words: str = ""  # for the log
