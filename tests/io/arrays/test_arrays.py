"""The array formats, against the programs that write them."""

import struct
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes

from recon.errors import InputError, ReconWarning
from recon.io.detect import detect
from recon.io.listing import list_arrays, read_array
from tests.array_files import noise, write_h5, write_mat73, write_pair

ARRAY = noise(5, 4, 3)


@given(
    array_shapes(min_dims=2, max_dims=5),
    st.sampled_from(["?", "i1", "u2", "i4", "u8", "f4", "f8", "c8", "c16"]),
    st.booleans(),
)
def test_matlab_v5_reads_as_scipy_wrote_it(tmp_path, shape, dtype, compressed):
    values = 50 * noise(*shape)
    array = (values if "c" in dtype else abs(values) // 2).astype(dtype)
    content = {
        "text": "note",
        "a": array,
        "s": {"cell": [[1], "x"], "empty": [], "inner": {"long_name": array}},
    }
    content["s"]["cell"] = np.array(content["s"]["cell"], object)
    scipy.io.savemat(tmp_path / "a.mat", content, do_compression=compressed)
    arrays = list_arrays(tmp_path / "a.mat")
    assert list(arrays) == ["a", "s.inner.long_name"]
    for stored in arrays.values():
        np.testing.assert_array_equal(stored.read(()), array, strict=True)
        np.testing.assert_array_equal(stored.read((slice(None), slice(0, 1))), array[:, :1])


def test_matlab_v5_reads_big_endian_doubles_that_are_stored_as_bytes(tmp_path):
    body = struct.pack(">4I4I", 6, 8, 6, 0, 5, 8, 2, 2) + struct.pack(
        ">HH4sHH4B", 1, 1, b"a", 4, 2, 1, 2, 3, 4
    )
    header = b"MATLAB 5.0".ljust(124) + b"\x01\x00MI"
    (tmp_path / "a.mat").write_bytes(header + struct.pack(">II", 14, len(body)) + body)
    np.testing.assert_array_equal(read_array(tmp_path / "a.mat"), np.array([[1.0, 3], [2, 4]]), strict=True)


def test_files_saved_by_matlab_read_as_in_scipy(shared_data):
    for path in [*shared_data.glob("carbon13/*.mat"), *shared_data.glob("[fr]*/*.mat")]:
        expected = {key: value for key, value in scipy.io.loadmat(path).items() if key[0] != "_"}
        assert list(list_arrays(path)) == list(expected)
        for (
            key,
            values,
        ) in expected.items():  # SciPy rounds complex numbers stored as int32 to single precision
            np.testing.assert_allclose(read_array(path, key), values, rtol=1e-7)


WRITERS = {
    "npy": lambda path: np.save(path, np.asfortranarray(ARRAY.astype(">c16"))),
    "npz": lambda path: np.savez_compressed(path, a=np.asfortranarray(ARRAY), scalar=2, text="note"),
    "mat": lambda path: write_mat73(path, a=ARRAY),
    "hdf5": lambda path: write_h5(path, **{"group/a": ARRAY, "text": "note"}),
}


@pytest.mark.parametrize("format", WRITERS)
def test_content_decides_the_format_and_not_the_suffix(tmp_path, format):
    WRITERS[format](tmp_path / f"a.{format}")
    path = (tmp_path / f"a.{format}").rename(tmp_path / "misnamed.tif")
    assert detect(path).format == format
    np.testing.assert_array_equal(read_array(path), ARRAY)


@pytest.mark.parametrize("name", ["a.b", "a.b.cfl", "a.b.hdr"])
def test_a_bart_pair_goes_by_either_suffix_or_none(tmp_path, name):
    write_pair(tmp_path / "a.b.cfl", ARRAY, [0, 1, 2])
    np.testing.assert_array_equal(read_array(tmp_path / name), ARRAY)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_bart_header_saved_on_windows_reads(tmp_path, encoding):
    header = write_pair(tmp_path / "a", ARRAY, [0, 1, 2]).with_suffix(".hdr")
    header.write_text("# Dimensions\n5 4 3 \n# Command\nscale 2 größe a\n", encoding, newline="\r\n")
    np.testing.assert_array_equal(read_array(header), ARRAY)


def test_writing_to_a_mapped_array_leaves_the_file_alone(tmp_path):
    path = write_pair(tmp_path / "a", ARRAY, [0, 1, 2])
    read_array(path)[...] = 0
    np.testing.assert_array_equal(read_array(path), ARRAY)


@pytest.mark.parametrize(
    ("lost", "cause"), [(".hdr", "header a.hdr is missing"), (".cfl", "a.cfl is missing")]
)
def test_half_a_bart_pair_is_refused(tmp_path, lost, cause):
    write_pair(tmp_path / "a", ARRAY, [0, 1, 2]).with_suffix(lost).unlink()
    with pytest.raises(InputError, match=cause):
        read_array(tmp_path / "a")


def test_several_arrays_need_a_key(tmp_path):
    path = write_h5(tmp_path / "a.h5", first=ARRAY, second=2 * ARRAY)
    with pytest.raises(InputError, match=r"first \(5, 4, 3\), second .* --key"):
        read_array(path)
    with pytest.raises(InputError, match="did you mean 'second'"):
        read_array(path, "secnd")
    np.testing.assert_array_equal(read_array(path, "/second"), 2 * ARRAY)


def test_objects_are_not_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}]))
    np.savez(tmp_path / "a.npz", a=np.array([{}]))
    with pytest.raises(InputError, match="not numbers"):
        read_array(tmp_path / "a.npy")
    with pytest.raises(InputError, match="no numeric array"):
        read_array(tmp_path / "a.npz")


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.cfl", "a.mat", "plain.h5", "gzip.h5"])
def test_a_header_that_claims_too_much_is_refused_unread(tmp_path, name):
    shape, path = (100_000, 100_000), tmp_path / name
    with (tmp_path / "a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<c8", "fortran_order": False, "shape": shape})
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.write(tmp_path / "a.npy", "a.npy")
    write_pair(tmp_path / "a", ARRAY, [0, 1, 2]).with_suffix(".hdr").write_text(
        "# Dimensions\n100000 100000\n"
    )
    scipy.io.savemat(tmp_path / "a.mat", {"a": ARRAY[0]})
    content = (tmp_path / "a.mat").read_bytes()
    (tmp_path / "a.mat").write_bytes(content[:160] + struct.pack("=II", *shape) + content[168:])
    for stem, compression in (("plain", None), ("gzip", "gzip")):
        with h5py.File(tmp_path / f"{stem}.h5", "w") as file:
            file.create_dataset("a", shape, "c8", compression=compression)
    with pytest.raises(InputError, match=r"claims [18]0,000,000,000 bytes"):
        list_arrays(path)


