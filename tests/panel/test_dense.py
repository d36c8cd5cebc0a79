"""Fixed effects, weights and realistic errors against dense algebra, given the scales."""

import dataclasses

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special, stats

import tvpbayes as tvp
from tests.dense_panel import example
from tests.panels import both, build, frame, parameters
from tvpbayes.data.design import build_future
from tvpbayes.kernels.panel_sweep import moves
from tvpbayes.kernels.panel_sweep.likelihood import COMMON
from tvpbayes.ops.base import INTERPRETED
from tvpbayes.panel.sweep.chains import PanelChains

T, AHEAD = 7, 2
CASES = {
    "fixed effects": {"fixed": True, "varying": (1, 2)},
    "AR(1)": {"error_ar": (0.6,), "proper": True},
    "latent": {"fixed": True, "varying": (2,), "error_ar": (0.6,), "latent": True},
    "grouped": {"fixed": True, "varying": (1, 2), "error_ar": (0.5, 0.3), "grouped": True,
                "proper": True},
}  # fmt: skip


class Case:
    """A model of the first T periods, one draw with a scale for each row, and its dense twin."""

    def __init__(self, **options):
        self.dense = dense = example(T=T + AHEAD, scaled=True, **options)
        dense.y[1, 5] = 1.0  # a late entrant
        dense.factors[:, T:] = 1
        dense.noise_var = dense.noise_var[:1]
        self.offset = np.cos(np.arange(dense.y.size)).reshape(dense.y.shape)
        data = frame(dense).assign(w=dense.scale.ravel() ** -2, o=self.offset.ravel())
        data["y"] += data["o"]
        self.past, self.future = data[data["year"] < 2000 + T], data[data["year"] >= 2000 + T]
        keywords = build(dense, self.past).definition.keywords | {"weights": "w"}
        keywords |= {"effects": "fixed" if dense.fixed else None}
        keywords["errors"] = tvp.Errors(len(dense.error_ar), student=True)
        self.model = tvp.Rosenberg("y ~ x1 + x2 + offset(o)", self.past, **keywords)
        self.posterior = self.model.definition.posterior
        given = (
            parameters(dense)
            | {"nu": 1e14}
            | ({"error_ar": dense.error_ar} if dense.error_ar else {})
        )
        public = self.posterior.space.read(given) | {"tail_scale": dense.factors[None, :, :T]}
        self.draws, self.predictor = (
            self.posterior.space.from_public(public),
            self.posterior.predictor,
        )
        self.seen = self.until(T)

    def until(self, period):
        return ~np.isnan(self.dense.y) & (np.arange(T + AHEAD) < period)


@pytest.fixture(scope="module", params=CASES)
def case(request):
    return Case(**CASES[request.param])


def test_the_likelihood_and_the_paths(case):
    found = case.posterior.log_likelihood(case.draws, "marginal")[0]
    assert found == pytest.approx(case.dense.log_likelihood(seen=case.seen), abs=1e-8)
    expected = case.dense.moments(case.seen)[1][:, :5]
    found = np.array(case.predictor.path_moments(case.draws, "smoothed", AHEAD))[:, 0]
    assert_allclose(found, expected, atol=1e-7)
    filtered = np.array(case.predictor.path_moments(case.draws, "filtered"))[:, 0]
    for t in (5, 6):
        assert_allclose(
            filtered[:, :, t], case.dense.moments(case.until(t + 1))[1][:, :5, t], atol=1e-7
        )
    assert np.isnan(filtered[0, 1, 4, 0]) == case.dense.fixed


def test_draws_of_the_paths_and_the_future(case):
    many, rng = case.draws.take(np.zeros(3000, int)), np.random.default_rng(0)
    rows, paths = case.dense.moments(case.seen)
    future = build_future(case.predictor.design, case.future)
    pairs = [(case.predictor.draw_paths(many, rng), paths[:, :5, :T])]
    pairs += [
        (case.predictor.draw_forecasts(many, future, rng) - case.offset[:, T:], rows[..., T:])
    ]
    for drawn, (mean, variance) in pairs:
        z = (drawn - mean) / np.sqrt(variance)
        assert np.abs(z.mean(axis=0)).max() < 4 / np.sqrt(3000)
        assert_allclose(z.std(axis=0), 1, atol=4 / np.sqrt(6000))


def test_forecasts_of_each_unit_and_of_their_sum(case):
    future = build_future(case.predictor.design, case.future)
    found = np.array(case.predictor.forecast_moments(case.draws, future))[:, 0, 0]
    expected = case.dense.moments(case.seen)[0][..., T:] + [
        case.offset[:, T:],
        np.zeros((5, AHEAD)),
    ]
    assert_allclose(found, expected, rtol=1e-5)
    cov = case.dense.posterior(case.seen)[1][: 5 * (T + AHEAD), : 5 * (T + AHEAD)]
    sums = np.diag(cov.reshape(5, T + AHEAD, 5, T + AHEAD).sum(axis=(0, 2)))[T:]
    found = np.array(case.predictor.forecast_moments(case.draws, future, aggregate=True))[:, 0, 0]
    assert_allclose(found, [expected[0].sum(axis=0), sums], rtol=1e-5)


