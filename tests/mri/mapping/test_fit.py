import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import curve_fit

from recon.mri.mapping.fit import fit_maps
from recon.mri.mapping.model import Relaxation
from recon.mri.mapping.search import best_curves
from tests.mri.scans import complex_noise

TI = np.array([100.0, 180, 260, 700, 1100, 2100, 3100, 4100])[:, None, None]
TE = np.arange(10.0, 130, 10)[:, None, None]
T1 = np.geomspace(200, 2000, 24) * np.ones((16, 1))
T2 = T1 / 10
PHASE = np.exp(1j * np.linspace(-4, 4, 16)[:, None])


def fitted(images, delays, name, preparation=None):
    return fit_maps(images.astype(np.complex64), Relaxation(name, tuple(delays.ravel()), preparation))


@pytest.mark.parametrize("with_offset", [False, True])
def test_the_search_finds_what_levenberg_marquardt_does(with_offset):
    delays = TE.ravel()
    signals = np.exp(-delays / T2[0, :, None]) + 0.01 * np.random.default_rng(0).standard_normal((24, 12))
    found = best_curves(signals, Relaxation("t2", tuple(delays)), with_offset)

    def curve(t, time, amplitude, offset=0):
        return amplitude * np.exp(-t / time) + offset

    for signal, time, truth in zip(signals, found.time, T2[0]):
        expected = curve_fit(curve, delays, signal, [truth, 1, 0][: 2 + with_offset])[0]
        assert time == pytest.approx(expected[0], rel=1e-3)


@given(st.permutations(range(8)), st.floats(-11, 8), st.floats(0.8, 1))
def test_inversion_in_any_order_at_any_scale_and_efficiency(order, exponent, efficiency):
    delays = TI[list(order)]
    maps = fitted(
        10**exponent * PHASE * (1 - (1 + efficiency) * np.exp(-delays / T1)), delays, "t1", "inversion"
    )
    np.testing.assert_allclose(maps.time, T1, rtol=1e-3)
    np.testing.assert_allclose(maps.m0, 10**exponent, rtol=1e-3)
    assert maps.error.max() < 1e-3 and "Look" not in maps.form


def test_look_locker_is_corrected_without_being_named():
    """The curve comes from the Bloch equations: a 5° pulse every 5 ms."""
    magnetisation, seen = -np.ones_like(T1), []
    for _ in range(800):
        seen.append(magnetisation)
        magnetisation = 1 + (magnetisation * np.cos(np.radians(5)) - 1) * np.exp(-5 / T1)
    maps = fitted(PHASE * np.array(seen)[8::40], 5.0 * np.arange(8, 800, 40), "t1", "inversion")
    np.testing.assert_allclose(maps.time, T1, rtol=0.005)
    np.testing.assert_allclose(maps.m0, 1, rtol=0.005)
    assert "Look-Locker" in maps.form


def test_look_locker_can_be_forced():
    maps = fitted(PHASE * (1 - 1.9 * np.exp(-TI / T1)), TI, "t1", "look-locker")
    np.testing.assert_allclose(maps.time, 0.9 * T1, rtol=1e-3)


@pytest.mark.parametrize("drift", [0.15 * np.arange(8), np.array([0, 2.9, 1.1, -2, 3, 0.4, -2.8, 1.9]), None])
def test_polarity_survives_a_phase_of_each_frame(drift):
    signals = 1 - 2 * np.exp(-TI / T1)
    images = np.abs(signals) if drift is None else signals * np.exp(1j * drift)[:, None, None]
    np.testing.assert_allclose(fitted(PHASE * images, TI, "t1", "inversion").time, T1, rtol=2e-3)


@pytest.mark.parametrize(("left", "form"), [(0, "A (1 - exp"), (0.15, "A - B exp")])
def test_saturation_gains_an_unknown_only_if_it_is_incomplete(left, form):
    images = PHASE * (1 - (1 - left) * np.exp(-TI / T1)) + 0.003 * complex_noise((8, 16, 24))
    maps = fitted(images, TI, "t1", "saturation")
    np.testing.assert_allclose(np.median(maps.time, 0), T1[0], rtol=0.01)
    assert form in maps.form


def test_the_noise_floor_does_not_lengthen_a_decay():
    images = np.exp(-TE / 25) + 0.07 * complex_noise((12, 40, 40))
    plain = best_curves(np.abs(images).reshape(12, -1).T, Relaxation("t2", tuple(TE.ravel())), False)
    assert np.median(plain.time) > 1.08 * 25
    assert np.median(fitted(images, TE, "t2").time) == pytest.approx(25, rel=0.025)


@pytest.mark.parametrize(("hertz", "name"), [(0, "T2:"), (4, "T2*:")])
def test_gradient_echoes_are_told_by_their_phase(hertz, name):
    odd_and_even = 0.4 * (np.arange(12) % 2)[:, None, None]
    images = np.exp(-TE / T2 + 1j * (2e-3 * np.pi * hertz * TE + odd_and_even))
    maps = fitted(images + 0.01 * complex_noise(images.shape), TE, "t2")
    assert maps.form.startswith(name)
    np.testing.assert_allclose(np.median(maps.time, 0), T2[0], rtol=0.02)


def test_air_is_masked_and_a_foreign_curve_shows_in_the_error():
    images = np.exp(-TE / T2)
    images[:, :5], images[:, 10, 10] = 0, 0.3 + 0.7 * (np.arange(12) % 2)
    maps = fitted(images + 0.02 * complex_noise(images.shape), TE, "t2")
    assert maps.mask[5:].all() and not maps.mask[:5].any() and not maps.time[:5].any()
    assert maps.error[10, 10] > 10 * np.median(maps.error[5:])


def test_as_few_delays_as_unknowns_are_enough():
    np.testing.assert_allclose(fitted(np.exp(-TE[:2] / T2), TE[:2], "t2").time, T2, rtol=1e-3)
    delays = TI[[0, 3, 6]]
    maps = fitted(PHASE * (1 - 2 * np.exp(-delays / T1)), delays, "t1", "inversion")
    np.testing.assert_allclose(maps.time, T1, rtol=1e-3)


def test_faint_voxels_that_fit_poorly_at_the_limit_of_the_search_are_masked():
    images = np.exp(-TE / T2)
    images[:, 0] = 0.1 + 0.1 * (np.arange(12) % 2)[:, None]
    images[:, 1] = 0.1  # faint and at the limit too, but fitted well
    mask = fitted(images, TE, "t2").mask
    assert not mask[0].any() and mask[1:].all()
