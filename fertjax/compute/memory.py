"""How much memory this process may use, and how many memory maps."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

PROCESS_CGROUPS, CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
KEPT_BYTES = 32_000_000
MOST_MAPS_SHARE = 0.7
"""A compiled program holds up to a few thousand maps, of 65,530 by default."""


def _cgroup_limits() -> Iterator[int]:
    """Docker's and SLURM's: those of this process's control groups, and of all above them."""
    with suppress(OSError):
        for line in PROCESS_CGROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            of_process = Path(group.lstrip("/"))
            for folder in (of_process, *of_process.parents):
                with suppress(OSError, ValueError):  # Without a limit, the file says "max".
                    yield int((CGROUPS / controllers / folder / name).read_text())


def _slurm_limits() -> Iterator[int]:
    """A cluster without control groups kills a job that exceeds these, given in MiB."""
    with suppress(KeyError, ValueError):
        yield int(os.environ["SLURM_MEM_PER_NODE"]) << 20
    with suppress(KeyError, ValueError):
        yield int(os.environ["SLURM_MEM_PER_CPU"]) * int(os.environ["SLURM_CPUS_ON_NODE"]) << 20


def host_memory() -> int:
    """The bytes that this process could still get."""
    import psutil

    limits = filter(None, (psutil.virtual_memory().total, *_cgroup_limits(), *_slurm_limits()))
    used = psutil.Process().memory_info()
    free = min(limits) - used.rss
    with suppress(ImportError):
        import resource

        if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            free = min(free, cap - used.vms)
    return max(int(free), 0)


def keep_freed_memory() -> None:
    """Stop the C library from handing our temporary arrays back to the system, page by page.

    Getting the pages again doubles the time of the diagnostics. GNU's library keeps up to twice
    the size of the largest block that was freed, so this frees one, without ever touching it.
    """
    np.empty(KEPT_BYTES // 2, np.uint8)


def maps_are_scarce() -> bool:
    """Linux limits a process's memory maps, and XLA crashes if it finds none left."""
    try:
        limit = int(Path("/proc/sys/vm/max_map_count").read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n") > MOST_MAPS_SHARE * limit
    except (OSError, ValueError):
        return False
