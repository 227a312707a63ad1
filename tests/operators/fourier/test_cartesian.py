import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from recon import InputError
from recon.operators.fourier import coil_fourier, whole_lines
from recon.operators.fourier.cartesian import CartesianSampling, as_sets
from tests.operator_checks import assert_close, check_operator, dft_matrix, random_array


def explicit_kspace(series, maps, mask):
    kspace = series[:, None] * maps
    for axis in range(2, kspace.ndim):
        kspace = np.moveaxis(np.tensordot(dft_matrix(kspace.shape[axis]), kspace, (1, axis)), 0, axis)
    return kspace * mask[:, None]


def check_against_the_dft(shape, coils, lines, seed):
    rng = np.random.default_rng(seed)
    mask = np.broadcast_to(rng.random((3, *shape[:-1], 1 if lines else shape[-1])) < 0.5, (3, *shape)).copy()
    mask[:, :2] = True
    maps = random_array(rng, (coils, *shape), np.complex64)
    operator = CartesianSampling(mask, maps)
    assert operator.whole_lines or not lines
    check_operator(operator, lambda series: operator.pack(explicit_kspace(series, maps, mask)))
    series = random_array(rng, operator.shape, np.complex64)
    assert_close(operator.unpack(operator.forward(series)), explicit_kspace(series, maps, mask), 1e-5)
    assert_close(operator.normal_still(series[:1])[0], operator.normal(series[[0, 0, 0]]).sum(0), 1e-5)


@given(
    st.lists(st.integers(2, 9), min_size=2, max_size=3), st.integers(1, 3), st.booleans(), st.integers(0, 99)
)
def test_matches_an_explicit_dft(shape, coils, lines, seed):
    check_against_the_dft(tuple(shape), coils, lines, seed)


@pytest.mark.parametrize(("shape", "lines"), [((7, 23), True), ((4, 3, 11), True), ((5, 12), False)])
def test_uneven_tiles_change_nothing(monkeypatch, shape, lines):
    monkeypatch.setattr(coil_fourier, "_TILE_BYTES", 1600)
    check_against_the_dft(shape, 5, lines, 0)


@given(st.lists(st.integers(2, 9), min_size=2, max_size=3), st.booleans(), st.integers(0, 99))
def test_weighted_readouts_in_any_order_give_the_weighted_dft(shape, whole, seed):
    rng = np.random.default_rng(seed)
    mask = np.broadcast_to(rng.random((3, *shape[:-1], 1 if whole else shape[-1])) < 0.5, (3, *shape)).copy()
    mask[:, :2] = True
    weights, maps = rng.uniform(0.1, 1, mask.shape[:-1]), random_array(rng, (2, *shape), np.complex64)
    operator = CartesianSampling(mask, maps, weights)
    check_operator(operator, lambda series: operator.pack(explicit_kspace(series, maps, mask)))
    series = random_array(rng, operator.shape, np.complex64)
    kspace = explicit_kspace(series, maps, mask)
    assert np.linalg.norm(operator.forward(series)) ** 2 == pytest.approx(
        np.sum(weights[:, None, ..., None] * abs(kspace) ** 2), rel=1e-4
    )
    lines = np.stack([rng.permutation(mask[0, ..., 0].size) for _ in mask])
    readouts = np.take_along_axis(kspace.reshape(3, 2, -1, shape[-1]), lines[:, None, :, None], 2)
    assert_close(operator.pack(readouts, lines), operator.forward(series), 1e-5)
    assert_close(operator.unpack(operator.forward(series), lines), readouts, 1e-5)


@given(
    st.lists(st.integers(2, 9), min_size=2, max_size=3), st.integers(1, 3), st.booleans(), st.integers(0, 99)
)
def test_sets_of_maps_add_their_coil_images(shape, sets, whole, seed):
    rng = np.random.default_rng(seed)
    mask = np.broadcast_to(rng.random((3, *shape[:-1], 1 if whole else shape[-1])) < 0.5, (3, *shape)).copy()
    mask[:, :2] = True
    maps = random_array(rng, (sets, 2, *shape), np.complex64)
    operator = CartesianSampling(mask, maps)

    def explicit(series):
        parts = as_sets(series, sets).swapaxes(0, 1)
        return operator.pack(sum(explicit_kspace(part, own, mask) for part, own in zip(parts, maps)))

    check_operator(operator, explicit)
    series = random_array(rng, operator.shape, np.complex64)
    assert np.linalg.norm(operator.normal(series)) <= 1.001 * operator.largest_eigenvalue * np.linalg.norm(
        series
    )


def test_gains_are_the_mean_diagonal_of_the_normal_operator():
    rng = np.random.default_rng(0)
    operator = CartesianSampling(rng.random((2, 4, 5)) < 0.5, random_array(rng, (2, 4, 5), np.complex64))
    pixels = np.eye(20, dtype=np.complex64).reshape(20, 4, 5)
    traces = (np.abs(operator.forward_basis(pixels)) ** 2).reshape(2, -1).sum(1)
    np.testing.assert_allclose(operator.gains, traces / 20, rtol=1e-5)