def test_a_broken_hdf5_heap_is_refused_and_does_not_hang(tmp_path):
    path = write_h5(tmp_path / "a.h5", a=ARRAY)
    with h5py.File(path, "r+") as file:
        file["a"].attrs["axes"] = "time,y,x"
    assert list_arrays(path)["a"].axes == ("time", "y", "x")
    content = path.read_bytes()
    free_space_size = content.index(b"time,y,x") + 16
    path.write_bytes(content[:free_space_size] + bytes(8) + content[free_space_size + 8 :])
    with pytest.raises(InputError, match="heap at byte"):
        list_arrays(path)


def test_an_array_beyond_the_memory_is_refused_unread(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", data=np.ones((5, 1024, 1024), "f4"), compression="gzip")
    monkeypatch.setattr("recon.compute.memory.available_memory", lambda: 10_000_000)
    with pytest.raises(InputError, match="needs about 21 MB of memory"):
        read_array(tmp_path / "a.h5")


@pytest.mark.parametrize("how", [{}, {"compression": "zlib"}, {"byteorder": ">"}, {"imagej": True}, None])
def test_tiff_stacks_read_whole_and_by_page(tmp_path, how):
    stack, path = np.arange(6 * 7 * 8, dtype=np.uint16).reshape(6, 7, 8), tmp_path / "a.tif"
    for part in stack if how is None else [stack]:
        tifffile.imwrite(path, part, **({"append": True} if how is None else how))
    stored = list_arrays(path)[""]
    np.testing.assert_array_equal(stored.read(()), stack)
    np.testing.assert_array_equal(stored.read((slice(2, 3), slice(1, 4))), stack[2:3, 1:4])


def test_tiff_pages_that_form_a_loop_are_refused(tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, np.ones((5, 6, 7), np.uint8), metadata=None, byteorder="<")
    with tifffile.TiffFile(path) as file:
        second, end = file.pages[1].offset, file.pages.next_page_offset
    content = path.read_bytes()
    path.write_bytes(content[:end] + struct.pack("<I", second) + content[end + 4 :])
    with pytest.raises(InputError, match="loop"):
        read_array(path)


def test_a_broken_vendor_tag_does_not_spoil_a_tiff(tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, np.eye(5), extratags=[(65000, "s", 0, "a camera's note")], byteorder="<")
    with tifffile.TiffFile(path) as file:
        at = file.pages.first.tags[65000].offset + 8
    content = path.read_bytes()
    path.write_bytes(content[:at] + struct.pack("<I", 2**30) + content[at + 4 :])
    np.testing.assert_array_equal(read_array(path), np.eye(5))


def test_colour_becomes_grey_with_a_warning(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.full((2, 5, 6, 3), [0, 30, 240], np.uint8), photometric="rgb")
    with pytest.warns(ReconWarning, match="colour"):
        np.testing.assert_array_equal(read_array(tmp_path / "a.tif"), np.full((2, 5, 6), 90))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ({"kspace": ARRAY}, ("hdf5", "mri")),
        ({"kspace": ARRAY, "ismrmrd_header": "<a/>"}, ("fastmri", "mri")),
        ({"scan/xml": "<a/>"}, ("mrd", "mri")),
        ({"ptychogram": ARRAY.real}, ("ptylab", "phaseless")),
        ({"entry_1/data": ARRAY.real}, ("cxi", "phaseless")),
        ({"data": ARRAY}, ("hdf5", "array")),
    ],
)
def test_the_kinds_of_hdf5_are_told_apart(tmp_path, content, expected):
    found = detect(write_h5(tmp_path / "a.h5", **content))
    assert (found.format, found.kind) == expected
