import re
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from recon.cli.app import run
from tests.mri.scans import blobs, relative_error

SMALL = ["--size", "32", "--frames", "8", "--coils", "4"]


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def psnr(capsys, *arguments):
    assert run(["mri", *arguments, "-o", "out.npy"]) == 0
    return float(re.search(r"PSNR ([\d.]+)", capsys.readouterr().out)[1])


@pytest.mark.parametrize(
    ("sampling", "scan"),
    [
        ("lines:3", "s.cfl"),
        ("interleaved:3", "s.mat"),
        ("spokes:8", "s.npz"),
        ("radial:8", "s.h5"),
        ("spiral:6", "s.cfl"),
    ],
)
def test_a_simulated_scan_reconstructs_with_no_options(capsys, sampling, scan):
    assert run(["simulate", "mri", "-o", scan, "--sampling", sampling, "--no-maps", *SMALL]) == 0
    scored = [scan, "--reference", "s_truth.npy"]
    assert psnr(capsys, *scored) > psnr(capsys, *scored, "--method", "zero-filled") + 5


def test_a_users_series_is_simulated_in_its_own_units():
    series = np.abs(300 * blobs(3, (16, 21)))
    np.save("series.npy", series)
    assert run(["simulate", "mri", "series.npy", "-o", "s.h5", "--sampling", "lines:1", "--no-noise"]) == 0
    assert run(["mri", "s.h5", "-o", "out.npy"]) == 0
    assert relative_error(np.abs(np.load("out.npy")), series) < 0.01
    assert relative_error(np.load("out.npy"), np.load("s_truth.npy")) < 0.01


@pytest.mark.parametrize("name", ["s_truth.npy", "s_maps.npy"])
def test_a_simulation_never_replaces_its_input(capsys, name):
    np.save(name, np.ones((2, 8, 8)))
    assert run(["simulate", "mri", name, "-o", "s.npy"]) == 2
    assert "would replace the input" in capsys.readouterr().err
    assert np.load(name).shape == (2, 8, 8)


def test_a_region_without_a_reference_is_refused(capsys):
    assert run(["simulate", "mri", "-o", "s.h5", *SMALL]) == 0
    assert run(["mri", "s.h5", "-o", "out.npy", "--roi", "s_truth.npy"]) == 2
    assert "needs --reference or --undersample" in capsys.readouterr().err


def test_the_bart_path_imports_no_heavy_package():
    assert run(["simulate", "mri", "-o", "s.cfl", "--sampling", "lines:3", *SMALL]) == 0
    script = (
        "import sys; from recon.cli.app import run; assert run('mri s.cfl -o out.npy'.split()) == 0;"
        "print({'scipy', 'h5py', 'nibabel', 'pydicom', 'matplotlib', 'skimage', 'finufft', 'rich'} & set(sys.modules))"
    )
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert output.splitlines()[-1] == "set()"


def test_the_demo_beats_zero_filling_and_draws_it(capsys):
    assert run(["demo", "-o", "demo"]) == 0
    zero_filled, reconstructed = map(
        float, re.findall(r"([\d.]+) dB +[\d.]+ +[\d.]+", capsys.readouterr().out)
    )
    assert reconstructed > zero_filled + 15
    with Image.open("demo/demo.png") as picture:
        assert np.asarray(picture.convert("L")).std() > 50


def test_a_trajectory_left_unused_beside_the_scan_gets_a_warning(capsys):
    assert run(["simulate", "mri", "-o", "s.npy", "--sampling", "radial:8", *SMALL]) == 0
    assert run(["info", "s.npy"]) == 0
    assert "s_trajectory.npy belongs to it" in "".join(capsys.readouterr())
    assert run(["info", "s.npy", "--trajectory", "s_trajectory.npy"]) == 0
    assert "belongs to it" not in "".join(capsys.readouterr())


def test_the_size_of_the_phantom_is_refused_with_images(capsys):
    np.save("images.npy", np.ones((3, 16, 16)))
    assert run(["simulate", "mri", "images.npy", "-o", "s.h5", "--frames", "2"]) == 2
    assert "built-in phantom only" in capsys.readouterr().err


def test_kspace_given_to_phaseless_names_the_right_command(capsys):
    assert run(["simulate", "mri", "-o", "s.h5", *SMALL]) == 0
    assert run(["phaseless", "s.h5", "-o", "out.npy"]) == 2
    assert "use `recon mri`" in capsys.readouterr().err
