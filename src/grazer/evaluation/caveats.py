"""Reasons why a real experiment could differ from a result by a factor of 2, as data.

Each function here looks for those of one model, and `models.py` gives it to that model.
"""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from grazer._base import quantity as q
from grazer._base.constants import HBAR, wavenumber
from grazer._base.display import pretty
from grazer.beam_path.path import foils_of, has_drive
from grazer.damage.dose import spread_dose
from grazer.damage.heating import warming_assumption
from grazer.decay.nonlinear import flaws_of
from grazer.decay.signatures import sase_error_of_shots
from grazer.detection.detector import IDEAL, RECOVERY, lost_to_train
from grazer.evaluation.evaluation import Evaluation
from grazer.excitation.count import nuclei_in_the_light
from grazer.excitation.validity import cavity_response
from grazer.focusing.footprint import guided_travel
from grazer.light.beam import spot_of
from grazer.sample.assumptions import caveats_of
from grazer.sample.material import has_own_lamb_moessbauer, optical_constants
from grazer.sample.recoil import finds_nuclei_at_rest, typical_lamb_moessbauer
from grazer.sample.site import has_field
from grazer.sample.stack import Layer, Stack, layout_of
from grazer.sample.sublevels import coupling_strengths
from grazer.sample.transition import emitters_of, is_nuclear
from grazer.spectra.absorption import absorbed_with_recoil
from grazer.units import meV

NOTABLE = 1.5  # the factors are rough, so one of this size may well be 2
_USUAL_LENGTH = 10e-3  # m, of a sample
_USUAL_ROUGHNESS = 0.3e-9  # m, of a good sputtered film
_PHONON_SPAN = 60 * meV  # most phonon spectra lie within ±30 meV of the line
_NARROW_LINE = 1e-6  # s; solids broaden a line of a longer lifetime by many natural widths
_SATURATING_AREA = 1.0  # rad; the light of the brightest nuclei is 30 % under linear there
_NOTABLE_SHARE = 0.2  # of the beam or of the nuclei; the effect on a result can be twice that
_NEARBY = 0.1  # of the angle: the range in which a brighter one is looked for
_OUT_OF_STEP = 0.01  # periods by which a sine may slip from pulse to pulse, as rounding
_FEW_SHOTS = 10  # of SASE; a mean over fewer errs by over 30 %
_LATE_OPENING = 2e-9  # s; a detector's recovery and the zero of its clock are uncertain by so much

# Groups of results that share their caveats.
_UNATTENUATED = ("count_rate", "gated_count_rate", "counting_time")
_RATES = (*_UNATTENUATED, "attenuated_count_rate")
_SIGNATURES = (
    "shots",
    "linear_photons",
    "mean_delay",
    "linear_mean_delay",
    "coherent_ratio",
    "linear_coherent_ratio",
)
_COUNTS = (*_RATES, "delayed_photons")
_DELAYED = (*_COUNTS, *_SIGNATURES)
_FLUORESCENCE = ("fluorescence_per_second",)
_FIELD = ("enhancement_intensity", "enhancement_amplitude")
_AREAS = ("pulse_area", "inversion_energy")
_FRACTIONS = ("excited_fraction", "accumulated_fraction", "excitation_per_dose")
_NUMBERS = ("excited_nuclei", "excitation_rate")
_EXCITATION = (*_AREAS, *_FRACTIONS, *_NUMBERS)
_DOSES = ("peak_dose", "mean_dose", "excitation_per_dose")
_COLLECTIVE = ("collective_shift", "collective_width")
_TOTALS = (*_COUNTS, *_NUMBERS, *_FLUORESCENCE, "shots", "linear_photons")
_OF_BEAM = (*_DELAYED, *_FLUORESCENCE, *_FIELD, *_EXCITATION, *_DOSES)
_OF_LINE = (*_DELAYED, *_FLUORESCENCE, *_COLLECTIVE, "resonant_reflectivity")


class Caveat(NamedTuple):
    """A short sentence, and the names of the results that it bears on.

    `factor` is roughly the real value over the computed one, or None if that is unknown. For a
    cost, such as a counting time, it is the factor on the signal.
    """

    sentence: str
    results: tuple[str, ...]
    factor: float | None = None

    @property
    def size(self) -> float:
        """The factor or its inverse, whichever is larger. An unknown one counts as 2."""
        return 2.0 if self.factor is None else max(self.factor, 1 / max(self.factor, 1e-300))


