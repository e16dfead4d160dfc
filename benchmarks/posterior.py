"""The sampler against refnx's: whether the posteriors agree, and how fast their samples come."""

import tempfile
import time
import warnings
from typing import Any

import ensembles
import numpy as np
from fitting import joint_experiment, refnx_objective
from refnx.analysis import CurveFitter
from scipy.special import xlogy
from scipy.stats import ks_2samp, skew
from simulated import COPPER, NOMINAL, WIDE, by_refnx, lab_scan
from timing import at_most, ratio

import grazer as gz
from grazer.numerics.convergence import convergence_of
from grazer.units import mrad, nm

WALKERS = 40  # refnx's default of 200 would multiply the cost of its burn-in by five
BURN_IN = 1 / 4  # of the steps, as in grazer
MCMC = '[fit]\nposterior = "mcmc"\n'


def refnx_chain(objective: Any, found: gz.Fit, vary: Any, steps: int) -> tuple[Any, Any, float]:
    """Return refnx's samples in SI, their convergence, and the processor time.

    It starts, for free, from the Gaussian about grazer's best fit.
    """
    low, high = np.array(list(vary.values())).T
    objective.setp(((list(found.values.values()) - low) / (high - low)).clip(1e-6, 1 - 1e-6))
    fitter = CurveFitter(objective, nwalkers=WALKERS)
    sigmas = np.array(list(found.errors.values())) / (high - low)
    covariance = found.correlations.values * np.outer(sigmas, sigmas)
    drawn = np.random.default_rng(0).multivariate_normal(objective.parameters, covariance, WALKERS)
    fitter.initialise(abs((drawn + 1) % 2 - 1))
    start = time.process_time()
    fitter.sample(steps, random_state=1, verbose=False, pool=1)
    taken = time.process_time() - start
    chains = low + fitter.chain[int(BURN_IN * steps) :] * (high - low)
    return chains.reshape(-1, low.size), convergence_of(chains), taken


def compare(found: gz.Fit, theirs: Any, sizes: Any) -> None:
    """Print both posteriors, and the largest distance of their cumulative distributions."""
    worst = 0.0
    for name, other, size in zip(found.values, theirs.T, sizes, strict=True):
        own = found.chain.sel(parameter=name)
        shift = (own.value.mean().item() - other.mean()) / other.std()
        distance = ks_2samp(own.value, other, method="asymp").statistic
        worst = max(worst, distance / np.sqrt(1 / size + 1 / own.effective_samples.item()))
        print(
            f"    {name}: means differ by {shift:+.2f}σ, error ratio "
            f"{found.errors[name] / other.std():.2f}, skewness {skew(own.value):+.2f} against "
            f"{skew(other):+.2f}"
        )
    # Chance exceeds 1.95 once in a thousand times.
    at_most("    the largest Kolmogorov-Smirnov distance, times √samples", worst, 1.95)


def speed() -> None:
    """Count effective samples per second of processor time, burn-in included on both sides.

    grazer's time also includes its search for the minima, and the bands of the curve.
    """
    warnings.simplefilter("ignore", gz.ValidityWarning)
    scan, seconds = gz.Measurement(lab_scan(0)), {}
    options = {"vary": WIDE, "progress": False}
    gz.fit(NOMINAL, scan, posterior="mcmc", **options)  # compiles and imports
    for roughness in ("profile", "nevot-croce"):
        start = time.process_time()
        found = gz.fit(NOMINAL, scan, roughness=roughness, posterior="mcmc", **options)
        taken, size = time.process_time() - start, found.chain.effective_samples.min().item()
        print(f"roughness = {roughness}: {size:.0f} effective samples in {taken:.2g} s")
        seconds[roughness] = taken / size
    gaussian = gz.fit(NOMINAL, scan, roughness="nevot-croce", **options)
    theirs, (r_hat, sizes), taken = refnx_chain(
        refnx_objective(NOMINAL, scan, WIDE), gaussian, WIDE, 2500
    )
    print(f"refnx: {sizes.min():.0f} effective samples in {taken:.3g} s, R-hat {r_hat.max():.3f}")
    work = "a cavity's curve with 10 parameters: one effective sample, against refnx"
    ratio(work, seconds["nevot-croce"], taken / sizes.min(), 10, 50)
    compare(found, theirs, sizes)


def agreement() -> None:
    """Compare the posteriors of a few Poisson counts, which are skewed and end at bounds."""
    warnings.simplefilter("ignore", gz.ValidityWarning)
    angles, peak = np.linspace(3, 45, 120) * mrad, 60
    means = peak * by_refnx(ensembles.FILM, COPPER, angles) + 0.02
    counts = np.random.default_rng(0).poisson(means)
    scan = gz.Measurement(ensembles.raw(angles, counts, peak))
    vary = {
        "layers[0].thickness": (10 * nm, 14 * nm),
        "layers[0].roughness": (0, 1.5 * nm),
        "substrate_roughness": (0, 1.5 * nm),
        "scale": (0.3, 2.9),
        "background": (1e-6, 1e-2),
    }
    options = {"vary": vary, "roughness": "nevot-croce", "progress": False}
    found = gz.fit(ensembles.FILM, scan, posterior="mcmc", effort=4, **options)
    objective = refnx_objective(ensembles.FILM, scan, vary)

    def poisson(values: Any = None) -> float:  # refnx's own likelihood is Gaussian
        expected = peak * objective.generative(values)
        return float((xlogy(counts, expected) - expected).sum())

    objective.logl = poisson
    theirs, (r_hat, sizes), _ = refnx_chain(objective, found, vary, 3000)
    print(
        f"{counts.sum()} counts in {counts.size} points, of which {(counts == 0).sum()} have none"
    )
    print(f"refnx: {sizes.min():.0f} effective samples, R-hat {r_hat.max():.3f}")
    compare(found, theirs, sizes)


def joint() -> None:
    warnings.simplefilter("ignore", gz.ValidityWarning)
    with tempfile.TemporaryDirectory() as folder:
        file = joint_experiment(folder)
        gz.load(file).fit(progress=False)  # compiles
        file.write_text(file.read_text().replace("[[fit.scans]]", MCMC + "[[fit.scans]]", 1))
        start = time.perf_counter()
        size = gz.load(file).fit(progress=False).chain.effective_samples.min().item()
        taken = time.perf_counter() - start
    print(f"A curve and three time spectra: {size:.0f} effective samples in {taken:.2g} s")
