"""What the commands that write files share."""

import argparse
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from msplan.io.claim import Output

Writing = Callable[["Output"], object]


def add_force(parser: argparse.ArgumentParser) -> None:
    about = "replace files that msplan did not write or that have been changed since, though never an input"
    parser.add_argument("--force", action="store_true", help=about)


@contextmanager
def guarded(claim: AbstractContextManager["Output"]) -> Iterator[Callable[[Writing], None]]:
    """For work that every rank joins. It gives a function that has the first rank write under the `claim`.

    Meanwhile a signal only asks the work to stop, so that the answer so far is written.
    """
    from msplan.runtime.claims import held_by_first
    from msplan.runtime.signals import stop_on_signals
    from msplan.runtime.world import world

    def on_first(write: Writing) -> None:
        assert output
        write(output)

    with held_by_first(world(), claim) as output, stop_on_signals():
        yield lambda write: world().from_first(lambda: on_first(write))
