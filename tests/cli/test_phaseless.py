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
    assert float(capsys.readouterr().out.split("PSNR ")[1].split()[0]) > 18


def test_a_blank_exposure_is_one_message_and_no_output(tmp_path, capsys):
    stack, result = tmp_path / "in.h5", tmp_path / "out.h5"
    run(["simulate", "fpm", "--size", "48", "--frames", "1", "--leds", "3", "-o", str(stack)])
    with h5py.File(stack, "r+") as file:
        file["ptychogram"][4] = 0
    assert run(["phaseless", str(stack), "-o", str(result)]) == 2
    assert "in.h5: 1 of 9 exposures are all zero" in capsys.readouterr().err
    assert not result.exists()
