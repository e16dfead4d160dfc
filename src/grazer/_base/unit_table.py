"""The size of a unit in SI. Only the units of this field are known.

Text never reaches a general library such as pint, which reads gr as grains, grad as gradians and A
as ampere.
"""

import contextlib
import re
import unicodedata
from typing import Any

from grazer import units as u
from grazer._base.constants import BARN, NUCLEAR_MAGNETON
from grazer._base.messages import did_you_mean
from grazer.errors import InputError


def _named(names: str) -> dict[str, float]:
    """Return the SI sizes of these units of `grazer.units`, named with spaces between."""
    return {name: getattr(u, name) for name in names.split()}


# The usual units, which messages offer.
UNITS: dict[str, dict[str, float]] = {
    "length": _named("nm um mm m cm pm angstrom") | dict.fromkeys(("Å", "A", "Ang"), u.angstrom),
    "angle": _named("mrad deg urad nrad rad") | {"°": u.deg, "mdeg": u.deg / 1000},
    "energy": _named("keV eV meV mJ uJ nJ J neV ueV MeV")
    | {"peV": 1e-12 * u.eV, "feV": 1e-15 * u.eV, "pJ": 1e-12, "fJ": 1e-15, "aJ": 1e-18},
    "time": _named("fs ps ns us ms s") | {"as": 1e-18},
    "density": dict.fromkeys(("g/cm^3", "g/cc", "g/ccm", "g/ml", "g/mL"), 1e3) | {"kg/m^3": 1.0},
    "dipole moment": {"debye": u.debye, "D": u.debye, "C*m": 1.0, "C m": 1.0},
    # A hyperfine field is quoted as B or as μ0 H, so an oersted counts as a gauss.
    "magnetic field": {"T": 1.0, "mT": 1e-3, "kOe": 0.1, "kG": 0.1, "Oe": 1e-4, "G": 1e-4},
    "field gradient": {"V/m^2": 1.0, "V/cm^2": 1e4, "V/Å^2": 1e20, "V/A^2": 1e20},
    "magnetic moment": {"mu_N": NUCLEAR_MAGNETON, "J/T": 1.0},
    "area": {"barn": BARN, "m^2": 1.0},
    "temperature": {"K": 1.0, "mK": 1e-3},
    "rate": {"/s": 1.0, "Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "1/s": 1.0},
    "power": {"W": 1.0, "mW": 1e-3, "uW": 1e-6, "nW": 1e-9},
    "velocity": {"mm/s": 1e-3, "um/s": 1e-6, "m/s": 1.0},
    "number": {"": 1.0, "%": 0.01},
}
SI_UNIT = {"length": "m", "angle": "rad", "energy": "J", "time": "s", "density": "kg/m^3",
       "dipole moment": "C*m", "magnetic field": "T", "field gradient": "V/m^2",
       "magnetic moment": "J/T", "area": "m^2", "temperature": "K", "rate": "1/s", "power": "W",
       "velocity": "m/s", "number": ""}  # fmt: skip
# Case slips with a single reading. "mev", "MJ" and "Mm" have two, so they are not here.
_OTHER_CASE = {name.lower(): name for name in ("keV", "eV", "nm", "mrad", "deg", "angstrom", "fs",
                                               "g/cm^3", "g/cc")}  # fmt: skip

_PREFIXES = {"y": ("yocto", 1e-24), "z": ("zepto", 1e-21), "a": ("atto", 1e-18),
             "f": ("femto", 1e-15), "p": ("pico", 1e-12), "n": ("nano", 1e-9),
             "u": ("micro", 1e-6), "m": ("milli", 1e-3), "c": ("centi", 1e-2), "d": ("deci", 0.1),
             "k": ("kilo", 1e3), "M": ("mega", 1e6), "G": ("giga", 1e9)}  # fmt: skip
_BOHR = 5.29177210544e-11  # m
_HARTREE = 27.211386245981 * u.eV


def _family(size: float, symbols: str, words: str, prefixes: str = "") -> dict[str, float]:
    """Return the SI size of every spelling of one unit.

    `symbols` ('m') and `words` ('meter metre') are separated by spaces. Words also get a plural,
    and both get each of the SI `prefixes`, given by their letters ('num' for nano, micro, milli).
    """
    scales = {"": ("", 1.0)} | {letter: _PREFIXES[letter] for letter in prefixes}
    found: dict[str, float] = {}
    for letter, (prefix, scale) in scales.items():
        names = [letter + symbol for symbol in symbols.split()]
        names += [prefix + word + plural for word in words.split() for plural in ("", "s")]
        found |= dict.fromkeys(names, scale * size)
    return found


_LENGTHS = (
    _family(1.0, "m", "meter metre", "fpnumcd")
    | _family(u.um, "", "micron")
    | _family(u.angstrom, "Å A AA", "ang angstrom angstroem ångström ångstrom angström")
    | _family(_BOHR, "a0 a_0", "bohr")
    | _family(0.0254, "in", "inch inches")
)
_MASSES = _family(1e-3, "g", "gram", "umk")
_VOLUMES = (
    {f"{name}^3": size**3 for name, size in _LENGTHS.items()}
    | _family(1e-3, "l L", "liter litre", "m")
    | _family(1e-6, "cc ccm", "")
)
_CHARGES = _family(1.0, "C", "coulomb") | _family(u.eV, "e", "elementary_charge")
# Rarer units and other spellings. There is no MJ or Mm, which are slips for mJ and mm.
_OTHERS: dict[str, dict[str, float]] = {
    "length": _LENGTHS,
    "angle": _family(1.0, "rad", "radian rad", "pnum")
    | _family(u.deg, "deg °", "degree deg", "um")
    | _family(u.deg / 60, "", "arcmin arcminute")
    | _family(u.deg / 3600, "", "arcsec arcsecond", "m"),
    "energy": _family(u.eV, "eV", "electronvolt electron_volt", "yzafpnumkMG")
    | _family(1.0, "J", "joule", "afpnumk")
    | _family(1e-7, "", "erg")
    | _family(_HARTREE, "", "hartree")
    | _family(_HARTREE / 2, "Ry", "rydberg"),
    "time": _family(1.0, "s sec", "second", "zafpnum")
    | _family(60.0, "", "min minute")
    | _family(3600.0, "h hr", "hour")
    | _family(86400.0, "d", "day")
    | _family(365.25 * 86400, "yr", "year"),
    "density": {
        f"{mass}/{volume}": kilograms / cubic_metres
        for mass, kilograms in _MASSES.items()
        for volume, cubic_metres in _VOLUMES.items()
    }
    | {"Mg/m^3": 1e3},
    "dipole moment": _family(u.debye, "D", "debye", "um")
    | {
        f"{charge}{times}{length}": coulombs * metres
        for charge, coulombs in _CHARGES.items()
        for times in "* "
        for length, metres in _LENGTHS.items()
    },
    "magnetic field": _family(1.0, "T", "tesla", "num")
    | _family(1e-4, "G Gs Oe", "gauss oersted", "mkM"),
    "field gradient": {"V/nm^2": 1e18, "V/m2": 1.0, "V/cm2": 1e4},
    "magnetic moment": _family(NUCLEAR_MAGNETON, "muN uN u_N", "nuclear_magneton")
    | dict.fromkeys(("nuclear magneton", "nuclear magnetons"), NUCLEAR_MAGNETON),
    "area": _family(BARN, "b", "barn", "m") | {"fm^2": 1e-30, "cm^2": 1e-4},
    "temperature": _family(1.0, "K", "kelvin", "m"),
    "rate": _family(1.0, "Hz", "hertz", "mkMG")
    | dict.fromkeys(("s^-1", "s-1", "cps", "per s", "per second"), 1.0)
    | {f"{what}/{s}": 1.0 for what in ("", "ph", "photon", "photons") for s in ("s", "sec")},
    "power": _family(1.0, "W", "watt", "num"),
    "velocity": {
        length + per_second: metres
        for length, metres in _LENGTHS.items()
        for per_second in ("/s", "/sec", "/second", " s^-1", " s-1")
    },
    "number": {"percent": 0.01},
}
_SHORTEST_WORD = 5  # letters; in a symbol, the case carries meaning
# Advice on units that people try, and that grazer refuses.
_MISTAKEN = {
    "°c": "Give kelvin.",
    "grad": "Write 'deg' for degrees.",
    "gon": "Write 'deg' for degrees.",
}


def tidy(text: str) -> str:
    """Return typed text in one spelling: µ as u, m³ as m^3, 2×10^3 as 2e3, and single spaces."""
    text = text.replace("º", "°").replace("˚", "°")
    text = re.sub("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda match: "^" + match[0], text)
    text = unicodedata.normalize("NFKC", text)
    # Greek μ, the minus sign, the en dash, and two invisible spaces.
    text = text.translate({0x3BC: "u", 0x2212: "-", 0x2013: "-", 0x200B: None, 0xFEFF: None})
    text = re.sub(r"(?<=\d) ?[x×*·] ?10\^\(?([-+]?\d+)\)?", r"e\1", " ".join(text.split()))
    return text.replace("**", "^").replace("·", " ")


def from_pint(quantity: Any, dimension: str) -> Any:
    """Return the magnitude of a pint quantity in SI, or None if it has another dimension."""
    # pint counts angles as pure numbers, so it would convert percent to radians.
    if (dimension == "angle") == (str(quantity.to_root_units().units) in ("radian", "rad")):
        with contextlib.suppress(TypeError):  # which pint's DimensionalityError is
            return quantity.to(SI_UNIT[dimension]).magnitude
    if dimension == "magnetic field":  # pint keeps Gaussian units apart from SI
        size = _size(str(quantity.units), dimension)
        return size and size * quantity.magnitude
    return None


def _size(unit: str, dimension: str) -> float | None:
    """Return the SI value of a unit, or None if it is not a known unit of this dimension."""
    usual, others = UNITS[dimension], _OTHERS[dimension]
    for spelling in (unit, _OTHER_CASE.get(unit.lower())):
        if spelling in usual:
            return usual[spelling]
    is_word = unit.isalpha() and len(unit) >= _SHORTEST_WORD
    return others.get(unit.lower() if is_word else unit)


def dimension_of(unit: str) -> str | None:
    """Return the dimension of a unit in its tidy spelling, or None if it is not known."""
    return next((dimension for dimension in UNITS if _size(unit, dimension) is not None), None)


def unit_factor(unit: str, dimension: str, name: str) -> float:
    """Return the SI value of one `unit`, or raise an error about the input called `name`."""
    known = UNITS[dimension]
    unit = re.sub(r" ?([/*]) ?", r"\1", tidy(unit))
    # g/cm3 and g cm^-3 become g/cm^3.
    unit = re.sub(r"(?:/([a-z]+)\^?3|[ .*]([a-z]+)\^?-3)$", lambda m: f"/{m[1] or m[2]}^3", unit)
    if (size := _size(unit, dimension)) is not None:
        return size
    if other := dimension_of(unit):
        raise InputError(
            f"{name}: {unit!r} is a unit of {other}, not of {dimension}. "
            f"Use {next(iter(known)) or 'no unit'}."
        )
    hint = "Give a plain number." if dimension == "number" else did_you_mean(unit, known)
    if len(cases := [usual for usual in known if usual.lower() == unit.lower()]) > 1:
        hint = f"Did you mean {cases[0]!r} or {cases[1]!r}?"
    raise InputError(
        f"{name}: {unit[:40]!r} is not a unit of {dimension} that grazer knows. "
        f"{_MISTAKEN.get(unit.lower(), hint)}"
    )
