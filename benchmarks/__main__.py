"""Measure everything that the docs report, and write it there.

    python -m benchmarks --data FOLDER             every table; about 25 minutes on two idle cores
    python -m benchmarks --data FOLDER realistic   these tables only
    python -m benchmarks --list

A table stands between the marks <!-- NAME --> and <!-- /NAME --> of a page, and comes from the function `table` of
the module NAME. One whose data or tools are absent is left as it is, and named at the end.
"""

import argparse
import os
import re
import sys
import time
from importlib import import_module
from pathlib import Path

from benchmarks.common import DOCS, Absent, measure

_ELSEWHERE = {
    "realistic": "mri.realistic:table",
    "baselines": "mri.baselines:table",
    "long-scans": "mri.long_scans:table",
    "comparison": "mri.comparison:table",
    "threads": "mri.speed:threads",
    "portability": "mri.speed:portability",
    "scaling": "mri.speed:scaling",
    "start-up": "mri.speed:start_up",
}
HEADLINE = "headline"
"""The README's figures. They are read from other tables, so every run ends with them."""
PAPERS = "papers"
"""Writes its own rows and plots, in a process of its own, since it reports that process's memory."""


def marked_tables() -> dict[str, Path]:
    """The name of each table in the docs, and its page."""
    pages = [*sorted(DOCS.glob("*.md")), DOCS.parent / "README.md"]
    return {
        name: page for page in pages for name in re.findall(r"<!-- /([\w.:-]+) -->", page.read_text("utf-8"))
    }


def maker_of(name: str):
    """The function that measures the table `name`, and returns it as Markdown."""
    module, _, function = _ELSEWHERE.get(name, name).replace("-", "_").partition(":")
    return getattr(import_module(f"benchmarks.{module}"), function or "table")


def write_table(page: Path, name: str, text: str) -> None:
    """Put `text` between the table's two marks in `page`."""
    first, last = f"<!-- {name} -->", f"<!-- /{name} -->"
    marked = re.compile(f"{re.escape(first)}.*?{re.escape(last)}", re.DOTALL)
    page.write_text(marked.sub(lambda _: f"{first}\n\n{text}\n\n{last}", page.read_text("utf-8")), "utf-8")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tables", nargs="*", metavar="NAME")
    parser.add_argument("--data", type=Path, help="the folder of the public data; default: RECON_DATA")
    parser.add_argument("--list", action="store_true", help="name the tables and their pages")
    arguments, pages = parser.parse_args(), marked_tables() | {PAPERS: DOCS / "solvers.md"}
    if unknown := set(arguments.tables) - set(pages):
        parser.error(f"no table is called {', '.join(sorted(unknown))}; choose from {', '.join(pages)}")
    if arguments.list:
        print(*(f"{name:<22}{page.relative_to(DOCS.parent)}" for name, page in pages.items()), sep="\n")
        return 0
    if arguments.data:
        os.environ["RECON_DATA"] = str(arguments.data.resolve())
    left = []
    for name in [*(one for one in arguments.tables or pages if one != HEADLINE), HEADLINE]:
        started = time.perf_counter()
        try:
            if name == PAPERS:
                measure([sys.executable, "-m", "benchmarks.papers"], DOCS.parent)
            else:
                text = maker_of(name)().strip()
                write_table(pages[name], name, text)
                print(text)
        except Absent as absent:
            left.append(f"{name} was left as it is, for want of {absent}")
        print(f"({name}: {time.perf_counter() - started:.0f} s)\n", flush=True)
    print(*left, sep="\n", file=sys.stderr)
    return int(bool(left))


if __name__ == "__main__":
    sys.exit(main())
