"""The pulse area in free space, and the figures of merit that it splits into."""

import math

import numpy as np
import xarray as xr

from grazer._base import quantity as q
from grazer._base.arrays import variable
from grazer._base.constants import HBAR
from grazer._base.messages import warn
from grazer._base.results import finish
from grazer.errors import InputError
from grazer.light.beam import Beam, as_beam
from grazer.light.pulse import AnyPulse, Envelope, Waveform, as_pulse
from grazer.sample.energy_scale import line_position, nearest_origin, offset_from
from grazer.sample.recoil import (
    exciting_share,
    finds_nuclei_at_rest,
    may_be_far_from_one,
    typical_lamb_moessbauer,
)
from grazer.sample.sublevels import coupling_strengths
from grazer.sample.transition import Transition, transition, transitions
from grazer.units import eV

_FARTHEST_DETUNING = 30  # bandwidths; a pulse further off the line is taken as a mistake
_NOTABLE_DETUNING = 0.1  # bandwidths; a Gaussian spectrum is 3 % down there
_FEW_PHOTONS = 100  # with fewer, the pulse's energy was probably meant as the photon energy
# A cubic spline of an envelope takes this many points for each step that resolves the envelope.
# Its error falls as the fourth power, so by a factor of a million.
SPLINE_OVERSAMPLING = 32


class Drive:
    """The drive of a nucleus at the free focus: 2Ω(t) = S e(t) e^(−iδt), method.md, Eq. (7.1).

    `strength` is S in 1/√s, `detuning` is δ in rad/s, and `envelopes` holds e(t) of each shot.
    `area` is the pulse area of Eq. (7.2), in rad. `duration` is in s, and `bandwidth` in J.
    """

    def __init__(self, line: Transition | str, beam: Beam, pulse: AnyPulse) -> None:
        self.line, self.beam, self.pulse = transition(line), as_beam(beam), as_pulse(pulse)
        self.detuning = offset_from(self.line, beam.energy) / HBAR
        self.waveform = waveform = Waveform(pulse, beam.energy, -self.detuning)
        self.duration, self.bandwidth = waveform.duration, waveform.bandwidth
        self.photons = waveform.photons
        if pulse.energy and self.photons < _FEW_PHOTONS:
            warn(
                f"The pulse has only {self.photons:.3g} photons. Check its energy, which must be "
                "that of the whole pulse, not of one photon."
            )
        self._check_detuning(HBAR * abs(self.detuning))
        per_photon = (
            2 * self.line.energy / HBAR * self.line.reduced_cross_section / beam.effective_area
        )
        self.strength = math.sqrt(self.photons * per_photon)
        self.spectral_density = waveform.spectral_density(-self.detuning)
        self.area_per_root_photon = math.sqrt(per_photon * self.spectral_density)
        self.area = self.area_per_root_photon * math.sqrt(self.photons)

    @property
    def envelopes(self) -> list[Envelope]:
        return self.waveform.envelopes

    def _check_detuning(self, offset: float) -> None:
        """Warn or refuse if the photon energy is `offset` (in J) away from the line."""
        width = self.bandwidth + self.line.width
        position = line_position(self.line, self.beam.energy)
        origin = nearest_origin(self.line, self.beam.energy)
        if abs(position - origin) > _NOTABLE_DETUNING * width:
            warn(
                f"{position / eV:.14g} eV is a published energy of the {self.line.name} line, so "
                "the beam is taken to be on resonance. If you mean a detuning from "
                f"{origin / eV:.14g} eV, set the line's energy to that: "
                f'gz.transition("{self.line.name}", energy=...), or energy in '
                f"[transitions.{self.line.name}]."
            )
        if not offset:
            return
        message = (
            f"The photon energy ({self.beam.energy / eV:.14g} eV) is {q.pretty(offset, 'energy')} "
            f"off the {self.line.name} transition ({position / eV:.14g} eV), "
            f"and the pulse is {q.pretty(self.bandwidth, 'energy')} wide."
        )
        cure = (
            "Leave the photon energy out, or use the transition's. If yours is the better value "
            f'for the line, set it: gz.transition("{self.line.name}", energy=...), or in a file, '
            f"energy in [transitions.{self.line.name}]."
        )
        if offset > _FARTHEST_DETUNING * width:
            raise InputError(f"{message} {cure}")
        density = self.waveform.spectral_density
        # A sampled pulse may have its spectrum off the carrier, and on the line.
        if offset > _NOTABLE_DETUNING * width and density(-self.detuning) <= density(0.0):
            warn(f"{message} The detuning is included, and weakens the excitation. {cure}")

    def inversion_photons(self, amplitude: float, wanted: float = math.pi) -> float:
        """Return the photons for the `wanted` pulse area, where the local amplitude is as given."""
        area = self.area_per_root_photon * amplitude
        return (wanted / area) ** 2 if area > 1e-150 else math.inf


