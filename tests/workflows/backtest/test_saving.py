import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import tvpbayes as tvp
from tvpbayes.results.backtest import restore
from tvpbayes.results.storage import netcdf


def assert_comes_back(result, path):
    result.save(path)
    loaded = restore(netcdf.read(path)[0])
    assert repr(loaded) == repr(result)
    for name in ("table", "forecasts", "coefficients"):
        assert_frame_equal(getattr(loaded, name), getattr(result, name), check_exact=True)
    assert loaded.warnings == result.warnings
    assert {key: str(x) for key, x in loaded.failures.items()} == {
        key: str(x) for key, x in result.failures.items()
    }
    return loaded


@pytest.mark.parametrize(
    "times",
    [
        pd.RangeIndex(60),
        pd.period_range("2000-01", periods=60, freq="M"),
        pd.date_range("2020-01-01", periods=60, freq="h", tz="Europe/Paris"),
    ],
    ids=["numbers", "periods", "zoned"],
)
def test_a_backtest_comes_back_with_its_troubles(backtest, rows, times, tmp_path):
    rows = rows.assign(t=times, previous=rows["y"].shift().bfill())
    rows.loc[57, "kind"] = "a"
    formulas = {1: "y ~ previous", "dummy": "y ~ x + kind"}
    models = {k: tvp.Sarris(f, rows, time="t", drift=tvp.Constant()) for k, f in formulas.items()}
    with pytest.warns(UserWarning, match="leaks|failed"):
        result = backtest(models, times[55], horizons=2)
    result.warnings[1, times[56]] = ["One doubt.", "Another."]
    assert result.failures
    loaded = assert_comes_back(result, tmp_path / "backtest.nc")
    assert loaded.plot().axes[-1].get_xlabel() == "t"


def test_a_panels_backtest_comes_back(backtest, panel, tmp_path):
    model = tvp.Rosenberg("y ~ x", panel, unit="firm", time="t", varying=[], common_drift=False)
    loaded = assert_comes_back(backtest(model, 14), tmp_path / "backtest.nc")
    assert "mean over units" in loaded.plot().get_suptitle()