def test_maps_of_another_shape_are_refused():
    with pytest.raises(InputError, match=r"\(coil, 4, 5\)"):
        CartesianSampling(np.ones((2, 4, 5)), np.ones((2, 5, 4)))


@given(
    st.integers(1, 4),
    st.sampled_from([(2, 2), (7, 5), (8, 16), (13, 17), (30, 41), (130, 3), (3, 5, 6), (32, 96), (160, 64)]),
    st.integers(1, 5),
    st.sampled_from([0.1, 0.5, 1]),
    st.booleans(),
)
def test_the_fused_gradient_step_is_the_plain_one(frames, shape, coils, share, lines):
    rng = np.random.default_rng(0)
    mask = rng.random((frames, *shape[:-1], 1 if lines else shape[-1])) < share
    maps = random_array(rng, (coils, *shape), np.complex64)
    operator = CartesianSampling(np.broadcast_to(mask, (frames, *shape)), maps)
    series, truth = random_array(rng, (2, *operator.shape), np.complex64)
    measured = operator.forward(truth)
    residual = operator.forward(series) - measured
    expected = series - 0.7 / np.sum(np.abs(maps) ** 2, axis=0).max() * operator.adjoint(residual)
    misfit = operator.descent(operator.adjoint(measured), 0.7)(series) + np.sum(np.abs(measured) ** 2)
    assert_close(series, expected, 1e-5)
    assert misfit == pytest.approx(np.sum(np.abs(residual) ** 2), rel=1e-3)


@pytest.mark.parametrize("shape", [(32, 32), (64, 96), (160, 32), (32, 256), (192, 128)])
def test_the_step_on_a_grid_that_needs_no_padding_is_that_of_an_explicit_dft(shape):
    rng = np.random.default_rng(0)
    mask, maps = rng.random((2, *shape)) < 0.3, random_array(rng, (2, *shape), np.complex64)
    operator = CartesianSampling(mask, maps)
    series, back = random_array(rng, (2, *operator.shape), np.complex64)
    normal = operator.adjoint(explicit_kspace(series, maps, mask))
    expected = series - 0.7 / operator.largest_eigenvalue * (normal - back)
    misfit = np.vdot(series, normal - 2 * back).real
    assert operator.descent(back, 0.7)(series) == pytest.approx(misfit, rel=1e-4)
    assert_close(series, expected, 1e-5)


@pytest.mark.parametrize("form", [{"dtype": np.complex128}, {"order": "F"}])
def test_the_step_for_scattered_points_takes_any_complex_array(form):
    rng = np.random.default_rng(0)
    operator = CartesianSampling(rng.random((2, 32, 32)) < 0.3)
    series, back = random_array(rng, (2, *operator.shape), np.complex64)
    expected, series = series - 0.7 * (operator.normal(series) - back), np.array(series, **form)
    operator.descent(back, 0.7)(series)
    assert_close(series, expected, 1e-5)


@given(st.integers(1, 18), st.integers(1, 11), st.sampled_from([0.05, 0.3, 1]), st.integers(0, 99))
def test_any_cut_into_bands_gives_an_explicit_dft_its_adjoint_and_its_step(bands, rows, share, seed):
    rng, height = np.random.default_rng(seed), bands * rows
    lines = [np.flatnonzero(rng.random(height) < share) for _ in range(3)]
    roots = [rng.uniform(0.5, 1, len(own)) for own in lines]
    maps, series, back = random_array(rng, (3, 3, height, 19), np.complex64)
    samples, normal = np.zeros((3, 3, 19, height + 1), complex), np.zeros(series.shape, complex)
    for frame, (frequencies, own) in enumerate(zip(lines, roots)):
        waves = np.exp(-2j * np.pi * np.outer(frequencies, range(height)) / height) / np.sqrt(height)
        seen = (own[:, None] * waves) @ (maps * series[frame])
        samples[frame, ..., : len(own)] = seen.mT
        normal[frame] = (maps.conj() * (waves.conj().T * own @ seen)).sum(0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(whole_lines, "_best_bands", lambda *_: bands)
        transform = whole_lines.LineTransform(maps, lines, roots)
    assert_close(transform.forward(series, height + 1), samples, 1e-5)
    assert_close(transform.adjoint(samples), normal, 1e-5)
    expected = series - 0.1 * (normal - back)
    transform.descent(back, 0.1)(series)
    assert_close(series, expected, 1e-5)


def test_the_line_kernels_refuse_arrays_that_they_would_overrun():
    transform = whole_lines.LineTransform(np.ones((2, 8, 5), np.complex64), [np.arange(3)], [np.ones(3)])
    with pytest.raises(ValueError, match="samples"):
        transform.adjoint(np.zeros((1, 2, 5, 2)))
    with pytest.raises(ValueError, match="series"):
        transform.forward(np.zeros((1, 7, 5)), 3)
