"""Outputs appear whole or not at all."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from recon.errors import InputError


def unfinished_name(path: Path) -> Path:
    """A name beside `path` that ends in `.part`, and that no other writer has."""
    return path.with_name(f"{path.name}.{os.urandom(4).hex()}.part")


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a `.part` path beside `path` to write to. It becomes `path` only if the block ends well."""
    unfinished = unfinished_name(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield unfinished
        os.replace(unfinished, path)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror or error}", path) from error
    finally:
        if os.path.isdir(unfinished):
            shutil.rmtree(unfinished, ignore_errors=True)
        elif os.path.exists(unfinished):
            unfinished.unlink()
