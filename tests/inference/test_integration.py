import signal
import threading

import numpy as np
import nutpie
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tvpbayes as tvp
from tests.examples import OKUN, drifting_frame
from tvpbayes.inference import importance, quadrature
from tvpbayes.inference.nuts import bridge
from tvpbayes.inference.nuts.density import SamplingModel
from tvpbayes.ops.base import INTERPRETED

TWO_MODES = stats.Mixture(
    [stats.Normal(mu=-6, sigma=1.5), stats.Normal(mu=1, sigma=0.1)], weights=[0.6, 0.4]
)


@pytest.mark.parametrize("dimensions", [1, 2])
def test_quadrature_finds_both_modes(dimensions):
    def log_density(points):
        return TWO_MODES.logpdf(points[:, 0]) + stats.logistic.logpdf(points[:, 1:]).sum(axis=1)

    grid = quadrature.integrate(log_density, dimensions)
    assert abs(grid.log_integral) < 1e-4
    drawn = grid.draw(20_000, np.random.default_rng(0))
    assert stats.kstest(drawn[:, 0], TWO_MODES.cdf).pvalue > 0.001


def test_quadrature_resolves_a_narrow_correlated_peak():
    peak = stats.multivariate_normal([7.3, -2.1], 1e-5 * np.array([[1, 0.9], [0.9, 1]]))
    grid = quadrature.integrate(lambda points: np.atleast_1d(peak.logpdf(points)), 2)
    assert abs(grid.log_integral) < 1e-4
    assert_allclose(np.cov(grid.draw(20_000, np.random.default_rng(0)).T), peak.cov, rtol=0.04)


@pytest.mark.parametrize("drift", [tvp.RandomWalk(), {"Intercept": tvp.ARIMA(1, 0, 0)}])
@pytest.mark.slow
def test_sampled_evidence_matches_quadrature_and_its_error_is_honest(macro, drift):
    model = tvp.Sarris(OKUN, macro, drift=drift)
    found = [importance.integrate(model._posterior, np.random.default_rng(s)) for s in range(12)]
    values, errors = np.transpose([(x.log_integral, x.error) for x in found])
    misses = values - model.log_evidence().value
    assert np.abs(misses).max() < 0.05
    assert stats.chi2.ppf(0.001, 12) < ((misses / errors) ** 2).sum() < stats.chi2.ppf(0.999, 12)


def test_sampled_evidence_in_four_dimensions_matches_draws_from_the_prior():
    frame, formula, _ = drifting_frame(0, periods=25)
    model, rng = tvp.Sarris(formula, frame, drift=tvp.ARIMA(1, 0, 0)), np.random.default_rng(0)
    posterior = model._posterior
    # The priors on the unconstrained scale: log of a half-Cauchy, and logit of a uniform.
    points = np.hstack(
        [np.log(abs(rng.standard_cauchy((100_000, 2)))), rng.logistic(size=(100_000, 2))]
    )
    logs = posterior.log_density(points) - posterior.space.decode(points)[1]
    found = model.log_evidence(random_seed=1)
    assert found.value == pytest.approx(np.log(np.exp(logs).mean()), abs=0.04)
    assert 0 < found.error < 0.015
    assert found == model.log_evidence(random_seed=1)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (tvp.CooleyPrescott, {}),
        (tvp.Sarris, {}),
        (tvp.Sarris, {"drift": tvp.Constant()}),
        *(
            pytest.param(tvp.Sarris, options, marks=pytest.mark.slow)
            for options in (
                {"drift": {"Intercept": tvp.ARIMA(1, 0, 0)}},
                {"shock_cov": [1, 1], "priors": {"sigma": tvp.Prior("Normal", sigma=0.1)}},
            )
        ),
    ],
)
@pytest.mark.slow
def test_quadrature_and_nuts_give_the_same_posterior(macro, kind, options):
    model = kind(OKUN, macro, time="quarter", **options)
    exact = model.fit(2500, random_seed=1)
    nuts = model.fit(2500, method="nuts", random_seed=1, progressbar=False)
    assert (exact.method, nuts.method) == ("exact", "nuts")
    for table in (tvp.Fit.summary, tvp.Fit.coefficients):
        expected, found = table(exact), table(nuts)
        for column, allowed in {"mean": 0.08, "sd": 0.08, "lower": 0.2, "upper": 0.2}.items():
            assert np.all(abs(found[column] - expected[column]) < allowed * expected["sd"]), column


def test_another_data_set_compiles_nothing_and_uses_its_own_data(monkeypatch):
    def fit(seed, periods, scale, method):
        frame, formula, _ = drifting_frame(seed, periods)
        return tvp.Sarris(formula, frame * scale).fit(
            method=method, random_seed=1, progressbar=False
        )

    fit(0, 60, 1, "nuts")
    monkeypatch.delattr("tvpbayes.inference.nuts.density.SamplingModel.compile")
    found, expected = fit(1, 90, 100, "nuts").summary(), fit(1, 90, 100, "exact").summary()
    assert np.all(abs(found["mean"] - expected["mean"]) < 0.12 * expected["sd"])


