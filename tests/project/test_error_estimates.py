"""A result's `error_estimate` lies between its true error and the `tol` that was asked for.

The error of slicing a rough interface is only estimated, and can be 2.3 times what is stated.
"""

import numpy as np
import pytest
from beam_cases import LOBE_WAIST, lobe, sampled_lobe, schell
from cases import CAVITY, ENERGY, ROUGH_CAVITY, beam_at

import grazer as gz
from grazer.units import mrad, nm, um

pytestmark = pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
PLACES = np.linspace(-20, 60, 17) * um, np.array([0, 70]) * nm, np.linspace(-5, 20, 6) * nm
each_stack = pytest.mark.parametrize(
    ("stack", "margin"), [(CAVITY, 1), (ROUGH_CAVITY, 3)], ids=["smooth", "rough"]
)
BEAMS = {
    "Gaussian": lambda: beam_at(waist=LOBE_WAIST),
    "aperture": lambda: gz.ApertureBeam(ENERGY, 3.3 * mrad, fwhm=100 * nm),
    "wavefront": lambda: sampled_lobe(lobe(60 * nm)),
}


@each_stack
@pytest.mark.parametrize("name", BEAMS)
def test_of_a_field(stack, margin, name):
    beam = BEAMS[name]()
    exact = gz.field(stack, beam, *PLACES, tol=1e-7)
    for tol in (1e-2, 1e-3, 1e-4):
        found = gz.field(stack, beam, *PLACES, tol=tol)
        assert abs(found - exact).max() / margin <= found.error_estimate <= tol


@pytest.mark.parametrize("beam", [beam_at(), schell()], ids=["coherent", "partially coherent"])
def test_of_an_intensity(beam):
    found, exact = (gz.intensity(CAVITY, beam, *PLACES, tol=tol) for tol in (1e-3, 1e-6))
    # `tol` is that of the amplitude, whose square has twice its relative error.
    assert abs(found - exact).max() <= found.error_estimate <= 2e-3 * np.sqrt(exact.max()) + 1e-6


@each_stack
def test_of_a_time_spectrum(stack, margin):
    times = np.linspace(0, 2e-7, 21)
    found, exact = (gz.decay.time_spectrum(stack, 3.3 * mrad, times, tol=t) for t in (1e-3, 1e-7))
    error = abs(found.amplitude - exact.amplitude).max() / abs(exact.amplitude[0])
    assert error / margin <= found.error_estimate <= 1e-3


@pytest.mark.parametrize("count", [1, 6])
def test_of_a_collective_line_it_bounds_the_sum_over_the_coupled_layers(count):
    """Errors of at most ε in an n × n matrix move a mean over a state by at most nε."""
    cell = "57Fe 0.5 nm rough 0.1 nm / C 2 nm rough 0.1 nm"
    stack, angles = f"Pt 2 nm / {count} x ({cell}) / Pt", [3.3 * mrad, 4 * mrad]
    of_elements = gz.decay.coupling_matrix(stack, angles).error_estimate
    assert 0 < of_elements < 1e-2
    assert gz.decay.collective_line(stack, angles).width.error_estimate == count * of_elements


def test_of_a_faint_reflectivity_by_nevot_croce_it_is_that_of_rounding():
    found = gz.reflectivity(ROUGH_CAVITY, ENERGY, [60 * mrad], roughness="nevot-croce")
    assert found.item() < 1e-5 and 0 < found.error_estimate < 2e-12
