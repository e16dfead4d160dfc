"""Partially coherent beams, pulse trains, the detector, absorption and Bragg peaks."""

import math

import numpy as np
import pytest
import split_twin
from cases import CAVITY, ENERGY, ROOT, K, approx
from scipy.special import eval_hermite, ndtr

import grazer as gz
from grazer.experiment.loading import loads
from grazer.units import eV, keV, meV, mm, mrad, ms, nm, ns, um, urad

ROUGH = CAVITY.replace(" nm", " nm rough 0.3 nm") + " rough 0.3 nm"
ANGLE, FWHM = 3.337 * mrad, math.sqrt(2 * math.log(2))
PULSE = gz.Pulse(photons=1e5, bandwidth=1 * meV)
X, Z = np.array([-20, 0, 15, 60]) * um, np.array([-3, 1, 9.5]) * nm


def schell(waist=100 * nm, excess=(2.0, 3.0), **options):
    spreads = [one * 2 / (K * waist) for one in excess]
    return gz.SchellBeam(
        ENERGY, options.pop("angle", ANGLE), waist=waist, divergence=spreads, **options
    )


@pytest.mark.parametrize("excess", [1.0, 1 + 1e-7])
def test_at_the_diffraction_limit_it_is_the_gaussian_beam(excess):
    beam, coherent = schell(excess=(excess, excess)), gz.GaussianBeam(ENERGY, ANGLE, waist=100 * nm)
    expected = abs(gz.field(CAVITY, coherent, X, [0, 50 * nm], Z).values) ** 2
    assert gz.intensity(CAVITY, beam, X, [0, 50 * nm], Z).values == approx(expected, abs=1e-5)
    assert gz.enhancement(CAVITY, beam).intensity == approx(
        gz.enhancement(CAVITY, coherent).intensity, rel=1e-5
    )


def hermite_gauss_intensity(stack, excess, y, **options):
    """Modes of waist w/√M², whose powers fall by (M² − 1)/(M² + 1) from one to the next."""
    waists, ratios = 100 * nm / np.sqrt(excess), (np.array(excess) - 1) / (np.array(excess) + 1)
    total = 0
    for n, m in np.ndindex(20, 4):
        if (power := ratios[0] ** n * ratios[1] ** m) < 1e-6:
            continue

        def spectrum(k_u, k_y, n=n, m=m):
            a, b = k_u * waists[0] / math.sqrt(2), k_y * waists[1] / math.sqrt(2)
            return eval_hermite(n, a) * eval_hermite(m, b) * np.exp(-(a**2 + b**2) / 2)

        reach = [
            (7 + 1.5 * math.sqrt(i)) * math.sqrt(2) / (K * w)
            for i, w in zip((n, m), waists, strict=True)
        ]
        mode = gz.SpectrumBeam(ENERGY, ANGLE, spectrum, max_angle=reach, **options)
        field = gz.field(stack, mode, X, y, Z, tol=1e-5).values
        total = total + power / mode.effective_area * abs(field) ** 2
    return total * np.prod(1 - ratios) * np.pi * (100 * nm) ** 2 / 2


@pytest.mark.parametrize(
    ("stack", "options"), [(CAVITY, {"focus": (0, 0, 40 * nm)}), (ROUGH, {"polarization": "p"})]
)
def test_a_schell_beam_is_a_sum_of_hermite_gauss_modes(stack, options):
    excess, y = (2.0, 1.06), np.array([0, 70 * nm])
    found = gz.intensity(stack, schell(excess=excess, **options), X, y, Z, tol=1e-5).values
    assert found == approx(hermite_gauss_intensity(stack, excess, y, **options), abs=1e-4)


def test_in_vacuum_it_spreads_as_its_divergence_says():
    beam, x = schell(1 * um, (4.0, 9.0), angle=0.01), np.array([0, 2, 6]) * mm
    widths = [np.hypot(1 * um, x * one * 2 / (K * um)) for one in (4, 9)]
    found = [gz.intensity("vacuum", beam, one, 1 * um, one * math.tan(0.01)).item() for one in x]
    expected = um**2 / (widths[0] * widths[1]) * np.exp(-2 * (um / widths[1]) ** 2)
    assert found == approx(expected, rel=2e-4)


