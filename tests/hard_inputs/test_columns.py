"""Scales, types and awkward regressors."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tvpbayes as tvp


@pytest.mark.parametrize(
    ("y_scale", "x_scale", "shift"),
    [(1e-8, 1, 0), (1e8, 1, 0), (1, 1e-8, 0), (1, 1e8, 0), (1, 1, 1e9)],
)
def test_the_answer_rescales(case, data, y_scale, x_scale, shift):
    # On a grid of 2^-20, adding 1e9 is exact, so any difference is the model's doing.
    data["y"] = np.round(data.y * 2**20) / 2**20
    scaled = data.assign(y=data.y * y_scale + shift, x=data.x * x_scale)
    fit, other = case.sample(data), case.sample(scaled)
    factors = np.array([y_scale, y_scale / x_scale])
    assert_allclose((case.paths(other) - [shift, 0]) / factors, case.paths(fit), rtol=1e-5)
    assert_allclose(case.paths(other, "sd") / factors, case.paths(fit, "sd"), rtol=1e-5)
    assert other.summary()["mean"]["sigma"] == pytest.approx(
        fit.summary()["mean"]["sigma"] * y_scale
    )
    for name in {"gamma", "lam"} & set(fit.summary().index):
        assert other.summary()["mean"][name] == pytest.approx(fit.summary()["mean"][name])


def test_probabilities_and_maximum_likelihood_ignore_the_units(case):
    def results(data):
        if case.units > 1:
            constant = case.model(data, varying=[], common_drift=False)
        else:
            constant = tvp.Sarris("y ~ x", data, time="t", drift=tvp.Constant())
        model = case.small_model(data)
        table = tvp.compare({"constant": constant, "drifting": model}, random_seed=0).table
        return table.probability["constant"], model.fit_ml()

    data = case.table(drift=0.08)
    probability, fit = results(data)
    assert 1e-4 < probability < 1 - 1e-4
    for y_scale, x_scale, shift in [(1e-8, 1e8, 0), (1e8, 1e-8, 0), (1, 1, 1e9)]:
        same, other = results(data.assign(y=data.y * y_scale + shift, x=data.x * x_scale))
        assert same == pytest.approx(probability, rel=1e-4)
        assert other.params["sigma"] == pytest.approx(fit.params["sigma"] * y_scale, rel=1e-4)


def lost_residuals(fit):
    return list(fit.residuals().query("residual.isna()").time)


def test_a_dummy_that_starts_late(case, data, assert_equals_dense):
    data["late"] = data.t >= 41
    fit = case.smooth(data, "y ~ x + late")
    assert_equals_dense(fit, data, data.x, data.late)
    # A panel predicts a whole period at once, and its first one identifies two coefficients.
    assert lost_residuals(fit) == ([1, 2, 41] if case.units == 1 else [1, 41] * case.units)


def test_a_regressor_that_is_constant_at_first(case, data, assert_equals_dense):
    data.loc[data.t <= 8, "x"] = 1.5
    fit = case.smooth(data)
    assert_equals_dense(fit, data, data.x)
    assert lost_residuals(fit) == [1, 9] * case.units


def test_the_order_of_columns_makes_no_difference(case, data):
    data["late"] = data.t >= 41
    first = case.smooth(data, "y ~ late + x")
    second = case.smooth(data[data.columns[::-1]], "y ~ x + late")
    assert_allclose(case.paths(first), case.paths(second)[..., [0, 2, 1]], atol=1e-9)
    assert_allclose(first.residuals().residual, second.residuals().residual, atol=1e-9)


def test_a_dummy_for_one_row_has_no_leave_one_out_density(case, data, assert_equals_dense):
    data["strike"] = data.index == 24
    assert_equals_dense(case.smooth(data, "y ~ strike"), data, data.strike)
    with pytest.warns(UserWarning, match=r"leave-one-out.*25|25.*leave-one-out"):
        fit = case.sample(data, "y ~ strike")
    pointwise = fit.idata.log_likelihood["y"]
    assert pointwise.size == 400 * (len(data) - 1)
    assert np.isfinite(pointwise).all()
    assert np.isfinite(az.loo(fit.idata, pointwise=True).pareto_k).all()


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        ("y ~ x + z + w", lambda d: d.assign(w=d.x - 3 * d.z), "x, z and w are collinear"),
        ("y ~ x + w", lambda d: d.assign(w=0), "w is zero in every"),
        ("y ~ x + w", lambda d: d.assign(w=7), "Intercept and w .* second intercept"),
        ("y ~ x", lambda d: d.assign(y=0.1), "y is constant"),
        ("y ~ x", lambda d: d.assign(y=0.1 + 0.3 * d.x), "exact fit"),
        ("y ~ x + z", lambda d: d[d.t == 1], "Too few rows"),
        ("y ~ x", lambda d: d.assign(y=d.y.mask(d.t == 9, np.inf)), "y is infinite at (0 )?9"),
        ("y ~ x", lambda d: d.assign(x=d.x.mask(d.t == 9, -np.inf)), "x is infinite at (0 )?9"),
        (
            "y ~ x",
            lambda d: d.assign(x=d.x.astype(object).mask(d.t == 9, "n/a")),
            "'x'.*'n/a' at 9",
        ),
        ("y ~ zz", lambda d: d, "no column 'zz'. Did you mean 'z'"),
    ],
)
def test_a_regression_with_no_answer_is_refused_by_name(case, data, formula, change, message):
    with pytest.raises(ValueError, match=message):
        case.model(change(data), formula)


def test_types_of_column_and_kinds_of_name(case, data, assert_equals_dense):
    counts = (data.z * 3).round()
    table = pd.DataFrame(
        {
            "unit": data.unit,
            "t": data.t.astype("Int64"),
            "crédit total": data.y.astype("Float64").mask(data.t == 5),
            "saison": pd.Categorical(np.where(data.t % 3 == 0, "été", "hiver"), ["hiver", "été"]),
            "on strike": (data.x > 0).astype("boolean"),
            "count": counts.astype(np.int8),
        }
    )
    fit = case.smooth(table, "`crédit total` ~ saison + `on strike` + count")
    gapped = data.assign(y=data.y.mask(data.t == 5))
    assert_equals_dense(fit, gapped, data.t % 3 == 0, data.x > 0, counts)
    names = ["Intercept", "saison[T.été]", "on strike", "count"]
    assert list(fit.coefficients().coefficient.unique()) == names
    with pytest.raises(ValueError, match="new level 'printemps'"):
        fit.forecast(case.new_rows(**{"saison": ["printemps"], "on strike": True, "count": 1}))


def test_labels_stay_text_in_displays_and_plots(case, data):
    name = r"<b>$\x$"
    table = data.rename(columns={"x": name, "y": f"{name}y", "t": f"{name}t"})
    model = case.model(table, f"`{name}y` ~ `{name}`", time=f"{name}t")
    fit = model.fit_ml(fixed=case.params)
    for shown in (model, fit):
        assert "&lt;b&gt;" in shown._repr_html_()
        assert "<b>" not in shown._repr_html_()
    # Typeset as mathematics, the unknown command would raise.
    for figure in (
        fit.plot(),
        fit.plot_residuals(),
        fit.plot_forecast(case.new_rows(**{name: [1]})),
    ):
        figure.draw_without_rendering()
