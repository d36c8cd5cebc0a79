"""The panel kernels against dense algebra."""

import dataclasses

import numpy as np
import pytest

from tests.dense_panel import example, stacked_filter
from tvpbayes.kernels.panel import dense, engines
from tvpbayes.kernels.panel.columns import GRADIENT, TERMS
from tvpbayes.kernels.panel.system import Dynamics, Panel
from tvpbayes.kernels.start import KINDS

CASES = {
    "plain": {},
    "latent": {"latent": True},
    "groups": {"grouped": True},
    "latent groups": {"grouped": True, "latent": True},
    "proper start": {"proper": True, "grouped": True},
    "no intercept": {"intercept": False},
    "pooled": {"varying": ()},
    "several chunks": {"T": 35, "N": 4, "varying": (2, 0, 1)},
    "many units": {"T": 4, "N": 19, "k": 1, "varying": (0,)},
}
# For the linear engine only.
OWN = {
    "fixed effects": {"fixed": True, "varying": (1, 2)},
    "weights and factors": {"scaled": True},
    "AR(1)": {"error_ar": (0.6,), "scaled": True, "proper": True},
    "all, latent": {"fixed": True, "varying": (2,), "error_ar": (0.6,), "scaled": True,
                    "latent": True},
    "all, grouped": {"fixed": True, "varying": (1, 2), "error_ar": (0.5, 0.3, -0.2), "scaled": True,
                     "grouped": True, "proper": True},
    "all, long": {"fixed": True, "varying": (), "error_ar": (0.5, -0.3), "T": 19, "N": 4},
}  # fmt: skip
SHARED = {
    "plain": {"N": 18},
    "latent": {"latent": True, "proper": True, "intercept": False},
    "pooled": {"varying": ()},
}
RUNS = [
    pytest.param(engine, case, id=f"{engine}-{name}")
    for engine in ("kalman", "linear")
    for name, case in CASES.items()
] + [pytest.param("shared", {"shared": True, **c}, id=f"shared-{n}") for n, c in SHARED.items()]
RUNS += [pytest.param("linear", case, id=name) for name, case in OWN.items()]


def inputs(model):
    v, grouped, proper = len(model.varying), model.group is not None, model.start_cov is not None
    group = model.group if grouped else np.zeros(len(model.y), dtype=np.int64)
    scale, factors = (np.zeros((0, 0)) if x is None else x for x in (model.scale, model.factors))
    varying = np.array(model.varying, dtype=np.int64)
    panel = Panel(model.y, model.X, varying, group, model.latent, True, model.fixed, scale)
    return panel, Dynamics(
        model.noise_var, model.phi, model.unit_cov, model.common_cov, np.array([model.time_var]),
        *((model.group_phi, model.group_cov) if grouped else (np.zeros(v), np.zeros((v, v)))),
        *((model.start_mean, model.start_cov) if proper else (np.zeros(0), np.zeros((0, 0)))),
        factors, np.array(model.error_ar, dtype=float),
    )  # fmt: skip


def value(engine, panel, dynamics, kind="marginal"):
    solved = engines.SOLVERS[engine](panel, dynamics, KINDS[kind], TERMS)
    return engines.log_likelihood(KINDS[kind], *solved)


def central_differences(engine, panel, dynamics, kind, name):
    part = getattr(dynamics, name)
    slopes = np.zeros_like(part)
    for index in np.ndindex(part.shape):
        step = np.zeros_like(part)
        step[index] = 1e-6
        step = (step + step.T) / 2 if name.endswith("cov") else step
        above, below = (dynamics._replace(**{name: part + s}) for s in (step, -step))
        slopes[index] = (
            value(engine, panel, above, kind) - value(engine, panel, below, kind)
        ) / 2e-6
    return slopes


@pytest.mark.parametrize(("engine", "case"), RUNS)
def test_likelihood_equals_dense_covariance(engine, case):
    model = example(**case)
    for kind in ["marginal"] + ["profile"] * (model.start_cov is None and not model.fixed):
        found = value(engine, *inputs(model), kind)
        assert found == pytest.approx(model.log_likelihood(kind), abs=1e-9)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("engine", "case"), RUNS)