def test_a_wide_beam_on_a_narrow_mode_sees_the_mean_over_its_angles():
    stack = "Pt 2 nm / C 40 nm / 57Fe 1 nm / C 40 nm / Pt"
    angle = gz.modes(stack, ENERGY, 1).angle.item()
    beam = gz.SchellBeam(ENERGY, angle, fwhm=500 * um, divergence_fwhm=40 * urad)
    offsets = np.linspace(-120, 120, 2001) * urad
    shares = np.exp(-2 * (offsets * FWHM / (40 * urad)) ** 2)
    waves = abs(gz.standing_wave(stack, ENERGY, angle + offsets, 42.5 * nm).values) ** 2
    mean = np.average(waves, weights=shares)
    assert mean < 0.7 * waves.max()
    assert gz.enhancement(stack, beam, tol=1e-4).intensity == approx(mean, rel=1e-4)


def test_what_is_summed_over_the_plane_depends_on_the_divergence_alone():
    beam = schell(1 * um, (10.0, 10.0))
    coherent = gz.GaussianBeam(ENERGY, ANGLE, divergence=beam.divergence)
    for compute in (
        lambda one: gz.excite(CAVITY, one, PULSE, tol=1e-4).excited_nuclei,
        lambda one: gz.dose(CAVITY, one, PULSE, tol=1e-4).absorbed,
        lambda one: gz.decay.time_spectrum(CAVITY, one, 0, pulse=PULSE).photons,
    ):
        assert compute(beam).item() == approx(compute(coherent).item(), rel=1e-5)


def test_what_needs_a_phase_refuses_and_strong_excitation_warns():
    beam = schell()
    for call in (
        lambda: gz.field(CAVITY, beam),
        lambda: gz.angular_spectrum(CAVITY, beam, 0.0),
        lambda: gz.pulse_field(CAVITY, beam, PULSE, 0.0),
    ):
        with pytest.raises(gz.InputError, match=r"gz\.intensity"):
            call()
    with pytest.warns(gz.ValidityWarning, match="speckle"):
        gz.excite(CAVITY, beam, gz.Pulse(energy="1 mJ", bandwidth="1 meV"), tol=1e-3)
    with pytest.raises(gz.InputError, match=r"sideways is 0\.5 times the diffraction limit"):
        schell(excess=(2, 0.5))


# ---------------------------------------------------------------- counts


def thin_line(isotope):
    """So faint that it decays naturally."""
    factor = 1e-4 if isotope == "45Sc" else 1e-6
    return gz.Stack.parse("X 1 nm / Si", {"X": gz.Material(isotope, lamb_moessbauer=factor)})


def test_the_echoes_of_earlier_pulses_make_a_geometric_series():
    stack, lifetime = thin_line("57Fe"), gz.transition("57Fe").lifetime
    pulse = gz.Pulse(flux=1e10, spacing=192 * ns, bandwidth=1 * meV)
    options = {"window": (10 * ns, 180 * ns), "efficiency": 0.4, "counts": 500}
    found = gz.decay.time_spectrum(stack, 3 * mrad, [50 * ns], pulse=pulse, **options)
    factor = 0.4 / (192 * ns) / -math.expm1(-192 * ns / lifetime)
    assert found.count_rate.item() == approx(found.photons.item() * factor, rel=1e-5)
    assert found.histogram.item() == approx(found.photon_rate.item() * factor, rel=1e-5)
    assert found.counting_time.item() == approx(500 / found.count_rate.item())
    reflected = gz.reflectivity(stack, ENERGY, 3 * mrad).item()
    assert found.prompt_rate.item() == approx(1e10 * reflected, rel=1e-5)


@pytest.mark.parametrize(
    ("isotope", "timing", "window"),
    [
        ("45Sc", {"spacing": 440 * ns, "train": 400, "repetition_rate": 10}, (2 * ms, 90 * ms)),
        ("45Sc", {"spacing": 440 * ns, "train": 400, "repetition_rate": 10}, (40 * ns, 400 * ns)),
        ("181Ta", {"spacing": 220 * ns, "train": 30, "repetition_rate": 5e4}, (20 * ns, 200 * ns)),
        ("181Ta", {"spacing": 220 * ns, "train": 30, "repetition_rate": 5e4}, (1e-6, 12e-6)),
    ],
)
def test_trains_against_a_plain_sum_over_pulses(isotope, timing, window):
    lifetime, pulse = gz.transition(isotope).lifetime, gz.Pulse(photons=1e9, bandwidth=eV, **timing)
    found = gz.decay.time_spectrum(thin_line(isotope), 3 * mrad, 0, pulse=pulse, window=window)
    own, rate = np.arange(timing["train"]) * timing["spacing"], timing["repetition_rate"]
    every = (own - np.arange(120)[:, None] / rate).ravel()
    counted = own[-1:] if window[1] > timing["spacing"] else own
    echoes = sum(np.exp((every[every <= one] - one) / lifetime).sum() for one in counted)
    assert found.count_rate.item() == approx(found.photons.item() * echoes * rate, rel=1e-4)


