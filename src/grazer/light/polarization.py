"""States of polarisation, as Jones vectors (s, p). s is along y, and p along z."""

import functools
import math
import re

import numpy as np

from grazer._base import quantity as q
from grazer._base.arrays import ComplexArray
from grazer._base.messages import did_you_mean
from grazer.errors import InputError

_HALF = math.sqrt(0.5)
# Rows are incoherent parts. "circular+" has its spin along the beam.
_STATES = {
    "s": [[1, 0]],
    "p": [[0, 1]],
    "circular+": [[_HALF, 1j * _HALF]],
    "circular-": [[_HALF, -1j * _HALF]],
    "unpolarized": [[_HALF, 0], [0, _HALF]],
}
# Left and right are as opticians name them, looking into the beam.
_OTHER_NAMES = {
    "sigma": "s", "σ": "s", "pi": "p", "π": "p", "unpolarised": "unpolarized",
    "circular": "circular+", "left": "circular+", "right": "circular-",
    "leftcircular": "circular+", "rightcircular": "circular-",
}  # fmt: skip
_LINEAR = q.Range("angle", -math.pi, math.pi, ("deg",))
_ELLIPTICITY = q.Range("angle", -math.pi / 4 - 1e-12, math.pi / 4 + 1e-12, ("deg",))
# A state, perhaps with an ellipticity, and perhaps with a degree of polarisation.
_PARTS = re.compile(
    r"(?P<state>.*?)(?:[ ,]+ellipticity +(?P<ellipticity>.+?))?"
    rf"(?:[ ,]+(?P<degree>{q.NUMBER} ?%?) +polari[sz]ed)? *",
    re.IGNORECASE | re.DOTALL,
)


def _read_state(given: q.Scalar, name: str) -> str:
    """Return the standard name of a state that is one word, or an angle from s towards p."""
    if isinstance(given, str) and not re.match(r"\s*[-+−]?[.\d]", given):
        word = re.sub(r"[ _]|-(?=\w)", "", given.lower().replace("−", "-"))
        if (word := _OTHER_NAMES.get(word, word)) not in _STATES:
            raise InputError(
                f"{name} cannot be {given[:60]!r}. {did_you_mean(given, _STATES)} "
                "An angle such as '45 deg' is linear, from s towards p. Other light is written "
                "as in 's ellipticity 5 deg' or 's 98 % polarized'."
            )
        return word
    degrees = round(math.degrees(q.scalar(given, name, _LINEAR)), 10) % 180
    return {0.0: "s", 90.0: "p"}.get(degrees, f"{degrees:.13g} deg")


def read_polarization(given: q.Scalar, name: str = "polarization") -> str:
    """Return the standard name of a polarisation, such as 's', 'circular+' or '45 deg'.

    An angle means linear polarisation, turned from s towards p. It may be followed by an
    ellipticity, and any state by its degree of polarisation: '30 deg ellipticity 5 deg 98 %
    polarized'. An ellipticity of 45° is 'circular+'.
    """
    if not isinstance(given, str) or len(given) > 200 or not (parts := _PARTS.fullmatch(given)):
        return _read_state(given, name)
    state = _read_state(parts["state"], name)
    if parts["ellipticity"]:
        if state not in ("s", "p") and state in _STATES:
            raise InputError(f"{name}: an ellipticity follows 's', 'p' or an angle, not {state!r}.")
        angle = q.scalar(parts["ellipticity"], "The ellipticity", _ELLIPTICITY)
        if degrees := round(math.degrees(angle), 10):
            state += f" ellipticity {degrees:.13g} deg"
    degree = q.scalar(parts["degree"] or 1.0, "The degree of polarisation", q.FRACTION)
    if not degree or state == "unpolarized":
        return "unpolarized"
    percent = round(100 * degree, 10)
    return state if percent == 100 else f"{state} {percent:.13g} % polarized"


