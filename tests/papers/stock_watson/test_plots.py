import numpy as np
import pytest
from numpy.testing import assert_allclose

import tvpbayes as tvp
from tests.papers.stock_watson import dense


@pytest.fixture(scope="module")
def model(nile):
    return tvp.StockWatson("volume ~ 1", nile, time="year")


def test_breaks_peak_in_1898(model, nile):
    curve, peak, critical = model.plot_breaks(level=0.95).axes[0].lines
    F = dense.statistics(nile["volume"].to_numpy(), np.ones((100, 1)))[1]
    assert_allclose(curve.get_ydata()[14:85], F)
    assert peak.get_xdata()[0] == 1898
    assert 8 < critical.get_ydata()[0] < 9.2  # about 8.7 in large samples


def test_breaks_keep_their_dates_across_gaps_and_lags():
    data = dense.example(missing=range(10, 20))
    data["y"] += 8 * (data.index > 50)
    curve, peak, _ = (
        tvp.StockWatson("y ~ x + z", data, ar=1).plot_breaks(ar_coefs=0.3).axes[0].lines
    )
    assert peak.get_xdata()[0] == 50
    assert np.isnan(curve.get_ydata()[10:21]).all()


def test_lam_shows_every_estimate(model):
    figure = model.plot_lam()
    figure.canvas.draw()
    axes = figure.axes[1]
    names = [label.get_text() for label in axes.get_yticklabels()]
    points = [line.get_xydata()[0] for line in axes.lines if line.get_marker() in "soD"]
    shown = {names[int(row)]: value for value, row in points}
    expected = {
        "posterior": np.median(model.fit(random_seed=0).idata["posterior"]["lam"]),
        **{f"{kind} ML": model.fit_ml(kind=kind).params["lam"] for kind in ("marginal", "profile")},
        **model.median_unbiased()["lam"],
    }
    assert shown == pytest.approx(expected)
    assert "to inf" in [text.get_text() for text in axes.texts]


def test_lam_refuses_results_that_are_not_its_own(model, nile):
    with pytest.raises(TypeError, match="MLFit"):
        model.plot_lam(model.fit_ml())
    with pytest.raises(TypeError, match="median_unbiased"):
        model.plot_lam(estimates=nile)
    for other in (tvp.StockWatson("volume ~ 1", nile[:50]), tvp.Sarris("volume ~ 1", nile)):
        with pytest.raises(ValueError, match="another model or other data"):
            model.plot_lam(other.fit(50, random_seed=0))