def test_a_long_lived_line_under_even_pulses_glows_steadily():
    pulse = gz.Pulse(flux=1e12, spacing=192 * ns, bandwidth=eV)
    every, part = (
        gz.decay.time_spectrum(thin_line("45Sc"), 3 * mrad, 0, pulse=pulse, window=one).count_rate
        for one in (None, (48 * ns, 144 * ns))
    )
    assert part.item() == approx(every.item() / 2, rel=1e-4)


def test_the_time_resolution_is_a_convolution():
    iron = gz.Material("57Fe", sites=[gz.Site(33, "z")])
    stack, sigma = gz.Stack.parse(CAVITY, {"57Fe": iron}), 4 * ns / (2 * FWHM)
    pulse = gz.Pulse(flux=1e10, spacing=96 * ns, bandwidth=5 * meV)
    fine = (np.arange(96 * 20 * 12) + 0.5) * 0.05 * ns
    rate = gz.decay.time_spectrum(stack, ANGLE, fine, pulse=pulse, tol=1e-5).photon_rate.values
    folded, times = rate.reshape(12, -1).sum(axis=0) * 0.05 * ns / (96 * ns), fine[: 96 * 20]
    options = {"pulse": pulse, "window": (12 * ns, 80 * ns), "resolution": 4 * ns}
    found = gz.decay.time_spectrum(stack, ANGLE, [21 * ns], **options)
    inside = ndtr((80 * ns - times) / sigma) - ndtr((12 * ns - times) / sigma)
    assert found.count_rate.item() == approx(folded @ inside, rel=1e-4)
    gauss = np.exp(-(((times - 21 * ns) / sigma) ** 2) / 2) / (sigma * math.sqrt(2 * np.pi))
    assert found.histogram.item() == approx(folded @ gauss, rel=1e-4)
    with pytest.warns(gz.ValidityWarning, match="prompt counts"):
        gz.decay.time_spectrum(stack, ANGLE, 0, **options | {"window": (3 * ns, 80 * ns)})


def test_populations_add_up_over_trains_and_the_power_is_absorbed():
    line = gz.transition("45Sc")
    stack, beam = "45Sc 5 nm / Pt", gz.GaussianBeam(line.energy, 8 * mrad, waist=10 * um)
    pulse = gz.Pulse(energy="1 mJ", bandwidth=eV, spacing=440 * ns, train=400, repetition_rate=10)
    state = gz.excite(stack, beam, pulse)
    delays = np.arange(400) * 440 * ns + np.arange(200)[:, None] / 10
    factor = np.exp(-delays / line.lifetime).sum()
    assert state.accumulated_fraction.item() == approx(factor * state.peak_excited_fraction, 1e-4)
    assert state.excitation_rate.item() == approx(4000 * state.excited_nuclei)
    heat = gz.dose(stack, beam, pulse)
    assert heat.absorbed_power.item() == approx(4 * (1 - heat.reflected - heat.scattered), 1e-5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"flux": 1e10}, "time between pulses"),
        ({"photons": 1, "train": 5, "spacing": "1 ns"}, "repetition_rate"),
        ({"photons": 1, "spacing": "1 us", "repetition_rate": "10 Hz"}, "Add train"),
        ({"photons": 1, "train": 500, "spacing": "1 us", "repetition_rate": "1 MHz"}, "longer"),
        ({"flux": 1e10, "spacing": 192.0}, "ns"),
    ],
)
def test_bad_timing(options, words):
    with pytest.raises(gz.InputError, match=words):
        gz.Pulse(bandwidth="1 meV", **options)


def test_a_window_ends_before_the_next_pulse():
    pulse = gz.Pulse(flux=1e10, spacing=96 * ns, bandwidth=meV)
    with pytest.raises(gz.InputError, match="after the next pulse"):
        gz.decay.time_spectrum(CAVITY, ANGLE, pulse=pulse, window=(10 * ns, 150 * ns))


