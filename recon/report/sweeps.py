"""Plots of a batch's sweeps: each score against each option that was varied."""

import math
import re
import statistics
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from recon.io.batch_summary import SWEEP
from recon.report.drawing import Chart, chart, plain, styled_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Row = Mapping[str, str]

_MEASURES = {"psnr": "PSNR (dB)", "ssim": "SSIM", "seconds": "Seconds"}
_METHOD, _SEED = f"{SWEEP}method", f"{SWEEP}seed"


def sweep_charts(rows: Sequence[Row]) -> Iterator[Chart]:
    """A line for each method, against each other swept option. Seeds and inputs are repeats."""
    swept = [column for column in rows[0] if column.startswith(SWEEP)] if rows else []
    varied = [column for column in swept if len({row[column] for row in rows}) > 1]
    for column in [name for name in varied if name not in (_METHOD, _SEED)] or sorted(varied)[:1]:
        option = column.removeprefix(SWEEP).replace("_", " ")
        for measure, label in _MEASURES.items():
            measured = [row for row in rows if number(row.get(measure, "")) is not None]
            if not measured:
                continue
            with styled_figure() as figure:
                axes = figure.subplots()
                _draw(axes, measured, column, measure)
                axes.set(xlabel=plain(option), ylabel=label)
                yield chart(figure, f"{label} by {option}", "Dots are items, and lines join their means.")


def number(text: str) -> float | None:
    """The finite number that `text` spells, if any."""
    try:
        value = float(text)
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _draw(axes: "Axes", rows: Sequence[Row], column: str, measure: str) -> None:
    settings = sorted({row[column] for row in rows}, key=_natural_order)
    lines: dict[str, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        method = "" if column == _METHOD else row.get(_METHOD, "")
        lines[method][settings.index(row[column])].append(float(row[measure]))
    for method, values in sorted(lines.items()):
        places = sorted(values)
        (line,) = axes.plot(places, [statistics.fmean(values[x]) for x in places], "o-", label=plain(method))
        dots = [(x, value) for x in places for value in values[x]]
        axes.plot(*zip(*dots), ".", color=line.get_color(), alpha=0.4)
    axes.set_xticks(range(len(settings)), map(plain, settings), rotation=30 if len(settings) > 5 else 0)
    axes.margins(x=0.12)
    if len(lines) > 1:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0)


def _natural_order(text: str) -> list[str | float]:
    """lines:4 comes before lines:12."""
    return [float(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+\.?\d*)", text))]
