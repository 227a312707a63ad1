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
"""Bytes. Larger arrays still go back at once."""
_MOST_IDLE = 256 << 20
_LARGEST_INPUT = 100 << 20
"""A longer scan is solved in windows. The holes that they leave in kept memory would add a third to its peak."""
_MEMORY_FOR_EACH_BYTE = 6
"""Of the input. Even the fast preset needs about so much."""
_BLOCK, _MOST_BLOCKS = 16 << 20, 10

_is_ours = False


def claim_heap() -> None:
    """Say that this process runs one command and ends, so that `prepare_memory` may act."""
    global _is_ours
    _is_ours = True


def prepare_memory(input_size: int) -> threading.Thread | None:
    """For an input of so many bytes: use freed memory again, and have some cleared by another core meanwhile."""
    library = _glibc() if _is_ours and input_size <= _LARGEST_INPUT else None
    settings = {_MMAP_THRESHOLD: _LARGEST_KEPT, _TRIM_THRESHOLD: _MOST_IDLE, _ARENA_MAX: 1}
    if library is None or not all(library.mallopt(*setting) for setting in settings.items()):
        return None
    count = min(_MEMORY_FOR_EACH_BYTE * input_size // _BLOCK, _MOST_BLOCKS)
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
