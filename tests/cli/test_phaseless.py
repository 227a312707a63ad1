import h5py
import numpy as np
import pytest

from recon.cli.app import run


@pytest.mark.parametrize("kind", [["fpm", "--leds", "5"], ["cdp", "--patterns", "3"], ["scan"]])
def test_simulate_then_reconstruct_and_score(kind, tmp_path, capsys):
    stack, truth, result = (str(tmp_path / name) for name in ("in.h5", "in_truth.npy", "out.npy"))
    assert (
        run(["simulate", *kind, "--size", "60", "--frames", "1" if kind == ["scan"] else "3", "-o", stack])
        == 0
    )
    assert run(["phaseless", stack, "-o", result, "--reference", truth, "--method", "per-frame"]) == 0
    assert np.load(result).shape == np.load(truth).shape
    scored = capsys.readouterr().out.split("PSNR ")[1].splitlines()[0]
    assert float(scored.split()[0]) > 18 and scored.endswith("on complex values")


def test_a_blank_exposure_is_one_message_and_no_output(tmp_path, capsys):
    stack, result = tmp_path / "in.h5", tmp_path / "out.h5"
    run(["simulate", "fpm", "--size", "48", "--frames", "1", "--leds", "3", "-o", str(stack)])
    with h5py.File(stack, "r+") as file:
        file["ptychogram"][4] = 0
    assert run(["phaseless", str(stack), "-o", str(result)]) == 2
    assert "in.h5: 1 of 9 exposures are all zero" in capsys.readouterr().err
    assert not result.exists()


def test_wrong_optics_get_a_warning_and_right_ones_none(tmp_path, capsys):
    stack, optics, result = (str(tmp_path / name) for name in ("in.h5", "optics.toml", "out.npy"))
    assert run(["simulate", "fpm", "--size", "96", "--frames", "1", "--leds", "7", "-o", stack]) == 0
    assert run(["phaseless", stack, "-o", result]) == 0
    assert not capsys.readouterr().err
    (tmp_path / "optics.toml").write_text("numerical_aperture = 0.04")
    assert run(["phaseless", stack, "-o", result, "--optics", optics]) == 0
    assert "misses the measured amplitudes" in capsys.readouterr().err


def test_a_tiff_is_not_written_among_the_exposures(tmp_path, capsys):
    assert run(["phaseless", str(tmp_path), "-o", str(tmp_path / "out.tif")]) == 2
    assert "would pass for one of the images" in capsys.readouterr().err
