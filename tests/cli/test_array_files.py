"""Array files through `recon mri`: the same images from every layout, and clean refusals."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.io

from recon.cli.app import run
from tests.array_files import bart, lines, noise, write_h5, write_mat73, write_pair
from tests.mrd_files import Mrd, coil_images, dft, marked_series

TRUTH = marked_series(4, 21, 24)
COIL_IMAGES, MAPS = coil_images(TRUTH, 3), coil_images(np.ones((1, 21, 24)), 3)[0]
MASK = lines(4, 21, 24)[:, None]
KSPACE = (dft(COIL_IMAGES, (-2, -1)) * MASK).astype(np.complex64)


def reconstructed(folder, name, *flags):
    assert run(["mri", str(folder / name), "-o", str(folder / "out.npy"), "--method", "mean", *flags]) == 0
    return abs(np.load(folder / "out.npy"))


def test_every_layout_gives_the_same_magnitudes(tmp_path):
    matlab = KSPACE.transpose(3, 2, 0, 1)
    inverse = dft(COIL_IMAGES.conj(), (-2, -1)).conj() * MASK[:, :, ::-1]
    np.save(tmp_path / "maps.npy", MAPS)
    np.save(tmp_path / "k.npy", KSPACE)
    np.savez(tmp_path / "k.npz", kspace=KSPACE)
    write_h5(tmp_path / "k.h5", data=KSPACE)
    scipy.io.savemat(tmp_path / "v5.mat", {"data": matlab}, do_compression=True)
    write_mat73(tmp_path / "v73.mat", data=matlab)
    write_mat73(tmp_path / "cmrx.mat", kspace_sub04=KSPACE[:, None].T)
    scipy.io.savemat(tmp_path / "lps.mat", {"kdata": inverse.transpose(3, 2, 0, 1), "b1": MAPS.T})
    write_pair(tmp_path / "coils", COIL_IMAGES, [10, 3, 1, 0])
    write_pair(tmp_path / "mask", MASK, [10, 3, 1, 0])
    bart(tmp_path, "fft -u 3 coils full", "fmac full mask time", "transpose 10 5 time echo")
    expected = reconstructed(tmp_path, "k.npy", "--maps", str(tmp_path / "maps.npy"))
    assert np.linalg.norm(expected - TRUTH.mean(axis=0)) < 0.2 * np.linalg.norm(expected)
    for name in ("k.npz", "k.h5", "v5.mat", "v73.mat", "cmrx.mat", "lps.mat", "time.cfl", "echo"):
        images = reconstructed(tmp_path, name, "--maps", str(tmp_path / "maps.npy"))
        np.testing.assert_allclose(images, expected, atol=1e-4 * expected.max(), err_msg=name)


def test_an_array_gives_the_images_of_the_same_samples_in_ismrmrd(tmp_path):
    full = dft(COIL_IMAGES, (-2, -1))
    Mrd((24, 21, 1), (24, 21, 1)).add_frames(full).write(tmp_path / "mrd.h5")
    np.save(tmp_path / "k.npy", full)
    np.testing.assert_allclose(reconstructed(tmp_path, "mrd.h5"), reconstructed(tmp_path, "k.npy"), atol=1e-4)


WRITERS = {
    "k.cfl": lambda path, array: write_pair(path, array, [10, 3, 1, 0]),
    "k.npy": np.save,
    "k.npz": lambda path, array: np.savez(path, kspace=array),
    "k.h5": lambda path, array: write_h5(path, kspace=array),
    "v5.mat": lambda path, array: scipy.io.savemat(path, {"kspace_full": array[:, None].T}),
    "v73.mat": lambda path, array: write_mat73(path, kspace_full=array[:, None].T),
}
CAUSES = {
    "missing": "no such file",
    "empty": "empty",
    "cut": "cut short",
    "non-finite": "non-finite",
    "zero": "zero everywhere",
    "maps": "coil maps of shape (3, 24, 21) do not fit",
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("fault", CAUSES)
def test_bad_input_gets_one_message_and_leaves_the_output_alone(tmp_path, capsys, name, fault):
    path, output, maps = tmp_path / name, tmp_path / "out.npy", tmp_path / "maps.npy"
    kspace = KSPACE * (fault != "zero")
    kspace[-1, -1, -1, -1] *= np.nan if fault == "non-finite" else 1
    if fault != "missing":
        WRITERS[name](path, kspace)
    if fault in ("empty", "cut"):
        path.write_bytes(path.read_bytes()[: -100 * (fault == "cut")])
    np.save(maps, MAPS.swapaxes(1, 2) if fault == "maps" else MAPS)
    output.write_bytes(b"earlier")
    before = set(tmp_path.iterdir())
    assert run(["mri", str(path), "--maps", str(maps), "-o", str(output)]) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert CAUSES[fault] in message.partition(f"{maps if fault == 'maps' else path}: ")[2]
    assert (set(tmp_path.iterdir()), output.read_bytes()) == (before, b"earlier")


def test_bart_to_numpy_imports_no_other_format_library(tmp_path):
    write_pair(tmp_path / "k", noise(2, 2, 8, 8), [10, 3, 1, 0])
    script = (
        "import sys; from recon.cli.app import run; status = run('mri k -o out.npy --method mean'.split()); "
        "print(status, *{'scipy', 'h5py', 'tifffile', 'PIL', 'nibabel', 'pydicom', 'skimage'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.splitlines()[-1] == "0"
