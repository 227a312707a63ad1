"""One file of a folder of exposures: a TIFF or a PNG."""

import warnings
from pathlib import Path

import numpy as np

from recon.errors import InputError, warn
from recon.io.arrays.stored import reading, require_room
from recon.io.listing import read_array

PNG_SUFFIX = ".png"
_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_DEPTH, _COLOUR_TYPE = 24, 25
"""Where the header's fields lie in the file."""


def read_picture(path: Path) -> np.ndarray:
    """Its pixels in their stored type; colour becomes the mean of red, green and blue."""
    with reading(path, "picture"), path.open("rb") as file:
        head = file.read(_COLOUR_TYPE + 1)
    return _read_png(path, head) if head.startswith(_SIGNATURE) else read_array(path)


def _read_png(path: Path, head: bytes) -> np.ndarray:
    from PIL import PngImagePlugin

    with reading(path, "PNG"), warnings.catch_warnings(action="ignore"):
        if head[_DEPTH] == 16 and head[_COLOUR_TYPE]:  # Pillow would keep 8 bits of them
            raise InputError("is a 16-bit PNG with colour or transparency; save it as grey, or as TIFF", path)
        with PngImagePlugin.PngImageFile(path) as picture:
            picture.verify()  # decoding alone skips the checksums
        with PngImagePlugin.PngImageFile(path) as picture:
            require_room(picture.width * picture.height * 8, path)
            pixels = np.asarray(picture.convert("RGBA") if picture.mode == "P" else picture)
    if pixels.ndim == 2:
        return pixels.astype(np.uint16 if head[_DEPTH] == 16 else np.uint8)
    if pixels.shape[2] == 2 or (pixels[..., :3] == pixels[..., :1]).all():
        return pixels[..., 0]
    warn(f"{path}: colour pictures are read as the mean of red, green and blue")
    return pixels[..., :3].mean(axis=2, dtype=np.float32)
