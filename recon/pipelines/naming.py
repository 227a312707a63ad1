"""Name the file in errors from the layers below, which see only arrays."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from recon.errors import InputError


@contextmanager
def naming(path: Path | None) -> Iterator[None]:
    """Put `path` into those of the block's `InputError`s that name no file."""
    try:
        yield
    except InputError as error:
        if error.path is not None or path is None:
            raise
        raise type(error)(str(error), path) from None
