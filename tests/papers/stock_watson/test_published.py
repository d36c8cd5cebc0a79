"""Published values: Stock and Watson's tables 3 to 5, and strucchange on the Nile."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import tvpbayes as tvp
from tvpbayes.papers.stock_watson import estimates, inversion, printed_table

# The authors' program demeans only the first lag in its AR step, which gives these.
AUTHORS_AR = (0.3406413, 0.1266068, -0.0118833, -0.0906535)


@pytest.fixture(scope="module")
def model(reference_data):
    return tvp.StockWatson("gy ~ 1", reference_data("sw1998_gdp_growth.csv"), time="quarter", ar=4)


def drift_sd(params):
    return params["lam"] * params["sigma"] / (191 * (1 - params["ar"].sum()))


def poi_p_value(point, statistic, T=500):
    """The chance that a weighted sum of chi-squares is positive, by Imhof's integral."""
    eigenvalues = (2 * T * np.sin(np.pi * np.arange(1, T) / (2 * T))) ** -2
    weights = 1 - statistic / T - 1 / (1 + point**2 * eigenvalues)

    def integrand(u):
        return (
            np.sin(np.arctan(weights * u).sum() / 2)
            / u
            * np.prod((1 + (weights * u) ** 2) ** -0.25)
        )

    return 0.5 + integrate.quad(integrand, 0, np.inf)[0] / np.pi


def test_nile_matches_strucchange(nile):
    table = tvp.StockWatson("volume ~ 1", nile, time="year").median_unbiased()
    assert_allclose(table.loc[["MW", "EW", "QLR"], "statistic"], [21.215, 33.759, 75.93], atol=5e-4)
    assert table.loc["QLR", "lam"] > 30


def test_nile_matches_durbin_and_koopman(nile):
    fit = tvp.StockWatson("volume ~ 1", nile, time="year").fit_ml()
    sigma, lam = fit.params["sigma"], fit.params["lam"]
    assert_allclose([sigma**2, (lam * sigma / 100) ** 2], [15099, 1469.1], rtol=1e-4)
    assert fit.log_likelihood == pytest.approx(-632.545625, abs=1e-5)


def test_nile_evidence_is_that_of_a_random_walk(nile):
    evidence = tvp.StockWatson("volume ~ 1", nile, time="year").log_evidence()
    assert evidence.value == pytest.approx(-635.333, abs=1e-3)


def test_table_4(model):
    table = model.median_unbiased(table="paper", ar_coefs=AUTHORS_AR)
    statistics = [0.209398, 1.158779, 0.682116, 3.310513, 2.902057, 7.526472]
    assert_allclose(table["statistic"], statistics, atol=1e-6)
    assert_allclose(table["p_value"][:4], [0.25, 0.29, 0.32, 0.48], atol=0.03)
    # For POI the paper prints 0.45 and 0.54, from its own simulation. These can be had exactly.
    exact = [poi_p_value(7, statistics[4]), poi_p_value(17, statistics[5])]
    assert_allclose(exact, [0.42, 0.51], atol=0.01)
    assert_allclose(table["p_value"][4:], exact, atol=0.01)
    # The authors inverted a finer table than they printed, which moves MW and QLR by 0.3.
    assert_allclose(table["lam"], [4.1, 3.4, 3.1, 0.8, 1.7, 0], atol=0.3)
    assert table.loc["QLR", "lam"] == pytest.approx(0.52, abs=0.005)
    assert (table["lam_lower"] == 0).all()
    assert_allclose(table["lam_upper"], [19.4, 18.8, 17.0, 13.3, 12.9, 11.3], rtol=0.04)
    assert_allclose(table["drift_sd_upper"], 0.0321271 * table["lam_upper"], rtol=1e-6)


def test_table_4_with_the_ar_step_of_the_text(model):
    statistics = [0.204249, 1.129712, 0.662623, 3.236029, 2.839630, 7.399475]
    assert_allclose(model.median_unbiased(ar_coefs="paper")["statistic"], statistics, atol=1e-6)


@pytest.mark.parametrize(
    ("kind", "fixed", "expected", "start"),
    [
        ("profile", None, [0, 3.851995, 0.337083, 0.128903, -0.009174, -0.085644], 1.795899),
        ("marginal", None, [0.044401, 3.858594, 0.340252, 0.130746, -0.007251, -0.082479], None),
        (
            "profile",
            {"drift_sd": 0.13},
            [0.13, 3.846619, 0.335015, 0.127423, -0.010171, -0.086803],
            2.440999,
        ),
    ],
)
def test_table_5_estimates(model, kind, fixed, expected, start):
    fit = model.fit_ml(kind=kind, fixed=fixed)
    params = fit.params
    assert_allclose([drift_sd(params), params["sigma"], *params["ar"]], expected, atol=3e-6)
    if start is not None:
        assert fit.coefficients()["mean"][0] == pytest.approx(start, abs=3e-6)


def test_table_5_at_the_upper_limit(model):
    fit = model.fit_ml(kind="profile", fixed={"drift_sd": 0.62})
    found = [fit.params["sigma"], *fit.params["ar"], fit.coefficients()["mean"][0]]
    assert_allclose(found, [3.78, 0.32, 0.12, -0.01, -0.09, 2.67], atol=0.005)


@pytest.mark.parametrize(
    ("column", "options"),
    [("mmle_smoothed", {}), ("sd013_smoothed", {"kind": "profile", "fixed": {"drift_sd": 0.13}})],
)
def test_table_5_trends(model, reference_data, column, options):
    expected = reference_data("sw1998_reference_trends.csv")[column]
    assert_allclose(model.fit_ml(**options).coefficients()["mean"], expected, atol=1e-4)


def test_printed_table_agrees_with_the_authors_file(reference_data):
    finer = reference_data("sw1998_median_table.csv").set_index("lambda")
    assert_allclose(printed_table.MEDIANS, finer.loc[printed_table.LAM], atol=6e-4)


@pytest.mark.slow
def test_table_3():
    draws = inversion.simulate(estimates.paper_statistics(), printed_table.LAM, 0, 100_000)
    assert_allclose(np.median(draws, axis=0), printed_table.MEDIANS, rtol=0.08)
