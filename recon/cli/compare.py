"""`recon compare`."""

import dataclasses
import json
from pathlib import Path
from typing import Annotated

import typer

from recon.cli.common import with_options
from recon.options.reading import CompareOptions


@with_options(CompareOptions)
def command(
    result: Annotated[Path, typer.Argument(help="The image series to score.")],
    reference: Annotated[Path, typer.Argument(help="Images, or fully sampled k-space.")],
    options: CompareOptions,
    as_json: Annotated[bool, typer.Option("--json", help="Print the scores as JSON.")] = False,
) -> None:
    """Score a result against a reference: PSNR, SSIM and NRMSE, for the series and for each frame."""
    from recon.pipelines.compare import compare_files

    comparison = compare_files(result, reference, options)
    scores = comparison.scores
    if as_json:
        # JSON has no infinity, which is the PSNR of equal images; parsers read 1e999 as that.
        print(json.dumps(dataclasses.asdict(scores)).replace("Infinity", "1e999").replace("NaN", "null"))
        return
    frames = list(enumerate(zip(scores.frame_psnr, scores.frame_ssim, scores.frame_nrmse)))
    rows = [*(frames if len(frames) > 1 else []), ("series", (scores.psnr, scores.ssim, scores.nrmse))]
    print(f"{'frame':>6}{'PSNR dB':>10}{'SSIM':>9}{'NRMSE':>9}")
    for label, (psnr, ssim, nrmse) in rows:
        print(f"{label:>6}{psnr:10.2f}{ssim:9.4f}{nrmse:9.4f}")
    print(f"Scored on {comparison.basis}.")
