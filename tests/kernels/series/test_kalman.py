import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from tests import dense
from tests.examples import covariance, random_system
from tvpbayes.kernels.compiling import standard_copy
from tvpbayes.kernels.lanes import NOTHING, Known
from tvpbayes.kernels.series import kalman, simulation, smoother, stationary
from tvpbayes.kernels.start import KINDS, log_likelihood

NONE = np.empty((0, 0))
seeds = pytest.mark.parametrize("seed", range(24))


def packed(system, copies=1):
    rows = [system[name] for name in ("y", "loading", "X", "flat_start", "noise")]
    matrices = [[1.0], *(system[name] for name in ("transition", "shock", "initial")), NONE]
    return (
        kalman.Rows(*map(standard_copy, rows)),
        kalman.Systems(*(standard_copy([matrix] * copies) for matrix in matrices)),
    )


def evaluate(system, kind, known=NOTHING):
    rows, systems = packed(system)
    matrices = [part[0] for part in systems[1:]]
    moves = bool(system["transition"].size)
    return kalman.value_and_gradient(rows.width, known, KINDS[kind], moves, *rows, *matrices, NONE)


def everything(rows):
    """The readout of the states and the constants, in the order of `dense.state_space`."""
    s = rows.loading.shape[1]
    return np.eye(s + rows.regressors.shape[1], s + rows.flat_count)


@seeds
@pytest.mark.parametrize("kind", ["marginal", "profile"])
def test_likelihood_equals_dense_algebra(seed, kind):
    system = random_system(seed)
    expected = dense.state_space(**system).log_likelihood(kind)
    rows, systems = packed(system)
    n = np.isfinite(rows.y).sum()
    swept = log_likelihood(kalman.terms(rows, systems), kind, n, rows.flat_count)[0]
    assert_allclose([evaluate(system, kind)[0], swept], expected, rtol=0, atol=1e-8)


def test_scale_free_likelihood_is_the_integral_over_sigma():
    system = random_system(1)
    logs = np.linspace(-3, 4, 400)
    values = [
        evaluate(
            system | {k: system[k] * np.exp(2 * x) for k in ("noise", "shock", "initial")},
            "marginal",
        )[0]
        for x in logs
    ]
    expected = np.log(np.trapezoid(np.exp(values), logs))
    assert evaluate(system, "scale-free")[0] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("seed", range(9))
@pytest.mark.parametrize("kind", KINDS)
def test_gradient_equals_central_differences(seed, kind):
    system = random_system(seed)
    system["initial"] += 1e-3 * np.eye(len(system["shock"]))  # room to step down
    _, d_y, d_noise, slopes = evaluate(system, kind)
    found = {"y": d_y, "noise": d_noise, "shock": slopes[1], "initial": slopes[2]}
    if system["transition"].size:
        found["transition"] = slopes[0]
    for name, slope in found.items():
        expected = dense.central_differences(
            lambda value, name=name: evaluate(system | {name: value}, kind)[0], system[name]
        )
        assert_allclose(slope, expected, rtol=2e-5, atol=2e-6, err_msg=name)


@pytest.mark.parametrize(("seed", "walks"), [(3, True), (4, False)])
@pytest.mark.slow
def test_specialized_kernels_equal_the_general_one(seed, walks):
    system = random_system(seed)
    states = (0,) * len(system["shock"])
    fast = evaluate(system, "marginal", Known(states, states * walks))
    for found, expected in zip(fast, evaluate(system, "marginal"), strict=True):
        assert_allclose(found, expected, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("name", ["noise", "shock", "initial", "transition"])
@pytest.mark.parametrize("factor", [-1e3, np.nan, np.inf])
def test_an_impossible_parameter_gives_minus_infinity(name, factor):
    system = random_system(1)
    if name == "transition" and factor < 0:
        factor = 1e200
    value, *gradient = evaluate(system | {name: factor * (system[name] + 0.1)}, "marginal")
    assert value == -np.inf
    assert all(np.isfinite(part).all() for part in gradient)


@seeds
@pytest.mark.parametrize("known_start", [False, True])
def test_smoother_equals_dense_algebra(seed, known_start):
    system = random_system(seed)
    rows, systems = packed(system)
    mean, variance = smoother.smooth(rows, systems, 0).moments(everything(rows), known_start)
    reference = dense.state_space(**system)
    assert_allclose(mean, reference.paths()[0], atol=1e-8)
    assert_allclose(variance, reference.path_sds(known_start) ** 2, atol=1e-8)


@seeds
def test_simulation_smoother_has_the_exact_covariance_across_time(seed):
    system = random_system(seed)
    T, s = system["loading"].shape
    count = T * (s + 1)
    rows, systems = packed(system, count + 1)
    # A draw is linear in the normals, so unit vectors recover the whole map.
    normals = np.eye(count + 1, count, k=-1).reshape(-1, T, s + 1)
    paths = simulation.posterior_paths(rows, systems, np.ones(count + 1), normals, everything(rows))
    effects = (paths[1:] - paths[0]).reshape(count, -1)
    mean, cov = dense.state_space(**system).paths()
    assert_allclose(paths[0], mean, atol=1e-8)
    assert_allclose(effects.T @ effects, cov, atol=1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_deletion_residuals_equal_deleting_each_row(seed):
    system = random_system(seed)
    reference = dense.state_space(**system)
    residual, variance = kalman.deletion_residuals(*packed(system))
    for row in np.flatnonzero(np.isfinite(system["y"])):
        found = system["y"][row] - residual[0, row], variance[0, row]
        assert_allclose(found, reference.hiding(row).predict(row), rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_filter_equals_dense_algebra_on_the_rows_so_far(seed):
    system = random_system(seed)
    rows, systems = packed(system)
    reference = dense.state_space(**system)
    found = smoother.filter_states(rows, systems, 0, everything(rows))
    seen = np.flatnonzero(np.isfinite(rows.y))
    assert np.isnan(found.error[seen]).sum() == rows.flat_count
    for row in seen[rows.flat_count + 1 :: 3]:
        so_far = reference.hiding(slice(row + 1, None))
        assert_allclose(found.mean[row], so_far.paths()[0][row], rtol=1e-7, atol=1e-8)
        assert_allclose(found.variance[row], so_far.path_sds()[row] ** 2, rtol=1e-7, atol=1e-8)
        one_step = rows.y[row] - found.error[row], found.error_variance[row]
        assert_allclose(one_step, so_far.hiding(row).predict(row), rtol=1e-7, atol=1e-8)


def test_prior_states_have_the_dense_covariance():
    system = random_system(2)
    T, s = system["loading"].shape
    matrices = [system[name] for name in ("transition", "shock", "initial")]
    units = np.eye(T * s).reshape(-1, T, s)
    effects = np.array(
        [simulation.prior_states(*matrices, NONE, np.zeros(s), u).ravel() for u in units]
    )
    assert_allclose(effects.T @ effects, dense.state_cov(*matrices, T), atol=1e-9)


@pytest.mark.parametrize("radius", [0.0, 0.5, 0.9999])
def test_stationary_covariance_equals_scipy(radius):
    rng = np.random.default_rng(0)
    transition, shock = radius * stats.ortho_group.rvs(4, random_state=rng), covariance(rng, 4, 2)
    expected = linalg.solve_discrete_lyapunov(transition, shock)
    assert_allclose(stationary.stationary_cov(transition, shock), expected, rtol=1e-8, atol=1e-8)
    assert np.isnan(stationary.stationary_cov(np.eye(4), shock)).all()
