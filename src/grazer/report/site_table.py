"""The hyperfine sites of a sample in words, for the terminal and the report."""

import math
from collections.abc import Iterable

from grazer._base.display import pretty
from grazer.report.summary import Rows
from grazer.report.texts import listed
from grazer.sample.directions import Vector, angles_of
from grazer.sample.material import Material
from grazer.sample.site import Site, has_field, is_distributed

_AXES = ("x (with the beam)", "y (the s polarisation)", "z (the p polarisation)")
_DISTRIBUTIONS = {
    "random": "in random directions (a powder)",
    "in-plane": "in random directions within the film's plane",
}


def _direction_text(direction: Vector | str) -> str:
    if isinstance(direction, str):
        return _DISTRIBUTIONS[direction]
    if len(axes := [axis for axis, part in enumerate(direction) if part]) == 1:
        return f"{'along' if direction[axes[0]] > 0 else 'opposite to'} {_AXES[axes[0]]}"
    from_beam = math.degrees(math.acos(direction[0] / math.hypot(*direction)))
    parts, (azimuth, tilt) = ", ".join(f"{part:.3g}" for part in direction), angles_of(direction)
    return (
        f"along (x, y, z) = ({parts}), which is {from_beam:.3g}° from the beam "
        f"(azimuth {math.degrees(azimuth):.3g}°, tilt {math.degrees(tilt):.3g}°)"
    )


def _shift_text(shift: float | str) -> str:
    """Return a shift or a width, which a site holds in natural widths or as text with a unit."""
    if not isinstance(shift, str):
        return f"{shift:.4g} natural widths"
    number, _, unit = shift.partition(" ")
    return f"{float(number):.4g} {unit}" if unit else shift


def _value_text(site: Site, name: str, value: float | str) -> str:
    """Return the site's "field", "shift" or "splitting", with its distribution."""

    def text(size: float | str) -> str:
        return (
            pretty(float(size), "magnetic field", 4, "T") if name == "field" else _shift_text(size)
        )

    if table := getattr(site, f"{name}_distribution"):
        span = f"{text(table[0][0])} to {text(table[0][-1])} (distributed as in its table)"
        return f"{text(value)} plus {span}" if value else span
    spread = getattr(site, f"{name}_spread")
    return f"{text(value)} (with an rms spread of {text(spread)})" if spread else text(value)


def _gradient_text(site: Site) -> str:
    """Return the phrase on the electric field gradient, or '' if there is none."""
    if site.quadrupole_splitting or is_distributed(site, "splitting"):
        splitting = _value_text(site, "splitting", site.quadrupole_splitting or 0.0)
        text = f"a quadrupole splitting of {splitting}"
    elif site.field_gradient:
        text = f"an electric field gradient of {site.field_gradient:.4g} V/m²"
    else:
        return ""
    if site.asymmetry:
        text += f" (η = {site.asymmetry:.3g})"
    if site.axes is None:
        where = "along the field" if has_field(site) else _direction_text(site.direction)
    elif has_field(site) and site.direction == "random":
        where = "at a fixed angle to the field"
    else:
        where = _direction_text(site.axes[2])
    return f"{text} with its main axis {where}"


def site_text(site: Site) -> str:
    """Return what the nuclei at this site feel, such as "a magnetic field of 33 T along x"."""
    parts = []
    if has_field(site):
        field = _value_text(site, "field", site.field)
        parts.append(f"a magnetic field of {field} {_direction_text(site.direction)}")
    if gradient := _gradient_text(site):
        parts.append(gradient)
    parts = parts or ["one unsplit line"]
    if site.oriented_share < 1:
        parts.append(f"that orientation for only {100 * site.oriented_share:.3g} % of the nuclei")
    if site.isomer_shift or is_distributed(site, "shift"):
        parts.append(f"an isomer shift of {_value_text(site, 'shift', site.isomer_shift)}")
    if site.lamb_moessbauer is not None:
        parts.append(f"f = {site.lamb_moessbauer:.3g}")
    if site.broadening:
        parts.append(f"a broadening of {_shift_text(site.broadening)}")
    return listed(parts)


def site_rows(materials: Iterable[Material]) -> Rows:
    """Return a heading and a row for each site of these materials, or no rows if they have none."""
    rows: Rows = []
    for material in materials:
        total = sum(site.weight for site in material.sites)
        rows += [
            (material.name, str(index), f"{100 * site.weight / total:.3g} %", site_text(site))
            for index, site in enumerate(material.sites)
        ]
    return [("material", "site", "share", "hyperfine fields"), *rows] if rows else []
