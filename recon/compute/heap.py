"""Spare a short run the cost of fresh memory, which is a sixth of its time. Only glibc's allocator is steered.

The system clears each page when it is first touched, and glibc hands large arrays back as soon as they are freed, so
every temporary pays again. These settings hold for a whole process: the command makes them, and the library never does.
"""

import ctypes
import mmap
import os
import threading
from functools import cache

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # of <malloc.h>
_LARGEST_KEPT = 32 << 20
"""Bytes. Larger arrays still go back at once, so a long scan needs little more memory for all this."""
_MOST_IDLE = 256 << 20
_BLOCK, _MOST_BLOCKS = 16 << 20, 10

_keeps = False


def keep_freed_memory() -> None:
    """From now on, use the memory of freed arrays again, whichever thread freed them."""
    global _keeps
    if library := _glibc():
        settings = {_MMAP_THRESHOLD: _LARGEST_KEPT, _TRIM_THRESHOLD: _MOST_IDLE, _ARENA_MAX: 1}
        _keeps = all(library.mallopt(*setting) for setting in settings.items())


def prepare_memory(size: int) -> threading.Thread | None:
    """If freed memory is kept, have up to `size` bytes cleared by another core, while this one imports."""
    library, count = _glibc(), min(size // _BLOCK, _MOST_BLOCKS)
    if not (library and _keeps and count):
        return None
    blocks = [block for _ in range(count) if (block := library.malloc(_BLOCK))]
    for block in blocks:
        library.madvise(
            block - block % mmap.PAGESIZE, _BLOCK + mmap.PAGESIZE, getattr(mmap, "MADV_HUGEPAGE", 0)
        )

    def touch() -> None:
        for block in blocks:
            ctypes.memset(block, 0, _BLOCK)
            library.free(block)

    thread = threading.Thread(target=touch, daemon=True)
    thread.start()
    return thread


@cache
def _glibc() -> ctypes.CDLL | None:
    if "CS_GNU_LIBC_VERSION" not in getattr(os, "confstr_names", ()):
        return None
    library = ctypes.CDLL(None)
    if not hasattr(library, "gnu_get_libc_version"):
        return None
    library.malloc.argtypes, library.malloc.restype = [ctypes.c_size_t], ctypes.c_void_p
    library.free.argtypes, library.free.restype = [ctypes.c_void_p], None
    library.madvise.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int]
    return library
