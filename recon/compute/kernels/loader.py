"""Load the kernels as machine code.

Importing numba and reading its own cache takes over half a second, as long as a small reconstruction. So numba
runs only when the cache has no code for this source and processor; otherwise LLVM links the cached code directly.
"""

import ctypes
import hashlib
import json
import os
import sys
import threading
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from recon.compute.cache import read_cached, write_cached
from recon.compute.threads import aside

llvm.initialize_native_target()
llvm.initialize_native_asmprinter()
_FEATURES = llvm.get_host_cpu_features()
_ASKED_LANES = os.environ.get("RECON_LANES")
"""8 switches AVX-512 off, and 16 emulates its registers: either kind of kernel can be tested on any machine."""
if _ASKED_LANES == "8":
    _FEATURES.update({name: False for name in _FEATURES if name.startswith(("avx512", "avx10", "evex"))})

LANES = 16 if _FEATURES.get("avx512f") or _ASKED_LANES == "16" else 8
"""The float32 numbers in one `Lanes` register."""

KERNELS = {
    "blocks": ("shrink_blocks",),
    "convolution": ("convolve", "correlate_spectra", "mix_spectra"),
    "lines": ("descend_lines", "transform_lines"),
    "warp": ("warp_images",),
    "momentum": ("extrapolate",),
}
"""By module."""
_HALVES = (("blocks", "momentum"), ("convolution", "lines", "warp"))
"""They are compiled side by side, and take about as long."""
_C_TYPES: dict[str, Any] = {"int64": ctypes.c_int64, "float32": ctypes.c_float}
_loading = threading.Lock()


def kernels() -> SimpleNamespace:
    """The kernels, by name. They take arrays for pointers, check no bounds, and release the GIL."""
    with _loading:
        return _link()


def registers(count: int) -> np.ndarray:
    """Empty float32 (count, LANES), aligned as `Vectors` must be."""
    spare = np.empty((count + 1) * LANES, np.float32)
    start = -spare.ctypes.data % (4 * LANES) // 4
    return spare[start : start + count * LANES].reshape(count, LANES)


def target_machine() -> Any:
    """LLVM's description of this processor."""
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(llvm.get_host_cpu_name(), _FEATURES.flatten(), opt=3, jit=True)


@cache
def _link() -> SimpleNamespace:
    identity = hashlib.sha256(
        f"{llvmlite.__version__} {llvm.get_process_triple()} {_FEATURES.flatten()} {LANES}".encode()
    )
    for source in sorted(Path(__file__).parent.glob("*.py")):
        identity.update(source.read_bytes())
    entries = {f"kernels-{identity.hexdigest()[:16]}-{index}": names for index, names in enumerate(_HALVES)}
    stored = {entry: read_cached(entry) for entry in entries}
    missing = {entry: aside(partial(_compile, entries[entry])) for entry in entries if not stored[entry]}
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    signatures: dict[str, list[str]] = {}
    for entry, content in stored.items():
        if not content:
            write_cached(entry, content := missing[entry].result())
        header, code = content.split(b"\n", 1)
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        signatures |= json.loads(header)
    engine.finalize_object()
    functions = {
        name: _callable(engine.get_function_address(name), kinds) for name, kinds in signatures.items()
    }
    return SimpleNamespace(engine=engine, **functions)


def _compile(names: tuple[str, ...]) -> bytes:
    """In a process of its own, which leaves this one's memory and numba settings alone."""
    import subprocess

    settings = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA_")}
    settings |= {
        "NUMBA_OPT": "0",
        "PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[3]), *filter(None, sys.path)]),
    }
    command = [sys.executable, "-P", "-m", "recon.compute.kernels.compiler", *names]
    done = subprocess.run(command, env=settings, capture_output=True, stdin=subprocess.DEVNULL)
    if done.returncode:
        raise RuntimeError(f"compiling the kernels failed:\n{done.stderr.decode(errors='replace')}")
    return done.stdout


def _callable(address: int, kinds: list[str]) -> Callable[..., None]:
    function = ctypes.CFUNCTYPE(None, *(_C_TYPES.get(kind, ctypes.c_void_p) for kind in kinds))(address)

    def call(*values: Any) -> None:
        function(*(value.ctypes.data if isinstance(value, np.ndarray) else value for value in values))

    return call