def pulse_area(
    transition: Transition | str, beam: Beam, pulse: AnyPulse, *, lamb_moessbauer: float = 1.0
) -> float:
    """Return the pulse area Φ at the focus in free space; for SASE, its rms over the shots.

    Φ is proportional to the pulse's spectral amplitude at the line, Eq. (19) of the paper. For a
    Gaussian pulse, Φ² = 8 N ω τ d² f/(√π w0² c ħ ε0), which is Eq. (27) with the factor f.

    Parameters
    ----------
    transition : Transition or str
        The line, such as "57Fe".
    beam : a beam
        The beam, such as a `gz.GaussianBeam`. It sets the pulse's central photon energy.
    pulse : a pulse
        The pulse, such as a `gz.Pulse`.
    lamb_moessbauer : float
        The Lamb-Mössbauer factor f. A pulse whose spectrum is far wider than the phonon spectrum
        excites the nuclei as if f were 1.

    Returns
    -------
    float
        The pulse area Φ, in rad. A pulse area of π inverts a two-level system.

    Examples
    --------
    >>> beam = gz.GaussianBeam("14.4125 keV", "3.337 mrad", waist="100 nm")
    >>> pulse = gz.Pulse(energy="1 mJ", bandwidth="1 meV")
    >>> round(gz.pulse_area("57Fe", beam, pulse), 3)
    0.432
    """
    factor = q.scalar(lamb_moessbauer, "lamb_moessbauer", q.FRACTION)
    drive = Drive(transition, beam, pulse)
    return drive.area * math.sqrt(exciting_share(np.array([factor]), drive.bandwidth)[0])


def chi_source(pulse: AnyPulse, energy: q.Scalar) -> float:
    """Return the source's figure of merit χ_source = √(pulse energy/relative bandwidth).

    This is Eq. (35) of the paper. The pulse area is proportional to it.

    Parameters
    ----------
    pulse : a pulse
        The pulse, such as a `gz.Pulse`.
    energy : float, in J
        The photon energy.

    Returns
    -------
    float
        χ_source in √J.

    Examples
    --------
    >>> pulse = gz.Pulse(energy="1 mJ", bandwidth="1 meV")
    >>> round(gz.chi_source(pulse, "14.4125 keV"), 1)
    120.1
    """
    energy = q.scalar(energy, "The photon energy", q.PHOTON_ENERGY)
    waveform = Waveform(pulse, energy)
    return energy * math.sqrt(waveform.photons / waveform.bandwidth)


def isotopes(waist: q.Scalar, *, bandwidth: q.Scalar = "1 meV") -> xr.Dataset:
    """Tabulate what each isotope needs for a pulse area of π at a Gaussian focus in free space.

    The table follows Eqs. (32) to (37) of the paper, and takes a Lamb-Mössbauer factor of 1.

    Parameters
    ----------
    waist : float, in m
        The 1/e radius of the field.
    bandwidth : float, in J
        The FWHM of a Gaussian pulse's spectrum.

    Returns
    -------
    xarray.Dataset (isotope)
        One row for each isotope.

        - `energy` and `width` (J), `cross_section` and `reduced_cross_section` (m²), and
          `chi_sigma` (m/√J) describe the line, as in `Transition`.
        - `chi_source_needed` = π w0/χ_σ (√J) is the source's figure of merit that gives a pulse
          area of π, and `inversion_energy` (J) is the corresponding pulse energy.
        - `excited_fraction` is the excitation that the magnetic sublevels then allow.
        - `typical_lamb_moessbauer` is a Debye estimate of the factor f, which the other columns
          leave out. It is NaN where it is unknown.

    Examples
    --------
    >>> table = gz.isotopes("100 nm")
    >>> round(table.inversion_energy.sel(isotope="57Fe").item(), 4)
    0.0528
    """
    waist = q.scalar(waist, "waist", q.SPOT)
    bandwidth = q.scalar(bandwidth, "bandwidth", q.LINE_WIDTH)
    lines = transitions()

    def column(name: str) -> np.ndarray:
        return np.array([getattr(line, name) for line in lines])

    needed = math.pi * waist / column("chi_sigma")
    with_sublevels = [
        np.mean(np.sin(coupling_strengths(line) * math.pi / 2) ** 2) for line in lines
    ]
    typical = [typical_lamb_moessbauer(line) for line in lines]
    if not finds_nuclei_at_rest(bandwidth):
        far = [line.name for line in lines if may_be_far_from_one(line)]
        warn(
            "The table assumes a Lamb-Mössbauer factor f = 1, which at room temperature can be far "
            f"off for {', '.join(far)}. The pulse energy needed goes as 1/f."
        )
    columns = {
        "energy": (column("energy"), "J", "transition energy"),
        "width": (column("width"), "J", "natural width"),
        "cross_section": (column("cross_section"), "m^2", "σ0"),
        "reduced_cross_section": (column("reduced_cross_section"), "m^2", "σ̃"),
        "chi_sigma": (column("chi_sigma"), "m/J^0.5", "χ_σ"),
        "chi_source_needed": (needed, "J^0.5", "χ_source for a pulse area of π"),
        "inversion_energy": (
            needed**2 * bandwidth / column("energy"),
            "J",
            "pulse energy for a pulse area of π",
        ),
        "excited_fraction": (
            with_sublevels,
            "1",
            "excited fraction at that energy, with sublevels",
        ),
        "typical_lamb_moessbauer": (
            typical,
            "1",
            "estimated Lamb-Mössbauer factor of the element at 300 K",
        ),
    }
    table = xr.Dataset(
        {name: variable(*entry, "isotope") for name, entry in columns.items()},
        {"isotope": [line.name for line in lines]},
    )
    assumed = ["The Lamb-Mössbauer factor is 1.", "The beam and the pulse are Gaussian."]
    return finish(table, {"waist": waist, "bandwidth": bandwidth}, error=None, assumptions=assumed)
