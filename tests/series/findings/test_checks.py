"""What the formula lacks."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import tvpbayes as tvp
from tests import dense
from tests.examples import drifting_frame
from tvpbayes.results import mixtures

QUICK = {"draws": 300, "chains": 2, "random_seed": 1, "progressbar": False, "cores": 1}
pytestmark = pytest.mark.filterwarnings("ignore:The fit may not have converged")


def quarterly(**terms):
    x, u = np.random.default_rng(0).normal(size=(2, 121))
    season = np.resize([1, 0, -1, 0], 121)
    x = x + terms.get("season", 0) * season
    y = 0.5 * x + u + terms.get("season", 0) * season + terms.get("square", 0) * x**2
    y += terms.get("lag", 0) * np.roll(x, 1)
    return pd.DataFrame({"y": y, "real x": x + 9}, pd.period_range("1990", periods=121, freq="Q"))


@pytest.mark.parametrize(
    ("terms", "missing"),
    [
        ({"season": 1.5}, "seasonal()"),
        ({"lag": 0.8}, "lag(`real x`)"),
        ({"square": 0.6}, "I(center(`real x`) ** 2)"),
    ],
)
def test_a_missing_term_is_named_and_its_formula_passes(terms, missing):
    fit = tvp.search("y ~ `real x`", quarterly(**terms), seasons=False, **QUICK)
    best = fit.checks().iloc[0]
    assert best.name == missing and best["probability"] > 0.95
    assert f"Try: {best['formula']}" in repr(fit)
    mended = tvp.search(best["formula"], quarterly(**terms), **QUICK)
    assert "lacks" not in repr(mended) and missing not in mended.checks().index


def test_the_probability_and_the_shift_equal_dense_algebra():
    frame, formula, X = drifting_frame(1, 40, drift=0.15)
    frame["y"] += 0.3 * X[:, 1] ** 2
    fit = tvp.Sarris(formula, frame, drift={"x1": tvp.RandomWalk()}).fit(1000, random_seed=1)
    y, draws = frame["y"].to_numpy(), mixtures.thin(fit.ensemble.draws, 40)
    seen, square = ~np.isnan(y), (X[:, 1] - X[:, 1].mean()) ** 2
    square -= square[seen].mean()
    spread = np.std(square[seen] - X[seen] @ np.linalg.lstsq(X[seen], square[seen])[0])
    logs, changes = [], []
    for sigma, (sd,) in zip(draws.sigma, draws.values["drift_sd"], strict=True):
        walk = (sigma * sd) ** 2 * dense.arima_cov(40, 1)
        V = (walk * np.outer(X[:, 1], X[:, 1]) + sigma**2 * np.eye(40))[np.ix_(seen, seen)]
        size = np.median(np.diag(np.linalg.cholesky(V)) ** 2) / spread**2
        both = [
            dense.Dense(
                y,
                np.c_[X, square],
                dense.levels(40, 3)[:, :2],
                dense.independent([0 * walk, walk, np.full((40, 40), x)]),
                sigma**2,
            )
            for x in (0, size)
        ]
        logs.append(both[1].log_likelihood() - both[0].log_likelihood())
        changes.append((both[1].paths()[0] - both[0].paths()[0])[seen, :2].mean(axis=0))
    found = fit.checks().loc["I(center(x1) ** 2)"]
    assert found["probability"] == pytest.approx(special.expit(np.log(np.exp(logs).mean())))
    sds = fit.idata["posterior"]["beta"][:, :, seen].mean("time").std(["chain", "draw"]).to_numpy()
    assert found["shift"] == pytest.approx(
        np.max(abs(special.softmax(logs) @ changes) / sds), rel=0.15
    )


def test_the_candidates():
    data = quarterly().assign(
        law=np.arange(121) > 50, q=lambda x: x.index.quarter, z=np.exp(np.sin(np.arange(121) ** 2))
    )
    model = tvp.Sarris(
        "y ~ lag(y) + log(z) + lag(log(z), 2) + law + C(q) + trend()",
        data,
        drift=tvp.Constant(),
        errors=tvp.Errors(1),
    )
    assert set(model.fit(**QUICK | {"method": "gibbs"}).checks().index) == {
        "lag(y, 2)", "lag(log(z), 3)", "I(center(lag(y)) ** 2)", "I(center(log(z)) ** 2)",
        "I(center(lag(log(z), 2)) ** 2)",
    }  # fmt: skip


def test_counts_and_errors_that_grow_are_remarked_on():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 3, 200)
    texts = [
        repr(tvp.search("y ~ x", pd.DataFrame({"x": x, "y": y}), **QUICK))
        for y in (
            rng.poisson(4 + x),
            (20 + 60 * x) * rng.lognormal(0, 0.3, 200),
            9 + x + rng.normal(size=200),
        )
    ]
    assert ["looks like counts" in x for x in texts] == [True, False, False]
    assert ["grow with the level of y" in x for x in texts] == [False, True, False]


@pytest.mark.parametrize(("slope", "terms"), [(1, "x"), (1, "x + trend()"), (0, "x")])
def test_errors_that_stand_in_for_a_trend_are_remarked_on(slope, terms):
    x, e = np.random.default_rng(0).normal(size=(2, 200))
    data = pd.DataFrame({"x": x, "y": x + (slope + e).cumsum()})
    text = repr(tvp.search(f"y ~ {terms}", data, drift=tvp.Constant(), **QUICK))
    assert ("Try: y ~ x + trend()" in text) == (slope == 1 and terms == "x")


def test_a_panel_has_no_checks(grunfeld):
    model = tvp.Rosenberg(
        "invest ~ value", grunfeld, unit="firm", time="year", varying=[], common_drift=False
    )
    with pytest.raises(ValueError, match="for one series"):
        model.fit(20, random_seed=1).checks()
