"""One system of parameters: files, sweeps, the optimiser and sensitivities agree on every key."""

import dataclasses

import pytest
from cases import approx, beam_at

import grazer as gz
from grazer._base.inputs import Key
from grazer.experiment.experiment import contents_of
from grazer.experiment.loading import loads
from grazer.parameters.paths import input_keys
from grazer.parameters.setup import Tuning, parameters
from grazer.units import meV, mrad, nJ, nm

pytestmark = pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
FILE = """
format = 1
stack = "Pt 2 nm rough 0.3 nm / C 6 nm / 57Fe 1 nm / C 7 nm / own 1 nm / Ta 1 nm / Pt rough 0.2 nm"
sample_length = "10 mm"
materials.57Fe = {{ enrichment = 0.9, lamb_moessbauer = 0.8, transition = "iron" }}
materials.own = {{ delta = 1e-6, beta = 1e-8, index_energy = "14.4 keV" }}
materials.Ta = {{ transition = "white" }}
transitions.white = {{ energy = "9.88 keV", width = "5 eV", dipole = "1e-3 debye" }}
beam = {{ energy = "14.4 keV", angle = "3.4 mrad", focus = ["1 um", "2 nm", "3 nm"], {beam} }}
pulse = {{ energy = "1 nJ", {pulse} }}
[transitions.iron]
energy = "14.4 keV"
half_life = "98 ns"
alpha = 8.5
spin_ground = 0.5
spin_excited = 1.5
"""
PATHS = [
    "materials.own.index_energy",
    "sample_length", "substrate_roughness", "layers[0].roughness", "layers[-2].thickness",
    "layers[2].thickness, layers[4].thickness", "materials.C.density", "materials.57Fe.enrichment",
    "materials.Fe[57].lamb_moessbauer", "materials.own.delta", "materials.own.beta",
    "transitions.iron.energy", "transitions.iron.width", "transitions.iron.half_life",
    "transitions.iron.alpha", "transitions.white.dipole", "beam.energy", "beam.angle",
    "beam.focus.x", "beam.focus[2]", "pulse.energy", "pulse.photons", "pulse.duration",
    "pulse.bandwidth",
]  # fmt: skip
GAUSSIAN = ["beam.waist", "beam.waist_y", "beam.fwhm", "beam.divergence", "beam.astigmatism"]
CASES = [
    (
        'divergence = "0.3 mrad", astigmatism = "1 um"',
        'bandwidth = "1 meV", chirp = 1',
        [*PATHS, *GAUSSIAN, "pulse.relative_bandwidth", "pulse.chirp"],
    ),
    (
        'fwhm = ["80 nm", "200 nm"], astigmatism = "1 um"',
        'shape = "sase", duration = "25 fs", bandwidth = "1 eV"',
        [*PATHS[-8:], *GAUSSIAN],
    ),
    (
        'shape = "aperture", fwhm = "80 nm"',
        'shape = "sech", duration = "1 ps"',
        ["beam.energy", "beam.fwhm", "beam.numerical_aperture", "pulse.bandwidth"],
    ),
    (
        'fwhm = ["8 um", "20 um"], divergence_fwhm = ["20 urad", "40 urad"]',
        'bandwidth = "1 meV", spacing = "440 ns", train = 9, repetition_rate = "10 Hz"',
        [
            *(
                f"beam.{key}"
                for key in ("fwhm", "waist_y", "divergence", "divergence_fwhm", "divergence_y")
            ),
            *(f"pulse.{key}" for key in ("flux", "spacing", "repetition_rate")),
        ],
    ),
]


def setup_of(experiment):
    return contents_of(experiment).setup


@pytest.mark.parametrize(("beam", "pulse", "names"), CASES)
def test_a_path_changes_objects_as_it_changes_the_file(beam, pulse, names):
    experiment = loads(FILE.format(beam=beam, pulse=pulse))
    setup = setup_of(experiment)
    for name in names:
        tuning = Tuning(setup, parameters([name], setup))
        value = 1.03 * tuning.start
        assert tuning.at(value) != setup, name
        assert tuning.at(value) == setup_of(experiment.with_values({name: value[0]})), name


