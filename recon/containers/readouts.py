"""Raw readouts as a scanner stored them, in terms that every such format shares."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import field
from pathlib import Path

import numpy as np

from recon.frozen import frozen

COUNTERS = ("line", "partition", "average", "slice", "contrast", "phase", "repetition", "set", "segment")

READOUT = np.dtype(
    [
        ("address", "i8"),  # where the reader finds the samples; it grows in the order of the file
        ("image", "?"),
        ("calibration", "?"),  # may be set together with `image`
        ("noise", "?"),
        ("reversed", "?"),
        ("other_gain", "?"),  # measured with another receiver gain than the rest
        ("encoding", "i4"),
        *((counter, "i4") for counter in COUNTERS),
        ("coils", "i4"),
        ("coil_set", "i4"),  # tells apart sets of as many coils; 0 if not set
        ("samples", "i4"),
        ("discard_pre", "i4"),
        ("discard_post", "i4"),
        ("centre_sample", "i4"),  # k = 0 among the stored samples, discarded ones too; 0 if not set
        ("dwell", "f8"),  # seconds; 0 if not set
        ("time", "f8"),  # seconds; 0 if not set
        ("trigger_time", "f8"),
        ("position", "f8", 3),  # of the slice's centre, in LPS millimetres
        ("directions", "f8", (3, 3)),  # of x, y and z of the image that the inverse FFT gives
    ]
)


@frozen(kw_only=True)
class Space:
    """A matrix, and the lengths in millimetres that it covers if they are known. Both are (z, y, x)."""

    matrix: tuple[int, ...]
    lengths: tuple[float, ...] | None = None


@frozen(kw_only=True)
class Encoding:
    """What the header says of one encoding: the grid that is sampled, and the images that are wanted."""

    encoded: Space
    output: Space
    cartesian: bool = True
    trajectory: str = ""
    """The header's own word, in lower case: `radial`, `goldenangle`, `spiral`."""
    limits: Mapping[str, range] = field(default_factory=dict)
    """The planned values of counters."""
    centres: Mapping[str, int] = field(default_factory=dict)
    """The `line` and `partition` at k = 0."""


Samples = tuple[np.ndarray, np.ndarray | None]
"""One readout: complex64 (coil, sample), and, if the file has them, its positions (sample, 2 or 3).

Their columns are kx, ky, and perhaps kz or a density weight.
"""


@frozen(kw_only=True)
class Readouts:
    """The table of a file's readouts. Samples stay on disk until they are asked for."""

    path: Path
    format: str
    table: np.ndarray
    """One `READOUT` for each, in the order of the file."""
    read: Callable[[np.ndarray], Iterator[Samples]]
    """The samples of some rows of `table`, which must be in its order."""
    encodings: tuple[Encoding, ...]
    skipped: Mapping[str, int] = field(default_factory=dict)
    """How many readouts of each kind are neither image, calibration nor noise."""
    details: Mapping[str, str] = field(default_factory=dict)
    dicom_fields: Mapping[str, str] = field(default_factory=dict)
    delays: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """The header's lists for `Geometry.echo_times`, `inversion_times` and `repetition_times`, in seconds."""
    sources: tuple[Path, ...] = ()
    """The files that are read, if `path` is not the only one."""
