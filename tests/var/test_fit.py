"""A drifting fit: its tables against its own draws, its forecasts, and what is done with it."""

import pickle
import re
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import tvpbayes as tvp
from benchmarks.cluster import local_client
from tests.var.dense import NAMES, SHORT, cube, unconverged
from tvpbayes import compat
from tvpbayes.results.storage import netcdf
from tvpbayes.var import history

OIL = {"oil": 0.5}


def posterior(fit, name):
    return compat.group(fit.equations[name].idata, "posterior")


def test_responses_use_each_dates_coefficients_and_volatility(data):
    """The present slope on `a` jumps from 0 to 2, and `a`'s shocks fall from 3 to 0.3."""
    rng, late = np.random.default_rng(0), data.index >= 60
    a = rng.choice([-1, 1], size=120) * np.where(late, 0.3, 3)  # so no date is calm by chance
    a *= np.linspace(0.999, 1.001, 120)  # and none is tied, which would bring a floor
    table = pd.DataFrame({"a": a, "b": 2 * late * (a - a[1:].mean()) + 0.1 * rng.normal(size=120)})
    drift, errors = {"a": tvp.Break(at=60)}, tvp.Errors(volatility=True)
    with unconverged():
        fit = tvp.VAR(["a", "b"], table, lags=1, drift=drift, errors=errors).fit(**SHORT)
    axes = "time", "shock", "response"
    unit = cube(fit.impulse_responses([59, 60], horizon=0), "median", *axes)
    np.testing.assert_allclose(unit[:, 0, 1], [0, 2], atol=0.1)
    sd = cube(fit.impulse_responses([30, 90], horizon=0, size="sd"), "median", *axes)
    np.testing.assert_allclose(sd[:, 0, 0], [3, 0.3], rtol=0.2)
    shares = cube(fit.variance_shares([30, 90], horizon=1), "mean", *axes)
    assert shares[0, 0, 1] < 0.1 and shares[1, 0, 1] > 0.9
    change = fit.response_change(59, (60, 70), horizon=0).query("shock == 'a' & response == 'b'")
    assert change["median"].item() == pytest.approx(2, abs=0.1)
    assert change[["rise", "fall"]].to_numpy().tolist() == [[1, 0]]
    total = fit.connectedness(horizon=1).query("measure == 'total'").set_index("time")["mean"]
    assert total[30] < 5 and total[90] > 45
    assert "In the equation of b, a is taken to move." in str(fit)


def test_volatility_includes_the_tails(drifting):
    own = posterior(drifting, "a")
    sd = own["sigma"] * np.exp(own["log_variance"] / 2) * np.sqrt(own["nu"] / (own["nu"] - 2))
    found = drifting.volatility().query("variable == 'a'")
    np.testing.assert_allclose(found["mean"], sd.mean(["chain", "draw"])[1:])


def test_the_first_variables_next_value_is_that_of_its_own_equation(drifting):
    ours = drifting.forecast(1, given=OIL).iloc[0]
    theirs = drifting.equations["a"].forecast(OIL).iloc[0]
    assert ours["time"] == theirs["time"] == pd.Period("2012Q3")
    for column in ("mean", "sd", "lower", "upper"):
        assert ours[column] == pytest.approx(theirs[column], abs=0.1 * theirs["sd"])