# ---------------------------------------------------------------- absorption

FATES = ["reflectivity", "transmission", "electronic_absorption", "resonant_absorption"]
DETUNINGS = np.array([-60, -8, 0, 3, 31.0])


@pytest.mark.parametrize("polarization", "sp")
def test_each_absorption_is_an_integral_of_the_standing_wave(polarization):
    stack = gz.Stack.parse("Pt 2 nm / 57Fe 6 nm / C 5 nm / Si")
    iron, angle, detuning = stack.layers[1].material, 5 * mrad, 4.0
    n = iron.refractive_index(ENERGY)
    moved = n - iron.resonant_density * iron.transition.cross_section / (4 * K) / (detuning + 0.5j)
    own = gz.Material.from_index(1 - moved.real, moved.imag)
    plain = gz.Stack.parse("Pt 2 nm / X 6 nm / C 5 nm / Si", {"X": own})
    nodes, weights = np.polynomial.legendre.leggauss(30)

    def stored(top, thickness):
        z = (top + thickness * (1 + nodes) / 2) * nm
        wave = gz.standing_wave(plain, ENERGY, angle, z, polarization=polarization).values
        return K / math.sin(angle) * abs(wave) ** 2 @ weights * thickness * nm / 2

    losses = [(one.material.refractive_index(ENERGY) ** 2).imag for one in stack.layers]
    integrals = [stored(0, 2), stored(2, 6), stored(8, 5)]
    found = gz.decay.absorption(stack, angle, detuning, polarization=polarization)
    tol = 1e-8 if polarization == "s" else 3e-4  # p also has a field along the beam
    assert found.electronic_absorption.item() == approx(np.dot(losses, integrals), rel=tol)
    assert found.resonant_absorption.item() == approx((moved**2 - n**2).imag * integrals[1], tol)
    passed = gz.transmission(plain, ENERGY, angle, polarization=polarization).item()
    assert found.transmission.item() == approx(passed, rel=tol)
    alpha = iron.transition.alpha
    assert found.conversion.item() == approx(alpha * found.fluorescence.item())


def magnetic(text):
    sites = {"A": gz.Site(33, (1, 1, 0)), "B": gz.Site(20, (0, 1, 2), isomer_shift=2)}
    return gz.Stack.parse(
        text, {name: gz.Material("57Fe", sites=[one]) for name, one in sites.items()}
    )


@pytest.mark.parametrize("polarization", ["s", "p", "circular+", "unpolarized"])
@pytest.mark.parametrize(
    "text",
    [ROUGH, "Pt 2 nm / 57Fe", "Pt 2 nm / A 3 nm rough 0.3 nm / C 4 nm / B 2 nm / Si", "C 3 nm / A"],
)
def test_the_four_shares_add_to_one_and_the_reflection_is_the_spectrum_s(text, polarization):
    arguments = magnetic(text), np.array([0.5, 3.3, 6, 20]) * mrad, DETUNINGS
    found = gz.decay.absorption(*arguments, polarization=polarization, tol=1e-6)
    assert abs(sum(found[name] for name in FATES) - 1).max() < 1e-9
    expected = gz.decay.spectrum(*arguments, polarization=polarization).reflectivity
    assert found.reflectivity.values == approx(expected.values, abs=1e-9)


def test_the_electrons_share_of_a_split_stack_is_what_a_slightly_larger_beta_costs():
    """A weak absorber: to first order, the electrons take what R + T lose by it."""

    def shares(beta):
        site = gz.Site(33, (1, 1, 1))
        iron = gz.Material("57Fe", sites=[site], delta=7e-6, beta=beta, enrichment=1e-4)
        return gz.decay.absorption(gz.Stack([gz.Layer(iron, 30 * nm)], "vacuum"), 5 * mrad, 54.0)

    clear, dark = shares(0.0), shares(1e-10)
    lost = clear.reflectivity + clear.transmission - dark.reflectivity - dark.transmission
    assert dark.electronic_absorption.item() == approx(lost.item(), rel=5e-3)
    assert dark.resonant_absorption > 10 * dark.electronic_absorption


