import warnings

import brute
import numpy as np
import pytest
from beam_cases import ANGLE, LOBE_Y, POINTS, WAIST, U, Y, lobe, sampled, sampled_lobe
from cases import MILLIJOULE_PULSE, K, approx, at_points, beam_at, pt_cavity
from numpy.testing import assert_allclose

import grazer as gz
from grazer.light.orientation import centred
from grazer.light.wavefront import _transform
from grazer.units import nm, um


def test_a_wavefront_upstream_of_the_focus_is_propagated():
    spread = 1 - 2j * 80 * um / (K * WAIST**2)
    beam = sampled(np.exp(-(U**2 + Y**2) / (WAIST**2 * spread)) / spread, distance=80 * um)
    assert_allclose(
        at_points(pt_cavity(), beam, POINTS),
        brute.focused(pt_cavity(), beam_at(waist=WAIST), POINTS),
        atol=1e-6,
    )


def test_an_offset_tilted_wavefront_is_a_moved_steeper_beam():
    beam = sampled(
        np.exp(-((U - 30 * nm) ** 2 + (Y + 40 * nm) ** 2) / WAIST**2 + 1j * K * 2e-4 * U)
    )
    moved = beam_at(ANGLE + 2e-4, waist=WAIST, focus=(0, -40 * nm, 30 * nm))
    assert_allclose(
        abs(at_points(pt_cavity(), beam, POINTS)),
        abs(at_points(pt_cavity(), moved, POINTS)),
        atol=1e-5,
    )
    found, expected = (gz.excite(pt_cavity(), one, MILLIJOULE_PULSE) for one in (beam, moved))
    for name in ("peak_pulse_area", "excited_nuclei"):
        assert found[name].item() == approx(expected[name].item(), rel=1e-3)


@pytest.mark.parametrize(
    ("wavefront", "message"),
    [
        (np.exp(-(U**2 + Y**2) / (9 * nm) ** 2), "undersampled"),
        (np.exp(-(U**2 + Y**2) / (0.1 * um) ** 2 + 1j * U**2 / (25 * nm) ** 2), "undersampled"),
        (np.exp(-(U**2 + Y**2) / um**2), "cut off"),
        (np.where(U > 0, np.nan, 1), "NaN"),
        (0 * U, "no power"),
        (np.ones(9), "2D"),
    ],
)
def test_bad_wavefronts_are_refused(wavefront, message):
    with pytest.raises(gz.InputError, match=message):
        sampled(wavefront)


def test_an_image_warns_and_a_field_does_not(tmp_path):
    image = (1000 * abs(lobe()) ** 2).astype(np.uint16)
    np.save(tmp_path / "image.npy", image)
    for given in (image, image.tolist(), image - 0.01, tmp_path / "image.npy"):
        with pytest.warns(gz.ValidityWarning, match="intensity image"):
            sampled_lobe(given)
    with warnings.catch_warnings(action="error"):
        sampled_lobe(lobe())
        sampled_lobe(lobe().real * LOBE_Y)


def test_the_plane_of_a_wavefront_is_shown():
    assert "30 µm upstream" in repr(sampled_lobe(lobe(), distance=30 * um))


@pytest.mark.parametrize("size", [0.0, 0.1, 5.0], ids=["none", "by a series", "by Horner's rule"])
def test_the_fourier_sum_with_a_shift_is_the_plain_sum(size):
    generator, u, k_u = np.random.default_rng(0), np.linspace(-2, 2, 9), np.linspace(-3, 1, 5)
    columns = generator.standard_normal((9, 3, 2)) @ [1, 1j]
    shift = 0.7 + size * generator.standard_normal((5, 3))
    phases = np.exp(-1j * np.multiply.outer(k_u[:, None] + shift, u))
    expected = np.einsum("ija,aj->ij", phases, columns)
    assert_allclose(_transform(u, columns, k_u, shift), expected, atol=1e-11)


@pytest.mark.parametrize("most", [8, 100])
@pytest.mark.parametrize("axis", [(0.5, -0.5), (-0.5, 0.5), (1.5, -2.5)])
def test_a_wavefront_is_centred_on_its_axis(axis, most):
    samples = np.zeros((8, 8), complex)
    samples[round(3.5 + axis[0]), round(3.5 + axis[1])] = 1
    found = centred(samples, axis, most)
    assert np.argwhere(found).tolist() == [[(size - 1) / 2 for size in found.shape]]
    assert abs(axis[0]) > 1 or max(found.shape) <= most
