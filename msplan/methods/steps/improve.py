"""Close what rounding leaves of the gap, by the engines that suit the model."""

from msplan.heuristics.boxes.search import suits_boxes
from msplan.methods.steps import relax
from msplan.methods.steps.boxes import search_boxes
from msplan.runtime.run import Run

FEW_FACILITIES = 20


def improve(run: Run, before_branching: bool = False, least_gain: float = 0.0) -> None:
    """Play rounds until they stall, or until one closes less than the share `least_gain` of the gap.

    A small instance waits for the compiler only if nothing else can improve it. Boxes suit a network of few
    facilities, since each holds only some of them.
    """
    narrow = suits_boxes(run.model) and len(run.instance.facilities) <= FEW_FACILITIES
    small = run.flows <= relax.SMALL
    if narrow or small:
        search_boxes(run)
    if run.finished() or (small and before_branching):
        return
    from msplan.methods.steps.rounds import Rounds

    rounds = Rounds.of(run)
    rounds.play_while(lambda: not rounds.stalled and (rounds.number < 2 or rounds.gain >= least_gain))
    if rounds.stalled:
        search_boxes(run)
