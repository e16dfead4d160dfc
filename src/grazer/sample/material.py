"""What a layer is made of."""

import copy
import functools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from grazer._base import quantity as q
from grazer._base.constants import AVOGADRO
from grazer._base.inputs import TEXT, Frozen, Key, Keys, remade, set_fields
from grazer._base.messages import warn
from grazer.errors import InputError
from grazer.sample import formula as formulas
from grazer.sample import tables
from grazer.sample import transition as lines
from grazer.sample.named import NAMED, NamedMaterial, site_at, standard_name
from grazer.sample.recoil import ROOM_TEMPERATURE, debye_factor, second_order_doppler
from grazer.sample.rescaling import rescaled
from grazer.sample.site import Site
from grazer.sample.transition import Transition

_INDEX_PART = q.Range("number", -0.2, 0.2, ())  # δ or β; wide enough for soft x-rays
_LIGHTEST_SOLID = 30.0  # kg/m³: a plain number below this was probably meant in g/cm³
_DENSEST_CO = 2e3  # kg/m³: frozen carbon monoxide has half of that, and cobalt four times
_GASES = {"H", "He", "N", "O", "F", "Ne", "Cl", "Ar", "Kr", "Xe"}
_IN_GASES = _GASES | {"C", "S"}  # the elements of common gases, such as CO2 and SF6
_ALMOST_PURE = 0.99  # the abundance from which people say the element and mean the isotope


class _Unstated(float):
    """Marks a default that the user did not give. Copies keep the mark, so results can say so."""


class _Derived(float):
    """Marks a value computed from other inputs. A copy with other inputs computes it again."""


class _NamedSites(tuple[Site, ...]):
    """Marks the sites that came with a name. A copy at another temperature finds them again."""

    named: NamedMaterial


