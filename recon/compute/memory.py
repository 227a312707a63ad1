"""Refuse work that cannot fit in memory, before anything is allocated."""

import os
from contextlib import suppress
from pathlib import Path

from recon.errors import NotEnoughMemory

_MEMINFO = Path("/proc/meminfo")
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> int:
    """Bytes that this process can still count on: free memory, capped by a container's limit."""
    limits = [_free_memory()]
    for path in map(Path, _CGROUP_LIMITS):
        try:
            limits.append(int(path.read_text()))
        except (OSError, ValueError):  # no such file, or "max"
            continue
    return min(limits)


def _free_memory() -> int:
    """Linux is asked directly, since psutil takes 12 ms to load."""
    with suppress(OSError, IndexError, ValueError):
        if kilobytes := int(_MEMINFO.read_text().partition("MemAvailable:")[2].split()[0]):
            return 1024 * kilobytes
    import psutil

    return int(psutil.virtual_memory().available)


def format_bytes(count: float) -> str:
    """`count` bytes in the largest decimal unit that keeps the number above one."""
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} TB"


def require_memory(needed: float, what: str, advice: str, path: str | os.PathLike[str] | None = None) -> None:
    """Raise `NotEnoughMemory` if `what` needs more bytes than are available."""
    available = available_memory()
    if needed > available:
        sizes = f"needs about {format_bytes(needed)} of memory, and {format_bytes(available)} is available"
        raise NotEnoughMemory(f"{what} {sizes}; {advice}", path)
