import os
import pickle
import subprocess
import sys

import arviz as az
import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pandas.testing import assert_frame_equal

import tvpbayes as tvp
from tests.examples import OKUN
from tvpbayes.compat import group

# CI points this at the other stack.
OTHER_PYTHON = os.environ.get("TVPBAYES_OTHER_PYTHON", sys.executable)


@pytest.fixture(scope="module")
def results(macro):
    common = {"data": macro[:-2], "time": "quarter"}
    prior = {"gamma": tvp.Prior("Beta", alpha=2, beta=5)}
    drift = {"Intercept": tvp.ARIMA(1, 0, 1, ma=0.3), "gdp_growth": tvp.SmoothTrend()}
    models = {
        "own prior": tvp.CooleyPrescott(OKUN, **common, priors=prior, permanent_cov=[1, 0]),
        "markov": tvp.Sarris(OKUN, **common, drift=tvp.Markov(0.7 * np.eye(2)), shock_cov=[1, 1]),
    }
    exact = models["own prior"].fit(100, random_seed=1)
    return {
        "exact": exact,
        "updated": exact.update(macro[-2:-1]),
        "nuts": tvp.Sarris(OKUN, **common).fit(method="nuts", random_seed=1, progressbar=False),
        "ml": tvp.Sarris(OKUN, **common, drift=drift).fit_ml(kind="profile", fixed={"ar": 0.5}),
        "comparison": tvp.compare(models, random_seed=1),
    }


def answers(result):
    first = result.table if isinstance(result, tvp.Comparison) else result.summary()
    return [first, result.coefficients(), result.forecast(pd.DataFrame({"gdp_growth": [1.0, 2.0]}))]


@pytest.mark.parametrize("name", ["exact", "updated", "nuts", "ml", "comparison"])
def test_a_result_comes_back_whole(results, name, tmp_path):
    results[name].save(tmp_path / "fit.nc")
    for loaded in (tvp.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(results[name]))):
        assert repr(loaded) == repr(results[name])
        for found, expected in zip(answers(loaded), answers(results[name]), strict=True):
            assert_frame_equal(found, expected, check_exact=True)


@pytest.mark.parametrize("name", ["exact", "updated", "nuts", "ml", "comparison"])
def test_a_compact_file_gives_the_same_answers(results, name, tmp_path):
    results[name].save(tmp_path / "fit.nc", paths=False)
    loaded = tvp.load(tmp_path / "fit.nc")
    for found, expected in zip(answers(loaded), answers(results[name]), strict=True):
        assert_frame_equal(found, expected, rtol=1e-10)
    if isinstance(loaded, tvp.Fit):
        assert "beta" not in group(az.from_netcdf(tmp_path / "fit.nc"), "posterior")
        for part in ("posterior", "log_likelihood", "posterior_predictive"):
            xr.testing.assert_allclose(*(group(x.idata, part) for x in (loaded, results[name])))


def test_arviz_opens_the_file(results, tmp_path):
    results["nuts"].save(tmp_path / "fit.nc")
    opened = az.from_netcdf(tmp_path / "fit.nc")
    for name in ("posterior", "sample_stats", "log_likelihood", "observed_data", "constant_data"):
        xr.testing.assert_equal(group(opened, name), group(results["nuts"].idata, name))


SECOND_PROCESS = """
import sys, pathlib, pandas as pd, tvpbayes as tvp
for path in list(pathlib.Path(sys.argv[1]).glob("*.nc")):
    result = tvp.load(path)
    first = result.table if isinstance(result, tvp.Comparison) else result.summary()
    first.to_csv(path.with_suffix(".0"))
    result.forecast(pd.DataFrame({"gdp_growth": [1.0, 2.0]})).to_csv(path.with_suffix(".2"))
    result.save(path)
"""


def test_a_fresh_process_gives_the_same_summary_and_forecast(results, tmp_path):
    for name, result in results.items():
        result.save(tmp_path / f"{name}.nc")
    subprocess.run([OTHER_PYTHON, "-c", SECOND_PROCESS, tmp_path], check=True)
    for name, result in results.items():
        expected, returned = answers(result), answers(tvp.load(tmp_path / f"{name}.nc"))
        for index in (0, 2):
            found = pd.read_csv(tmp_path / f"{name}.{index}", index_col=0).select_dtypes(float)
            assert_frame_equal(found, expected[index].select_dtypes(float), rtol=1e-9)
            assert_frame_equal(returned[index], expected[index])