SPLIT = """
format = 1
stack = "181Ta 1 nm / 57Fe 1 nm / Pt"
beam = { energy = "14.4 keV", angle = "3 mrad", waist = "1 um" }
[materials.181Ta]
sites = [{ field_gradient = "1e21 V/m^2" }]
[materials.57Fe]
debye_temperature = "400 K"
temperature = "300 K"
[[materials.57Fe.sites]]
field = "30 T"
direction = [1, 2, 3]
quadrupole_splitting = "0.3 mm/s"
asymmetry = 0.2
axes = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]
isomer_shift = "0.1 mm/s"
broadening = 0.5
field_spread = "1 T"
[[materials.57Fe.sites]]
field = "20 T"
azimuth = "30 deg"
tilt = "10 deg"
oriented_share = 0.8
quadrupole_splitting = "0.2 mm/s"
gradient_azimuth = "20 deg"
gradient_tilt = "40 deg"
gradient_roll = "50 deg"
shift_spread = "0.05 mm/s"
splitting_spread = "0.05 mm/s"
"""
OF_ANOTHER_SITE = (
    "azimuth tilt oriented_share gradient_azimuth gradient_tilt gradient_roll shift_spread "
    "splitting_spread"
)
OF_A_SITE = "field direction[1] quadrupole_splitting asymmetry isomer_shift broadening field_spread"
SPLIT_PATHS = [
    *(f"materials.57Fe.sites[0].{key}" for key in [*OF_A_SITE.split(), "weight"]),
    *(f"materials.57Fe.sites[1].{key}" for key in OF_ANOTHER_SITE.split()),
    *(f"materials.57Fe.{key}" for key in ("temperature", "debye_temperature")),
    "materials.181Ta.sites[0].field_gradient",
    *(
        f"transitions.181Ta.{a}_{b}"
        for a in ("moment", "quadrupole")
        for b in ("ground", "excited")
    ),
]


@pytest.mark.parametrize("name", SPLIT_PATHS)
def test_a_site_s_path_changes_objects_as_it_changes_the_file(name):
    experiment = loads(SPLIT).with_values({"transitions.181Ta.energy": "6.214 keV"})
    setup = setup_of(experiment)
    tuning = Tuning(setup, parameters([name], setup))
    value = 1.03 * tuning.start
    assert setup != tuning.at(value) == setup_of(experiment.with_values({name: value[0]}))


FOILS = """
format = 1
[[path]]
polarization = "s"
extinction = 1e-6
transmission = 0.5
[[path]]
material = "steel-57Fe"
thickness = "1 um"
velocity = "1 mm/s"
thickness_spread = 0.1
motion = { step = "9 pm", delay = "9 ns", rise_time = "2 ns", modulation = 1, frequency = "9 MHz" }
[[path]]
material = "Al"
thickness = "1 um"
motion = { phase_step = "9 deg", amplitude = "9 pm", frequency = "9 MHz", phase = "9 deg" }
"""
FOIL_PATHS = [
    *(f"path[0].{key}" for key in ("extinction", "transmission")),
    *(f"path[1].{key}" for key in ("thickness", "velocity", "thickness_spread")),
    *(f"path[1].motion.{key}" for key in ("step", "delay", "rise_time", "modulation", "frequency")),
    *(f"path[2].motion.{key}" for key in ("phase_step", "amplitude", "phase")),
    "materials.Al.density",
    "materials.steel-57Fe.sites[0].isomer_shift",
]


@pytest.mark.parametrize("name", FOIL_PATHS)
def test_an_element_s_path_changes_objects_as_it_changes_the_file(name):
    setup = setup_of(experiment := loads(FOILS))
    tuning = Tuning(setup, parameters([name], setup))
    value = 1.03 * tuning.start
    assert setup != tuning.at(value) == setup_of(experiment.with_values({name: value[0]}))


def test_those_cases_cover_every_numeric_key():
    def numeric(keys):
        for name, key in keys.items():
            yield from [name] * bool(key.allowed) if isinstance(key, Key) else numeric(key.keys)

    tried = " ".join(name for *_, names in CASES for name in [*names, *SPLIT_PATHS, *FOIL_PATHS])
    of_files = {"pixel", "distance", "max_angle"}  # of beams that need a file
    of_files |= {"times", "displacements"}  # of a motion, which are lists
    assert {name for name in numeric(input_keys().keys) if name not in tried} == of_files


