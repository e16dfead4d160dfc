"""What the line absorbs, and so its fluorescence and its conversion electrons."""

import functools
import math

import numpy as np
import xarray as xr

from grazer._base import quantity as q
from grazer._base.arrays import RealArray, variable
from grazer._base.blas import one_blas_thread
from grazer._base.progress import may_take_long
from grazer._base.results import finish
from grazer.excitation.count import nuclei_in_the_light
from grazer.light.beam import Beam
from grazer.light.gaussian import GaussianBeam
from grazer.light.pulse import AnyPulse, Waveform, as_pulse, timing_of
from grazer.numerics import panels
from grazer.numerics.batches import batches
from grazer.optics.plane import ROUNDING
from grazer.sample.recoil import exciting_share, finds_nuclei_at_rest
from grazer.sample.resonances import ByLayer
from grazer.sample.stack import Stack
from grazer.sample.transition import Transition, decay_rate, is_nuclear, radiative_rate
from grazer.spectra.delayed import first_panels, integral
from grazer.spectra.energy_spectrum import checked_detunings, over_rows
from grazer.spectra.illumination import Illumination
from grazer.spectra.labels import detuning_coordinates
from grazer.spectra.power_budget import SHARES, power_budget
from grazer.spectra.source_line import SourceLine

_POINTS_AT_ONCE = 1_000_000  # angles times detunings, which bounds the memory
# In natural widths. The wings fall as 1/Δ², so this leaves out under a thousandth even of a
# superradiant line.
_WINGS = 3e5
_PULSE_EDGES = np.array([-30, -4, -2, -1, 0, 1, 2, 4, 30])  # of panels, in the pulse's bandwidths


def _shares(
    illumination: Illumination, detunings: RealArray, is_dispersive: bool
) -> tuple[RealArray, float]:
    """Return the SHARES of the power at [share, row, detuning], and the error of their sum."""
    sample, angles = illumination.sample.whole, illumination.angle.values
    rule = None if illumination.beam is None else illumination.beam_rule(detunings, is_dispersive)
    if rule is not None:
        angles = rule.angles
    indices = sample.indices(detunings, is_dispersive)
    budgets = (
        (part, power_budget(sample, indices, illumination.polarization, angles[part]))
        for part in batches(angles.size, detunings.size, _POINTS_AT_ONCE)
    )
    if rule is None:
        return np.maximum(np.concatenate([budget for _, budget in budgets], axis=1), 0), 0.0
    whole_beam = np.sum([rule.shares[part] @ budget for part, budget in budgets], axis=0)
    return np.maximum(whole_beam[:, None], 0), rule.error


def resonant_absorption(illumination: Illumination, detunings: RealArray) -> RealArray:
    """Return the share of the power that the line absorbs, at [row, detuning]."""
    is_dispersive = not is_nuclear(illumination.line)
    return np.asarray(_shares(illumination, detunings, is_dispersive)[0][-1])


def absorbed_band(illumination: Illumination) -> RealArray:
    """Return the band of a flat spectrum that a nuclear line absorbs, in natural widths."""
    absorbed = functools.partial(resonant_absorption, illumination)
    return integral(absorbed, first_panels(illumination.poles), illumination.tol)


def absorbed_of_source(
    illumination: Illumination, source: SourceLine, detuning: float
) -> RealArray:
    """Return the share of a source's photons that the line absorbs, at this one detuning."""
    absorbed = functools.partial(resonant_absorption, illumination)
    if not source.width:
        return source.average(absorbed, illumination.poles.real, np.array([detuning]))[:, 0]
    edges = np.append(first_panels(illumination.poles), detuning + source.width * _PULSE_EDGES)
    return integral(
        lambda detunings: absorbed(detunings) * source.density(detunings - detuning),
        panels.between(np.unique(edges)),
        illumination.tol,
    )