_DEBYE = q.TEMPERATURE._replace(low=1.0)
_NO_RECOIL = _Unstated(1.0)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Material(Frozen):
    """A material, defined by its chemical formula, with the refractive index n = 1 − δ + iβ.

    Parameters
    ----------
    formula : str or None
        A formula such as 'Pt', 'B4C', '57Fe2O3' or 'vacuum', or an alloy by weight such as
        '57Fe55Cr25Ni20 wt%'. Naming a Mössbauer isotope makes the material resonant. With None,
        give `delta` and `beta`.

        'alpha-57Fe' and 'alpha-Fe' are α-iron, with its hyperfine field and Lamb-Mössbauer factor.
        'steel-57Fe' is enriched stainless steel, which has a single line. All three are at room
        temperature, unless you give `temperature`.
    density : float or str, optional
        The mass density of the material as enriched, in kg/m³. The default has as many atoms per
        volume as the natural bulk material. It is known for elements and common compounds.
    enrichment : float or str, optional
        The fraction of the element's atoms that are the resonant isotope, from 0 to 1. The default
        is 1 if the formula names the isotope, and otherwise the natural abundance.
    lamb_moessbauer : float or str
        The Lamb-Mössbauer factor f, which is the recoil-free fraction, from 0 to 1.
    transition : Transition or str, optional
        The resonant line, with which any material can be made resonant. The default is the line of
        the isotope that the formula names.
    delta, beta : float, optional
        Your own δ and β ≥ 0, which are used at every photon energy. Give both or neither. By
        default they come from xraylib's tables, or from Henke's below 1 keV.
    index_energy : float or str, optional
        The photon energy at which `delta` and `beta` hold, in J, if they are not constant. At other
        energies they scale as the formula's tables do. With no formula they scale as 1/E², with a
        warning.
    name : str, optional
        Its name in tables, plots and parameter paths. The default is the formula.
    sites : list of Site, optional
        The hyperfine fields at its nuclei. The default is one unsplit line.
    debye_temperature, temperature : float or str, optional
        The Debye temperature and the sample's temperature, in K, in place of `lamb_moessbauer`.
        They give f by the Debye model. They also give the second-order Doppler shift relative to
        295 K, which adds to the sites' isomer shifts. A material that is known by name needs only
        `temperature`, which also sets the hyperfine field of α-iron.

    Attributes
    ----------
    atom_density : float
        The number of atoms per m³.
    resonant_density : float
        The number of resonant nuclei per m³.

    Examples
    --------
    >>> iron = gz.Material("57Fe", enrichment=0.95, lamb_moessbauer=0.8)
    >>> print(iron.transition.name, f"{iron.resonant_density:.2g}")
    57Fe 8.1e+28
    >>> gz.Material("C", "2 g/cm^3").density
    2000.0
    """

    formula: str | None
    density: float | None
    enrichment: float | None
    lamb_moessbauer: float
    transition: Transition | None
    delta: float | None
    beta: float | None
    name: str
    index_energy: float | None
    sites: tuple[Site, ...]
    debye_temperature: float | None
    temperature: float | None

    _keys: ClassVar[Keys] = {
        "formula": TEXT,
        "density": Key(q.DENSITY),
        "enrichment": Key(q.FRACTION),
        "lamb_moessbauer": Key(q.FRACTION),
        "transition": TEXT,
        "delta": Key(_INDEX_PART),
        "beta": Key(_INDEX_PART._replace(low=0.0)),
        "index_energy": Key(q.PHOTON_ENERGY),
        "sites": Key(entries=Site),
        "debye_temperature": Key(_DEBYE),
        "temperature": Key(q.TEMPERATURE),
    }

    def __init__(
        self,
        formula: str | None,
        density: q.Scalar | None = None,
        *,
        enrichment: q.Scalar | None = None,
        lamb_moessbauer: q.Scalar = _NO_RECOIL,
        transition: Transition | str | None = None,
        delta: float | None = None,
        beta: float | None = None,
        index_energy: q.Scalar | None = None,
        name: str | None = None,
        sites: Sequence[Site] | Site | None = None,
        debye_temperature: q.Scalar | None = None,
        temperature: q.Scalar | None = None,
    ) -> None:
        # Names such as 'alpha-Fe' and 'vacuum' stand for sets of other arguments.
        known = sites.named if isinstance(sites, _NamedSites) else None
        if isinstance(formula, str) and (standard := standard_name(formula)):
            known = NAMED[standard]
            formula, name = known.formula, name or formula.strip()
            transition = transition or "57Fe"
            density = known.density if density is None else density
            enrichment = known.enrichment if enrichment is None else enrichment
            if isinstance(lamb_moessbauer, _Unstated) and debye_temperature is None:
                lamb_moessbauer = _Derived(known.lamb_moessbauer)
        if known and temperature is not None and debye_temperature is None:
            debye_temperature = known.debye_temperature
        if isinstance(formula, str) and formula.strip().lower() == "vacuum":
            formula, name, delta, beta = None, name or "vacuum", delta or 0.0, beta or 0.0
        if not isinstance(formula, str) and (formula is not None or delta is None):
            raise InputError(f"A material needs a formula as text, such as 'Pt'; got {formula!r}.")
        parsed = None if formula is None else formulas.read(formula)
        name = str(name or (parsed.text if parsed else "own index"))
        set_fields(
            self,
            formula=parsed and parsed.text,
            name=name,
            lamb_moessbauer=lamb_moessbauer,
        )
        if not isinstance(lamb_moessbauer, _Unstated | _Derived):
            factor = q.scalar(lamb_moessbauer, f"{name}: lamb_moessbauer", q.FRACTION)
            set_fields(self, lamb_moessbauer=factor)
        self._set_index(delta, beta)
        if index_energy is not None:
            if delta is None:
                raise InputError(f"{name}: index_energy needs delta and beta too.")
            index_energy = q.scalar(index_energy, f"{name}: index_energy", q.PHOTON_ENERGY)
        set_fields(self, index_energy=index_energy)
        if parsed is not None:
            self._set_composition(parsed, density, enrichment, transition)
        elif (density, enrichment, transition) != (None, None, None):
            raise InputError(f"{name}: density, enrichment and transition need a formula too.")
        else:
            set_fields(
                self, density=None, enrichment=None, transition=None, _atoms=(), _resonant=0.0
            )
        self._set_sites(sites)
        self._set_temperatures(debye_temperature, temperature)
        self._set_factor_of_sites()
        if known and (sites is None or isinstance(sites, _NamedSites)):
            own = _NamedSites([site_at(known, self.temperature)])
            own.named = known
            set_fields(self, sites=own)

    @classmethod
    def from_index(cls, delta: float, beta: float, *, name: str | None = None) -> "Material":
        """Make a material with the refractive index n = 1 − δ + iβ at every photon energy.

        Parameters
        ----------
        delta : float
            The refractive index decrement δ, which may be negative.
        beta : float
            The absorption index β ≥ 0.
        name : str, optional
            Its name in tables and plots. The default is 'own index'.

        Returns
        -------
        Material
            A material without atoms, so it is not resonant and has no dose.

        Examples
        --------
        >>> gz.Material.from_index(1.7e-5, 2.5e-6).refractive_index("14.4 keV")
        (0.999983+2.5e-06j)
        """
        return cls(None, delta=q.scalar(delta, "delta", _INDEX_PART), beta=beta, name=name)

    def _set_index(self, delta: float | None, beta: float | None) -> None:
        """Check and store the user's own δ and β, or None for the tables."""
        if (delta is None) != (beta is None):
            raise InputError(f"{self.name}: give both delta and beta, or neither.")
        if delta is not None:
            delta = q.scalar(delta, f"{self.name}: delta", _INDEX_PART)
            beta = q.scalar(beta, f"{self.name}: beta", _INDEX_PART)
            if beta < 0:
                raise InputError(
                    f"{self.name}: beta is negative. The convention is n = 1 − δ + iβ with "
                    f"exp(−iωt), so an absorber has β ≥ 0. Give beta = {-beta:g}."
                )
        set_fields(self, delta=delta, beta=beta)

    def _set_sites(self, given: Sequence[Site] | Site | None) -> None:
        """Check the hyperfine sites, and store them as a tuple."""
        if given is None:
            given = ()
        sites = tuple(given) if isinstance(given, list | tuple) else (given,)
        if not all(isinstance(site, Site) for site in sites):
            raise InputError(f"{self.name}: sites takes a list of gz.Site.")
        if sites and self.transition is None:
            raise InputError(f"{self.name} is not resonant, so it has no sites. Name the isotope.")
        if sites and not any(site.weight for site in sites if isinstance(site, Site)):
            raise InputError(
                f"{self.name}: every site has the weight 0. Give one a positive weight."
            )
        set_fields(self, sites=sites)

    def _set_temperatures(self, debye: q.Scalar | None, temperature: q.Scalar | None) -> None:
        """Check and store the two temperatures, and set f from them by the Debye model."""
        set_fields(self, debye_temperature=None, temperature=None)
        if debye is None and temperature is None:
            return
        if debye is None or temperature is None or self.transition is None:
            raise InputError(
                f"{self.name}: the Debye model needs debye_temperature, temperature and a resonant "
                "isotope. Give all three, or give lamb_moessbauer."
            )
        if not isinstance(self.lamb_moessbauer, _Unstated | _Derived):
            raise InputError(
                f"{self.name}: give lamb_moessbauer or the two temperatures, not both."
            )
        debye = q.scalar(debye, f"{self.name}: debye_temperature", _DEBYE)
        temperature = q.scalar(temperature, f"{self.name}: temperature", q.TEMPERATURE)
        molar_mass = _nuclear_molar_mass(self, self.transition)
        factor = _Derived(debye_factor(self.transition.energy, molar_mass, debye, temperature))
        set_fields(self, debye_temperature=debye, temperature=temperature, lamb_moessbauer=factor)

    def _set_factor_of_sites(self) -> None:
        """Set f to the mean of the sites' own factors, if they have any."""
        factors = [site.lamb_moessbauer for site in self.sites if site.lamb_moessbauer is not None]
        if not factors:
            return
        is_stated = not isinstance(self.lamb_moessbauer, _Unstated | _Derived)
        if is_stated or self.temperature is not None or len(factors) < len(self.sites):
            raise InputError(
                f"{self.name}: give a lamb_moessbauer to every site, or else give the material its "
                "own or its temperatures."
            )
        weights = [site.weight for site in self.sites]
        mean = sum(f * weight for f, weight in zip(factors, weights, strict=True)) / sum(weights)
        set_fields(self, lamb_moessbauer=_Derived(mean))

    def _set_composition(
        self,
        parsed: formulas.Formula,
        density: q.Scalar | None,
        enrichment: q.Scalar | None,
        transition: Transition | str | None,
    ) -> None:
        """Set the density, the enrichment, the transition, and the number densities.

        These are method.md, Eq. (1.2): `_atoms` has pairs of an atomic number and its atoms per m³,
        and `_resonant` is the resonant nuclei per m³.
        """
        line = lines.transition(transition) if transition is not None else _named_line(parsed)
        carriers = _carriers(parsed, line)
        if enrichment is not None:
            if not carriers:
                raise InputError(f"{self.name}: enrichment needs one isotope, as in '57Fe'.")
            enrichment = q.scalar(enrichment, f"{self.name}: enrichment", q.FRACTION)
        elif line is not None:
            enrichment = 1.0 if carriers[0].isotope else lines.natural_abundance(line)
            if enrichment is None:
                raise InputError(
                    f"{self.name}: give the enrichment, the fraction of resonant atoms."
                )
        masses = [_mass(atom, atom in carriers, line, enrichment) for atom in parsed.atoms]
        if parsed.is_by_weight:
            parsed = formulas.by_atoms(parsed, masses)
            carriers = _carriers(parsed, line)
            set_fields(self, formula=parsed.text)
        molar_mass = sum(
            atom.amount * mass for atom, mass in zip(parsed.atoms, masses, strict=True)
        )
        has_density = density is not None
        density = self._checked_density(parsed, density, molar_mass)
        units = density / (molar_mass * 1e-3) * AVOGADRO  # formula units per m³
        carrier_density = units * sum(atom.amount for atom in carriers)
        set_fields(
            self,
            density=density,
            enrichment=enrichment,
            transition=line,
            _has_own_density=has_density,
            _atoms=tuple((atom.number, atom.amount * units) for atom in parsed.atoms),
            _resonant=carrier_density * (enrichment or 0) if line else 0.0,
        )

    def _checked_density(
        self, parsed: formulas.Formula, given: q.Scalar | None, molar_mass: float
    ) -> float:
        """Return the mass density in kg/m³, and catch likely slips of the unit or the formula.

        The default has the natural material's atoms per volume, at this `molar_mass` in g/mol.
        """
        if given is None and parsed.natural_density is None:
            other = parsed.text.title()
            hint = f" Or did you mean {other!r}?" if len(other) == 2 else ""
            raise InputError(
                f"The density of {self.name} is not known. Give one, such as "
                f"density = '2.5 g/cm^3'.{hint}"
            )
        symbols = {atom.symbol for atom in parsed.atoms}
        if given is None:
            natural_mass = sum(atom.amount * atom.natural_mass for atom in parsed.atoms)
            density = (parsed.natural_density or 0) * molar_mass / natural_mass
        else:
            # A plain 2.26 would be a gas in SI, so densities that low must come with their unit.
            has_unit = isinstance(given, str) or q.has_unit(given)
            allowed = q.DENSITY if has_unit else q.DENSITY._replace(low=_LIGHTEST_SOLID)
            density = q.scalar(given, f"{self.name}: density", allowed)
        if 0.5 < density < _LIGHTEST_SOLID and not symbols <= _IN_GASES:
            warn(f"{self.name} at {density:g} kg/m³ is as light as a gas. Did you mean g/cm³?")
        if given is None and len(symbols) == 1 and symbols <= _GASES:
            warn(f"{self.name} is taken as a liquid. For the gas, give its density.")
        if parsed.text == "CO" and density > _DENSEST_CO:
            raise InputError("'CO' is carbon monoxide, which is not so dense. Did you mean 'Co'?")
        return density

    def _arguments(self) -> dict[str, Any]:
        arguments = super()._arguments()
        # Plain numbers under 30 kg/m³ would be taken for a slip of the unit.
        arguments["density"] = f"{self.density!r} kg/m^3" if has_own_density(self) else None
        return arguments

    @property
    def atom_density(self) -> float:
        """The number of atoms of all elements per m³, or 0 if only the index is known.

        Examples
        --------
        >>> print(f"{gz.Material('Si').atom_density:.1e}")
        5.0e+28
        """
        return float(sum(density for _, density in self.__dict__["_atoms"]))

    @property
    def resonant_density(self) -> float:
        """The number of resonant nuclei per m³.

        It includes the enrichment, but not the Lamb-Mössbauer factor.

        Examples
        --------
        >>> natural = gz.Material("Fe", transition="57Fe")
        >>> round(natural.resonant_density / natural.atom_density, 3)
        0.021
        """
        return float(self.__dict__["_resonant"])

    def refractive_index(self, energy: q.Scalar) -> complex:
        """Return the electronic refractive index, which leaves out the resonant line.

        Parameters
        ----------
        energy : float or str
            The photon energy, in J. The tables cover 0.1 to 800 keV. An energy near an absorption
            edge gives a warning.

        Returns
        -------
        complex
            n = 1 − δ + iβ, where β describes the total attenuation, including scattering.

        Examples
        --------
        >>> n = gz.Material("Pt").refractive_index("14.4 keV")
        >>> print(f"{1 - n.real:.1e} {n.imag:.1e}")
        1.6e-05 2.6e-06
        """
        response = optical_constants(self, q.scalar(energy, "energy", q.PHOTON_ENERGY))
        return complex(1 - response.delta, response.beta)

    def __repr__(self) -> str:
        """Show the formula, and those other values that this material has."""
        parts = [repr(self.formula)]
        if self.density is not None:
            parts.append(f"density='{self.density / 1e3:.6g} g/cm^3'")
        if self.transition is not None:
            parts.append(f"transition={self.transition.name!r}, enrichment={self.enrichment:g}")
            parts.append(f"lamb_moessbauer={self.lamb_moessbauer:g}")
        if self.sites:
            parts.append(f"sites={list(self.sites)!r}")
        if self.delta is not None:
            parts.append(f"delta={self.delta!r}, beta={self.beta!r}")
        if self.index_energy is not None:
            parts.append(f"index_energy={q.pretty(self.index_energy, 'energy', 7)!r}")
        if self.name != self.formula:
            parts.append(f"name={self.name!r}")
        return f"Material({', '.join(parts)})"


