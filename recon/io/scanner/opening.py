"""Open a scanner's raw data: each format gives a table of readouts, for the one sorter."""

import importlib.util
from pathlib import Path

from recon.containers.readouts import Readouts
from recon.errors import InputError, warn
from recon.io.arrays.stored import reading
from recon.options.reading import KSpaceOptions


def read_readouts(path: Path, format: str, options: KSpaceOptions) -> Readouts:
    """The readouts of a file of one of `detect.READOUT_FORMATS`. Only the reader of that format is loaded."""
    if options.key and format != "mrd":
        warn(f"{path}: has no datasets to choose from, so --key is not used")
    if format == "bruker":
        from recon.io.scanner.bruker.readouts import read_bruker

        with reading(path, "Bruker"):
            return read_bruker(path, options)
    if format == "twix":
        if importlib.util.find_spec("twixtools") is None:
            advice = "install it with: pip install 'lowrank-recon[twix]'"
            raise InputError(f"is a Siemens twix file, which needs the package twixtools; {advice}", path)
        with reading(path, "Siemens twix"):
            from recon.io.scanner.twix_readouts import read_twix

            return read_twix(path, options)
    from recon.io.scanner.mrd import read_mrd, read_mrd_stream

    return (read_mrd_stream if format == "mrd-stream" else read_mrd)(path, options)
