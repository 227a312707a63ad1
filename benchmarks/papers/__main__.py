"""Repeat the papers' experiments, and write their rows of the table and their plots into the docs.

python -m benchmarks.papers                  every section
python -m benchmarks.papers meg completion   these only; the other rows are kept
"""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.common import DOCS
from benchmarks.papers import accelerated, altgdmin, factored, large, meg, procrustes
from benchmarks.papers.common import Row, measure

# Completion comes first, since it reports the peak memory of the process.
SECTIONS = {
    "completion": large.completion,
    "tomography": large.tomography,
    "altgdmin": altgdmin.linear,
    "altgdmin-lrpr": altgdmin.phaseless,
    "procrustes": procrustes.run,
    "factored": factored.run,
    "accelerated": accelerated.run,
    "meg": meg.run,
}
TIMED = ("completion", "altgdmin", "factored")
"""These run alone. The others only count, and share two processes."""
HEADER = "| Section | Experiment | Paper | Here |\n|---|---|---|---|\n"


def write_rows(page: Path, section: str, rows: list[Row]) -> None:
    """Replace one section's rows of the table in `page`."""
    before, rest = page.read_text(encoding="utf-8").split(HEADER)
    table, blank, after = ("\n" + rest).partition("\n\n")
    lines = [line for line in table.splitlines() if line and not line.startswith(f"| {section} |")]
    lines += [f"| {' | '.join((section, *row))} |" for row in rows]
    lines.sort(key=lambda line: list(SECTIONS).index(line.split(" | ")[0].removeprefix("| ")))
    page.write_text(before + HEADER + "\n".join(lines) + blank + after, encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    wanted = parser.parse_args().sections or list(SECTIONS)
    if unknown := set(wanted) - set(SECTIONS):
        parser.error(f"no section is called {', '.join(sorted(unknown))}; choose from {', '.join(SECTIONS)}")
    page, sections = DOCS / "solvers.md", [name for name in SECTIONS if name in wanted]
    for name in filter(TIMED.__contains__, sections):
        write_rows(page, name, measure(name, SECTIONS[name]))
    counted = [name for name in reversed(sections) if name not in TIMED]  # the longest first
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for name, rows in zip(counted, pool.map(measure, counted, map(SECTIONS.get, counted))):
            write_rows(page, name, rows)


if __name__ == "__main__":
    main()
