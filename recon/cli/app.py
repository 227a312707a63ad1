"""The `recon` command: find the subcommand, run it, and turn what goes wrong into an exit status."""

import atexit
import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NoReturn

from recon.compute.heap import claim_heap
from recon.errors import InputError, ReconWarning

BAD_INPUT = 2
INTERRUPTED = 130


def main() -> NoReturn:
    """Run the command line of this process."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle BLAS threads would spin beside ours
    gc.set_threshold(100_000)  # imports make many objects and no garbage
    claim_heap()
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # as Ctrl-C, so as to clean up
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # no name is worth a crash after the work is done
    ended: list[int] = []
    atexit.register(_leave, ended)  # before all others, so that it runs after them
    ended.append(run(sys.argv[1:]))
    sys.exit(ended[0])


def _leave(statuses: list[int]) -> None:
    """End a finished command without taking its modules apart one by one, which takes 15 ms."""
    with suppress(OSError, ValueError, AttributeError):  # Python itself deals with a stream that is gone
        for status in statuses:
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(status)


def run(arguments: Sequence[str]) -> int:
    """Run `recon ARGUMENTS` in this process, and return its exit status."""
    from recon.cli.commands import application  # after `main` has put off the collection of garbage

    with warnings.catch_warnings():
        warnings.simplefilter("default", ReconWarning)
        warnings.showwarning = _show_warning
        try:
            application(arguments[0] if arguments else "")(list(arguments), prog_name="recon")
        except SystemExit as stop:
            if stop.code == INTERRUPTED:
                print("\nInterrupted.", file=sys.stderr)
            return int(stop.code or 0)
        except KeyboardInterrupt:
            return INTERRUPTED
        except (InputError, MemoryError, OSError, UnicodeEncodeError) as error:
            from recon.pipelines.failure import describe_failure

            print(f"Error: {describe_failure(error)}", file=sys.stderr)
            return BAD_INPUT
    return 0


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)
