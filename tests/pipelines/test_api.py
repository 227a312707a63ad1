import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio

import recon
from recon.cli.app import run
from recon.pipelines.targets import Targets
from tests.studies import write_scan, write_two_sets


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    return write_scan(tmp_path_factory.mktemp("api") / "scan.h5")


@pytest.fixture(scope="module")
def truth(scan):
    return np.load(scan.with_name("scan_truth.npy"))


@pytest.fixture(scope="module")
def result(scan):
    return recon.reconstruct(recon.load(str(scan), rank=2), seed=1)


@pytest.fixture
def arrays(scan):
    with h5py.File(scan) as file:
        return file["kspace"][()], file["maps"][()]


def test_three_lines_give_what_the_command_gives(scan, result, tmp_path):
    recon.save(result, tmp_path / "python.h5")
    assert run(["mri", str(scan), "-o", str(tmp_path / "command.npy"), "--rank", "2", "--seed", "1"]) == 0
    again = recon.load(tmp_path / "python.h5")
    np.testing.assert_allclose(again.images, np.load(tmp_path / "command.npy"), atol=1e-4)
    assert again.options == {"rank": 2, "seed": 1}


def test_arrays_give_what_their_file_gives_and_stay_unchanged(arrays, result):
    kspace, maps = arrays
    mask = kspace.any(axis=1)
    cluttered = kspace + ~mask[:, None]
    given = [cluttered.copy(), maps.copy(), mask.copy()]
    images = recon.reconstruct(given[0], maps=given[1], mask=given[2], rank=2, seed=1).images
    np.testing.assert_allclose(images, result.images, atol=1e-4)
    assert all(map(np.array_equal, given, (cluttered, maps, mask)))


def test_axes_turn_an_array(arrays):
    kspace, maps = arrays
    turned = recon.reconstruct(kspace.transpose(3, 2, 0, 1), axes="x,y,time,coil", maps=maps.T, method="mean")
    np.testing.assert_allclose(turned.images, recon.reconstruct(kspace, maps=maps, method="mean").images)


def test_scores_are_the_same_from_arrays_results_and_files(scan, result, truth, tmp_path):
    expected = peak_signal_noise_ratio(np.abs(truth), np.abs(result.images), data_range=np.abs(truth).max())
    recon.save(result.images, tmp_path / "images.npy")
    for first in (result, result.images, tmp_path / "images.npy"):
        for second in (truth, str(scan.with_name("scan_truth.npy"))):
            assert recon.compare(first, second).psnr == pytest.approx(expected, abs=1e-3)
    assert recon.reconstruct(scan, rank=2, seed=1, reference=truth).scores.psnr == pytest.approx(
        expected, abs=0.01
    )
    assert recon.compare(3 * truth, truth, fit_scale=True).nrmse < 1e-6
    roi = np.arange(32) < 16
    assert recon.compare(truth * roi, truth, roi=np.tile(roi, (32, 1))).nrmse == 0


def test_warnings_reach_the_caller_and_stay_with_the_result(arrays):
    kspace, maps = arrays
    kspace[3] = 0
    with pytest.warns(recon.ReconWarning) as caught:
        kept = recon.reconstruct(kspace, maps=maps, method="mean").warnings
    assert kept == tuple(str(warning.message) for warning in caught)
    with warnings.catch_warnings(action="ignore"):
        assert recon.reconstruct(kspace, maps=maps, method="mean").warnings == kept


def test_one_of_several_series_is_chosen_and_all_are_written_by_the_command(tmp_path):
    path = write_two_sets(tmp_path / "flow.mrd")
    scan = recon.load(path, method="zero-filled")
    assert scan.series == 2
    with pytest.warns(recon.ReconWarning, match="holds 2 series"):
        first = recon.reconstruct(scan)
    second = recon.reconstruct(scan, series=1)
    np.testing.assert_allclose(np.abs(second.images), 2 * np.abs(first.images), atol=1e-4)
    assert run(["mri", str(path), "-o", str(tmp_path / "out.nii.gz"), "--method", "zero-filled"]) == 0
    assert {one.name for one in tmp_path.glob("out*")} == {"out.nii.gz", "out_set1.nii.gz"}


def test_kinds_are_told_by_content():
    samples = Path(__file__).parents[2] / "data" / "samples"
    sketch, truth = recon.load(samples / "sketch.h5", method="mean"), samples / "cine_truth.npy"
    from_file, from_array = (recon.reconstruct(sketch, reference=one) for one in (truth, np.load(truth)))
    assert from_file.kind == "sketch"
    assert from_array.scores.psnr == pytest.approx(from_file.scores.psnr, abs=0.01)
    cells = recon.load(samples / "cells.h5", method="static", correct="none")
    truth = samples / "cells_truth.npy"
    from_file, from_array = (recon.reconstruct(cells, reference=one) for one in (truth, np.load(truth)))
    assert from_file.kind == "phaseless"
    assert from_array.scores.psnr == pytest.approx(from_file.scores.psnr, abs=0.01)


def test_report_is_saved_like_any_format(scan, tmp_path):
    stages = []
    result = recon.reconstruct(scan, method="mean", previews=True, progress=lambda *step: stages.append(step))
    recon.save(result, tmp_path / "report.html")
    assert "--method mean" in (tmp_path / "report.html").read_text()
    assert stages and result.baseline.shape == result.images.shape


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda scan, _: recon.load(scan, rnak=2), "did you mean 'rank'"),
        (lambda scan, _: recon.load(scan, maps=np.ones(3)), "<maps array>"),
        (lambda scan, _: recon.load([1, 2]), "not list"),
        (lambda scan, _: recon.load(np.ones((4, 2, 8, 8))), "complex"),
        (lambda scan, _: recon.load(np.ones((4, 2, 8, 8), complex), maps=np.ones((3, 8, 8))), "do not fit"),
        (lambda scan, _: recon.reconstruct(np.full((4, 2, 8, 8), np.nan + 0j)), "non-finite"),
        (lambda scan, _: recon.reconstruct(recon.load(scan), key="x"), "give it to `load`"),
        (lambda scan, _: recon.reconstruct(scan, series=1), "from 0 to 0"),
        (lambda _, result: recon.reconstruct(result), "a result already"),
        (lambda scan, result: recon.save(result, scan), "would replace"),
        (lambda _, result: recon.compare(result, np.ones((2, 8, 8))), "shape"),
    ],
)
def test_misuse_says_what_to_do(scan, result, call, message):
    with pytest.raises(recon.InputError, match=message):
        call(scan, result)


def test_a_report_that_cannot_be_written_is_refused_before_any_work(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(recon.InputError, match="not a writable folder"):
        Targets({tmp_path / "out.npy": False}, tmp_path / "file" / "report.html").check([])
