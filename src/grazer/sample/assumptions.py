"""The assumptions about a sample, as the sentences that results and reports carry."""

import math
from collections.abc import Iterable, Sequence

from grazer._base.messages import warn
from grazer.sample import formula, moments
from grazer.sample.material import Material, has_own_lamb_moessbauer
from grazer.sample.named import ALPHA_IRON_FIELD, STEEL, alpha_iron_field
from grazer.sample.recoil import ROOM_TEMPERATURE, may_be_far_from_one, typical_lamb_moessbauer
from grazer.sample.site import QUANTITIES, Site, is_distributed, is_split
from grazer.sample.stack import Stack, layout_of
from grazer.sample.transition import Transition, is_nuclear, natural_abundance
from grazer.units import nm

TABULATED = "Optical constants are from tables, which can be several percent off."
UNSPLIT = "The line is not split by hyperfine fields."
# Iron films up to about this thickness can be without magnetic order at room temperature.
_THICKEST_UNORDERED_IRON = 1.001 * nm
_HOTTEST_ALPHA_IRON = 1185.0  # K; above it, iron is face-centred
_NOTABLE_FIELD_CHANGE = 0.01  # which moves the outer lines of α-iron by half a natural width


def of_optics(stack: Stack) -> list[str]:
    """Return the assumptions of any calculation of plane waves in this stack."""
    layout = layout_of(stack)
    found = [TABULATED] if any(material.delta is None for material in layout.materials) else []
    if layout.is_rough:
        found.append("Diffuse scattering from rough interfaces is left out.")
    return [*found, "Each layer is uniform, and its electronic response is isotropic."]


def of_beam(stack: Stack, is_coherent: bool = True) -> list[str]:
    """Return the assumptions for a focused beam on this stack, with those of `of_optics`."""
    length = (
        "The sample is infinitely long and flat."
        if stack.length is None
        else "The sample is flat and centred on x = 0. Its finite length reduces the counts, but "
        "does not change the field."
    )
    light = "The beam is fully coherent" if is_coherent else "Intensities are averaged over pulses"
    return [*of_optics(stack), length, f"{light}. Its field has one polarisation component."]


def _of_sites(split: list[Site], line: Transition) -> list[str]:
    """Return the assumptions about hyperfine structure. `split` are the sites with fields."""
    if not split:
        return [UNSPLIT]
    found = [
        "Hyperfine fields are static, and the sublevels of the ground state are equally populated."
    ]
    if averaged := sorted({site.direction for site in split if isinstance(site.direction, str)}):
        found.append(
            f"The directions of the hyperfine fields are {' or '.join(averaged)}, in domains that "
            "are far smaller than the coherence length."
        )
    if mixing := moments.listed(line.name).get("mixing_ratio"):
        found.append(
            f"The line is taken as pure {line.multipole}. An E2 admixture with an amplitude of "
            f"{mixing.value:.2g} is left out."
        )
    return found


def _of_material(material: Material) -> list[str]:
    """Return what is assumed of steel and of a temperature, and warn where iron's field is off."""
    found = []
    if material.sites == (STEEL.site,):
        found.append(
            "The steel's isomer shift and broadening, and its default enrichment and "
            "Lamb-Mössbauer factor, are assumed values. Fit them to a spectrum of your own foil."
        )
    temperature = material.temperature
    if temperature is None or temperature == ROOM_TEMPERATURE:
        return found
    found.append(
        f"Isomer shifts are those at {ROOM_TEMPERATURE:g} K, and the Debye model adds the "
        "second-order Doppler shift from there."
    )
    if not _is_iron(material) or not material.sites:
        return found
    field, fields = alpha_iron_field(temperature), [site.field for site in material.sites]
    if fields == [field]:
        found.append("The field of α-iron follows a model of the bulk metal's magnetisation.")
    elif ALPHA_IRON_FIELD in fields and abs(field / ALPHA_IRON_FIELD - 1) > _NOTABLE_FIELD_CHANGE:
        warn(
            f"{material.name} has the field of room temperature, {ALPHA_IRON_FIELD} T, but α-iron "
            f"at {temperature:g} K has about {field:.3g} T. Give its site that field."
        )
    if temperature > _HOTTEST_ALPHA_IRON:
        warn(
            f"Iron is no longer α-iron above {_HOTTEST_ALPHA_IRON:g} K. Give its own "
            "lamb_moessbauer and sites."
        )
    return found


