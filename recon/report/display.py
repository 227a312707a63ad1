"""Results that show themselves as pictures in Jupyter."""

import dataclasses
import io

import numpy as np

from recon.containers.result import Result


class DisplayedResult(Result):
    """A `Result` with IPython's display methods. Matplotlib is imported only when one is shown."""

    def __repr__(self) -> str:
        shape = " × ".join(map(str, self.images.shape))
        score = f", PSNR {self.scores.psnr:.2f} dB" if self.scores else ""
        return f"<Result: {self.kind}, {shape} {self.images.dtype}{score}>"

    def _repr_png_(self) -> bytes:
        return contact_sheet(self)


def displayable(result: Result) -> Result:
    """The same `result`, able to show itself."""
    return DisplayedResult(
        **{field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    )


def contact_sheet(result: Result, columns: int = 4) -> bytes:
    """A PNG of the middle slice: a row for each layer, with a few frames and a column through time."""
    from recon.report.drawing import styled_figure
    from recon.report.layers import COLOUR_MAPS, as_stack, default_window, layer_rows, pixel_aspect

    slices, count, height, width = as_stack(result.images, result.sliced).shape
    rows = layer_rows(result, (slice(slices // 2, slices // 2 + 1),))
    layers = [layer for row in rows for layer in row if layer.title.startswith(("Result", "Error"))]
    frames = np.unique(np.linspace(0, count, columns, endpoint=False).astype(int))
    titles = [f"frame {frame + 1}" for frame in frames] + ["middle column through time"] * (count > 1)
    box = float(np.clip(pixel_aspect(result) * height / width, 0.25, 3))
    with styled_figure(1.9 * len(titles) + 0.9, 1.9 * box * len(layers) + 0.3) as figure:
        grid = figure.subplots(len(layers), len(titles), squeeze=False)
        for layer, panels in zip(layers, grid):
            low, high = default_window(rows, layer.role)
            pictures = [*layer.values[0, frames], layer.values[0, :, :, width // 2].T]
            for axes, picture in zip(panels, pictures):
                shown = axes.imshow(picture, COLOUR_MAPS[layer.role], vmin=low, vmax=high, aspect="auto")
                axes.set(xticks=[], yticks=[], frame_on=False, box_aspect=box)
            panels[0].set_ylabel(layer.title)
            figure.colorbar(shown, ax=list(panels), pad=0.01, shrink=0.9)
        for axes, title in zip(grid[0], titles):
            axes.set_title(title)
        stream = io.BytesIO()
        figure.savefig(stream, format="png", dpi=100)
    return stream.getvalue()
