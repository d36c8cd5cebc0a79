"""Origins that lie apart, and the forecast of no change."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tvpbayes as tvp
from tvpbayes.results.scores import diebold_mariano

pytestmark = pytest.mark.filterwarnings("ignore:A lag of the response")


def run(models, start, **options):
    with ThreadPoolExecutor(1) as pool:
        return tvp.backtest(
            models, start, executor=pool, random_seed=1, progressbar=False, **options
        )


def test_no_change_is_a_model(nile, tmp_path):
    model = tvp.Sarris("volume ~ 0 + offset(lag(volume))", nile, time="year")
    fit = model.fit(4000, random_seed=1)
    steps = nile["volume"].diff().dropna()
    exact = stats.t(99, nile["volume"].iloc[-1], np.sqrt(np.mean(steps**2)))
    first = fit.forecast(steps=1)[["lower", "median", "upper"]].iloc[0]
    assert_allclose(first, exact.ppf([0.05, 0.5, 0.95]), rtol=3e-3)
    assert fit.forecast(steps=4)["sd"].iloc[-1] == pytest.approx(2 * exact.std(), rel=0.04)
    fit.save(tmp_path / "fit.nc")
    assert str(tvp.load(tmp_path / "fit.nc")) == str(fit)
    assert fit.coefficients().empty
    with pytest.raises(ValueError, match="no coefficient to plot"):
        fit.plot()


def test_every_spaces_the_origins(nile):
    models = {
        "last": tvp.Sarris("volume ~ 0 + offset(lag(volume))", nile, time="year"),
        "mean": tvp.Sarris("volume ~ 1", nile, time="year", drift=tvp.Constant()),
    }
    result = run(models, 1931, horizons=4, every=4)
    rows = dict(list(result.forecasts.groupby("model")))
    assert rows["last"]["origin"].unique().tolist() == list(range(1930, 1970, 4))
    assert rows["last"]["time"].tolist() == list(range(1931, 1971))
    volume = nile.set_index("year")["volume"]
    first = rows["last"].query("horizon == 1")
    assert_allclose(first["mean"], volume[first["origin"]])

    # These forecasts do not overlap, so the test takes in no autocovariance.
    gains = (rows["mean"]["log_score"].to_numpy() - rows["last"]["log_score"].to_numpy()).reshape(
        -1, 4
    )
    assert result.table["p_value"]["mean", 4] == pytest.approx(diebold_mariano(gains[:, 3], 1))
    assert result.overall["p_value"]["mean"] == pytest.approx(diebold_mariano(gains.sum(axis=1), 1))
    assert result.overall["crps"]["last"] == pytest.approx(rows["last"]["crps"].mean())
    with pytest.raises(ValueError, match="every must be at least 1"):
        run(models, 1931, every=0)


@pytest.mark.parametrize("name", ["CooleyPrescott", "StockWatson", "Rosenberg", "search_model"])
def test_the_other_models_need_a_coefficient(grunfeld, name):
    is_panel = name in ("Rosenberg", "search_model")
    data = grunfeld if is_panel else grunfeld[:20]
    columns = {"unit": "firm"} if is_panel else {}
    with pytest.raises(ValueError, match="no regressors and no intercept"):
        getattr(tvp, name)("invest ~ 0 + offset(value)", data, time="year", **columns)
