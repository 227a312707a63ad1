"""Master files and virtual datasets are followed inside their folder, and nowhere else."""

import subprocess
import sys

import h5py
import numpy as np
import pytest

from recon.cli.app import run
from recon.errors import InputError
from recon.io.linked import linked_files
from recon.io.listing import list_arrays, read_array
from tests.phaseless_files import exposures, write_hdf5

DATA = exposures()


def external(path, target, name="data"):
    return write_hdf5(path, {"entry/frames": h5py.ExternalLink(str(target), name)})


def virtual(path, target, name="data", shape=DATA.shape):
    layout = h5py.VirtualLayout(DATA.shape, DATA.dtype)
    layout[:] = h5py.VirtualSource(str(target), name, shape)[: len(DATA)]
    with h5py.File(path, "a") as file:
        file.create_virtual_dataset("entry/frames", layout)
    return path


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A folder with data in it and below it, and with other data outside, where the working directory is."""
    (tmp_path / "scan/below").mkdir(parents=True)
    write_hdf5(tmp_path / "scan/data.h5", {"data": DATA})
    write_hdf5(tmp_path / "scan/below/data.h5", {"data": DATA})
    for name in ("data.h5", "only_outside.h5"):
        write_hdf5(tmp_path / name, {"data": DATA + 1})
    (tmp_path / "scan/in.h5").symlink_to("below/data.h5")
    (tmp_path / "scan/out.h5").symlink_to(tmp_path / "data.h5")
    (tmp_path / "scan/door").symlink_to(tmp_path)
    (tmp_path / "scan/round.h5").symlink_to("round.h5")
    monkeypatch.chdir(tmp_path)
    return tmp_path / "scan"


@pytest.mark.parametrize("link", [external, virtual])
@pytest.mark.parametrize("target", ["data.h5", "below/data.h5", "below/../data.h5", "in.h5", "{}/data.h5"])
def test_links_inside_the_folder_are_followed(folder, link, target):
    master = link(folder / "master.h5", target.format(folder))
    np.testing.assert_array_equal(read_array(master, "entry/frames"), DATA)
    assert linked_files(master) == ((folder / target.format(folder)).resolve(),)


@pytest.mark.parametrize("link", [external, virtual])
@pytest.mark.parametrize(
    ("target", "name", "cause"),
    [
        ("../data.h5", "data", "leaves"),
        ("{}/data.h5", "data", "leaves"),
        ("out.h5", "data", "by a symbolic link"),
        ("door/data.h5", "data", "by a symbolic link"),
        ("only_outside.h5", "data", "missing"),
        ("round.h5", "data", "loop"),
        ("master.h5", "entry/frames", "loop"),
        ("below", "data", "not a regular file"),
        ("data.h5", "absent", "no such"),
    ],
)
def test_other_links_are_refused_by_name(folder, capsys, link, target, name, cause):
    master = link(folder / "master.h5", target := target.format(folder.parent), name)
    assert run(["phaseless", str(master), "-o", "out.npy"]) == 2
    said = " ".join(capsys.readouterr().err.split())
    assert all(part in said for part in ("master.h5", "entry/frames", target, cause))
    assert "damaged" not in said
    assert all(file.is_relative_to(folder) for file in linked_files(master))


@pytest.mark.parametrize("first", [external, virtual])
@pytest.mark.parametrize("second", [external, virtual])
def test_the_rule_holds_along_a_chain(folder, first, second):
    master = first(folder / "master.h5", "below/middle.h5", "entry/frames")
    middle = second(folder / "below/middle.h5", "../data.h5")
    np.testing.assert_array_equal(read_array(master), DATA)
    assert set(linked_files(master)) == {middle, folder / "data.h5"}
    for target, name, cause in (
        ("../../data.h5", "data", "leaves"),
        ("../master.h5", "entry/frames", "loop"),
    ):
        middle.unlink()
        second(middle, target, name)
        with pytest.raises(InputError, match=cause):
            read_array(master)


def test_groups_and_soft_links(folder):
    assert list(list_arrays(external(folder / "a.h5", "data.h5", "/"))) == ["entry/frames/data"]
    with pytest.raises(InputError, match=r"entry/frames links .* loop"):
        list_arrays(external(folder / "b.h5", "b.h5", "/"))
    with pytest.raises(InputError, match=r"one links .* loop"):
        list_arrays(write_hdf5(folder / "c.h5", {"one": h5py.SoftLink("two"), "two": h5py.SoftLink("one")}))
    own = write_hdf5(
        folder / "d.h5", {"stray": h5py.SoftLink("/gone"), "link": h5py.ExternalLink("data.h5", "data")}
    )
    np.testing.assert_array_equal(read_array(virtual(own, ".", "link"), "entry/frames"), DATA)


def test_a_source_that_is_short_or_cut_is_not_read_as_zeros(folder):
    write_hdf5(folder / "short.h5", {"data": DATA[:7]})
    with pytest.raises(InputError, match=r"short\.h5.* too small"):
        read_array(virtual(folder / "a.h5", "short.h5"))
    (folder / "cut.h5").write_bytes((folder / "data.h5").read_bytes()[:3000])
    with pytest.raises(InputError, match=r"entry/frames links to 'cut\.h5'.* cut short"):
        read_array(virtual(folder / "b.h5", "cut.h5"))


def test_raw_external_storage_is_not_followed(folder):
    with h5py.File(folder / "a.h5", "w") as file:
        file.create_dataset("a", (4, 4), "f4", external=[("data.h5", 0, 64)])
    with pytest.raises(InputError, match=r"external storage .*'data\.h5'.* not followed"):
        read_array(folder / "a.h5")


def test_hdf5plugin_is_loaded_only_for_a_file_that_needs_it(folder):
    import hdf5plugin

    for name, packing in (("bitshuffle", hdf5plugin.Bitshuffle()), ("lz4", hdf5plugin.LZ4())):
        with h5py.File(folder / f"{name}.h5", "w") as file:
            file.create_dataset("data", data=DATA, chunks=(1, 16, 20), **packing)
    virtual(folder / "master.h5", "bitshuffle.h5")
    script = """
import sys
from recon.io.listing import read_array
plain = read_array("data.h5")
assert "hdf5plugin" not in sys.modules
assert (read_array("master.h5") == plain).all() and (read_array("lz4.h5") == plain).all()
"""
    subprocess.run([sys.executable, "-c", script], cwd=folder, check=True)