def as_attribute(caveats: Iterable[Caveat]) -> str:
    """Return these caveats as JSON text, which a netCDF attribute can hold."""
    return json.dumps([caveat._asdict() for caveat in caveats], ensure_ascii=False)


def stored_in(attrs: Mapping[str, str]) -> list[Caveat]:
    """Return the caveats in the attributes of a result. Those of early releases have none."""
    rows = json.loads(attrs.get("caveats", "[]"))
    return [Caveat(row["sentence"], tuple(row["results"]), row["factor"]) for row in rows]


def _times(factor: float) -> str:
    """Return a factor in words, such as "3.2 times less"."""
    size = float(f"{max(factor, 1 / max(factor, 1e-300)):.2g}")
    return f"{size:g} times {'more' if factor > 1 else 'less'}"


def of_geometry(run: Evaluation) -> Iterator[Caveat]:
    """Yield the caveats of an ideal sample under this beam."""
    stack, beam = run.stack, run.beam
    if stack.length is None:
        caught = math.erf(math.sqrt(math.log(2)) * _USUAL_LENGTH / beam.footprint)
        yield Caveat(
            "The sample is taken as infinitely long, but a sample of "
            f"{pretty(_USUAL_LENGTH, 'length')} would catch only {100 * caught:.2g} % of the "
            "beam. Give the sample's length.",
            (*_TOTALS, "prompt_rate", "prompt_photons", "absorbed_power", "reflected", "absorbed"),
            caught,
        )
    if beam.missed_fraction > _NOTABLE_SHARE:
        yield Caveat(
            f"{100 * beam.missed_fraction:.0f} % of the beam misses the surface, and light that "
            "enters through the sample's front face is left out.",
            _OF_BEAM,
        )
    k = wavenumber(beam.energy)
    if not layout_of(stack).is_rough:
        damping = math.exp(-((2 * k * math.sin(beam.angle) * _USUAL_ROUGHNESS) ** 2))
        yield Caveat(
            "The interfaces are taken as smooth, but at this angle interfaces with a roughness of "
            f"{pretty(_USUAL_ROUGHNESS, 'length')} would reflect about {_times(damping)}.",
            (*_DELAYED, "reflectivity", "resonant_reflectivity", "reflected", "prompt_rate"),
            damping,
        )
    if beam.side == "substrate":
        loss = 2 * k * optical_constants(stack.substrate, beam.energy).beta * beam.footprint
        if loss > _NOTABLE_SHARE:
            yield Caveat("The substrate's absorption of the incoming beam is left out.", _OF_BEAM)


def of_plane_wave_reflection(run: Evaluation) -> Iterator[Caveat]:
    """Yield a caveat if the beam, with all its angles, is reflected unlike its central wave."""
    budget = run.power_budget
    of_beam = budget["reflected"] / max(1 - budget["missed"], 1e-300)
    yield Caveat(
        f"The reflectivity is for a plane wave. For the whole beam, it is {of_beam:.2g}.",
        ("reflectivity", "resonant_reflectivity"),
        of_beam / max(run.electronic_reflectivity, 1e-300),
    )


def _of_runoff(run: Evaluation) -> Iterator[Caveat]:
    """Yield a caveat if the sample ends before the light that it guides has done its work."""
    if (length := run.stack.length) is None:
        return
    peaks = run.rough_peaks
    best = int(peaks.amplitudes.argmax())
    if abs(peaks.x[best]) > length / 2:
        yield Caveat(
            "The field has its peak beyond the end of the sample.",
            (*_FIELD, *_AREAS, *_FRACTIONS, *_DOSES, *_SIGNATURES),
        )
    if guided_travel(run.stack, run.beam, peaks.z[[best]]) > _NOTABLE_SHARE * length:
        yield Caveat("The guided wave runs off the sample's end, which lowers the signal.", _TOTALS)


