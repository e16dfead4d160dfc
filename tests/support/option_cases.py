"""A change of every argument of a public function, and of every key of an experiment file.

A case is one line: the option, and its other value. By default the result's numbers must change.
`Says` marks a case that must be refused or warned of, and `Only` one whose effect is no number.
"""

from typing import Any, NamedTuple

import h5py
import numpy as np
from cases import CAVITY, ENERGY

import grazer as gz
from grazer.units import eV, fs, meV, mJ, mrad, nJ, nm, ns, um


class Says(NamedTuple):
    """An error or a new warning must match `words`."""

    value: Any
    words: str


class Only(NamedTuple):
    """No number need change, but `holds(result)` must."""

    value: Any
    holds: Any


class Given(NamedTuple):
    """A case that needs other options to be set, before and after the change."""

    context: dict
    value: Any


class Elsewhere(NamedTuple):
    """It changes where or how a result is made, which the named test checks."""

    test: str


# ---------------------------------------------------------------- Python

OTHER = "Pt 2 nm / C 7 nm / 57Fe 1 nm / C 6 nm / Pt"
ROUGH = "Pt 2.5 nm rough 0.3 nm / C 6 nm rough 0.3 nm / 57Fe 2 nm / C 6 nm / Pt"
TWO_LAYERS = "Pt 2 nm / 57Fe 1 nm / C 9 nm / 57Fe 1 nm / Pt"
TWO_LINES = "Pt 2 nm / 57Fe 1 nm / C 9 nm / 119Sn 1 nm / Pt"
SCANDIUM = "Pt 2 nm / C 6 nm / 45Sc 1 nm / C 6 nm / Pt"
TIN, ANGLE = gz.transition("119Sn").energy, 3.337 * mrad
BEAM, WIDER = (gz.GaussianBeam(ENERGY, ANGLE, waist=waist) for waist in (100 * nm, 200 * nm))
PULSE, STRONGER = (gz.Pulse(energy=energy, bandwidth=1 * meV) for energy in (1 * nJ, 3 * nJ))
SASE = gz.SasePulse(energy=1 * mJ, duration=25 * fs, bandwidth=1 * eV, shots=2)
CHIRPED = gz.Pulse(energy=1 * mJ, bandwidth=1 * meV, chirp=1.0)
LONG = gz.Pulse(photons=1e6, duration=20 * ns)
IN_SCANDIUM = {
    "stack": SCANDIUM,
    "beam": gz.GaussianBeam(gz.transition("45Sc").energy, 4 * mrad, waist=100 * nm),
    "pulse": gz.Pulse(energy=1e5, bandwidth=1 * meV),
}
TIMED = {"pulse": gz.Pulse(flux=1e9, spacing=96 * ns, bandwidth=meV), "window": (9 * ns, 80 * ns)}
LATE = gz.Detector((9 * ns, 80 * ns))
SCANNED = {"stack": (CAVITY, gz.Foil("57Fe", um, velocity="scan")), "velocities": [0, 1e-3]}
DRIVE = {"velocities": (..., Given(SCANNED, [0, 2e-3]), Says([0, 1e-3], "scan"))}
MAGNETIC = gz.Material("57Fe", sites=[gz.Site(33, "y")])
PAIR, TIMES = [(0, 0, 9.5 * nm), (0, 0.3 * nm, 9.5 * nm)], [0, 5 * ns, 20 * ns]
FAR_PAIR = [PAIR[0], (3 * nm, 0, 12 * nm)]
ANGLES = {"beam.angle": (3 * mrad, 4 * mrad)}
EXCITING = {"objective": "excited_fraction", "pulse": PULSE}


def intensity_at_the_surface(stack, beam):
    return abs(gz.standing_wave(stack, beam.energy, beam.angle, 0.0).item()) ** 2


def peaked_in_angle(stack, beam):
    return np.sinc(beam.angle / mrad - 3.4)


def experiment(stack):
    return gz.Experiment(stack, BEAM, PULSE)


def uses(**arguments):
    """Each is (its usual value, its cases...). `...` leaves the argument out."""
    return arguments