def optical_constants(material: Material, energy: float) -> tables.OpticalConstants:
    """Return δ and β at a photon energy in J, from the tables or from the material's own index.

    They are the electrons' response, without the resonant line.
    """
    if material.delta is None or material.beta is None:
        constants = tables.look_up(material.__dict__["_atoms"], energy)
        if constants.edge_warning:
            warn(constants.edge_warning)
        return constants
    if material.index_energy is not None:
        index, atoms = complex(material.delta, material.beta), material.__dict__["_atoms"]
        return rescaled(material.name, index, atoms, material.index_energy, energy)
    return tables.OpticalConstants(
        material.delta, material.beta, photo_beta=material.beta, edge_warning=""
    )


def renamed(material: Material, name: str) -> Material:
    """Return the same material under another name. It remembers its `former_name`."""
    twin = copy.copy(material)  # the constructor would repeat its warnings
    set_fields(twin, name=str(name), _former_name=material.name)
    return twin


def former_name(material: Material) -> str | None:
    return material.__dict__.get("_former_name")


def name_of_iron(material: Material) -> str | None:
    """Return 'alpha-57Fe' or 'alpha-Fe' if the material's formula and field come from it."""
    if not isinstance(material.sites, _NamedSites) or not material.sites.named.site.field:
        return None
    return standard_name(f"alpha-{material.formula}")


