"""Only a damaged file is called damaged."""

import h5py
import numpy as np
import pytest

from recon.errors import InputError, NotEnoughMemory
from recon.io.arrays.hdf5 import open_hdf5
from recon.io.listing import list_arrays, read_array


def test_a_missing_filter_is_named_and_spares_the_other_datasets(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["plain"] = np.eye(4)
        packed = file.create_dataset(
            "packed", (4, 4), "u2", chunks=(4, 4), compression=511, allow_unknown_filter=True
        )
        packed.id.write_direct_chunk((0, 0), bytes(20))
    np.testing.assert_array_equal(read_array(tmp_path / "a.h5", "plain"), np.eye(4))
    with pytest.raises(InputError, match="packed is compressed with HDF5 filter 511, which is not installed"):
        read_array(tmp_path / "a.h5", "packed")


def test_a_broken_chunk_is_damage(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", (4, 4), "u2", chunks=(4, 4), compression="gzip").id.write_direct_chunk(
            (0, 0), bytes(20)
        )
    with pytest.raises(InputError, match="damaged"):
        read_array(tmp_path / "a.h5")


def test_running_out_of_memory_is_not_damage(tmp_path):
    h5py.File(tmp_path / "a.h5", "w").close()
    with pytest.raises(NotEnoughMemory, match="memory ran out"), open_hdf5(tmp_path / "a.h5"):
        np.empty(2**60, np.uint8)


def test_data_that_pack_better_than_deflate_can_are_not_damage(tmp_path):
    import hdf5plugin

    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset(
            "a", data=np.ones((32, 1024, 1024), "u1"), chunks=(8, 1024, 1024), **hdf5plugin.Zstd()
        )
    assert (tmp_path / "a.h5").stat().st_size < 2**24 / 1040
    assert list_arrays(tmp_path / "a.h5")["a"].shape == (32, 1024, 1024)
