"""A bound on the time, the reasons for a longer run, and chains that stay apart."""

import itertools
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from rich.console import Console

import tvpbayes as tvp
from tvpbayes import progress
from tvpbayes.inference import chains, gibbs, watch
from tvpbayes.inference.nuts import bridge
from tvpbayes.inference.runs import Run
from tvpbayes.series.sweep import chain
from tvpbayes.series.sweep.chain import SeriesChain

QUIET = {"random_seed": 1, "progressbar": False}


@pytest.fixture
def model(nile):
    errors = tvp.Errors(student=True)
    return tvp.Sarris("volume ~ 1", nile[:40], time="year", errors=errors)


@pytest.fixture
def clock(monkeypatch):
    """Each sweep takes a millisecond, and nothing else takes any time."""
    now = SimpleNamespace(sweeps=0)

    def advance(bar, task, sweeps):
        now.sweeps += sweeps

    for module in (chains, gibbs, watch):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: now.sweeps / 1000))
    monkeypatch.setattr("rich.progress.Progress.advance", advance)
    monkeypatch.setattr(chain, "_CHUNK", 1)
    return now


def test_time_enough_changes_no_draw(model):
    free = model.fit(200, chains=2, **QUIET)
    bounded = model.fit(200, chains=2, seconds=1e4, **QUIET)
    assert_array_equal(free.ensemble.draws.sigma, bounded.ensemble.draws.sigma)


def test_a_fit_that_runs_out_of_time_has_what_there_is(model, clock, nile, tmp_path):
    with pytest.warns(UserWarning, match="the time ran out"):
        fit = model.fit(seconds=0.5, cores=1, **QUIET)
    assert 400 < clock.sweeps <= 500
    draws = fit.idata["posterior"].sizes
    assert draws["chain"] == 4
    assert 50 < draws["draw"] < 100
    assert f"{4 * draws['draw']} Gibbs draws" in str(fit)
    assert "the time ran out" in fit.forecast(steps=1).attrs["not_converged"]
    assert fit.coefficients()["mean"].iloc[0] == pytest.approx(1110, abs=60)

    fit.save(tmp_path / "fit.nc")
    loaded = tvp.load(tmp_path / "fit.nc")
    assert loaded.faults == fit.faults
    with pytest.warns(UserWarning, match="may not have converged"):
        loaded.update(nile[40:41])


@pytest.mark.filterwarnings("ignore:The fit may not have converged")
def test_a_search_of_a_series_or_a_panel_ends_however_short_the_time(nile, grunfeld, monkeypatch):
    monkeypatch.setattr(chain, "_CHUNK", 10_000)  # or the Nile converges before the first look
    series = tvp.search("volume ~ 1", nile, time="year", seconds=1e-6, **QUIET)
    panel = tvp.search("invest ~ value", grunfeld, time="year", unit="firm", seconds=1e-6, **QUIET)
    for fit in (series, panel):
        assert "the time ran out" in fit.faults[-1]
        assert "the time ran out" in str(fit)
        assert np.isfinite(fit.structures()).all(axis=None)


def test_no_longer_run_starts_that_could_not_end(model, clock, monkeypatch):
    monkeypatch.setattr(Run, "faults", lambda run: ["a fault"])
    with pytest.warns(UserWarning, match="a fault"):
        fit = model.fit(500, chains=1, seconds=2.5, **QUIET)
    assert clock.sweeps == 400 + 500 + 250 * 2 + 167 * 3
    assert fit.ensemble.run.statistics.attrs == {"thinning": 3, "stopped": "time"}


def test_nuts_gives_what_it_has_too(nile, monkeypatch):
    run = bridge.run

    def cut(target, draws, chains, seconds, **options):
        assert 0 < seconds <= 60
        return run(target, 30, chains, **options)

    model = tvp.Sarris("volume ~ 1", nile, time="year")
    with pytest.raises(ValueError, match="time ran out while NUTS was tuning"):
        model.fit(method="nuts", tune=10**7, seconds=0.01, **QUIET)
    monkeypatch.setattr(bridge, "run", cut)
    with pytest.warns(UserWarning, match="the time ran out"):
        assert len(model.fit(method="nuts", seconds=60, **QUIET).ensemble.draws) == 120


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The (fit may not have converged|draws of the paths)")
def test_nuts_is_stopped(nile):
    fit = tvp.Sarris("volume ~ 1", nile).fit(10**7, chains=2, method="nuts", seconds=1, **QUIET)
    assert fit.ensemble.run.statistics.attrs["stopped"] == "time"
    assert 20 <= fit.ensemble.settings.draws < 10**7


@pytest.mark.parametrize(
    ("seconds", "error"), [(0, ValueError), (np.nan, ValueError), ("1", TypeError)]
)
def test_seconds_must_be_a_positive_number(model, seconds, error):
    with pytest.raises(error, match="seconds must be a"):
        model.fit(seconds=seconds)


