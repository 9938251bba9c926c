"""How much memory there is for a problem."""

import os
from contextlib import suppress
from pathlib import Path


def available_memory(sharers: int = 1, idle: bool = False) -> int:
    """Bytes for each of `sharers` processes: what the machine has free, within a container's or a job's limits.

    With `idle` it is what would be free without other programs, which does not change from run to run.
    """
    import psutil

    memory = psutil.virtual_memory()
    limits = [int(0.8 * memory.total) if idle else memory.available]
    with suppress(OSError):
        group = Path(Path("/proc/self/cgroup").read_text().strip().rpartition(":/")[2])
        for level in (group, *group.parents):
            for limit in (level / "memory.max", "memory" / level / "memory.limit_in_bytes"):
                with suppress(OSError, ValueError):
                    limits.append(int(("/sys/fs/cgroup" / limit).read_text()))
    with suppress(ValueError):
        per_cpu = int(os.environ.get("SLURM_MEM_PER_CPU", 0)) * int(os.environ.get("SLURM_CPUS_ON_NODE", 0))
        if megabytes := int(os.environ.get("SLURM_MEM_PER_NODE", 0)) or per_cpu:
            limits.append(megabytes * 2**20)
    own = min(limits) // sharers
    with suppress(ImportError):
        import resource

        if (ulimit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            own = min(own, ulimit)
    return own
