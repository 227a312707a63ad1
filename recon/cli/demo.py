"""`recon demo`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from recon.cli.common import progress_bar


def command(
    kind: Annotated[Literal["mri", "phaseless"], typer.Argument(help="Which kind of imaging.")] = "mri",
    output: Annotated[Path, typer.Option("-o", "--output", help="The folder to write to.")] = Path(
        "demo-output"
    ),
) -> None:
    """Simulate a scan of a built-in phantom, reconstruct it, and score the result. Nothing is downloaded."""
    from recon.pipelines.demo import run_demo

    with progress_bar() as progress:
        demo = run_demo(kind, output, progress)
    print(f"Simulated {demo.summary}\n\n{'':<16}{'PSNR':>9}{'SSIM':>8}{'NRMSE':>8}")
    for name, scores in demo.scores.items():
        print(f"{name:<16}{scores.psnr:6.1f} dB{scores.ssim:8.3f}{scores.nrmse:8.3f}")
    print(f"\nLook at   {demo.files[0]}")
    print(f"Wrote     {', '.join(map(str, demo.files[1:]))}")
    print(f"Repeat    {demo.command}")
