import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import tvpbayes as tvp
from tests.examples import OKUN

DRIFTS = {
    "constant": tvp.Constant(),
    "walk": tvp.RandomWalk(),
    "trend": tvp.SmoothTrend(),
    "cycle": tvp.ARIMA(1, 0, 0, ar=0.8),
}


@pytest.fixture(scope="module")
def models(nile):
    return {k: tvp.Sarris("volume ~ 1", nile, time="year", drift=d) for k, d in DRIFTS.items()}


@pytest.fixture(scope="module")
def result(models):
    return tvp.compare(models, prior=[4, 1, 20, 1], random_seed=1)


def test_probabilities_follow_from_evidence_and_prior(result, models):
    assert list(result.table.columns) == ["log_evidence", "error", "prior", "probability"]
    odds = np.array([4, 1, 20, 1]) * special.softmax([-652.494, -635.333, -638.576, -635.790])
    assert_allclose(result.table["probability"], odds / odds.sum(), atol=1e-3)
    by_name = tvp.compare(models, prior={"cycle": 1, "trend": 20, "walk": 1, "constant": 4})
    assert by_name.table.equals(result.table)


def test_eq_99_uses_the_maximized_profile_likelihood(models):
    found = tvp.compare(models, method="sarris")
    heights = [model.fit_ml(kind="profile").log_likelihood for model in models.values()]
    assert_allclose(found.table["probability"], special.softmax(heights))
    assert np.isfinite(found.coefficients()[["mean", "lower"]]).all().all()


def test_rescaling_leaves_the_probabilities_unchanged(macro):
    def table(data):
        drifts = DRIFTS | {"free": tvp.ARIMA(1, 0, 0)}
        models = {name: tvp.Sarris(OKUN, data, drift=drift) for name, drift in drifts.items()}
        return tvp.compare(models | {"cp": tvp.CooleyPrescott(OKUN, data)}, random_seed=1).table

    moved = macro.assign(
        unemp_change=1e8 * macro["unemp_change"] + 1e9, gdp_growth=macro["gdp_growth"] / 1e8
    )
    assert_allclose(table(moved)["probability"], table(macro)["probability"], rtol=1e-3)


def test_averages_equal_pooled_draws(result):
    rng, weights = np.random.default_rng(0), result.table["probability"]

    def pooled(draws_of):
        parts = [draws_of(fit).to_numpy().reshape(4000, -1) for fit in result.fits.values()]
        return np.array(parts)[rng.choice(4, 40_000, p=weights), np.arange(40_000) % 4000]

    cases = [
        (result.coefficients(), pooled(lambda fit: fit.idata["posterior"]["beta"])),
        (result.forecast(steps=5), pooled(lambda fit: fit.sample_forecast(steps=5))),
        (result.forecast(steps=5), result.sample_forecast(steps=5)[0].to_numpy()),
    ]
    for table, draws in cases:
        expected = [
            draws.mean(axis=0),
            draws.std(axis=0),
            *np.quantile(draws, [0.05, 0.95], axis=0),
        ]
        gaps = abs(table[["mean", "sd", "lower", "upper"]].to_numpy().T - expected) / expected[1]
        assert gaps.max() < 0.15


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda data: tvp.Sarris(OKUN, data[5:]), "differ in their rows"),
        (
            lambda data: tvp.Sarris("I(-unemp_change) ~ gdp_growth", data),
            "differ in their response",
        ),
        (lambda data: tvp.Sarris(OKUN + " + infl", data), "only one has infl.*az.compare"),
        (
            lambda data: tvp.Sarris(OKUN, data.assign(gdp_growth=2 * data["gdp_growth"])),
            "different regressor",
        ),
        (lambda data: tvp.Sarris(OKUN, data, drift=tvp.SmoothTrend(), start="diffuse"), "slope of"),
        (lambda data: tvp.Sarris(OKUN, data, priors={"sigma": tvp.Prior("HalfNormal")}), "sigma"),
    ],
)
def test_models_whose_flat_priors_do_not_cancel_are_refused(macro, other, message):
    with pytest.raises(ValueError, match=message):
        tvp.compare({"first": tvp.Sarris(OKUN, macro), "second": other(macro)})


@pytest.mark.parametrize("prior", [[1, 1], [1, -1, 1, 1], [0] * 4, {"walk": 1}])
def test_bad_prior_weights_are_refused(models, prior):
    with pytest.raises(ValueError, match="prior"):
        tvp.compare(models, prior=prior)


def test_displays_and_figures(result):
    fit = result.fits["walk"]
    for shown in (result, fit, fit.model, fit.model.fit_ml()):
        assert "1871 to 1970" in repr(shown)
        assert "1871 to 1970" in shown._repr_html_()
    figures = [result.plot(), result.plot_forecast(steps=1), fit.plot(kind="filtered")]
    for figure in [*figures, fit.plot_forecast(steps=8), fit.plot_residuals()]:
        figure.canvas.draw()
        assert "year" in [axes.get_xlabel() for axes in figure.axes]
    assert_allclose(fit.plot().axes[0].lines[0].get_ydata(), fit.coefficients()["mean"])
