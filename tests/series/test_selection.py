"""Coefficients that may be absent, and priors by name."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import tvpbayes as tvp

pytestmark = pytest.mark.filterwarnings("ignore:The fit may not have converged")
QUIET = {"random_seed": 1, "progressbar": False}
SHORT = {"draws": 100, "chains": 2, "tune": 80, **QUIET}
IN_OR_OUT = tvp.OneOf(tvp.Absent(), tvp.Constant())


def table(rows, columns, slopes, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((rows, columns))
    X[:, 2] = X[:, 0] + 0.3 * X[:, 2]
    y = 3 + X[:, : len(slopes)] @ slopes + rng.standard_normal(rows)
    return pd.DataFrame(X).add_prefix("x").assign(y=y)


def normal(mean, sd):
    return tvp.Prior("Normal", mu=mean, sigma=sd)


def enumerate_subsets(data, means, sds, most):
    """Give each column's probability of presence and its mean, by dense algebra on every subset.

    The intercept is flat, sigma is summed over a grid, and the share present is uniform.
    """
    X = (data.drop(columns="y") - data.drop(columns="y").mean()).to_numpy()
    y = (data["y"] - data["y"].mean()).to_numpy()
    count = X.shape[1]
    variances = np.geomspace(0.02, 5, 200)[:, None] ** 2
    subsets = np.array([x for x in itertools.product([0, 1], repeat=count) if sum(x) <= most])
    logs = []
    slopes = []
    for subset in subsets:
        spread, axes = np.linalg.eigh(X * (subset * sds**2) @ X.T)
        rotated = axes.T @ (y - X @ (subset * means))
        total = variances + np.maximum(spread, 0)
        by_sigma = -0.5 * (np.log(total) + rotated**2 / total).sum(axis=1)
        by_sigma += 0.5 * np.log(variances[:, 0])  # the direction of the intercept is not counted
        prior = special.betaln(1 + subset.sum(), 1 + count - subset.sum())
        logs.append(special.logsumexp(by_sigma) + prior)
        scores = X.T @ axes @ (special.softmax(by_sigma) @ (rotated / total))
        slopes.append(subset * (means + sds**2 * scores))
    weights = special.softmax(logs)
    return weights @ subsets, weights @ np.array(slopes)


@pytest.mark.parametrize(("rows", "stated"), [(60, False), (12, True)])
def test_the_probabilities_of_presence_are_those_of_an_enumeration(rows, stated):
    data = table(rows, 10, np.array([0.5, -0.3, 0, 0.25]) * np.sqrt(60 / rows))
    names = list(data)[:-1]
    if stated:  # and with so few rows, at most five may be present
        means = np.linspace(-0.3, 0.3, 10)
        sds = np.linspace(0.8, 0.3, 10)
        priors = dict(zip(names, map(normal, means, sds), strict=True))
    else:
        slopes = np.minimum(
            data["y"].std() / data.std(), 1 / rms(data.diff()) * rms(data["y"].diff())
        )
        means = np.zeros(10)
        sds = 0.5 * slopes.to_numpy()[:-1]
        priors = None
    model = tvp.Sarris("y ~ .", data, drift=dict.fromkeys(names, IN_OR_OUT), priors=priors)
    fit = model.fit(2000, chains=2, thin=2, **QUIET)

    present, slopes = enumerate_subsets(data, means, sds, (rows - 1) // 2)
    assert ((present > 0.2) & (present < 0.8)).sum() >= 2
    assert_allclose(1 - fit.structures()["absent"][names], present, atol=0.02)
    assert_allclose(fit.coefficients()["mean"][1:11], slopes, atol=0.03)
    assert_allclose(fit.coefficients(steps=1)["mean"][-10:], slopes, atol=0.03)


def rms(values):
    return np.sqrt((values**2).mean())


def test_drift_and_absence_are_weighed_as_their_evidence_says():
    rng = np.random.default_rng(3)
    data = table(50, 3, [0.0])
    data["y"] += data["x1"] * 0.1 * rng.standard_normal(50).cumsum()
    options = tvp.Absent(), tvp.Constant(), tvp.RandomWalk()
    priors = {"x1": normal(0, 0.7)}
    models = {
        x.label: tvp.Sarris("y ~ x0 + x1", data, drift={"x1": x}, priors=priors) for x in options
    }
    expected = tvp.compare(models, random_seed=1).table["probability"]
    drift = {"x1": tvp.OneOf(*options, prior=[1, 1, 1])}
    fit = tvp.Sarris("y ~ x0 + x1", data, drift=drift, priors=priors).fit(2000, thin=2, **QUIET)
    assert expected.min() > 0.05
    assert_allclose(fit.structures().loc["x1", expected.index], expected, atol=0.02)


@pytest.fixture(scope="module")
def wide():
    data = table(44, 70, [0, 2, 0, -1.5], seed=2)
    return data, tvp.search("y ~ .", data[:40], select=True, **SHORT)


def test_there_may_be_more_terms_than_rows(wide):
    data, fit = wide
    present = 1 - fit.structures()["absent"].drop("Intercept")
    assert set(present.index[present > 0.5]) == {"x1", "x3"}
    truth = 3 + 2 * data["x1"] - 1.5 * data["x3"]
    assert_allclose(fit.forecast(data[40:])["median"], truth[40:], atol=1.0)
    is_absent = fit.ensemble.draws.values["structure"][:, 3:] == 0
    assert (fit.ensemble.path_draws()[:, -1, 1:][is_absent] == 0).all()
    assert fit.findings().query("finding == 'matters'")["probability"].tolist() == present.tolist()


def test_the_verdict_and_the_plot_have_only_what_matters(wide):
    fit = wide[1]
    text = str(fit)
    assert "x1 (over 0.99)" in text
    assert "x7" not in text
    labels = [axes.get_ylabel() for axes in fit.plot().axes]
    assert [label for label in labels if label.startswith("x")] == ["x1", "x3"]
    assert fit.plot(coefficients="x7").axes[0].get_ylabel() == "x7"


def test_a_selection_is_saved_and_updated(wide, tmp_path):
    data, fit = wide
    fit.save(tmp_path / "fit.nc", paths=False)
    loaded = tvp.load(tmp_path / "fit.nc")
    assert str(loaded) == str(fit)
    pd.testing.assert_frame_equal(loaded.forecast(data[40:]), fit.forecast(data[40:]))
    assert loaded.update(data[40:]).structures()["absent"]["x1"] < 0.05


def test_a_selected_slope_may_break_and_only_those_that_matter_get_a_long_run():
    data = table(150, 6, [0.0], seed=4)
    for t in range(1, 150):
        data.loc[t, "y"] += 0.5 * data["y"][t - 1] + data["x1"][t] * (2.0 if t > 75 else 0.0)
    fit = tvp.search("y ~ . + lag(y)", data, select=True, **SHORT)
    assert fit.structures().loc["x1", "break"] > 0.7
    assert str(fit).count("long-run effect of") == 1
    assert fit.change("x1", 10, 140)["change"].item() == pytest.approx(2, abs=0.5)
    assert fit.residuals()["residual"].std() == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("family", ["poisson", "bernoulli"])
def test_selection_under_a_family(family):
    rng = np.random.default_rng(5)
    data = table(200, 6, [0.0], seed=5)
    data["y"] = rng.poisson(np.exp(0.5 + 0.6 * data["x1"]))
    if family == "bernoulli":
        data["y"] = rng.random(200) < special.expit(1.5 * data["x1"])
    fit = tvp.search("y ~ .", data, select=True, family=family, **SHORT)
    absent = fit.structures()["absent"].drop("Intercept")
    assert absent["x1"] < 0.05
    assert absent.drop("x1").min() > 0.5
    assert "x1 (over 0.99)" in str(fit)
    assert np.isfinite(fit.residuals()["residual"][1:]).all()


def test_select_names_terms_and_keeps_what_else_is_stated():
    data = table(60, 4, [1.0]).assign(kind=list("abc") * 20)
    model = tvp.search_model("y ~ x0 + x1 + x3 + kind", data, select=["x1", "kind"], constant="x1")
    assert model.definition.design.candidates == ("x1", "kind[T.b]", "kind[T.c]")
    assert "x1: OneOf(Absent(), Constant())" in repr(model)
    assert "OneOf(Absent(), Constant(), RandomWalk(), Break(" in repr(model)


def test_a_simulation_leaves_absent_terms_out():
    data = table(30, 4, [1.0])
    model = tvp.Sarris("y ~ .", data, drift=dict.fromkeys(list(data)[:-1], IN_OR_OUT))
    slopes = np.array(
        [model.simulate({"sigma": 1}, random_seed=x)[1].iloc[0, 1:] for x in range(60)]
    )
    assert np.mean(slopes == 0) == pytest.approx(0.5, abs=0.15)


def test_a_prior_by_name_is_one_more_row():
    data = table(30, 3, [1.0, 1.0])
    model = tvp.Sarris("y ~ x0 + x1", data, drift=tvp.Constant(), priors={"x1": normal(0.2, 0.1)})
    X = np.vstack([data.assign(one=1)[["one", "x0", "x1"]], [0, 0, 1]])
    y = np.r_[data["y"], 0.2]
    sd = np.r_[np.full(30, 1.3), 0.1]
    estimate, rss = np.linalg.lstsq(X / sd[:, None], y / sd)[:2]
    information = (X.T / sd**2) @ X
    expected = 14 * np.log(2 * np.pi) + np.log(sd).sum() + np.linalg.slogdet(information)[1] / 2

    assert model.log_likelihood({"sigma": 1.3}) == pytest.approx(-expected - rss[0] / 2)
    paths = model.fit_ml(fixed={"sigma": 1.3}).coefficients()
    assert_allclose(paths["mean"][:3], estimate)
    assert_allclose(paths["sd"][:3], np.sqrt(np.diag(np.linalg.inv(information))))
    assert "Intercept, x0 ~ flat start\n  x1 ~ Normal" in repr(model)
    exact = model.fit(**QUIET).coefficients()["mean"][:3]
    assert_allclose(model.fit(method="gibbs", **QUIET).coefficients()["mean"][:3], exact, atol=0.02)


def test_the_pymc_model_has_the_density_of_each_subset():
    data = table(20, 3, [1.0])
    priors = {"x0": normal(0.5, 0.4), "x1": normal(-0.2, 0.3)}
    drift = {"x0": IN_OR_OUT, "x1": IN_OR_OUT}
    graph = tvp.Sarris("y ~ x0 + x1", data, drift=drift, priors=priors).to_pymc()
    density = graph.compile_logp(graph["y"], mode=tvp.ops.base.INTERPRETED)
    point = graph.initial_point() | {"sigma_log__": np.array(0.0)}
    basis = np.linalg.svd(np.ones((20, 1)))[0][:, 1:]
    for subset in ([1, 1], [0, 1], [0, 0]):
        X = basis.T @ data[["x0", "x1"]].to_numpy() * subset
        expected = stats.multivariate_normal(X @ [0.5, -0.2], np.eye(19) + X * [0.16, 0.09] @ X.T)
        found = density(point | {"structure": np.array(subset)})
        assert found == pytest.approx(
            expected.logpdf(basis.T @ data["y"]) - np.log(20) / 2, abs=1e-4
        )


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ .", {}, r"Too many coefficients: 71.*select=True"),
        ("y ~ " + "+".join(f"x{j}" for j in range(45)), {}, r"Too few rows.*select=True"),
        ("y ~ x0", {"select": "x9"}, "select names 'x9'"),
        ("y ~ x0 + seasonal(4)", {"select": "seasonal(4)"}, "Absent.. is for one coefficient"),
        ("y ~ x0", {"select": "Intercept"}, "select is for slopes"),
        ("y ~ x0 + I(0 * x1 + 1)", {"select": True}, "collinear"),
        ("y ~ x0 + I(2 * y)", {"select": True}, "exact fit"),
        ("y ~ x0 + x11", {"priors": {"x1": normal(0, 1)}}, "no parameter 'x1'.*Did you mean 'x11'"),
        ("y ~ x0", {"priors": {"x0": tvp.Prior("Laplace", mu=0, b=1)}}, "must be Normal"),
        ("y ~ x0", {"priors": {"x0": normal(0, 1), "start": normal(0, 1)}}, "only one of the two"),
    ],
)
def test_mistakes(formula, options, message):
    with pytest.raises(ValueError, match=message):
        tvp.search(formula, table(44, 70, [1.0]), **options)


def test_the_limit_on_candidates():
    assert len(tvp.search_model("y ~ .", table(30, 200, [1.0])).definition.design.candidates) == 200
    with pytest.raises(ValueError, match="Too many candidates for selection: 201"):
        tvp.search("y ~ .", table(30, 201, [1.0]), select=True)
    with pytest.raises(ValueError, match="cannot go in a sum"):
        tvp.RandomWalk() + IN_OR_OUT