def absorbed_with_recoil(illumination: Illumination, spectral_photons: float) -> RealArray:
    """Return the photons that nuclei absorb with recoil, for each row: method.md, Eq. (9.14).

    `spectral_photons` is 2π times the photons per unit of angular frequency, in s, which must be
    flat across the phonon spectrum.
    """
    line, resonances, beam = illumination.line, illumination.resonances, illumination.beam
    angles = None
    if beam is None:  # a wide beam at the steepest angle gives a depth rule that serves for all
        angles = illumination.angle.values
        beam = GaussianBeam(
            line.energy, angles.max(), waist=1e-3, polarization=illumination.polarization
        )
    with_recoil = 1 - resonances.lamb_moessbauer
    column = nuclei_in_the_light(illumination.stack, beam, resonances, with_recoil, angles)
    return spectral_photons * decay_rate(line) / 4 * line.cross_section * column


@one_blas_thread()
def absorbed_photons(illumination: Illumination, pulse: AnyPulse) -> RealArray:
    """Return the photons that the line absorbs of one pulse, for each row.

    That is the resonant absorption, integrated over the pulse's spectrum. A pulse that is wider
    than the phonon spectrum adds what is absorbed with recoil.
    """
    line = illumination.line
    drive, gamma = illumination.drive(pulse), decay_rate(line)
    carrier, bandwidth = drive.detuning / gamma, drive.bandwidth / line.width

    known: dict[float, RealArray] = {}  # the integral asks for most detunings more than once

    def absorbed_per_width(detunings: RealArray) -> RealArray:
        if (new := np.setdiff1d(detunings, list(known))).size:
            density = [drive.waveform.spectral_density(x * gamma) for x in new - carrier]
            absorbed = resonant_absorption(illumination, new) * density * gamma / math.tau
            known.update(zip(new.tolist(), absorbed.T, strict=True))
        return np.column_stack([known[x] for x in detunings.tolist()])

    of_pulse = carrier + bandwidth * _PULSE_EDGES
    edges = np.clip(np.append(of_pulse, first_panels(illumination.poles)), *of_pulse[[0, -1]])
    reach = min(_WINGS + abs(illumination.poles).max(), 0.2 * line.energy / line.width)
    edges = np.unique(np.clip(edges, -reach, reach))
    absorbed = drive.photons * integral(absorbed_per_width, panels.between(edges), 1e-4)
    factors = illumination.resonances.lamb_moessbauer
    if (exciting_share(factors, drive.bandwidth) > factors).any():
        absorbed += absorbed_with_recoil(illumination, drive.photons * drive.spectral_density)
    return absorbed


def recoil_assumptions(line: Transition, bandwidth: float | None) -> list[str]:
    """Return what is assumed of absorption with recoil, for a pulse of this bandwidth in J."""
    if not is_nuclear(line):
        return []
    if bandwidth is not None and finds_nuclei_at_rest(bandwidth):
        return [
            "The yields per pulse include nuclei that are excited with recoil. The yields against "
            "detuning do not."
        ]
    return [
        "The yields leave out nuclei excited with recoil, because a pulse of small bandwidth "
        "excites few of them."
    ]


def photons_per_absorption(line: Transition, fluorescence_yield: float | None) -> float:
    """Return the fluorescence yield. If none is given, it is the line's own radiative share."""
    if fluorescence_yield is None:
        return radiative_rate(line) / decay_rate(line)
    return fluorescence_yield


def yield_assumption(line: Transition, fluorescence_yield: float | None) -> str:
    """Return the sentence that says which photons count as fluorescence."""
    if fluorescence_yield is not None:
        return f"Each resonantly absorbed photon gives {fluorescence_yield:g} fluorescence photons."
    return (
        "No fluorescence_yield is given, so the fluorescence includes only photons re-emitted at "
        f"the resonance energy, {photons_per_absorption(line, None):.2g} for each one absorbed. K "
        "and L fluorescence is left out."
    )


