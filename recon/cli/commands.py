"""The list of commands, and the application that is built from it."""

from importlib import import_module
from typing import Annotated

import typer

from recon.errors import InputError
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


def application(chosen: str) -> typer.Typer:
    """The application, with only the chosen command. Without one, all are just lines of help."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback()(_root)
    for name in [chosen] if chosen in COMMANDS else COMMANDS:
        if name != chosen:
            app.command(name, help=COMMANDS[name], context_settings={"allow_extra_args": True})(_misplaced)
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