STACK = {"stack": (CAVITY, OTHER)}
FOCUSED = STACK | uses(beam=(BEAM, WIDER))
PULSED = FOCUSED | uses(pulse=(PULSE, STRONGER))
AT_ENERGY = STACK | uses(energy=(ENERGY, 1.01 * ENERGY))
POLARIZED = uses(polarization=(..., "p"))
SIDED = POLARIZED | uses(
    side=(..., Given({"stack": "Pt 2 nm / C 20 nm / Pt 3 nm / C"}, "substrate"))
)
AT_ANGLE = uses(angle=(ANGLE, 4 * mrad))
SLICED = uses(tol=(1e-2, Given({"stack": ROUGH}, 1e-7)))
TOL = uses(tol=(1e-2, 1e-6))
PLACE = uses(x=(0.0, 1 * um), y=(0.0, 50 * nm), z=(9 * nm, 5 * nm))
ONE_LINE = uses(
    energy=(..., Given({"stack": TWO_LINES, "energy": ENERGY}, TIN), Says("8 keV", "keV"))
)
THIN = STACK | AT_ANGLE | POLARIZED | ONE_LINE
SHIFTED = uses(isomer_shift=(..., 3.0, {2: 3.0}), broadening=(..., 2.0, {2: 2.0}))
SPECTRAL = (
    STACK
    | SHIFTED
    | uses(
        incidence=(ANGLE, 4 * mrad, BEAM),
        polarization=(..., "p", Given({"incidence": BEAM}, Says("p", "its own polarization"))),
        energy=(*ONE_LINE["energy"], Given({"incidence": BEAM}, Says(TIN, "its own"))),
        analyzer=(..., "p", Given({"incidence": BEAM}, "45 deg")),
        tol=SLICED["tol"],
    )
)
NUCLEI = STACK | uses(
    positions=(PAIR, [PAIR[0], (0, 0.5 * nm, 9.5 * nm)]),
    transition=(..., Given({"stack": TWO_LINES, "transition": "57Fe"}, "119Sn")),
    dipole=(..., (0, 1, 0)),
    tol=(1e-2, Given({"positions": FAR_PAIR}, 1e-10)),
)
OBJECTIVE = FOCUSED | uses(
    objective=(..., intensity_at_the_surface, Given({"pulse": PULSE}, "excitation_per_dose")),
    layer=(
        ...,
        1,
        Given(EXCITING | {"stack": TWO_LAYERS, "layer": 1}, 3),
        Given({"objective": intensity_at_the_surface}, Says(1, "layer")),
    ),
    detection=(
        ...,
        Given({"objective": "delayed_photons", "pulse": PULSE}, {"window": (9 * ns, 80 * ns)}),
        Says({"window": (9 * ns, 80 * ns)}, "detection"),
    ),
    detector=(..., Given({"objective": "delayed_photons", "pulse": PULSE}, LATE)),
    sublevels=(..., Given(EXCITING | IN_SCANDIUM, True), Says(True, "have no effect")),
    damping=(..., Given(EXCITING | {"pulse": LONG}, False), Says(True, "have no effect")),
)
QUICK = {"objective": peaked_in_angle, "errors": {"beam.angle": 0.1 * mrad}}
DRIVEN = {"initial": None, "beam": BEAM, "pulse": PULSE}

STRONG = (
    FOCUSED
    | SHIFTED
    | uses(
        window=((0, 9 * ns), (0, 5 * ns)),
        efficiency=(..., 0.5),
        detector=(..., Given({"window": None}, LATE), Says(LATE, "window is given twice")),
        free=(..., "rate"),
        velocities=(..., Elsewhere("decay/test_behind.py")),
        tol=(0.1, 1e-3),
        progress=(..., Elsewhere("evaluation/test_results.py")),
    )
)

