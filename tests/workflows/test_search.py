"""`search` on ordinary regressions: far from zero, lagged, tied, and with empty rows."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import tvpbayes as tvp
from tests.dense_errors import error_cov, log_evidences
from tests.examples import drifting_frame
from tvpbayes.inference import ties
from tvpbayes.inference.runs import Run
from tvpbayes.ops.base import INTERPRETED
from tvpbayes.series.findings import verdict
from tvpbayes.series.findings.structures import Structures
from tvpbayes.series.findings.verdict.evidence import first_line
from tvpbayes.series.sweep.chain import SeriesChain

QUICK = {"draws": 400, "chains": 2, "random_seed": 1, "progressbar": False, "cores": 1}
STILL, WALK = tvp.Constant(), tvp.RandomWalk()
# A fit is sure of nothing until it has converged, and from 500 draws it runs until then.
CONVERGED = QUICK | {"draws": 500}
pytestmark = pytest.mark.filterwarnings("ignore:The fit may not have converged")


def normals(seed, *shape):
    return np.random.default_rng(seed).normal(size=shape)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_no_origin_or_unit_changes_the_answer(seed):
    rng, formula = np.random.default_rng(seed), "y ~ x1 + x2" + " + lag(y)" * (seed % 2)
    data = drifting_frame(seed, 61, 3, gaps=False, drift=0.1)[0]
    data["x2"] = 1.0 * (data["x2"] > 0) if seed > 1 else data["x2"]
    scales = pd.Series(10 ** rng.uniform(-4, 4, 3), data.columns)
    moved = (data + rng.normal(0, 100, 3)) * scales
    origin = (moved - data * scales)["y"][0]
    fit, other = (
        tvp.search(formula, x[:60], **QUICK | {"draws": 1500, "thin": 1}) for x in (data, moved)
    )
    assert_allclose(other.structures(), fit.structures(), atol=0.05)
    assert_allclose(other.breaks()["probability"], fit.breaks()["probability"], atol=0.03)
    assert_allclose(
        other.checks()["probability"].sort_index(),
        fit.checks()["probability"].sort_index(),
        atol=0.15,
    )
    for name in ("x1", "x2"):
        ours, theirs = (x.coefficients().query(f"coefficient == '{name}'") for x in (fit, other))
        gap = theirs["mean"] * scales[name] / scales["y"] - ours["mean"]
        assert np.all(abs(gap) < 0.2 * ours["sd"])
    ours, theirs = fit.forecast(data[60:]).iloc[0], other.forecast(moved[60:]).iloc[0]
    for end in ("lower", "upper"):
        assert abs((theirs[end] - origin) / scales["y"] - ours[end]) < 0.1 * ours["sd"]


def test_under_a_log_the_units_do_not_hide_a_break():
    x, u = normals(0, 2, 100)
    data = pd.DataFrame(
        {"q": np.exp(np.repeat([0.3, 1.2], 50) * x + 0.3 * u), "p": 1e6 * np.exp(x)}
    )
    fit = tvp.search("log(q) ~ log(p)", data, **QUICK)
    assert fit.structures().loc["log(p)", "break"] > 0.9
    assert "Intercept (the level at average regressors) is" in repr(fit)


@pytest.mark.parametrize("formula", ["y ~ x1 + x2", "lead(y, 2) ~ x1 + x2"])
def test_a_drift_dict_replaces_only_the_structures_that_it_names(formula):
    data = drifting_frame(0, 48, 3)[0]

    def keywords(**options):
        return tvp.search_model(formula, data, **options).definition.keywords

    usual, stated = keywords(), keywords(drift={"x1": WALK})
    assert stated["drift"] == usual["drift"] | {"x1": WALK}
    assert keywords(drift={"Intercept": WALK})["drift"] == usual["drift"] | {"Intercept": WALK}
    assert keywords(drift={"x1": WALK}, constant="x2")["drift"] == stated["drift"] | {"x2": STILL}
    assert stated["pivot"] == keywords(drift={"Intercept": STILL})["pivot"] == "mean"


def test_constant_holds_terms_and_searches_the_rest():
    data = drifting_frame(0, 48, 3)[0].assign(g=np.resize(list("abc"), 48))
    fit = tvp.search("y ~ poly(x1, 2) + x2 + g", data, constant=["poly(x1, 2)", "g[T.b]"], **QUICK)
    held = fit.structures()["constant"] == 1
    assert list(held[held].index) == ["poly(x1, 2)[1]", "poly(x1, 2)[2]", "g[T.b]"]
    for mistake, message in [
        ({"constant": ["x3"]}, "constant names 'x3'"),
        ({"constant": ["x1"], "drift": {"x1": WALK}}, "x1 cannot be both in constant and in drift"),
    ]:
        with pytest.raises(ValueError, match=message):
            tvp.search("y ~ x1 + x2", data, **mistake)


def test_sparse_errors_equal_dense_algebra():
    frame, formula, X = drifting_frame(3, 30, drift=0.15)
    y, grid = frame["y"].to_numpy(), np.arange(-19, 20, 2) / 20
    pairs = np.array([(a * (1 - b), b) for a in grid for b in grid])
    prior = np.outer(*[stats.norm.pdf(grid, scale=0.3)] * 2).ravel()
    covs = np.array([error_cov(np.ones(30), ar) for ar in pairs])
    odds = np.exp(log_evidences(y, X, covs) - log_evidences(y, X, np.eye(30))) * prior / prior.sum()
    model = tvp.Sarris(formula, frame, drift=STILL, errors=tvp.Errors(2, ar_prior="sparse"))
    drawn = model.fit(**QUICK | {"draws": 5000}).idata["posterior"].mean(["chain", "draw"])
    assert drawn["correlated"] == pytest.approx(odds.sum() / (1 + odds.sum()), abs=0.02)
    assert_allclose(drawn["error_ar"], odds @ pairs / (1 + odds.sum()), atol=0.012)
    assert model.to_pymc()["correlated"].owner.op.name == "bernoulli"


def test_autocorrelated_errors_beside_a_lag_are_not_drift():
    x, e = normals(2, 2, 220)
    y = 40 + signal.lfilter([1], [1, -0.6], x + signal.lfilter([1], [1, -0.6], e))
    fit = tvp.search("y ~ lag(y) + x", pd.DataFrame({"y": y, "x": x}), **CONVERGED)
    assert fit.structures()["constant"].min() > 0.3 and "errors are autocorrelated" in repr(fit)
    assert "leave_future_out" in fit.idata["observed_data"].attrs["note"]


def tied(kind):
    x, u = normals(0, 2, 120)
    y = 0.8 * x + u
    return pd.DataFrame({"x": x, "y": {
        "floor": np.maximum(y, 0.25),
        "counts": np.random.default_rng(0).poisson(0.8 * np.exp(0.3 * x)),
        "run": np.where(np.arange(120) < 85, y, 0.25),
        "steps": np.cumsum(y * (np.arange(120) % 2)),
    }[kind]})  # fmt: skip


@pytest.mark.parametrize("kind", ["floor", "counts", "run", "steps"])
def test_ties_keep_the_robust_errors_above_a_floor(kind):
    data = tied(kind)
    fit = tvp.search("y ~ x", data, **QUICK)
    assert {"nu", "error_ar"} <= set(fit.parameters)
    assert np.isfinite(fit.coefficients()[["mean", "sd", "lower", "upper"]]).all(axis=None)
    floor = ties.Ties.of(fit.ensemble.design).usual_floor
    assert fit.volatility()["lower"].min() > floor / 3


def test_a_floor_is_saved_and_needs_the_gibbs_sampler(tmp_path):
    errors = tvp.Errors(student=True, floor=0.5)
    model = tvp.Sarris("y ~ x", tied("run"), drift=STILL, errors=errors)
    fit = model.fit(**QUICK)
    fit.save(tmp_path / "fit.nc", paths=False)
    assert "missed by 0.5 more" in repr(tvp.load(tmp_path / "fit.nc").model)
    with pytest.raises(ValueError, match="floor"):
        model.fit(method="nuts", **QUICK)
    with pytest.raises(ValueError, match="floor"):
        tvp.Errors(student=True, floor=-1)


def test_stated_errors_are_refused_only_if_they_collapse():
    errors, data = tvp.Errors(0, True, True), tied("run")
    with pytest.raises(
        ValueError, match=r"y is 0.25 in 35 of 120 rows \(up to 35 in a row\).*collapsed"
    ):
        tvp.search("y ~ x", data, errors=errors, **QUICK)
    assert "nu" in tvp.search("y ~ x", data[:90].round(1), errors=errors, **QUICK).parameters


def test_search_retreats_from_a_collapse_that_it_did_not_expect(monkeypatch):
    monkeypatch.setattr(ties.Ties, "are_many", False)
    with pytest.warns(UserWarning, match="leaves out volatility, Student t errors and outliers"):
        assert "nu" not in tvp.search("y ~ x", tied("run"), **QUICK).parameters


def test_impact_retreats_from_it_too(monkeypatch):
    monkeypatch.setattr(ties.Ties, "are_many", False)
    data = pd.concat([tied("run"), tied("run")[:10]], ignore_index=True)
    with pytest.warns(UserWarning, match="leaves out volatility, Student t errors and outliers"):
        effect = tvp.impact(tvp.search_model("y ~ x", data), 120, **QUICK)
    assert effect.total["lower"]["total"] < 0 < effect.total["upper"]["total"]


def test_sweeps_that_were_dropped_leave_the_tally_of_break_dates(nile, monkeypatch):
    """Chains that started badly are run afresh, and here only the first run visits 1881."""
    fill = SeriesChain.fill

    def stray(walker, record, thin):
        drawn = fill(walker, record, thin)
        if thin <= 8:
            walker.plan.tally[:, 10] += 1e6
        return drawn

    def checks(run):
        return pd.DataFrame({"r_hat": [1.15 if run.statistics.thinning == 8 else 1.02]})

    monkeypatch.setattr(SeriesChain, "fill", stray)
    monkeypatch.setattr(Run, "checks", property(checks))
    monkeypatch.setattr(Run, "faults", lambda run: ["never"] * (run.statistics.thinning < 32))
    model = tvp.Sarris("volume ~ 1", nile, time="year", drift=tvp.Break())
    fit = model.fit(500, chains=1, random_seed=1, progressbar=False)
    assert fit.ensemble.run.statistics.attrs["thinning"] == 32
    assert fit.breaks().set_index("time")["jumps"].idxmax() == 1899


def test_a_peg_is_fitted_exactly_without_any_tie():
    x, u = normals(0, 2, 100)
    data = pd.DataFrame({"x": x, "y": x + u * (np.arange(100) < 40)})
    with pytest.warns(UserWarning, match="Many rows can be fitted exactly"):
        fit = tvp.search("y ~ x", data, **QUICK)
    assert np.isfinite(fit.summary()["mean"]).all()


def test_break_dates_lie_among_the_informing_rows():
    data = drifting_frame(1, 70, gaps=False, drift=0.0)[0]
    data = data.assign(y=data["y"].where(data.index.isin(range(12, 60))), law=data.index >= 40)
    fit = tvp.search("y ~ x1 + law", data, **QUICK)
    spans = fit.breaks().query("jumps > 0").groupby("coefficient")["time"].agg(["min", "max"])
    assert spans.loc[["Intercept", "x1", "law"]].to_numpy().tolist() == [
        [15, 57],
        [15, 57],
        [43, 57],
    ]
    stated = tvp.Sarris("y ~ 1", data, drift=tvp.Break())
    assert stated.fit(**QUICK).breaks().query("probability > 0")["time"].tolist() == [
        *range(13, 60)
    ]
    assert np.flatnonzero(
        stated.to_pymc()["break_at"].owner.inputs[-1].eval(mode=INTERPRETED)
    ).tolist() == [*range(13, 60)]
    with pytest.warns(UserWarning, match="too few to date a break"):
        tvp.Sarris("y ~ once", data.assign(once=data.index == 20), drift=tvp.Break())


def test_a_wild_last_row_is_no_new_regime():
    data = drifting_frame(2, 80, gaps=False, drift=0.0)[0]
    data.loc[79, "y"] += 25
    fit = tvp.search("y ~ x1", data, **QUICK)
    assert fit.structures()["constant"].min() > 0.5
    assert fit.forecast({"x1": [0.0]})["mean"].item() == pytest.approx(1, abs=0.5)


def test_the_first_line_names_those_that_share_a_sure_change():
    x, u = normals(1, 2, 100)
    data = pd.DataFrame({"a": 50 + x, "b": x[::-1], "y": x + 5 * (np.arange(100) >= 60) + u})
    with pytest.warns(UserWarning, match="sds from zero"):
        fit = tvp.search("y ~ a + b", data, pivot="zero", **CONVERGED)
    first, second = fit.ensemble.remarks()[1:3]
    assert first.startswith("There is clear evidence that something moves")
    assert re.match(r"It is (Intercept or a|a or Intercept), and the data cannot tell", second)


@pytest.mark.parametrize(
    ("share", "words"),
    [
        (0.5, "no evidence that anything moves: the data multiply the odds by 0.5 (probability"),
        (0.8, "no evidence that anything moves: the data multiply the odds by 2 (probability"),
        (0.9, "some evidence that something moves: the data multiply the odds by 4.5 (probability"),
        (
            0.98,
            "clear evidence that something moves: the data multiply the odds by 24 (probability",
        ),
    ],
)
def test_the_first_line_words_the_factor_on_the_odds(share, words):
    """Two slopes that share their weights are both constant with prior probability 1/3."""
    drift = dict.fromkeys(["x1", "x2"], tvp.OneOf(STILL, WALK))
    model = tvp.Sarris("y ~ x1 + x2", drifting_frame(0, 30, 3)[0], drift=drift)
    draw = np.arange(10_000) / 10_000
    moves = {"Intercept": 0 * draw, "x1": draw < share / 2, "x2": draw >= 1 - share / 2}
    posterior = Structures(
        likelihood=model.definition.posterior.likelihood,
        statistics=None,
        chances={"Intercept": np.ones(1)} | dict.fromkeys(drift, np.r_[1 - share / 2, share / 2]),
        options={name: own.astype(int) for name, own in moves.items()},
        weights=np.ones(len(draw)),
    )
    assert f"{words} from 0.67 to {share:.2f})." in next(first_line(posterior))


def test_sensitivity_equals_the_evidence_under_each_prior():
    frame = drifting_frame(4, 60, 1, drift=0.12)[0]
    fit = tvp.Sarris("y ~ 1", frame, drift=tvp.OneOf(STILL, WALK)).fit(**QUICK | {"draws": 4000})
    found, base = (
        fit.sensitivity(),
        log_evidences(frame["y"].to_numpy(), np.ones((60, 1)), np.eye(60)),
    )
    ratios, walk = np.exp(np.arange(-9, 7, 0.1)), np.minimum.outer(*[np.arange(1, 61)] * 2) / 10
    logs = log_evidences(
        frame["y"].to_numpy(), np.ones((60, 1)), np.eye(60) + ratios[:, None, None] ** 2 * walk
    )
    for scale in (0.25, 1, 4):
        odds = np.exp(logs - base) @ (0.1 * ratios * stats.halfcauchy.pdf(ratios, scale=scale))
        assert found.loc[(scale, "Intercept"), "constant"] == pytest.approx(
            1 / (1 + odds), abs=0.02
        )
    assert_allclose(found.loc[1.0], fit.structures())


def test_the_verdict_says_when_the_prior_decides(monkeypatch):
    frame = drifting_frame(4, 60, 1, drift=0.12)[0]
    fit = tvp.Sarris("y ~ 1", frame, drift=tvp.OneOf(STILL, WALK)).fit(**QUICK)
    table = fit.structures().assign(**{"constant": 0.25, "random-walk": 0.75})
    other = pd.concat({1.0: table, 4.0: table.assign(constant=0.8)}, names=["scale"])
    monkeypatch.setattr(verdict.sensitivity, "rescaled_structures", lambda *_: other)
    [line] = verdict._reversals(fit.ensemble, None, table)
    assert "at 4 times" in line and "Intercept would be constant (0.80)" in line


def test_sensitivity_cannot_reach_beyond_a_bounded_prior():
    priors = {"drift_ratio": tvp.Prior("Uniform", lower=0, upper=1)}
    fit = tvp.search(
        "y ~ 1", drifting_frame(4, 40, 1)[0], errors=tvp.Errors(), priors=priors, **QUICK
    )
    with pytest.warns(UserWarning, match="4 times the scale, so those rows are NaN"):
        assert fit.sensitivity().loc[4.0].isna().all(axis=None)


@pytest.mark.parametrize("scale", [0.25, 4])
def test_the_sensitivity_of_a_sum_equals_a_fit_under_that_prior(scale):
    frame = drifting_frame(4, 40, drift=0.12)[0]
    settings = QUICK | {"errors": tvp.Errors(), "draws": 3000, "thin": 1}
    reweighted = tvp.search("y ~ x1", frame, **settings).sensitivity().loc[scale]
    priors = {"drift_ratio": tvp.Prior("HalfCauchy", beta=scale)}
    refitted = tvp.search("y ~ x1", frame, priors=priors, **settings).structures()
    assert_allclose(reweighted, refitted, atol=0.04)
