"""The panel's Op and distribution, in our models and in a user's own."""

import runpy
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import tvpbayes as tvp
from tests.dense_panel import example
from tests.panels import build
from tvpbayes.inference.nuts.density import SamplingModel
from tvpbayes.ops.base import INTERPRETED

NAMES = ["noise_var", "phi", "unit_cov", "common_cov", "time_var", "group_phi", "group_cov"]
slow = pytest.mark.slow


def keywords(dense):
    found = {name: getattr(dense, name) for name in [*NAMES, "start_mean", "start_cov", "varying"]}
    return found | {"groups": dense.group, "norm": "latent" if dense.latent else "sample"}


@pytest.mark.parametrize(
    ("engine", "kind", "mode"),
    [
        ("linear", "marginal", INTERPRETED),
        ("kalman", "scale-free", INTERPRETED),
        pytest.param("linear", "scale-free", "NUMBA", marks=slow),
    ],
)
def test_op_has_the_dense_value_and_an_exact_gradient(engine, kind, mode):
    dense = example(grouped=True, proper=True)
    values = {"y": dense.y} | {name: np.asarray(getattr(dense, name)) for name in NAMES}
    inputs = {name: pt.tensor(name, shape=(None,) * x.ndim) for name, x in values.items()}
    value = tvp.ops.panel_log_likelihood(
        X=dense.X, engine=engine, kind=kind, **keywords(dense) | inputs
    )
    variables = list(inputs.values())
    function = pytensor.function(variables, [value, *pt.grad(value, variables)], mode=mode)
    height, *slopes = function(**values)
    if kind == "marginal":
        assert height == pytest.approx(dense.log_likelihood(), abs=1e-9)
    rng = np.random.default_rng(0)
    for (name, x), slope in zip(values.items(), slopes, strict=True):
        step = 1e-6 * rng.normal(size=x.shape)
        step = step + step.T if name.endswith("cov") else step
        above, below = (function(**values | {name: np.asarray(x + s)})[0] for s in (step, -step))
        assert (above - below) / 2 == pytest.approx(np.sum(slope * step), rel=1e-5), name
    height, *slopes = function(**values | {"phi": np.array([0.5, 1.5])})
    assert height == -np.inf and not any(slope.any() for slope in slopes)
    with pytest.raises(ValueError, match="must match varying"):
        function(**values | {"phi": np.zeros(3)})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"varying": [0, 3]}, "from 0 to 2"),
        ({"groups": [0, 1, 0, 1, 0]}, "go together"),
        ({"groups": [0, 1], "group_phi": 0.5, "group_cov": 1.0}, "each of the 5 units"),
        ({"start_mean": 0.0}, "go together"),
        ({"norm": "mean"}, "'sample' or 'latent'"),
        ({"engine": "shared"}, "engine must be"),
        ({"present": np.ones(35, dtype=bool)}, r"shape \(5, 7\)"),
    ],
)
def test_bad_arguments_are_named(change, message):
    dense = example()
    with pytest.raises(ValueError, match=message):
        tvp.distributions.PanelRegression.dist(dense.X, **keywords(dense) | change)


@pytest.mark.parametrize("proper", [False, True])
def test_distribution_has_the_dense_density_draws_and_paths(proper):
    dense = example(grouped=True, proper=proper, latent=proper)
    seen, start = ~np.isnan(dense.y), None if proper else np.array([3.0, 0.0, -2.0])
    with pm.Model() as model:
        pm.Normal("unused")
        y = tvp.distributions.PanelRegression(
            "y", dense.X, present=seen, start=start, engine="linear", observed=dense.y[seen],
            **keywords(dense),
        )  # fmt: skip
    density = pm.logp(y, dense.y[seen]).eval(mode=INTERPRETED)
    assert density == pytest.approx(dense.log_likelihood(), abs=1e-9)

    (cov, flat), rows = dense.joint(), np.flatnonzero(seen)
    if proper:
        cov, start = cov + flat @ dense.start_cov @ flat.T, dense.start_mean
    draws = pm.draw(y, 3000, random_seed=0, mode="FAST_COMPILE") - (flat @ start)[rows]
    white = np.linalg.solve(np.linalg.cholesky(cov[np.ix_(rows, rows)]), draws.T)
    assert np.abs(white.mean(axis=1)).max() < 0.08
    assert_allclose(np.cov(white), np.eye(len(rows)), atol=0.1)

    idata = {"posterior": xr.Dataset({"unused": (("chain", "draw"), np.zeros((1, 400)))})}
    beta = tvp.distributions.draw_paths(idata, model=model, random_seed=0)
    assert beta.dims == ("chain", "draw", "unit", "time", "coefficient")
    mean, variance = dense.moments()[1][:, :5]
    assert np.abs((beta.mean(["chain", "draw"]) - mean) / np.sqrt(variance / 400)).max() < 4