FUNCTIONS = {
    "reflectivity": AT_ENERGY
    | AT_ANGLE
    | SIDED
    | uses(
        roughness=(..., Given({"stack": ROUGH}, "profile")),
        tol=(1e-2, Given({"stack": ROUGH, "roughness": "profile"}, 1e-7)),
    ),
    "transmission": AT_ENERGY | AT_ANGLE | SIDED | SLICED,
    "standing_wave": AT_ENERGY | AT_ANGLE | SIDED | SLICED | uses(z=PLACE["z"]),
    "modes": AT_ENERGY | SIDED | uses(count=(1, 2)),
    "field": FOCUSED
    | PLACE
    | TOL
    | uses(
        method=(..., "fft"),
        grid=(..., Given({"method": "fft"}, (400, 64)), Says((400, 64), "applies only to")),
    ),
    "intensity": FOCUSED | PLACE | TOL,
    "bragg_angle": uses(
        stack=("5 x (Pt 1 nm / C 3 nm) / Si", "5 x (Pt 1 nm / C 4 nm) / Si"),
        energy=(ENERGY, TIN),
        order=(..., 2),
        side=(..., "substrate"),
    ),
    "decay.absorption": {name: one for name, one in SPECTRAL.items() if name != "analyzer"}
    | uses(detuning=([0.0, 5.0], [0.0, 9.0]), fluorescence_yield=(..., 0.3), pulse=(..., PULSE)),
    "enhancement": FOCUSED | TOL | uses(layer=(..., 1)),
    "angular_spectrum": FOCUSED | uses(z=PLACE["z"], grid=((16, 8), (32, 8))),
    "pulse_area": uses(
        transition=("57Fe", gz.transition("57Fe", energy=ENERGY * (1 + 2e-8))),
        beam=(BEAM, WIDER),
        pulse=(PULSE, STRONGER),
        lamb_moessbauer=(..., 0.5),
    ),
    "chi_source": uses(pulse=(PULSE, STRONGER), energy=(ENERGY, TIN)),
    "isotopes": uses(waist=(40 * nm, 80 * nm), bandwidth=(..., 2 * meV)),
    "excite": PULSED
    | TOL
    | uses(
        x=([0.0], [1 * um]),
        z=([9 * nm], [10 * nm]),
        sublevels=(..., Given(IN_SCANDIUM | {"z": None}, True)),
        damping=(..., Given({"pulse": LONG}, False), True),
    ),
    "dose": PULSED | TOL | uses(x=([0.0], [1 * um]), z=([9 * nm], [1 * nm])),
    "bloch": uses(
        transition=("57Fe", gz.transition("57Fe", energy=ENERGY * (1 + 2e-8))),
        beam=(BEAM, WIDER),
        pulse=(PULSE, STRONGER),
        amplitude=(..., 2.0),
        shot=(..., Given({"pulse": SASE}, 1), Says(1, "shot")),
        damping=(..., False),
        tol=(1e-2, Given({"pulse": CHIRPED}, 1e-11)),
    ),
    "pulse_field": PULSED
    | PLACE
    | TOL
    | uses(time=(0.0, 500 * fs), shot=(..., Given({"pulse": SASE}, 1), Says(1, "shot"))),
    "forward_scattering": uses(
        material=("57Fe", "57Fe2O3"),
        thickness=(1 * um, 2 * um),
        time=(TIMES, [0, 1 * ns, 2 * ns]),
        detuning=([0.0, 1.0], [0.0, 2.0]),
        polarization=(..., Given({"material": MAGNETIC}, "p")),
        analyzer=(..., "p"),
        source=(..., 1.0, ([-1, 0, 1], [1, 2, 1])),
        pulse=(..., PULSE, Given({"pulse": PULSE}, gz.Pulse(energy=1 * nJ, bandwidth=2 * meV))),
    ),
    "count_rate": uses(
        material=("57Fe", "57Fe2O3"),
        thickness=(1 * um, 2 * um),
        pulse=(PULSE, STRONGER),
        spacing=(200 * ns, 100 * ns),
        polarization=(..., Given({"material": MAGNETIC}, "p")),
    ),
    "transition": uses(
        name=("57Fe", "119Sn"),
        energy=(..., 1.001 * ENERGY),
        moment_ground=(..., "0.1 mu_N"),
        moment_excited=(..., "0.1 mu_N"),
        quadrupole_ground=(..., Given({"name": "181Ta"}, "1 barn")),
        quadrupole_excited=(..., "1 barn"),
    ),
    "sensitivity": OBJECTIVE
    | uses(
        parameters=(["beam.angle"], ["beam.waist"], {"beam.angle": 0.1 * mrad}),
        pulse=(..., Given(EXCITING, STRONGER), Says(PULSE, "pulse")),
    ),
    "optimize": OBJECTIVE
    | uses(
        vary=(
            ANGLES,
            {"beam.angle": (5 * mrad, 6 * mrad)},
            Given({"pulse": PULSE}, Says(ANGLES | {"pulse.energy": (nJ, mJ)}, "pulse.energy")),
        ),
        pulse=(..., Given(EXCITING, STRONGER), Only(PULSE, lambda best: best.pulse == PULSE)),
        minimize=(..., Elsewhere("design/test_goal.py")),
        targets=(..., Elsewhere("design/test_goal.py")),
        limits=(..., Elsewhere("design/test_goal.py")),
        materials=(..., {"substrate": ["Pd"]}),
        max_dose=(..., Given({"pulse": PULSE}, 2 * eV), Says(eV, "needs a pulse")),
        errors=(..., Given(QUICK | {"errors": None}, QUICK["errors"])),
        seed=(..., Given(QUICK, 1)),
        effort=(..., Given(QUICK, 2)),
        progress=(..., Elsewhere("test_progress_is_reported")),
    ),
    "sweep": uses(
        experiment=(experiment(CAVITY), experiment(OTHER)),
        over=(
            {"beam.waist": [100 * nm]},
            {"beam.waist": [200 * nm]},
            Says({"output.x_points": [5, 7]}, "output.x_points"),
            Says({"pulse.energy": [nJ, mJ]}, "pulse.energy"),
        ),
        figures=(["enhancement_intensity"], ["peak_dose"]),
        workers=(1, Elsewhere("sweeps/test_grid.py")),
        scheduler=(..., Elsewhere("sweeps/test_grid.py")),
        checkpoint=(..., Elsewhere("sweeps/test_grid.py")),
        progress=(False, Elsewhere("test_progress_is_reported")),
    ),
    "fit": dict.fromkeys(
        (
            "stack",
            "scans",
            "vary",
            "define",
            "priors",
            "posterior",
            "roughness",
            "seed",
            "effort",
            "progress",
        ),
        (..., Elsewhere("fitting/test_fit.py")),
    ),
    "load": uses(source=(..., Elsewhere("test_a_key_changes_a_run"))),
    "read_scan": dict.fromkeys(
        ("source", "axis", "wavelength", "energy", "signal", "columns", "scan"),
        (..., Elsewhere("formats/test_scans.py")),
    ),
    "read_map": dict.fromkeys(
        (
            "source",
            "velocity",
            "time",
            "rows",
            "columns",
            "signal",
            "bins",
            "rebin",
            "exposure",
            "drive",
        ),
        (..., Elsewhere("fitting/test_map_reading.py")),
    ),
    "open_result": uses(path=(..., Elsewhere("experiment/test_store.py"))),
    "save_result": uses(
        result=(..., Elsewhere("experiment/test_store.py")),
        path=(..., Elsewhere("experiment/test_store.py")),
    ),
    "decay.collective_line": THIN | uses(layer=(..., Given({"stack": TWO_LAYERS}, 1))),
    "decay.coupling_matrix": THIN,
    "decay.mean_field": THIN | SHIFTED | uses(pulse_area=(1.0, 2.0), time=(TIMES, [0, ns, 2 * ns])),
    "decay.spectrum": SPECTRAL | DRIVE | uses(detuning=([0.0, 5.0], [0.0, 9.0]), source=(..., 1.0)),
    "decay.time_spectrum": SPECTRAL
    | DRIVE
    | uses(
        time=(TIMES, [0, ns, 2 * ns]),
        pulse=(..., PULSE, Given({"pulse": PULSE}, STRONGER)),
        efficiency=(..., Given(TIMED, 0.5), Given({"pulse": PULSE}, Says(0.5, "spacing"))),
        resolution=(..., Given(TIMED, 2 * ns), Says(2 * ns, "spacing")),
        detector=(..., Given({"pulse": PULSE}, LATE)),
        counts=(..., Given(TIMED, 100), Says(100, "spacing")),
        window=(
            ...,
            Says((5 * ns, 50 * ns), "a pulse"),
            Given({"pulse": PULSE}, (5 * ns, 50 * ns)),
        ),
    ),
    "decay.maxwell_bloch": STRONG
    | uses(
        pulse=(PULSE, STRONGER),
        time=([0, ns], [0, 2 * ns]),
        maps=(..., 0.0),
    ),
    "decay.nonlinearity": STRONG
    | uses(pulse=(PULSE, gz.Pulse(energy=nJ, bandwidth=2 * meV)), energies=([nJ], [mJ])),
    "decay.green": AT_ENERGY
    | AT_ANGLE
    | POLARIZED
    | SLICED
    | uses(z=PLACE["z"], source=(9 * nm, 3 * nm)),
    "decay.green_tensor": AT_ENERGY
    | uses(
        point=(PAIR[0], (0, 0, 9 * nm)),
        source=(PAIR[1], (0, 0, 9 * nm)),
        tol=(1e-2, Given({"source": FAR_PAIR[1]}, 1e-10)),
    ),
    "decay.couplings": NUCLEI,
    "decay.master_equation": NUCLEI
    | uses(
        time=(TIMES, [0, ns, 2 * ns]),
        initial=(np.pi, 1.0, Given(DRIVEN, Says(1.0, "either"))),
        beam=(..., Given(DRIVEN, WIDER), Says(BEAM, "either")),
        pulse=(..., Given(DRIVEN, STRONGER), Says(PULSE, "either")),
        through_pulse=(..., Given(DRIVEN, True), Says(True, "needs a beam")),
    ),
}

