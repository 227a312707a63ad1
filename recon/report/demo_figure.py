"""The demo's picture: the truth, zero-filling and the reconstruction, as frames and through time."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from recon.io.atomic import atomic_path
from recon.report.drawing import ORANGE, styled_figure


def write_demo_figure(series: Mapping[str, np.ndarray], path: Path) -> None:
    """A PNG with one column for each titled series (frame, y, x). The first sets the grey scale.

    Above is the frame that differs most from the first. Below, the row that changes most, through time.
    """
    truth = np.abs(next(iter(series.values())))
    frame = int(np.abs(truth - truth[0]).sum((1, 2)).argmax())
    row = int(truth.std(0).sum(1).argmax())
    grey = {"cmap": "gray", "vmin": 0, "vmax": truth.max(), "interpolation": "lanczos"}
    with styled_figure(3.2 * len(series), 4.75) as figure:
        panels = figure.subplots(2, len(series), height_ratios=(3, 1), squeeze=False)
        for (above, below), (title, images) in zip(panels.T, series.items()):
            above.imshow(np.abs(images[frame]), **grey)
            above.set_title(title, fontsize=11)
            below.imshow(np.abs(images[:, row]), aspect="auto", **grey)
        panels[0, 0].axhline(row, color=ORANGE, linewidth=0.8, linestyle=(0, (4, 4)))
        panels[0, 0].set_ylabel(f"frame {frame + 1} of {len(truth)}")
        panels[1, 0].set_ylabel("dashed row in time")
        for panel in panels.flat:
            panel.set(xticks=[], yticks=[], frame_on=False)
        with atomic_path(path) as unfinished:
            figure.savefig(unfinished, format="png", dpi=120)
