"""Fourier transforms: centred ones for work done once, and measured FFTW plans for loops."""

import importlib.machinery
import importlib.util
import os
import sys
import threading
import time
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from recon.compute.cache import read_cached, write_cached
from recon.compute.threads import chunks, parallel

_NUMBERS_IN_A_TASK = 1 << 16
_PLANNING_SECONDS = 2.0
_planning = threading.Lock()
_local = threading.local()


def fftc(array: np.ndarray, axes: Sequence[int] = (-2, -1)) -> np.ndarray:
    """The orthonormal FFT with both origins at N // 2, in the precision of `array`."""
    return _centred(np.fft.fftn, array, axes)


def ifftc(array: np.ndarray, axes: Sequence[int] = (-2, -1)) -> np.ndarray:
    """The inverse of `fftc`."""
    return _centred(np.fft.ifftn, array, axes)


def _centred(transform: Callable[..., np.ndarray], array: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """A stack of large transforms is shared among the threads."""

    def of(part: np.ndarray) -> np.ndarray:
        return np.fft.fftshift(transform(np.fft.ifftshift(part, axes), axes=axes, norm="ortho"), axes)

    array = np.asarray(array)
    if array.size < 2 * _NUMBERS_IN_A_TASK or 0 in axes or -array.ndim in axes:
        return of(array)
    result = np.empty(array.shape, np.result_type(array, np.complex64))
    parts = chunks(len(array), _NUMBERS_IN_A_TASK // array[0].size)
    parallel(lambda part: np.copyto(result[part], of(array[part])), parts)
    return result


def resize(array: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Crop or zero-pad the last axes to `shape`, keeping index N // 2 at the centre."""
    resized = np.zeros((*array.shape[: -len(shape)], *shape), array.dtype)
    common = np.minimum(array.shape[-len(shape) :], shape)

    def centre(of: np.ndarray) -> np.ndarray:
        starts = np.array(of.shape[-len(shape) :]) // 2 - common // 2
        index: Any = (..., *map(slice, starts, starts + common))
        return of[index]

    centre(resized)[...] = centre(array)
    return resized


def continued(array: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """As `resize`, but the edge values go on in place of zeros. An array of that shape is not copied."""
    if array.shape[-len(shape) :] == tuple(shape):
        return array
    array = resize(array, tuple(map(min, array.shape[-len(shape) :], shape)))
    ends = [(full // 2 - part // 2, full - part) for full, part in zip(shape, array.shape[-len(shape) :])]
    kept = [(0, 0)] * (array.ndim - len(shape))
    return np.pad(array, kept + [(before, total - before) for before, total in ends], "edge")


class Plan:
    """Measured transforms of one `buffer`, in place, unscaled and with the origin at index 0."""

    def __init__(self, shape: tuple[int, ...], axes: tuple[int, ...], dtype: DTypeLike) -> None:
        with _planning:
            fftw = _fftw()
            self.buffer: np.ndarray = fftw.empty_aligned(shape, dtype, n=64)

            def planned(*flags: str) -> list[Callable[[], None]]:
                settings = {"flags": ("FFTW_MEASURE", *flags), "planning_timelimit": _PLANNING_SECONDS}
                return [
                    fftw.FFTW(self.buffer, self.buffer, axes, direction, **settings).execute
                    for direction in ("FFTW_FORWARD", "FFTW_BACKWARD")
                ]

            try:
                self.forward, self.backward = planned("FFTW_WISDOM_ONLY")
            except RuntimeError:  # not measured yet
                started = time.monotonic()
                self.forward, self.backward = planned()
                if time.monotonic() - started < _PLANNING_SECONDS:  # else FFTW guessed: not worth keeping
                    write_cached("fftw-wisdom", b"\0".join(fftw.export_wisdom()))


def plan(shape: tuple[int, ...], axes: tuple[int, ...] = (-2, -1), dtype: DTypeLike = np.complex64) -> Plan:
    """The calling thread's own plan for this shape. Size it to fit the cache, and ask again in each task."""
    if not hasattr(_local, "plans"):
        _local.plans = lru_cache(maxsize=16)(Plan)
    return _local.plans(tuple(shape), tuple(axes), np.dtype(dtype))


@cache
def _fftw() -> ModuleType:
    """pyFFTW's compiled module, with the cached wisdom read in."""
    fftw = sys.modules.get("pyfftw.pyfftw") or _import_compiled_module()
    if wisdom := read_cached("fftw-wisdom"):
        fftw.import_wisdom(tuple(wisdom.split(b"\0")))  # FFTW ignores wisdom from another version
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