# ---------------------------------------------------------------- experiment files


def _gaussian(width, points=33):
    u = np.linspace(-1, 1, points)
    return np.exp(-(u[:, None] ** 2 + u**2) / width**2) + 0j


def write_data_files(folder):
    for name, width in (("a", 0.25), ("b", 0.22)):
        np.save(folder / f"{name}.npy", _gaussian(width))
        time = np.linspace(-400, 400, 81)
        rows = (f"{one}, {np.exp(-((one / (400 * width)) ** 2))}, 0" for one in time)
        (folder / f"{name}.csv").write_text("\n".join(["time (fs), re, im", *rows]))
        spectrum = f"detuning (meV), intensity\n-1, 0\n0, 1\n{4 * width}, 0"
        (folder / f"{name}.txt").write_text(spectrum)
    with h5py.File(folder / "a.ptyr", "w") as file:
        for name, width in (("Sa", 0.25), ("Sb", 0.22)):
            tilted = _gaussian(width) * np.exp(0.1j * np.arange(len(_gaussian(width))))[:, None]
            file[f"content/probe/{name}/data"] = tilted[None]
            file[f"content/probe/{name}/_psize"] = [30 * nm, 30 * nm]
    for name, stack in (("a", "Pt 2 nm / C 9 nm / Pt"), ("b", "Pt 3 nm / C 9 nm / Pt")):
        (folder / f"{name}.yaml").write_text(gz.Stack.parse(stack).to_orso())