@pytest.mark.parametrize(
    "priors",
    [
        {"gamma": tvp.Prior("Beta", alpha=2, beta=3), "sigma": tvp.Prior("Pareto", alpha=2, m=0.3)},
        {
            "gamma": tvp.Prior("Normal", sigma=0.3),
            "sigma": tvp.Prior("Uniform", lower=0.2, upper=9),
        },
    ],
)
def test_nuts_reads_its_points_as_pymc_does(priors):
    frame, formula, _ = drifting_frame(0)
    sampled = SamplingModel(tvp.CooleyPrescott(formula, frame, priors=priors)._posterior)
    points = np.array([[-2.0, 0.5], [0.3, -1.0]])
    for (name, found), column in zip(sampled.decode(points).items(), points.T, strict=True):
        variable = sampled.model[name]
        expected = sampled.model.rvs_to_transforms[variable].backward(
            column, *variable.owner.inputs
        )
        np.testing.assert_allclose(found, expected.eval(mode=INTERPRETED))


def test_the_refits_of_leave_future_out_are_checked_too(nile):
    model = tvp.AdaptiveRegression("volume ~ 1", nile, time="year")
    with pytest.warns(UserWarning, match="The fit may not have converged"):
        fit = model.fit(30, method="nuts", random_seed=1, progressbar=False)
    with pytest.warns(UserWarning, match=r"The refit before \d+ may not have converged"):
        assert fit.leave_future_out(1880)["refitted"].any()


@pytest.mark.parametrize("tune", [10, 10**6])
@pytest.mark.filterwarnings("ignore:.*(More chains|chain dimension)")  # from a chain not yet begun
def test_an_interrupted_run_gives_no_fit(monkeypatch, tune):
    sample = nutpie.sample

    def interrupted(*args, **options):
        running = sample(*args, **options)
        threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
        return running

    monkeypatch.setattr(nutpie, "sample", interrupted)
    frame, formula, _ = drifting_frame(0, 60)
    model = tvp.Sarris(formula, frame)
    with pytest.raises(KeyboardInterrupt):
        model.fit(10**6, method="nuts", tune=tune, random_seed=1, progressbar=False)


@pytest.mark.parametrize(("options", "runs"), [({}, [500, 2500]), ({"tune": 500}, [500])])
def test_a_run_that_mixes_poorly_is_made_longer_and_thinned(monkeypatch, options, runs):
    run, lengths = bridge.run, []

    def spoilt(target, draws, chains, **settings):
        points, statistics = run(target, draws, chains, **settings)
        lengths.append(draws)
        if len(lengths) == 1:
            points[:draws] -= 3  # one chain is stuck elsewhere
        statistics["diverging"][:] = False
        statistics["diverging"][1, 7] = True
        return points, statistics

    monkeypatch.setattr(bridge, "run", spoilt)
    frame, formula, _ = drifting_frame(0, 60)
    model = tvp.Sarris(formula, frame)
    with pytest.warns(UserWarning, match="1 draws diverged") as caught:
        fit = model.fit(500, method="nuts", random_seed=1, progressbar=False, **options)
    assert lengths == runs and len(caught) == 1 and caught[0].filename == __file__
    assert ("R-hat" in str(caught[0].message)) == (len(runs) == 1)
    statistics = fit.idata["sample_stats"]
    assert statistics.sizes["draw"] == fit.idata["posterior"].sizes["draw"] == 500
    if len(runs) == 2:
        assert statistics.attrs["thinning"] == 5 and statistics["diverging"][1, 1]


def test_a_short_run_warns_and_says_what_to_try():
    frame, formula, _ = drifting_frame(0, 60)
    with pytest.warns(UserWarning, match="not have converged.*try more draws"):
        tvp.Sarris(formula, frame).fit(30, method="nuts", random_seed=1, progressbar=False)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"method": "exact"}, ValueError, "has 3 besides sigma"),
        ({"method": "slice"}, ValueError, "'auto', 'exact', 'nuts'"),
        ({"blocking": False}, TypeError, "no argument 'blocking'"),
        ({"draws": 0}, ValueError, "at least 1"),
        ({"chains": 2.5}, TypeError, "whole number"),
        ({"engine": "spectral"}, ValueError, "single unknown variance"),
        ({"engine": "dense"}, ValueError, "'kalman', 'spectral'"),
    ],
)
def test_bad_requests_are_refused_by_name(options, error, message):
    frame, formula, _ = drifting_frame(0, k=3)
    with pytest.raises(error, match=message):
        tvp.Sarris(formula, frame).fit(**options)
