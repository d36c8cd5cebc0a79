"""The collapsed sampler against dense algebra, quadrature and PyMC's samplers."""

import signal
import threading
import time
import warnings

import arviz as az
import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import tvpbayes as tvp
from tests.dense_errors import error_cov, posterior_of_structures
from tests.examples import OKUN, drifting_frame
from tvpbayes.inference.runs import Run
from tvpbayes.series.sweep.chain import SeriesChain

QUIET = {"random_seed": 1, "progressbar": False}
THREE = tvp.OneOf(tvp.Constant(), tvp.RandomWalk(), tvp.Break())
FOUR = tvp.OneOf(tvp.Constant(), tvp.RandomWalk(), tvp.MeanReverting(), tvp.Break())
EVERYTHING = tvp.Errors(1, volatility=True, student=True, heteroskedastic=True)


def short_series(periods=12):
    frame, formula, X = drifting_frame(5, periods, drift=0.2)
    frame.loc[7:, "y"] += 2.5
    return frame, formula, X


def assert_same_mean(found, expected, name=""):
    """Two arrays of (chain, draw, ...) agree within Monte Carlo error."""
    pair = [np.asarray(x, dtype=float).reshape(*np.shape(x)[:2], -1) for x in (found, expected)]
    for i in range(pair[0].shape[2]):
        error = np.hypot(
            *(x[..., i].std() / np.sqrt(az.ess(x[..., i], method="mean")) for x in pair)
        )
        assert abs(pair[0][..., i].mean() - pair[1][..., i].mean()) < 4 * error, (name, i)


@pytest.mark.parametrize(
    ("drift", "prior", "ar"),
    [
        ({"Intercept": THREE, "x1": FOUR}, np.outer([2, 1, 1], [3, 1, 1, 1]), 0),
        # Shared weights: the second choice is likelier to repeat the first.
        (THREE, np.outer([1, 0.5, 0.5], [1, 0.5, 0.5]) + np.diag([1, 0.5, 0.5]), 0),
        (
            {"Intercept": tvp.OneOf(*THREE.structures, prior=[5, 1, 2]), "x1": THREE},
            np.outer([5, 1, 2], [2, 1, 1]),
            1,
        ),
    ],
    ids=["default", "shared", "ar"],
)
def test_structures_and_dates_equal_dense_algebra(drift, prior, ar):
    frame, formula, X = short_series()
    model = tvp.Sarris(formula, frame, drift=drift, errors=tvp.Errors(ar), pivot="zero")
    fit = model.fit(5000, **QUIET)
    offered = [[x.label for x in (THREE if n == 3 else FOUR).structures] for n in prior.shape]
    errors = [error_cov(np.ones(12), [rho] * ar) for rho in np.arange(-15, 16, 2)[: 16**ar] / 16]
    structures, dates = posterior_of_structures(frame["y"].to_numpy(), X, offered, prior, errors)
    for row, expected, labels in zip(fit.structures().index, structures, offered, strict=True):
        assert_allclose(fit.structures().loc[row, labels], expected[: len(labels)], atol=0.012)
    assert_allclose(fit.breaks()["probability"], dates.T.ravel(), atol=0.008)
    summed = fit.breaks().groupby("coefficient", sort=False)["probability"].sum()
    assert_allclose(summed, fit.structures()["break"])


def test_components_that_share_a_turn_equal_dense_algebra(monkeypatch):
    monkeypatch.setattr("tvpbayes.series.sweep.chain._FEW", 0)
    (frame, formula, X), two = short_series(), tvp.OneOf(tvp.Constant(), tvp.RandomWalk())
    fit, labels = (
        tvp.Sarris(formula, frame, drift=two).fit(5000, **QUIET),
        ["constant", "random-walk"],
    )
    expected, _ = posterior_of_structures(
        frame["y"].to_numpy(), X, [labels] * 2, 1 + np.eye(2), [np.eye(12)]
    )
    assert_allclose(fit.structures()[labels], [x[:2] for x in expected], atol=0.012)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"drift": tvp.Constant()},
        {"drift": {"x1": tvp.MeanReverting(0.2)}},
        {"drift": {"Intercept": tvp.ARIMA(0, 1, 1)}},
        {"drift": {"x1": tvp.Break(at=20)}, "errors": tvp.Errors(1)},
        {"drift": tvp.Constant(), "errors": tvp.Errors(2)},
        {"drift": tvp.Constant(), "errors": tvp.Errors(1, heteroskedastic=True)},
        {"drift": tvp.SmoothTrend(), "shock_cov": [[1, 0.5], [0.5, 2]]},
        {"drift": {"x1": tvp.SmoothTrend()}, "start": "diffuse", "errors": tvp.Errors(1)},
        {"drift": tvp.Markov([[0.7, 0.2], [-0.1, 0.8]])},
        {"drift": tvp.Markov([[0.9, 0.2], [0, 1]]), "start": "diffuse"},
        {"shock_cov": [1, 3], "priors": {"theta": tvp.Prior("Exponential", lam=30)}},
        {"shock_cov": [1, 3], "priors": {"sigma": tvp.Prior("Normal", mu=0.7, sigma=0.001)}},
        {"drift": {"x1": tvp.RandomWalk()}, "priors": {"start": tvp.Prior("Normal", sigma=0.3)}},
        {"shock_cov": [1, 3], "priors": {"sigma": tvp.Prior("LogNormal", mu=-1, sigma=0.15)}},
        {"drift": {"x1": tvp.RandomWalk()}, "priors": {"drift_sd": tvp.Prior("Normal", sigma=0.1)}},
    ],
    ids=str,
)
def test_gibbs_and_quadrature_give_the_same_posterior(options):
    frame, formula, _ = drifting_frame(1, 40)
    model = tvp.Sarris(formula, frame, **options)
    found, expected = (
        model.fit(2000, method=x, **QUIET).ensemble.run.sampled for x in ("gibbs", "exact")
    )
    for name in expected:
        assert_same_mean(np.arcsinh(found[name]), np.arcsinh(expected[name]), name)


