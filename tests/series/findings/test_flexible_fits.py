"""The workflow on fits that have a scale in each row, and discrete choices."""

from concurrent.futures import ThreadPoolExecutor

import arviz as az
import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import special, stats

import tvpbayes as tvp
from tests.examples import drifting_frame
from tvpbayes.distributions import draw_paths

QUIET = {"random_seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def data():
    frame = drifting_frame(4, 50, drift=0.15)[0]
    frame.loc[[25, 47], "y"] = 9.0  # outliers
    return frame


@pytest.fixture(scope="module")
def fit(data):
    return tvp.search("y ~ x1", data, **QUIET)


def log_density(fit, hidden, row, y):
    """That of one hidden row, averaged over a fit without it.

    Few draws have a Student t scale that suits an outlier, so the row's is summed over a grid.
    """
    own, draws = fit.ensemble, fit.ensemble.draws
    filled = own.model.definition.design.frame.assign(y=hidden["y"].mask(hidden.index == row, y))
    posterior = tvp.Sarris("y ~ x1", filled, **own.model.definition.keywords).definition.posterior
    half, terms = draws.values["nu"] / 2, []
    for scale in np.exp(np.arange(-3, 10, 0.7)):
        draws.values["tail_scale"][:, row] = scale
        prior = stats.invgamma.logpdf(scale, half, scale=half) + np.log(scale)
        terms.append(
            [prior + x.log_likelihood(draws, "marginal") for x in (posterior, own.posterior)]
        )
    with_row, without = special.logsumexp(terms, axis=0)
    return special.logsumexp(with_row - without) - np.log(len(half))


def fixed_scales_model(data):
    """Its priors do not depend on which rows are observed, so that a refit is of the same model.

    They expect outliers. Otherwise two rows would decide `nu`, and fail the Pareto diagnostic.
    """
    drift = tvp.OneOf(tvp.Constant(), tvp.RandomWalk())
    priors = {
        "drift_sd": tvp.Prior("HalfNormal", sigma=0.2),
        "vol_sd": tvp.Prior("HalfNormal", sigma=0.4),
        "nu": tvp.Prior("Uniform", lower=3, upper=5),
    }
    errors = tvp.Errors(1, True, True)
    return tvp.Sarris("y ~ x1", data, drift=drift, errors=errors, priors=priors, pivot="zero")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Estimated shape parameter", "ignore::RuntimeWarning")
def test_loo_and_leave_future_out_equal_refitting(data):
    fit = fixed_scales_model(data).fit(8000, thin=2, **QUIET)
    loo = az.loo(fit.idata, pointwise=True)
    assert loo.pareto_k.sel(time=[0, 12, 25, 26]).max() < 0.7
    loo = loo.elpd_i if hasattr(loo, "elpd_i") else loo.loo_i
    ahead = fit.leave_future_out(44).set_index("time")["log_score"]
    for scores, rows, later in ((loo.to_series(), (0, 12, 25, 26), 0), (ahead, (46, 47, 48), 50)):
        for row in rows:
            hidden = data.assign(
                y=data["y"].mask((data.index >= row) & (data.index <= row + later))
            )
            refit = fixed_scales_model(hidden).fit(4000, **QUIET)
            expected = log_density(refit, hidden, row, data["y"][row])
            assert scores[row] == pytest.approx(expected, abs=0.2 if expected < -5 else 0.06), row


@pytest.mark.slow
def test_leave_future_out_skips_gaps_and_marks_outliers(fit, data):
    table = fit.leave_future_out(45).set_index("time")
    assert list(table.index) == list(data.dropna().loc[45:].index)
    assert table["log_score"].idxmin() == 47 and table["refitted"].iloc[0]


def test_a_saved_fit_gives_the_same_answers(fit, data, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded, new = tvp.load(tmp_path / "fit.nc"), data[["x1"]][:3]
    assert repr(loaded) == repr(fit) and repr(loaded.model) == repr(fit.model)
    for name in ("summary", "structures", "breaks", "volatility", "coefficients", "residuals"):
        assert_frame_equal(getattr(loaded, name)(), getattr(fit, name)(), check_exact=True)
    assert_frame_equal(loaded.forecast(new), fit.forecast(new), check_exact=True)


def test_forecasts_and_their_draws_agree(fit, data):
    new = data[["x1"]][:4]
    table, drawn = fit.forecast(new), fit.sample_forecast(new).to_numpy()
    below = [(drawn < table[end].to_numpy()).mean(axis=(0, 1)) for end in ("lower", "upper")]
    assert_allclose(below, [[0.05] * 4, [0.95] * 4], atol=0.015)


def test_volatility_follows_the_noise():
    frame = drifting_frame(0, 200, k=1, gaps=False, drift=0)[0]
    frame.loc[100:, "y"] = 1 + 5 * (frame["y"] - 1)
    fit = tvp.Sarris("y ~ 1", frame, drift=tvp.Constant(), errors=tvp.Errors(volatility=True)).fit(
        **QUIET
    )
    table = fit.volatility()
    assert list(table) == ["time", "mean", "sd", "lower", "upper"]
    for half in (slice(90), slice(110, None)):
        assert table["mean"][half].mean() == pytest.approx(frame["y"][half].std(), rel=0.1)
    assert 3 < fit.forecast(steps=1)["sd"].item() < 7


def test_update_and_fit_many_repeat_the_fit(fit, data, tmp_path):
    updated = tvp.search("y ~ x1", data[:45], **QUIET).update(data[45:])
    options = {"executor": ThreadPoolExecutor(1), "folder": tmp_path, **QUIET}
    many, resumed = (tvp.fit_many({"a": fit.model}, **options)["a"] for _ in range(2))
    assert_frame_equal(many.coefficients(), resumed.coefficients(), check_exact=True)
    for other in (updated, resumed):
        assert other.method == "gibbs"
        assert_allclose(other.structures(), fit.structures(), atol=0.04)


def test_simulate_draws_the_structures_from_their_prior(data):
    drift = {"x1": tvp.OneOf(tvp.Constant(), tvp.RandomWalk(), tvp.Break(), prior=[1, 1, 2])}
    model = tvp.Sarris("y ~ x1", data, drift=drift)
    paths = [
        model.simulate({"sigma": 1, "drift_sd": 1}, random_seed=seed)[1] for seed in range(200)
    ]
    changes = np.array([np.count_nonzero(np.diff(path["x1"])) for path in paths])
    assert_allclose(
        [np.mean(changes == count) for count in (0, 49, 1)], [0.25, 0.25, 0.5], atol=0.1
    )


@pytest.mark.slow
def test_pymc_takes_every_variable_from_idata(data):
    drift = tvp.OneOf(tvp.Constant(), tvp.MeanReverting(), tvp.Break())
    fit = tvp.search("y ~ x1", data, drift=drift, **QUIET)
    idata, names = fit.idata.sel(draw=slice(99)), ["drift_sd", "nu", "log_variance"]
    with fit.model.to_pymc():
        options = {"compile_kwargs": {"mode": "NUMBA"}, "progressbar": False}
        drawn = pm.sample_posterior_predictive(
            idata, var_names=["y", *names], random_seed=1, **options
        )
        beta = draw_paths(idata, random_seed=1)
        total = pm.compute_log_likelihood(idata, extend_inferencedata=False, **options)["y"]
    for name in names:
        assert_allclose(drawn.posterior_predictive[name], idata["posterior"][name], atol=1e-9)
    own = fit.ensemble.posterior.log_likelihood(fit.ensemble.draws, "marginal").reshape(4, -1)
    assert_allclose(total, own[:, :100])
    assert np.isfinite(drawn.posterior_predictive["y"]).all()
    # PyMC's paths run through the bulk of the errors, and the fit's through their mean.
    gap = idata["posterior"]
    beta = beta * (1 + gap["skew_stretch"]) + gap["skew_shift"] * (beta.coefficient == "Intercept")
    table = fit.coefficients()
    assert np.all(
        abs(beta.mean(["chain", "draw"]).to_numpy().ravel() - table["mean"]) < 0.25 * table["sd"]
    )
