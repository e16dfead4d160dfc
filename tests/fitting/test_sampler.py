"""Posteriors by Markov chains, against closed forms and quadrature over refnx's curves."""

import pickle

import ensembles
import numpy as np
import pytest
from cases import ENERGY, approx
from scipy import stats
from simulated import COPPER, by_refnx, scan_of

import grazer as gz
from grazer.fitting import sampler
from grazer.fitting.problem import Problem
from grazer.fitting.result import doubtful_origin
from grazer.units import mrad, nm

pytestmark = pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
ANGLES = np.linspace(3, 50, 40) * mrad
THICKNESS = "layers[0].thickness"
SHARE = 0.05  # the stated error of each point, over the true curve


def film(thickness=5 * nm):
    return gz.Stack([gz.Layer("57Fe", thickness)], "Pt")


CURVE = by_refnx(film(), COPPER, ANGLES)
SCAN = scan_of("angle", ANGLES, CURVE, None, SHARE, COPPER)
SIGMA = SHARE / np.sqrt(ANGLES.size)  # of the scale, which is a mean of the points
SCALE = {"scale": (0.5, 2)}


def fit(scan=SCAN, vary=SCALE, **options):
    options = {"roughness": "nevot-croce", "progress": False, "posterior": "mcmc"} | options
    return gz.fit(film(), scan, vary=vary, **options)


def assert_follows(found, name, cdf):
    """Kolmogorov's test, which chance fails once in a thousand times."""
    own = found.chain.sel(parameter=name)
    assert own.effective_samples >= 1000
    assert stats.kstest(own.value, cdf).statistic < 1.95 / np.sqrt(own.effective_samples)


def has_warning(found, words):
    return any(words in warning for warning in found.warnings)


@pytest.fixture(scope="module")
def plain():
    return fit(vary=SCALE | {THICKNESS: (4 * nm, 6 * nm)}, define={"twice": "2 * scale"})


def test_three_counts_give_the_gamma_distribution_of_a_flat_prior():
    """The bounds span decades. A prior that was flat in the logarithm would give the shape 3."""
    counts = np.zeros(ANGLES.size)
    counts[:2] = 2, 1
    found = fit(ensembles.raw(ANGLES, counts, 1.0), {"scale": (1e-3, 100)})
    exact = stats.gamma(4, scale=1 / CURVE.sum())
    assert_follows(found, "scale", exact.cdf)
    assert found.errors["scale"] == approx(exact.std(), rel=0.08)
    curve = found.curves[0]
    assert curve.model_low.values == approx(exact.ppf(0.025) * CURVE, rel=0.2)
    assert curve.model_high.values == approx(exact.ppf(0.975) * CURVE, rel=0.1)


def test_a_bound_cuts_the_posterior_off_and_samples_keep_to_it():
    found = fit(vary={THICKNESS: (5 * nm, 6 * nm)})
    slopes = (by_refnx(film(5.001 * nm), COPPER, ANGLES) / CURVE - 1) / (0.001 * nm * SHARE)
    exact = stats.halfnorm(5 * nm, 1 / np.linalg.norm(slopes))
    assert_follows(found, THICKNESS, exact.cdf)
    assert has_warning(found, "not centred on the best fit")
    drawn = [stack.layers[0].thickness for stack in found.samples(50)]
    assert np.isin(drawn, found.chain.value).all()
    beam = gz.GaussianBeam(ENERGY, 4.5 * mrad, waist=1e-6)
    predicted = found.predict(beam, figures=["enhancement_intensity"], samples=8)
    each = [gz.enhancement(stack, beam).intensity for stack in found.samples(8)]
    assert predicted.enhancement_intensity_samples.values == approx(each, rel=2e-4)


def test_a_prior_multiplies_the_likelihood():
    found = fit(priors={"scale": (1.02, SIGMA)})
    assert_follows(found, "scale", stats.norm(1.01, SIGMA / np.sqrt(2)).cdf)


def test_a_defined_parameter_stays_in_its_range():
    found = fit(define={"layers[0].roughness": "0.01 nm * (scale - 1)"})
    assert_follows(found, "scale", stats.halfnorm(1, SIGMA).cdf)


def test_two_equally_deep_minima_are_weighted_by_their_widths():
    """The scale is 1 at x = ±1, where its slopes are in the ratio of 3 to 1."""
    found = fit(vary={"x": (-2, 2)}, define={"scale": "1 + (x^2 - 1) * (1 + x / 2) / 2"}, seed=1)
    x = found.chain.value.sel(parameter="x")
    grid = np.linspace(-2, 2, 40_001)
    density = stats.norm.pdf((grid**2 - 1) * (1 + grid / 2) / 2, 0, SIGMA)
    shares = [density[abs(grid - at) < 0.5].sum() / density.sum() for at in (-1, 1)]
    assert [(abs(x - at) < 0.5).mean().item() for at in (-1, 1)] == approx(shares, abs=0.04)
    weights = found.minima.weight.values[found.minima.value.values[:, 0].argsort()]
    assert weights[-2:] == approx(shares, abs=0.04)


