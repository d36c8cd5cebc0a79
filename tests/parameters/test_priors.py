import itertools
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import tvpbayes as tvp
from tvpbayes.parameters.priors import DefaultDensity, Density


@pytest.mark.parametrize(
    ("prior", "bounds"),
    [
        (tvp.Prior("Uniform", lower=-1, upper=1), (-1.0, 1.0)),
        (tvp.Prior("HalfCauchy", beta=3), (0.0, np.inf)),
        (tvp.Prior("HalfStudentT", nu=3, sigma=0.4), (0.0, np.inf)),
        (tvp.Prior("HalfNormal", sigma=0.5), (0.0, np.inf)),
        (tvp.Prior("Gamma", alpha=2, beta=0.1), (0.0, np.inf)),
        (tvp.Prior("Beta", alpha=2, beta=0.5), (0.0, 1.0)),
    ],
)
def test_default_densities_equal_pymc(prior, bounds):
    points = np.linspace(0.01, 0.99, 20)[:, None]
    found, expected = (
        kind(prior, bounds, 1).log_density(points) for kind in (DefaultDensity, Density)
    )
    assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("prior", "density"),
    [
        (tvp.Prior("Beta", alpha=2, beta=5), stats.beta(2, 5).pdf),
        (tvp.Prior("Uniform", lower=0.2, upper=0.4), stats.uniform(0.2, 0.2).pdf),
        (tvp.Prior("Normal", mu=0, sigma=0.5), stats.truncnorm(0, 2, scale=0.5).pdf),
    ],
)
def test_a_custom_prior_enters_the_evidence(nile, prior, density):
    model = tvp.AdaptiveRegression("volume ~ 1", nile, priors={"gamma": prior})

    def joint(gamma):
        logs = np.linspace(4, 6, 41)
        values = [model.log_likelihood({"sigma": np.exp(x), "gamma": gamma}) for x in logs]
        return density(gamma) * np.trapezoid(np.exp(np.add(values, 635)), logs)

    ends = [0, 0.2, 0.4, 1]
    total = sum(
        integrate.fixed_quad(np.vectorize(joint), a, b, n=20)[0]
        for a, b in itertools.pairwise(ends)
    )
    assert model.log_evidence().value == pytest.approx(np.log(total) - 635, abs=1e-5)


def test_a_prior_in_the_datas_units(nile):
    priors = {
        "sigma": tvp.Prior("HalfNormal", sigma=100),
        "drift_sd": tvp.Prior("Exponential", lam=0.1),
    }
    model = tvp.Sarris("volume ~ 1", nile, priors=priors)
    sigmas, drifts = np.linspace(50, 220, 40), np.linspace(0.1, 150, 60)
    joint = np.exp(
        [[model.log_likelihood({"sigma": s, "drift_sd": d}) + 640 for d in drifts] for s in sigmas]
    )
    joint *= np.outer(stats.halfnorm(scale=100).pdf(sigmas), stats.expon(scale=10).pdf(drifts))
    marginal = np.trapezoid(joint, sigmas, axis=0)
    total = np.trapezoid(marginal, drifts)
    assert model.log_evidence().value == pytest.approx(np.log(total) - 640, abs=1e-4)
    found = model.fit(random_seed=1).summary().loc["drift_sd[Intercept]"]
    assert abs(found["mean"] - np.trapezoid(marginal * drifts, drifts) / total) < 0.05 * found["sd"]


@pytest.mark.parametrize(
    ("priors", "error", "message"),
    [
        (
            {"gama": tvp.Prior("Beta", alpha=1, beta=1)},
            ValueError,
            "valid: start, Intercept, sigma",
        ),
        ({"gamma": tvp.Prior("Betta", alpha=1, beta=1)}, ValueError, "Did you mean 'Beta'"),
        ({"gamma": tvp.Prior("Poisson", mu=1)}, ValueError, "no continuous"),
        ({"gamma": tvp.Prior("Beta", a=1)}, ValueError, "does not accept"),
        ({"gamma": tvp.Prior("Beta", alpha=-1, beta=1)}, ValueError, "alpha > 0"),
        ({"gamma": tvp.Prior("Uniform", lower=2, upper=3)}, ValueError, "no mass"),
        ({"gamma": tvp.Prior("Beta", alpha=[1, 2], beta=1)}, ValueError, "2 values"),
        ({"sigma": tvp.Prior("HalfFlat")}, ValueError, "improper"),
        ({"gamma": 0.5}, TypeError, "must be a tvpbayes.Prior"),
    ],
)
def test_bad_priors_are_refused_by_name(nile, priors, error, message):
    with pytest.raises(error, match=message):
        tvp.AdaptiveRegression("volume ~ 1", nile, priors=priors)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"sigma": 1}, "gamma is missing"),
        ({"sigma": 1, "gamma": 0.5, "theta": 1}, "unknown parameter 'theta'"),
        ({"sigma": 1, "gamma": 1.5}, "between 0 and 1"),
        ({"sigma": 0, "gamma": 0.5}, "positive"),
        ({"sigma": np.nan, "gamma": 0.5}, "finite"),
    ],
)
def test_bad_parameter_values_are_refused_by_name(nile, params, message):
    with pytest.raises(ValueError, match=message):
        tvp.AdaptiveRegression("volume ~ 1", nile).log_likelihood(params)


def test_a_model_is_immutable_picklable_and_prints_its_priors(nile):
    priors = {"gamma": tvp.Prior("Beta", alpha=2, beta=5)}
    model = tvp.AdaptiveRegression("volume ~ 1", nile, time="year", priors=priors)
    with pytest.raises(AttributeError, match="immutable"):
        model.formula = "year ~ 1"
    assert pickle.loads(pickle.dumps(model)).log_evidence() == model.log_evidence()
    for line in ("1871 to 1970", "gamma ~ Beta(alpha=2.0, beta=5.0)", "sigma ~ 1/sigma", "a_(t+1)"):
        assert line in repr(model)


def test_threads_that_share_a_prior_get_their_own_densities():
    density = Density(tvp.Prior("Gamma", alpha=3, beta=2), (0, np.inf), 1)
    points = np.random.default_rng(0).uniform(0.1, 5, (1500, 3, 1))
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            found = list(pool.map(density.log_density, points))
    finally:
        sys.setswitchinterval(usual)
    assert_allclose(found, stats.gamma(3, scale=0.5).logpdf(points))
