import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tvpbayes as tvp
from tests.examples import OKUN
from tvpbayes.inference import sampling


def assert_same_posterior(found, expected):
    for table in (tvp.Fit.summary, tvp.Fit.coefficients):
        a, b = table(found), table(expected)
        for column in ("mean", "sd"):
            assert np.all(abs(a[column] - b[column]) < 0.1 * b["sd"])


@pytest.mark.parametrize("kind", [tvp.CooleyPrescott, tvp.Sarris])
def test_a_few_new_rows_are_reweighted(macro, kind):
    old = kind(OKUN, macro[:180], time="quarter").fit(2500, random_seed=1)
    before = old.summary()
    new = old.update(macro[180:184])
    assert new.method == "reweighted"
    assert_same_posterior(new, kind(OKUN, macro[:184], time="quarter").fit(2500, random_seed=2))
    assert old.summary().equals(before)


def test_surprising_rows_are_refitted(nile):
    old = tvp.AdaptiveRegression("volume ~ 1", nile, time="year").fit(2500, random_seed=1)
    rows = pd.DataFrame({"year": range(1971, 1991), "volume": np.linspace(1000, 9000, 20)})
    new = old.update(rows)
    assert new.method == "exact"
    whole = tvp.AdaptiveRegression("volume ~ 1", pd.concat([nile, rows]), time="year")
    assert_same_posterior(new, whole.fit(2500, random_seed=2))
    with pytest.raises(ValueError, match="1970"):
        old.update(nile[-1:])


def test_many_small_updates_do_not_wear_the_draws_out(nile):
    fit = tvp.AdaptiveRegression("volume ~ 1", nile[:40], time="year").fit(2500, random_seed=1)
    for row in range(40, 100):
        fit = fit.update(nile[row : row + 1])
    whole = tvp.AdaptiveRegression("volume ~ 1", nile, time="year")
    assert_same_posterior(fit, whole.fit(2500, random_seed=2))


def test_leave_future_out_equals_ratios_of_evidence(nile):
    def model(rows):
        return tvp.AdaptiveRegression("volume ~ 1", nile[:rows], time="year")

    table = model(100).fit(random_seed=1).leave_future_out(1881)
    expected = np.diff([model(rows).log_evidence().value for rows in range(10, 101)])
    assert list(table["time"]) == list(range(1881, 1971))
    assert_allclose(table["log_score"], expected, atol=0.15)
    assert table["log_score"].sum() == pytest.approx(expected.sum(), abs=0.3)
    assert table["refitted"].equals(table["pareto_k"] > 0.7)
    assert 0 < table["refitted"].sum() < 10


@pytest.mark.parametrize(("start", "message"), [(50, "from 1871 to 1970"), (1872, "start later")])
def test_leave_future_out_refuses_a_bad_start(nile, start, message):
    fit = tvp.AdaptiveRegression("volume ~ 1", nile, time="year").fit(100, random_seed=1)
    with pytest.raises(ValueError, match=message):
        fit.leave_future_out(start)


def test_a_refit_keeps_the_options_of_the_sampler(nile, monkeypatch):
    fit = tvp.Sarris("volume ~ 1", nile[:60], drift=tvp.Break()).fit(
        500, thin=3, tune=77, random_seed=1, progressbar=False
    )
    monkeypatch.setattr(sampling, "resume", lambda *_: None)
    again = fit.update(nile[60:])
    assert again.ensemble.settings.options == {"thin": 3, "tune": 77}
