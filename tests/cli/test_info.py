import json

import numpy as np
import pytest
import scipy.io

from recon.cli.app import run
from recon.containers.result import Result
from recon.io.output import save
from recon.metrics import score
from tests.array_files import lines, noise, write_pair
from tests.mrd_files import Mrd

KSPACE = noise(3, 4, 10, 12) * lines(3, 10, 12)[:, None]


@pytest.fixture
def info(capsys):
    def facts(path, *flags):
        assert run(["info", str(path), *flags]) == 0
        text = capsys.readouterr().out
        assert run(["info", str(path), *flags, "--json"]) == 0
        found = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
        assert all(value in text for value in found.values() if isinstance(value, str))
        return found

    return facts


def test_kspace_is_described_as_it_would_be_read(tmp_path, info):
    facts = info(write_pair(tmp_path / "k", KSPACE, [5, 3, 1, 0]))
    expected = {
        "format": "cfl",
        "kind": "mri",
        "frames": 3,
        "coils": 4,
        "image_shape": [10, 12],
        "acceleration": 2,
    }
    assert facts.items() >= expected.items()
    assert facts["axes"].startswith("x 12, y 10, coil 4, time 3")
    assert facts["memory_needed"] > KSPACE.nbytes


def test_an_ambiguous_file_lists_its_arrays_and_what_is_needed(tmp_path, info):
    path = tmp_path / "k.mat"
    scipy.io.savemat(path, {"first": KSPACE.T, "second": KSPACE.T})
    assert info(path)["arrays"][1] == {"key": "second", "shape": [12, 10, 4, 3], "dtype": "complex64"}
    assert "--key" in info(path)["needs"]
    assert "--axes" in info(path, "--key", "first")["needs"]
    assert info(path, "--key", "first", "--axes", "x,y,coil,time")["coils"] == 4


def test_a_scanner_file_shows_its_geometry(tmp_path, info):
    facts = info(Mrd((12, 10, 1), (6, 10, 1)).add_frames(KSPACE).write(tmp_path / "scan.h5"))
    assert (facts["format"], facts["encoded_shape"], facts["image_shape"]) == ("mrd", [10, 12], [10, 6])
    assert "voxels of" in facts["geometry"]


def test_a_result_shows_its_record(tmp_path, info):
    images = noise(2, 8, 9)
    save(
        Result(kind="mri", images=images, choices={"rank": 2}, scores=score(images, images)),
        tmp_path / "out.h5",
    )
    facts = info(tmp_path / "out.h5")
    assert (facts["read_as"], facts["choices"], facts["scores"]["psnr"]) == ([2, 8, 9], {"rank": 2}, "inf")


def test_a_sketch_is_described(tmp_path, capsys, info):
    np.save(tmp_path / "film.npy", noise(4, 16, 16).real)
    assert (
        run(["sketch", str(tmp_path / "film.npy"), "-o", str(tmp_path / "sketch.h5"), "--ratio", "0.5"]) == 0
    )
    assert info(tmp_path / "film.npy")["kind"] == "images"
    assert info(tmp_path / "sketch.h5").keys() >= {"frames", "memory_needed"}


def test_exposures_are_described(shared_data, info):
    facts = info(shared_data / "fpm-blood" / "bloodsmear_green_ptylab.hdf5")
    assert (facts["kind"], facts["exposures"]) == ("phaseless", 225)
    assert facts["memory_needed"] > 225 * 128 * 128


def test_a_scan_beyond_the_memory_is_still_described(tmp_path, monkeypatch, info):
    monkeypatch.setattr("recon.pipelines.info.available_memory", lambda: 1000)
    facts = info(write_pair(tmp_path / "k", KSPACE, [10, 3, 1, 0]))
    assert facts["frames"] == 3 and "more memory" in facts["needs"]


def test_a_cut_file_is_an_error(tmp_path, capsys):
    path = write_pair(tmp_path / "k", KSPACE, [10, 3, 1, 0])
    path.write_bytes(path.read_bytes()[:-8])
    assert run(["info", str(path)]) == 2
    assert "cut short" in capsys.readouterr().err
