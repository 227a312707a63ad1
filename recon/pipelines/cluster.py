"""The connection to a Dask cluster that the user runs."""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

from recon.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

CONNECT_SECONDS = 3


@contextmanager
def connect(address: str) -> Iterator["Client"]:
    """A client of the scheduler at `address`, such as tcp://127.0.0.1:8786. TLS follows Dask's settings."""
    try:
        from distributed import Client
        from distributed.utils import silence_logging_cmgr
    except ImportError as error:
        raise InputError("a cluster needs Dask: pip install 'lowrank-recon[cluster]'") from error
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("the scheduler's address is empty; give one such as tcp://127.0.0.1:8786")
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise InputError(
            f"no Dask scheduler answered at {address} within {CONNECT_SECONDS} seconds; "
            "check the address, and that `dask scheduler` is running"
        ) from error
    except (TypeError, ValueError) as error:
        raise InputError(
            f"cannot connect to {address!r}: {error}; an address looks like tcp://127.0.0.1:8786"
        ) from error
    # Dask logs a lost connection with tracebacks; the caller sees it too, and says it in one line.
    with silence_logging_cmgr(logging.CRITICAL + 1), closing(client):
        yield client