@pytest.mark.parametrize(
    ("data", "formula", "time", "expected"),
    [
        ("nile", "volume ~ 1", "year", [[0.01, 0.05, 0, 0.95, 0]]),
        ("us_macro", OKUN, "quarter", [[0.74, 0.07, 0, 0.18, 0], [0.81, 0.05, 0.04, 0.09, 0]]),
    ],
)
def test_search_on_the_bundled_data(data, formula, time, expected):
    """The values are from a separate sampler, with dense matrices."""
    drift = {"Intercept": THREE} | ({"gdp_growth": FOUR} if data == "us_macro" else {})
    settings = {"drift": drift, "errors": tvp.Errors(2, True, True, True), "pivot": "zero"}
    fit = tvp.search(formula, tvp.datasets.load(data), time=time, **settings, **QUIET)
    assert list(fit.structures()) == ["constant", "random-walk", "mean-reverting", "break", "trend"]
    assert_allclose(fit.structures(), expected, atol=0.04)
    if data == "nile":
        assert fit.breaks().set_index("time")["probability"][1899] == pytest.approx(0.75, abs=0.04)
    else:
        assert fit.summary()["mean"]["error_ar[L1]"] == pytest.approx(0.44, abs=0.04)
        assert_allclose(fit.coefficients()[["mean", "sd"]].iloc[-1], [-0.030, 0.009], atol=0.0015)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")  # PyMC's own
def test_gibbs_equals_pymcs_samplers_with_every_switch_on():
    frame, formula, _ = short_series(16)
    model = tvp.Sarris(formula, frame, drift=FOUR, errors=EVERYTHING)
    found = model.fit(5000, **QUIET).idata["posterior"]
    expected = pm.sample(
        2500, model=model.to_pymc(), chains=2, cores=1, compile_kwargs={"mode": "NUMBA"},
        compute_convergence_checks=False, **QUIET,
    )["posterior"]  # fmt: skip
    for name in (
        "sigma",
        "drift_sd",
        "ar",
        "error_ar",
        "hetero",
        "vol_sd",
        "vol_persistence",
        "nu",
        "log_variance",
        "tail_scale",
        "structure_weights",
    ):
        assert_same_mean(np.arcsinh(found[name]), np.arcsinh(expected[name]), name)
    for option in range(4):
        assert_same_mean(found["structure"] == option, expected["structure"] == option, option)
    assert_same_mean(found["break_at"] == 7, expected["break_at"] == 7)


