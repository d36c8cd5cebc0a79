"""Building a VAR: its equations, prior and rows, what it refuses, and its simulations."""

import pickle

import numpy as np
import pandas as pd
import pytest

import tvpbayes as tvp
from tests.var import dense
from tests.var.dense import NAMES

PLAIN = {"drift": tvp.Constant(), "errors": tvp.Errors()}


def designs(model):
    return [x.definition.design for x in model.equations.values()]


def test_equations_have_the_lags_of_all_and_the_present_of_those_before(data):
    table = data.assign(**{"my b": data["b"], "x": np.cos(data.index), "a": np.exp(data["a"])})
    model = tvp.VAR(["100*diff(log(a))", "my b", "c"], table, exog="x")
    assert list(model.equations) == ["100 * diff(log(a))", "my b", "c"]
    assert model.equations["100*diff(log(a))"] is model.equations["100 * diff(log(a))"]
    assert "`my b`" in model.equations and model.equations.get("d") is None
    with pytest.raises(KeyError, match=r"equations names 'cc'.*Did you mean 'c'"):
        model.equations["cc"]
    y = np.column_stack([100 * data["a"].diff(), data["b"], data["c"]])
    for i, design in enumerate(designs(model)):
        expected = np.column_stack([np.ones(117), y[2:-1], y[1:-2], y[3:, :i], table["x"][3:]])
        np.testing.assert_allclose(design.X[design.observed], expected, atol=1e-9)
    copied = pickle.loads(pickle.dumps(model))
    assert "drift_ratio ~ HalfStudentT(nu=3.0, sigma=0.33)" in repr(copied)


def test_the_minnesota_prior(data):
    from statsmodels.tsa.ar_model import AutoReg

    table = data.assign(x=5 + np.cos(data.index))
    last = tvp.VAR(NAMES, table, exog=["x"], tightness=0.3).equations["c"].definition
    own = [AutoReg(data[name].to_numpy()[1:], 1).fit() for name in NAMES]
    s = np.sqrt([x.ssr / (x.nobs - 2) for x in own])
    X = last.design.X[2:]
    centre = np.eye(10)
    centre[0] = X.mean(axis=0)
    prior = dict(last.keywords["priors"]["start"].arguments)
    mean = np.r_[data["c"][2:].mean(), 0, 0, own[2].params[1], np.zeros(6)]
    sd = s[2] * np.r_[10, 0.3 / s, 0.15 / s, 1 / s[:2], 10 / X[:, -1].std()]
    np.testing.assert_allclose(centre @ prior["mu"], mean, atol=1e-9)
    np.testing.assert_allclose(centre @ prior["cov"] @ centre.T, np.diag(sd**2), atol=1e-8)


def test_a_drift_dict_serves_each_equation_that_has_the_term(data):
    model = tvp.VAR(NAMES, data, drift={"b": tvp.RandomWalk(), "lag(a,2)": tvp.Constant()})
    moving = [x.definition.posterior.likelihood.layout.drifting for x in model.equations.values()]
    assert moving == [[], [], ["b"]]


def test_ragged_ends_are_left_out_by_name(data):
    table = data.assign(year=1901 + data.index)
    table.loc[:4, "b"], table.loc[119:, "c"] = np.nan, np.nan
    with pytest.warns(UserWarning) as said:
        model = tvp.VAR(NAMES, table, time="year")
    assert str(said[0].message) == "Left out the 5 rows 1901 to 1905 at the start, for lack of b."
    assert str(said[1].message).startswith("Left out the row 2020 at the end, for lack of c.")
    assert len(said) == 2
    trimmed = tvp.VAR(NAMES, table[5:119], time="year")
    for ours, theirs in zip(designs(model), designs(trimmed), strict=True):
        np.testing.assert_array_equal(ours.X, theirs.X)
        assert ours.time.equals(theirs.time)


