"""The readout sorter, through ISMRMRD files."""

from contextlib import nullcontext

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from recon.compute.fft import ifftc
from recon.errors import InputError, ReconWarning
from recon.io.kspace.opening import open_kspace
from recon.mri.oversampling import to_output_grid
from recon.options.reading import KSpaceOptions
from tests.mrd_files import Mrd, dft, marked_series, padded, vendor


def opened(mrd, folder, **options):
    return open_kspace(mrd.write_quickly(folder / "scan.h5"), KSpaceOptions(**options))


def first_slice(mrd, folder):
    return opened(mrd, folder).series[0].read_slice(0)


def random_kspace(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)).astype(np.float32).view(np.complex64)[..., 0]


@given(
    rows=st.integers(9, 16),
    columns=st.integers(9, 16),
    oversampling=st.sampled_from([1, 2, 3]),
    extra_rows=st.integers(0, 5),
    missing_lines=st.integers(-2, 2),
    missing_samples=st.integers(-2, 2),
    discard=st.tuples(st.integers(0, 3), st.integers(0, 3)),
    backwards=st.booleans(),
    seed=st.integers(0, 99),
)
def test_every_sample_lands_in_its_place(
    tmp_path,
    rows,
    columns,
    oversampling,
    extra_rows,
    missing_lines,
    missing_samples,
    discard,
    backwards,
    seed,
):
    height, width = rows + extra_rows, columns * oversampling
    kspace = random_kspace(2, 3, height, width)
    lines = range(max(missing_lines, 0), height + min(missing_lines, 0))
    samples = range(max(missing_samples, 0), width + min(missing_samples, 0))
    mrd = Mrd((width, height, 1), (columns, rows, 1), centre=height // 2 - lines.start)
    for frame, line in np.random.default_rng(seed).permutation([(t, y) for t in range(2) for y in lines]):
        data = np.pad(kspace[frame, :, line][:, samples], ((0, 0), discard), constant_values=99)
        order, echo = -1 if backwards else 1, width // 2 - samples.start + discard[0]
        mrd.add(
            data[:, ::order],
            line - lines.start,
            flags=[22] * backwards,
            phase=frame,
            center_sample=data.shape[1] - 1 - echo if backwards else echo,
            **dict(zip(("discard_pre", "discard_post"), discard[::order])),
        )
    read = first_slice(mrd, tmp_path)
    measured = np.zeros((2, height, width), bool)
    measured[:, lines.start : lines.stop, samples.start : samples.stop] = True
    np.testing.assert_array_equal(read.mask_on_grid(), measured)
    np.testing.assert_array_equal(read.data_on_grid(), kspace * measured[:, None])
    assert read.field_of_view == read.matrix == (rows, columns)


def test_reduced_phase_resolution_is_interpolated(tmp_path):
    truth = marked_series(1, 32, 32)
    kspace = dft(padded(truth, (40, 64))[:, None], (-2, -1))[:, :, 5:35]
    mrd = Mrd((64, 30, 1), (32, 32, 1), encoded_mm=(128, 80, 5)).add_frames(kspace)
    series = opened(mrd, tmp_path).series[0]
    read = series.read_slice(0)
    images = abs(to_output_grid(ifftc(read.data_on_grid()[:, 0]), read.field_of_view, read.matrix))
    np.testing.assert_allclose(images / images.max(), truth / truth.max(), atol=0.02)
    assert series.geometry.voxel_size == pytest.approx((2, 2, 5))


def test_volume(tmp_path):
    kspace = random_kspace(1, 2, 6, 5, 8)
    limits = "<kspace_encoding_step_2><maximum>4</maximum><center>2</center></kspace_encoding_step_2>"
    mrd = Mrd((8, 5, 6), (8, 5, 4), in_limits=limits)
    for z in range(1, 6):
        mrd.add_frames(kspace[:, :, z], kspace_encode_step_2=z - 1)
    read = first_slice(mrd, tmp_path)
    np.testing.assert_array_equal(read.data_on_grid()[:, :, 1:], kspace[:, :, 1:])
    assert not read.mask_on_grid()[:, 0].any()
    assert read.matrix == (4, 5, 8)


@pytest.mark.parametrize("time", ["phase", "repetition", "contrast"])
def test_time_is_found(tmp_path, time):
    kspace = random_kspace(3, 1, 6, 8)
    scan = opened(Mrd((8, 6, 1)).add_frames(kspace, time), tmp_path)
    np.testing.assert_array_equal(scan.series[0].read_slice(0).data_on_grid(), kspace)
    assert scan.details["time counter"] == time


def test_other_counters_make_series_of_their_own(tmp_path):
    kspace = random_kspace(2, 1, 6, 8)
    mrd = Mrd((8, 6, 1), encodings=2).add_frames(3 * kspace, encoding_space_ref=1)
    for which, contrast in np.ndindex(2, 2):
        mrd.add_frames((1 + which) * kspace, set=which, contrast=contrast)
    series = {item.label: item for item in opened(mrd, tmp_path).series}
    assert list(series) == ["", "contrast1", "set1", "set1_contrast1", "encoding1"]
    for label, gain in (("", 1), ("set1", 2), ("encoding1", 3)):
        np.testing.assert_array_equal(series[label].read_slice(0).data_on_grid(), gain * kspace)


def test_time_counter_can_be_named(tmp_path):
    mrd = Mrd((8, 6, 1))
    for phase in range(2):
        mrd.add_frames(random_kspace(3, 1, 6, 8), "contrast", phase=phase)
    series = opened(mrd, tmp_path, time_counter="contrast").series
    assert [(item.label, item.shape[0]) for item in series] == [("", 3), ("phase1", 3)]
    with pytest.raises(InputError, match="--time-counter phase or contrast"):
        opened(mrd, tmp_path, time_counter="repetition")


def test_a_missing_frame_stays_empty(tmp_path):
    mrd = Mrd((8, 6, 1))
    for phase in (1, 2, 4):
        mrd.add_frames(random_kspace(1, 1, 6, 8), "set", phase=phase)
    assert first_slice(mrd, tmp_path).mask_on_grid().any(axis=(1, 2)).tolist() == [True, True, False, True]


def test_averages_are_averaged_and_noise_is_scaled_to_match(tmp_path):
    kspace, noise = random_kspace(1, 2, 6, 8), random_kspace(2, 50)
    mrd = Mrd((8, 6, 1))
    mrd.add(noise, flags=[19], sample_time_us=16)
    mrd.add(noise[:1], flags=[19])
    for average in range(2):
        mrd.add_frames((1 + 2 * average) * kspace, average=average, sample_time_us=2)
    read = first_slice(mrd, tmp_path)
    np.testing.assert_allclose(read.data_on_grid(), 2 * kspace, rtol=1e-6)
    np.testing.assert_allclose(read.noise, noise * np.sqrt(16 / 2 / 2), rtol=1e-6)


@pytest.mark.parametrize("imaging_flags", [[], [21], [20, 21]])
def test_integrated_calibration(tmp_path, imaging_flags):
    kspace = random_kspace(2, 12, 8)
    mrd = Mrd((8, 12, 1))
    for line in range(0, 12, 2):
        mrd.add(kspace[:, line], line, imaging_flags if 3 <= line <= 9 else [])
    for line in range(3, 10, 2):
        mrd.add(kspace[:, line], line, [20])
    read = first_slice(mrd, tmp_path)
    assert read.mask_on_grid()[0, :, 0].tolist() == [True, False] * 6
    np.testing.assert_array_equal(read.calibration, padded(kspace[:, 3:10], (12, 8)))


@pytest.mark.parametrize(("first_line", "encoding"), [(4, 0), (0, 0), (0, 1)])
def test_separate_calibration_of_lower_resolution(tmp_path, first_line, encoding):
    kspace, reference = random_kspace(1, 2, 12, 8), 5 * random_kspace(2, 4, 4)
    mrd = Mrd((8, 12, 1), encodings=2).add_frames(kspace)
    for line in range(4):
        mrd.add(reference[:, line], first_line + line, [20], encoding_space_ref=encoding)
    read = first_slice(mrd, tmp_path)
    np.testing.assert_array_equal(read.data_on_grid(), kspace)
    np.testing.assert_array_equal(read.calibration, padded(reference, (12, 8)))


def test_other_readouts_are_skipped_and_counted(tmp_path):
    kspace = random_kspace(1, 3, 6, 8)
    mrd = Mrd((8, 6, 1)).add_frames(kspace)
    for flag in (23, 24, 26, 27, 28, 29, 30, 31):
        mrd.add(np.ones((3, 8)), 3, [flag])
    mrd.add(np.ones((2, 8)), 3)
    scan = opened(mrd, tmp_path)
    np.testing.assert_array_equal(scan.series[0].read_slice(0).data_on_grid(), kspace)
    assert "1 navigator" in scan.details["skipped"]
    assert "1 with another channel count" in scan.details["skipped"]


@pytest.mark.parametrize(
    ("extra", "limits", "message"),
    [
        ({"line": 2}, "", "1 readouts have the same counters"),
        ({"line": 6}, "", "outside the encoded matrix"),
        ({"line": 2, "segment": 1, "flags": [22]}, "", "both directions"),
        ({"flags": [23]}, "<slice><maximum>2</maximum></slice>", "1 of the 3 slices"),
    ],
)
def test_irregular_readouts_are_reported(tmp_path, extra, limits, message):
    mrd = Mrd((8, 6, 1), in_limits=limits).add_frames(np.ones((1, 1, 6, 8)))
    mrd.add(np.ones((1, 8)), **extra)
    with pytest.warns(ReconWarning, match=message):
        assert (first_slice(mrd, tmp_path).data_on_grid() == 1).all()


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ({"encoded": (60000, 60000, 1)}, "claims far more than it holds"),
        ({"encoded": (8, 6, 500)}, "claims far more than it holds"),
        ({"encoded": (8, 6, 1), "recon": (60000, 6, 1)}, "reconSpace"),
        ({"encoded": (8, 6, 1), "centre": 40}, "outside k-space"),
        ({"encoded": (60000, 60000, 1), "trajectory": "radial"}, "claims far more than it holds"),
        ({"encoded": (8, 6, 4), "trajectory": "radial"}, "3D non-Cartesian"),
    ],
)
def test_headers_that_do_not_fit_the_readouts(tmp_path, header, message):
    with pytest.raises(InputError, match=message):
        opened(Mrd(**header).add_frames(np.ones((1, 1, 6, 8))), tmp_path)


