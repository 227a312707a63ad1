"""True errors: a whole file is never called damaged, whatever keeps it from being read."""

import errno
import gzip
import pickle
import zipfile

import h5py
import nibabel
import numpy as np
import pytest
import scipy.io

from recon.errors import InputError, NotEnoughMemory
from recon.io.arrays.stored import reading
from recon.io.kspace.opening import open_kspace
from tests.mrd_files import Mrd

ARRAY = np.ones((4, 4), np.complex64)


def archive(path, member, encrypted=False):
    with zipfile.ZipFile(path, "w") as file:
        file.writestr(member, b"content")
        file.getinfo(member).flag_bits |= encrypted


def beside(path, name):
    for file in (path, path.with_name(name)):
        file.write_bytes(b"\7" * 99)


def converted_images(path):
    with h5py.File(path, "w") as file:
        file.update({"dataset/xml": [Mrd((4, 4, 1)).header()], "dataset/image_0/data": ARRAY})


CASES = {
    "scan.mrd": (b"yardl\1\0\0\0", "MRD version 2"),
    "mouse.MRD": (b"\x80\0\0\0" + bytes(600) + b":PPL flash\r\n", "MR Solutions"),
    "P12345.7": (bytes(34) + b"GE_MED_NMR", "GE P-file"),
    "images.mrd": (b"\xfe\x03\x01\0" + bytes(200), "ISMRMRD images"),
    "gre.seq": (b"# Pulseq sequence file\n", "as --trajectory"),
    "large.h5": (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
    "k.npy.gz": (gzip.compress(b"\x93NUMPY"), "unpack it"),
    "k.pkl": (pickle.dumps(ARRAY), "pickle"),
    "notes.txt": (b"nothing that anybody could know", "unknown format"),
    "scan.raw": (lambda path: beside(path, "scan.lab"), "Philips raw data"),
    "fid": (lambda path: beside(path, "procpar"), "Varian"),
    "2dseq": (lambda path: beside(path, "visu_pars"), "ParaVision's own reconstruction"),
    "old.mat": (lambda path: scipy.io.savemat(path, {"k": ARRAY}, format="4"), "version 4"),
    "cell.mat": (lambda path: scipy.io.savemat(path, {"k": np.array([ARRAY, 1], object)}), "cells"),
    "pair.img": (lambda path: nibabel.Nifti1Pair(ARRAY, np.eye(4)).to_filename(path), "NIfTI pair"),
    "k.pt": (lambda path: archive(path, "k/data.pkl"), "PyTorch"),
    "scan.zip": (lambda path: archive(path, "scan.dat"), "unpack it"),
    "secret.npz": (lambda path: archive(path, "k.npy", encrypted=True), "encrypted"),
    "images.h5": (converted_images, "ISMRMRD images"),
    "svs.h5": (
        lambda path: Mrd((4, 1, 1)).add_frames(ARRAY[None, :, None]).write_quickly(path),
        "spectroscopy",
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_format_that_is_not_read_gets_its_own_words(tmp_path, name):
    content, words = CASES[name]
    content(tmp_path / name) if callable(content) else (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError) as caught:
        open_kspace(tmp_path / name)
    message = str(caught.value).removeprefix(str(tmp_path / name))
    assert words in message
    assert "damaged" not in message and "cut short" not in message


@pytest.mark.parametrize(
    ("fault", "kind", "words"),
    [
        (MemoryError(), NotEnoughMemory, "memory ran out"),
        (OSError(errno.ENOMEM, "mmap"), NotEnoughMemory, "memory ran out"),
        (OSError(errno.EMFILE, "open"), InputError, "too many open files"),
        (ImportError("libzstd"), InputError, "a package that does not load"),
        (ValueError("bad length"), InputError, "damaged or cut short"),
    ],
)
def test_the_machines_faults_are_not_the_files(tmp_path, fault, kind, words):
    with pytest.raises(kind, match=words), reading(tmp_path / "scan.dat", "Siemens twix"):
        raise fault