def read_analyzer(given: q.Scalar, name: str = "analyzer") -> str:
    """Return the standard name of the one state that an analyser or a polariser passes."""
    if len(jones_vectors(state := read_polarization(given, name))) > 1:
        raise InputError(
            f"An analyzer passes one polarisation, and {name} is {state!r}. Leave it out to detect "
            "all. For one that leaks, put a gz.Polarizer with an extinction into the beam path."
        )
    return state


def orthogonal(vector: ComplexArray) -> ComplexArray:
    """Return the Jones vector of the opposite polarisation."""
    return np.array([-vector[1], vector[0]]).conj()


def jones_vectors(state: str) -> ComplexArray:
    """Return the Jones vectors of a state's incoherent parts, as [part, (s, p)].

    Light that is not fully polarised has two parts. Their intensities add to 1.
    """
    if state in _STATES:
        return np.array(_STATES[state], complex)
    parts = _PARTS.fullmatch(state)
    assert parts is not None
    if parts["state"] in _STATES:
        vector = jones_vectors(parts["state"])[0]
    else:
        angle = math.radians(float(parts["state"].split()[0]))
        vector = np.array([math.cos(angle), math.sin(angle)], complex)
    if parts["ellipticity"]:
        angle = math.radians(float(parts["ellipticity"].split()[0]))
        vector = math.cos(angle) * vector + 1j * math.sin(angle) * orthogonal(vector)
    if not parts["degree"]:
        return vector[None]
    degree = float(parts["degree"].split()[0]) / 100
    shares = np.array([[1 + degree], [1 - degree]]) / 2
    return np.asarray(np.sqrt(shares) * np.array([vector, orthogonal(vector)]))


def state_of(vectors: ComplexArray) -> str:
    """Return the name of the light with these incoherent parts, from its Stokes parameters."""
    (ss, sp), (_, pp) = vectors.T @ vectors.conj()
    linear, diagonal, circular = np.array([(ss - pp).real, 2 * sp.real, -2 * sp.imag])
    degree = min(1.0, math.hypot(linear, diagonal, circular) / ((ss + pp).real or 1))
    azimuth = math.atan2(diagonal, linear) / 2
    ellipticity = math.atan2(circular, math.hypot(linear, diagonal)) / 2
    return read_polarization(f"{azimuth} rad ellipticity {ellipticity} rad {degree} polarized")


def is_linear(state: str) -> bool:
    """Return whether the light is linearly polarised, or a mixture of such light."""
    return not jones_vectors(state).imag.any()


@functools.lru_cache(maxsize=64)
def scalar_part(state: str) -> str:
    """Return "s" or "p", whichever has more of the state's power, to stand for it in scalar optics.

    The electrons tell s from p only at order θ², so the choice matters little at grazing angles.
    """
    return "p" if (abs(jones_vectors(state)[:, 1]) ** 2).sum() > 0.5 + 1e-9 else "s"


def detected(analyzer: str | None) -> ComplexArray:
    """Return the rows [part, (s, p)] that pick the amplitudes which reach the detector."""
    return np.eye(2, dtype=complex) if analyzer is None else jones_vectors(analyzer).conj()


def projections(state: str, analyzer: str | None) -> ComplexArray:
    """Return the matrices [channel, out, in] that pick the detected amplitudes from a 2 × 2 r.

    A channel pairs an incoherent part of the incident state with a detected polarisation. Its
    amplitude is Σ projection × r, and the channels' intensities add.
    """
    return np.einsum("ao,bi->aboi", detected(analyzer), jones_vectors(state)).reshape(-1, 2, 2)


def copolarized(state: str, analyzer: str | None) -> ComplexArray | None:
    """Return the projection [out, in] that gives a result's `amplitude`, or None for a mixture.

    It projects on the analyser's state, or with no analyser on the incident state.
    """
    is_mixture = len(jones_vectors(state)) > 1
    return None if is_mixture else projections(state, analyzer or state)[0]
