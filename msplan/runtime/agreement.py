"""Bring together ranks that have been working apart."""

from msplan.runtime.world import World


def anywhere(job: World, flag: bool) -> bool:
    """Wait for every rank, without spinning, and tell each whether any raises the flag."""
    job.from_first(lambda: None)
    with job.workers(job.size, 1) as workers:
        assert workers is not None
        return workers.any(flag)
