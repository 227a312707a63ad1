"""Seeded damage to every array format. RECON_FUZZ_ROUNDS lengthens the run."""

import os
import tracemalloc
import warnings

import numpy as np
import pytest
import scipy.io
import tifffile

from recon.containers.result import Result
from recon.errors import InputError, ReconWarning
from recon.io.images.reading import read_images
from recon.io.kspace.opening import open_kspace
from recon.io.output import save
from recon.io.result_file import read_result
from recon.options.reading import KSpaceOptions
from tests.array_files import noise, spokes, write_h5, write_mat73, write_pair

ROUNDS = int(os.environ.get("RECON_FUZZ_ROUNDS", 20))
DATA, MAPS = noise(3, 2, 6, 8), noise(2, 6, 8)
PICTURES = (50 * abs(noise(5, 6, 8))).astype(np.uint16)
MATLAB = {"kdata": DATA.transpose(3, 2, 0, 1), "b1": MAPS.T}


def read_kspace(path, **options):
    series = open_kspace(path, KSpaceOptions(**options)).series[0]
    return [series.read_slice(index) for index in range(series.slices)]


def read_radial(path):
    np.save(path.with_name("data.npy"), DATA)
    return read_kspace(path.with_name("data.npy"), trajectory=path)


def save_result(path):
    save(Result(kind="phaseless", images=MAPS, arrays={"pupil": MAPS}), path)


SAMPLES = {
    "k.npy": (lambda path: np.save(path, DATA), read_kspace),
    "k.npz": (lambda path: np.savez(path, kspace=DATA, maps=MAPS), read_kspace),
    "deflated.npz": (lambda path: np.savez_compressed(path, kspace=DATA), read_kspace),
    "k.cfl": (lambda path: write_pair(path, DATA, [10, 3, 1, 0]), read_kspace),
    "k.hdr": (lambda path: write_pair(path, DATA, [10, 3, 1, 0]), read_kspace),
    "k.h5": (lambda path: write_h5(path, kspace=DATA, maps=MAPS), read_kspace),
    "v5.mat": (lambda path: scipy.io.savemat(path, MATLAB), read_kspace),
    "v7.mat": (lambda path: scipy.io.savemat(path, MATLAB, do_compression=True), read_kspace),
    "v73.mat": (lambda path: write_mat73(path, kspace_full=DATA.T), read_kspace),
    "grasp.mat": (
        lambda path: scipy.io.savemat(path, {"s": {"kdata": MAPS.T, "k": spokes(6, 8).T}}),
        read_kspace,
    ),
    "trajectory.npy": (lambda path: np.save(path, spokes(6, 8)), read_radial),
    "plain.tif": (lambda path: tifffile.imwrite(path, PICTURES, metadata=None), read_images),
    "deflated.tif": (lambda path: tifffile.imwrite(path, PICTURES, compression="zlib"), read_images),
    "hyperstack.tif": (save_result, read_images),
    "result.h5": (save_result, read_result),
}


def outcome(read, path):
    """What was read, or `None` after an error of one line that names a file."""
    try:
        with warnings.catch_warnings(action="ignore", category=ReconWarning):
            return read(path)
    except InputError as error:
        assert str(error).startswith(str(path.parent)) and "\n" not in str(error)
        return None


@pytest.fixture(params=SAMPLES)
def sample(request, tmp_path):
    write, read = SAMPLES[request.param]
    path = tmp_path / request.param
    write(path)
    return path, path.read_bytes(), read


def values(read):
    return [vars(one) for one in (read if isinstance(read, list) else [read])]


def test_a_file_cut_short_is_never_taken_for_a_whole_one(sample):
    path, content, read = sample
    whole = values(outcome(read, path))
    whole = [
        {name: np.copy(one) if isinstance(one, np.ndarray) else one for name, one in part.items()}
        for part in whole
    ]
    for length in [0, 1, len(content) - 1, *np.random.default_rng(0).permutation(len(content))[:ROUNDS]]:
        path.write_bytes(content[:length])
        if (cut := outcome(read, path)) is not None:  # only padding was lost
            np.testing.assert_equal(values(cut), whole, f"cut at {length}")


def with_changed_fields(content, rng):
    """One to three fields of up to four bytes, mostly near the start, set to extremes, digits or anything."""
    changed = bytearray(content)
    for _ in range(rng.integers(1, 4)):
        at = rng.integers(min(len(content), rng.choice([256, 2048, len(content)])))
        field = rng.choice([0, 1, 0xFFFF, 2**31 - 1, 2**32 - 1, rng.integers(256), rng.integers(48, 58)])
        width = min(rng.choice([1, 1, 2, 4]), len(content) - at)
        changed[at : at + width] = int(field).to_bytes(4, "little")[:width]
    return changed


def test_changed_fields_give_a_result_or_a_clear_error(sample):
    path, content, read = sample
    read(path)  # its imports are no allocation of the damaged file's
    refused = 0
    tracemalloc.start()
    try:
        for seed in range(ROUNDS):
            path.write_bytes(with_changed_fields(content, np.random.default_rng(seed)))
            refused += outcome(read, path) is None
        assert tracemalloc.get_traced_memory()[1] < 200e6
    finally:
        tracemalloc.stop()
    assert refused or path.suffix == ".cfl"  # which has no header
