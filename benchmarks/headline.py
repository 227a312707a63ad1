"""The README's figures. Nothing is measured here: they are read from the docs' tables, so the two agree."""

import re

from benchmarks.common import DOCS, markdown
from benchmarks.live import LINES, READOUT_TIME

Row = dict[str, str]


def tables_of(page: str, name: str) -> list[list[Row]]:
    """The tables between the marks `name` of a page, each row by its column titles."""
    marked = (DOCS / page).read_text("utf-8").split(f"<!-- {name} -->")[1].split(f"<!-- /{name} -->")[0]
    return [_rows(block) for block in re.findall(r"(?:^\|.*\n)+", marked, re.MULTILINE)]


def _rows(block: str) -> list[Row]:
    header, _, *lines = ([cell.strip() for cell in line.split("|")[1:-1]] for line in block.splitlines())
    return [dict(zip(header, line, strict=True)) for line in lines]


def _first_number(cell: str) -> float:
    return float(re.split(r"[ ,%]", cell)[0])


def _span(values: list[float]) -> str:
    return " to ".join(dict.fromkeys(f"{value:.0f}" for value in (min(values), max(values))))


def _beside_bart() -> str:
    summary = tables_of("benchmarks.md", "realistic")[-1]
    return markdown(list(summary[0]), [list(row.values()) for row in summary])


def _live() -> str:
    default = tables_of("live.md", "live")[0][0]
    delay = _first_number(default["delay: median, 99th percentile (ms)"]) / 1000
    hurried = int(default["hurried frames"]) / int(default["frames"])
    return (
        f"[Live](docs/live.md#delay-and-memory), at {1 / (LINES * READOUT_TIME):.0f} frames a second, the median "
        f"image is {delay:.1f} s behind the scan; {hurried:.0%} of the frames get fewer iterations to keep up."
    )


def _maps() -> str:
    rows = tables_of("parameter-maps.md", "mapping")[0]
    worst = max(_first_number(row["worst median"]) for row in rows)
    accelerations = [float(row["sampling"].removeprefix("lines:")) for row in rows]
    return (
        f"In [T1 and T2 maps](docs/parameter-maps.md#accuracy) at {_span(accelerations)} times undersampling, "
        f"each tissue's median is within {worst:.1f}% of the truth."
    )


def _films() -> str:
    rows = [row for row in tables_of("microscopes.md", "microscope")[0] if row["Each frame"].endswith("LEDs")]
    scores = [_first_number(row["Default"]) for row in rows]
    leads = [score - _first_number(row["Per frame"]) for score, row in zip(scores, rows)]
    return (
        f"Films from a faulty [LED microscope](docs/microscopes.md#results), one LED an exposure, score "
        f"{_span(scores)} dB without their slowly varying phase: {_span(leads)} dB above frame-by-frame recovery."
    )


def table() -> str:
    return f"{_beside_bart()}\n\nAlso simulated:\n\n- {_live()}\n- {_maps()}\n- {_films()}"
