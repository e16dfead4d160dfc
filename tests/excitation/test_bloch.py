import numpy as np
import pytest
from beam_cases import detuned, of_area
from cases import BEAM_100_NM, ENERGY, HBAR, IRON, approx, pt_cavity
from numpy.testing import assert_allclose

import grazer as gz
from grazer.units import debye, eV, fs, keV, mrad, nm, ps, um

pytestmark = pytest.mark.filterwarnings("ignore:.*(detuning is included|5 SASE shots)")


@pytest.mark.parametrize("area", [0.01, np.pi, 7.3])
@pytest.mark.parametrize("shape", ["gaussian", "sech", "square"])
def test_bloch_gives_the_area_theorem_on_resonance(area, shape):
    end = gz.bloch(
        IRON, BEAM_100_NM, of_area(area, duration=1 * ps, shape=shape), damping=False
    ).isel(time=-1)
    assert end.excited_fraction == approx(np.sin(area / 2) ** 2, rel=1e-7)
    assert end.sigma_minus.item() == approx(0.5j * np.sin(area), abs=1e-7)


@pytest.mark.parametrize("detuning", [0.7, -4.0])
def test_rabi_s_and_rosen_zener_s_formulas(detuning):
    area, beam = 2.4, detuned(detuning / ps)
    square = gz.bloch(IRON, beam, of_area(area, duration=1 * ps, shape="square"), damping=False)
    general = np.hypot(area, detuning)
    assert square.excited_fraction[-1] == approx(
        (area / general * np.sin(general / 2)) ** 2, abs=1e-6
    )
    pulse = of_area(area, duration=2 * np.arccosh(np.sqrt(2)) * ps, shape="sech")
    state = gz.excite(pt_cavity(), beam, pulse, x=np.linspace(-50, 90, 2500) * um)
    local = area * abs(gz.field(pt_cavity(), beam, state.x.values, 0.0, state.z.values))
    assert state.excited_fraction.size > 1e5
    assert state.attrs["model"] == "Bloch equations"
    assert_allclose(
        state.excited_fraction, (np.sin(local / 2) / np.cosh(np.pi * detuning / 2)) ** 2, atol=5e-6
    )


def test_a_strong_chirp_inverts_by_adiabatic_passage():
    trace = gz.bloch(IRON, BEAM_100_NM, of_area(2.0, duration=1 * ps, chirp=60.0), damping=False)
    assert trace.excited_fraction[-1] == approx(1 - np.exp(-(2.0**2) / 4), abs=0.01)  # Landau-Zener


def test_a_sampled_pulse_equals_its_formula_and_has_the_right_sign_of_frequency():
    time, tau, rate = np.linspace(-4, 4, 200) * ps, 1 * ps / np.sqrt(4 * np.log(2)), 2 / ps
    photons = of_area(2.0, duration=1 * ps).photons
    shifted = gz.SampledPulse(
        time, 5 * np.exp(-(time**2) / (2 * tau**2) + 1j * rate * time), photons=photons
    )
    assert gz.bloch(IRON, detuned(rate), shifted, damping=False).excited_fraction[-1] == approx(
        np.sin(1) ** 2, abs=1e-6
    )
    assert gz.pulse_area(IRON, detuned(rate), shifted) == approx(2)


