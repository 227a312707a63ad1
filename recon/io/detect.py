"""Tell what a file is from its content. Suffixes count only for BART, whose data have no signature."""

import contextlib
import os
import struct
import zlib
from pathlib import Path
from typing import Literal

from recon.errors import InputError
from recon.frozen import frozen
from recon.io.arrays.cfl import cfl_pair
from recon.io.arrays.mat import is_mat5
from recon.io.arrays.stored import reading
from recon.io.foreign import GE_ARCHIVE, not_read, refuse_foreign
from recon.io.linked import linked_files
from recon.options.held import held

Kind = Literal["mri", "phaseless", "sketch", "images", "array"]

READOUT_FORMATS = ("mrd", "mrd-stream", "twix", "bruker")
"""Those that hold a scanner's readouts with their counters."""

_HDF5 = b"\x89HDF\r\n\x1a\n"
_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_FASTMRI_KEYS = ("ismrmrd_header", "reconstruction_rss", "reconstruction_esc", "acquisition", "patient_id")
_HEAD_BYTES = 4096 + len(_HDF5)
_READABLE = "BART .cfl, NumPy, HDF5, MATLAB, ISMRMRD, Siemens twix, Bruker, NIfTI, TIFF or DICOM"
_LONGEST_SIGNATURE = 24
_BRUKER_DATA, _BRUKER_PARAMETERS = ("fid", "rawdata.job0"), ("acqp", "method")


@frozen
class FileType:
    """A file's format, and what it holds: "array" where only the user can tell."""

    format: str
    kind: Kind


def detect(path: Path) -> FileType:
    """The type of a file, a BART pair, a Bruker scan, or a folder of pictures."""
    path = Path(path)
    if held(path) is not None:  # an array in memory is read by the rules for .npy
        return FileType("npy", "array")
    with reading(path, "input"):
        if is_bruker_scan(path):
            return FileType("bruker", "mri")
        if path.is_dir():
            return _detect_folder(path)
        if not path.exists() and any(part.is_file() for part in cfl_pair(path)):
            return FileType("cfl", "array")
        if not path.is_file():
            raise InputError(
                "is not a regular file" if path.exists() else "no such file; check the path", path
            )
        head = _head(path)
    if not head:
        raise InputError("the file is empty; copy or export it again", path)
    found = FileType("cfl", "array") if path.suffix == ".cfl" else _detect_signature(path, head)
    if found is None:
        refuse_foreign(path, head)
        cause = (
            "unknown format"
            if len(head) >= _LONGEST_SIGNATURE
            else f"unknown format, of only {len(head)} bytes"
        )
        raise InputError(f"{cause}; recon reads {_READABLE}", path)
    return found


def source_files(path: Path) -> tuple[Path, ...]:
    """The files behind a name: both of a BART pair, those of a Bruker scan, and those that it links to."""
    if is_bruker_scan(path):
        return (path, *filter(os.path.exists, _bruker_names(path)))
    is_pair = path.suffix in (".cfl", ".hdr") or (not path.exists() and cfl_pair(path)[0].exists())
    if is_pair:
        return cfl_pair(path)
    return (path,) if path.suffix in (".npy", ".npz") else (path, *linked_files(path))


def is_bruker_scan(path: Path) -> bool:
    """Whether `path` is the folder of a ParaVision scan, or its data or parameters. Some of them may be missing."""
    if not (os.path.isdir(path) or (path.name in _BRUKER_DATA + _BRUKER_PARAMETERS and os.path.isfile(path))):
        return False
    *data, acqp, method = map(os.path.isfile, _bruker_names(path))
    return acqp or (method and any(data))


def bruker_files(path: Path) -> tuple[Path, ...]:
    """The data of a ParaVision scan, then its `acqp` and `method`."""
    *data, acqp, method = _bruker_names(path)
    found = next((file for file in [path, *data] if file in data and file.is_file()), None)
    if found is None:
        advice = "copy `fid` or `rawdata.job0` from the scanner, which may be set not to keep them"
        raise InputError(f"is a Bruker scan without its raw data; {advice}", path)
    return found, acqp, method


