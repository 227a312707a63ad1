"""The picture of a live run that the docs show: frames of a breathing phantom, as the stream gives them."""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import recon
from benchmarks.common import DOCS, RECON, measure

_SCAN = "simulate mri -o breathing.mrd --realistic --breathing 15 --duration 3"
_SHOWN_FRAMES = 3
_GAMMA = 0.6  # under surface coils, the heart is far darker than the chest wall


def table() -> str:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        measure([*RECON, *_SCAN.split()], folder)
        truth = np.abs(np.load(folder / "breathing_truth.npy"))
        frames = list(recon.stream(folder / "breathing.mrd"))
    live, times = (
        np.stack([frame.image for frame in frames]),
        [frame.time - frames[0].time for frame in frames],
    )
    white, column = np.quantile(truth, 0.99), truth.shape[2] // 2
    style = {"cmap": "gray", "vmin": 0, "vmax": 1, "aspect": "auto"}
    figure = Figure(figsize=(10.5, 4.4), layout="constrained")
    rows = figure.subplots(2, _SHOWN_FRAMES + 1, width_ratios=[1] * _SHOWN_FRAMES + [2])
    for panels, (title, images) in zip(rows, {"truth": truth, "live": live}.items()):
        shown = (images / white) ** _GAMMA
        for panel, index in zip(panels, np.linspace(0, len(live) - 1, _SHOWN_FRAMES).astype(int)):
            panel.imshow(shown[index], **style)
            panel.set(title=f"{title}, {times[index]:.1f} s", xticks=[], yticks=[], box_aspect=1)
        panels[-1].imshow(shown[:, :, column].T, **style)
        panels[-1].set(title=f"{title}, the middle column through time", xticks=[], yticks=[])
    figure.savefig(DOCS / "images" / "live.png", dpi=80)
    return (
        "![A breathing phantom, and its unhurried live images from an eighth of the lines](images/live.png)"
    )