def test_a_thin_split_film_absorbs_as_its_line_shape_says():
    iron = gz.Material("57Fe", sites=[gz.Site(33, (1, 1, 0))], delta=0.0, beta=1e-9)
    stack, line = gz.Stack([gz.Layer(iron, 1e-4 * nm)], "vacuum"), iron.transition
    found = gz.decay.absorption(stack, 20 * mrad, DETUNINGS, polarization="circular+")
    v, chi = np.array([1, 1j]) / np.sqrt(2), split_twin.susceptibility(iron, line, DETUNINGS)
    expected = K * 1e-4 * nm / math.sin(20 * mrad) * ((v.conj() @ chi @ v).imag - 2e-9)
    assert found.resonant_absorption.values == approx(expected, rel=1e-3)


def test_a_beam_s_absorption_over_all_detunings_is_the_excitation_of_a_thin_film():
    stack = gz.Stack.parse("Pt 2.5 nm / C 6 nm / 57Fe 1e-4 nm / C 6 nm / Pt")
    beam, width = schell(), gz.transition("57Fe").width
    at_centre = gz.decay.absorption(stack, beam, 0.0).resonant_absorption.item()
    per_width = 1e5 * width / (1 * meV) * 2 * math.sqrt(math.log(2) / math.pi)
    excited = gz.excite(stack, beam, PULSE, tol=1e-4).excited_nuclei.item()
    assert per_width * at_centre * np.pi / 2 == approx(excited, rel=5e-3)


# ---------------------------------------------------------------- scans and files


def test_an_energy_scan_is_its_single_energies():
    energies, angles = np.array([8, 9, 14]) * keV, np.array([2, 7]) * mrad
    found = gz.reflectivity(ROUGH, energies, angles)
    assert found.dims == ("energy", "angle")
    assert found.values == approx(np.array([gz.reflectivity(ROUGH, e, angles) for e in energies]))


def test_an_electronic_bragg_peak_is_the_highest_of_a_fine_scan():
    stack, angles = "C 5 nm / 20 x (Pt 1 nm / C 3 nm) / Si", np.linspace(8, 15, 7001) * mrad
    best = angles[gz.reflectivity(stack, ENERGY, angles).values.argmax()]
    assert gz.bragg_angle(stack, ENERGY) == approx(best, abs=1 * urad)
    for other, words in (("3 x (Si 1 nm / Si 1 nm) / C", "extinct"), (CAVITY, "equal periods")):
        with pytest.raises(gz.InputError, match=words):
            gz.bragg_angle(other, ENERGY)


def test_antiparallel_layers_double_the_period():
    irons = {
        name: gz.Material("57Fe", sites=[gz.Site(33, to)]) for name, to in (("A", "x"), ("B", "-x"))
    }
    stack = gz.Stack.parse("10 x (A 1.5 nm / Cr 1 nm / B 1.5 nm / Cr 1 nm) / Si", irons)
    delta = (
        1
        - (
            3 * irons["A"].refractive_index(ENERGY) + 2 * gz.Material("Cr").refractive_index(ENERGY)
        ).real
        / 5
    )
    expected = math.sqrt((math.pi / (K * 5 * nm)) ** 2 + 2 * delta)
    assert gz.bragg_angle(stack, ENERGY) == approx(expected, abs=0.1 * mrad)


def test_a_file_with_a_size_and_a_divergence_counts_sweeps_and_optimises():
    text = (ROOT / "examples" / "synchrotron.toml").read_text("utf-8").replace(" rough 0.3 nm", "")
    text = text.replace(" rough 0.4 nm", "") + '[optimize]\nobjective = "count_rate"\n'
    experiment = loads(text + 'vary = { "beam.angle" = ["3 mrad", "4 mrad"] }')
    assert isinstance(experiment.beam, gz.SchellBeam)
    assert (
        loads(gz.Experiment(CAVITY, experiment.beam, experiment.pulse).to_toml()).beam
        == experiment.beam
    )
    over = {"beam.angle": np.linspace(3, 4, 21) * mrad}
    swept = gz.sweep(experiment, over, figures=["count_rate"], workers=1, progress=False)
    assert swept.count_rate.max() <= experiment.optimize().value <= 1.02 * swept.count_rate.max()
    changed = experiment.with_values({"beam.divergence": 50 * urad, "beam.fwhm": 5 * um}).beam
    assert (changed.divergence, changed.fwhm) == approx((50 * urad, 5 * um))
    assert changed.waist_y == approx(20 * um / FWHM)
    with pytest.warns(gz.ValidityWarning, match="does not fit"):
        short = gz.sweep(
            experiment,
            {"sample_length": [2 * mm, 1.0]},
            figures=["count_rate"],
            workers=1,
            progress=False,
        )
        gz.enhancement(
            experiment.with_values({"sample_length": 2 * mm}).stack, experiment.beam, tol=1e-2
        )
    caught = math.erf(math.sqrt(math.log(2)) * 2 * mm / experiment.beam.footprint)
    assert (short.count_rate[0] / short.count_rate[1]).item() == approx(caught, rel=1e-3)


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
def test_an_electronic_line_is_told_in_atoms_and_electronvolts():
    experiment = gz.load(ROOT / "examples" / "white_line.toml")
    result = experiment.with_values({"pulse.photons": 1e3, "pulse.bandwidth": "1 eV"}).run()
    words = [
        result.assumptions,
        result.warnings,
        *(one.attrs.get("long_name", "") for one in result.values()),
    ]
    assert "atoms" in result.excited_nuclei.long_name and "nucle" not in " ".join(words).replace(
        "_nuclei", ""
    )
    assert result.energy_offset.values[[0, -1]] == approx([-30 * eV, 30 * eV])
    assert "eV" in gz.plot.absorption(result).get_xlabel()


