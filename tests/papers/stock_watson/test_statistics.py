import numpy as np
import pytest
from numpy.testing import assert_allclose

import tvpbayes as tvp
from tests.papers.stock_watson import dense
from tvpbayes.papers.stock_watson import inversion

SINGULAR = [[1.0, 0.5, 0.0], [0.5, 0.25, 0.0], [0.0, 0.0, 0.0]]


def computed(formula, data, trim=0.15, **options):
    statistics, residuals = tvp.StockWatson(formula, data, **options)._statistics(trim, "paper")
    return statistics.of(residuals[:, None])[0], statistics.sequence(residuals)


@pytest.mark.parametrize("names", [(), ("x", "z")])
@pytest.mark.parametrize("order", [0, 2])
@pytest.mark.parametrize("missing", [(), (0, 17, *range(40, 70), 119)])
def test_statistics_equal_dense_algebra(names, order, missing):
    data = dense.example(120, missing=missing)
    y, X = dense.arrays(data, names)
    expected = dense.statistics(y, X, dense.ar_step(y, X, order))
    found = computed(" + ".join(["y ~ 1", *names]), data, ar=order)
    assert_allclose(found[0], expected[0], rtol=1e-10)
    assert_allclose(found[1], expected[1], rtol=1e-8, atol=1e-10)


def test_singular_shock_cov_and_another_trim():
    data = dense.example()
    y, X = dense.arrays(data)
    expected = dense.statistics(y, X, dense.ar_step(y, X, 1), SINGULAR, trim=0.25)[0]
    found = computed("y ~ x + z", data, trim=0.25, ar=1, shock_cov=SINGULAR)[0]
    assert_allclose(found, expected, rtol=1e-10)


@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize(
    "column",
    [
        np.arange(80) >= 40,
        np.arange(80) == 30,
        np.where(np.arange(80) < 25, 3.0, np.cos(np.arange(80))),
    ],
    ids=["step", "single row", "constant at first"],
)
def test_regime_without_variation_tests_fewer_coefficients(column, order):
    data = dense.example().assign(z=1.0 * column)
    y, X = dense.arrays(data)
    expected = dense.statistics(y, X, dense.ar_step(y, X, order))[0]
    assert_allclose(computed("y ~ x + z", data, ar=order)[0], expected, rtol=1e-8)


def test_dates_with_nothing_to_compare_are_left_out():
    data = dense.example().assign(z=1.0 * (np.arange(80) >= 40))
    y, X = dense.arrays(data)
    found, F = computed("y ~ z - 1", data)
    assert len(F) == 68 - 40
    assert_allclose(found, dense.statistics(y, X[:, 2:])[0], rtol=1e-8)


def test_exponential_wald_does_not_overflow():
    data = dense.example(200)
    data["y"] += 300.0 * (np.arange(200) >= 100)
    found, F = computed("y ~ 1", data)
    assert F.max() > 1e5
    assert_allclose(found, dense.statistics(*dense.arrays(data, ()))[0], rtol=1e-8)


def test_break_without_noise_stays_finite():
    data = dense.example().assign(y=1.0 * (np.arange(80) >= 40))
    found, _ = computed("y ~ 1", data)
    assert np.isfinite(found).all()
    assert found[3] > 1e12


@pytest.mark.parametrize(
    ("formula", "change"),
    [
        ("y ~ x + z", lambda d: d.assign(y=d.y * 1e8, x=d.x * 1e-8)),
        ("y ~ x + z", lambda d: d.assign(y=d.y * 1e-8, z=d.z * 1e8)),
        ("y ~ x + z", lambda d: d.assign(y=d.y + 1e9)),
        ("y ~ x + z", lambda d: d.assign(x=d.x + 1e7)),
        ("y ~ z + x", lambda d: d),
    ],
)
def test_units_and_column_order_do_not_matter(formula, change):
    data = dense.example()
    expected = computed("y ~ x + z", data, ar=2)[0]
    assert_allclose(computed(formula, change(data), ar=2)[0], expected, rtol=1e-5)


def test_one_pass_serves_every_lam():
    statistics, _ = tvp.StockWatson("y ~ x", dense.example(), ar=1)._statistics(0.15, None)
    parts = statistics.regression.draw(5, np.random.default_rng(0))
    grid = np.array([0.0, 3.0, 2000.0])
    separate = [statistics.of(parts[:, 0] + lam * parts[:, 1]) for lam in grid]
    assert_allclose(statistics.along(parts, grid), np.stack(separate, axis=1), rtol=1e-9)


@pytest.mark.parametrize("shock_cov", [None, SINGULAR])
def test_simulation_draws_from_the_model(shock_cov):
    """Across gaps and through the AR filter, the responses have the likelihood's covariance."""
    data, ar = dense.example(40, missing=(5, *range(15, 22))), [0.5, -0.2]
    y, X = dense.arrays(data)
    model = tvp.StockWatson("y ~ x + z", data, ar=2, shock_cov=shock_cov)
    parts = model._statistics(0.15, ar)[0].regression.draw(100_000, np.random.default_rng(0))
    V = dense.covariance(y, X, 1.0, 10.0, ar, shock_cov)
    expected = dense.filtered(dense.filtered(V, y, ar).T, y, ar)
    white = np.linalg.solve(np.linalg.cholesky(expected), parts[:, 0] + 10 * parts[:, 1])
    assert_allclose(np.cov(white), np.eye(len(white)), atol=0.02)


def test_inversion_of_a_curve_that_dips():
    grid = np.array([0.0, 1.0, 2.0, 3.0])
    draws = np.tile(np.array([1.0, 3.0, 2.0, 5.0])[:, None], (9, 1, 6))
    curves = inversion.quantile_curves(draws, [0.5])[0]
    found = inversion.invert(grid, curves, np.array([0.5, 1.0, 2.0, 4.0, 5.0, 5.1]))
    assert_allclose(found, [0, 0, 0.5, 2.5, 3, np.inf])
