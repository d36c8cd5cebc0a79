import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import tvpbayes as tvp
from tests import dense
from tests.examples import covariance, random_system
from tvpbayes.ops.base import INTERPRETED
from tvpbayes.ops.kalman import DataGradient

# Warnings are errors here, so a fall back to Numba's object mode would fail these tests.
modes = pytest.mark.parametrize("mode", [INTERPRETED, "NUMBA"], ids=["python", "numba"])


def check(build, point, reference, mode):
    """The value against `reference`, and the gradient against its central differences."""
    inputs = {name: pt.tensor(name, shape=np.shape(value)) for name, value in point.items()}
    value = build(**inputs)
    variables = list(inputs.values())
    function = pytensor.function(variables, [value, *pt.grad(value, variables)], mode=mode)
    found, *slopes = function(*point.values())
    assert found == pytest.approx(reference(**point), abs=1e-8)
    for name, slope in zip(point, slopes, strict=True):
        expected = dense.central_differences(
            lambda moved, name=name: reference(**point | {name: moved}), point[name]
        )
        assert_allclose(slope, expected, rtol=1e-5, atol=1e-6, err_msg=name)
    return function


@modes
def test_kalman_with_every_input_free(mode):
    system = random_system(4)
    free = {name: system.pop(name) for name in ("y", "noise", "transition", "shock", "initial")}

    def build(y, noise, transition, shock, initial):
        return tvp.ops.kalman_log_likelihood(
            y, system["X"], noise_var=noise, shock_cov=shock, transition=transition,
            initial_cov=initial, loading=system["loading"], flat_start=system["flat_start"],
        )  # fmt: skip

    check(build, free, lambda **free: dense.state_space(**system, **free).log_likelihood(), mode)


@pytest.mark.slow
def test_kalman_with_a_scale_for_each_shock():
    system = random_system(4)
    free = {name: system.pop(name) for name in ("noise", "transition", "shock", "initial")}
    free["scales"] = np.random.default_rng(0).uniform(0, 2, system["loading"].shape).round(0)

    def build(noise, transition, shock, initial, scales):
        return tvp.ops.kalman_log_likelihood(
            system["y"], system["X"], noise_var=noise, shock_cov=shock, transition=transition,
            initial_cov=initial, loading=system["loading"], flat_start=system["flat_start"],
            shock_scale=scales,
        )  # fmt: skip

    check(build, free, lambda **free: dense.state_space(**system, **free).log_likelihood(), "NUMBA")


@modes
def test_random_walks_by_default(mode):
    y, X = (random_system(3)[name] for name in ("y", "X"))

    def build(noise, shock):
        return tvp.ops.kalman_log_likelihood(y, X, noise_var=noise, shock_cov=shock, kind="profile")

    def reference(noise, shock):
        cov = np.kron(dense.arima_cov(len(y), 1), np.diag(shock))
        return dense.Dense(y, X, dense.levels(*X.shape), cov, noise).log_likelihood("profile")

    shock = np.linspace(0.1, 0.3, X.shape[1])
    function = check(build, {"noise": 1.2, "shock": shock}, reference, mode)
    value, *slopes = function(-1.0, shock)
    assert value == -np.inf
    assert not np.hstack(slopes).any()


@modes
def test_spectral(mode):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(15, 2))

    def reference(y, variances):
        return dense.Dense(
            y, X, dense.levels(15, 2), np.zeros((30, 30)), variances
        ).log_likelihood()

    point = {"y": rng.normal(size=15), "variances": rng.uniform(1, 2, 15)}
    check(
        lambda y, variances: tvp.ops.spectral_log_likelihood(y, X, variances),
        point,
        reference,
        mode,
    )


@modes
def test_stationary_cov(mode):
    rng = np.random.default_rng(0)
    weights = rng.normal(size=(3, 3))
    check(
        lambda F, Q: (weights * tvp.ops.stationary_cov(F, Q)).sum(),
        {"F": 0.3 * rng.normal(size=(3, 3)), "Q": covariance(rng, 3)},
        lambda F, Q: (weights * linalg.solve_discrete_lyapunov(F, Q)).sum(),
        mode,
    )