def of_nuclei(materials: Iterable[Material], line: Transition) -> list[str]:
    """Return the assumptions about the nuclei of `line` in these materials.

    This also warns if no Lamb-Mössbauer factor was given, and the default of 1 is far too high.
    """
    if line.alpha is None:  # an electronic line has no recoil to speak of, and no hyperfine fields
        return []
    resonant = [material for material in materials if material.transition == line]
    of_lines = _of_sites(
        [site for material in resonant for site in material.sites if is_split(site)], line
    )
    sites = (site for material in resonant for site in material.sites)
    if any(sum(is_distributed(site, name) for name in QUANTITIES) > 1 for site in sites):
        of_lines.append("A site's distributions of field, shift and splitting are independent.")
    of_lines += dict.fromkeys(text for material in resonant for text in _of_material(material))
    if all(map(has_own_lamb_moessbauer, resonant)):
        return of_lines
    if may_be_far_from_one(line):
        typical = typical_lamb_moessbauer(line)
        expected = (
            "grazer does not know its true value, which can be far lower"
            if math.isnan(typical)
            else f"In the pure element, f is about {typical:.1g}"
        )
        warn(
            f"No lamb_moessbauer is given for {line.name}, so the Lamb-Mössbauer factor f is taken "
            f"as 1. {expected} at room temperature, and delayed counts are proportional to f². "
            "Give the material its lamb_moessbauer."
        )
    return ["The Lamb-Mössbauer factor is 1, as none was given.", *of_lines]


def of_resonant_stack(stack: Stack, line: Transition) -> list[str]:
    """Return the assumptions of `of_nuclei` for a stack, and then its `caveats_of`."""
    return [*of_nuclei(layout_of(stack).materials, line), *caveats_of(stack, line)]


def caveats_of(stack: Stack, line: Transition) -> list[str]:
    """Return a sentence for each way in which the real sample probably differs from this stack.

    Each can change the delayed counts by a large factor, so verdicts show them too.
    """
    found = []
    if line.name == "57Fe" and _thickest_unsplit_iron(stack, line) > _THICKEST_UNORDERED_IRON:
        found.append(
            "The 57Fe film is taken to have a single line, but iron metal more than 1 nm thick is "
            "magnetic. Its hyperfine splitting can give several times the counts in a time window. "
            "For magnetic iron, write alpha-57Fe in the stack and in the name of its [materials] "
            "table."
        )
    if compounds := [m.name for m in layout_of(stack).materials if _is_unsplit_compound(m, line)]:
        found.append(
            f"{' and '.join(dict.fromkeys(compounds))} is taken to have a single line, but most "
            "compounds have a magnetic or quadrupole splitting. That can change the counts in a "
            "time window tenfold. Give the material its sites."
        )
    share = natural_abundance(line) if is_nuclear(line) else None
    names = [item.name for item in layout_of(stack).materials if _has_natural_element(item, line)]
    if share and names:
        found.append(
            f"The natural {line.element} in {' and '.join(map(repr, dict.fromkeys(names)))} is "
            f"taken as not resonant, though {100 * share:.3g} % of it is {line.name}. To include "
            f'those nuclei, give that material transition = "{line.name}".'
        )
    return found


def _thickest_unsplit_iron(stack: Stack, line: Transition) -> float:
    """Return the thickness in m of the thickest iron film whose resonant nuclei have no sites.

    Adjacent layers of iron metal, of any isotope, are one film. A substrate is infinitely thick.
    """
    layout = layout_of(stack)
    is_iron = [_is_iron(item) for item in layout.materials]
    is_unsplit = [item.transition == line and not item.sites for item in layout.materials]
    thickest, film, has_unsplit = 0.0, 0.0, False
    for kind, thickness in zip(layout.kinds, [*layout.thickness, math.inf], strict=True):
        if not is_iron[kind]:
            film, has_unsplit = 0.0, False
            continue
        film, has_unsplit = film + thickness, has_unsplit or is_unsplit[kind]
        if has_unsplit:
            thickest = max(thickest, film)
    return thickest


def _atoms(material: Material) -> Sequence[formula.Atom]:
    return formula.parse(material.formula).atoms if material.formula else ()


def _is_iron(material: Material) -> bool:
    return {atom.symbol for atom in _atoms(material)} == {"Fe"}


def _is_unsplit_compound(material: Material, line: Transition) -> bool:
    """Return whether a compound has the line's nuclei and no sites. Stainless steel needs none."""
    if material.transition != line or material.sites or not is_nuclear(line):
        return False
    elements = {atom.symbol for atom in _atoms(material)}
    return len(elements) > 1 and not elements >= {"Fe", "Cr", "Ni"}


def _has_natural_element(material: Material, line: Transition) -> bool:
    """Return whether the material holds the line's element, with no isotope and no transition."""
    return material.transition is None and any(
        atom.symbol == line.element and not atom.isotope for atom in _atoms(material)
    )