def _bruker_names(path: Path) -> list[Path]:
    folder = path if os.path.isdir(path) else path.parent
    return [folder / name for name in _BRUKER_DATA + _BRUKER_PARAMETERS]


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def _detect_signature(path: Path, head: bytes) -> FileType | None:
    if path.suffix == ".hdr" and (b"# Dimensions" in head or cfl_pair(path)[0].exists()):
        return FileType("cfl", "array")
    if head.startswith(b"\x93NUMPY"):
        return FileType("npy", "array")
    if head.startswith(b"PK\x03\x04"):
        return FileType("npz", "array")
    if head.startswith(b"MATLAB") or is_mat5(head):
        return FileType("mat", "array")
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096)):
        return _detect_hdf5(path)
    if head.startswith(b"DICM", 128):
        return FileType("dicom", "images")
    if head.startswith(_TIFF):
        return FileType("tiff", "images")
    if head.startswith((b"GIF87a", b"GIF89a")):
        raise InputError("a GIF is only for viewing, and is not read; use .h5, .npy, .nii or .tif", path)
    if _is_nifti(head):
        return FileType("nifti", "images")
    if _is_twix(head):
        return FileType("twix", "mri")
    return FileType("mrd-stream", "mri") if _is_mrd_stream(head) else None


def _is_mrd_stream(head: bytes) -> bool:
    """It starts with a configuration's name of 1,024 bytes and a text, or with a text: its kind and length."""
    head = head[1026:] if head.startswith(b"\1\0") else head
    text = (
        head[6 : 6 + min(int.from_bytes(head[2:6], "little"), 16)].rstrip(b"\0").removeprefix(b"\xef\xbb\xbf")
    )
    is_text = bool(text) and all(byte >= 32 or byte in b"\t\n\r" for byte in text)
    return head[:2] in (b"\2\0", b"\3\0", b"\5\0") and is_text


def _is_nifti(head: bytes) -> bool:
    with contextlib.suppress(zlib.error):
        head = zlib.decompressobj(wbits=31).decompress(head, 512)
    return head.startswith(b"n+1\0", 344) or head.startswith(b"n+2\0", 4)


def _is_twix(head: bytes) -> bool:
    """VD and later start with a table of up to 64 measurements; VB with its header's size and `Config`."""
    if len(head) < 24:
        return False
    zero, measurements, _, _, first_offset = struct.unpack_from("<IIIIQ", head)
    is_table = zero == 0 and 1 <= measurements <= 64 and first_offset >= 8 + 152 and first_offset % 512 == 0
    return is_table or head.startswith(b"Config\0", 8)


def _detect_hdf5(path: Path) -> FileType:
    import h5py

    from recon.io.arrays.hdf5 import as_text, open_hdf5

    with open_hdf5(path) as file:
        ours = as_text(file.attrs.get("recon_kind", ""))
        groups = [item for item in map(file.get, file) if isinstance(item, h5py.Group)]
        if ours == "result":
            return FileType("result", "images")
        if ours == "sketch":
            return FileType("sketch", "sketch")
        if any("xml" in group or _has_readouts(group.get("data")) for group in groups):
            return FileType("mrd", "mri")
        if "ptychogram" in file:
            return FileType("ptylab", "phaseless")
        definitions = (
            group["definition"][()] for group in groups if isinstance(group.get("definition"), h5py.Dataset)
        )
        if "entry_1" in file or "cxi_version" in file or "NXcxi_ptycho" in map(as_text, definitions):
            return FileType("cxi", "phaseless")
        if "kspace" in file and any(key in file or key in file.attrs for key in _FASTMRI_KEYS):
            return FileType("fastmri", "mri")
        if path.name.startswith("ScanArchive") and "Header" in file and "Data" in file:
            raise not_read(GE_ARCHIVE, path)
        return FileType("hdf5", "mri" if "kspace" in file else "array")


def _has_readouts(item: object) -> bool:
    return "head" in (getattr(getattr(item, "dtype", None), "names", None) or ())


def _detect_folder(folder: Path) -> FileType:
    for path in sorted(folder.iterdir()):
        head = _head(path) if path.is_file() and not path.name.startswith(".") else b""
        if head.startswith(b"DICM", 128):
            return FileType("dicom", "images")
        if head.startswith(_TIFF):
            return FileType("tiff", "images")
    if any(path.suffix.lower() == ".png" for path in folder.iterdir()):
        return FileType("png", "images")
    refuse_foreign(folder)
    if scans := sorted(
        (path.name for path in folder.iterdir() if is_bruker_scan(path)), key=lambda name: name.zfill(9)
    ):
        listed = ", ".join(scans[:12]) + ", ..." * (len(scans) > 12)
        raise InputError(f"is a Bruker study; name one of its scans ({listed}), or use `recon batch`", folder)
    raise InputError(
        "this folder holds no DICOM, TIFF or PNG files; name one file, or use `recon batch`", folder
    )