def test_slices_are_sorted_by_position_and_split_by_orientation(tmp_path):
    transverse = {"read_dir": (1, 0, 0), "phase_dir": (0, 1, 0), "slice_dir": (0, 0, 1)}
    mrd = Mrd((8, 6, 1))
    for counter, height in enumerate((0, 16, 8)):
        mrd.add_frames(
            np.full((1, 1, 6, 8), height + 1), slice=counter, position=(1, 2, height), **transverse
        )
    mrd.add_frames(
        np.ones((1, 1, 6, 8)), slice=3, read_dir=(0, 1, 0), phase_dir=(0, 0, 1), slice_dir=(1, 0, 0)
    )
    stack, other = opened(mrd, tmp_path).series
    assert [stack.read_slice(index).data_on_grid().flat[0] for index in range(3)] == [1, 9, 17]
    assert stack.geometry.centres == ((1, 2, 0), (1, 2, 8), (1, 2, 16))
    assert (stack.geometry.voxel_size, stack.geometry.slice_thickness) == ((2, 2, 8), 5)
    assert (other.label, other.slices) == ("orientation1", 1)


@pytest.mark.parametrize(("maker", "frame_time"), [("SIEMENS", 0.04), ("", 0.04), ("Philips", None)])
def test_frame_time(tmp_path, maker, frame_time):
    cine, repeated = Mrd((8, 6, 1), in_header=vendor(maker)), Mrd((8, 6, 1), in_header=vendor(maker))
    for frame, line in np.ndindex(4, 6):
        cine.add(np.ones((1, 8)), line, phase=frame, physiology_time_stamp=(16 * frame + 2 * line, 0, 0))
        repeated.add(np.ones((1, 8)), line, repetition=frame, acquisition_time_stamp=9000 + 16 * frame + line)
    gated, free = (opened(mrd, tmp_path).series[0].geometry for mrd in (cine, repeated))
    assert (gated.frame_time, free.frame_time) == pytest.approx((frame_time, frame_time))
    assert gated.trigger_times == (frame_time and pytest.approx([0.0125, 0.0525, 0.0925, 0.1325]))
    assert free.trigger_times is None
    assert not gated.placed