def _of_angle(run: Evaluation) -> Iterator[Caveat]:
    """Yield a caveat if the beam just misses a mode, as it does on a slightly different sample."""
    from scipy.ndimage import gaussian_filter1d

    beam, steps = run.beam, 200
    spread, reach = spot_of(beam).divergence / 2, _NEARBY * beam.angle  # the rms, and the range
    if not 3 * spread < reach < math.pi / 2 - beam.angle:
        return
    angles = beam.angle + reach * np.linspace(-1, 1, 2 * steps + 1)
    light = nuclei_in_the_light(run.stack, beam, run.resonances, angles=angles)
    light = gaussian_filter1d(light, spread / reach * steps + 1e-9, mode="nearest")
    best = int(light.argmax())
    gain = float(light[best] / max(light[steps], 1e-300))
    if 0 < best < 2 * steps:
        yield Caveat(
            f"The beam just misses a cavity mode at {pretty(angles[best], 'angle', 4)}, where the "
            f"resonant layers would get {_times(gain)} light.",
            (*_FIELD, *_EXCITATION, *_FLUORESCENCE, *_COLLECTIVE),
            gain,
        )


def _of_default_f(run: Evaluation) -> Iterator[Caveat]:
    """Yield the caveats of a Lamb-Mössbauer factor that is 1 because none was given."""
    line = run.resonances.transition
    resonant = (entry for entry in layout_of(run.stack).materials if entry.transition == line)
    if all(map(has_own_lamb_moessbauer, resonant)):
        return
    is_wide = run.setup.pulse is not None and finds_nuclei_at_rest(run.drive.bandwidth)
    coherent = (*_DELAYED, *_COLLECTIVE, "resonant_reflectivity")
    excited = () if is_wide else (*_EXCITATION, "free_pulse_area", *_FLUORESCENCE)
    start = "No lamb_moessbauer is given, so the Lamb-Mössbauer factor is taken as 1"
    if is_wide:
        yield Caveat(
            f"{start}. In reality, nuclei that are excited with recoil can give many times this "
            "fluorescence.",
            _FLUORESCENCE,
        )
    if math.isnan(f := typical_lamb_moessbauer(line)):
        yield Caveat(f"{start}, which overestimates the signal.", (*coherent, *excited))
        return
    start = f"{start}. A typical value of {f:.2g}"
    yield Caveat(f"{start} gives up to {_times(f**2)} delayed light.", coherent, f**2)
    yield Caveat(f"{start} excites the nuclei {_times(f)}.", excited, f)


def _of_magnetisation(run: Evaluation) -> Iterator[Caveat]:
    """Yield a caveat if a magnetic layer is a powder, which is the default but rare in a film."""
    powders = [
        material.name
        for material in layout_of(run.stack).materials
        if material.transition == run.line
        and any(has_field(site) and site.direction == "random" for site in material.sites)
    ]
    if powders:
        yield Caveat(
            f"The magnetic fields in {' and '.join(dict.fromkeys(powders))} are taken to point in "
            "random directions. A film that is magnetised in one direction can give several times "
            "more or fewer counts. If you know the direction, give it in the material's sites.",
            _DELAYED,
        )


def of_resonance(run: Evaluation) -> Iterator[Caveat]:
    """Yield the caveats of all results that depend on the resonant layers."""
    if (line := run.line) is None:
        return
    yield from _of_angle(run)
    yield from _of_runoff(run)
    if is_nuclear(line):
        yield from _of_default_f(run)
        yield from _of_magnetisation(run)
    for sentence in caveats_of(run.stack, line):
        yield Caveat(sentence, _OF_LINE)
    if run.setup.pulse is not None and (drive := run.drive).detuning:
        gain = drive.waveform.spectral_density(0.0) / max(drive.spectral_density, 1e-300)
        if gain > 1 and drive.bandwidth > line.width:
            offset = pretty(HBAR * abs(drive.detuning), "energy")
            yield Caveat(
                f"The pulse is detuned from the resonance by {offset}. On resonance, the line "
                f"would get {_times(gain)} light.",
                (*_DELAYED, *_FLUORESCENCE, *_EXCITATION, "free_pulse_area"),
                gain,
            )
    is_random = run.setup.pulse is not None and run.drive.waveform.is_random
    if is_random and (shots := len(run.drive.envelopes)) < _FEW_SHOTS:
        yield Caveat(
            f"A mean over {shots} SASE shots is accurate only to {100 / math.sqrt(shots):.0f} %.",
            (*_COUNTS, *_FLUORESCENCE, *_EXCITATION),
        )


