"""How much of this machine a run may use. In a container that is less than the machine has.

Linux states a container's limits in control groups, of version 1 or 2. Those of every enclosing group apply too.
"""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

MEMBERSHIPS, GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _words(path: Path) -> list[str]:
    try:
        return path.read_text(encoding="utf-8", errors="replace").split()
    except OSError:
        return []


def _group_folders(controller: str) -> Iterator[Path]:
    """The folders of our group and of those around it. A container may see its own group at the top."""
    yield from (GROUPS, GROUPS / controller)
    for membership in _words(MEMBERSHIPS):
        controllers, _, group = membership.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            inside = PurePosixPath(group.lstrip("/"))
            for top in {GROUPS / controllers, GROUPS / controller} if controllers else {GROUPS}:
                yield from (top / enclosing for enclosing in (inside, *inside.parents))


def cpu_quota() -> float:
    """How many cores' worth of time this process is allowed. Infinite if there is no quota."""
    quotas = [math.inf]
    for folder in _group_folders("cpu"):
        version_1 = _words(folder / "cpu.cfs_quota_us") + _words(folder / "cpu.cfs_period_us")
        with contextlib.suppress(ValueError):  # no such files, or a quota of "max"
            quota, period = map(int, _words(folder / "cpu.max") or version_1)
            if quota > 0 and period > 0:
                quotas.append(quota / period)
    return min(quotas)


def _free_in_groups() -> Iterator[int]:
    """Cached files count against a group's limit, but are given up on demand, so they are taken as free."""
    for folder in _group_folders("memory"):
        words = _words(folder / "memory.stat")
        usage = dict(zip(words[::2], words[1::2], strict=False))
        with contextlib.suppress(ValueError):  # no such file, or a limit of "max"
            (limit,) = map(int, _words(folder / "memory.max") or _words(folder / "memory.limit_in_bytes"))
            yield limit - int(usage.get("anon", usage.get("total_rss", 0)))


def free_memory() -> int:
    """The bytes that this process can still take without swapping or being killed."""
    import psutil

    free = [psutil.virtual_memory().available, *_free_in_groups()]
    if hasattr(psutil, "RLIMIT_AS"):  # as set by `ulimit -v`
        process = psutil.Process()
        if (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            free.append(limit - process.memory_info().vms)
    return max(min(free), 0)