def test_a_pulse_s_absorption_is_the_excitation_that_does_not_decay_collectively():
    stack = "Pt 2.5 nm / C 6 nm / 57Fe 0.1 nm / C 6 nm / Pt"
    beam = gz.GaussianBeam(ENERGY, 3.25 * mrad, waist=30 * um)
    pulse = gz.Pulse(flux=1e10, spacing=192 * ns, bandwidth=meV)
    found = gz.decay.absorption(stack, beam, 0.0, pulse=pulse, fluorescence_yield=0.3)
    alone = gz.excite(stack, beam, pulse).excitation_rate / (
        1 + gz.decay.collective_line(stack, beam.angle).width
    )
    assert found.fluorescence_per_second == approx(0.3 * alone, rel=3e-3)


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
def test_a_short_sample_far_from_the_focus_selects_angles():
    layers = gz.Stack.parse(CAVITY)
    stack, focus = gz.Stack(layers.layers, "Pt", length=10 * mm), (-0.5, 0, -0.5 * math.tan(ANGLE))
    beam = gz.SchellBeam(ENERGY, ANGLE, fwhm=10 * um, divergence_fwhm=100 * urad, focus=focus)
    rays = np.random.default_rng(0).standard_normal((2, 400_000)) * [
        [5 * um / FWHM],
        [50 * urad / FWHM],
    ]
    is_caught = abs(-0.5 + (-focus[2] - rays[0]) / np.tan(ANGLE + rays[1])) < 5 * mm
    expected = (gz.reflectivity(layers, ENERGY, ANGLE + rays[1]).values * is_caught).mean()
    assert gz.decay.spectrum(stack, beam, 0.0).baseline == approx(expected, rel=0.01)
    assert gz.dose(stack, beam, PULSE, x=[0.0], z=[0.0], tol=1e-2).reflected == approx(
        expected, 0.01
    )
    with pytest.warns(gz.ValidityWarning, match="no footprint"):
        gz.decay.time_spectrum(stack, ANGLE, 0, pulse=PULSE)


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
def test_a_whole_period_holds_all_counts_at_any_resolution():
    options = {"pulse": gz.Pulse(flux=1e10, spacing=96 * ns, bandwidth=meV)}
    every = gz.decay.time_spectrum(CAVITY, ANGLE, 0, **options).count_rate
    found = gz.decay.time_spectrum(
        CAVITY, ANGLE, 0, window=(0, 96 * ns), resolution=4 * ns, **options
    )
    assert found.count_rate == approx(every, rel=1e-4)


@pytest.mark.parametrize(
    "up, down, period", [("x", "-x", 6), ("y", "-y", 3), ("z", "-z", 3), ("x", "x", 3)]
)
def test_antiparallel_layers_double_the_period_only_where_light_tells_them_apart(up, down, period):
    materials = {
        name: gz.Material("57Fe", name=name, sites=[gz.Site(field="33 T", direction=direction)])
        for name, direction in (("up", up), ("down", down))
    }
    stack = gz.Stack.parse("8 x (up 2 nm / Cr 1 nm / down 2 nm / Cr 1 nm) / Si", materials)
    bare = 0.08603 / (2 * period)  # λ/2d, and refraction moves it by less than 1 mrad
    assert bare < gz.bragg_angle(stack, "14.4125 keV") < bare + 1.2e-3
