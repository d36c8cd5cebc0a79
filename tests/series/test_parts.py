"""A new kind of error needs one class, and no edit elsewhere."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tvpbayes as tvp
from tests import dense
from tests.dense_errors import regression
from tests.examples import drifting_frame
from tvpbayes.core.families import FAMILIES, Poisson
from tvpbayes.ops.base import INTERPRETED
from tvpbayes.parameters.parameter import POSITIVE, Parameter
from tvpbayes.series.likelihood.error_parts import ErrorPart


class Downturns(ErrorPart):
    """The variance is `1 + panic^2` times as large when the last regressor is negative."""

    unknowns = (Parameter("panic", tvp.Prior("HalfNormal", sigma=2), POSITIVE),)

    def __init__(self, design):
        self.marked = 1.0 * (design.X[:, -1] < 0)

    def factor(self, values, xp):
        return 1 + values["panic"][..., None] ** 2 * xp.data(self.marked)

    def factor_at(self, draws, X, known):
        return 1 + draws.values["panic"][:, None] ** 2 * (X[..., -1] < 0)

    def squares(self):
        return {"panic": self.marked[:, None]}


class WithDownturns(tvp.Errors):
    def parts(self, design):
        return [*super().parts(design), Downturns(design)]


@pytest.fixture
def problem():
    frame, formula, X = drifting_frame(0, 42, drift=0.1)
    frame["y"] += 2 * (X[:, 1] < 0) * np.random.default_rng(0).normal(size=42)
    frame.loc[40:, "x1"] = X[40:, 1] = -1.0, 1.0
    model = tvp.Sarris(formula, frame[:40], drift={"x1": tvp.RandomWalk()}, errors=WithDownturns())
    return model, frame, X


def test_its_likelihood_graph_and_forecast_equal_dense_algebra(problem):
    model, frame, X = problem
    y, walk = frame["y"].where(frame.index < 40).to_numpy(), 0.04 * dense.arima_cov(42, 1)
    expected = regression(y, X, [0 * walk, walk], np.diag(1 + 2.25 * (X[:, 1] < 0)))
    fit = model.fit_ml(fixed={"sigma": 1, "drift_sd": 0.2, "panic": 1.5})
    assert fit.log_likelihood == pytest.approx(expected.log_likelihood())
    forecast = fit.forecast(frame[40:])
    assert_allclose(
        np.c_[forecast["mean"], forecast["sd"] ** 2], [expected.predict(t) for t in (40, 41)]
    )
    graph, ratio = model.to_pymc(), 0.2 / model.definition.posterior.likelihood.factors[0, :1]
    point = {
        "sigma_log__": np.array(0.0),
        "drift_ratio_log__": np.log(ratio),
        "panic_log__": np.array(np.log(1.5)),
    }
    assert graph.compile_logp(graph["y"], mode=INTERPRETED)(point) == pytest.approx(
        fit.log_likelihood
    )


def test_the_sweep_samples_it(problem):
    found, expected = (
        problem[0].fit(2000, method=x, random_seed=1, progressbar=False).summary()
        for x in ("gibbs", "exact")
    )
    assert np.all(abs(found["mean"] - expected["mean"]) < 0.08 * expected["sd"])


def test_one_that_the_sweep_cannot_move_is_refused(problem, monkeypatch):
    monkeypatch.setattr(Downturns, "squares", ErrorPart.squares)
    with pytest.raises(ValueError, match="no move for Downturns"):
        problem[0].fit(method="gibbs")


def test_a_second_kind_of_error_with_states_is_refused():
    class TwiceCorrelated(tvp.Errors):
        def parts(self, design):
            return 2 * super().parts(design)

    frame, formula, _ = drifting_frame(0)
    with pytest.raises(ValueError, match="Only one kind of error may have states"):
        tvp.Sarris(formula, frame, errors=TwiceCorrelated(ar=1))


def test_a_family_that_the_sweep_lacks_is_refused(monkeypatch):
    class Truncated(Poisson):
        def kernel(self, y, eta, size):
            return super().kernel(y, eta, size) - np.log1p(-np.exp(-np.exp(eta)))

    monkeypatch.setitem(FAMILIES, "poisson", Truncated())
    model = tvp.Sarris("y ~ 1", pd.DataFrame({"y": 1 + np.arange(30) % 4}), family="poisson")
    with pytest.raises(ValueError, match="no density for Truncated"):
        model.fit()
