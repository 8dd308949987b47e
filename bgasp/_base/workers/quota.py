"""How many cores a process may use, within its affinity and a container's CPU quota.

A quota of cgroup v1 or v2 is read once, and rounded up.
"""

import functools
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")


def cores() -> int:
    """Return how many cores this process may use."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(count or 1, _quota(_PROCESS)))


@functools.cache
def _quota(process: Path) -> float:
    """Return the tightest limit, in cores, on a process's control groups and those above them."""
    try:
        return min(map(_limit, _groups(process)), default=math.inf)
    except (OSError, ValueError):
        return math.inf


def _groups(process: Path) -> Iterator[Path]:
    """Yield the folders of the groups that ration a process's CPU time, in cgroup v1 or v2."""
    paths = {}
    for line in _lines(process / "cgroup"):
        _, controllers, path = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            paths["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _lines(process / "mountinfo"):
        mount, _, system = line.partition(" - ")
        kind = system.partition(" ")[0]
        if kind in paths and (kind == "cgroup2" or "cpu" in system.split()[-1].split(",")):
            root, folder = map(_unescaped, mount.split()[3:5])
            # A container may be shown only its own group, under a path that belongs to the host.
            own = paths[kind].relative_to(root) if paths[kind].is_relative_to(root) else Path()
            yield from (Path(folder, each) for each in (own, *own.parents))


def _lines(path: Path) -> list[str]:
    return os.fsdecode(path.read_bytes()).splitlines()


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), field)


def _limit(group: Path) -> float:
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        try:
            quota, period = map(int, " ".join((group / name).read_text() for name in names).split())
        except (OSError, ValueError):
            # Version 2 writes "max" for no limit, where version 1 writes -1.
            continue
        if quota > 0 and period > 0:
            return quota / period
    return math.inf