def test_an_interrupted_save_leaves_the_old_file_whole(results, tmp_path, monkeypatch):
    path = tmp_path / "fit.nc"
    results["exact"].save(path)
    before = path.read_bytes()

    def interrupted(descriptor):
        raise KeyboardInterrupt

    monkeypatch.setattr("os.fsync", interrupted)
    with pytest.raises(KeyboardInterrupt):
        results["ml"].save(path)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    "damage",
    [
        lambda data, number: b"",
        lambda data, number: b"year,volume\n1871,1120\n",
        lambda data, number: data[: len(data) // 2],
        lambda data, number: data.replace(number, bytes(8), 1),
    ],
    ids=["empty", "text", "cut short", "one number"],
)
def test_a_damaged_file_is_refused(results, tmp_path, damage):
    path = tmp_path / "fit.nc"
    results["exact"].save(path)
    number = results["exact"].idata["posterior"]["sigma"].to_numpy()[0, 0].tobytes()
    path.write_bytes(damage(path.read_bytes(), number))
    with pytest.raises(ValueError, match=r"fit\.nc is damaged"):
        tvp.load(path)


def test_a_newer_or_foreign_file_is_refused(results, tmp_path):
    path = tmp_path / "fit.nc"
    results["ml"].save(path)
    with h5netcdf.File(path, "a") as file:
        file.attrs["tvpbayes_format"] = 99
    with pytest.raises(ValueError, match=r"version 99.*Upgrade"):
        tvp.load(path)
    results["exact"].idata.to_netcdf(str(path), engine="h5netcdf")
    with pytest.raises(ValueError, match="not a saved tvpbayes fit"):
        tvp.load(path)


def test_a_formula_outside_the_allowed_list_needs_trust(nile, tmp_path):
    fit = tvp.Sarris("volume ~ I(year.map(lambda v: v % 7))", nile).fit_ml()
    with pytest.warns(UserWarning, match="trusted=True"):
        fit.save(tmp_path / "fit.nc")
    with pytest.raises(ValueError, match="could run any code"):
        tvp.load(tmp_path / "fit.nc")
    assert tvp.load(tmp_path / "fit.nc", trusted=True).summary().equals(fit.summary())


@pytest.mark.parametrize(
    "times",
    [
        pd.period_range("1659-01", periods=30, freq="M"),
        pd.period_range("2300", periods=30, freq="Y"),
        pd.DatetimeIndex(np.arange("1500-01", "1502-07", dtype="M8[M]")),
        pd.date_range("2020", periods=30, freq="7ns"),
    ],
    ids=lambda times: str(times[0]),
)
def test_times_of_any_century_come_back(nile, times, tmp_path):
    model = tvp.AdaptiveRegression("volume ~ 1", nile[:30].assign(t=times), time="t")
    fit = model.fit(20, random_seed=1)
    fit.save(tmp_path / "fit.nc")
    loaded = tvp.load(tmp_path / "fit.nc")
    assert_frame_equal(loaded.coefficients(), fit.coefficients())
    saved, made = (group(result.idata, "posterior")["time"].to_numpy() for result in (loaded, fit))
    assert (saved == made).all()


@pytest.mark.parametrize(
    "step", ["row", "B", pd.offsets.CDay(holidays=["2024-01-15", "2024-03-29"])]
)
def test_a_stated_step_outlives_saving_and_updating(nile, step, tmp_path):
    days = pd.bdate_range("2024-01-02", periods=80).delete([9, *range(20, 35), 63, 70])
    data = nile[: len(days)].assign(t=days)
    part, whole = (
        tvp.AdaptiveRegression("volume ~ 1", rows, time="t", step=step)
        for rows in (data[:40], data)
    )
    part.fit(20, random_seed=1).save(tmp_path / "fit.nc")
    assert repr(tvp.load(tmp_path / "fit.nc").update(data[40:]).model) == repr(whole)


def test_a_full_disk_is_one_error_and_the_fit_can_be_saved_elsewhere(nile, tmp_path):
    """A limit on the size of files stands for a full disk."""
    resource = pytest.importorskip("resource")
    fit = tvp.AdaptiveRegression("volume ~ 1", nile).fit(200, random_seed=0)
    path = tmp_path / "fit.nc"
    path.write_text("earlier")
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    fit.save(tmp_path / "first.nc")
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, usual[1]))
    try:
        with pytest.raises(OSError, match="File too large") as raised:
            fit.save(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert raised.value.filename == str(path)
    assert path.read_text() == "earlier"
    assert {x.name for x in tmp_path.iterdir()} == {"first.nc", "fit.nc"}
    fit.save(path)
    assert tvp.load(path).summary().equals(fit.summary())
