"""Variables that are sums or are held, rows that are skipped or missing, and AR errors."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import tvpbayes as tvp
from tests.var import dense
from tests.var.dense import NAMES, SHORT, cube, unconverged
from tvpbayes.data.design import sums
from tvpbayes.results.storage import netcdf
from tvpbayes.var import history

PLAIN = {"drift": tvp.Constant(), "errors": tvp.Errors(), "tightness": 100}
RUN = {"draws": 250, "random_seed": 1, "progressbar": False}
RESPONSES = "shock", "response", "horizon"


def assert_parts_sum_to_the_data(fit):
    rows = fit.model.definition.rows
    first = history.earliest_period(rows)
    parts = fit._draws.map_batches(partial(history.decompose, rows, first=first))
    assert np.abs(np.concatenate(parts).sum(axis=-1) - rows.y[first:]).max() < 1e-6


@pytest.mark.parametrize("span", [2, 4, 12])
def test_a_sum_is_found_and_its_parts_are_recovered(span):
    parts = signal.lfilter([1], [1, -0.7], np.random.default_rng(span).normal(size=600))
    y = pd.Series(parts).rolling(span).sum().to_numpy()
    assert sums.find_span(y, [span]) == span
    assert sums.find_span(parts, [span]) == sums.find_span(parts.cumsum()) == 1
    recovered = pd.Series(sums.own_parts(y, span))
    np.testing.assert_allclose(recovered.rolling(span).sum()[2 * span :], y[2 * span :])
    assert np.nanstd(recovered - parts) < 0.2 * parts.std()


def test_a_var_of_a_change_on_the_year_is_that_of_each_periods_change(tmp_path):
    from statsmodels.tsa.api import VAR

    parts = dense.simulated(4, 600)
    table = parts.assign(a=parts["a"].cumsum())
    fit = tvp.VAR(["diff(a, 4)", "b", "c"], table[:-1], **PLAIN).fit(**RUN).update(table[-1:])
    # The sums cannot show the parts' seasonal pattern, so least squares gets the recovered ones.
    theirs = VAR(
        parts[4:].assign(a=sums.own_parts(table["a"].diff(4)[4:].to_numpy(), 4)).to_numpy()
    )
    theirs = theirs.fit(2)
    assert "diff(a, 4) is taken as a sum over 4 periods" in str(fit)
    responses = cube(fit.impulse_responses(horizon=8, size="sd"), "median", *RESPONSES)
    for shock, expected in enumerate(theirs.orth_ma_rep(8).transpose(2, 0, 1)):
        np.testing.assert_allclose(responses[shock].T, dense.summed(expected, [4, 1, 1]), atol=0.04)
    path = np.vstack([theirs.endog[-3:], theirs.forecast(theirs.endog[-2:], 6)])
    medians = cube(fit.forecast(6), "median", "time", "variable")
    np.testing.assert_allclose(medians, dense.summed(path, [4, 1, 1])[3:], atol=0.06)
    assert_parts_sum_to_the_data(fit)

    params = {name: {"sigma": 1.0} for name in fit.equations}
    new = fit.model.simulate(params, random_seed=1)[0]
    assert tvp.VAR(["diff(a, 4)", "b", "c"], new, **PLAIN).definition.rows.spans == (4, 1, 1)

    fit.save(tmp_path / "sum.nc")
    tvp.load(tmp_path / "sum.nc").save(tmp_path / "again.nc")
    pd.testing.assert_frame_equal(tvp.load(tmp_path / "again.nc").forecast(2), fit.forecast(2))


@pytest.mark.filterwarnings("ignore:The formula uses")
def test_a_file_cannot_hide_code_in_a_sum(data, tmp_path):
    variables = ["I(a.expanding().max() + a)", "b"]
    fit = tvp.VAR(variables, data, spans={variables[0]: 2}, **PLAIN).fit(**RUN)
    fit.save(tmp_path / "sum.nc")
    with pytest.raises(ValueError, match="could run any code"):
        tvp.load(tmp_path / "sum.nc")


def test_the_verdict_says_when_the_lags_leave_autocorrelation():
    shocks = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 2)), columns=["a", "b"])
    table = shocks.rolling(4).sum().dropna()
    for spans, count in [(None, 0), ({}, 2)]:
        fit = tvp.VAR(["a", "b"], table, lags=1, spans=spans, **PLAIN).fit(**RUN)
        assert str(fit).count("state how many in spans") == count


def test_forecasts_carry_the_last_errors_on():
    """The prior shuts out `b`, and holds the lag of `a`, so its errors must be autocorrelated."""
    rng = np.random.default_rng(0)
    a = signal.lfilter([1], [1, -1.2, 0.8], np.r_[rng.normal(size=119), 4.0])
    table = pd.DataFrame({"a": a, "b": rng.normal(size=120)})
    options = {"drift": tvp.Constant(), "errors": tvp.Errors(ar=2, student=True), "lags": 1}
    with unconverged():
        fit = tvp.VAR(["a", "b"], table, tightness=1e-6, spans={}, **options).fit(
            **SHORT | {"draws": 1500}
        )
    ours = fit.forecast(6).query("variable == 'a'").reset_index()
    theirs = fit.equations["a"].forecast({"b": np.zeros(6)})
    for column in ("median", "lower", "upper"):
        np.testing.assert_array_less(np.abs(ours[column] - theirs[column]), 0.2 * theirs["sd"])
    assert_parts_sum_to_the_data(fit)


def test_skipped_rows_count_as_missing_and_forecasts_start_from_them(data, tmp_path):
    import statsmodels.api as sm

    table = data.assign(quarter=pd.period_range("1991Q1", periods=120, freq="Q").astype(str))
    table.loc[[60, 61, 119], NAMES] += np.array([[-30], [30], [5]])
    skip = [("2006Q1", "2006Q2"), "2020Q4"]
    fit = tvp.VAR(NAMES, table, time="quarter", skip=skip, **PLAIN).fit(**RUN)
    assert "113 observed rows, 1991Q3 to 2020Q4, and 5 with no weight" in str(fit)
    values = table[NAMES]
    X = sm.add_constant(pd.concat([values.shift(), values.shift(2)], axis=1))
    kept = table.index.difference([0, 1, 60, 61, 62, 63, 119])
    slopes = np.linalg.lstsq(X.loc[kept], values.loc[kept])[0]
    expected = np.r_[1, values.loc[119], values.loc[118]] @ slopes
    np.testing.assert_allclose(fit.forecast(1)["mean"], expected, atol=0.12)
    assert_parts_sum_to_the_data(fit)
    new = fit.model.simulate({name: {"sigma": 1.0} for name in NAMES}, random_seed=1)[0]
    assert new[NAMES].abs().max(axis=None) < 20 and new[NAMES].notna().all(axis=None)

    fit.save(tmp_path / "skip.nc")
    updated = tvp.load(tmp_path / "skip.nc").update({"quarter": "2021Q1", "a": 1, "b": 1, "c": 1})
    assert "113 observed rows, 1991Q3 to 2021Q1, and 6 with no weight" in str(updated)

    table.loc[[60, 61], NAMES] = np.nan
    with pytest.warns(UserWarning, match="lacks a, b and c at 2006Q1 and 2006Q2"):
        missing = tvp.VAR(NAMES, table, time="quarter", skip="2020Q4", **PLAIN).fit(**RUN)
    np.testing.assert_allclose(missing.forecast(3)["mean"], fit.forecast(3)["mean"], atol=1e-6)
    assert str(missing.historical_decomposition()["time"][0]) == "2007Q1"
    assert_parts_sum_to_the_data(missing)


def test_a_backtest_passes_over_gaps_and_skips_that_are_still_to_come(data):
    from concurrent.futures import ThreadPoolExecutor

    table = data.assign(b=data["b"].where(data.index != 115))
    with pytest.warns(UserWarning, match="lacks b at 115"):
        model = tvp.VAR(NAMES, table, lags=1, skip=118, **PLAIN)
    with ThreadPoolExecutor(1) as pool:
        result = tvp.backtest(model, 113, executor=pool, draws=20, random_seed=1, progressbar=False)
    scored = result.forecasts.query("variable == 'a'")
    assert scored["time"].tolist() == [113, 114, 117, 118, 119]
    np.testing.assert_array_equal(scored["y"], data["a"][scored["time"]])


def test_an_update_remembers_a_ragged_end(data, tmp_path):
    table = data.assign(year=1901 + data.index)
    ragged = table[:100].copy()
    ragged.loc[99, "c"] = np.nan
    with pytest.warns(UserWarning, match="for lack of c"):
        tvp.VAR(NAMES, ragged, time="year", **PLAIN).fit(**RUN).save(tmp_path / "ragged.nc")
    fit = tvp.load(tmp_path / "ragged.nc")
    with pytest.warns(UserWarning, match="The sample lacks c at 2000"):
        with_gap = fit.update(table[100:101])
    with pytest.raises(ValueError, match="a gap in c is too recent"):
        with_gap.forecast(1)
    assert "99 observed rows, 1903 to 2001;" in str(fit.update(table[99:101]))


def test_a_rate_that_is_held_keeps_its_errors():
    rng = np.random.default_rng(0)
    rate = np.full(120, 3.0)
    for t in range(1, 120):
        rate[t] = 0.25 if 60 <= t < 92 else 0.3 + 0.9 * rate[t - 1] + 0.3 * rng.normal()
    model = tvp.VAR(
        ["growth", "rate"], pd.DataFrame({"growth": rng.normal(size=120), "rate": rate})
    )
    errors = [x.definition.keywords["errors"] for x in model.equations.values()]
    assert errors[0].floor == 0 < errors[1].floor and errors[1].volatility and errors[1].student
    with unconverged():
        forecast = model.fit(**SHORT).forecast(1)
    assert forecast["median"][1] == pytest.approx(0.3 + 0.9 * rate[-1], abs=0.3)


def test_a_released_file_keeps_its_model():
    """It was saved before a VAR had AR errors, floors or sums, and its data call for all."""
    path = Path(__file__).parent / "saved" / "released.nc"
    assert "spans" not in netcdf.read(path)[0]["options"]["dict"]
    fit = tvp.load(path)
    rows = fit.model.definition.rows
    assert rows.spans == (1, 1)
    assert tvp.VAR(list(fit.equations), rows.sample).definition.rows.spans == (4, 1)
    for equation in fit.model.equations.values():
        assert equation.definition.keywords["errors"] == tvp.Errors(volatility=True, student=True)
    expected = pd.read_csv(path.with_suffix(".csv"))
    np.testing.assert_allclose(fit.impulse_responses(horizon=3)["median"], expected["median"])
