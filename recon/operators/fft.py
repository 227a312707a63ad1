"""Fourier transforms: centred ones for work done once, and measured FFTW plans for loops."""

import contextlib
import importlib.machinery
import importlib.util
import os
import sys
import threading
from collections.abc import Sequence
from functools import cache, lru_cache
from pathlib import Path
from types import ModuleType

import numpy as np
from numpy.typing import DTypeLike

_PLANNING_SECONDS = 0.3
_planning = threading.Lock()
_local = threading.local()


def fftc(array: np.ndarray, axes: Sequence[int] = (-2, -1)) -> np.ndarray:
    """The orthonormal FFT with both origins at N // 2, in the precision of `array`."""
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(array, axes), axes=axes, norm="ortho"), axes)


def ifftc(array: np.ndarray, axes: Sequence[int] = (-2, -1)) -> np.ndarray:
    """The inverse of `fftc`."""
    return np.fft.fftshift(np.fft.ifftn(np.fft.ifftshift(array, axes), axes=axes, norm="ortho"), axes)


def resize(array: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Crop or zero-pad the last axes to `shape`, keeping index N // 2 at the centre."""
    resized = np.zeros((*array.shape[: -len(shape)], *shape), array.dtype)
    common = np.minimum(array.shape[-len(shape) :], shape)

    def centre(of: np.ndarray) -> np.ndarray:
        starts = np.array(of.shape[-len(shape) :]) // 2 - common // 2
        return of[(..., *map(slice, starts, starts + common))]

    centre(resized)[...] = centre(array)
    return resized


class Plan:
    """Measured transforms of one `buffer`, in place, unscaled and with the origin at index 0."""

    def __init__(self, shape: tuple[int, ...], axes: tuple[int, ...], dtype: DTypeLike) -> None:
        with _planning:
            fftw = _fftw()
            known = fftw.export_wisdom()
            self.buffer: np.ndarray = fftw.empty_aligned(shape, dtype, n=64)
            self.forward, self.backward = (
                fftw.FFTW(
                    self.buffer, self.buffer, axes, direction, planning_timelimit=_PLANNING_SECONDS
                ).execute
                for direction in ("FFTW_FORWARD", "FFTW_BACKWARD")
            )
            if sum(map(len, fftw.export_wisdom())) > sum(map(len, known)):
                _save_wisdom(fftw)


def plan(shape: tuple[int, ...], axes: tuple[int, ...] = (-2, -1), dtype: DTypeLike = np.complex64) -> Plan:
    """The calling thread's own plan for this shape. Size it to fit the cache, and ask again in each task."""
    if not hasattr(_local, "plans"):
        _local.plans = lru_cache(maxsize=16)(Plan)
    return _local.plans(tuple(shape), tuple(axes), np.dtype(dtype))


def cache_folder() -> Path:
    """Where wisdom is kept: `RECON_CACHE`, or the user's cache folder."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "recon")
    return Path(os.environ.get("RECON_CACHE") or default)


@cache
def _fftw() -> ModuleType:
    """pyFFTW's compiled module, with the cached wisdom read in."""
    fftw = sys.modules.get("pyfftw.pyfftw") or _import_compiled_module()
    with contextlib.suppress(OSError):
        parts = (cache_folder() / "fftw-wisdom").read_bytes().split(b"\0")
        if len(parts) == len(fftw.export_wisdom()):
            fftw.import_wisdom(tuple(parts))  # FFTW ignores wisdom that it cannot parse
    return fftw


def _import_compiled_module() -> ModuleType:
    """Skip the package's `__init__`, whose SciPy and Dask wrappers take half a second to import."""
    package = importlib.util.find_spec("pyfftw")
    folders = package and package.submodule_search_locations
    spec = importlib.machinery.PathFinder.find_spec("pyfftw.pyfftw", folders) if folders else None
    if spec is None or spec.loader is None or os.name == "nt":  # on Windows, `__init__` finds the DLLs
        return importlib.import_module("pyfftw")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _save_wisdom(fftw: ModuleType) -> None:
    unfinished = cache_folder() / f"fftw-wisdom.{os.getpid()}.part"
    with contextlib.suppress(OSError):
        unfinished.parent.mkdir(parents=True, exist_ok=True)
        unfinished.write_bytes(b"\0".join(fftw.export_wisdom()))
        unfinished.replace(unfinished.with_name("fftw-wisdom"))