@pytest.mark.slow
@pytest.mark.parametrize(("ar", "draws"), [(1, 1500), (0, 2000), (2, 2000)])
@pytest.mark.filterwarnings("ignore:The fit may not have converged. . draws diverged")
def test_gibbs_and_nuts_agree_on_volatile_errors(ar, draws):
    frame, formula, _ = drifting_frame(2, 40)
    frame["y"] += np.r_[6, np.zeros(19), 3 * np.random.default_rng(0).standard_t(4, 20)]
    priors = (
        {"sigma": tvp.Prior("LogNormal"), "nu": tvp.Prior("Exponential", lam=0.1)}
        if ar == 2
        else {}
    )
    errors = tvp.Errors(ar, volatility=True, student=True, heteroskedastic=True)
    model = tvp.Sarris(formula, frame, drift={"x1": tvp.RandomWalk()}, errors=errors, priors=priors)
    found = model.fit(5000, **QUIET).ensemble.run.sampled
    with warnings.catch_warnings():
        if draws < 2000:  # the comparison allows for so short a run's ESS
            warnings.filterwarnings("ignore", "The fit may not have converged")
        expected = model.fit(draws, method="nuts", tune=draws // 2, **QUIET).ensemble.run.sampled
    for name in expected:
        assert_same_mean(np.arcsinh(found[name]), np.arcsinh(expected[name]), name)


def test_neither_threads_nor_chunks_change_the_draws(monkeypatch):
    frame, formula, _ = short_series(30)
    first = tvp.search(formula, frame, cores=1, **QUIET)
    monkeypatch.setattr("tvpbayes.series.sweep.chain._CHUNK", 3000)
    second = tvp.search(formula, frame, cores=4, random_seed=1)
    assert_frame_equal(first.summary(), second.summary(), check_exact=True)


def test_ctrl_c_stops_every_chain(monkeypatch):
    import polars  # noqa: F401 (its signal handler resumes any wait that has no timeout)

    frame, formula, _ = short_series(30)
    tune, threads, ended = SeriesChain.tune, threading.active_count(), []

    def interrupted(walker, *length):
        if threading.current_thread().name.endswith("_0"):
            time.sleep(0.1)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        ended.append(drawn := tune(walker, *length))
        return drawn

    monkeypatch.setattr(SeriesChain, "tune", interrupted)
    with pytest.raises(KeyboardInterrupt):
        tvp.search(formula, frame, tune=10**6, cores=1, **QUIET)
    assert threading.active_count() == threads and not ended


def test_one_draw_of_many_sweeps_can_be_interrupted(monkeypatch):
    model, reported = tvp.Sarris("y ~ x1", short_series(300)[0], drift=THREE), []

    def advance(bar, task, sweeps):
        reported.append(sweeps)
        if sum(reported) > 400:
            raise KeyboardInterrupt

    monkeypatch.setattr("rich.progress.Progress.advance", advance)
    with pytest.raises(KeyboardInterrupt):
        model.fit(1, chains=1, tune=1, thin=10_000, **QUIET)
    assert sum(reported) < 2000


def test_a_longer_run_goes_on_from_its_chains(monkeypatch):
    tuned, tune = [], SeriesChain.tune
    monkeypatch.setattr(SeriesChain, "tune", lambda *given: tuned.append(1) or tune(*given))
    monkeypatch.setattr(Run, "faults", lambda run: ["a fault"])
    with pytest.warns(UserWarning, match="a fault"):
        fit = tvp.Sarris("y ~ 1", short_series()[0], drift=THREE).fit(500, chains=2, **QUIET)
    assert len(tuned) == 2 and fit.ensemble.run.statistics.attrs["thinning"] == 32


def test_chains_that_disagree_on_a_structure_have_not_converged():
    frame, formula, _ = short_series(30)
    run = tvp.Sarris(formula, frame, drift=THREE).fit(**QUIET).ensemble.run
    assert not run.faults()
    stuck = run.sampled.copy(deep=True)
    stuck["structure"][0, :, 1] = 1
    assert "structure[x1] = " in Run(run.space, stuck, run.statistics).faults()[0]


def test_chains_go_on_until_they_converge_unless_thin_is_given(macro):
    model = tvp.Sarris("infl ~ 1", macro, drift=tvp.Constant(), errors=EVERYTHING)
    with pytest.warns(UserWarning, match="may not have converged"):
        model.fit(500, thin=1, tune=200, **QUIET)
    assert model.fit(500, **QUIET).ensemble.run.statistics.attrs["thinning"] > 1


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda m: m.fit(method="nuts"), ValueError, "use method='gibbs'"),
        (lambda m: m.fit(method="exact"), ValueError, "use method='gibbs'"),
        (lambda m: m.fit(target_accept=0.9), TypeError, "no 'target_accept'"),
        (lambda m: m.fit(thin=0), ValueError, "thin must be at least 1"),
        (lambda m: m.fit(thin=10**5), ValueError, "thin must be at most 10,000"),
        (lambda m: m.fit(tune=10**7), ValueError, "tune must be at most 1,000,000"),
        (lambda m: m.fit(tune=1.5), TypeError, "tune must be a whole number"),
        (lambda m: m.fit(engine="spectral"), ValueError, "use engine='kalman'"),
        (lambda m: m.fit_ml(), ValueError, r"Use fit\(\)"),
        (lambda m: m.log_likelihood({"sigma": 1, "drift_sd": 1}), ValueError, r"Use fit\(\)"),
        (lambda m: tvp.compare({"a": m, "b": m}), ValueError, "structures"),
    ],
)
def test_a_method_that_cannot_apply_says_what_to_use(call, error, message):
    with pytest.raises(error, match=message):
        call(tvp.Sarris("y ~ x1", short_series()[0], drift=THREE))


def test_other_models_have_no_gibbs_sampler_and_no_structures(nile):
    model = tvp.AdaptiveRegression("volume ~ 1", nile)
    with pytest.raises(ValueError, match="is for Sarris"):
        model.fit(method="gibbs")
    with pytest.raises(ValueError, match="fits of Sarris"):
        model.fit(10).structures()