def of_linear_response(run: Evaluation) -> Iterator[Caveat]:
    """Yield a caveat if a line that no solid leaves so narrow has its natural width."""
    line = run.resonances.transition
    if line.lifetime > _NARROW_LINE and (-2 * run.illumination.poles.imag).max() < NOTABLE:
        yield Caveat(
            f"The line is taken to have its natural width of {pretty(line.width, 'energy', 2)}, "
            "but in a solid such a narrow line is many times broader. Give its broadening.",
            (*_DELAYED, *_FLUORESCENCE, "resonant_reflectivity"),
        )


def drive_range(run: Evaluation) -> str:
    """Return the ends of the scanned drive's velocities, in words."""
    speeds = run.response.axes[-1].values
    return f"from {pretty(speeds.min(), 'velocity', 3)} to {pretty(speeds.max(), 'velocity', 3)}"


def of_foils(run: Evaluation) -> Iterator[Caveat]:
    """Yield the caveats of the resonant foils in the beam path."""
    if has_drive(run.setup.elements) and run.settings.velocities is None:
        yield Caveat(
            f"The counts are averaged over a default velocity scan {drive_range(run)}. Give the "
            "velocities of your drive.",
            _DELAYED,
        )
    line, timing = run.detected_line, run.timing
    for foil in foils_of(run.setup.elements):
        material, motion = foil.material, foil.motion
        if line is None or material.transition != line or not is_nuclear(line):
            continue
        if not has_own_lamb_moessbauer(material):
            yield Caveat(
                f"The foil of {material.name} has no lamb_moessbauer, so its Lamb-Mössbauer "
                "factor is taken as 1.",
                _COUNTS,
            )
        for sentence in caveats_of(
            Stack([Layer(material, min(foil.thickness, q.THICKNESS.high))], "vacuum"), line
        ):
            yield Caveat(sentence, _COUNTS)
        if not (timing and motion and motion.frequency and motion.locked):
            continue
        if abs((cycles := motion.frequency * timing.spacing) - round(cycles)) > _OUT_OF_STEP:
            yield Caveat(
                f"The foil vibrates {cycles:.3g} times between two pulses. That is not a whole "
                "number, so its motion cannot be locked to the pulses. Set locked to false.",
                _COUNTS,
            )


def of_collective_line(run: Evaluation) -> Iterator[Caveat]:
    """Yield a caveat if the beam is wider in angle than the mode."""
    arguments = run.stack, run.beam, run.resonances
    central = nuclei_in_the_light(*arguments, angles=np.array([run.beam.angle]))[0]
    endless = nuclei_in_the_light(*arguments, is_endless=True)[0]
    factor = float(endless / max(central, 1e-300))
    yield Caveat(
        "The collective shift and width are for a plane wave. Averaged over its angles, the beam "
        f"couples {_times(factor)} strongly.",
        _COLLECTIVE,
        factor,
    )


def of_excitation(run: Evaluation) -> Iterator[Caveat]:
    """Yield the caveats of independent two-level nuclei. Their checks fail long before these."""
    state, drive = run.excitation, run.drive
    checks = {check.name: value for check, value in state.checks.items()}
    emitters, area = emitters_of(drive.line).plural, min(state.peak_area, math.pi)
    if run.is_steady:
        yield Caveat(
            f"Resonant absorption weakens the field, so the {emitters} get "
            f"{_times(run.back_action)} light than the enhancement ξ and the peak excitation "
            "suggest.",
            (*_FIELD, *_FRACTIONS),
            run.back_action,
        )
    elif checks["duration_ratio"] > 1 / NOTABLE:
        yield Caveat(
            f"The {emitters} decay collectively during the pulse, so fewer are excited.",
            _EXCITATION,
        )
    if checks["duration_ratio"] > 1:
        yield Caveat(
            "The pulse is longer than the decay, so its pulse area does not determine the "
            "excitation.",
            _AREAS,
        )
    if checks["depletion_ratio"] < NOTABLE and not run.is_steady:
        yield Caveat(f"The {emitters} absorb much of the pulse, so fewer are excited.", _EXCITATION)
    extent = 2 * abs(run.resonances.poles + 0.5j).max() * drive.line.width
    if extent > max(drive.bandwidth, drive.line.width):
        yield Caveat(
            "The pulse's bandwidth is smaller than the hyperfine splitting, so the real "
            "excitation is lower.",
            (*_AREAS, *_FRACTIONS, *(() if run.is_steady else _NUMBERS)),
        )
    if not state.sublevels and drive.line.spin_ground is not None and area > _SATURATING_AREA:
        excited = np.mean(np.sin(coupling_strengths(drive.line) * area / 2) ** 2)
        factor = float(excited) / math.sin(area / 2) ** 2
        yield Caveat(
            f"If the magnetic sublevels are included, the nuclei are excited {_times(factor)}.",
            _FRACTIONS,
            factor,
        )
    unknowns = {
        "the cavity's reshaping of the pulse": checks["bandwidth_ratio"] > 1,
        "the beam's speckle": not spot_of(run.beam).is_coherent,
        "the pulse's unknown phase": not drive.waveform.is_phase_known,
    }
    if left_out := " and ".join(cause for cause, applies in unknowns.items() if applies):
        saturated = (*_FRACTIONS, *_NUMBERS, *_DELAYED) if area > _SATURATING_AREA else ()
        yield Caveat(
            f"A strong excitation also depends on {left_out}, which the model leaves out.",
            ("inversion_energy", *saturated),
        )