@pytest.mark.parametrize("shown", [True, False])
def test_a_log_gets_the_reason_for_each_longer_run(model, monkeypatch, caplog, shown):
    first = iter([["R-hat is 1.5 for nu (try more)"], ["the ESS is 9 for sigma (try more)"]])
    answers = itertools.chain(first, itertools.repeat([]))
    known = {}

    def faults(run):
        thinning = run.statistics.attrs["thinning"]
        if thinning not in known:
            known[thinning] = next(answers)
        return known[thinning]

    monkeypatch.setattr(Run, "faults", faults)
    model.fit(500, chains=1, random_seed=1, progressbar=shown)
    expected = [
        "Sampling more, since R-hat is 1.5 for nu.",
        "Sampling more, since the ESS is 9 for sigma.",
    ]
    assert [x for x in caplog.messages if "Sampling" in x] == (expected if shown else [])


def test_a_notebook_shows_the_time_left_without_widgets(monkeypatch, capsys):
    monkeypatch.setattr("rich.console._is_jupyter", lambda: True)
    assert Console().is_jupyter
    assert list(progress.track("ab", "Fitting", 2, True)) == ["a", "b"]
    shown = capsys.readouterr().err
    assert "Fitting" in shown
    assert "0:00:00" in shown


def test_a_log_gets_no_bar(capsys):
    assert list(progress.track("ab", "Fitting", 2, True)) == ["a", "b"]
    assert capsys.readouterr() == ("", "")


def test_chains_that_stay_apart_stop_early_and_name_the_rivals(model, monkeypatch):
    fill = SeriesChain.fill
    names = [parameter.name for parameter in model.definition.posterior.space.parameters]
    sides = {}

    def apart(walker, record, thin):
        drawn = fill(walker, record, thin)
        side = sides.setdefault(id(walker), (-1) ** len(sides))
        if not walker.tuning.rate[0]:
            record.point[:, names.index("nu")] += 3 * side
            record.point[:, names.index("drift_sd")] -= 3 * side
        return drawn

    monkeypatch.setattr(SeriesChain, "fill", apart)
    with pytest.warns(UserWarning, match="the chains sit in different explanations"):
        fit = model.fit(500, chains=2, cores=1, **QUIET)
    assert fit.ensemble.run.statistics.attrs["thinning"] == 8
    one, other = fit.faults[0].split("and the others")
    assert ("of nu" in one) != ("drift_sd" in one)
    assert ("drift_sd" in other) != ("drift_sd" in one)


def test_the_equations_of_a_var_share_the_time(clock):
    model = tvp.VAR(["infl", "unemp"], tvp.datasets.load("us_macro")[1:40], lags=1)
    with pytest.warns(UserWarning, match="the time ran out"):
        fit = model.fit(chains=2, cores=1, seconds=0.6, **QUIET)
    assert 500 < clock.sweeps <= 600
    assert np.isfinite(fit.impulse_responses(horizon=2)["median"]).all()


def test_a_var_whose_equations_were_cut_unequally_is_whole(tmp_path, monkeypatch):
    lengths = iter([30, 30, 21, 21])
    fill = SeriesChain.fill

    def cut(walker, record, thin):
        drawn = fill(walker, record, thin)
        return next(lengths) if drawn == 40 else drawn

    monkeypatch.setattr(SeriesChain, "fill", cut)
    model = tvp.VAR(["infl", "unemp"], tvp.datasets.load("us_macro")[1:40], lags=1)
    with pytest.warns(UserWarning, match="the time ran out"):
        fit = model.fit(40, chains=2, tune=20, cores=1, **QUIET)
    fit.save(tmp_path / "fit.nc")
    for each in (fit, tvp.load(tmp_path / "fit.nc")):
        assert each.idata["posterior"].sizes["draw"] == 21
        assert np.isfinite(each.forecast(2)["median"]).all()


@pytest.mark.parametrize(("worst", "last_sweeps"), [(1.02, 167 * 12), (1.15, 500 * 12)])
def test_a_long_run_keeps_its_draws_unless_it_started_badly(
    model, clock, monkeypatch, worst, last_sweeps
):
    at_check = {}

    def faults(run):
        at_check.setdefault(run.statistics.attrs["thinning"], clock.sweeps)
        return [] if 12 in at_check else ["a fault"]

    monkeypatch.setattr(Run, "faults", faults)
    monkeypatch.setattr(Run, "checks", pd.DataFrame({"r_hat": [worst]}))
    monkeypatch.setattr(chain, "_CHUNK", 10_000)
    model.fit(500, chains=1, **QUIET)
    assert at_check[12] - at_check[8] == last_sweeps
