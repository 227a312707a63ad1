"""K-space and image files as other programs write them, for the tests of the array readers."""

import shutil
import subprocess

import h5py
import numpy as np
import pytest

from recon.io.kspace.opening import open_kspace
from recon.options.reading import KSpaceOptions


def noise(*shape, seed=0):
    rng = np.random.default_rng(seed)
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)).astype(np.complex64)


def lines(frames, rows, columns):
    """Every other line, shifted from frame to frame: (frame, y, x)."""
    chosen = (np.arange(frames)[:, None] + np.arange(rows)) % 2 == 0
    return np.repeat(chosen[:, :, None], columns, axis=2)


def spokes(count, samples):
    """Golden-angle spokes as kx + i ky in cycles per pixel: (spoke, sample)."""
    return np.outer(np.exp(1j * np.deg2rad(111.246) * np.arange(count)), np.arange(samples) / samples - 0.5)


def sampled(coil_images, k):
    """The explicit DFT of (..., y, x) at `k` = kx + i ky in cycles per pixel: (..., *k.shape)."""
    y, x = (np.arange(size) - size // 2 for size in coil_images.shape[-2:])
    waves = np.exp(-2j * np.pi * (k.imag[..., None, None] * y[:, None] + k.real[..., None, None] * x))
    return np.tensordot(coil_images, waves, ([-2, -1], [-2, -1])) / np.sqrt(y.size * x.size)


def write_h5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)
    return path


def write_mat73(path, **arrays):
    """Arrays in MATLAB's order, stored as MATLAB stores them: reversed, compressed, behind its header."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            stored = array.T
            if np.iscomplexobj(array):
                stored = np.rec.fromarrays([stored.real, stored.imag], names="real,imag")
            file.create_dataset(name, data=stored, compression="gzip").attrs["MATLAB_class"] = np.bytes_(
                "single"
            )
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def write_pair(path, array, dimensions):
    """A BART pair in which axis i of `array` lies on `dimensions[i]`."""
    sizes = dict(zip(dimensions, array.shape))
    path.with_suffix(".hdr").write_text(
        f"# Dimensions\n{' '.join(str(sizes.get(d, 1)) for d in range(16))}\n"
    )
    array.transpose(np.argsort(dimensions)[::-1]).astype(np.complex64).tofile(path.with_suffix(".cfl"))
    return path.with_suffix(".cfl")


def bart(folder, *commands):
    if not shutil.which("bart"):
        pytest.skip("BART is not installed")
    done = [
        subprocess.run(["bart", *one.split()], cwd=folder, check=True, capture_output=True)
        for one in commands
    ]
    return done[-1].stdout.decode()


def first_slice(path, **options):
    return open_kspace(path, KSpaceOptions(**options)).series[0].read_slice(0)
