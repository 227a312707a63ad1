"""The files that one result goes to."""

from collections.abc import Mapping
from pathlib import Path

from recon.containers.geometry import Geometry
from recon.containers.result import Result
from recon.errors import InputError
from recon.frozen import frozen
from recon.io.output import check_output, labelled, save

_REPORT_SUFFIXES = (".html", ".htm")


@frozen
class Targets:
    """Image files, and perhaps a report."""

    outputs: Mapping[Path, bool]
    """Each path, and whether it is a DICOM folder."""
    report: Path | None = None

    def labelled(self, label: str) -> "Targets":
        """The targets of a further series of the same input."""
        outputs = {labelled(path, label): dicom for path, dicom in self.outputs.items()}
        return Targets(outputs, self.report and labelled(self.report, label))

    def check(self, sources: list[Path]) -> None:
        """Refuse names that cannot be written, or that would replace one of `sources`."""
        for path, dicom in self.outputs.items():
            check_output(path, sources, dicom=dicom)
        if self.report is None:
            return
        if self.report.suffix.lower() not in _REPORT_SUFFIXES or self.report.is_dir():
            raise InputError("a report is an HTML file; give it a name that ends in .html", self.report)
        check_output(self.report, sources, suffixes=_REPORT_SUFFIXES)

    def check_geometry(self, geometry: Geometry, source: Path) -> None:
        """Refuse DICOM for an input that does not say where its images lie."""
        if any(self.outputs.values()):
            from recon.io.images.dicom_writer import require_geometry

            require_geometry(geometry, source)

    def write(self, result: Result, command: str) -> list[Path]:
        """Write `result` everywhere, and return the paths. The report quotes `command`."""
        written = [one for path, dicom in self.outputs.items() for one in save(result, path, dicom=dicom)]
        if self.report is None:
            return written
        from recon.report.html import write_report

        write_report(result, self.report, command)
        return [*written, self.report]
