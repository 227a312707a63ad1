"""Formats that are known and not read, so that the error can say what the file is and what to do with it."""

import struct
from pathlib import Path

from recon.errors import InputError

_TO_ISMRMRD = "convert it to ISMRMRD with `{}`"
_AS_ARRAY = "save its numbers as .npy, .mat or .h5"
_AS_FRAMES = "save its frames as TIFF, NIfTI or .npy"
UNPACK = "unpack it first"
_AS_NIFTI = "convert it to a single NIfTI file, .nii"

GE_ARCHIVE = ("a GE ScanArchive", _TO_ISMRMRD.format("ge2ismrmrd"))
TORCH = ("a PyTorch file, whose pickle could run code", _AS_ARRAY)
_VERSION_2 = ("an MRD version 2 stream", "convert it to ISMRMRD version 1 with `mrd_to_ismrmrd`")
_PHILIPS = ("Philips raw data", _TO_ISMRMRD.format("philips_to_ismrmrd"))
_SIGNATURES: dict[tuple[bytes, ...], tuple[str, str]] = {
    (b"yardl", b'{"yardl"'): _VERSION_2,
    (b"\xfe\x03\x01\0",): (
        "a stream of ISMRMRD images, as `recon stream` answers",
        "have `recon send SCAN -o OUT.nii.gz` save them, or read it with the package ismrmrd",
    ),
    (b"# Pulseq",): (
        "a Pulseq sequence without data",
        "give the scan's raw file, and this one as --trajectory",
    ),
    (b">>> Begin of header <<<",): ("a Siemens spectrum (.rda)", "give the twix file of an imaging scan"),
    (b"version https://git-lfs",): ("a Git LFS pointer to the data", "fetch them with `git lfs pull`"),
    (b"/annex/objects/",): ("a git-annex pointer to the data", "fetch them with `git annex get`"),
    (b"<!DOCTYPE html", b"<!doctype html", b"<html"): (
        "a web page",
        "if a download left it, download it again",
    ),
    (b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): ("a compressed file", UNPACK),
    (b"7z\xbc\xaf", b"Rar!"): ("an archive", UNPACK),
    tuple(b"\x80" + bytes([version]) for version in range(2, 6)): (
        "a Python pickle, which could run code",
        _AS_ARRAY,
    ),
    (b"NRRD000",): ("an NRRD image", _AS_NIFTI),
    (b"ObjectType =", b"NDims ="): ("a MetaImage", _AS_NIFTI),
    (b"\x5c\x01\0\0", b"\0\0\x01\x5c"): ("the header of an Analyze or NIfTI pair", _AS_NIFTI),
    (b"\x89PNG",): ("one PNG picture", "give the folder of the series"),
    (b"\xff\xd8\xff",): ("a JPEG picture", _AS_FRAMES),
    (b"RIFF", b"\x1a\x45\xdf\xa3"): ("a video", _AS_FRAMES),
    (b"CDF\x01", b"CDF\x02", b"\x0e\x03\x13\x01"): ("a netCDF 3 or HDF4 file", _AS_ARRAY),
    (b"# Created by Octave",): ("an Octave text file", "save it again with `save -v7`"),
}
_FURTHER_IN = {
    (4, b"ftyp"): ("a video", _AS_FRAMES),
    (257, b"ustar"): ("an archive", UNPACK),
}
_SUFFIXES = {
    (".lab", ".sin", ".cpx", ".list"): _PHILIPS,
    (".par", ".rec"): ("a Philips PAR/REC image", _AS_NIFTI),
}
_MARKERS = {
    "procpar": ("a Varian or Agilent scan", _AS_ARRAY),
    "acqus": ("a Bruker TopSpin experiment without ParaVision's `acqp`", _AS_ARRAY),
    "visu_pars": (
        "ParaVision's own reconstruction",
        "give the scan's folder, which holds `acqp` and the raw data",
    ),
    ".zarray": ("a Zarr array", _AS_ARRAY),
    "zarr.json": ("a Zarr array", _AS_ARRAY),
}
"""A file that marks the folder of a format."""


def refuse_foreign(path: Path, head: bytes = b"") -> None:
    """Raise for a folder, or a file that starts with `head`, if its format is known."""
    if found := (_known_folder(path) if path.is_dir() else _known_file(path, head)):
        raise not_read(found, path)


def not_read(found: tuple[str, str], path: Path) -> InputError:
    """The error for a format with this name and advice."""
    return InputError("is {}; recon does not read that: {}".format(*found), path)


def _known_file(path: Path, head: bytes) -> tuple[str, str] | None:
    suffix = path.suffix.lower()
    if b"GE_MED_NMR" in head[:256]:
        return "a GE P-file", GE_ARCHIVE[1]
    if suffix in (".raw", ".data") and any(path.with_suffix(other).exists() for other in (".lab", ".list")):
        return _PHILIPS
    if suffix == ".img" and path.with_suffix(".hdr").exists():
        return "the data of an Analyze or NIfTI pair", _AS_NIFTI
    if suffix == ".mat" and _is_mat4(head):
        return "a MATLAB version 4 file", "save it again with `save -v7`"
    if suffix == ".mrd" and _is_mr_solutions(path):
        return "an MR Solutions .MRD file, which is not ISMRMRD", _AS_ARRAY
    known = (
        *(found for starts, found in _SIGNATURES.items() if head.startswith(starts)),
        *(found for (offset, mark), found in _FURTHER_IN.items() if head.startswith(mark, offset)),
        *(found for suffixes, found in _SUFFIXES.items() if suffix in suffixes),
    )
    return next(iter(known), _known_folder(path.parent) if path.name in ("fid", "ser", "2dseq") else None)


def _is_mat4(head: bytes) -> bool:
    """Its first variable starts with a type below 5000, two sizes, whether it is complex, and its name's length."""
    fields = (struct.unpack_from(f"{order}5I", head.ljust(20, b"\xff")) for order in "<>")
    return any(kind < 5000 and imaginary < 2 and 1 < length < 65 for kind, _, _, imaginary, length in fields)


def _is_mr_solutions(path: Path) -> bool:
    """Its parameters follow the samples, as lines of text."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 2**16, 0))
        return b":PPL" in file.read()


def _known_folder(folder: Path) -> tuple[str, str] | None:
    return next((found for name, found in _MARKERS.items() if (folder / name).exists()), None)
