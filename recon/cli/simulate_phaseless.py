"""`recon simulate fpm`, `scan` and `cdp`."""

from pathlib import Path
from typing import Annotated

import typer

from recon.cli.common import with_options
from recon.options.simulate_phaseless import (
    SampleOptions,
    SimulateCdpOptions,
    SimulateFpmOptions,
    SimulateScanOptions,
)

Output = Annotated[Path, typer.Option("-o", "--output", help="The exposures: .h5 or .hdf5.")]
Images = Annotated[
    Path | None, typer.Argument(help="Amplitudes, or a complex object. Default: moving cells.")
]


@with_options(SimulateFpmOptions)
def fpm(output: Output, options: SimulateFpmOptions, images: Images = None) -> None:
    """Fourier ptychography under an LED array, with the truth beside it in OUTPUT_truth.npy."""
    _simulate(images, output, options)


@with_options(SimulateScanOptions)
def scan(output: Output, options: SimulateScanOptions, images: Images = None) -> None:
    """Scanning ptychography, with the truth beside it in OUTPUT_truth.npy."""
    _simulate(images, output, options)


@with_options(SimulateCdpOptions)
def cdp(output: Output, options: SimulateCdpOptions, images: Images = None) -> None:
    """Coded diffraction patterns, with the truth beside them in OUTPUT_truth.npy."""
    _simulate(images, output, options)


def _simulate(images: Path | None, output: Path, options: SampleOptions) -> None:
    from recon.pipelines.phaseless.simulate import simulate_phaseless

    simulated = simulate_phaseless(images, output, options)
    print(f"Simulated {simulated.summary}\nWrote     {output}, {simulated.truth}")