@pytest.mark.parametrize(("scatter", "attributes"), [(3.0, {}), (0.5, {"errors": "estimated"})])
def test_the_posterior_follows_the_scatter_if_chi2_is_poor_or_errors_were_estimated(
    scatter, attributes
):
    signal = SCAN.signal + scatter * (-1) ** np.arange(ANGLES.size) * SCAN.error
    found = fit(SCAN.assign(signal=signal).assign_attrs(attributes))
    assert_follows(found, "scale", stats.norm(1, scatter * SHARE / np.sqrt(ANGLES.size - 1)).cdf)


@pytest.mark.parametrize(("bend", "model"), [(0, "quick"), (0.2, "reweighted"), (0.8, "exact")])
def test_a_wrong_quick_model_does_not_reach_the_result(monkeypatch, bend, model):
    """The quick model has a wrong value and slope, which are corrected, and is too flat beyond."""
    quick = Problem.quick_residuals

    def wrong(problem, points):
        pulls = (problem.unknowns.values(points)[:, :1] - 1) / SIGMA
        zigzag = (-1) ** np.arange(ANGLES.size) / np.sqrt(ANGLES.size)
        return quick(problem, points) * (1 - bend * np.tanh(pulls) ** 2) + zigzag * (1 + pulls)

    def run(self, report, run=sampler.Sampler.run):
        monkeypatch.setattr(Problem, "quick_residuals", wrong)
        return run(self, report)

    monkeypatch.setattr(sampler.Sampler, "run", run)
    found = fit(roughness="profile")
    assert found.chain.model == model
    assert_follows(found, "scale", stats.norm(1, SIGMA).cdf)
    assert found.errors["scale"] == approx(SIGMA, rel=0.08)


def test_a_gaussian_posterior_has_the_gaussian_errors_and_correlations(plain):
    vary = SCALE | {THICKNESS: (4 * nm, 6 * nm)}
    gaussian = fit(vary=vary, posterior="gaussian")
    assert gaussian.chain is None
    assert "model_low" not in gaussian.curves[0]
    assert plain.values == approx(gaussian.values)
    assert plain.errors == approx(gaussian.errors, rel=0.07)
    assert plain.correlations.values == approx(gaussian.correlations.values, abs=0.09)
    assert plain.derived_errors["twice"] == approx(2 * plain.errors["scale"])
    assert list(plain.chain.parameter) == [*vary, "twice"]
    assert plain.chain.is_converged
    assert not has_warning(plain, "chain")


def test_the_chain_is_stored_and_pickled(plain, tmp_path):
    gz.save_result(plain.to_dataset(), tmp_path / "fit.nc")
    stored = gz.open_result(tmp_path / "fit.nc")
    assert (stored.chain_value.values == plain.chain.value.values).all()
    assert (stored.scan0_model_high.values == plain.curves[0].model_high.values).all()
    assert stored.chain_is_converged == 1
    assert pickle.loads(pickle.dumps(plain)).samples(3) == plain.samples(3)


def test_the_seed_alone_decides_the_chain_and_effort_lengthens_it():
    chains = []
    for other_seed in (1, 2):
        np.random.seed(other_seed)  # noqa: NPY002
        chains.append(fit().chain)
        assert np.random.random() == np.random.RandomState(other_seed).random()  # noqa: NPY002
    assert chains[0].identical(chains[1])
    assert fit(seed=1).chain.value[-1] != chains[0].value[-1]
    assert chains[0].effective_samples < 3000 <= fit(effort=3).chain.effective_samples


def test_a_chain_that_reaches_its_limit_says_so(monkeypatch):
    monkeypatch.setattr(sampler, "_MOST_QUICK", 800)
    found = fit()
    assert found.is_complete
    assert not found.chain.is_converged
    assert has_warning(found, "has not converged")
    assert "not converged" in doubtful_origin(found)


@pytest.mark.parametrize("steps", [2, 30])
def test_ctrl_c_keeps_the_chain_so_far(monkeypatch, capsys, steps):
    density = sampler.Sampler._log_density

    def interrupted(self, *arguments):
        if self._runs[-1][0].steps == steps:
            raise KeyboardInterrupt
        return density(self, *arguments)

    monkeypatch.setattr(sampler.Sampler, "_log_density", interrupted)
    found = fit(roughness="profile")
    assert not found.is_complete
    assert has_warning(found, "sampling was interrupted")
    assert found.errors["scale"] == approx(SIGMA, rel=0.2)
    assert capsys.readouterr() == ("", "")
    if steps == 2:
        assert found.chain is None
    else:
        assert found.chain.sizes["sample"] > 400
        assert not found.chain.is_complete
        assert (found.curves[0].model_high > found.curves[0].model).all()


def test_an_unknown_posterior_is_refused():
    with pytest.raises(gz.InputError, match="mcmc"):
        fit(posterior="nested")


def test_a_pickle_of_an_earlier_release_gets_what_it_lacks():
    """Release 0.2.0 had none of these attributes, and a flag in the place of the noise's cost."""
    found = fit(posterior="gaussian")
    old = pickle.loads(pickle.dumps(found))
    for name in ("chain", "derived", "derived_errors", "stacks", "path"):
        del vars(old)[name]
    del old._unknowns._definitions, vars(old._unknowns.measurements[0])["quantity"]
    vars(old)["_posterior"] = old._posterior._replace(noise_cost=False)
    opened = pickle.loads(pickle.dumps(old))
    assert (opened.chain, repr(opened), doubtful_origin(opened)) == (None, repr(found), "")
    assert opened.to_dataset().identical(found.to_dataset())