def test_gradient_equals_central_differences(engine, case, kind):
    kind = "marginal" if kind == "profile" and case.get("fixed") else kind  # which is refused
    panel, dynamics = inputs(example(**case))
    _, out = engines.SOLVERS[engine](panel, dynamics, KINDS[kind], GRADIENT)
    slopes = engines.exact_gradient(panel, dynamics, KINDS[kind], 0.0, out)
    for name in (*Dynamics._fields[: 7 if case.get("grouped") else 5], "factors", "error_ar"):
        expected = central_differences(engine, panel, dynamics, kind, name)
        np.testing.assert_allclose(getattr(slopes, name), expected, 1e-6, 1e-6, err_msg=name)


@pytest.mark.parametrize("engine", engines.SOLVERS)
@pytest.mark.parametrize(
    "change",
    [
        {"phi": np.array([0.5, 1.0])},
        {"phi": np.array([np.nan, 0.5])},
        {"noise_var": np.zeros(1)},
        {"time_var": np.array([-1e-3])},
        {"unit_cov": np.array([[1.0, 1.1], [1.1, 1.0]])},
        {"unit_cov": np.diag([-1e-3, -1e-3])},
        {"common_cov": np.full((3, 3), np.inf)},
    ],
)
def test_impossible_parameters_have_no_likelihood(engine, change):
    panel, dynamics = inputs(example(shared=True))
    assert value(engine, panel, dynamics._replace(**change)) == -np.inf


@pytest.mark.parametrize(
    "name", ["plain", "no intercept", "pooled", "several chunks", "many units"]
)
def test_approximate_filter_equals_dense_filter_with_averaging(name):
    model = example(**CASES[name])
    assert stacked_filter(model)[0] == pytest.approx(model.log_likelihood(), abs=1e-9)
    found = value("approximate", *inputs(model))
    assert found == pytest.approx(stacked_filter(model, average=True)[0], abs=1e-9)
    assert (abs(found - model.log_likelihood()) > 1e-5) == bool(model.varying)


def test_approximate_filter_survives_an_indefinite_unit_covariance():
    model = example(N=3, gaps=False)
    model.X[0, :2, 2] *= 30  # so the first unit is soon known better than the population
    changes = {"phi": np.full(2, 0.999), "unit_cov": model.unit_cov / 100, "time_var": 0.0}
    model = dataclasses.replace(
        model, noise_var=model.noise_var / 1000, common_cov=np.zeros((3, 3)), **changes
    )
    expected = stacked_filter(model, average=True)[0]
    assert value("approximate", *inputs(model)) == pytest.approx(expected, rel=1e-8)


def test_approximate_filter_is_exact_for_shared_regressors():
    model = example(shared=True)
    assert value("approximate", *inputs(model)) == pytest.approx(model.log_likelihood(), abs=1e-9)


@pytest.mark.slow
def test_approximate_gradient_equals_central_differences():
    panel, dynamics = inputs(example())
    height = value("approximate", panel, dynamics)
    _, out = engines.SOLVERS["approximate"](panel, dynamics, KINDS["marginal"], TERMS)
    slopes = engines.approximate_gradient(panel, dynamics, KINDS["marginal"], height, out)
    for name in Dynamics._fields[:5]:
        expected = central_differences("approximate", panel, dynamics, "marginal", name)
        np.testing.assert_allclose(getattr(slopes, name), expected, 1e-4, 1e-5, err_msg=name)


def test_shared_form_refuses_units_that_differ():
    with pytest.raises(ValueError, match="differ in their regressors"):
        value("shared", *inputs(example()))


@pytest.mark.parametrize("seed", range(4))
def test_inverse_pivots_and_knows_its_sign(seed):
    left, right = np.random.default_rng(seed).normal(size=(2, 48, 48))
    inverse, log_det = dense.invert_one_plus(left, right, False)
    matrix = np.eye(48) + left @ right
    sign, expected = np.linalg.slogdet(matrix)
    np.testing.assert_allclose(inverse @ matrix, np.eye(48), atol=1e-10)
    np.testing.assert_allclose(log_det, expected if sign > 0 else np.nan)
