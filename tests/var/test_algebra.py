"""The batched algebra against dense formulas, at random coefficients."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats

from tests.var import dense
from tvpbayes.data.design.variables import Variables
from tvpbayes.var import signs
from tvpbayes.var.algebra import System, constants, without_memory
from tvpbayes.var.forecasts import normal_future

SHAPES = pytest.mark.parametrize(("n", "p"), [(2, 1), (3, 2), (4, 3)])


def random_system(n, p, *shape):
    rng = np.random.default_rng([n, p])
    variables = Variables.read(list("abcd"[:n]), p, "x")
    betas = [0.3 * rng.normal(size=(*shape, 2 + n * p + i)) for i in range(n)]
    return variables, betas, System.of(variables, betas, rng.uniform(0.5, 2, (*shape, n)))


@SHAPES
def test_the_reduced_form_solves_the_equations(n, p):
    variables, betas, system = random_system(n, p, 1)
    rng = np.random.default_rng(0)
    before, shocks, x = rng.normal(size=n * p), rng.normal(size=n), rng.normal(size=(1, 1))
    y = []
    for beta, shock in zip(betas, shocks * system.sd[0], strict=True):
        y.append(beta[0] @ np.r_[1, before, y, x[0]] + shock)
    pushes = system.impact[0] @ constants(variables, betas, x)[0] + system.root[0] @ shocks
    np.testing.assert_allclose(pushes + system.lags[0] @ before, y)


@SHAPES
def test_responses_shares_and_roots(n, p):
    system = random_system(n, p, 12)[2]
    found = system.responses(system.root, 6), system.variance_shares(7), system.explosive()
    for lags, root, responses, shares, wild in zip(system.lags, system.root, *found, strict=True):
        expected = dense.moving_average(lags, 6) @ root
        np.testing.assert_allclose(responses, expected, atol=1e-12)
        variances = np.diag(sum(x @ x.T for x in expected))
        np.testing.assert_allclose(shares, (expected**2).sum(axis=0) / variances[:, None])
        far = np.abs(dense.moving_average(lags, 400)[-20:]).max() if n == 2 else None
        assert far is None or wild == (far > 1)


def test_a_root_of_one_is_explosive_and_one_just_below_is_not():
    lags = np.array([[[a, 0, 0.5, 0], [9, 0.2, 0, 0]] for a in (0.499, 0.501)])
    assert System(np.eye(2), lags, np.ones((2, 2))).explosive().tolist() == [False, True]


@SHAPES
def test_a_conditional_future_is_that_of_dense_conditioning(n, p):
    system, rng = random_system(n, p, 3, 6)[2], np.random.default_rng(1)
    pushes, before, given = (
        rng.normal(size=(3, 6, n)),
        rng.normal(size=n * p),
        np.full((6, n), np.nan),
    )
    given[[0, 1, 3], -1], given[2, 0] = (1.0, -2.0, 0.5), 3.0
    means, variances, _, density = normal_future(system, pushes, before, given, 0 * pushes)
    free = normal_future(system, pushes, before, np.nan * given, 0 * pushes)
    # A draw is linear in its normals, so unit vectors give its whole covariance.
    units = np.eye(6 * n).reshape(-1, 6, n)
    for d, own in enumerate(map(system.take, range(3))):
        constant = (own.impact @ pushes[d, ..., None])[..., 0]
        mean, cov = dense.future(own.lags, constant, own.root @ own.root.mT, before)
        np.testing.assert_allclose([x[d].ravel() for x in free[:2]], [mean, np.diag(cov)])
        mean, cov, log_density = dense.conditioned(mean, cov, given)
        np.testing.assert_allclose(means[d].ravel(), mean, atol=1e-9)
        np.testing.assert_allclose(variances[d].ravel(), np.diag(cov), atol=1e-9)
        assert density[d] - 2 * np.log(2 * np.pi) == pytest.approx(log_density)
        copies = [d] * len(units)
        y = normal_future(system.take(copies), pushes[copies], before, given, units)[2]
        steps = y.reshape(len(units), -1) - mean
        np.testing.assert_allclose(steps.T @ steps, cov, atol=1e-9)


def test_a_scenario_moves_only_its_own_shocks():
    n, steps = 3, 5
    system = random_system(n, 2, 1, steps)[2]
    rng = np.random.default_rng(1)
    pushes = rng.normal(size=(1, steps, n))
    before = rng.normal(size=2 * n)
    given = np.full((steps, n), np.nan)
    given[[0, 2], 1] = 1.0, -2.0
    means, variances, _, density = normal_future(system, pushes, before, given, 0 * pushes, [1])
    one = system.take(0)
    constant = (one.impact @ pushes[0, ..., None])[..., 0]
    mean = dense.future(one.lags, constant, one.root @ one.root.mT, before)[0]
    loadings = []
    for step, shock in np.ndindex(steps, n):
        pushed = constant + np.eye(steps)[step, :, None] * one.root[step, :, shock]
        loadings.append(dense.future(one.lags, pushed, one.root, before)[0] - mean)
    loadings = np.transpose(loadings)
    fixed = [1, 7]
    gain = loadings[:, 1::n] @ np.linalg.pinv(loadings[fixed, 1::n])
    left = loadings - gain @ loadings[fixed]
    np.testing.assert_allclose(means.ravel(), mean + gain @ ([1, -2] - mean[fixed]), atol=1e-9)
    np.testing.assert_allclose(variances.ravel(), (left**2).sum(axis=1), atol=1e-9)
    assert not density.any()


@pytest.mark.parametrize("spans", [(1, 1, 1), (4, 1, 6)])
def test_ar_errors_and_sums_are_those_of_the_equations_as_written(spans):
    """With coefficients that change in every period, and with the first period's held."""
    rng = np.random.default_rng(0)
    variables = Variables.read(dense.NAMES, 2, None)
    steps = 7
    betas = [0.3 * rng.normal(size=(1, steps, 7 + i)) for i in range(3)]
    error_ar = 0.4 * rng.normal(size=(1, 3, 2))
    sd = rng.uniform(0.5, 2, (1, steps, 3))
    earlier = rng.normal(size=(1, 2, 3))
    before = rng.normal(size=(max(2, max(spans) - 1), 3))

    def as_written(shocks):
        errors = dense.ar_errors(error_ar[0], shocks * sd[0], earlier[0])
        parts = dense.run_equations(variables, [x[0] for x in betas], errors, before)
        return dense.summed(np.vstack([before, parts]), spans)[len(before) :]

    system = System.of(variables, betas, sd, error_ar[:, None], in_sequence=True).summing(spans)
    pushes = without_memory(constants(variables, betas, np.empty((steps, 0))), error_ar, -earlier)
    mean = system.unfold(system.impact @ pushes[..., None], before[::-1].ravel())[0, ..., 0]
    np.testing.assert_allclose(mean, as_written(0.0), atol=1e-10)
    effects = np.array([as_written(x) - mean for x in np.eye(steps * 3).reshape(-1, steps, 3)])
    expected = np.einsum("sti,stj->tij", effects, effects)
    np.testing.assert_allclose(system.covariances()[0], expected, atol=1e-10)

    held = System.of(variables, [x[:, 0] for x in betas], sd[:, 0], error_ar).summing(spans)
    responses = held.responses(held.impact, steps - 1)[0]
    slopes = [np.tile(np.r_[0, x[0, 0, 1:]], (steps, 1)) for x in betas]
    for shock in range(3):
        impulse = np.outer(np.eye(steps)[0], np.eye(3)[shock])
        errors = dense.ar_errors(error_ar[0], impulse, np.zeros((2, 3)))
        parts = dense.run_equations(variables, slopes, errors, 0 * before)
        np.testing.assert_allclose(responses[..., shock], dense.summed(parts, spans), atol=1e-10)
    squares = ((responses * sd[0, 0]) ** 2).sum(axis=0)
    np.testing.assert_allclose(held.variance_shares(steps)[0], squares / squares.sum(1)[:, None])
    order = np.array([2, 0, 1])
    other = held.reordered(order)
    np.testing.assert_allclose(other.responses(other.impact, steps - 1)[0], responses[:, order])


