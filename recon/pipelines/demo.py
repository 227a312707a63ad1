"""The demos: simulate a scan of a phantom, reconstruct its file as a user would, and score it."""

from pathlib import Path

import numpy as np

from recon.containers.result import Scores
from recon.frozen import frozen
from recon.metrics import score
from recon.options.base import RunOptions
from recon.options.mri import MriOptions
from recon.options.phaseless import PhaselessOptions
from recon.options.simulate_mri import SimulateMriOptions
from recon.options.simulate_phaseless import SimulateFpmOptions
from recon.pipelines.job import command_line, run_job
from recon.pipelines.progress import Progress
from recon.report.demo_figure import write_demo_figure

_TITLES = {
    "mri": ("Truth", "Zero-filled", "Reconstructed"),
    "phaseless": ("True phase", "Still object", "Film"),
}
_FILMS = {"mri": "result.gif", "phaseless": "result.tif"}


@frozen
class Demo:
    """What the demo did."""

    summary: str
    scores: dict[str, Scores]
    files: list[Path]
    command: str
    """Repeats the reconstruction."""


def run_demo(kind: str, folder: Path, progress: Progress | None = None) -> Demo:
    """Write the measurements of `kind`, their truth, the result, a film, a report and a picture into `folder`."""
    scan, summary, options = _simulate(kind, folder)
    outputs, picture = [folder / "result.h5", folder / _FILMS[kind]], folder / "demo.png"
    [(result, written)] = run_job(
        kind, scan, outputs, options, report=folder / "report.html", progress=progress
    )
    truth, baseline = result.reference, result.baseline
    assert truth is not None and baseline is not None and result.scores and options.reference
    first, *names = _TITLES[kind]
    scores = dict(zip(names, (score(baseline, truth, complex_valued=kind == "phaseless"), result.scores)))
    titles = [first, *(f"{name}: {one.psnr:.1f} dB" for name, one in scores.items())]
    series = [
        one if kind == "mri" else _phase_picture(one, truth) for one in (truth, baseline, result.images)
    ]
    write_demo_figure(dict(zip(titles, series)), picture)
    files = [picture, *written, scan, options.reference]
    return Demo(summary, scores, files, command_line(kind, scan, outputs[0], options))


def _simulate(kind: str, folder: Path) -> tuple[Path, str, RunOptions]:
    """The file of measurements, a line on them, and the options that score against their truth."""
    if kind == "mri":
        from recon.pipelines.mri.simulate import simulate_mri

        heart = simulate_mri(None, scan := folder / "scan.h5", SimulateMriOptions(size=160, maps=False))
        return scan, heart.summary, MriOptions(reference=heart.truth)
    from recon.pipelines.phaseless.simulate import simulate_phaseless

    cells = simulate_phaseless(None, stack := folder / "exposures.h5", SimulateFpmOptions())
    return stack, cells.summary, PhaselessOptions(reference=cells.truth)


def _phase_picture(series: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The phase on the truth's scale, lifted above zero so that it can be drawn as a magnitude."""
    return np.maximum(np.angle(series * np.sign(np.vdot(series, truth))) + 0.2, 0)
