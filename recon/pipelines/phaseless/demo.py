"""The phaseless demo: film moving cells under an LED array, reconstruct the file, and score it."""

from pathlib import Path

import numpy as np

from recon.metrics import score
from recon.options.phaseless import PhaselessOptions
from recon.options.simulate_phaseless import SimulateFpmOptions
from recon.pipelines.demo import Demo
from recon.pipelines.job import command_line, run_job
from recon.pipelines.phaseless.simulate import simulate_phaseless
from recon.pipelines.progress import Progress
from recon.report.demo_figure import write_demo_figure


def run_demo(folder: Path, progress: Progress | None = None) -> Demo:
    """Write the exposures, their truth, the result, a TIFF for Fiji, a report and a picture into `folder`."""
    stack, picture = folder / "exposures.h5", folder / "demo.png"
    simulated = simulate_phaseless(None, stack, SimulateFpmOptions())
    options, outputs = (
        PhaselessOptions(reference=simulated.truth),
        [folder / "result.h5", folder / "result.tif"],
    )
    [(result, written)] = run_job(
        "phaseless", stack, outputs, options, report=folder / "report.html", progress=progress
    )
    assert result.baseline is not None and result.reference is not None and result.scores is not None
    scores = {
        "Still object": score(result.baseline, result.reference, complex_valued=True),
        "Film": result.scores,
    }
    titles = ["True phase", *(f"{name}: {one.psnr:.1f} dB" for name, one in scores.items())]
    series = (result.reference, result.baseline, result.images)
    write_demo_figure(
        {title: _phase_picture(one, result.reference) for title, one in zip(titles, series)}, picture
    )
    files = [picture, *written, stack, simulated.truth]
    return Demo(simulated.summary, scores, files, command_line("phaseless", stack, outputs[0], options))


def _phase_picture(series: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The phase on the truth's scale, lifted above zero so that it can be drawn as a magnitude."""
    return np.maximum(np.angle(series * np.sign(np.vdot(series, truth))) + 0.2, 0)
