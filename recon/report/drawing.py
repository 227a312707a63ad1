"""The one look of all plots, and how they get into a page."""

import base64
import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from recon.frozen import frozen

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE, ORANGE, GREY = "#2563c9", "#d9701a", "#8a93a3"
_LINE_COLOURS = [BLUE, ORANGE, "#1d9a72", "#b03a8f", "#6b5bd2", "#c23b3b", "#2aa3c4", GREY]
_STYLE: dict[str, Any] = {
    "axes.edgecolor": "#b8bfcc",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.labelcolor": "#4a5365",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 9,
    "font.size": 9,
    "grid.color": "#e9ecf2",
    "legend.frameon": False,
    "lines.linewidth": 1.7,
    "lines.markersize": 3.5,
    "svg.hashsalt": "recon",
    "text.color": "#4a5365",
    "xtick.color": "#6b7486",
    "ytick.color": "#6b7486",
}


@frozen
class Chart:
    """A finished plot."""

    title: str
    caption: str
    source: str
    """A data URI."""


@contextmanager
def styled_figure(width: float = 4.0, height: float = 2.5) -> Iterator["Figure"]:
    """A figure in the report's style, whatever the user's own settings. Save it inside the block."""
    from matplotlib import rcsetup, style  # slow to import, and most batches have nothing to plot
    from matplotlib.figure import Figure

    with style.context(["default", _STYLE, {"axes.prop_cycle": rcsetup.cycler(color=_LINE_COLOURS)}]):
        yield Figure(figsize=(width, height), layout="constrained")


def chart(figure: "Figure", title: str, caption: str) -> Chart:
    """`figure` as SVG."""
    stream = io.BytesIO()
    figure.savefig(
        stream, format="svg", dpi=150, bbox_inches="tight", pad_inches=0.03, metadata={"Date": None}
    )
    return Chart(title, caption, data_uri(stream.getvalue(), "image/svg+xml"))


def data_uri(content: bytes, media_type: str) -> str:
    """`content` as the address of a picture that needs no other file."""
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def plain(text: str) -> str:
    """Users' `text`, kept from being read as a formula."""
    return text.replace("$", r"\$")
