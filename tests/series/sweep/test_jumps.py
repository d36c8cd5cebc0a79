"""Several breaks in one coefficient."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import tvpbayes as tvp
from tests.dense_errors import jump_cov, log_evidences, regression
from tests.examples import drifting_frame

QUIET = {"random_seed": 1, "progressbar": False, "cores": 1}
STILL = tvp.Constant()


def counts_of(fit):
    drawn = fit.ensemble.draws.values
    return np.bincount(
        drawn["jump_count"][:, 0] * (drawn["structure"][:, 0] == 1), minlength=3
    ) / len(fit.ensemble.draws)


@pytest.mark.parametrize(
    ("most", "column", "shortest"), [(2, 0, 1), (2, 1, 1), (3, 0, 1), (3, 0, 3)]
)
def test_jumps_equal_an_enumeration(most, column, shortest):
    frame, formula, X = drifting_frame(7, 16, drift=0.0)
    frame["y"] += 3 * X[:, column] * frame.index.isin(range(6, 11))
    y, x, rng = frame["y"].to_numpy(), X[:, column], np.random.default_rng(0)
    rows, ratios = np.flatnonzero(~np.isnan(y)), np.exp(np.arange(-5, 5.1, 0.5))
    span, sizes = range(rows[1] + 1, rows[-2] + 1), 6 * ratios**2 / np.mean(x[rows] ** 2)
    base, mass = log_evidences(y, X, np.eye(16)), np.eye(most + 1)[0]
    jumps, largest = np.zeros((2, 16))
    crowded = 0.0
    for count in range(2, most + 1):
        every = np.array(list(itertools.product(span, repeat=count)))
        gaps = (every[:, None] - every[..., None]) % len(span)
        crowded += (
            np.any((gaps > 0) & (gaps < shortest), axis=(1, 2)).mean() / 2**count / (1 - 0.5**most)
        )
    for count in range(1, most + 1):
        for dates in itertools.combinations_with_replacement(span, count):
            gaps = np.subtract.outer(dates, dates) % len(span)
            if np.any((gaps > 0) & (gaps < shortest)):
                continue
            distinct, times = np.unique(dates, return_counts=True)
            steps = x[:, None] * (np.arange(16)[:, None] >= distinct)
            logs = log_evidences(
                y, X, np.eye(16) + sizes[:, None, None] * (steps * times @ steps.T)
            )
            prior = (
                0.5**count
                / (1 - 0.5**most)
                * len(set(itertools.permutations(dates)))
                / len(span) ** count
            )
            prior += crowded / len(span) * (count == 1)
            weights = prior * np.exp(logs - base) * 0.5 * ratios * stats.halfcauchy.pdf(ratios)
            mass[count] += weights.sum()
            jumps[distinct] += times * weights.sum()
            # The jumps' sizes are Student t, given the dates and a ratio.
            Z, size = np.hstack([steps, X])[rows], rng.choice(sizes, p=weights / weights.sum())
            cov = np.linalg.inv(Z.T @ Z + np.diag(np.r_[1 / (size * times), 0, 0]))
            mean = cov @ Z.T @ y[rows]
            sigma = np.sqrt(y[rows] @ (y[rows] - Z @ mean) / rng.chisquare(len(rows) - 2, (400, 1)))
            drawn = (mean + sigma * rng.multivariate_normal(0 * mean, cov, 400))[:, :-2]
            largest += (
                np.bincount(distinct[np.abs(drawn).argmax(axis=1)], minlength=16)
                * weights.sum()
                / 400
            )
    name = ["Intercept", "x1"][column]
    drift = {name: tvp.OneOf(STILL, tvp.Break(most=most, margin=2, shortest=shortest))}
    fit = tvp.Sarris(formula, frame, drift=drift).fit(6000, **QUIET)
    found = fit.breaks().query(f"coefficient == '{name}'")
    assert_allclose(counts_of(fit), mass / mass.sum(), atol=0.02)
    assert_allclose(found["jumps"], jumps / mass.sum(), atol=0.02)
    assert_allclose(found["probability"], largest / mass.sum(), atol=0.02)
    assert found["probability"].sum() == pytest.approx(fit.structures().loc[name, "break"])


def test_two_jumps_in_the_nile_and_the_real_interest_rate(nile, reference_data):
    drift = tvp.OneOf(STILL, tvp.Break(most=2, margin=3))
    fit = tvp.Sarris("volume ~ 1", nile, time="year", drift=drift).fit(3000, **QUIET)
    assert_allclose(counts_of(fit), [0, 0.804, 0.196], atol=0.02)
    assert fit.breaks()["jumps"].max() == pytest.approx(0.762, abs=0.02)
    fit = tvp.Sarris("rate ~ 1", reference_data("realint.csv"), time="quarter", drift=drift).fit(
        3000, **QUIET
    )
    assert_allclose(counts_of(fit), [0, 0, 1], atol=0.02)
    jumps = fit.breaks().set_index("time")["jumps"]
    assert_allclose(jumps[["1980Q4", "1972Q4", "1972Q3"]], [0.750, 0.429, 0.167], atol=0.02)
    assert_allclose(fit.regimes()["mean"], [1.355, -1.796, 5.643], atol=0.2)


def test_stated_dates_equal_dense_algebra():
    frame, formula, X = drifting_frame(0, 24)
    model = tvp.Sarris(formula, frame, drift={"x1": tvp.Break([7, 15])})
    cov = 0.49 * (jump_cov(24, 7) + jump_cov(24, 15))
    expected = regression(frame["y"].to_numpy(), X, [0 * cov, cov], np.eye(24))
    assert model.log_likelihood({"sigma": 1, "drift_sd": 0.7}) == pytest.approx(
        expected.log_likelihood()
    )
    found = model.fit(200, **QUIET).regimes().query("coefficient == 'x1'")
    assert found[["start", "end"]].to_numpy().tolist() == [[0, 6], [7, 14], [15, 23]]


@pytest.fixture(scope="module")
def dip():
    y = np.random.default_rng(5).normal(size=120) + np.repeat([10, 5, 10], [70, 10, 40])
    data = pd.DataFrame({"y": y, "year": range(1900, 2020)})
    return tvp.search("y ~ 1", data, time="year", **QUIET)


def test_a_shift_that_ends_is_two_breaks(dip):
    found = dip.regimes()
    assert list(found) == ["coefficient", "start", "end", "mean", "lower", "upper"]
    assert found["start"].tolist() == [1900, 1970, 1980] and found["end"].tolist() == [
        1969,
        1979,
        2019,
    ]
    assert_allclose(found["mean"], [10, 5, 10], atol=0.6)
    assert re.findall(r"A new level starts in (\d+)", repr(dip)) == ["1970", "1980"]


def test_a_slope_that_comes_back_has_two_breaks():
    x, u = np.random.default_rng(5).normal(size=(2, 120))
    data = pd.DataFrame({"y": np.repeat([1, 6, 1], 40) * x + 0.3 * u, "x": x})
    text = repr(tvp.Sarris("y ~ x", data, drift={"x": tvp.Break(most=3)}).fit(**QUIET))
    steps = re.findall(r"from (\S+) to (\S+) at time (\d+)", text.partition("has 2 breaks")[2])
    assert_allclose(np.array(steps, float), [[1, 6, 40], [6, 1, 80]], atol=0.15)


def test_several_breaks_are_saved_updated_and_simulated(dip, tmp_path):
    dip.save(tmp_path / "dip.nc", paths=False)
    assert_frame_equal(tvp.load(tmp_path / "dip.nc").regimes(), dip.regimes())
    updated = dip.update({"year": 2020, "y": 10.2})
    assert updated.regimes()["start"].tolist() == [1900, 1970, 1980]
    model = tvp.Sarris("y ~ 1", dip.ensemble.design.frame, drift=tvp.Break(most=3, margin=5))
    posterior = model.definition.posterior
    draws = posterior.space.from_public(posterior.space.read({"sigma": 1, "drift_sd": 1})).take(
        np.zeros(3000, int)
    )
    steps = (
        np.diff(
            posterior.predictor.simulate(draws, np.zeros(1), np.random.default_rng(0))[1][..., 0]
        )
        != 0
    )
    assert_allclose(np.bincount(steps.sum(axis=1)) / 3000, [0, 4 / 7, 2 / 7, 1 / 7], atol=0.03)
    assert np.flatnonzero(steps.any(axis=0))[[0, -1]].tolist() == [4, 114]


@pytest.mark.parametrize(("dates", "kept"), [([5, 12, 6], [5, 12]), ([7, 5, 12], [7])])
def test_pymc_has_the_same_density(dates, kept):
    from tvpbayes.ops.base import INTERPRETED

    frame, _, X = drifting_frame(0, 20, 1)
    model = tvp.Sarris("y ~ 1", frame, drift=tvp.Break(most=3, shortest=3)).to_pymc()
    point = model.initial_point() | {"jump_count": np.array([2]), "jump_at": np.array([dates])}
    point |= {"sigma_log__": np.array(0.0), "drift_ratio_log__": np.zeros(1)}
    found = model.compile_logp(model["y"], mode=INTERPRETED)(point)
    expected = regression(
        frame["y"].to_numpy(), X, [6 * sum(jump_cov(20, x) for x in kept)], np.eye(20)
    )
    assert found == pytest.approx(expected.log_likelihood())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"most": 0}, "from 1 to"),
        ({"margin": 0}, "at least 1"),
        ({"at": 5, "most": 2}, "cannot go with at"),
        ({"at": []}, "1 to 20 times"),
    ],
)
def test_bad_breaks(options, message):
    with pytest.raises(ValueError, match=message):
        tvp.Break(**options)
