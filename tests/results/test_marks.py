"""A fit that has not converged states nothing as sure, and marks what is made from it."""

import re

import pytest

import tvpbayes as tvp
from tvpbayes.cli import main
from tvpbayes.inference.runs import Run

pytestmark = pytest.mark.filterwarnings("ignore:The .* may not have converged")
BRIEF = {"draws": 40, "chains": 2, "tune": 100, "random_seed": 1, "progressbar": False}


def stamps(figure):
    return [text.get_text() for text in figure.texts].count("Not converged")


@pytest.fixture(scope="module")
def brief(macro):
    return tvp.search("log(realcons) ~ unemp", macro, time="quarter", overlap=0, **BRIEF)


def test_the_verdict_is_at_most_probable(brief):
    assert brief.structures()["constant"]["Intercept"] < 0.01
    assert "There is some evidence" in str(brief)
    assert "probably changes for good (probability over 0.99)" in str(brief)
    assert not re.search(
        r"clear evidence|The errors are (?!probably)|It (trends|wanders)", str(brief)
    )


def test_tables_draws_figures_and_effects_have_the_mark(brief, macro):
    future = macro[["unemp"]][-2:].reset_index(drop=True)
    effect = brief.counterfactual({"unemp": 5})
    for output in (
        brief.coefficients(),
        brief.structures(),
        brief.forecast(future),
        brief.sample_forecast(future),
        brief.derive("2 * unemp"),
        effect.table,
        effect.total,
    ):
        assert output.attrs["not_converged"] == "; ".join(brief.faults) != ""
    assert [stamps(x) for x in (brief.plot(), brief.plot_components(), effect.plot())] == [1] * 3
    assert str(effect).startswith("Not converged: ")


def test_a_var_has_the_mark(macro):
    fit = tvp.VAR(["infl", "unemp"], macro[:60], lags=1).fit(**BRIEF)
    assert "for infl, " in fit.impulse_responses().attrs["not_converged"]
    assert "clear evidence" not in str(fit)


def test_a_fit_that_converged_has_none(nile):
    fit = tvp.AdaptiveRegression("volume ~ 1", nile).fit(random_seed=1)
    assert fit.faults == []
    assert fit.coefficients().attrs == {}
    assert stamps(fit.plot()) == 0


def test_the_commands_have_a_status_and_a_file_for_it(tmp_path, monkeypatch, capsys):
    command = ["fit", "nile", "volume ~ 1", "--time", "year", "--model", "adaptive"]
    command += ["--seed", "1", "--out", str(tmp_path)]
    with monkeypatch.context() as patch:
        patch.setattr(Run, "faults", lambda run: ["R-hat is 1.2"])
        assert main(command) == 3
        assert main(["forecast", str(tmp_path), "--steps", "1"]) == 3
    assert capsys.readouterr().out.count("Not converged: R-hat is 1.2") == 2
    assert (tmp_path / "tvpbayes-not-converged.txt").read_text() == "Not converged: R-hat is 1.2\n"
    assert (tmp_path / "coefficients.csv").exists()
    assert main(command) == 0
    assert not (tmp_path / "tvpbayes-not-converged.txt").exists()