def of_dose(run: Evaluation) -> Iterator[Caveat]:
    """Yield the caveats of a dose that is taken where one photon energy is absorbed."""
    if (peak := float(run.doses.per_layer.max())) > 0:
        factor = float(spread_dose(run.stack, run.beam, run.doses)[0]) / peak
        yield Caveat(
            f"Photoelectrons spread the dose. Averaged over their range, it is {_times(factor)}.",
            ("peak_dose", "excitation_per_dose"),
            factor,
        )
    peaks = run.doses.peaks
    cavity = cavity_response(run.stack, run.beam, peaks.z[[peaks.amplitudes.argmax()]])
    if run.bandwidth > cavity.bandwidth:
        yield Caveat(
            "The pulse's bandwidth is larger than that of the cavity mode, so most of the pulse "
            "is enhanced less.",
            (*_FIELD, *_DOSES),
        )


def of_heat(run: Evaluation) -> Iterator[Caveat]:
    yield Caveat(warming_assumption(run.stack), ("warming",))


def _of_saturation(run: Evaluation, results: tuple[str, ...]) -> Iterator[Caveat]:
    if run.rough_area > _SATURATING_AREA and run.drive.duration < run.drive.line.lifetime:
        yield Caveat(
            "The signal is scaled up linearly from a weak pulse, although the pulse area is "
            f"{run.rough_area:.2g} rad.",
            results,
        )


def of_fluorescence(run: Evaluation) -> Iterator[Caveat]:
    """Yield the caveats of a linear fluorescence, which has all phonons or none."""
    yield from _of_saturation(run, _FLUORESCENCE)
    drive = run.drive
    if finds_nuclei_at_rest(drive.bandwidth) or HBAR * abs(drive.detuning) > _PHONON_SPAN:
        return
    # The phonon spectrum is taken as flat, and the pulse as centred in it.
    at_centre = drive.waveform.spectral_density(0.0) * drive.bandwidth / _PHONON_SPAN
    with_recoil = absorbed_with_recoil(run.illumination, drive.photons * at_centre)[0]
    factor = 1 + float(with_recoil) / max(run.absorbed_photons, 1e-300)
    yield Caveat(
        f"The pulse also excites some nuclei with recoil, which gives roughly {_times(factor)} "
        "fluorescence.",
        _FLUORESCENCE,
        factor,
    )


def _of_opening(run: Evaluation, results: tuple[str, ...]) -> Iterator[Caveat]:
    """Yield a caveat if most of the counted light comes just as the window opens."""
    window = run.detector.window
    if window is None or np.ptp(window) <= _LATE_OPENING:
        return
    later = np.add(window, [_LATE_OPENING, 0]) / run.lifetime
    if (photons := run.signal.photons.mean()) > 0:
        factor = float(run.signal.counts.photons(later).mean() / photons)
        yield Caveat(
            "The counts depend strongly on when the time window opens. If it opens "
            f"{pretty(_LATE_OPENING, 'time')} later, there is {_times(factor)} light.",
            results,
            factor,
        )


