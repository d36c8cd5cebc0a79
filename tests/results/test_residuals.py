"""The tests behind the line that sends a comparison's reader to `search`."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import signal, stats
from statsmodels.stats import diagnostic

import tvpbayes as tvp
from tvpbayes.data.design import build_design
from tvpbayes.results import residuals


def regression(seed, noise=lambda e, x, rng: e, periods=200):
    rng = np.random.default_rng(seed)
    x, w, e = rng.normal(size=(3, periods))
    return pd.DataFrame({"y": 1 + x + noise(e, x, rng), "x": x, "w": w})


@pytest.mark.filterwarnings("ignore:acorr_breusch_godfrey currently returns")
@pytest.mark.parametrize("seed", range(3))
def test_p_values_equal_those_of_statsmodels_and_scipy(seed):
    design = build_design("y ~ x + w", regression(seed, lambda e, x, _: e * (1 + 0.1 * x**2), 80))
    ols = sm.OLS(design.y, design.X).fit()
    e, z = ols.resid, stats.zscore(design.X[:, 1:])
    lagged = sm.tsa.lagmat(e**2 - np.mean(e**2), 4)
    expected = {
        "breusch_godfrey": diagnostic.acorr_breusch_godfrey(ols, 4)[1],
        "koenker": diagnostic.het_breuschpagan(e, sm.add_constant(np.c_[z**2, np.arange(80)]))[1],
        "arch": diagnostic.het_breuschpagan(e, sm.add_constant(lagged))[1],
        "kurtosis": stats.kurtosistest(e, alternative="greater").pvalue,
    }
    assert residuals.p_values(design) == pytest.approx(expected, rel=1e-8)


def test_false_alarms_are_rare():
    frames = [regression(seed, periods=100) for seed in range(200)]
    for frame in frames[::2]:
        frame.loc[frame.index % 7 == 3, "y"] = np.nan
    assert np.mean([bool(residuals.faults(build_design("y ~ x + w", x))) for x in frames]) < 0.05


@pytest.mark.parametrize(
    ("fault", "noise"),
    [
        ("autocorrelated", lambda e, x, rng: signal.lfilter([1], [1, -0.5], e)),
        ("heteroskedastic", lambda e, x, rng: e * np.sqrt(0.5 + 0.5 * x**2)),
        ("heteroskedastic", lambda e, x, rng: e * np.repeat([2.5, 1], 100)),
        ("heavy-tailed", lambda e, x, rng: rng.standard_t(3, 200)),
    ],
)
def test_each_fault_is_found(fault, noise):
    designs = [build_design("y ~ x", regression(seed, noise)) for seed in range(20)]
    assert np.mean([fault in residuals.faults(design) for design in designs]) >= 0.8


def test_units_and_dummies_do_not_matter():
    frame = regression(0).assign(d=np.arange(200) % 2)  # its standardized square is constant
    first = residuals.p_values(build_design("y ~ x + d", frame))
    second = residuals.p_values(build_design("I(1e9 * y) ~ I(x / 1e12) + d", frame))
    assert first == pytest.approx(second)


def test_weights_and_offsets_are_allowed_for():
    frame = regression(0, lambda e, x, _: e * np.sqrt(0.2 + x**2))
    frame = frame.assign(n=1 / (0.2 + frame["x"] ** 2), wave=5 * np.sin(frame.index / 9))
    frame["y"] += frame["wave"]
    assert residuals.faults(build_design("y ~ x", frame, weights="n"))
    assert residuals.faults(build_design("y ~ x + offset(wave)", frame))
    assert not residuals.faults(build_design("y ~ x + offset(wave)", frame, weights="n"))


def test_only_a_plain_comparison_with_faulty_residuals_gains_a_line(macro):
    def printed(data, formula, **options):
        models = {"a": tvp.Sarris(formula, data, drift=tvp.Constant())}
        models["b"] = tvp.Sarris(formula, data, drift={"Intercept": tvp.RandomWalk()}, **options)
        return tvp.compare(models)

    okun = printed(macro, "unemp_change ~ gdp_growth")
    *usual, line = repr(okun).splitlines()
    assert len(usual) == 5 and "autocorrelated" in line and "search" in line
    assert line in okun._repr_html_()
    assert "search" not in repr(printed(regression(0), "y ~ x"))
    assert "search" not in repr(printed(macro[:15], "unemp_change ~ gdp_growth"))
    assert "search" not in repr(printed(macro, "unemp_change ~ gdp_growth", errors=tvp.Errors(1)))


@pytest.mark.parametrize("build", [tvp.Sarris, tvp.CooleyPrescott, tvp.StockWatson])
def test_a_papers_fit_opens_with_the_faults_of_its_own_residuals(build):
    rng = np.random.default_rng(0)
    level = 0.3 * rng.standard_normal(300).cumsum()
    clean = build("y ~ 1", pd.DataFrame({"y": level + rng.standard_normal(300)}))
    assert "residuals" not in str(clean.fit_ml())  # though those of least squares last
    wild = build("y ~ 1", pd.DataFrame({"y": level + rng.standard_t(2, 300)}))
    for fit in (wild.fit_ml(), wild.fit(100, random_seed=0)):
        assert "heavy-tailed" in str(fit).splitlines()[2]


def test_a_panels_fit_does_too(grunfeld):
    model = tvp.Rosenberg("invest ~ value", grunfeld, unit="firm", time="year")
    assert "unequal across units" in str(model.fit_ml()).splitlines()[2]