def test_shares_far_ahead_neither_overflow_nor_fill_the_memory():
    system = random_system(3, 2, 200)[2]
    system = System(system.impact, 3 * system.lags, system.sd)
    tracemalloc.start()
    shares = system.variance_shares(1000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert system.explosive().mean() > 0.9
    np.testing.assert_allclose(shares.sum(axis=-1), 1)
    assert peak < 50 * shares.nbytes
    squares = (system.responses(system.root, 39) ** 2).sum(axis=1)
    np.testing.assert_allclose(system.variance_shares(40), squares / squares.sum(-1)[..., None])


def test_the_shock_that_no_rotation_gives_is_named(monkeypatch):
    """The first variable's response changes its sign after one period."""
    monkeypatch.setattr(signs, "_MOST_TRIED", 8000)
    responses = np.array([[np.eye(2), np.diag([-0.5, 0.5])]])
    rules = {"lasting": np.array([0.0, 1]), "fleeting": np.array([1.0, 0])}
    with pytest.raises(ValueError, match=r"No shock has the signs of 'fleeting'\."):
        signs.rotate(responses, rules, "in 2001", np.random.default_rng(0))


def test_kept_rotations_are_those_of_scipys_uniform_ones():
    """Two draws that meet the signs at different rates, with two shocks and two horizons."""
    roots = np.array([dense.ROOT, dense.ROOT * [[1, 1, 1], [-1, 1, 1], [1, 1, 1]]])
    responses = dense.moving_average(dense.LAGS, 1) @ roots[:, None]
    rules = {"demand": np.array([1.0, 1, 0]), "supply": np.array([-1.0, 0, 1])}
    draws, rotations, share = signs.rotate(responses, rules, "", np.random.default_rng(0))
    np.testing.assert_allclose(rotations.mT @ rotations, [np.eye(2)] * len(draws), atol=1e-9)

    every = stats.ortho_group.rvs(3, 150_000, random_state=1)[..., :2]
    wanted = np.transpose(list(rules.values()))
    met = [(x[:, None] @ every * wanted >= 0).all(axis=(0, 2, 3)) for x in responses]
    assert draws.mean() == pytest.approx(met[1].sum() / np.sum(met), abs=0.025)
    assert share == pytest.approx(4 * np.mean(met), rel=0.08)  # either column may be mirrored
    for ours, theirs in zip(
        rotations[draws == 0].T.reshape(6, -1), every[met[0]].T.reshape(6, -1), strict=True
    ):
        assert stats.ks_2samp(ours, theirs).pvalue > 1e-3
