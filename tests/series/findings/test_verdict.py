"""The printed verdict, and the figure that goes with it."""

import io
import itertools
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import tvpbayes as tvp
from tvpbayes.results import groups, words
from tvpbayes.series.findings import structures
from tvpbayes.series.findings.verdict import coefficients

QUICK = {"draws": 300, "chains": 2, "random_seed": 1, "progressbar": False}
# A fit is sure of nothing until it has converged, and from 500 draws it runs until then.
CONVERGED = QUICK | {"draws": 500}
pytestmark = pytest.mark.filterwarnings("ignore:The fit may not have converged")


def numbers(fit, opening):
    """Those on the line that has `opening`, from there on."""
    line = re.search(f"{re.escape(opening)}(.*)", repr(fit))[1].replace("90%", "")
    return [float(x.replace(",", "")) for x in re.findall(r"-?\d[\d,]*\.?\d*(?:e[-+]\d+)?", line)]


@pytest.fixture(scope="module")
def river(nile):
    return tvp.search("volume ~ 1", nile, time="year", **CONVERGED)


def test_the_nile_broke_in_1899(river, nile):
    date, chance, nearby = numbers(river, "A new level starts in")
    jumps = river.breaks().set_index("time")["jumps"]
    assert date == 1899
    assert chance == pytest.approx(jumps[1899], abs=0.005)
    assert nearby == pytest.approx(jumps.rolling(5).sum().max(), abs=0.005)
    before, after = nile.groupby(nile["year"] >= 1899)["volume"].mean()
    assert_allclose(numbers(river, "It goes from")[:3], [before, after, after - before], atol=15)
    assert "Intercept changes for good" in repr(river) and "jumps" in river._repr_html_()


def test_a_fit_too_large_to_hold_its_paths_says_the_same(river, monkeypatch):
    held = numbers(river, "It goes from")
    monkeypatch.setattr(groups, "MAX_BYTES", 0)
    monkeypatch.setattr(river.ensemble, "beta", None)
    assert_allclose(numbers(river, "It goes from"), held, atol=20)


@pytest.mark.parametrize(
    ("chances", "words"),
    [
        ((0.97, 0.01, 0.01, 0.01), "x is constant (probability 0.97), at 2"),
        ((0.8, 0.1, 0.05, 0.05), "x is probably constant (probability 0.80)"),
        ((0.5, 0.2, 0.2, 0.1), "It is undecided whether x moves (probability 0.50). Its average"),
        ((0.5, 0.05, 0, 0.45), "If it moves, that is probably by a break (0.45). If so, the new"),
        ((0.2, 0.79, 0.01, 0), "x probably moves (probability 0.80), as a random walk (0.79)."),
        ((0, 0.24, 0.76, 0), "probably reverting to its mean (0.76), or else as a random walk"),
        ((0, 0.55, 0.45, 0), "x moves (probability over 0.99), but it is undecided how: as a"),
        ((0, 0.55, 0, 0.45), "If it is a break, the new level most likely starts at time 4 (90%"),
    ],
)
def test_the_words_follow_the_probabilities(chances, words):
    table = pd.Series(chances, ["constant", "random-walk", "mean-reverting", "break"])
    draws, dates = np.random.default_rng(0).normal(2, 0.1, (500, 9)), np.zeros(9)
    dates[3:5] = np.array([0.4, 0.6]) * table["break"]
    path = coefficients.Path(draws, None, dates, pd.RangeIndex(9), np.ones(9, bool))
    assert words in " ".join(coefficients.about_coefficient("x", table, True, path))


@pytest.mark.parametrize(
    ("peak", "rest", "words"),
    [
        (0.44, 89, "most likely starts at time 5 "),
        (0.15, 20, "at no clear date"),
        (0.15, 89, "is undecided"),
    ],
)
def test_a_date_is_named_only_if_it_stands_out(peak, rest, words):
    dates = np.zeros(100)
    dates[5], dates[6 : 6 + rest] = peak, (1 - peak) / rest
    path = coefficients.Path(np.ones((9, 100)), None, dates, pd.RangeIndex(100), dates > -1)
    assert words in next(path.jump())


def test_the_range_of_dates_is_the_shortest():
    for chances in np.random.default_rng(0).gamma(0.2, size=(50, 12)):
        held = {
            (a, b): chances[a : b + 1].sum() / chances.sum()
            for a, b in itertools.combinations_with_replacement(range(12), 2)
        }
        spans = [span for span, share in held.items() if share >= 0.9]
        best = min(spans, key=lambda span: (span[1] - span[0], -held[span]))
        assert structures.likely_dates(chances) == (chances.argmax(), *best)