@pytest.mark.parametrize("named", ["radial", "cartesian"])
def test_trajectories_are_kept_with_their_readouts(tmp_path, named):
    data, positions = (
        random_kspace(5, 2, 16),
        np.random.default_rng(1).uniform([-0.5, -0.5, 0], 0.5, (5, 16, 3)),
    )
    mrd = Mrd((16, 5, 1), (8, 8, 1), encoded_mm=(32, 16, 5), trajectory=named)
    for spoke in range(5):
        mrd.add(data[spoke], spoke, positions=positions[spoke], repetition=spoke // 3, discard_pre=2)
    read = first_slice(mrd, tmp_path)
    assert (read.grid, read.field_of_view, read.matrix) == ((16, 16), (8, 8), (8, 8))
    assert read.mask_on_grid()[..., 0].tolist() == [[True] * 3, [True, True, False]]
    np.testing.assert_array_equal(read.data_on_grid()[1, :, 1], data[4, :, 2:])
    np.testing.assert_allclose(read.trajectory[1, 1], positions[4, 2:, [1, 0]].T, rtol=1e-6)


@pytest.mark.parametrize("third", ["kz", "weight"])
def test_half_a_sphere_of_spokes_is_told_from_spokes_with_weights(tmp_path, third):
    mrd, radii = Mrd((16, 16, 1), trajectory="radial"), np.linspace(0, 0.5, 16)
    for spoke, height in enumerate(np.linspace(0.02, 0.98, 12)):
        flat = np.sqrt(1 - height**2) if third == "kz" else 1
        heading = [flat * np.cos(2.4 * spoke), flat * np.sin(2.4 * spoke), height]
        mrd.add(np.ones((1, 16)), spoke, positions=np.outer(radii, heading))
    with pytest.raises(InputError, match="3D non-Cartesian") if third == "kz" else nullcontext():
        assert first_slice(mrd, tmp_path).mask.sum() == 12 * 16


def test_a_key_that_chooses_nothing_is_reported(tmp_path):
    path = tmp_path / "scan.mrd"
    Mrd((8, 6, 1)).add_frames(np.ones((1, 1, 6, 8))).write_stream(path)
    with pytest.warns(ReconWarning, match="--key is not used"):
        open_kspace(path, KSpaceOptions(key="second"))


def test_a_third_coordinate_that_is_kz(tmp_path):
    mrd = Mrd((16, 16, 1), trajectory="radial")
    mrd.add(np.ones((1, 16)), positions=np.outer(np.linspace(-0.5, 0.5, 16), [0.6, 0.6, 0.5]))
    with pytest.raises(InputError, match="3D non-Cartesian"):
        first_slice(mrd, tmp_path)
