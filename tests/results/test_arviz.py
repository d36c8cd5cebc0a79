import arviz as az
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tvpbayes as tvp
from tests import dense
from tests.examples import OKUN, drifting_frame
from tvpbayes.results import groups

NEW = int(az.__version__.split(".")[0]) >= 1


@pytest.fixture(scope="module")
def fit(macro):
    model = tvp.Sarris(OKUN, macro, time="quarter")
    return model.fit(2000, method="nuts", random_seed=1, progressbar=False)


def test_groups_have_labelled_coordinates(fit):
    beta = fit.idata["posterior"]["beta"]
    assert beta.dims == ("chain", "draw", "time", "coefficient")
    assert list(beta["coefficient"]) == ["Intercept", "gdp_growth"]
    assert beta["time"][0] == np.datetime64("1959-01-01")
    for name in ("observed_data", "log_likelihood", "posterior_predictive"):
        assert fit.idata[name]["y"].sizes["time"] == 202
    assert "X" in fit.idata["constant_data"]


def test_summary_agrees_with_ours(fit):
    table, ours = (
        az.summary(fit.idata, round_to="none"),
        fit.summary().filter(regex="^(?!average)", axis=0),
    )
    for column in ("mean", "ess_bulk", "r_hat"):
        assert_allclose(table.loc[ours.index, column], ours[column])


def test_parameters_name_what_a_trace_plot_can_show(fit, nile):
    found = tvp.search("volume ~ 1", nile, random_seed=1, progressbar=False)
    of_errors = ["error_ar", "vol_sd", "vol_persistence", "nu", "outlier_rate"]
    assert found.parameters == ["sigma", "drift_sd", "ar", *of_errors]
    for each in (found, fit):
        assert len(az.summary(each.idata, var_names=each.parameters)) == len(
            each._parameter_table()
        )
    az.plot_trace(found.idata, var_names=found.parameters)


@pytest.mark.parametrize(
    ("old", "new", "options"),
    [
        ("plot_trace", "plot_trace", {"var_names": ["sigma", "drift_sd"]}),
        ("plot_trace", "plot_trace", {"coords": {"time": ["1980-01-01"]}}),
        ("plot_forest", "plot_forest", {"var_names": "drift_sd"}),
        ("plot_pair", "plot_pair", {"var_names": "~beta"}),
        ("plot_energy", "plot_energy", {}),
        ("plot_ppc", "plot_ppc_dist", {} if NEW else {"num_pp_samples": 50}),
        ("plot_loo_pit", "plot_loo_pit", {} if NEW else {"y": "y"}),
    ],
)
def test_plots(fit, old, new, options):
    from matplotlib import pyplot

    getattr(az, new if NEW else old)(fit.idata, **options)
    assert any(axes.has_data() for axes in pyplot.gcf().axes)


def test_loo_and_compare_prefer_drift_for_the_nile(nile):
    drifts = {"constant": tvp.Constant(), "walk": tvp.RandomWalk()}
    fits = {
        k: tvp.Sarris("volume ~ 1", nile, drift=d).fit(random_seed=1) for k, d in drifts.items()
    }
    assert list(az.compare({k: f.idata for k, f in fits.items()}).index) == ["walk", "constant"]

    # Leaving a row out is a ratio of evidences, under a prior that does not depend on the rows.
    whole = fits["walk"].model.log_evidence().value
    pointwise = az.loo(fits["walk"].idata, pointwise=True)
    for row in (0, 28, 42, 99):
        hidden = nile.assign(volume=nile["volume"].mask(nile.index == row))
        expected = whole - tvp.Sarris("volume ~ 1", hidden).log_evidence().value
        found = pointwise.elpd_i if NEW else pointwise.loo_i
        assert float(found[row]) == pytest.approx(expected, abs=0.05)


def test_pointwise_values_equal_deleting_each_row():
    frame, formula, X = drifting_frame(0)
    idata = tvp.Sarris(formula, frame, pivot="zero").fit(3, chains=1, random_seed=1).idata
    y = frame["y"].to_numpy()
    for draw in range(3):
        sigma, sd = (idata["posterior"][name].to_numpy()[0, draw] for name in ("sigma", "drift_sd"))
        cov = np.kron(dense.arima_cov(30, 1), np.diag(sd**2))
        whole = dense.Dense(y, X, dense.levels(30, 2), cov, sigma**2)
        rows = np.flatnonzero(np.isfinite(y))
        expected = [whole.log_likelihood() - whole.hiding(row).log_likelihood() for row in rows]
        assert_allclose(idata["log_likelihood"]["y"][0, draw], expected, atol=1e-8)


def test_loo_pit_is_uniform_under_the_true_model():
    frame, formula, _ = drifting_frame(0, periods=500)
    idata = tvp.Sarris(formula, frame).fit(500, random_seed=1).idata
    pit = az.loo_pit(idata)["y"] if NEW else az.loo_pit(idata, y="y")
    assert stats.kstest(np.ravel(pit), "uniform").pvalue > 0.05


def test_large_paths_are_left_out_and_summarized_in_a_stream(nile, monkeypatch):
    model = tvp.Sarris("volume ~ 1", nile)
    expected = model.fit(10_000, random_seed=1).coefficients()
    monkeypatch.setattr(groups, "MAX_BYTES", 1000)
    monkeypatch.setattr("tvpbayes.results.mixtures._NUMBERS_HELD", 1000)
    with pytest.warns(UserWarning, match="draws of beta.*left out of idata"):
        fit = model.fit(random_seed=1)
    assert "beta" not in fit.idata["posterior"]
    for column in ("mean", "sd", "lower", "upper"):
        assert np.all(abs(fit.coefficients()[column] - expected[column]) < 0.12 * expected["sd"])


def test_editing_idata_does_not_change_the_fit(nile):
    fit = tvp.Sarris("volume ~ 1", nile).fit(100, random_seed=1)
    before = fit.summary()
    fit.idata["posterior"]["sigma"] = 0 * fit.idata["posterior"]["sigma"]
    assert fit.summary().equals(before)
