"""The one helper that tests every series operator."""

import numpy as np


def random_array(rng, shape, dtype):
    values = rng.standard_normal(shape)
    if np.issubdtype(dtype, np.complexfloating):
        values = values + 1j * rng.standard_normal(shape)
    return values.astype(dtype)


def assert_close(actual, expected, tolerance):
    assert actual.shape == expected.shape
    assert np.linalg.norm((actual - expected).ravel()) <= tolerance * np.linalg.norm(expected.ravel())


def dft_matrix(size):
    """The centred orthonormal DFT, written out."""
    index = np.arange(size) - size // 2
    return np.exp(-2j * np.pi * np.outer(index, index) / size) / np.sqrt(size)


def check_operator(operator, explicit, tolerance=1e-5):
    """Hold `operator` against `explicit(series)`, its definition written independently, and its own shortcuts."""
    rng = np.random.default_rng(0)
    frames, *image = operator.shape
    series = random_array(rng, operator.shape, operator.dtype)
    measured = operator.forward(series)
    assert_close(measured, explicit(series), tolerance)

    probe = random_array(rng, measured.shape, measured.dtype)
    back = operator.adjoint(probe)
    assert back.dtype == operator.dtype
    mismatch = abs(np.vdot(measured, probe) - np.vdot(series, back))
    assert mismatch <= tolerance * np.linalg.norm(measured.ravel()) * np.linalg.norm(probe.ravel())
    assert_close(operator.normal(series), operator.adjoint(measured), tolerance)

    basis = random_array(rng, (2, *image), operator.dtype)
    coefficients = random_array(rng, (frames, 2), operator.dtype)
    each = [explicit(np.broadcast_to(one, operator.shape)) for one in basis]
    assert_close(operator.forward_basis(basis), np.stack(each, axis=1), tolerance)
    assert_close(
        operator.adjoint_basis(probe, coefficients), np.tensordot(coefficients.conj().T, back, 1), tolerance
    )

    fitted, gradient, misfit = operator.fit_basis(basis, measured, operator.adjoint(measured))
    np.testing.assert_array_equal(operator._coefficients(basis, measured, operator.adjoint(measured)), fitted)
    columns = np.stack(each, axis=-1).reshape(frames, -1, 2)
    best = np.stack([np.linalg.lstsq(frame, wanted.ravel())[0] for frame, wanted in zip(columns, measured)])
    residual = (columns @ best[..., None]).reshape(measured.shape) - measured
    assert_close(fitted, best, 100 * tolerance)
    assert_close(gradient, np.tensordot(best.conj().T, operator.adjoint(residual), 1), 100 * tolerance)
    np.testing.assert_allclose(misfit, np.sum(np.abs(residual) ** 2), rtol=100 * tolerance)