def test_forecasts_carry_future_drift_and_volatility():
    """The prior shuts out `b`, so that `a` is a series of its own, with a level that walks."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"a": rng.normal(size=60), "b": rng.normal(size=60)})
    priors = {"drift_ratio": tvp.Prior("HalfCauchy", beta=1e3)}
    table["a"] += 0.7 * rng.normal(size=60).cumsum()
    drift = {"Intercept": tvp.RandomWalk()}
    model = tvp.VAR(["a", "b"], table, lags=1, drift=drift, tightness=1e-6, priors=priors)
    with unconverged():
        fit = model.fit(**SHORT | {"draws": 4000})
    ours = fit.forecast(12).query("variable == 'a'")
    theirs = fit.equations["a"].forecast({"b": np.zeros(12)})
    for end in ("lower", "upper"):
        np.testing.assert_array_less(
            np.abs(ours[end].to_numpy() - theirs[end]), 0.15 * theirs["sd"]
        )


def test_a_forecast_given_whole_rows_is_that_of_a_fit_which_has_seen_them(data):
    """So few rows that the given ones teach much about the coefficients."""
    table = data[["a", "b"]][:24].copy()
    table.iloc[20:] += 1.5
    options = {"lags": 1, "drift": tvp.Constant(), "errors": tvp.Errors(), "tightness": 10}
    fit = tvp.VAR(["a", "b"], table[:20], **options).fit(10_000, random_seed=1, progressbar=False)
    ours, theirs = fit.forecast(5, given=table[20:])[-2:], fit.update(table[20:]).forecast(1)
    np.testing.assert_allclose(ours[["mean", "sd"]], theirs[["mean", "sd"]], atol=0.04)
    unweighted = fit._forecast(5, table[20:], None, 1).mixture.means[:, -1].mean(axis=0)
    assert np.abs(unweighted - theirs["mean"]).max() > 0.2


def test_ways_to_give_paths(drifting):
    time = pd.period_range("2012Q3", periods=3, freq="Q")
    expected = drifting.forecast(3, given={"c": [np.nan, -2.0], "oil": [0.5] * 3})
    table = pd.DataFrame({"quarter": time.astype(str), "c": [None, -2, None], "oil": 0.5})
    for given in (
        OIL | {"c": {"2012Q4": -2}},
        OIL | {"c": pd.Series([-2], time[1:2])},
        table[::-1],
        table.drop(columns="quarter"),
    ):
        pd.testing.assert_frame_equal(drifting.forecast(3, given=given), expected)
    assert expected.iloc[5, 2:].tolist() == [-2, 0, -2, -2, -2]
    raised = (
        drifting.forecast(1, given={"oil": 1.5})["mean"] - drifting.forecast(1, given=OIL)["mean"]
    )
    assert raised[0] == pytest.approx(2, abs=0.3)
    with pytest.warns(UserWarning, match="Few draws bear out the given paths"):
        drifting.forecast(8, given=OIL | {"c": 30 * np.cos(np.arange(8) * np.pi)})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: x.forecast(2), "needs the future of oil"),
        (lambda x: x.forecast(2, given={"oil": [1]}), "2012Q4 needs 'oil'"),
        (lambda x: x.forecast(0, given=OIL), "steps must be from 1"),
        (lambda x: x.forecast(1, given=OIL | {"c": [1, 2]}), "reaches 2 periods ahead"),
        (lambda x: x.forecast(1, given=OIL | {"cc": 1}), "given names 'cc'.*Did you mean 'c'"),
        (lambda x: x.forecast(1, given=OIL | {"c": "high"}), "must hold numbers"),
        (lambda x: x.forecast(1, given=OIL | {"c": np.inf}), "must be finite"),
        (lambda x: x.forecast(1, given=OIL | {"c": {"2012Q2": 1}}), "must lie after the sample"),
        (lambda x: x.forecast(200, given=OIL | {"c": 1}), "Too many variables x steps"),
        (lambda x: x.impulse_responses("1990Q1"), "at must be a time from 1990Q2 to 2012Q2"),
        (lambda x: x.impulse_responses([]), "at is empty"),
        (lambda x: x.impulse_responses(horizon=-1), "horizon must be from 0"),
        (lambda x: x.impulse_responses(size=1), "size must be 'unit' or 'sd'"),
        (lambda x: x.impulse_responses(prob=90), "prob must be between"),
        (lambda x: x.impulse_responses(sign_horizon=2), "sign_horizon is for signs"),
        (lambda x: x.impulse_responses(signs={"a": "+"}), "a dict for each shock"),
        (lambda x: x.impulse_responses(signs={"x": {"a": 1}}), r"a sign is '\+' or '-'"),
        (lambda x: x.impulse_responses(signs={"x": {"oil": "+"}}), "signs names 'oil'"),
        (
            lambda x: x.impulse_responses(signs={name: {"a": "+"} for name in "wxyz"}),
            "1 to 3 shocks",
        ),
        (lambda x: x.variance_shares(horizon=0), "horizon must be from 1"),
        (lambda x: x.plot_responses(shock="d"), "shock names 'd'"),
        (lambda x: x.model.fit(cores=0), "cores must be at least 1"),
        (lambda x: x.impulse_responses(cumulative="yes"), "cumulative must be True or False"),
        (lambda x: x.response_change("2000Q1", "2000Q1"), "are the same time"),
        (lambda x: x.response_change("2000Q1", "2030Q1"), "after must be a time from"),
        (lambda x: x.historical_decomposition("1990Q1"), "start must be 1990Q2 or later"),
        (lambda x: x.forecast(1, given=OIL, by="c"), "given has none"),
        (lambda x: x.forecast(1, given=OIL | {"c": 1}, by="d"), "by names 'd'"),
        (lambda x: x.forecast(1, given=OIL | {"a": 1}, by="c"), "to c cannot set a at 2012Q3"),
        (lambda x: x.forecast(1, given=OIL | {"b": 1, "c": 1}, by="a"), "to a cannot set c"),
    ],
)
def test_refusals(drifting, call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(drifting)


def test_explosive_draws_are_counted_and_can_be_dropped():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"a": rng.normal(0.5, 1, 60).cumsum(), "b": rng.normal(size=60)})
    options = {"lags": 1, "drift": tvp.Constant(), "errors": tvp.Errors()}
    fit = tvp.VAR(["a", "b"], table, **options).fit(500, random_seed=1, progressbar=False)
    a, b = (posterior(fit, name)["beta"].to_numpy()[:, :, -1].reshape(2000, -1) for name in "ab")
    lags = np.stack([a[:, 1:], b[:, 1:3] + b[:, 3:] * a[:, 1:]], axis=1)
    share = np.mean(np.abs(np.linalg.eigvals(lags)).max(axis=1) >= 1)
    every, stable = (fit.impulse_responses(horizon=100, stable=x) for x in (False, True))
    assert 0.1 < share < 0.9
    assert every.attrs["explosive"]["59"] == pytest.approx(share, abs=0.05)
    assert stable["upper"][100] < 1.3 < every["upper"][100]
    table["a"] = 1.1 ** np.arange(60) + rng.normal(size=60)
    fit = tvp.VAR(["a", "b"], table, **options).fit(100, random_seed=1, progressbar=False)
    with pytest.raises(ValueError, match="Every draw is explosive"):
        fit.impulse_responses(stable=True)


@pytest.mark.slow
def test_answers_ignore_origins_and_scales(data):
    origin, scale = np.array([1e4, -50, 0]), np.array([1e-6, 1e5, 3])
    tables = data[:60], (data[:60] + origin) * scale
    with unconverged():
        one, other = (tvp.VAR(NAMES, x, lags=1).fit(**SHORT | {"draws": 500}) for x in tables)
    np.testing.assert_allclose(one.structures(), other.structures(), atol=0.08)
    axes = "shock", "response", "horizon"
    first, second = (cube(x.impulse_responses(size="sd"), "median", *axes) for x in (one, other))
    np.testing.assert_allclose(first, second / scale[:, None], atol=0.04)
    first, second = (cube(x.forecast(4), "upper", "time", "variable") for x in (one, other))
    np.testing.assert_allclose(first, second / scale - origin, atol=0.15)


def test_the_parts_of_a_decomposition_sum_to_the_data_in_every_draw(drifting):
    rows = drifting.model.definition.rows
    for first in (1, 40):
        parts = drifting._draws.map_batches(partial(history.decompose, rows, first=first))
        totals = np.concatenate(parts).sum(axis=-1)
        np.testing.assert_allclose(totals, np.broadcast_to(rows.y[first:], totals.shape), atol=1e-6)
    table = drifting.historical_decomposition("2000Q1")
    on_impact = cube(table, "upper", "time", "variable", "source")[0]
    assert not on_impact[:, :3][np.triu_indices(3, 1)].any()


def test_future_drift_leaves_every_draw_stable():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"a": rng.normal(size=50).cumsum(), "b": rng.normal(size=50)})
    priors = {"drift_ratio": tvp.Prior("LogNormal", mu=0, sigma=0.1)}
    options = {"lags": 1, "drift": tvp.RandomWalk(), "errors": tvp.Errors(volatility=True)}
    with unconverged():
        fit = tvp.VAR(["a", "b"], table, priors=priors, **options).fit(**SHORT)
    assert 0 < len(fit._draws.carried_on) < len(fit._draws)
    (lags,) = fit._draws.map_futures(lambda system, *_: [system.lags], np.empty((40, 0)), 0)
    assert np.abs(np.linalg.eigvals(lags)).max() < 1
    assert np.diff(lags, axis=1).any(axis=(2, 3)).mean() > 0.5


def test_pooled_answers_do_not_depend_on_the_order(data):
    """The size of b's shocks changes tenfold, so each order's own prior matters."""
    table = data[["a", "b"]][:60].copy()
    table["b"] = table["a"] + np.where(table.index < 30, 3, 0.3) * data["c"].diff(-1)[:60]
    signs = {"push": {"a": "+", "b": "+"}}
    answers = []
    for names in (["a", "b"], ["b", "a"]):
        with unconverged():
            fit = tvp.VAR(names, table, lags=1).fit(**SHORT)
        spillovers = [fit.connectedness(pool_orders=x) for x in (True, False)]
        medians = [x.query("measure == 'to' & variable == 'a'")["median"] for x in spillovers]
        medians = [x.to_numpy() for x in medians]
        responses = fit.impulse_responses(10, signs=signs, horizon=2).query("response == 'a'")
        answers.append([*medians, responses["median"].to_numpy()])
    pooled, own, responses = (np.abs(x - y).max() for x, y in zip(*answers, strict=True))
    assert pooled < 1e-9 and own > 1
    assert responses < 1e-9


def test_the_verdict_and_the_stacked_tables(drifting):
    text, table = str(drifting), drifting.structures()
    assert text.startswith("VAR of a, b and c, with 1 lag, and exog oil\n89 observed rows, 1990Q2")
    # Of k coefficients with one uniform weight, none moves with probability 1 / (k + 1).
    assert re.findall(r"was (\S+) before the data", text) == ["0.83", "0.86", "0.88"]
    assert "follow the order a, b, c" in text and "<table" in drifting._repr_html_()
    assert table.index.names == ["equation", "coefficient"] and len(table) == 5 + 6 + 7
    pd.testing.assert_frame_equal(table.loc["b"], drifting.equations["b"].structures())
    own = drifting.coefficients().query("equation == 'c'").drop(columns="equation")
    pd.testing.assert_frame_equal(
        own.reset_index(drop=True), drifting.equations["c"].coefficients()
    )
    with pytest.warns(UserWarning, match="The equation of . may not have converged"):
        summary = drifting.summary()
    stacked = compat.group(drifting.idata, "posterior")
    assert {"sigma", "error_ar"} <= set(drifting.parameters) <= set(stacked) - {"beta"}
    assert stacked["beta"].dims == ("chain", "draw", "equation", "time", "coefficient")
    assert stacked["sigma"].sel(equation="b").mean() == pytest.approx(summary["mean"]["b", "sigma"])
    beta = stacked["beta"].sel(equation="b")
    np.testing.assert_array_equal(
        beta.sel(coefficient="oil"), posterior(drifting, "b")["beta"][..., -1]
    )
    assert beta.sel(coefficient="b").isnull().all()


def test_plots(drifting):
    assert len(drifting.plot().axes) == 9
    figure = drifting.plot_responses(
        ["1995Q1", "2010Q1"], shock="b", response=["a", "c"], horizon=5
    )
    expected = drifting.impulse_responses("2010Q1", horizon=5).query(
        "shock == 'b' & response == 'c'"
    )
    np.testing.assert_array_equal(figure.axes[1].lines[-1].get_ydata(), expected["median"])
    figure = drifting.plot_responses(signs={"$x$": {"a": "+"}}, pool_orders=False)
    assert len(figure.axes) == 3 and "one sd" in figure.get_suptitle()
    figure = drifting.plot_forecast(4, given=OIL | {"c": [-2]})
    assert [axes.get_ylabel() for axes in figure.axes] == NAMES
    figure = drifting.plot_response_change("1995Q1", "2010Q1", shock="a", response="b")
    expected = drifting.response_change("1995Q1", "2010Q1").query("shock == 'a' & response == 'b'")
    np.testing.assert_array_equal(figure.axes[0].lines[-1].get_ydata(), expected["median"])
    figure = drifting.plot_decomposition("2005Q1", variable="b")
    expected = drifting.historical_decomposition("2005Q1").query("variable == 'b'")["median"][3::4]
    np.testing.assert_array_equal(figure.axes[0].lines[1].get_ydata(), expected)
    for number in pyplot.get_fignums():
        pyplot.figure(number).canvas.draw()


def same_answers(one, other):
    for answer in (lambda x: x.impulse_responses("2000Q1"), lambda x: x.forecast(2, given=OIL)):
        pd.testing.assert_frame_equal(answer(one), answer(other))
    assert str(one) == str(other)


def test_saving_and_pickling(drifting, tmp_path):
    drifting.save(path := tmp_path / "var.nc")
    same_answers(tvp.load(path), drifting)
    same_answers(pickle.loads(pickle.dumps(drifting)), drifting)
    description, groups = netcdf.read(path)
    for edit in ({"variables": ["a", "b", "c.pipe(print)"]}, {"variables": ["b", "a", "c"]}):
        netcdf.save(path, description | edit, groups)
        with pytest.raises(ValueError, match="its variables are not those of its equations"):
            tvp.load(path)


def test_a_saved_fit_keeps_its_prior_when_the_default_changes(drifting, tmp_path, monkeypatch):
    drifting.save(tmp_path / "fit.nc")
    monkeypatch.setattr("tvpbayes.var.model.SIZE_BESIDE_LAGS", tvp.Prior("HalfNormal", sigma=9))
    assert repr(tvp.load(tmp_path / "fit.nc").model) == repr(drifting.model)


def test_threads_give_the_same_result(drifting):
    with unconverged(), ThreadPoolExecutor(2) as pool:
        same_answers(drifting.model.fit(**SHORT, executor=pool), drifting)


@pytest.mark.slow
def test_processes_and_dask_give_the_same_result(drifting):
    with unconverged():
        same_answers(drifting.model.fit(**SHORT, cores=3), drifting)
        with local_client(n_workers=2, threads_per_worker=1) as client:
            same_answers(drifting.model.fit(**SHORT, executor=client), drifting)


def test_update_goes_on_to_the_fit_of_all_rows(data):
    options = {"lags": 1, "errors": tvp.Errors()}
    variables, run = ["diff(a)", "b"], {"draws": 500, "random_seed": 1, "progressbar": False}
    updated = tvp.VAR(variables, data[:58], **options).fit(**run).update(data[58:60])
    fresh = tvp.VAR(variables, data[:60], **options).fit(**run)
    assert (
        updated.equations["b"].model.definition.keywords
        == fresh.equations["b"].model.definition.keywords
    )
    ours, theirs = updated.forecast(2), fresh.forecast(2)
    assert ours["time"].tolist() == [60, 60, 61, 61]
    np.testing.assert_allclose(ours[["mean", "sd"]], theirs[["mean", "sd"]], atol=0.06)
