"""Models of five public measurements. Those are not shipped: GRAZER_MEASURED is their folder."""

import os
from pathlib import Path

import numpy as np

import grazer as gz
from grazer.units import deg, mrad, nm

FOLDER = Path(os.environ.get("GRAZER_MEASURED", "no such folder"))


def _rough(count, most):
    names = [*(f"layers[{i}].roughness" for i in range(count)), "substrate_roughness"]
    return dict.fromkeys(names, (0, most * nm))


def _sized(*ends):
    return {f"layers[{i}].thickness": (low * nm, high * nm) for i, (low, high) in enumerate(ends)}


def _dense(**ends):
    return {
        f"materials.{name}.density": (1e3 * low, 1e3 * high) for name, (low, high) in ends.items()
    }


def spin_valve(has_instrument=True):
    """O'Donovan et al., PRL 88, 067201, from Refl1D's examples."""
    materials = {
        "seed": gz.Material("Pt", name="seed"),
        "NiFe": gz.Material("Ni80Fe20", "8.7 g/cm^3", name="NiFe"),
        "FePt": gz.Material("FePt", "15 g/cm^3"),
    }
    stack = gz.Stack.parse("Pt 3 nm / NiFe 50 nm / FePt 20 nm / seed 2 nm / SiO2", materials)
    vary = _sized((0.5, 8), (30, 70), (5, 30), (0, 6)) | _rough(4, 2)
    vary |= _dense(Pt=(12, 23), NiFe=(6, 11), FePt=(9, 20), seed=(8, 23), SiO2=(1.5, 3.5))
    vary |= {"scale": (0.7, 1.3), "background": (0, 1e-6)}
    if has_instrument:
        vary |= {"angle_offset": (-0.3 * mrad, 0.3 * mrad), "resolution": (0.02 * mrad, 0.7 * mrad)}
    scan = gz.read_scan(FOLDER / "e1085009.lin", axis="q (1/Å)", wavelength="1.54 Å", signal="R")
    return stack, gz.Measurement(scan), vary


def exchange_bias():
    """From xrayutilities' examples."""
    materials = {
        "IrMn": gz.Material("Ir20Mn80", "10 g/cm^3", name="IrMn"),
        "CoFe": gz.Material("CoFe", "8.2 g/cm^3"),
    }
    stack = gz.Stack.parse("Al2O3 10 nm / IrMn 3 nm / CoFe 3 nm / Ru 5 nm / SiO2", materials)
    vary = _sized((3, 14), (1, 6), (1, 6), (2, 8)) | _rough(4, 1.2)
    vary |= _dense(Al2O3=(2, 4.5), IrMn=(7, 13), CoFe=(6, 10), Ru=(9, 14))
    vary |= {"scale": (1e9, 2e10), "background": (0, 300)}
    scan = gz.read_scan(FOLDER / "xrr_data.txt", axis="2theta (deg)", wavelength="1.540598 Å")
    # Unlike a relative_error of counts, this leaves a plain χ², which refnx can minimise too.
    scan["error"] = np.hypot(scan.error, 0.03 * scan.signal)
    options = {"resolution": 0.01 * deg, "beam_height": "0.25 mm", "length": "6 mm"}
    return stack, gz.Measurement(scan, within=(0.1 * deg, 4 * deg), **options), vary


def superlattice():
    """From GenX's tutorial."""
    stack = gz.Stack.parse("20 x (Pt 1.8 nm / Fe 1.1 nm) / Pt 4 nm / Fe 0.4 nm / MgO")
    ends = {"0:40:2": (1.2, 2.4), "1:40:2": (0.6, 1.6), "40": (2.5, 6), "41": (0.1, 1)}
    vary = {f"layers[{at}].thickness": (low * nm, high * nm) for at, (low, high) in ends.items()}
    vary |= {f"layers[{at}].roughness": (0, 1 * nm) for at in ends} | {
        "substrate_roughness": (0, 1 * nm)
    }
    vary |= _dense(Pt=(16, 23), Fe=(6, 11)) | {"scale": (0.5, 5), "background": (0, 3e-6)}
    scan = gz.read_scan(
        FOLDER / "xray-tutorial.dat", axis="2theta (deg)", wavelength="1.54 Å", signal="R"
    )
    options = {
        "resolution": 0.01 * deg,
        "beam_height": "0.04 mm",
        "length": "10 mm",
        "relative_error": 0.05,
    }
    return stack, gz.Measurement(scan, within=(0.15 * deg, 6 * deg), **options), vary