def test_bad_ranks_shapes_and_kinds_are_refused():
    y, X, good = np.zeros(5), np.ones((5, 1)), {"noise_var": 1.0, "shock_cov": np.ones(1)}
    with pytest.raises(ValueError, match="regressors must have 2 dimensions"):
        tvp.ops.kalman_log_likelihood(y, y, **good)
    with pytest.raises(ValueError, match="kind must be"):
        tvp.ops.kalman_log_likelihood(y, X, kind="exact", **good)
    with pytest.raises(ValueError, match="differ in their rows"):
        tvp.ops.kalman_log_likelihood(y[1:], X, **good).eval(mode=INTERPRETED)
    with pytest.raises(ValueError, match="for each state"):
        tvp.ops.kalman_log_likelihood(y, X, noise_var=1, shock_cov=np.ones(2)).eval(
            mode=INTERPRETED
        )


def test_a_gradient_that_does_not_exist_is_an_error_and_not_zero():
    X = pt.matrix(shape=(5, 1))
    value = tvp.ops.kalman_log_likelihood(np.zeros(5), X, noise_var=1.0, shock_cov=np.ones(1))
    with pytest.raises(pytensor.gradient.NullTypeGradError):
        pt.grad(pt.grad(value, X).sum(), X)


@pytest.mark.parametrize("name", ["shock_cov", "initial_cov"])
def test_an_indefinite_covariance_is_impossible_and_a_singular_one_is_not(name):
    rng = np.random.default_rng(0)
    y, X, cov = rng.normal(size=30), rng.normal(size=(30, 2)), pt.matrix(shape=(2, 2))
    given = {"noise_var": 1.0, "shock_cov": np.eye(2), "initial_cov": np.eye(2), name: cov}
    value = tvp.ops.kalman_log_likelihood(y, X, **given)
    variable = tvp.distributions.KalmanRegression.dist(X, **given)
    outputs = [value, pm.logp(variable, y), pt.grad(value, cov), variable]
    function = pytensor.function([cov], outputs, mode=INTERPRETED)
    height, density, slope, drawn = function(np.array([[1, 2], [2, 1]]) / 1000)
    assert height == density == -np.inf and not slope.any() and np.isnan(drawn).all()
    height, density, slope, drawn = function(np.array([[1, 2], [2, 4]]) / 1000)
    assert height == pytest.approx(function(np.array([[1, 2], [2, 4 + 1e-9]]) / 1000)[0])
    assert height == density and np.isfinite(slope).all() and np.isfinite(drawn).all()


@pytest.mark.parametrize(
    "kind", ["marginal", pytest.param("profile", marks=pytest.mark.slow), "scale-free"]
)
@pytest.mark.slow
def test_kalman_with_free_regressors_and_missing_rows(kind):
    system = random_system(4)
    system["y"][[0, 3, 4]] = np.nan
    scales = np.random.default_rng(0).uniform(0.5, 2, system["loading"].shape)
    free = {name: system.pop(name) for name in ("X", "loading")}

    def build(X, loading):
        return tvp.ops.kalman_log_likelihood(
            system["y"], X, noise_var=system["noise"], shock_cov=system["shock"], loading=loading,
            transition=system["transition"], initial_cov=system["initial"], shock_scale=scales,
            flat_start=system["flat_start"], kind=kind,
        )  # fmt: skip

    def reference(**free):
        if kind == "scale-free":  # tests/kernels checks its value against an integral
            return value(**free)
        return dense.state_space(**system, **free, scales=scales).log_likelihood(kind)

    inputs = [pt.tensor(name, shape=array.shape) for name, array in free.items()]
    value = pytensor.function(inputs, build(*inputs), mode=INTERPRETED)
    check(build, free, reference, INTERPRETED)


def test_regressors_that_are_data_cost_no_second_pass():
    X = np.random.default_rng(0).normal(size=(9, 2))
    size = pt.scalar("size")

    def passes(regressors):
        value = tvp.ops.kalman_log_likelihood(
            X[:, 0], regressors, noise_var=size, shock_cov=np.eye(2)
        )
        function = pytensor.function([size], pt.grad(value, size), mode=INTERPRETED)
        return sum(isinstance(node.op, DataGradient) for node in function.maker.fgraph.apply_nodes)

    assert passes(X) == 0
    assert passes(size * X) == 1
