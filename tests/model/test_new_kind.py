"""A new kind of model takes one file: discounted least squares, written here from nothing."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import tvpbayes as tvp
from tvpbayes.core.likelihood import Likelihood
from tvpbayes.core.posterior import Kind
from tvpbayes.core.predictor import Predictor
from tvpbayes.data.design import build_design
from tvpbayes.kernels.start import Terms
from tvpbayes.model.base import Model
from tvpbayes.results.findings import Findings

DISCOUNT = 0.95


class DiscountedLikelihood(Likelihood):
    """y_t = x_t' b + e_t, where a row's precision shrinks by DISCOUNT with each period of age."""

    engines = ("weighted",)

    def __init__(self, design):
        super().__init__(design)
        self.weights = DISCOUNT ** np.arange(len(design.y))[::-1]
        self.cov = np.linalg.inv(design.X.T * self.weights @ design.X)
        self.b = self.cov @ (design.X.T * self.weights) @ design.y
        self.errors = design.y - design.X @ self.b

    def best_engine(self):
        return "weighted"

    def terms(self, draws):
        log_det = -np.log(self.weights).sum()
        log_det_start = -np.linalg.slogdet(self.cov)[1]
        rss = self.weights @ self.errors**2
        return Terms(*np.outer([log_det, log_det_start, rss], np.ones(len(draws))))


class DiscountedPredictor(Predictor):
    def moments(self, draws, X, noise=0.0):
        """Give the mean and the variance of X b plus that noise, for each draw of sigma."""
        variance = ((X @ self.likelihood.cov) * X).sum(axis=-1) + noise
        mean = np.broadcast_to(X @ self.likelihood.b, (len(draws), *variance.shape))
        return mean, np.multiply.outer(draws.sigma**2, variance)

    def draw_paths(self, draws, rng):
        model = self.likelihood
        deviations = rng.multivariate_normal(0 * model.b, model.cov, len(draws))
        return (model.b + draws.sigma[:, None] * deviations)[:, None].repeat(len(model.errors), 1)

    def path_moments(self, draws, kind, steps=0, known_start=False, centred=False):
        periods, k = self.design.X.shape
        return self.moments(draws, np.tile(np.eye(k), (periods + steps, 1, 1)))

    def forecast_moments(self, draws, future):
        return self.moments(draws, future.X, noise=1.0)

    def deletion_residuals(self, draws):
        model, X = self.likelihood, self.design.X
        kept = 1 - model.weights * ((X @ model.cov) * X).sum(axis=1)
        variance = np.outer(draws.sigma**2, 1 / (model.weights * kept))
        return np.broadcast_to(model.errors / kept, variance.shape), variance

    def residuals(self, draws, rng):
        return self.likelihood.errors * np.sqrt(self.likelihood.weights) / draws.sigma.mean()

    # Nothing below asks for these.
    fitted_moments = one_step = draw_forecasts = fed_back_moments = simulate = None


class DiscountedFindings(Findings):
    def verdict(self):
        return [f"The rows count as {self.ensemble.likelihood.weights.sum():.0f}."]


class Discounted(Model):
    _title = "Discounted regression"
    _kind = Kind(predictor=DiscountedPredictor, findings=DiscountedFindings)

    def __init__(self, formula, data, *, time=None, priors=None):
        super().__init__(DiscountedLikelihood(build_design(formula, data, time=time)), [], priors)

    def _equations(self):
        return [f"y_t = x_t' b + e_t,   var(e_t) = sigma^2 / {DISCOUNT}^(T - t)"]


@pytest.fixture(scope="module")
def rows():
    x, noise = np.random.default_rng(0).normal(size=(2, 60))
    return pd.DataFrame({"t": range(60), "x": x, "y": 1 + 2 * x + noise})


@pytest.fixture(scope="module")
def fit(rows):
    return Discounted("y ~ x", rows, time="t").fit(random_seed=0)


def weighted_least_squares(rows):
    weights = DISCOUNT ** np.arange(len(rows))[::-1]
    return sm.WLS(rows["y"], sm.add_constant(rows["x"]), weights).fit()


def test_it_prints_its_own_findings(fit, rows):
    assert str(fit).startswith("Discounted regression: y ~ x")
    assert str(fit).endswith("The rows count as 19.")
    assert "sigma^2 / 0.95^(T - t)" in str(fit.model)
    slope = fit.findings().set_index(["subject", "finding"]).loc["x", "average"]
    expected = weighted_least_squares(rows).conf_int(0.1).loc["x"]
    assert_allclose(slope[["lower", "upper"]], expected, atol=0.02)


def test_its_backtest_is_weighted_least_squares_at_each_origin(fit, rows):
    rival = tvp.Sarris("y ~ x", rows, time="t", drift=tvp.Constant())
    with ThreadPoolExecutor(1) as executor:
        result = tvp.backtest(
            {"new": fit.model, "constant": rival}, 55, executor=executor, progressbar=False
        )
    assert result.table["n"].tolist() == [5, 5]
    for row in result.forecasts.query("model == 'new'").itertuples():
        ahead = [[1, rows["x"][row.time]]]
        expected = weighted_least_squares(rows[: row.time]).get_prediction(ahead, weights=1.0)
        assert_allclose([[row.lower, row.upper]], expected.conf_int(obs=True, alpha=0.1))


def test_it_is_saved_and_loads_once_the_package_lists_it(fit, tmp_path, monkeypatch):
    fit.save(tmp_path / "fit.nc")
    with pytest.raises(ValueError, match="lacks: 'Discounted'"):
        tvp.load(tmp_path / "fit.nc")
    monkeypatch.setattr(tvp, "Discounted", Discounted, raising=False)
    monkeypatch.setattr(tvp, "__dir__", lambda: ["Discounted"])
    loaded = tvp.load(tmp_path / "fit.nc")
    assert str(loaded) == str(fit)
    assert loaded.coefficients().equals(fit.coefficients())


def test_what_it_does_not_supply_is_refused(fit):
    with pytest.raises(ValueError, match="no PyMC graph"):
        fit.model.to_pymc()
    with pytest.raises(ValueError, match="method='gibbs' is for"):
        fit.model.fit(method="gibbs")
    with pytest.raises(ValueError, match="for panels"):
        fit.population()
