import psutil
import pytest

from recon.compute import memory


@pytest.mark.parametrize(
    ("table", "expected"),
    [("MemTotal: 9 kB\nMemAvailable:    5 kB\n", 5120), ("MemTotal: 9 kB\n", 7), (None, 7)],
    ids=["linux", "an old kernel", "elsewhere"],
)
def test_free_memory_is_the_kernels_or_else_psutils(tmp_path, monkeypatch, table, expected):
    if table:
        (tmp_path / "meminfo").write_text(table)
    monkeypatch.setattr(memory, "_MEMINFO", tmp_path / "meminfo")
    found = psutil.virtual_memory()._replace(available=7)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: found)
    assert memory.available_memory() == expected
