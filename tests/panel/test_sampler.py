"""The sweep of a panel against quadrature, importance sampling and its prior."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import tvpbayes as tvp
from benchmarks.calibration import panel_search, ranks
from benchmarks.panels.study import scores, simulate
from tests.series.sweep.test_gibbs import QUIET, assert_same_mean

pytestmark = pytest.mark.filterwarnings("ignore:The fit may not have converged")
COLUMNS = {"unit": "unit", "time": "time"}


@pytest.fixture(scope="module")
def data():
    table = simulate("differs", "normal", 0, 6, 8)[0].drop([0, 1, 20])
    return table.assign(group=table["unit"] % 2, z=np.cos(table.index))


@pytest.mark.slow
@pytest.mark.parametrize("norm", ["latent", "sample"])
def test_the_structures_have_the_probabilities_of_their_evidences(data, norm):
    shared = {**COLUMNS, "effects": "fixed", "errors": tvp.Errors(1)}
    chosen = tvp.Rosenberg("y ~ x", data, common_drift=["x"], norm=norm, choose=True, **shared)
    differs = {"norm": norm, "priors": {"phi": tvp.Prior("Uniform", lower=0.5, upper=1)}}
    each = [
        tvp.Rosenberg("y ~ x", data, common_drift=drifts, **own, **shared).log_evidence(
            random_seed=1
        )
        for drifts in (False, ["x"])
        for own in ({"varying": []}, differs)
    ]
    expected = special.softmax([x.value for x in each] + np.log([3, 1, 1, 1]))
    assert_allclose(
        chosen.fit(2000, chains=2, tune=300, thin=1, **QUIET).structures().loc["x"],
        expected,
        atol=0.025,
    )


@pytest.mark.parametrize(
    "options",
    [
        {"varying": ["x"], "common_drift": False, "norm": "latent", "groups": "group"},
        {"varying": [], "correlated": True, "errors": tvp.Errors(heteroskedastic=True)},
        {
            "varying": ["x"], "common_drift": False, "time_effect": True, "effects": "fixed",
            "priors": {
                "sigma": tvp.Prior("Uniform", lower=0.5, upper=1.2),
                "unit_sd": tvp.Prior("HalfNormal", sigma=0.2),
                "time_ratio": tvp.Prior("Uniform", lower=0.1, upper=1),
                "start": tvp.Prior("Normal", mu=0, sigma=0.2),
            },
        },
    ],
    ids=["groups", "correlated", "priors"],
)  # fmt: skip
@pytest.mark.slow
def test_gibbs_and_importance_sampling_agree(data, options):
    model = tvp.Rosenberg("y ~ x", data, **COLUMNS, **options)
    found = model.fit(
        1500, chains=2, method="gibbs", tune=300, thin=1, **QUIET
    ).ensemble.run.sampled
    expected = model.fit(750, chains=2, method="importance", **QUIET).ensemble.run.sampled
    for name in expected:
        assert_same_mean(np.arcsinh(found[name]), np.arcsinh(expected[name]), name)


@pytest.mark.slow
def test_the_scales_agree_with_weighted_draws_from_their_prior(data):
    """The likelihood at given scales is checked against dense algebra elsewhere."""
    errors = tvp.Errors(1, volatility=True, student=True)
    model = tvp.Rosenberg(
        "y ~ x", data.query("unit < 3 and time < 6"), **COLUMNS, varying=[], common_drift=False,
        effects="fixed", noise="pooled", errors=errors,
    )  # fmt: skip
    posterior, rng, count = model.definition.posterior, np.random.default_rng(0), 30_000
    nu, half = 2 + rng.gamma(2, 10, count), np.abs(rng.standard_normal((2, count)))
    found = {
        "error_ar_pacf": rng.uniform(-1, 1, (count, 1)), "nu_excess": nu - 2, "vol_sd": half[0],
        "vol_persistence": rng.beta(9, 1.5, count), "vol_shock": rng.standard_normal((count, 6)),
        "noise_spread": half[1], "noise_shock": rng.standard_normal((count, 3)),
        "tail_scale": nu[:, None, None] / rng.chisquare(nu[:, None, None], (count, 3, 6)),
    }  # fmt: skip
    prior = posterior.complete(found, count, rng)
    weights = special.softmax(posterior.log_likelihood(prior, "scale-free"))
    fit = model.fit(3000, chains=2, tune=300, thin=1, **QUIET).ensemble.run.sampled
    for name in fit:
        own = np.arcsinh(prior.values.get(name, prior.sigma)).reshape(count, -1)
        chosen = own[rng.choice(count, (2, 1000), p=weights)]
        assert_same_mean(np.arcsinh(fit[name]), chosen, name)


def test_a_seed_gives_the_same_draws_on_any_number_of_threads(data):
    model = tvp.search_model("y ~ x", data, **COLUMNS)
    one, two = (model.fit(20, chains=3, tune=20, cores=n, **QUIET).ensemble.draws for n in (1, 2))
    assert_array_equal(one.values["tail_scale"], two.values["tail_scale"])


def test_no_origin_or_unit_changes_the_answer():
    data = simulate("differs", "normal", 1, 8, 12)[0]
    moved = data.assign(
        x=1e3 * data["x"] + 1e5 * data["unit"], y=1e-4 * data["y"] - 7 * data["unit"]
    )
    one, other = (
        tvp.search("y ~ x", x, **COLUMNS, draws=1000, chains=2, tune=300, thin=1, **QUIET)
        for x in (data, moved)
    )
    assert_allclose(one.structures(), other.structures(), atol=0.06)
    slopes = [x.coefficients()[1::2][["mean", "sd"]].to_numpy() for x in (one, other)]
    assert np.abs((slopes[0] - 1e7 * slopes[1]) / slopes[0][:, 1:]).max() < 0.25


@pytest.mark.parametrize("noise", ["unit sizes", "crisis"])
def test_errors_that_fool_a_plain_comparison_do_not_fool_the_search(noise):
    data = simulate("common", noise, 0)[0]
    shared = {**COLUMNS, "effects": "fixed", "common_drift": False}
    rivals = {"common": tvp.Rosenberg("y ~ x", data, varying=[], **shared)}
    result = tvp.compare(
        rivals | {"differs": tvp.Rosenberg("y ~ x", data, **shared)}, random_seed=1
    )
    assert result.table["probability"]["differs"] > 0.95
    assert {"unit sizes": "unequal across units", "crisis": "heteroskedastic"}[noise] in str(result)
    assert scores("common", noise, 0)["common"] > 0.3


@pytest.mark.parametrize("truth", ["differs", "drifts"])
def test_what_is_there_is_found(truth):
    # A short walk often stays near its start, and then its exact Bayes factor is only about 10.
    widest = np.argmax([simulate(truth, "normal", index)[1].std() for index in range(10)])
    assert scores(truth, "normal", widest)[f"sure {truth}"]


@pytest.mark.slow
def test_the_search_is_calibrated():
    found, covered, claims = panel_search.calibrate()
    ranks.report({"panel search": (found, covered)})
    assert found.apply(ranks.uniformity).min() > 0.01 / found.shape[1]
    assert np.all(abs(covered.mean() - 0.9) < 3 * np.sqrt(0.09 / len(covered)))
    table = ranks.binned(claims, [0.2, 0.4, 0.6, 0.8])
    ranks.report_claims(table)
    assert np.all(abs(table["true"] - table["claimed"]) < 3 * table["error"])


@pytest.mark.slow
def test_the_default_search_of_grunfeld_converges(grunfeld):
    fit = tvp.search("invest ~ value + capital", grunfeld, unit="firm", time="year", **QUIET)
    assert not fit.ensemble.run.faults()
