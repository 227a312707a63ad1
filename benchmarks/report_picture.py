"""The picture of an HTML report that the docs show: the phantom's, as Chromium draws it."""

import os
import shutil
import tempfile
from pathlib import Path

from benchmarks.common import DOCS, RECON, Absent, measure

_COMMANDS = (
    "simulate mri -o heart.h5 --no-maps",
    "mri heart.h5 -o out.h5 --reference heart_truth.npy --validate --report report.html",
)
_BROWSER_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--hide-scrollbars",
    "--window-size=1400,1130",  # down to the first row of plots
    "--virtual-time-budget=5000",  # the page unpacks its images after it has loaded
)


def photograph(page: Path, picture: Path) -> None:
    """Write the top of the HTML file `page` to the PNG file `picture`."""
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    with tempfile.TemporaryDirectory() as profile:
        flags = [*_BROWSER_FLAGS, *as_root, f"--user-data-dir={profile}", f"--screenshot={picture}"]
        measure(["chromium", *flags, page.as_uri()], page.parent)


def table() -> str:
    if not shutil.which("chromium"):
        raise Absent("Chromium (Debian: chromium)")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for command in _COMMANDS:
            measure([*RECON, *command.split()], folder)
        photograph(folder / "report.html", folder / "report.png")
        shutil.copyfile(folder / "report.png", DOCS / "images" / "report.png")
    return "![The report of the built-in phantom](images/report.png)"
