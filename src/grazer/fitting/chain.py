"""What a fit reports of its Markov chain: the samples, the bands and the warnings."""

import numpy as np
import xarray as xr

from grazer._base.arrays import RealArray, variable
from grazer._base.display import pretty
from grazer._base.messages import warn
from grazer.fitting.comparison import Comparison, fitted_curve
from grazer.fitting.sampler import CLOSE, Chain
from grazer.fitting.uncertainty import ONE_SIGMA
from grazer.fitting.unknowns import Unknowns
from grazer.numerics.walkers import EFFECTIVE_SAMPLES, LARGEST_R_HAT

PRIOR = (
    "The errors are standard deviations of the posterior, from a Markov chain. Its prior is flat "
    "in each varied parameter between the bounds, times any Gaussian priors."
)


def chain_dataset(chain: Chain, unknowns: Unknowns) -> xr.Dataset:
    """Return the samples in SI, with the measures of their convergence."""
    assert chain.posterior.draws is not None
    r_hat, sizes = chain.convergence
    values = unknowns.values(chain.posterior.draws)
    variables = {
        "value": variable(values, "SI", "sample of the posterior", ("sample", "parameter")),
        "r_hat": variable(r_hat, "1", "split R-hat", "parameter"),
        "effective_samples": variable(
            np.minimum(sizes, len(values)), "1", "effective number of samples", "parameter"
        ),
    }
    about = {
        "is_converged": int(chain.is_converged),
        "is_complete": int(chain.is_complete),
        "model": chain.model,
    }
    return xr.Dataset(variables, {"parameter": [tie.name for tie in unknowns.parameters]}, about)


def with_band(curve: xr.Dataset, part: Comparison, band: RealArray) -> xr.Dataset:
    """Return a fitted curve with the edges of its band."""
    for name, edge in zip(("low", "high"), band, strict=True):
        model = fitted_curve(part, edge).model
        curve[f"model_{name}"] = model.assign_attrs(long_name=f"{name} edge of the 95 % band")
    return curve


def _warn_of_skew(samples: xr.Dataset, unknowns: Unknowns, best: RealArray) -> None:
    """Warn of each best value that lies outside the central 68 % of its samples."""
    quantiles = np.quantile(samples.value, (0.5, *ONE_SIGMA), axis=0).T
    shown = []
    for tie, value, row in zip(unknowns.parameters, best, quantiles, strict=True):
        if row[1] < row[2] and not row[1] <= value <= row[2]:
            digits = 2 + max(0, int(np.log10(abs(row).max() / (row[2] - row[1])) + 1))
            median, low, high = (pretty(x, tie.allowed.dimension, digits) for x in row)
            shown.append(f"{tie.name} has the median {median}, and 68 % from {low} to {high}")
    if shown:
        warn(
            "The posterior is not centred on the best fit, so a value ± its error describes it "
            f"badly. Quote intervals of the chain instead: {'; '.join(shown)}."
        )


def warn_of_chain(chain: Chain, samples: xr.Dataset, unknowns: Unknowns, best: RealArray) -> None:
    """Warn of everything that makes the samples doubtful."""
    if not chain.is_complete:
        warn("The sampling was interrupted. The errors and bands come from the chain so far.")
    if not chain.is_converged:
        worst = samples.isel(parameter=samples.effective_samples.values.argmin())
        cure = "Raise effort, or fix or bound the parameters that the data leave open."
        warn(
            f"The Markov chain has not converged, so the errors and bands may be wrong. R-hat is "
            f"up to {samples.r_hat.max():.3f}, and {worst.parameter.item()} has "
            f"{worst.effective_samples:.0f} effective samples. With effort = 1, R-hat must be "
            f"below {LARGEST_R_HAT}, with {EFFECTIVE_SAMPLES} effective samples. "
            + (cure if chain.is_complete else "Let it run to its end.")
        )
    if chain.mismatch > CLOSE:
        warn(
            "The chain so far follows a quick model, and was not yet corrected to the exact one. "
            f"Its values may be off by {chain.mismatch:.2g}σ."
        )
    if chain.is_converged:
        _warn_of_skew(samples, unknowns, best)
