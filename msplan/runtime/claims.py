"""A claim on a folder for a whole job."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import TypeVar

from msplan.runtime.world import World

T = TypeVar("T")


@contextmanager
def held_by_first(job: World, claim: AbstractContextManager[T]) -> Iterator[T | None]:
    """Every rank calls this and hears of a refusal. Only the first enters the `claim`, and the others get None."""
    held: list[T] = []
    with ExitStack() as stack:
        job.from_first(lambda: held.append(stack.enter_context(claim)))
        yield held[0] if held else None
