"""At given latent values, everything equals dense algebra."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import tvpbayes as tvp
from tests import dense
from tests.compiled import sweep_log_likelihoods
from tests.dense_errors import error_cov, growth, jump_cov, log_evidences, regression
from tests.examples import drifting_frame
from tvpbayes.data.design import build_future
from tvpbayes.parameters.space import Draws

T, AHEAD, SIGMA = 24, 3, 1.3
EVERY = tvp.OneOf(
    tvp.Constant(),
    tvp.RandomWalk(),
    tvp.MeanReverting(),
    tvp.Break(),
    tvp.SmoothTrend(),
    tvp.Break(at=9),
    tvp.ARIMA(0, 1, 1),
)
orders = pytest.mark.parametrize("ar", [(), (0.6,), (0.5, -0.3)], ids=str)


class Case:
    """One set of values for a model with every switch on."""

    def __init__(self, ar, structure):
        frame, formula, self.X = drifting_frame(len(ar), T + AHEAD)
        frame.loc[0, "y"] = np.nan
        self.new, self.ar, rng = frame[T:], ar, np.random.default_rng(structure)
        self.y = np.r_[frame["y"][:T], np.full(AHEAD, np.nan)]
        errors = tvp.Errors(len(ar), volatility=True, student=True, heteroskedastic=True)
        self.posterior = tvp.Sarris(
            formula, frame[:T], drift=EVERY, errors=errors, pivot="zero"
        ).definition.posterior
        self.values = {
            "drift_sd": np.array([0.3, 0.2]), "ar": np.array([0.7, 0.9]),
            "ma": np.array([0.4, -0.2]),
            "hetero": np.array([0.6]), "vol_sd": 0.0, "vol_persistence": 0.0, "nu": 5.0,
            "log_variance": rng.normal(size=T), "tail_scale": rng.gamma(2, size=T),
            "structure": np.array(structure), "break_at": np.array([5, 17]),
            "structure_weights": np.full(7, 1 / 7), **({"error_ar": np.array(ar)} if ar else {}),
        }  # fmt: skip

    def draws(self, count=1, **changes):
        values = {name: np.array([x] * count) for name, x in (self.values | changes).items()}
        return Draws(values, np.full(count, SIGMA))

    def dense(self, **changes):
        values, n = self.values | changes, T + AHEAD
        covs = [
            [
                np.zeros((n, n)), dense.arima_cov(n, 1), dense.arima_cov(n, 0, [values["ar"][j]]),
                jump_cov(n, values["break_at"][j]), dense.arima_cov(n, 2, sample=T), jump_cov(n, 9),
                dense.arima_cov(n, 1, ma=[values["ma"][j]]),
            ][option] * (SIGMA * values["drift_sd"][j]) ** 2
            for j, option in enumerate(values["structure"])
        ]  # fmt: skip
        scales = np.r_[np.exp(values["log_variance"]) * values["tail_scale"], np.ones(AHEAD)]
        variances = scales * growth(self.X, values["hetero"], ~np.isnan(self.y))
        return regression(self.y, self.X, covs, SIGMA**2 * error_cov(variances, self.ar))


@orders
@pytest.mark.parametrize("structure", [(0, 0), (1, 2), (3, 3), (4, 5), (6, 3), (2, 4), (0, 6)])
def test_likelihood_paths_and_residuals(ar, structure):
    case = Case(ar, structure)
    draws, expected, predictor = case.draws(), case.dense(), case.posterior.predictor
    assert_allclose(case.posterior.log_likelihood(draws, "marginal"), expected.log_likelihood())
    mean, variance = predictor.path_moments(draws, "smoothed", AHEAD)
    assert_allclose(mean[0], expected.paths()[0][:, :2], atol=1e-8)
    assert_allclose(np.sqrt(variance[0]), expected.path_sds()[:, :2], atol=1e-7)
    row = np.flatnonzero(~np.isnan(case.y))[8]
    for method, hidden in (
        (predictor.deletion_residuals, row),
        (predictor.one_step, slice(row, None)),
    ):
        residual, variance = np.array(method(draws))[:, 0, row]
        assert_allclose([case.y[row] - residual, variance], expected.hiding(hidden).predict(row))


@orders
def test_the_sweeps_filter_has_the_same_likelihood_in_every_lane(ar):
    structures = [(0, 0), (1, 2), (3, 0), (4, 5), (6, 3), (2, 2), (0, 1), (3, 3)]
    case = Case(ar, (0, 0))
    for lanes in (structures, *([x] * 7 + [(0, 0)] for x in structures[1:])):
        changes = [
            {"structure": np.array(x), "hetero": np.array([0.1 * (1 + i)])}
            for i, x in enumerate(lanes)
        ]
        draws = [case.draws(vol_sd=1.0, vol_persistence=0.5, **x) for x in changes]
        expected = [case.posterior.log_likelihood(x, "scale-free")[0] for x in draws]
        assert np.ptp(sweep_log_likelihoods(case.posterior, draws) - expected) < 1e-8


@orders
def test_draws_of_paths_and_forecasts(ar):
    case, count, rng = Case(ar, (3, 2)), 20_000, np.random.default_rng(0)
    draws, expected, predictor = case.draws(count, nu=1e12), case.dense(), case.posterior.predictor
    paths = predictor.draw_paths(draws, rng)
    sds = expected.path_sds()[:T, :2]
    assert np.all(abs(paths.mean(axis=0) - expected.paths()[0][:T, :2]) < 4 * sds / count**0.5)
    assert_allclose(paths.std(axis=0), sds, rtol=0.03)

    future = build_future(predictor.design, case.new)
    mean, variance = np.transpose([expected.predict(T + step) for step in range(AHEAD)])
    moments = np.array(predictor.forecast_moments(draws.take([0]), future))
    assert_allclose(moments[:, 0, 0], [mean, variance], rtol=1e-4)
    drawn = predictor.draw_forecasts(draws, future, rng)
    assert np.all(abs(drawn.mean(axis=0) - mean) < 4 * np.sqrt(variance / count))
    assert_allclose(drawn.var(axis=0), variance, rtol=0.05)


def test_forecasts_carry_the_volatility_and_tails_to_come():
    case, sd, phi, nu = Case((), (0, 0)), 0.8, 0.9, 9.0
    draws, predictor = (
        case.draws(20_000, vol_sd=sd, vol_persistence=phi, nu=nu),
        case.posterior.predictor,
    )
    future, decay = build_future(predictor.design, case.new), phi ** np.arange(1, AHEAD + 1)
    scale = (
        np.exp(decay * case.values["log_variance"][-1] + sd**2 * (1 - decay**2) / 2) * nu / (nu - 2)
    )
    noise = SIGMA**2 * growth(case.X, [0.6], ~np.isnan(case.y))[T:]
    expected = [case.dense().predict(T + step)[1] for step in range(AHEAD)] + noise * (scale - 1)
    mixed = predictor.forecast_moments(draws.take(slice(2000)), future)[1].mean(axis=(0, 1))
    assert_allclose(mixed, expected, rtol=0.03)
    assert_allclose(
        predictor.draw_forecasts(draws, future, np.random.default_rng(0)).var(axis=0),
        expected,
        rtol=0.06,
    )


@orders
@pytest.mark.parametrize(("nu", "outlier"), [(3.0, 60.0), (40.0, 0.0)])
@pytest.mark.parametrize("earlier_only", [False, True])
def test_a_rows_own_tail_scale_is_integrated_out(ar, nu, outlier, earlier_only):
    case = Case(ar, (1, 3))
    row = np.flatnonzero(~np.isnan(case.y))[10]
    case.y[row] += outlier
    case.posterior.likelihood.rows.y[row] += outlier

    def evidence(hidden):
        logs, heights = np.arange(-4, 16, 0.2), []
        for x in logs:
            scales = np.where(np.arange(T) == row, np.exp(x), case.values["tail_scale"])
            heights.append(case.dense(tail_scale=scales).hiding(hidden).log_likelihood())
        prior = stats.invgamma.pdf(np.exp(logs), nu / 2, scale=nu / 2) * np.exp(logs)
        return np.log(integrate.trapezoid(np.exp(heights) * prior))

    later = list(range(row + 1, T)) * earlier_only
    found = case.posterior.predictor.pointwise(
        case.draws(nu=nu), np.random.default_rng(0), earlier_only
    )
    assert found[0, 0, row] == pytest.approx(evidence(later) - evidence([row, *later]), abs=2e-3)


@pytest.mark.parametrize("ar", [0, 1])
def test_one_unknown_date_is_summed_out(ar):
    frame, formula, X = drifting_frame(3, T)
    model = tvp.Sarris(
        formula,
        frame,
        drift={"Intercept": tvp.RandomWalk(), "x1": tvp.Break()},
        errors=tvp.Errors(ar),
        pivot="zero",
    )
    params = {"sigma": 1.0, "drift_sd": [0.2, 0.9], **({"error_ar": 0.4} if ar else {})}
    each = [
        regression(
            frame["y"].to_numpy(),
            X,
            [0.04 * dense.arima_cov(T, 1), 0.81 * jump_cov(T, at)],
            error_cov(np.ones(T), [0.4] * ar),
        ).log_likelihood()
        for at in range(1, T)
    ]
    assert model.log_likelihood(params) == pytest.approx(np.log(np.exp(each).mean()))


@pytest.mark.slow
def test_the_evidence_for_a_break_in_the_nile(nile):
    y, ratios = nile["volume"].to_numpy(), np.exp(np.arange(-6, 9, 0.5))
    jumps = 6 * np.array([jump_cov(100, at) for at in range(1, 100)])
    logs = np.array(
        [log_evidences(y, np.ones((100, 1)), np.eye(100) + r**2 * jumps) for r in ratios]
    )
    expected = (
        np.log(np.exp(logs + 630).mean(axis=1) @ (0.5 * ratios * stats.halfcauchy.pdf(ratios)))
        - 630
    )
    drifts = {"walk": tvp.RandomWalk(), "break": tvp.Break(), "1899": tvp.Break(at=1899)}
    result = tvp.compare(
        {k: tvp.Sarris("volume ~ 1", nile, time="year", drift=x) for k, x in drifts.items()},
        random_seed=1,
    )
    assert result.table.loc["break", "log_evidence"] == pytest.approx(expected, abs=1e-3)
    assert result.table["probability"].idxmax() == "1899"
    assert np.diff(result.coefficients()["mean"]).argmin() == 27


def test_maximum_likelihood_with_ar_errors_equals_statsmodels(macro):
    from statsmodels.tsa.arima.model import ARIMA

    data = macro.dropna().reset_index(drop=True)
    peer = ARIMA(data["unemp_change"], data["gdp_growth"], order=(2, 0, 0)).fit(
        method="innovations_mle"
    )
    fit = tvp.Sarris(
        "unemp_change ~ gdp_growth", data, drift=tvp.Constant(), errors=tvp.Errors(2)
    ).fit_ml(kind="profile")
    assert fit.log_likelihood == pytest.approx(peer.llf, abs=1e-4)
    assert_allclose(fit.params["error_ar"], peer.arparams, atol=1e-3)
    new = pd.DataFrame({"gdp_growth": [1.0, 2.0, 3.0]})
    assert_allclose(fit.forecast(new)["mean"], peer.forecast(3, exog=new), atol=1e-3)


def test_simulated_errors_have_the_stated_covariance():
    frame, formula, X = drifting_frame(0, 6, gaps=False)
    model = tvp.Sarris(formula, frame, drift=tvp.Constant(), errors=tvp.Errors(2, True, True, True))
    params = {
        "sigma": 1,
        "error_ar": [0.5, 0.3],
        "hetero": 0.8,
        "vol_sd": 0.5,
        "vol_persistence": 0.8,
        "nu": 12,
    }
    posterior = model.definition.posterior
    draws = posterior.space.from_public(posterior.space.read(params)).take(np.zeros(40_000, int))
    y, _ = posterior.predictor.simulate(draws, np.zeros(2), np.random.default_rng(0))
    variances = np.exp(0.125) * 1.2 * growth(X, [0.8], np.ones(6, bool))
    assert_allclose(np.cov(y.T), error_cov(variances, [0.5, 0.3]), rtol=0.06)
