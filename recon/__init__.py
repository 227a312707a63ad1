"""Low-rank reconstruction of image series from too few measurements.

    scan = recon.load("scan.h5")
    result = recon.reconstruct(scan)
    recon.save(result, "cine.nii.gz")

The public names are those listed here and in `recon.operators` and `recon.solvers`. Each is imported on first
use, so that `recon --help` does not wait for NumPy.
"""

from typing import TYPE_CHECKING

from recon.errors import InputError, ReconWarning
from recon.lazy import export_lazily
from recon.version import __version__ as __version__

if TYPE_CHECKING:
    from recon import operators as operators
    from recon import solvers as solvers
    from recon.containers.result import Result
    from recon.pipelines.api import coil_maps, compare, load, reconstruct, save, simulate
    from recon.pipelines.live import stream

__all__ = [
    "InputError",
    "ReconWarning",
    "Result",
    "coil_maps",
    "compare",
    "load",
    "reconstruct",
    "save",
    "simulate",
    "stream",
]

export_lazily(
    __name__,
    {
        "Result": "containers.result",
        "stream": "pipelines.live",
        **dict.fromkeys(("coil_maps", "compare", "load", "reconstruct", "save", "simulate"), "pipelines.api"),
    },
    subpackages=("operators", "solvers"),
)
