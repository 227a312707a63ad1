import json

import numpy as np
import pytest
import scipy.io

from recon.cli.app import run
from recon.containers.result import ImageSeries, Result
from recon.io.output import save
from recon.metrics import score
from tests.array_files import noise
from tests.mrd_files import coil_images, dft, marked_series

TRUTH = marked_series(3, 20, 24).astype(np.complex64)
RESULT = TRUTH + 0.05 * noise(3, 20, 24)


@pytest.fixture
def compare(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("truth.npy", TRUTH)
    np.save("result.npy", RESULT)

    def scores(arguments):
        assert run(["compare", *arguments.split(), "--json"]) == 0
        return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)

    return scores


def test_json_has_the_scores_of_the_series_and_of_each_frame(compare):
    scipy.io.savemat("truth.mat", {"x": TRUTH.T})
    expected = json.loads(json.dumps(vars(score(RESULT, TRUTH))))
    assert compare("result.npy truth.npy") == compare("result.npy truth.mat") == expected
    assert compare("truth.npy truth.npy")["psnr"] == np.inf


def test_the_table_says_what_was_scored(compare, capsys):
    assert run(["compare", "result.npy", "truth.npy"]) == 0
    *_, last_frame, series, basis = capsys.readouterr().out.splitlines()
    assert last_frame.split()[0] == "2"
    assert series.split()[:2] == ["series", f"{score(RESULT, TRUTH).psnr:.2f}"]
    assert basis == "Scored on magnitudes, not rescaled."


def test_scale_and_region(compare):
    spoiled = 5 * TRUTH
    spoiled[:, 10:] = 0
    np.save("result.npy", spoiled)
    np.save("roi.npy", np.arange(20)[:, None] < np.full(24, 10))
    assert compare("result.npy truth.npy --fit-scale")["nrmse"] > 0.1
    assert compare("result.npy truth.npy --fit-scale --roi roi.npy")["nrmse"] < 1e-6


def test_a_ramp_is_removed_unless_the_result_says_that_its_data_fix_it(compare):
    tilted = TRUTH * np.exp(1j + 0.3j * np.arange(24))
    np.save("result.npy", tilted)
    save(Result(kind="phaseless", images=tilted, choices={"undetermined": "scale and phase ramp"}), "scan.h5")
    save(Result(kind="phaseless", images=tilted, choices={"rank": 2}), "fpm.h5")
    removed = {
        "result.npy": True,
        "scan.h5": True,
        "fpm.h5": False,
        "fpm.h5 --ramp remove": True,
        "scan.h5 --ramp keep": False,
    }
    assert {words: compare(f"{words} truth.npy --complex")["nrmse"] < 1e-5 for words in removed} == removed


def test_the_reference_may_be_kspace(compare):
    np.save("full.npy", dft(coil_images(TRUTH, 4), (-2, -1)))
    assert compare("truth.npy full.npy")["nrmse"] < 0.02


def test_the_reference_tells_whether_four_axes_are_slices(compare):
    truth = noise(3, 3, 8, 9)
    save(ImageSeries(images=truth, sliced=True), "truth.cfl")
    np.save("result.npy", truth * np.array([1, 1, 2])[:, None, None])
    assert compare("result.npy truth.cfl")["frame_nrmse"] == pytest.approx([0, 0, 1])


def test_another_shape_is_refused(compare, capsys):
    np.save("truth.npy", TRUTH.swapaxes(1, 2))
    assert run(["compare", "result.npy", "truth.npy"]) == 2
    assert "truth.npy: has shape (3, 24, 20)" in capsys.readouterr().err


def test_axes_that_do_not_fit_are_named_as_the_cause(compare, capsys):
    assert run(["compare", "result.npy", "truth.npy", "--axes", "x,y,time"]) == 2
    assert "--axes x,y,time turns it into (24, 20, 3)" in capsys.readouterr().err
