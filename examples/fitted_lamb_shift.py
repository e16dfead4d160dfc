"""
Measure the collective Lamb shift from raw data
===============================================

A cavity is measured twice: by a rocking curve, and by the arrival time of each delayed photon and
the velocity of a reference foil at that moment. One fit to both gives the layers, and from them the
collective Lamb shift and the superradiant width, with their errors.

All data are simulated, from a sample that differs from the nominal one.
"""

# %%
# Simulate the raw data. With your own, skip this step. The drive is sinusoidal, so it dwells longer
# at its ends.
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import grazer as gz
from grazer.units import keV, mm, mrad, nm, ns

layers = "Pt {} nm / C {} nm / 57Fe {} nm / C {} nm / Pt 13 nm / Si"
nominal, grown = layers.format(2.2, 16, 0.6, 16), layers.format(2.4, 15.2, 0.7, 15.2)
foil = gz.Foil("steel-57Fe", "1 um", velocity="scan")
energy, angle, rng = 14.4125 * keV, 2.5 * mrad, np.random.default_rng(0)

angles = np.linspace(1.5, 8, 260) * mrad
counts = rng.poisson(2e4 * gz.reflectivity(grown, energy, angles))
rocking = xr.Dataset(
    {"signal": ("angle", counts), "error": ("angle", np.sqrt(counts))},
    {"angle": angles},
    {"photon_energy": energy},
)

velocities = 6 * mm * np.sin(np.pi * (np.arange(300) - 149.5) / 300)  # at equal steps of the phase
times = (10.1 + 0.2 * np.arange(450)) * ns
light = gz.decay.time_spectrum([grown, foil], angle, times, velocities=velocities, tol=1e-4)
rates = light.intensity.values.ravel()
row, column = np.divmod(rng.choice(rates.size, 100_000, p=rates / rates.sum()), times.size)
phases = np.pi * (row - 150 + rng.random(row.size)) / 300
events = {"velocity": 6 * mm * np.sin(phases), "time": times[column]}

# %%
# Bin the photons into a map, and fit it together with the rocking curve. The two carbon layers were
# grown alike, so they share one thickness.
bins = {"velocity": ("-6 mm/s", "6 mm/s", 30), "time": ("10 ns", "100 ns", 30)}
delayed = gz.read_map(events, bins=bins, drive="sinusoidal 6 mm/s")
vary = {
    "layers[0].thickness": (1 * nm, 4 * nm),
    "layers[1].thickness, layers[3].thickness": (12 * nm, 20 * nm),
    "layers[2].thickness": (0.3 * nm, 1.2 * nm),
    "scans[0].scale": (1e3, 1e5),
    "scans[1].scale": (1, 1e4),
}
found = gz.fit([nominal, foil], [rocking, gz.Measurement(delayed, angle=angle)], vary=vary)
print(found)

# %%
# Carry the errors of the fit into the collective line, and compare with the simulated sample.
beam = gz.GaussianBeam(energy, angle, fwhm="100 um")
line = found.predict(beam, figures=["collective_shift", "collective_width"])
truth = gz.decay.collective_line(grown, angle)

figure, axes = plt.subplot_mosaic(
    [["rocking", "line"], ["map", "map"]], figsize=(8, 6), layout="constrained"
)
gz.plot.fit(found, 0, axes["rocking"])
gz.plot.fit(found, 1, axes["map"])
shift, width = line.collective_shift, line.collective_width
errors = line.collective_width_error, line.collective_shift_error
ax = axes["line"]
ax.plot(
    line.collective_shift_samples,
    line.collective_width_samples,
    ".",
    color="0.75",
    label="samples of the fit",
)
ax.errorbar(shift, width, *errors, fmt="o", color="tab:red", label="fit ± 1σ")
ax.plot(truth.shift, truth.width, "k*", markersize=10, label="simulated sample")
ax.set(xlabel="collective Lamb shift / γ", ylabel="superradiant width / γ")
ax.locator_params(nbins=5)
ax.legend(frameon=False, fontsize="small")
plt.show()
