"""Refuse at once what cannot fit in memory."""

import math
import os
from contextlib import suppress
from pathlib import Path

# What the plans leave out, and the rest of the machine, need room too.
USABLE_SHARE = 0.75
_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def available() -> float:
    """The machine's memory or its container's, in bytes; infinite where the system does not say."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def require_room(size: float, what: str, advice: str) -> None:
    if size > USABLE_SHARE * (limit := available()):
        raise ValueError(
            f"{what} would take about {size / 1e9:,.1f} GB of memory, and this machine has "
            f"{limit / 1e9:,.1f}. {advice}"
        )