# Contexts are changes to PLAIN, by dotted keys. None removes a key.
PLAIN = {
    "format": 1,
    "stack": CAVITY,
    "beam.angle": "3.337 mrad",
    "beam.waist": "100 nm",
    "output.x_points": 5,
    "output.z_points": 5,
    "output.tol": 1e-2,
}
PULSED = {"pulse.energy": "1 nJ", "pulse.bandwidth": "1 meV"}
DECAY = {"decay.broadening": 0.0}
COUNTED = PULSED | DECAY
P = {"beam.polarization": "p"}
BELOW = {"stack": "Pt 2 nm / C 6 nm / 57Fe 2 nm / C 6 nm / Pt 2 nm / C", "beam.side": "substrate"}
NO_LINE = {"stack": "Pt 2 nm / C 9 nm / Pt", "beam.energy": "14.4 keV"}
UNSIZED = {"beam.waist": None}
APERTURE = UNSIZED | {"beam.shape": "aperture", "beam.fwhm": "200 nm"}
SAMPLED = UNSIZED | {"beam.shape": "sampled", "beam.file": "a.npy", "beam.pixel": "30 nm"}
PROBE = SAMPLED | {"beam.file": "a.ptyr", "beam.pixel": None}
PROBE |= {"beam.select": "Sa", "beam.towards": "last row"}
SPECTRUM = UNSIZED | {"beam.shape": "spectrum", "beam.file": "a.npy", "beam.max_angle": "0.5 mrad"}
SECH, SQUARE = (PULSED | {"pulse.shape": shape} for shape in ("sech", "square"))
NOISY = PULSED | {"pulse.shape": "sase", "pulse.duration": "25 fs", "pulse.bandwidth": "1 eV"}
NOISY |= {"pulse.shots": 2}
TRACE = {"pulse.shape": "sampled", "pulse.file": "a.csv", "pulse.energy": "1 nJ"}
MEASURED = TRACE | {"pulse.shape": "spectrum", "pulse.file": "a.txt"}
UNTIMED = PULSED | {"pulse.bandwidth": None}
SLOW = UNTIMED | {"pulse.duration": "20 ns", "pulse.energy": "1e-3 nJ"}
SPIN = PULSED | {"stack": SCANDIUM, "pulse.energy": "1e5 J"}
OWN_INDEX = {"materials.C.delta": 2e-6, "materials.C.beta": 1e-9}
OWN_LINE = PULSED | {
    "stack": "Pt 2.5 nm / C 6 nm / film 2 nm / C 6 nm / Pt",
    "materials.film.formula": "Fe2O3",
    "materials.film.transition": "mine",
    "materials.film.enrichment": 1.0,
    "transitions.mine.energy": "14.4 keV",
    "transitions.mine.width": "5 neV",
    "transitions.mine.element": "Fe",
}
NUCLEAR = OWN_LINE | {"transitions.mine.alpha": 8.0}
NUCLEAR |= {"transitions.mine.spin_ground": 0.5, "transitions.mine.spin_excited": 1.5}
ELECTRONIC = OWN_LINE | {"transitions.mine.dipole": "1e-6 debye"}
STEEP = NUCLEAR | DECAY | {"beam.angle": "0.3 rad", "transitions.mine.multipole": "E1"}
STEEP |= dict.fromkeys(PULSED)


def layers(**first):
    iron = {"material": "57Fe", "thickness": "2 nm"}
    return [{"material": "C", "thickness": "6 nm"} | first, iron]


def group(*inner):
    return [{"repeat": 2, "layers": list(inner)}, layers()[1]]


TABLES = {"stack": None, "layers": layers(), "substrate": "Pt"}
OPTIMIZED = {"optimize.vary": {"beam.angle": ["3 mrad", "4 mrad"]}}
ROBUST = OPTIMIZED | {"optimize.errors": {"beam.angle": "0.1 mrad"}}
SWEPT = {"sweep.over": {"beam.waist": ["100 nm"]}}


def key(name, value, *contexts, of=None):
    """In each context, or else in the plain one. `of` names results that must each change."""
    return [(name, value, context, of) for context in contexts or ({},)]


def site(**more):
    """A context with one site that has both kinds of field, and a second."""
    axes = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]
    first = {"field": "5 T", "direction": [1, 1, 0], "field_gradient": "2e21 V/m^2", "axes": axes}
    return [{name: one for name, one in (first | more).items() if one is not None}, {}]


def site_key(name, value, **context):
    before = SITED | {"materials.57Fe.sites": site(**context)}
    return key(f"materials.57Fe.sites.{name}", site(**context | {name: value}), before, of=split)


