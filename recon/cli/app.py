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
from importlib import import_module
from typing import Annotated, Any, NoReturn

import typer

from recon.compute.heap import keep_freed_memory
from recon.errors import InputError, ReconWarning
from recon.version import __version__

COMMANDS = {
    "demo": "Simulate, reconstruct and score a phantom.",
    "info": "Show what a file holds, and how it would be read.",
    "mri": "Reconstruct images from k-space.",
    "stream": "Reconstruct MRI live, from a pipe or over TCP.",
    "send": "Replay a scan as a scanner's stream.",
    "phaseless": "Reconstruct amplitude and phase from intensities.",
    "simulate": "Make measurements from images or a phantom.",
    "compare": "Score a result against a reference.",
    "sketch": "Compress an image series frame by frame.",
    "unsketch": "Recover an image series from its sketch.",
    "batch": "Reconstruct many files, or run a recipe.",
    "shard": "Cut a file into shards of whole frames.",
    "federate": "Recover one subspace from shards that stay apart.",
}
"""Each is the module `recon.cli.<name>`, which has a function `command` or a sub-application `app`."""

BAD_INPUT = 2
INTERRUPTED = 130


def main() -> NoReturn:
    """Run the command line of this process."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle BLAS threads would spin beside ours
    gc.set_threshold(100_000)  # imports make many objects and no garbage
    keep_freed_memory()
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
    with warnings.catch_warnings():
        warnings.simplefilter("default", ReconWarning)
        warnings.showwarning = _show_warning
        try:
            _application(arguments[0] if arguments else "")(list(arguments), prog_name="recon")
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


def _application(chosen: str) -> typer.Typer:
    """The application, with only the chosen command imported: the others are just lines of help."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback()(_root)
    for name, summary in COMMANDS.items():
        if name != chosen:
            app.command(name, help=summary, context_settings={"allow_extra_args": True})(_misplaced)
        elif hasattr(module := import_module(f"recon.cli.{name}"), "app"):
            app.add_typer(module.app, name=name)
        else:
            from recon.cli.common import GroupedHelp

            app.command(name, cls=GroupedHelp)(module.command)
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"recon {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Low-rank reconstruction of image series from too few measurements.

    Start with `recon demo`. `recon COMMAND --help` lists a command's options.
    """


def _misplaced() -> None:
    raise InputError("the command comes first: recon COMMAND [OPTIONS]")


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)
