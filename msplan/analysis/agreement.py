"""Bring together ranks that have been working apart."""

from msplan.parallel.world import World


def anywhere(job: World, flag: bool) -> bool:
    """Wait for every rank, without spinning, and tell each whether any raises the flag."""
    job.from_first(lambda: None)
    with job.team(job.size, 1) as team:
        assert team is not None
        return team.any(flag)
