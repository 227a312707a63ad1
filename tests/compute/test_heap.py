import platform
import subprocess
import sys

import pytest

from recon.compute.heap import prepare_memory

FAULTS = """
import resource, sys
from recon.compute.heap import claim_heap, prepare_memory
if sys.argv[1] == "kept":
    claim_heap()
    assert prepare_memory(1 << 30) is None  # a long scan
    prepare_memory(11 << 20).join()
before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
pieces = [b"x" * (1 << 20) for _ in range(40)]
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before, sum(piece.count(b"x") for piece in pieces))
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc's allocator is steered")
def test_prepared_memory_is_used_without_touching_new_pages():
    (fresh, _), (kept, content) = (
        map(int, subprocess.check_output([sys.executable, "-c", FAULTS, how]).split())
        for how in ("fresh", "kept")
    )
    assert kept < fresh / 4
    assert content == 40 << 20


def test_a_program_that_imports_the_library_keeps_its_allocator():
    assert prepare_memory(11 << 20) is None