def thermal_shift(material: Material) -> float:
    """Return the second-order Doppler shift from room temperature, in natural widths.

    It is 0 for a material with no temperature.
    """
    line, debye, temperature = material.transition, material.debye_temperature, material.temperature
    if line is None or debye is None or temperature is None:
        return 0.0
    mass = _nuclear_molar_mass(material, line)
    here, room = (second_order_doppler(mass, debye, at) for at in (temperature, ROOM_TEMPERATURE))
    return (here - room) * line.energy / line.width


def _nuclear_molar_mass(material: Material, line: Transition) -> float:
    """Return the molar mass of the atoms that carry the line, in kg/mol."""
    carrier = _carriers(formulas.parse(material.formula or ""), line)[0]
    return formulas.isotope_mass(carrier, line.name) * 1e-3


def has_own_lamb_moessbauer(material: Material) -> bool:
    return not isinstance(material.lamb_moessbauer, _Unstated)


def has_own_density(material: Material) -> bool:
    return bool(material.__dict__.get("_has_own_density"))


def packed_like(material: Material, other: Material) -> Material:
    """Return `material` with the atoms per volume of `other`, unless it was given a density."""
    if material.density is None or has_own_density(material) or not other.atom_density:
        return material
    density = material.density * other.atom_density / material.atom_density
    return remade(material, density=f"{density!r} kg/m^3")


