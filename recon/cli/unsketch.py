"""`recon unsketch`."""

from pathlib import Path
from typing import Annotated

import typer

from recon.cli.common import run_and_print, with_options
from recon.options.sketch import UnsketchOptions


@with_options(UnsketchOptions)
def command(
    file: Annotated[Path, typer.Argument(help="A file that `recon sketch` wrote.")],
    output: Annotated[Path, typer.Option("-o", "--output", help="The images. The suffix picks the format.")],
    options: UnsketchOptions,
    dicom: Annotated[bool, typer.Option("--dicom", help="Write a folder of DICOM files.")] = False,
    report: Annotated[Path | None, typer.Option(help="Also write an HTML report.")] = None,
) -> None:
    """Recover an image series from its sketch."""
    run_and_print("sketch", file, output, options, dicom=dicom, report=report)