def of_photons(run: Evaluation) -> Iterator[Caveat]:
    """Yield the caveats of the delayed photons in the detector's window."""
    if not run.is_resolvable:
        yield Caveat(
            "This line decays too fast for a detector to separate its light from the prompt pulse.",
            ("delayed_photons",),
        )
        return
    if not run.is_strong:
        yield from _of_saturation(run, _COUNTS)
    if not run.counts_from_the_start:
        yield from _of_opening(run, _COUNTS)
        return
    start, results = (
        "The counts start at t = 0, which no real detector can do",
        ("count_rate", "counting_time"),
    )
    if (gated := run.gated) is None:
        yield Caveat(
            f"{start}. A detector needs about {pretty(RECOVERY, 'time')} to recover after each "
            "pulse, and by then the decay is over or the next pulse is near.",
            _DELAYED,
        )
        return
    yield from _of_opening(gated, ("gated_count_rate",))
    factor = float(gated.signal.photons.mean() / max(run.signal.photons.mean(), 1e-300))
    yield Caveat(
        f"{start}. From {pretty(RECOVERY, 'time')} on, there is {_times(factor)} light. Give a "
        "time window.",
        ("delayed_photons", *_SIGNATURES, *results),
        factor,
    )


def of_count_rate(run: Evaluation) -> Iterator[Caveat]:
    """Yield the caveats of many pulses and of the detector."""
    assert run.timing is not None
    if lost := lost_to_train(run.detector, run.timing, run.lifetime):
        yield Caveat(lost[1], ("count_rate", "counting_time"), lost[0])
    excited = math.sin(min(run.rough_area, math.pi) / 2) ** 2
    left = run.timing.accumulated(excited, run.lifetime) - excited
    if left > _NOTABLE_SHARE:
        yield Caveat(
            f"Earlier pulses leave up to {100 * left:.0f} % of the nuclei excited, which lowers "
            "the signal.",
            (*_RATES, *_FLUORESCENCE, "excitation_rate"),
        )
    if run.detector.efficiency == 1:
        yield Caveat("The detector is taken to count every photon. Give its efficiency.", _RATES)
    signal, gain = run.realistic.signal, run.realistic.saturation
    if overload := signal.overload(gain):
        if run.realistic is not run:
            overload += f" Both rates count the light from {pretty(RECOVERY, 'time')} on."
        yield Caveat(overload, _UNATTENUATED, 1 / float(signal.attenuation(gain).max()))
        if signal.is_blinded and run.detector.max_prompt == IDEAL.max_prompt:
            yield Caveat(
                f"The limit of {IDEAL.max_prompt:g} prompt photons per pulse is an assumed value, "
                "and it limits the attenuated rate. Ask your beamline for the limit of "
                "its detector, and give it as max_prompt.",
                ("attenuated_count_rate", "attenuation"),
            )
    if dark := float(signal.background_rate.mean()):
        slowing = 1 + dark / max(float(signal.count_rate(gain).mean()), 1e-300)
        yield Caveat(
            f"With {dark:.2g} dark counts per second in the window, the same precision takes "
            f"{_times(slowing)} time.",
            _RATES,
            1 / slowing,
        )


def of_strong_decay(run: Evaluation) -> Iterator[Caveat]:
    """Yield the caveats of the signatures of nonlinearity."""
    if "rate" not in run.free:
        yield Caveat(
            "The number of shots assumes that the linear decay rate is known. If it has to be "
            'fitted too, many times more shots can be needed. Set free = "all" to allow for that.',
            ("shots",),
        )
    elif run.has_resonant_foils and not {"amplitude", "foil_thickness"} <= set(run.free):
        yield Caveat(
            "The number of shots assumes that the foils, and their signal relative to the "
            "stack's, are known. If these have to be fitted too, many times more shots can be "
            'needed. Set free = "all" to allow for that.',
            ("shots",),
        )
    overload, attenuation = run.signal.overload_of_shot(run.saturation)
    if overload:
        yield Caveat(overload, ("shots",), 1 / attenuation)
    if flaws := flaws_of(run.detector):
        yield Caveat(f"The number of shots leaves out the detector's {flaws}.", ("shots",))
    if run.drive.waveform.is_random:
        count = len(run.drive.envelopes)
        error = sase_error_of_shots(count)
        yield Caveat(
            f"From {count} simulated SASE pulses, the number of shots needed is accurate only to "
            f"{100 * error:.0f} %.",
            ("shots",),
            math.exp(2 * error),  # two standard errors, either way
        )
    if run.rough_area > math.pi:
        yield Caveat(
            "Quantum noise starts superradiant bursts in inverted nuclei, and the model leaves "
            "these out.",
            _DELAYED,
        )
