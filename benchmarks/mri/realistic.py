"""Raw files with a scanner's physics, beside BART at its best: `recon simulate mri --realistic` on public series.

python -m benchmarks.mri.realistic [CASE...]    search BART's best settings again, into bart_settings.json
"""

import json
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from benchmarks.common import DOCS, RECON, markdown, measure, public_series
from benchmarks.mri.bart_chain import BartChain
from recon.io.mrd_writing import write_mrd
from recon.mri.simulation.raw_scan import raw_scan
from recon.options.simulate_mri import SimulateMriOptions

CASES = {
    "cine": ("cine-b", {"sampling": "lines:8"}),
    "cine, interleaved": ("cine-a", {"sampling": "interleaved:4"}),
    "cine, folded": ("cine-b", {"sampling": "lines:6", "phase_fov": 0.625}),
    "breathing, folded": (
        "cine-a",
        {"sampling": "interleaved:4", "phase_fov": 0.7, "breathing": 40, "duration": 1.3},
    ),
    "radial, with delays": ("cine-b", {"sampling": "radial:17", "gradient_delays": "0.5,0.3,0.05"}),
    "contrast, breathing": ("dce", {"sampling": "lines:5", "heart_rate": 3, "breathing": 14, "size": 132}),
}
COMMON = {"realistic": True, "size": 128, "coils": 16, "snr": 28, "seed": 1}
"""Every case has even sides: at odd ones, the maps of `ecalib` do not fit the data, and BART loses 15 dB."""
PICTURED = "cine, folded"
SETTINGS = Path(__file__).with_name("bart_settings.json")
_FAMILIES = (
    lambda weight: f"-R L:3:3:{weight:.3g} -b8 -e",
    lambda weight: f"-R L:3:3:{weight:.3g} -b8 -R T:1024:0:{2 * weight:.3g} -R T:3:0:{weight / 4:.3g} -u0.05",
)
_ONE_SET, _TWO_SETS = ("-m1 -c0 -r48", "-m1 -c0"), ("-m2 -S -c0.8", "-m2 -c0.8 -r48")
_FIRST_WEIGHT, _WEIGHT_STEP = 0.004, 3


@dataclass(frozen=True)
class Case:
    """A raw file `scan.mrd` in `folder`, and what a full scan without noise would show."""

    folder: Path
    truth: np.ndarray
    off_grid: bool

    def scaled(self, images: np.ndarray) -> np.ndarray:
        """Magnitudes. Samples off the grid have no agreed scale, so there one factor is fitted."""
        images = np.abs(images).astype(float)
        return images * (np.vdot(images, self.truth) / np.vdot(images, images) if self.off_grid else 1)

    def scores(self, images: np.ndarray) -> np.ndarray:
        """PSNR of all, and of the tenth of the picture that changes most, each with its own peak."""
        change = gaussian_filter(self.truth.std(0) / (self.truth.mean(0) + self.truth.mean()), 3)
        squares = (self.scaled(images) - self.truth) ** 2
        regions = np.ones(change.shape, bool), change > np.quantile(change, 0.9)
        return np.array(
            [10 * np.log10(self.truth[:, at].max() ** 2 / squares[:, at].mean()) for at in regions]
        )

    def recon(self, *flags: str) -> tuple[np.ndarray, float]:
        """The images, and the seconds of the faster of two runs: the first may have to plan FFTs."""
        command = [*RECON, "mri", "scan.mrd", "-o", "out.npy", *flags]
        seconds = min(measure(command, self.folder)[0] for _ in range(2))
        return np.load(self.folder / "out.npy"), seconds


@contextmanager
def simulated(name: str) -> Iterator[Case]:
    """The case `name`, in a folder that lasts as long as the block."""
    source, options = CASES[name]
    scan = raw_scan(public_series(source), SimulateMriOptions(**COMMON | options))
    with tempfile.TemporaryDirectory() as folder:
        write_mrd(scan.readouts, Path(folder, "scan.mrd"))
        yield Case(Path(folder), scan.truth.astype(float), "radial" in options["sampling"])