def test_the_optimiser_reaches_a_density_and_a_roughness():
    experiment = gz.Experiment("Pt 2.5 nm / C 6 nm / 57Fe 2 nm / C 6 nm / Pt", beam_at(waist=1e-6))
    for name, ends in (("materials.C.density", (1500, 3000)), ("layers[0].roughness", (0, 5e-10))):
        grid = {name: {"from": ends[0], "to": ends[1], "points": 21}}
        swept = gz.sweep(experiment, grid, workers=1, progress=False).enhancement_intensity
        best = gz.optimize(experiment.stack, experiment.beam, vary={name: ends})
        assert swept.max() - 1e-5 <= best.value <= 1.002 * swept.max()
        assert experiment.with_design(best).run().enhancement_intensity == approx(best.value, 1e-5)


def test_the_optimiser_reaches_the_pulse():
    stack, beam = "C 6 nm / 57Fe 2 nm / Pt", beam_at(waist=100 * nm)
    pulse = gz.Pulse(energy=1 * nJ, bandwidth=5 * meV)
    vary = {"pulse.bandwidth": (1 * meV, 10 * meV)}
    best = gz.optimize(stack, beam, vary=vary, pulse=pulse, objective="excited_fraction")
    assert best.pulse.bandwidth == approx(1 * meV)
    assert best.value == approx(5 * gz.excite(stack, beam, pulse).peak_excited_fraction, 1e-4)
    assert gz.Experiment(stack, beam, pulse).with_design(best).pulse == best.pulse


def test_the_step_of_a_tie_is_a_common_offset():
    text, beam = "Pt 2.5 nm / C {} nm / 57Fe 2 nm / C {} nm / Pt", beam_at(waist=100 * nm)
    steps = {"layers[1].thickness, layers[3].thickness": 0.5 * nm, "beam.angle": 1e-6 * mrad}
    table = gz.sensitivity(text.format(4, 8), beam, steps)
    before, after = (gz.enhancement(text.format(4 + d, 8 + d), beam).intensity for d in (0, 0.5))
    assert table.change_up[0] == approx(after - before, 1e-4)
    assert abs(table.change_up[1]) < 1e-4


def test_a_key_that_no_objective_depends_on_is_refused():
    with pytest.raises(gz.InputError, match="no objective depends on it"):
        gz.sensitivity("57Fe 2 nm / Pt", beam_at(), "output.tol")


def test_replace_keeps_an_experiment_s_settings():
    experiment = loads(FILE.format(beam='waist = "1 um"', pulse='duration = "1 ps"') + "[decay]\n")
    assert dataclasses.replace(experiment) == experiment
    assert "[decay]" in dataclasses.replace(experiment, title="other").to_toml()


@pytest.mark.parametrize(
    ("vary", "errors"),
    [
        ("pulse.energy", "pulse.photons"),
        ("beam.waist", "beam.fwhm"),
        ("beam.waist", "beam.waist_y"),
    ],
)
def test_an_error_cannot_undo_what_is_varied(vary, errors):
    options = {"vary": {vary: (1e-7, 2e-7)}, "errors": {errors: 1e-9}}
    pulse = gz.Pulse(energy=1 * nJ, bandwidth=1 * meV)
    with pytest.raises(gz.InputError, match=errors):
        gz.optimize("57Fe 2 nm / Pt", beam_at(), pulse=pulse, **options)


def test_one_number_is_not_taken_for_an_unequal_pair():
    beam = gz.ApertureBeam("14.4 keV", 3 * mrad, fwhm=(100 * nm, 200 * nm))
    with pytest.raises(gz.InputError, match="different directions"):
        gz.sensitivity("57Fe 2 nm / Pt", beam, "beam.fwhm")


def test_a_key_that_is_zero_can_be_varied():
    pulse, beam = gz.Pulse(energy=1 * nJ, duration=1e-12), beam_at()
    best = gz.optimize(
        "57Fe 2 nm / Pt",
        beam,
        pulse=pulse,
        vary={"pulse.chirp": (0, 2)},
        objective="excited_fraction",
    )
    assert best.pulse.chirp == 0
