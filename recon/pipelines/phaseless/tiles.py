"""Fourier ptychography of a large camera frame: calibrate on the central tile, then solve and blend all."""

from dataclasses import replace

import numpy as np

from recon.compute.threads import chunks, parallel, thread_count
from recon.containers.ambiguity import Ambiguity
from recon.containers.phaseless import Exposures, FourierStack
from recon.containers.result import Misfit
from recon.errors import InputError, warn
from recon.optics.exposures import prepare
from recon.optics.methods import Outcome, solve
from recon.optics.microscope.bright_field import CLEARLY_SHARPER, Rims, likely_poses
from recon.optics.microscope.camera import measure_camera
from recon.optics.microscope.diagnosis import judge_microscope
from recon.optics.microscope.led_array import default_upsample
from recon.optics.microscope.lighting import read_lighting
from recon.optics.microscope.model import Findings, FourierModel, Place
from recon.optics.microscope.tiles import Mosaic, Tile
from recon.optics.model import silent
from recon.options.phaseless import PhaselessOptions
from recon.pipelines.progress import Progress

_DIVERGENCES = np.arange(-1.5, 2.51, 0.125)
_PROBED_TILES = 6


class TiledField:
    """The tiles of `stack`, and how the light's direction changes from one to the next."""

    def __init__(self, stack: FourierStack, tiles: list[Tile], options: PhaselessOptions) -> None:
        self.stack, self.tiles = stack, [tile for tile in tiles if prepare(tile.cut(stack)).amplitudes.any()]
        if not self.tiles:
            raise InputError("no pixel is left once the dark frame and the bad pixels are taken out")
        if len(self.tiles) < len(tiles):
            warn(f"{len(tiles) - len(self.tiles)} of {len(tiles)} tiles saw no light, and are left at zero")
        wanted = options.corrections()
        self.divergence = self._find_divergence() if wanted is None or "positions" in wanted else 1.0
        self.upsample = options.upsample or max(
            default_upsample(replace(stack, leds=stack.leds + self._axis(tile))) for tile in tiles
        )

    def model(
        self, tile: Tile, exposures: Exposures, options: PhaselessOptions, known: Findings | None = None
    ) -> FourierModel:
        options = replace(options, upsample=self.upsample)
        place = Place(self._axis(tile), self.divergence, known)
        return FourierModel(tile.cut(self.stack), exposures, options, place)

    def solve(
        self, options: PhaselessOptions, progress: Progress, keep_still: bool
    ) -> tuple[Outcome, Misfit, np.ndarray | None]:
        """The whole field with the central tile's findings and misfit, and its still (y, x) if asked for."""
        shape = self.stack.intensities.shape[1:]
        film = Mosaic(self.stack.frames, shape, self.upsample)
        stills = Mosaic(1, shape, self.upsample) if keep_still else None
        misfits: list[Misfit] = []

        def solve_tile(tile: Tile, known: Findings | None) -> tuple[Outcome, np.ndarray, Findings]:
            model = self.model(tile, prepare(tile.cut(self.stack)), options, known)
            still = model.fit_still(silent)
            outcome = solve(model, still, options, silent)
            if known is None:
                misfits.append(judge_microscope(self.stack, model, outcome.images, options))
            kept = replace(outcome, images=outcome.images[:, *model.field_of_view])
            return kept, still[None, *model.field_of_view], model.findings

        def blend(tile: Tile, outcome: Outcome, still: np.ndarray) -> None:
            film.add(tile, outcome.images)
            if stills:
                stills.add(tile, still)

        progress("calibrating", 0)
        central, still, known = solve_tile(self.tiles[0], None)
        blend(self.tiles[0], central, still)
        others = self.tiles[1:]
        for group in chunks(len(others), 2 * thread_count()):
            progress(f"tile {group.start + 2} of {len(self.tiles)}", (group.start + 1) / len(self.tiles))
            for tile, solved in zip(
                others[group], parallel(lambda tile: solve_tile(tile, known), others[group])
            ):
                blend(tile, *solved[:2])
        choices = {**central.choices, "tiles": len(self.tiles), "divergence": self.divergence}
        choices |= Ambiguity(ramp=True).as_choices()  # as for any frame that the sample goes on beyond
        arrays = {name: array for name, array in central.arrays.items() if name != "wavefront"}
        whole = Outcome(film.finish(), central.history, choices, arrays)
        return whole, misfits[0], stills.finish()[0] if stills else None

    def _axis(self, tile: Tile) -> np.ndarray:
        return -self.divergence * tile.centre(self.stack)

    def _find_divergence(self) -> float:
        """How fast the light's direction changes across the field, where 1 is a point source at the array.

        An objective that is not telecentric adds its own share, and a camera turned by 180° changes the sign.
        """

        def rims(tile: Tile) -> Rims:
            exposures = prepare(tile.cut(self.stack))
            leds, readings = read_lighting(self.stack, exposures, measure_camera(exposures, find_floor=True))
            return Rims(self.stack, leds, readings.pooled())

        pose = likely_poses(rims(self.tiles[0]))[-1]
        contrasts = np.zeros(len(_DIVERGENCES))
        outer = self.tiles[-_PROBED_TILES:]
        for tile in outer:
            seen, away = rims(tile), tile.centre(self.stack) - self.tiles[0].centre(self.stack)
            for index, (row, column) in enumerate(np.outer(_DIVERGENCES, away)):
                contrasts[index] += seen.contrast(
                    replace(pose, row=pose.row - row, column=pose.column - column)
                ) / len(outer)
        sharper = contrasts.max() > contrasts[_DIVERGENCES == 1][0] + CLEARLY_SHARPER
        return float(_DIVERGENCES[contrasts.argmax()]) if sharper else 1.0