def table() -> str:
    best, rows, leads, seconds = json.loads(SETTINGS.read_text()), [], [], []
    for name in CASES:
        with simulated(name) as case:
            bart = BartChain(case.folder / "scan.mrd", case.folder).run(**best[name])
            images, times = zip(case.recon(), case.recon("--preset", "fast"), bart)
            scores = np.array([case.scores(one) for one in images])
            if name == PICTURED:
                plain = case.recon("--method", "zero-filled")[0]
                _draw(case, plain, {"recon": images[0], "BART, tuned on the truth": images[2]})
        leads.append(scores[:2] - scores[2])
        seconds.append(times)
        rows.append(
            (name, *(" / ".join(f"{value:.1f}" for value in column) for column in (*scores.T, times)))
        )
    header = "case", "PSNR (dB): recon / fast / BART", "where it moves (dB)", "seconds"
    leads, seconds = np.array(leads), np.array(seconds)
    summary = [
        (
            name,
            _spread(leads[:, index, 0], "+.1f"),
            _spread(leads[:, index, 1], "+.1f"),
            _spread(seconds[:, 2] / seconds[:, index], ".0f"),
            f"{seconds[:, 2].sum() / seconds[:, index].sum():.0f}",
        )
        for index, name in enumerate(("defaults", "`--preset fast`"))
    ]
    over = "over BART: median (range)", "PSNR (dB)", "where it moves (dB)", "times as fast", "in total"
    return f"{markdown(header, rows)}\n\n{markdown(over, summary)}"


def tuned(name: str) -> dict[str, str]:
    """BART's best settings for a case, by its truth: in each family of priors, climb in steps of the weight."""
    calibrations = _TWO_SETS if "phase_fov" in CASES[name][1] else _ONE_SET
    with simulated(name) as case:
        chain = BartChain(case.folder / "scan.mrd", case.folder)

        @cache
        def tried(ecalib: str, pics: str) -> float:
            score = case.scores(chain.run(ecalib, pics)[0])[0]
            print(f"{name}: {ecalib} {pics}: {score:.2f} dB", flush=True)
            return np.nan_to_num(score, nan=-np.inf)

        ecalib = max(calibrations, key=lambda words: tried(words, _FAMILIES[0](_FIRST_WEIGHT)))
        psnr, found = partial(tried, ecalib), []
        for family in _FAMILIES[:1] if case.off_grid else _FAMILIES:  # off the grid, the second is very slow
            weight = _FIRST_WEIGHT
            for step in (1 / _WEIGHT_STEP, _WEIGHT_STEP):
                while psnr(family(weight * step)) > psnr(family(weight)) + 0.01:
                    weight *= step
            found.append(family(weight))
        return {"ecalib": ecalib, "pics": max(found, key=psnr)}


def _spread(values: np.ndarray, form: str) -> str:
    return f"{np.median(values):{form}} ({values.min():{form}} to {values.max():{form}})"


def _draw(case: Case, plain: np.ndarray, results: dict[str, np.ndarray]) -> None:
    frame, white = len(case.truth) // 3, np.quantile(case.truth, 0.96)
    figure = Figure(figsize=(10.5, 4.9), layout="constrained")
    panels = figure.subplots(2, 3)
    shades = PowerNorm(0.6, 0, white)  # the heart lies far from the coils
    panels[1, 0].imshow(case.scaled(plain)[frame], cmap="gray", norm=shades)
    panels[1, 0].set_title("what was measured, zero-filled", fontsize=10)
    pictures = {"fully sampled, no noise": case.truth} | {
        name: case.scaled(one) for name, one in results.items()
    }
    for (upper, lower), (name, images) in zip(panels.T, pictures.items()):
        upper.imshow(images[frame], cmap="gray", norm=shades)
        upper.set_title(name)
        if images is not case.truth:
            lower.imshow(abs(images - case.truth)[frame], cmap="magma", vmin=0, vmax=white / 5)
            lower.set_title("error, up to a fifth of white", fontsize=10)
    for panel in panels.flat:
        panel.set_axis_off()
    figure.savefig(DOCS / "images" / "realistic.png", dpi=80)


if __name__ == "__main__":
    for chosen in sys.argv[1:] or CASES:
        settings = {chosen: tuned(chosen)}
        known = json.loads(SETTINGS.read_text()) if SETTINGS.exists() else {}
        SETTINGS.write_text(json.dumps(known | settings, indent=1) + "\n")