def iron_foil():
    """From SYNCmoss. The file's header has its source's line, as three Gaussians."""
    file = FOLDER / "Standard_SMS.dat"
    header = next(line for line in file.read_text().splitlines() if line.startswith("#@INSexp"))
    a, centres, c = np.array(header.split()[1:], float).reshape(3, 3).T[:, :, None]
    speeds, sigmas = np.linspace(-1.8, 1.8, 361), a**2 + 0.049
    profile = (c**2 / sigmas * np.exp(-(((speeds - centres) / sigmas) ** 2) / 2)).sum(axis=0)
    scan = gz.read_scan(file, axis="velocity (mm/s)", signal="counts")
    source = [f"{one:.3f} mm/s" for one in speeds], profile
    vary = {
        "layers[0].thickness": (2e-6, 60e-6),
        "materials.alpha-Fe.sites[0].field": (25, 40),
        "materials.alpha-Fe.sites[0].broadening": (0, 2),
        "shift": ("-0.5 mm/s", "0.5 mm/s"),
        "scale": (5000, 7000),
    }
    return (
        gz.Stack.parse("alpha-Fe 10 um / vacuum"),
        gz.Measurement(scan, is_foil=True, source=source),
        vary,
    )


def mirror_scan(name, energy):
    """From pyxrr's examples. The third column is a weight, not an error, so 10 % is assumed."""
    scan = gz.read_scan(
        FOLDER / name, axis="theta (deg)", energy=energy, signal="R", columns=(1, 2)
    )
    return scan.assign(error=0.1 * scan.signal)


def whole_mirror(periods=250):
    """The same mirror with all its points, and twelve parameters."""
    stack = gz.Stack.parse(
        f"cap 7.5 nm rough 1.1 nm / {periods} x (W 0.7 nm / Si 1.3 nm) / Si rough 0.3 nm",
        {"cap": gz.Material("Si")},
    )
    tungsten, silicon = (f"layers[{first}:{2 * periods + 1}:2]" for first in (1, 2))
    vary = {
        "layers[0].thickness": (2 * nm, 12 * nm),
        "layers[0].roughness": (0.1 * nm, 2 * nm),
        f"{tungsten}.thickness": (0.5 * nm, 0.9 * nm),
        f"{silicon}.thickness": (1.1 * nm, 1.5 * nm),
        f"{tungsten}.roughness": (0.1 * nm, 0.4 * nm),
        f"{silicon}.roughness": (0.1 * nm, 0.4 * nm),
        "angle_offset": (-0.01 * deg, 0.01 * deg),
        "resolution": (0.0005 * deg, 0.008 * deg),
        "background": (0, 1e-6),
    } | _dense(cap=(0.2, 3), W=(12, 20), Si=(2, 3.2))
    scan = mirror_scan("WSi_8keV_norm.dat", "8 keV")
    return stack, gz.Measurement(scan, within=(0.1 * deg, 7 * deg)), vary


def mirror():
    """A W/Si mirror at 8 keV. To be quick, only 140 of 7000 points are fitted.

    These cover the edge of total reflection and the first two Bragg peaks. The number of periods
    and the cap are those of pyxrr's model.
    """
    stack = gz.Stack.parse("Si 7.5 nm rough 1.1 nm / 250 x (W 0.7 nm / Si 1.3 nm) / Si")
    vary = {
        "layers[1:501:2].thickness": (0.5 * nm, 0.9 * nm),
        "layers[2:501:2].thickness": (1.1 * nm, 1.5 * nm),
        "layers[1:501].roughness": (0.1 * nm, 0.4 * nm),
        "angle_offset": (-0.01 * deg, 0.01 * deg),
        "resolution": (0.0005 * deg, 0.008 * deg),
    } | _dense(W=(12, 20), Si=(2, 3.2))
    degrees = np.r_[0.2:0.6:20j, 2.155:2.273:60j, 4.345:4.463:60j]
    scan = mirror_scan("WSi_8keV_norm.dat", "8 keV").sel(angle=degrees * deg, method="nearest")
    return stack, gz.Measurement(scan), vary