def test_a_late_exog_keeps_the_rows_that_the_lags_need(data):
    table = data.assign(x=np.cos(data.index).where(data.index >= 10))
    with pytest.warns(UserWarning, match="the 8 rows 0 to 7 at the start, for lack of x"):
        assert "110 observed rows, 10 to 119" in repr(tvp.VAR(NAMES, table, exog="x"))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda x: x.assign(c=(x["a"] - 2 * x["b"]).astype("f4")), {}, "a, b and c are collinear"),
        (lambda x: x.assign(c=x["a"].shift(fill_value=0)), {}, "In the equation of a: .*collinear"),
        (lambda x: x.assign(c=1.0), {}, "c is constant"),
        (lambda x: x.assign(c="x"), {}, "c must be one column of numbers"),
        (lambda x: x.assign(c=x["c"] + 1e9), {}, r"lag\(c\) lies too far from zero"),
        (lambda x: x[:12], {}, "Too few rows: 10 have every variable and its lags, and 11"),
        (None, {"lags": 20}, "Too many coefficients .* 3 variables with 20 lag.*63.*60"),
        (None, {"lags": 0}, "lags must be at least 1"),
        (None, {"lags": 1.5}, "lags must be a whole number"),
        (None, {"variables": ["a"]}, "two variables or more"),
        (None, {"variables": {"a", "b"}}, "variables must be a list"),
        (None, {"variables": ["a", "a ~ b"]}, "no formula"),
        (None, {"variables": ["a", "b", "`a`"]}, "name a twice"),
        (None, {"variables": ["a", "bb"]}, "no column 'bb'. Did you mean 'b'"),
        (None, {"variables": ["a", "lag(b, -1)"]}, "looks ahead"),
        (None, {"exog": "lag(a, 4)"}, "uses a, as a variable does"),
        (None, {"exog": "0"}, "no regressors|keeps its intercept"),
        (None, {"exog": "trend() - 1"}, "keeps its intercept"),
        (None, {"skip": 500}, "skip must be a time from 0 to 119"),
        (None, {"skip": (1, 115)}, "In the equation of a: Too few rows"),
        (None, {"spans": 4}, "spans must be a dict"),
        (None, {"spans": {"d": 4}}, "spans names 'd'"),
        (None, {"spans": {"a": 0}}, "must be at least 1"),
        (None, {"spans": {"a": 52}}, "a sums 52 periods, and needs 156"),
        (None, {"errors": tvp.Errors(heteroskedastic=True)}, "cannot be heteroskedastic"),
        (None, {"tightness": 0}, "tightness must be finite and at least"),
        (None, {"priors": {"start": tvp.Prior("Normal", sigma=1)}}, "Minnesota"),
        (None, {"priors": {"sigm": tvp.Prior("HalfNormal")}}, "no parameter 'sigm'"),
        (None, {"drift": {"c": tvp.RandomWalk()}}, "drift names 'c'"),
    ],
)
def test_refusals(data, change, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tvp.VAR(data=change(data) if change else data, **{"variables": NAMES} | options)


def test_simulated_data_follow_their_paths_and_errors(data):
    table = data.assign(c=np.exp(data["c"]), x=np.cos(data.index))
    variables = ["a - b", "b", "log(c)"]  # the first reads the column of the second
    model = tvp.VAR(variables, table, exog="x", drift=tvp.RandomWalk(), errors=tvp.Errors())
    sigmas = dict(zip(variables, [0.1, 1.0, 0.5], strict=True))
    params = {name: {"sigma": sigma, "drift_sd": 0.002} for name, sigma in sigmas.items()}
    new, truth = model.simulate(params, random_seed=1)
    pd.testing.assert_frame_equal(new[:2], table[new.columns][:2])
    pd.testing.assert_frame_equal(new, model.simulate(params, random_seed=1)[0])
    for design in designs(tvp.VAR(variables, new, exog="x")):
        paths = truth[design.response]
        errors = (design.y - (design.X * paths).sum(axis=1))[2:]
        assert errors.std() == pytest.approx(sigmas[design.response], rel=0.2)
        assert paths["lag(b)"].diff().std() == pytest.approx(0.002, rel=0.2)


def test_a_simulation_at_a_stated_start_recovers_it():
    from statsmodels.tsa.api import VAR

    model = tvp.VAR(["a", "b"], dense.simulated(0, 3000), lags=1, **PLAIN)
    start = {"a": [1, 0.5, -0.2], "b": {"Intercept": 0, "lag(a)": 0, "lag(b)": 0.8, "a": 0.5}}
    new, _ = model.simulate({"a": {"sigma": 1}, "b": {"sigma": 2}}, start=start, random_seed=1)
    theirs = VAR(new.to_numpy()).fit(1)
    np.testing.assert_allclose(theirs.coefs[0], [[0.5, -0.2], [0.25, 0.7]], atol=0.06)
    np.testing.assert_allclose(theirs.sigma_u, [[1, 0.5], [0.5, 4.25]], rtol=0.15)
    with pytest.raises(ValueError, match="lacks b"):
        model.simulate({"a": {"sigma": 1}})
    with pytest.raises(ValueError, match="explode"):
        model.simulate({"a": {"sigma": 1}, "b": {"sigma": 2}}, start={"a": [0, 1.5, 0]})