def resonance_hint(materials: Iterable[Material]) -> str:
    """Return a hint for users who wrote an element such as Sc, and meant its isotope 45Sc.

    It covers the elements that are almost purely one resonant isotope, and is '' if the materials
    hold none.
    """
    pure = [
        line for line in lines.transitions() if (lines.natural_abundance(line) or 0) > _ALMOST_PURE
    ]
    hints = []
    for material in materials:
        if material.transition or not material.formula:
            continue
        natural = {
            atom.symbol for atom in formulas.parse(material.formula).atoms if not atom.isotope
        }
        for line in pure:
            if line.element in natural:
                mass = line.name.removesuffix(line.element)
                named = re.sub(rf"{line.element}(?![a-z\[])", rf"\g<0>[{mass}]", material.formula)
                hints.append(
                    f"Natural {line.element} is {line.name}, but only a named isotope is resonant: "
                    f"write {formulas.isotope_first(named)!r} for {material.formula!r}."
                )
    return " ".join(dict.fromkeys(hints))


def _mass(
    atom: formulas.Atom, is_carrier: bool, line: Transition | None, enrichment: float | None
) -> float:
    """Return an atom's mean molar mass as enriched, in g/mol.

    `is_carrier` says whether the enrichment refers to this atom. The rest of the element is taken
    to have the natural mass.
    """
    if not is_carrier or enrichment is None:
        return atom.mass
    mass = atom.mass
    if line and line.name[:1].isdigit() and enrichment != lines.natural_abundance(line):
        # The formula may name only the element, whose atoms are then heavier or lighter too.
        mass = formulas.isotope_mass(atom, line.name)
    return mass - (1 - enrichment) * (mass - atom.natural_mass)