def test_weak_sase_shots_follow_their_spectral_density_at_the_line():
    options = {"photons": 1e8, "duration": 10 * fs, "bandwidth": 2 * eV}
    pulse = gz.SasePulse(**options, shots=400, seed=3)
    with pytest.warns(gz.ValidityWarning, match="standard error of 5 %"):
        state = gz.excite(pt_cavity(), BEAM_100_NM, pulse)
    densities = np.array([abs(one.transform(0.0)) ** 2 for one in pulse._envelopes(ENERGY)])
    shots, mean = state.shot_excited_fraction.values, state.peak_excited_fraction.item()
    assert_allclose(shots / mean, densities / densities.mean(), atol=1e-4)
    smooth = gz.excite(
        pt_cavity(), BEAM_100_NM, gz.Pulse(photons=1e8, bandwidth=2 * eV)
    ).peak_excited_fraction.item()
    assert state.peak_pulse_area**2 / 4 == approx(smooth, rel=1e-5)
    assert mean == approx(smooth, rel=0.15)  # three standard errors
    assert state.excited_fraction_spread / mean == approx(1, abs=0.2)  # exponential statistics
    again = gz.excite(pt_cavity(), BEAM_100_NM, gz.SasePulse(**options, shots=5, seed=3))
    assert_allclose(again.shot_excited_fraction, shots[:5], rtol=1e-5)


def test_a_short_lived_line_reaches_the_driven_steady_state():
    line = gz.Transition("a line", 9.7 * keV, width=4 * eV, dipole=1e-3 * debye, element="Ta")
    beam = gz.GaussianBeam(line.energy, 8 * mrad, waist=100 * nm)
    pulse = of_area(40.0, line, beam, duration=10 * fs, shape="square")
    rabi, gamma = 40 / (10 * fs), 4 * eV / HBAR
    steady = rabi**2 / (gamma**2 + 2 * rabi**2)
    assert gz.bloch(line, beam, pulse).excited_fraction[-1] == approx(steady, rel=1e-6)
    stack = gz.Stack(
        [gz.Layer(gz.Material("Ta", density="1e-6 g/cm^3", transition=line), 1 * nm)], "vacuum"
    )
    with pytest.warns(gz.ValidityWarning, match="duration_ratio"):
        state = gz.excite(stack, beam, pulse)
    assert state.peak_excited_fraction == approx(
        gz.bloch(line, beam, pulse).excited_fraction.max().item(), rel=1e-3
    )


@pytest.mark.parametrize(
    ("name", "limit"), [("57Fe", 1), ("181Ta", 0.93699), ("83Kr", 0.71782), ("45Sc", 0.31226)]
)
def test_sublevels_limit_the_inversion(name, limit):
    assert gz.isotopes(100 * nm).excited_fraction.sel(isotope=name) == approx(limit, abs=6e-6)
    line = gz.transition(name)
    stack = gz.Stack([gz.Layer(gz.Material(name, "1e-6 g/cm^3"), 1 * nm)], "vacuum")
    beam = gz.GaussianBeam(line.energy, 8 * mrad, waist=1 * um)
    state = gz.excite(
        stack, beam, of_area(np.pi, line, beam, duration=1 * ps), x=0.0, z=0.0, sublevels=True
    )
    assert state.excited_fraction.item() == approx(limit, abs=2e-5)


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
@pytest.mark.parametrize(("damping", "detuning"), [(False, 0), (False, 0.1), (True, 0)])
def test_the_state_is_read_at_the_end_of_the_pulse_or_at_a_damped_flop_s_summit(damping, detuning):
    """By Torrey's solution, P peaks at π/√(Ω² − γ²/16) after a square pulse has begun."""
    line = gz.Transition("a line", 9.7 * keV, width=0.2 * eV, dipole=1e-4 * debye, element="Ta")
    beam = gz.GaussianBeam(line.energy + detuning * eV, 8 * mrad, waist=100 * nm)
    centred = gz.GaussianBeam(line.energy, 8 * mrad, waist=100 * nm)
    pulse = of_area(5.0, line, centred, duration=10 * fs, shape="square")
    gas = gz.Material("Ta", density="1e-6 g/cm^3", transition=line)
    state = gz.excite(gz.Stack([gz.Layer(gas, 1 * nm)], "vacuum"), beam, pulse, damping=damping)
    summit = np.pi / np.sqrt((5 / (10 * fs)) ** 2 - (line.width / HBAR) ** 2 / 16)
    assert state.readout_time + 5 * fs == approx(summit if damping else 10 * fs, rel=0.02)
