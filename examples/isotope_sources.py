"""The source that inverts each isotope at a 100 nm waist, with and without its best cavity."""

import math

import matplotlib.pyplot as plt

import grazer as gz
from grazer.units import keV, mJ, mrad, nm

WAIST = 100 * nm

table = gz.isotopes(WAIST).sortby("chi_source_needed")
in_cavity = []
for name, free in table.chi_source_needed.to_series().items():
    energy = gz.transition(name).energy
    scale = 14.4 * keV / energy  # critical angles go as 1/E
    vary = {f"layers[{i}].thickness": (0, top * nm) for i, top in ((0, 8), (1, 30), (3, 30))}
    best = gz.optimize(
        gz.Stack.parse(f"Pt 2 nm / C 6 nm / {name} 1 nm / C 6 nm / Pt"),
        gz.GaussianBeam(energy, 3 * mrad * scale, waist=WAIST),
        vary=vary | {"beam.angle": (1 * mrad * scale, 8 * mrad * scale)},
    )
    in_cavity.append(free / math.sqrt(best.value * mJ))
    print(f"{name:6} {free / math.sqrt(mJ):.2e} √mJ free, {in_cavity[-1]:.2e} in {best.stack}")

ax = gz.plot.isotopes(table)
ax.plot(in_cavity, range(len(in_cavity)), "s", label="in its best Pt / C cavity")
ax.legend()
plt.savefig("isotope_sources.png", dpi=150)