@one_blas_thread()
def absorption_spectrum(
    illumination: Illumination,
    detuning: q.Values | None,
    fluorescence_yield: float | None = None,
    pulse: AnyPulse | None = None,
) -> xr.Dataset:
    """Return the dataset that `absorption` describes, for an illumination that is checked."""
    line, dims = illumination.line, ("angle", "detuning")
    axis, is_dispersive, assumed = checked_detunings(illumination, detuning)
    shares, error = _shares(illumination, axis.values, is_dispersive)
    variables = {
        name: variable(values, "1", meaning, dims)
        for (name, meaning), values in zip(SHARES.items(), shares, strict=True)
    }
    resonant, photon_yield = shares[-1], photons_per_absorption(line, fluorescence_yield)
    variables["fluorescence"] = variable(
        photon_yield * resonant, "1", "fluorescence photons per incident photon", dims
    )
    if is_nuclear(line):
        converted = 1 - photons_per_absorption(line, None)
        variables["conversion"] = variable(
            converted * resonant, "1", "conversion electrons per incident photon", dims
        )
    bandwidth = None if pulse is None else Waveform(as_pulse(pulse), line.energy).bandwidth
    assumed += recoil_assumptions(line, bandwidth)
    if pulse is not None:
        absorbed = absorbed_photons(illumination, pulse)
        variables["absorbed_photons"] = variable(
            absorbed, "1", "photons absorbed resonantly per pulse", "angle"
        )
        if timing := timing_of(pulse):
            rate = photon_yield * absorbed * timing.rate
            variables["fluorescence_per_second"] = variable(
                rate, "1/s", "fluorescence photons per second", "angle"
            )
    assumed.append(
        "Fluorescence and electrons are counted where they are emitted, in all directions."
    )
    assumed.append(yield_assumption(line, fluorescence_yield))
    result = over_rows(illumination.axes, variables, detuning_coordinates(axis.values, line))
    inputs = illumination.inputs | {"fluorescence_yield": photon_yield, "pulse": pulse}
    error += illumination.slicing_error + ROUNDING
    finish(result, inputs, error=error, assumptions=assumed)
    return result.squeeze("detuning") if axis.is_scalar else result


@may_take_long
def absorption(
    stack: Stack | str,
    incidence: q.Values | Beam,
    detuning: q.Values | None = None,
    *,
    pulse: AnyPulse | None = None,
    fluorescence_yield: q.Scalar | None = None,
    polarization: q.Scalar | None = None,
    energy: q.Scalar | None = None,
    isomer_shift: ByLayer = 0.0,
    broadening: ByLayer = 0.0,
    tol: float = 1e-4,
) -> xr.Dataset:
    """Compute the absorption against detuning, and the fluorescence and conversion electrons.

    The line absorbs the fraction (2k/sin θ) ∫ Im δn |E|² dz of a plane wave. δn is the line's part
    of the refractive index, as in `spectrum`.

    Parameters
    ----------
    stack : Stack or str
        The sample.
    incidence : float or array in rad, or a beam
        The grazing angles of plane waves, or a beam.
    detuning : float or array, in natural widths
        The photon energy minus the energy of the line. It may also be text such as "5 eV". The
        default range covers the line.
    pulse : a pulse
        A pulse adds the `absorbed_photons` per pulse to the result, and `fluorescence_per_second`
        if it has a spacing. Above a bandwidth of 60 meV, both include the nuclei that are excited
        with recoil.
    fluorescence_yield : float
        The number of photons emitted for each one that the line absorbs, such as K-shell photons
        after internal conversion. The default is the line's own radiative fraction, which is 1/(1 +
        α) for a nucleus.
    polarization, energy, isomer_shift, broadening : optional
        As in `spectrum`.
    tol : float
        The largest error of the reflectivity, which also sets the errors of the other results.

    Returns
    -------
    xarray.Dataset (detuning)
        The spectra. An array of angles adds the first dimension `angle`.

        - `reflectivity`, `transmission`, `electronic_absorption` and `resonant_absorption` sum to
          the fraction of the power that meets the sample. A resonant substrate counts as absorbing,
          so nothing is transmitted.
        - `fluorescence` is the number of emitted photons per incident photon. For a nucleus,
          `conversion` is that of conversion electrons.

    Examples
    --------
    >>> stack = "Pt 2.5 nm / C 6 nm / 57Fe 2 nm / C 6 nm / Pt"
    >>> round(gz.decay.absorption(stack, "3.337 mrad", 50.0).conversion.item(), 4)
    0.0054
    """
    illumination = Illumination(
        stack,
        incidence,
        polarization=polarization,
        energy=energy,
        isomer_shift=isomer_shift,
        broadening=broadening,
        tol=tol,
    )
    photon_yield = q.optional(fluorescence_yield, "fluorescence_yield", q.FRACTION)
    return absorption_spectrum(illumination, detuning, photon_yield, pulse)
