"""`recon phaseless`."""

from pathlib import Path
from typing import Annotated

import typer

from recon.cli.common import run_and_print, with_options
from recon.options.phaseless import PhaselessOptions


@with_options(PhaselessOptions)
def command(
    file: Annotated[
        Path, typer.Argument(help="Exposures: PtyLab, CXI, or with --optics TIFFs, .mat or .npz.")
    ],
    output: Annotated[Path, typer.Option("-o", "--output", help="The object. The suffix picks the format.")],
    options: PhaselessOptions,
    report: Annotated[Path | None, typer.Option(help="Also write an HTML report.")] = None,
) -> None:
    """Reconstruct amplitude and phase from intensities: ptychography and coded diffraction."""
    run_and_print("phaseless", file, output, options, report=report)