split, SITED = ["spectrum"], DECAY | {"materials.57Fe.sites": site(), "decay.detuning": [-20, 20]}
WARM = PULSED | {"materials.57Fe.debye_temperature": "470 K", "materials.57Fe.temperature": "9 K"}
SCHELL = {"beam.divergence_fwhm": "0.5 mrad", "beam.shape": "schell"}
EVEN = PULSED | {"pulse.spacing": "192 ns", "decay.window": ["9 ns", "150 ns"]}
TRAINS, rates = EVEN | {"pulse.train": 5, "pulse.repetition_rate": "10 Hz"}, ["count_rate"]
xi, excited = ["enhancement_intensity"], ["excited_fraction", "excited_nuclei"]
FOIL = {"material": "steel-57Fe", "thickness": "1 um"}
ON_A_DRIVE = {"path": [{"sample": True}, FOIL | {"velocity": "scan"}]}
ON_A_DRIVE |= {"decay.velocities": ["-1 mm/s", "1 mm/s"], "decay.velocity_points": 3}
counts = ["delayed_photons"]
KEYS = [
    *key("format", Says(2, "format")),
    *key("title", Only("Pt", lambda result: result.attrs["title"] == "Pt")),
    *key("stack", OTHER, of=xi),
    *key("substrate", "Pd", TABLES, of=xi),
    *key("substrate", Says("Pd", "Remove the key substrate")),
    *key("substrate_roughness", "0.3 nm", {}, TABLES, of=xi),
    *key("sample_length", "30 um", {}, P, BELOW, APERTURE, of=["reflected"]),
    *key("sample_length", "30 um", COUNTED, of=["excited_nuclei", *counts]),
    *key("layers", layers()[1:], TABLES, of=xi),
    *key("layers.material", layers(material="Si"), TABLES, of=xi),
    *key("layers.thickness", layers(thickness="9 nm"), TABLES, of=xi),
    *key("layers.roughness", layers(roughness="0.3 nm"), TABLES, of=xi),
    *key("layers.repeat", layers(repeat=2), TABLES, of=xi),
    *key("layers.layers", group(*layers()), TABLES | {"layers": group(layers()[0])}),
    *key("orso", "b.yaml", NO_LINE | {"stack": None, "orso": "a.yaml"}, of=["reflectivity"]),
    *key("materials.C.formula", "B4C", of=xi),
    *key("materials.C.density", "1.8 g/cm^3", of=xi),
    *key("materials.C.density", "1.8 g/cm^3", OWN_INDEX | PULSED, of=["layer_dose"]),
    *key("materials.Si.density", Says("2 g/cm^3", "not in the stack")),
    *key("materials.57Fe.enrichment", 0.5, COUNTED, of=["excited_nuclei", *counts]),
    *key("materials.C.enrichment", Says(0.5, "enrichment")),
    *key("materials.57Fe.lamb_moessbauer", 0.5, COUNTED, of=[*excited, *counts]),
    *key("materials.C.lamb_moessbauer", Says(0.5, "lamb_moessbauer")),
    *key(
        "materials.Fe.transition",
        "57Fe",
        NO_LINE | {"stack": "Fe 2 nm / Pt", "beam.energy": "14.4125 keV"},
    ),
    *key("materials.57Fe.sites", site(field="9 T"), SITED, of=split),
    *site_key("field", "9 T"),
    *site_key("direction", "in-plane"),
    *site_key("field_gradient", "4e21 V/m^2"),
    *site_key("quadrupole_splitting", "0.5 mm/s", field_gradient=None),
    *site_key("asymmetry", 0.5),
    *site_key("axes", [[0, 1, 0], [0, 0, 1], [1, 0, 0]]),
    *site_key("isomer_shift", "0.2 mm/s"),
    *site_key("broadening", 1.0),
    *site_key("field_spread", "0.5 T"),
    *site_key("weight", 3),
    *site_key("azimuth", "20 deg", direction=None),
    *site_key("tilt", "20 deg", direction=None),
    *site_key("oriented_share", 0.5),
    *site_key("gradient_azimuth", "20 deg", axes=None),
    *site_key("gradient_tilt", "20 deg", axes=None),
    *site_key("gradient_roll", "20 deg", axes=None, gradient_tilt="20 deg", asymmetry=0.5),
    *site_key("shift_spread", "0.01 mm/s"),
    *site_key("splitting_spread", "0.01 mm/s", field_gradient=None),
    *site_key("field_distribution", [["0 T", "1 T"], [1, 2]]),
    *site_key("shift_distribution", [["0 mm/s", "0.1 mm/s"], [1, 2]]),
    *site_key("splitting_distribution", [["0 mm/s", "0.1 mm/s"], [1, 2]], field_gradient=None),
    *key("materials.57Fe.sites.lamb_moessbauer", [{"lamb_moessbauer": 0.5}], DECAY, of=split),
    *key("materials.57Fe.temperature", "300 K", WARM, of=excited),
    *key("materials.57Fe.debye_temperature", "300 K", WARM, of=excited),
    *key("transitions.57Fe.moment_ground", "0.2 mu_N", SITED, of=split),
    *key("transitions.57Fe.moment_excited", "0.2 mu_N", SITED, of=split),
    *key("transitions.57Fe.quadrupole_excited", "0.3 barn", SITED, of=split),
    *key("transitions.57Fe.quadrupole_ground", Says("0.3 barn", "spin"), SITED),
    *key("decay.analyzer", "p", SITED | PULSED, of=[*split, *counts]),
    *key("materials.C.delta", 3e-6, OWN_INDEX, of=xi),
    *key("materials.C.beta", 1e-8, OWN_INDEX, of=xi),
    *key("materials.C.index_energy", "12 keV", OWN_INDEX, of=xi),
    *key("materials.C.index_energy", Says("12 keV", "index_energy")),
    *key("transitions.57Fe.energy", "14.5 keV", of=xi),
    *key("transitions.mine.energy", "14 keV", NUCLEAR, of=excited),
    *key("transitions.mine.width", "9 neV", NUCLEAR, of=excited),
    *key(
        "transitions.mine.half_life",
        "50 ns",
        NUCLEAR | {"transitions.mine.width": None, "transitions.mine.half_life": "98 ns"},
        of=excited,
    ),
    *key("transitions.mine.alpha", 4.0, NUCLEAR, of=excited),
    *key("transitions.mine.spin_ground", 1.5, NUCLEAR, of=excited),
    *key("transitions.mine.spin_excited", 0.5, NUCLEAR, of=excited),
    *key("transitions.mine.spin_ground", Says(0.5, "spin"), ELECTRONIC),
    *key("transitions.mine.multipole", "M1", STEEP, of=["spectrum"]),
    *key("transitions.mine.dipole", "2e-6 debye", ELECTRONIC, of=excited),
    *key("transitions.mine.dipole", Says("2e-6 debye", "dipole"), NUCLEAR),
    *key("transitions.mine.element", "O", NUCLEAR, of=["excited_nuclei"]),
    *key(
        "transitions.mine.source",
        Only("a fit", lambda result: "a fit" in result.attrs["inputs"]),
        NUCLEAR,
    ),
    *key("beam.shape", "gaussian", APERTURE, of=xi),
    *key("beam.energy", "14 keV", NO_LINE, of=["reflectivity", "field"]),
    *key("beam.angle", "mode 2", {}, P, BELOW, APERTURE, SAMPLED, SPECTRUM, of=xi),
    *key(
        "beam.focus",
        ["0 nm", "0 nm", "50 nm"],
        {},
        APERTURE,
        SAMPLED,
        SPECTRUM,
        of=["enhancement_x"],
    ),
    *key(
        "beam.polarization",
        "p",
        {},
        BELOW,
        APERTURE,
        SAMPLED,
        SPECTRUM,
        of=[*xi, "reflectivity", "rocking_curve", "reflected"],
    ),
    *key(
        "beam.polarization",
        "p",
        COUNTED,
        of=[
            *excited,
            *counts,
            "collective_width",
            "coherent",
            "peak_dose",
            "resonant_reflectivity",
        ],
    ),
    *key(
        "beam.side",
        "top",
        *(BELOW | one for one in ({}, P, APERTURE, SAMPLED, SPECTRUM)),
        of=[*xi, "reflectivity", "rocking_curve", "reflected"],
    ),
    *key(
        "beam.side",
        "top",
        BELOW | COUNTED,
        of=[*excited, *counts, "peak_dose", "resonant_reflectivity"],
    ),
    *key("beam.waist", "200 nm", {}, P, BELOW, of=xi),
    *key("beam.waist", Says("200 nm", "cannot be combined with"), APERTURE, SAMPLED, SPECTRUM),
    *key("beam.fwhm", "300 nm", UNSIZED | {"beam.fwhm": "200 nm"}, APERTURE, of=xi),
    *key("beam.fwhm", Says("300 nm", "fwhm"), {}, SAMPLED, SPECTRUM),
    *key("beam.divergence", "1 mrad", UNSIZED | {"beam.divergence": "0.5 mrad"}, of=xi),
    *key("beam.divergence_fwhm", "0.5 mrad", of=xi),
    *key("beam.divergence_fwhm", "0.7 mrad", SCHELL, of=xi),
    *key("beam.divergence_y", "9 mrad", SCHELL, of=xi),
    *key("beam.polarization", "p", SCHELL, of=xi),
    *key("pulse.flux", 2e9, EVEN | {"pulse.energy": None, "pulse.flux": 1e9}, of=rates),
    *key("pulse.spacing", "400 ns", EVEN, TRAINS, of=[*rates, "accumulated_fraction"]),
    *key(
        "pulse.spacing",
        "400 ns",
        NO_LINE | PULSED | {"pulse.spacing": "1 ns"},
        of=["absorbed_power"],
    ),
    *key("pulse.train", 9, TRAINS, of=[*rates, "absorbed_power"]),
    *key("pulse.repetition_rate", "5 Hz", TRAINS, of=[*rates, "prompt_rate"]),
    *key("decay.efficiency", 0.5, EVEN, of=[*rates, "histogram"]),
    *key("decay.efficiency", Says(0.5, "spacing"), COUNTED, DECAY),
    *key("decay.resolution", "2 ns", EVEN, of=[*rates, "histogram"]),
    *key("decay.dead_time", "20 ns", EVEN, of=[*rates, "histogram"]),
    *key("decay.background", 3, EVEN, of=["background_rate", "histogram"]),
    *key("decay.max_prompt", 1e5, EVEN, of=["attenuation", "attenuated_count_rate"]),
    *key("decay.source", "SMS 3", DECAY, of=["spectrum"]),
    *key("decay.velocities", ["-1 mm/s", "3 mm/s"], ON_A_DRIVE, of=["velocity_spectrum"]),
    *key("decay.velocity_points", 4, ON_A_DRIVE, of=["velocity_spectrum"]),
    *key("path", [{"sample": True}, FOIL], DECAY, of=["spectrum"]),
    *key("decay.counts", 100, EVEN, of=["counting_time"]),
    *key("decay.fluorescence_yield", 0.3, DECAY, of=["fluorescence"]),
    *key("beam.waist_y", "1 um", PULSED, of=["excited_fraction"]),
    *key("beam.astigmatism", "1 mm", PULSED, of=excited),
    *key("beam.astigmatism", Says("1 mm", "cannot be combined with"), APERTURE, SAMPLED, SPECTRUM),
    *key(
        "beam.numerical_aperture",
        "0.3 mrad",
        APERTURE | {"beam.fwhm": None, "beam.numerical_aperture": "0.2 mrad"},
        of=xi,
    ),
    *key("beam.aperture", "round", APERTURE, of=xi),
    *key("beam.aperture", Says("round", "cannot be combined with")),
    *key("beam.file", "b.npy", SAMPLED, SPECTRUM, of=xi),
    *key("beam.file", Says("b.npy", "cannot be combined with")),
    *key("beam.max_angle", "0.7 mrad", SPECTRUM, of=xi),
    *key("beam.select", "Sb", PROBE, of=xi),
    *key("beam.select", Says("Sb", "to choose"), SAMPLED),
    *key("beam.towards", "first row", PROBE, of=xi),
    *key("beam.pixel", "20 nm", SAMPLED, of=xi),
    *key("beam.distance", "0.3 mm", SAMPLED, of=xi),
    *key("beam.distance", Says("0.3 mm", "cannot be combined with"), {}, SPECTRUM),
    *key("pulse.shape", "sech", PULSED, SQUARE, of=excited),
    *key("pulse.energy", "2 nJ", PULSED, SECH, SQUARE, NOISY, TRACE, of=[*excited, "peak_dose"]),
    *key("pulse.energy", "2 nJ", NO_LINE | PULSED, of=["peak_dose"]),
    *key(
        "pulse.photons",
        2e6,
        *(one | {"pulse.energy": None, "pulse.photons": 1e6} for one in (PULSED, NOISY, TRACE)),
        of=excited,
    ),
    *key("pulse.duration", "50 fs", UNTIMED | {"pulse.duration": "25 fs"}, NOISY, of=excited),
    *key("pulse.duration", Says("50 fs", "duration"), PULSED, TRACE),
    *key("pulse.bandwidth", "2 meV", COUNTED, of=[*excited, *counts]),
    *key("pulse.bandwidth", "2 eV", SECH, SQUARE, NOISY, of=excited),
    *key(
        "pulse.relative_bandwidth", 2e-7, UNTIMED | {"pulse.relative_bandwidth": 1e-7}, of=excited
    ),
    *key("pulse.chirp", 2.0, UNTIMED | {"pulse.duration": "1 ps"}, of=excited),
    *key("pulse.chirp", Says(2.0, "chirp"), SECH, SQUARE, NOISY, TRACE),
    *key("pulse.file", "b.csv", TRACE, of=excited),
    *key("pulse.file", "b.txt", MEASURED, of=excited),
    *key("pulse.energy", "2 nJ", MEASURED, of=excited),
    *key("pulse.shots", 3, NOISY, of=excited),
    *key("pulse.seed", 1, NOISY, of=excited),
    *key("pulse.seed", Says(1, "cannot be combined with"), PULSED, TRACE),
    *key("excitation.sublevels", True, SPIN, of=[*excited, "inversion_energy"]),
    *key("excitation.sublevels", Says(True, "cannot apply"), {}, NO_LINE | PULSED),
    *key("excitation.damping", False, SLOW, of=excited),
    *key("excitation.damping", Says(True, "cannot apply"), {}, DECAY),
    *key("output.x", ["0 um", "9 um"], PULSED, of=["field", "dose", "pulse_area_map"]),
    *key("output.z", ["0 nm", "9 nm"], PULSED, of=["field", "dose"]),
    *key("output.x_points", 7, PULSED, of=["field", "dose", "pulse_area_map"]),
    *key("output.z_points", 7, PULSED, of=["field", "dose"]),
    *key("output.layer", 1, {}, BELOW, of=xi),
    *key("output.layer", 1, NO_LINE),
    *key("output.layer", 1, DECAY | {"stack": TWO_LAYERS}, of=["collective_width"]),
    *key("output.tol", 1e-6, PULSED, of=["field", *xi, "pulse_area", "peak_dose"]),
    *key("output.method", "fft", {}, P, of=["field"]),
    *key("decay.window", ["5 ns", "50 ns"], COUNTED, BELOW | COUNTED, of=counts),
    *key("decay.window", Says(["5 ns", "50 ns"], "a pulse"), DECAY),
    *key("decay.free", "rate", COUNTED | {"pulse.energy": "1 uJ"}, of=["shots"]),
    *key("decay.detuning", [-5, 5], DECAY, BELOW | DECAY, of=["spectrum"]),
    *key("decay.isomer_shift", 3.0, COUNTED, of=["spectrum", "resonant_reflectivity", "phase"]),
    *key("decay.isomer_shift", {"2": 3.0}, BELOW | DECAY, of=["spectrum"]),
    *key("decay.broadening", 2.0, COUNTED, of=["spectrum", "coherent", *counts]),
    *key("decay.broadening", Says(2.0, "resonant"), NO_LINE),
    *key("decay.pulse_area", 2.0, COUNTED, DECAY | {"decay.pulse_area": 1.0}, of=["coherent"]),
    *key("decay.pulse_area", Says(2.0, "cannot apply"), BELOW | DECAY),
    *key("optimize.vary", {"beam.angle": ["5 mrad", "6 mrad"]}, OPTIMIZED),
    *key("optimize.materials", {"substrate": ["Pd"]}, OPTIMIZED),
    *key("optimize.errors", ROBUST["optimize.errors"], OPTIMIZED),
    *key("optimize.objective", "excited_fraction", OPTIMIZED | PULSED),
    *key("optimize.minimize", True, OPTIMIZED),
    *key("optimize.targets", {"collective_width": 20}, OPTIMIZED),
    *key("optimize.limits", {"angle": {"max": "3.2 mrad"}}, OPTIMIZED),
    *key("optimize.limits", Says({"angle": {"max": 3e-3}}, "no unit"), OPTIMIZED),
    *key("optimize.limits", Says({"angle": {"most": "3 mrad"}}, "min, max"), OPTIMIZED),
    *key("optimize.layer", 1, OPTIMIZED, OPTIMIZED | {"output.layer": 2}),
    *key("optimize.max_dose", "2 eV", OPTIMIZED | PULSED),
    *key("optimize.max_dose", Says("1 eV", "needs a pulse"), OPTIMIZED),
    *key("optimize.seed", 1, ROBUST),
    # Only the optimiser refuses this, so it arrives there. Its effect is under FUNCTIONS.
    *key("optimize.effort", Says(0, "effort"), OPTIMIZED),
    *key("sweep.over", {"beam.waist": ["200 nm"]}, SWEPT),
    *key("sweep.figures", ["reflectivity"], SWEPT),
]