@pytest.mark.parametrize("trait", ["autocorrelated", "volatile", "heavy-tailed", "heteroskedastic"])
@pytest.mark.slow
def test_the_errors_get_the_trait_that_they_have_and_no_other(trait):
    rng = np.random.default_rng(3)
    x, e = rng.normal(size=(2, 400))
    noise = {
        "autocorrelated": signal.lfilter([1], [1, 0.6], e),
        "volatile": e * np.repeat([4, 1], 200),
        "heavy-tailed": rng.standard_t(2.5, 400),
        "heteroskedastic": e * np.sqrt(1 + 2 * x**2),
    }
    data = pd.DataFrame({"y": x + noise[trait], "x": x})
    fit = tvp.search("y ~ x", data, drift=tvp.Constant(), **CONVERGED)
    assert re.findall(r"The errors are (.*?):", repr(fit)) == [trait]


@pytest.mark.parametrize(
    ("formula", "words"),
    [("y ~ 1", []), ("y ~ x", ["short-run"]), ("y ~ x + lag(y)", ["shrinks long-run"])],
)
def test_errors_that_last_say_what_they_do_to_the_slopes(formula, words):
    x, e = np.random.default_rng(0).normal(size=(2, 200))
    data = pd.DataFrame({"y": 3 * x + e.cumsum(), "x": x})
    text = repr(tvp.search(formula, data, drift=tvp.Constant(), errors=tvp.Errors(2), **QUICK))
    assert "Errors that last this long" in text
    assert re.findall("short-run|shrinks long-run", text) == words


def test_a_few_rows_decide_nothing(nile):
    text = repr(tvp.search("volume ~ 1", nile[:7], **QUICK))
    assert "undecided whether Intercept moves" in text
    assert "undecided whether the errors are autocorrelated, volatile or heavy-tailed" in text


@pytest.mark.parametrize("unit", [1e-12, 1e15])
def test_a_stated_break_in_any_units(nile, unit):
    data = nile.assign(volume=nile["volume"] * unit)
    fit = tvp.Sarris("volume ~ 1", data, time="year", drift=tvp.Break(1899)).fit(**QUICK)
    assert "The new level starts in 1899." in repr(fit) and "probabilit" not in repr(fit)
    assert_allclose(numbers(fit, "It goes from")[:2], [1098 * unit, 850 * unit], rtol=0.01)


def test_a_plain_fit_prints_no_verdict(nile):
    fit = tvp.Sarris("volume ~ 1", nile).fit(**QUICK)
    assert repr(fit).splitlines()[-1].startswith("drift_sd[Intercept]")
    assert fit._repr_html_().endswith("</table></div>")


def test_the_figure_shows_the_tables(river):
    path, volatility, chances = river.plot().axes
    assert_allclose(path.lines[0].get_ydata(), river.coefficients()["mean"])
    assert_allclose(volatility.lines[0].get_ydata(), river.volatility()["mean"])
    assert_allclose([bar.get_width() for bar in chances.patches], river.structures().iloc[0])
    assert path.texts[0].get_text() == f"1899: {river.breaks()['probability'].max():.2f}"


def test_dates_gaps_and_odd_labels():
    rng = np.random.default_rng(0)
    x, e = rng.normal(size=(2, 60))
    days = pd.bdate_range("2020-01-01", periods=60)
    data = pd.DataFrame({"y": np.repeat([1, 9], 30) * x + e, "<b>$_$": x}, days)
    data.iloc[10:15, 0] = np.nan
    fit = tvp.search("y ~ `<b>$_$`", data, errors=tvp.Errors(), **QUICK)
    assert "starts on 2020-02-1" in repr(fit) and "<b>" not in fit._repr_html_()
    fit.plot().savefig(io.BytesIO(), dpi=40)


@pytest.mark.parametrize(
    ("mistake", "remedy"),
    [
        ({"ar": 1, "student": False}, "Errors(ar=1, student=False)"),
        ({"drift": [tvp.Constant(), tvp.Break()]}, "OneOf"),
    ],
)
def test_search_says_where_an_option_belongs(nile, mistake, remedy):
    with pytest.raises(TypeError, match=re.escape(remedy)):
        tvp.search("volume ~ 1", nile, **mistake)


@pytest.mark.filterwarnings("ignore:The fit may not have converged")
@pytest.mark.parametrize(("scale", "is_advised"), [(1, False), (1000, True)])
def test_a_rate_in_percent_is_not_told_to_take_its_log(macro, scale, is_advised):
    fit = tvp.search("tbilrate ~ infl", macro.assign(tbilrate=scale * macro["tbilrate"]), **QUICK)
    assert ("Its log may suit" in str(fit)) == is_advised


def test_no_change_is_said_to_be_zero():
    normals = stats.norm.ppf(np.linspace(0.001, 0.999, 999))
    assert words.change(1 + normals) == "a change of 1.0 (90% interval -0.6 to 2.6)"
    assert words.change(0.01 + normals).startswith("a change whose sign is undecided (90% int")
