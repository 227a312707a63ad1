"""An array that is still in its file, and what the readers of all array formats share."""

import errno
import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from recon.compute.memory import format_bytes, require_memory
from recon.errors import InputError, NotEnoughMemory
from recon.frozen import frozen

Index = tuple[slice, ...]

DEFLATE_LIMIT = 1040
"""No deflate stream expands by more than this factor."""
_SMALL = 2**24
_SYSTEM_FAULTS = (errno.ENOENT, errno.EIO, errno.EMFILE, errno.ENFILE, errno.ESTALE, errno.ENAMETOOLONG)
"""These say nothing of a file's content."""


class AmbiguousInput(InputError):
    """The file is sound, but an option has to say how it is to be read."""


@frozen(kw_only=True)
class StoredArray:
    """A numeric array of which only the header has been read."""

    path: Path
    key: str = ""
    """Its name in the file; empty where a file holds one array."""
    shape: tuple[int, ...]
    """In the order of the program that wrote it: MATLAB's for .mat, BART's for .cfl."""
    dtype: np.dtype
    read: Callable[[Index], np.ndarray]
    """Reads one slice for each leading axis; `()` reads everything."""
    axes: tuple[str, ...] | None = None
    """The names of the axes, if the file states them."""
    column_major: bool = False
    """Whether the format's convention puts x first."""

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c"

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def name(self) -> str:
        """`key` without the groups or structures around it."""
        return self.key.replace(".", "/").rpartition("/")[2]

    def __str__(self) -> str:
        return f"{self.key or 'the array'} {self.shape}"


def in_memory(array: np.ndarray, axes: tuple[str, ...] | None, path: Path) -> StoredArray:
    """An array that has been read already. Messages call it `path`."""
    return StoredArray(path=path, shape=array.shape, dtype=array.dtype, read=array.__getitem__, axes=axes)


@contextmanager
def reading(path: Path, what: str) -> Iterator[None]:
    """Turn whatever a parser raises into one `InputError`. What the machine is to blame for is not damage."""
    try:
        yield
    except InputError:
        raise
    except PermissionError as error:
        raise InputError("cannot be read: permission denied", path) from error
    except MemoryError as error:
        raise out_of_memory(path) from error
    except ImportError as error:
        cause = f"reading {what} files needs a package that does not load ({error})"
        raise InputError(f"{cause}; install it again", path) from error
    except Exception as error:
        code = error.errno if isinstance(error, OSError) else None
        if code == errno.ENOMEM:
            raise out_of_memory(path) from error
        if code in _SYSTEM_FAULTS:
            cause = f"cannot be read: the system says {os.strerror(code).lower()!r}"
            raise InputError(f"{cause}; check the path and its disk, and try again", path) from error
        raise damaged(path, what, str(error) or type(error).__name__) from error


def out_of_memory(path: Path) -> NotEnoughMemory:
    """The error for an allocation that failed while a file was read."""
    return NotEnoughMemory("memory ran out while it was read; free some, or use a larger machine", path)


def damaged(path: Path, what: str, cause: str) -> InputError:
    """The error for a file that is not what it starts as."""
    cause = " ".join(cause.split())[:200]
    return InputError(f"this {what} file is damaged or cut short ({cause}); copy or export it again", path)


def require_stored(claimed: int, held: int, path: Path, what: str, expansion: int = 1) -> None:
    """Refuse a header that claims more bytes than `held` bytes of file can expand to."""
    if claimed > held * expansion:
        sizes = f"it claims {claimed:,} bytes of data and holds {max(held, 0):,}"
        raise damaged(path, what, sizes)


def require_room(needed: int, path: Path) -> None:
    """Refuse to read `needed` bytes at once if they cannot fit in memory."""
    if needed > _SMALL:
        advice = "split the file, or use a machine with more memory"
        require_memory(needed, f"reading {format_bytes(needed)} of it at once", advice, path)


def selected_size(shape: tuple[int, ...], index: Index) -> int:
    """The number of elements in `array[index]`."""
    kept = [len(range(size)[part]) for size, part in zip(shape, index)]
    return math.prod([*kept, *shape[len(index) :]])


def map_array(path: Path, dtype: np.dtype, shape: tuple[int, ...], offset: int, fortran: bool) -> np.ndarray:
    """The file's bytes as an array, without a copy. Writing to it leaves the file as it is."""
    if 0 in shape:
        return np.zeros(shape, dtype)
    with reading(path, "array"):
        flat = np.asarray(np.memmap(path, dtype, "c", offset, math.prod(shape)))
    return flat.reshape(shape, order="F" if fortran else "C")


def split_names(text: str) -> tuple[str, ...]:
    """Axis names from their written form, `time,y,x`."""
    return tuple(text.lower().strip("()[] ").replace(",", " ").split())


def all_finite(array: np.ndarray) -> bool:
    """Whether there is no NaN and no infinity; one plane at a time, to need no large temporary."""
    if array.ndim > 2 and array.size > 2**18:
        return all(map(all_finite, array.T if array.flags.f_contiguous else array))
    if array.dtype.kind == "c" and array.ndim and array.flags.c_contiguous:
        array = array.view(array.real.dtype)  # NumPy vectorises the test for real numbers only
    return bool(np.isfinite(array).all())


def require_finite(array: np.ndarray, what: str, path: Path) -> None:
    """Refuse NaN and infinity, which would spread to every pixel."""
    if not all_finite(array):
        raise InputError(f"non-finite values (NaN or infinity) in {what}; replace them with zeros", path)


def to_complex64(array: np.ndarray, path: Path) -> np.ndarray:
    """C-ordered complex64, without a copy if it is that already."""
    if array.dtype != np.complex64 or not array.flags.c_contiguous:
        require_room(array.size * 8, path)
    with np.errstate(all="ignore"):  # what overflows is refused as non-finite
        return np.ascontiguousarray(array, np.complex64)


def require_version(version: object, known: int, path: Path) -> None:
    """Refuse a file of ours whose format version is newer than `known`."""
    if not str(version).isdecimal():
        raise damaged(path, "recon", f"its format version is {version}")
    if int(str(version)) > known:
        newer = f"has format version {version}, and this recon reads up to {known}"
        raise InputError(f"{newer}; upgrade lowrank-recon", path)