def test_each_row_given_the_others_and_given_the_earlier_ones(case):
    dense, deleted = case.dense, np.array(case.predictor.deletion_residuals(case.draws))[:, 0]
    for n, t in ((0, 0), (2, 2), (3, 5), (4, 6)):
        others = case.seen.copy()
        others[n, t] = False
        mean, variance = dense.moments(others)[0][:, n, t]
        assert_allclose(deleted[:, n, t], [dense.y[n, t] - mean, variance], atol=1e-7)
    stepped = np.array(case.predictor.one_step(case.draws))[:, 0]
    mean, variance = dense.moments(case.until(6))[0][:, :, 6]
    expected = np.array([dense.y[:, 6] - mean, variance])
    assert_allclose(stepped[..., 6][:, case.seen[:, 6]], expected[:, case.seen[:, 6]], atol=1e-7)
    assert np.isnan(stepped[0, 1, 5]) == dense.fixed


def test_leaving_a_row_out_integrates_over_its_tail_scale(case):
    draws = dataclasses.replace(case.draws, values=case.draws.values | {"nu": np.array([5.0])})
    found = case.predictor.pointwise(draws, np.random.default_rng(0), False)[0, 0, 3, 2]
    others, grid, heights = case.seen.copy(), np.exp(np.linspace(-3, 6, 28)), []
    others[3, 2] = False
    for scale in grid:
        factors = case.dense.factors.copy()
        factors[3, 2] = scale
        own = dataclasses.replace(case.dense, factors=factors)
        heights.append([own.log_likelihood(seen=x) for x in (case.seen, others)])
    prior = stats.invgamma.logpdf(grid, 2.5, scale=2.5) + np.log(grid)
    assert found == pytest.approx(
        np.subtract(*special.logsumexp(heights + prior[:, None], 0)), abs=1e-3
    )


def test_the_sweep_has_the_same_likelihood(case):
    chains = PanelChains(case.posterior.likelihood, case.posterior.space)
    walker, gaps = chains.new_chain(0, np.random.default_rng(0), lambda done: None), []
    for _ in range(4):
        walker.fill(record := chains.new_record(1), 2)
        moves.move(walker.problem, walker.state, walker.rows, walker.tuning, COMMON, walker.rng)
        record.point[:] = walker.state.point[0]
        expected = case.posterior.log_likelihood(chains.to_draws(record, walker.rng), "marginal")
        gaps.append(walker.state.log_likelihood[0] - expected[0])
    assert np.ptp(gaps) < 1e-7


def test_the_pymc_model_has_the_likelihood_and_its_gradient(grunfeld):
    data = grunfeld[grunfeld["year"] < 1941].assign(w=lambda x: 1 + x["capital"] % 3)
    model = tvp.search_model(
        "log(invest) ~ log(value) + offset(capital / 1000)", data, unit="firm", time="year",
        weights="w", errors=tvp.Errors(2, True, True, True),
    )  # fmt: skip
    own, posterior, rng = model.to_pymc(), model.definition.posterior, np.random.default_rng(0)
    point = {k: x + 0.3 * rng.normal(size=x.shape) for k, x in own.initial_point().items()}
    point["structure"] = np.array([3])
    names = [x.name for x in (*posterior.space.reported, *posterior.space.latents)]
    outputs = own.replace_rvs_by_values([own[name] for name in names])
    values = own.compile_fn([*outputs, own.observedlogp], inputs=own.value_vars, mode=INTERPRETED)(
        point
    )
    draws = posterior.space.from_public({k: x[None] for k, x in zip(names, values, strict=False)})
    assert values[-1] == pytest.approx(posterior.log_likelihood(draws, "marginal")[0], abs=1e-8)
    logp, slopes = own.compile_logp(mode=INTERPRETED), own.compile_dlogp(mode=INTERPRETED)(point)
    free = [x.name for x in own.continuous_value_vars]
    steps = {name: 1e-6 * rng.normal(size=point[name].shape) for name in free}
    above, below = (logp(point | {k: point[k] + sign * steps[k] for k in free}) for sign in (1, -1))
    assert slopes @ np.hstack([steps[k].ravel() for k in free]) == pytest.approx(
        (above - below) / 2, rel=1e-5
    )


@pytest.mark.parametrize("weights", [None, "w"])
def test_constant_slopes_are_the_within_estimator(grunfeld, weights):
    data = grunfeld.drop([0, 1, 25, 219]).assign(w=lambda x: 1 / x["value"])
    model = tvp.Rosenberg(
        "invest ~ value + capital", data, unit="firm", time="year", weights=weights, varying=[],
        common_drift=False, effects="fixed",
    )  # fmt: skip
    expected = smf.wls(
        "invest ~ 0 + firm + value + capital", data, weights=data["w"] if weights else 1
    ).fit()
    fit = model.fit_ml()
    last = fit.coefficients().query("time == 1954").set_index(["coefficient", "unit"])
    for name, row in {"value": ("value", "IBM"), "firm[IBM]": ("Intercept", "IBM")}.items():
        assert_allclose(
            last.loc[row, ["mean", "sd"]].astype(float),
            [expected.params[name], expected.bse[name]],
            rtol=1e-7,
        )
    assert fit.params["sigma"] == pytest.approx(np.sqrt(expected.scale))
    level = fit.population().iloc[0]
    assert level["mean"] == pytest.approx(expected.params[:11].mean(), abs=0.1 * level["sd"])


def test_each_unit_pivots_at_its_own_means():
    dense = example(fixed=True, varying=(1, 2), gaps=False)
    data, means = frame(dense), dense.X.mean(axis=1, keepdims=True) * [0, 1, 1]
    fit = build(dense, data, effects="fixed", pivot=None).fit_ml(fixed=parameters(dense))
    mean = dataclasses.replace(dense, X=dense.X - means).moments()[1][0, :5]
    mean[..., 0] -= (mean * means).sum(axis=-1)
    assert_allclose(both(fit.coefficients(), mean.shape)[0], mean, atol=1e-8)
