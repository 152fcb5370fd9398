"""The cores and memory that this process may use, which in a container are less than the machine has."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path

import psutil

from engine.errors import RunoffError

MEMORY_SETTING = "RUNOFF_MEMORY_GB"
_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


def cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with contextlib.suppress(OSError, ValueError):  # no such file, or no limit
                quota, period = map(int, " ".join((group / name).read_text() for name in names).split())
                allowed = min(allowed, math.ceil(quota / period)) if quota > 0 else allowed
    return allowed


def memory_at_hand() -> int:
    """The bytes that this process could hold, counting those that it holds now. The user may set it."""
    if text := os.environ.get(MEMORY_SETTING):
        with contextlib.suppress(ValueError, OverflowError):
            if (size := int(float(text) * 1e9)) > 0:
                return size
        raise RunoffError(f"{MEMORY_SETTING} is {text!r}, and must be a number of gigabytes above 0.")
    return min([psutil.virtual_memory().available, *_room_in_groups()]) + psutil.Process().memory_info().rss


def _room_in_groups() -> Iterator[int]:
    versions = (
        ("memory.max", "memory.current", ""),
        ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
    )
    for group in _groups("memory"):
        for limit, usage, prefix in versions:
            with contextlib.suppress(OSError, ValueError, KeyError):
                uses = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
                cache = sum(int(uses[f"{prefix}{state}_file"]) for state in ("active", "inactive"))
                yield int((group / limit).read_text()) - int((group / usage).read_text()) + cache


def _groups(controller: str) -> Iterator[Path]:
    """This process's control groups on Linux, and those above them, in either version's layout."""
    with contextlib.suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(path.lstrip("/"))
                yield from (_CGROUPS / controllers / each for each in (own, *own.parents))
