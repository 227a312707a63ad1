"""`recon simulate`: one subcommand for each kind of measurement."""

from pathlib import Path
from typing import Annotated

import typer

from recon.cli import simulate_phaseless
from recon.cli.common import GroupedHelp, with_options
from recon.options.simulate_mri import SimulateMriOptions

app = typer.Typer(no_args_is_help=True, help="Make measurements from images or a built-in phantom.")


@app.command(cls=GroupedHelp)
@with_options(SimulateMriOptions)
def mri(
    output: Annotated[
        Path, typer.Option("-o", "--output", help="k-space: .h5, .npz, .mat, .cfl, .npy, or raw .mrd.")
    ],
    options: SimulateMriOptions,
    images: Annotated[Path | None, typer.Argument(help="An image series. Default: a beating heart.")] = None,
) -> None:
    """Undersampled multi-coil k-space, with the truth beside it in OUTPUT_truth.npy."""
    from recon.pipelines.mri.simulate import simulate_mri

    simulated = simulate_mri(images, output, options)
    print(f"Simulated {simulated.summary}")
    print(f"Wrote     {', '.join(map(str, [*simulated.files, simulated.truth]))}")


for phaseless in (simulate_phaseless.fpm, simulate_phaseless.scan, simulate_phaseless.cdp):
    app.command(cls=GroupedHelp)(phaseless)