def assert_same_density(found, expected):
    # PyMC 5 has the half-Cauchy's log(2) in single precision, which moves only the constant.
    assert_allclose(found, expected, rtol=0, atol=1e-7)
    assert_allclose(np.diff(found), np.diff(expected), rtol=0, atol=1e-9)


def density_at(model, free):
    point = dict(zip((value.name for value in model.value_vars), free, strict=True))
    return model.compile_logp(mode=INTERPRETED)(point)


@pytest.mark.parametrize("case", [{}, {"grouped": True, "latent": True, "proper": True}])
def test_to_pymc_has_the_packaged_posterior(case):
    packaged = build(example(**case))
    model, posterior = packaged.to_pymc(engine="linear"), packaged._posterior
    free = np.random.default_rng(0).normal(scale=0.5, size=(2, posterior.space.size))
    found, log_prior = posterior.space.decode(free)
    found.setdefault("sigma", np.array([0.8, 1.3]))
    points = [
        model.rvs_to_transforms[rv].forward(pt.constant(found[rv.name]), *rv.owner.inputs)
        for rv in model.free_RVs
    ]
    points = zip(*(x.eval(mode=INTERPRETED) for x in points), strict=True)
    expected = log_prior + posterior.log_likelihood(posterior.complete(found, 2, None), "marginal")
    assert_same_density([density_at(model, point) for point in points], expected)


@slow
def test_nuts_gets_the_packaged_posterior_with_every_option():
    posterior = build(example(grouped=True))._posterior.using("linear")
    model = SamplingModel(posterior)
    function, points = model.compile(), np.random.default_rng(0).normal(0, 0.5, (2, model.size))
    assert_same_density([function(x, model.data)[0] for x in points], posterior.log_density(points))
    point, steps = points[0], 1e-6 * np.eye(model.size)
    slope = function(point, model.data)[1]
    expected = (posterior.log_density(point + steps) - posterior.log_density(point - steps)) / 2e-6
    assert_allclose(slope, expected, atol=1e-6)


def test_the_page_has_the_packaged_posterior(grunfeld):
    page = runpy.run_path(str(Path(__file__).parents[2] / "models" / "rosenberg_1973.py"))["model"]
    packaged = tvp.Rosenberg(
        "invest ~ value + capital", grunfeld, unit="firm", time="year", pivot="zero"
    ).to_pymc()
    assert [x.name for x in page.value_vars] == [x.name for x in packaged.value_vars]
    for seed in range(3):
        free = np.random.default_rng(seed).normal(size=10)
        free = [free[0] + 2, *free[1:].reshape(3, 3)]
        assert density_at(page, free) == pytest.approx(density_at(packaged, free), abs=1e-8)


@slow
def test_plain_pymc_calls_work_on_the_model_and_in_spawned_workers():
    dense = example(N=8, T=10, shared=True)
    quiet = {"random_seed": 0, "progressbar": False}
    settings = {"tune": 200, "chains": 2, "nuts_sampler": "pymc", "target_accept": 0.9, **quiet}
    with build(dense, correlated=False, varying=["x1"], time_effect=False).to_pymc(sigma=1.0):
        prior = pm.sample_prior_predictive(20, random_seed=0)
        here, spawned = (
            pm.sample(100, compute_convergence_checks=False, **settings, **where)
            for where in ({"cores": 1}, {"cores": 2, "mp_ctx": "spawn"})
        )
        replicated = pm.sample_posterior_predictive(here, **quiet)
    assert prior["prior_predictive"]["y"].shape == (1, 20, 72)
    assert np.isfinite(replicated["posterior_predictive"]["y"]).all()
    assert 0.7 < here["posterior"]["sigma"].mean() < 1.3
    assert_allclose(here["posterior"]["sigma"], spawned["posterior"]["sigma"], rtol=1e-6)


def test_an_indefinite_covariance_has_no_density_and_no_draws():
    dense, cov = example(gaps=False), pt.matrix(shape=(2, 2))
    given = keywords(dense) | {"unit_cov": cov, "engine": "linear"}
    y = tvp.distributions.PanelRegression.dist(dense.X, **given)
    function = pytensor.function([cov], [pm.logp(y, dense.y.ravel()), y], mode=INTERPRETED)
    for impossible in ([[1, 1.001], [1.001, 1]], [[1, 0.5], [0, 1]]):
        density, drawn = function(impossible)
        assert density == -np.inf and np.isnan(drawn).all()
    assert all(np.isfinite(part).all() for part in function(np.ones((2, 2))))