def _named_line(parsed: formulas.Formula) -> Transition | None:
    """Return the transition of the Mössbauer isotope that the formula names, if it names one."""
    names = {f"{atom.isotope}{atom.symbol}" for atom in parsed.atoms}
    found = [line for line in lines.transitions() if line.name in names]
    if len(found) > 1:
        raise InputError(f"{parsed.text} has several resonant isotopes. Choose with transition=.")
    return found[0] if found else None


def _carriers(parsed: formulas.Formula, line: Transition | None) -> list[formulas.Atom]:
    """Return the atoms of a formula that carry the transition, to which the enrichment refers.

    The named isotope comes first, then the line's element. With no line, it is the formula's only
    isotope.
    """
    isotopes = [atom for atom in parsed.atoms if atom.isotope]
    if line is None:
        return isotopes if len(isotopes) == 1 else []
    named = [atom for atom in isotopes if f"{atom.isotope}{atom.symbol}" == line.name]
    if named:
        return named
    if line.element is None and (len(parsed.atoms) == 1 or len(isotopes) == 1):
        return isotopes or list(parsed.atoms)
    is_isotope_line = line.name[:1].isdigit() and line.dipole is None
    carriers = [
        atom
        for atom in parsed.atoms
        if atom.symbol == line.element and not (atom.isotope and is_isotope_line)
    ]
    if not carriers:
        raise InputError(
            f"No atom of {parsed.text} carries the transition {line.name!r}. "
            f"Check the formula, or set the transition's element, which is {line.element!r}."
        )
    return carriers


@functools.lru_cache(maxsize=1024)
def _by_formula(formula: str) -> Material:
    return Material(formula)


def as_material(given: Material | str) -> Material:
    """Return a Material as it is, or the material that a formula names, at its bulk density."""
    if isinstance(given, Material):
        return given
    if not isinstance(given, str):
        raise InputError(f"Expected a formula or a gz.Material, not {repr(given)[:60]}.")
    # The formula is read outside the cache, which would swallow a second warning.
    is_name = given.strip().lower() == "vacuum" or standard_name(given)
    return _by_formula(given if is_name else formulas.read(given).text)
