"""Linux limits a process's memory maps, and XLA crashes if it finds none left."""

from pathlib import Path

MOST_SHARE = 0.7
"""A compiled program holds up to a few thousand maps, of 65,530 by default."""


def maps_are_scarce() -> bool:
    try:
        limit = int(Path("/proc/sys/vm/max_map_count").read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n") > MOST_SHARE * limit
    except (OSError, ValueError):
        return False
