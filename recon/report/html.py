"""The report of one reconstruction: a single HTML file that works offline."""

import re
from pathlib import Path

from recon.containers.result import Result
from recon.report.charts import result_charts
from recon.report.page import write_page
from recon.report.viewer import viewer_data

_KIND_NAMES = {
    "mri": "MRI reconstruction",
    "phaseless": "Phaseless reconstruction",
    "sketch": "Recovered sketch",
}


def write_report(result: Result, path: Path, command: str) -> None:
    """Write the report of `result` to `path`. `command` is the shell command that reproduces it."""
    name = result.sources[0].name if result.sources else path.stem
    summary, *details = re.sub(rf"^{re.escape(name)}[^:]*: ", "", result.summary).split("; ")
    write_page(
        path,
        "report.html",
        title=f"{name} ({result.label})" if result.label else name,
        kind=_KIND_NAMES[result.kind],
        summary=summary,
        details=details,
        result=result,
        command=command,
        viewer=viewer_data(result),
        charts=result_charts(result),
    )
