"""Figures of paths, forecasts, residuals and structure probabilities."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.figure import Figure
from scipy import special

from tvpbayes.core.families import FAMILIES
from tvpbayes.core.pivot import Pivot
from tvpbayes.data.design import Design
from tvpbayes.data.formula.recipe import INTERCEPT
from tvpbayes.kernels.compiling import Array
from tvpbayes.results import tables
from tvpbayes.results.least_squares import LeastSquares
from tvpbayes.results.plots import style
from tvpbayes.results.plots.style import BLUE, GREY, ORANGE, times
from tvpbayes.results.tables import short_formula

_MOST_UNITS = 12
# Past this many units, lines hide each other: bands then show them all, and a few stay as lines.
_MOST_LINES = 30
_SAMPLE_LINES = 8


def _scale(design: Design) -> str:
    family = FAMILIES.get(design.family)
    return f", on the {family.link} scale" if family else ""


def title_of_paths(design: Design, kind: str) -> str:
    if kind == "filtered":
        return f"Filtered coefficients of {short_formula(design)}, from the rows up to each date"
    if kind == "realtime":
        return f"Coefficients of {short_formula(design)}{_scale(design)}, as estimated at each date"
    return f"Coefficients of {short_formula(design)}{_scale(design)}"


def paths(
    table: pd.DataFrame,
    design: Design,
    kind: str,
    prob: float,
    pivot: Pivot,
    names: Sequence[str],
    ax: Any,
) -> Figure:
    """Here and below, the paths are the centred ones of `pivot`, and `names` are those to show."""
    every = style.canvas(ax, title_of_paths(design, kind), len(names))
    draw_paths(every, table, design, prob, pivot, names)
    return style.finish_canvas(ax, every[0])


def _axis_label(name: str, pivot: Pivot) -> str:
    return name if pivot.labels([name]) == [name] else "level at\naverage regressors"


def draw_paths(
    every: list[Any],
    table: pd.DataFrame,
    design: Design,
    prob: float,
    pivot: Pivot,
    names: Sequence[str] = (),
) -> None:
    hidden = [name for name in design.candidates if names and name not in names]
    constants = pivot.to_centred @ LeastSquares.of(design, without=hidden).coefficients
    for axes, name in zip(every, names or design.recipe.groups, strict=True):
        if name in design.recipe.seasons:
            _draw_curve(axes, table, design, name, prob)
            continue
        rows = table[table["coefficient"] == name]
        constant = constants[design.coefficients.index(name)]
        time = times(rows["time"])
        axes.plot(time, rows["mean"], color=BLUE, label="mean")
        limits = rows["lower"], rows["upper"]
        style.band(axes, time, limits, BLUE, 0.2, f"{100 * prob:g}% interval")
        if design.family not in FAMILIES:
            axes.axhline(constant, color=ORANGE, linestyle="--", linewidth=1, label="least squares")
        if design.family not in FAMILIES and design.input_names == (INTERCEPT,):
            look = {"color": GREY, "markersize": style.dot_size(design.y), "zorder": 1}
            axes.plot(times(design.time), design.y, ".", label="observed", **look)
        style.label_axes(axes, design, _axis_label(name, pivot))


def _draw_curve(axes: Any, table: pd.DataFrame, design: Design, term: str, prob: float) -> None:
    """Draw a seasonal term. Without rows of its own, it has only its columns' mean."""
    rows = table[table["coefficient"] == term]
    own = design.recipe.seasons[term]
    if rows.empty:
        means = table.pivot(index="time", columns="coefficient", values="mean")
        X = design.X[design.time.get_indexer(means.index)][:, own]
        curve = (means[[design.coefficients[j] for j in own]].to_numpy() * X).sum(axis=1)
        rows = pd.DataFrame({"time": means.index, "mean": curve, "lower": np.nan, "upper": np.nan})
    time = times(rows["time"])
    axes.plot(time, rows["mean"], color=BLUE, linewidth=1, label="mean")
    style.band(axes, time, (rows["lower"], rows["upper"]), BLUE, 0.2, f"{100 * prob:g}% interval")
    style.label_axes(axes, design, term)


def contributions(
    fitted: pd.DataFrame, parts: pd.DataFrame, design: Design, unit: Any, prob: float
) -> Figure:
    """The tables are those of one series, or of a panel's one `unit`."""
    shown = [(design.response, fitted), *parts.groupby("coefficient", sort=False)]
    whose = "" if unit is None else f", for {unit}"
    figure = style.new_figure(
        f"{design.response}, and what each term adds to it{whose}{_scale(design)}", len(shown)
    )
    every = style.add_axes(figure, len(shown))
    time = times(design.time)
    y = design.y if design.units is None else design.y[design.units.get_loc(unit)]
    every[0].plot(time, y, ".", color=GREY, markersize=4 if len(y) < 1000 else 1, label="observed")
    # One scale for all, so that heights can be compared; each is centred on its own values.
    ends = [np.r_[rows["lower"], rows["upper"]] for _, rows in shown[1:]]
    reach = 0.55 * max(np.nanmax(x) - np.nanmin(x) for x in ends)
    for axes, (name, rows) in zip(every, shown, strict=True):
        axes.plot(time, rows["mean"], color=BLUE, linewidth=1, label="mean")
        limits = rows["lower"], rows["upper"]
        style.band(axes, time, limits, BLUE, 0.2, f"{100 * prob:g}% interval")
        style.label_axes(axes, design, name)
    for axes, values in zip(every[1:], ends, strict=True):
        middle = (np.nanmax(values) + np.nanmin(values)) / 2
        axes.set_ylim(middle - reach, middle + reach)
        axes.axhline(0, color=GREY, linewidth=0.5)
    return style.finish(figure, every[0])


def units(
    means: Array,
    population: pd.DataFrame,
    varying: Array,
    design: Design,
    kind: str,
    prob: float,
    pivot: Pivot,
    names: Sequence[str],
    ax: Any,
) -> Figure:
    """`means` is (N, T, k), and `varying` lists the coefficients that differ across units."""
    title = f"{title_of_paths(design, kind)}, in {len(means):,} units"
    every = style.canvas(ax, title, len(names))
    time = times(design.time)
    columns = [design.coefficients.index(name) for name in names]
    for axes, name, j in zip(every, names, columns, strict=True):
        paths = means[..., j]
        if j in varying:
            label = "each unit's mean"
            if len(paths) > _MOST_LINES:
                for share, shade in ((0.9, 0.15), (0.5, 0.3)):
                    limits = np.quantile(paths, [(1 - share) / 2, (1 + share) / 2], axis=0)
                    style.band(axes, time, limits, BLUE, shade, f"{share:.0%} of units")
                order = np.argsort(np.nan_to_num(paths).sum(axis=1))
                ranks = (np.arange(_SAMPLE_LINES) + 0.5) * len(paths) / _SAMPLE_LINES
                paths = paths[order[ranks.astype(int)]]
                label = f"{_SAMPLE_LINES} units"
            axes.plot(time, paths.T, color=GREY, linewidth=0.7)[0].set_label(label)
        rows = population[population["coefficient"] == name]
        axes.plot(time, rows["mean"], color=ORANGE, linewidth=2, label="population")
        limits = rows[["lower", "upper"]].to_numpy().T
        style.band(axes, time, limits, ORANGE, 0.25, f"its {100 * prob:g}% interval")
        style.label_axes(axes, design, _axis_label(name, pivot))
    return style.finish_canvas(ax, every[np.isin(columns, varying).argmax()])


def comparison(
    table: pd.DataFrame, averaged: pd.DataFrame | None, design: Design, kind: str, prob: float
) -> Figure:
    height = 0.8 + 0.35 * len(table)
    figure = style.new_figure(None, 0 if averaged is None else len(design.coefficients), height)
    top: Any = figure
    if averaged is not None:
        grid = figure.add_gridspec(2, height_ratios=[height, figure.get_figheight() - height])
        top = figure.add_subfigure(grid[0])
        bottom = figure.add_subfigure(grid[1])
        what = "Filtered coefficients" if kind == "filtered" else "Coefficients"
        bottom.suptitle(f"{what}, averaged over the structures")
        every = style.add_axes(bottom, len(design.recipe.groups))
        draw_paths(every, averaged, design, prob, Pivot.of(design, "zero"))
        style.finish(bottom, every[0])
    top.suptitle(f"Structures for {style.literal(short_formula(design))}")
    axes = top.add_subplot()
    at = np.arange(len(table))
    axes.barh(at, table["probability"], color=BLUE, alpha=0.6, label="posterior")
    axes.plot(table["prior"], at, "|", color="black", markersize=14, label="prior")
    names = [f"{style.literal(name)}: {value:.3f}" for name, value in table["probability"].items()]
    axes.set_yticks(at, names)
    axes.set(xlim=(0, 1), xlabel="probability")
    axes.invert_yaxis()
    axes.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return style.finish(figure)


def fan(bands: Mapping[float, pd.DataFrame], design: Design, name: str, observed: Array) -> Figure:
    """`bands` holds a table that forecasts `name` for each probability, the widest first."""
    first = next(iter(bands.values()))
    units = [None] if design.units is None else list(first["unit"].unique())
    shown = units[:_MOST_UNITS]
    some = f" (the first {len(shown)} of {len(units)} units)" if len(units) > len(shown) else ""
    figure = style.new_figure(f"Forecast of {name}{some}", len(shown), 1.0)
    every = style.add_axes(figure, len(shown))
    recent = slice(-max(40, 4 * first["time"].nunique()), None)
    for axes, unit in zip(every, shown, strict=True):
        if design.units is None or unit in design.units:
            y = observed if design.units is None else observed[design.units.get_loc(unit)]
            axes.plot(times(design.time)[recent], y[recent], ".-", color=GREY, label="observed")
        for depth, (prob, table) in enumerate(bands.items()):
            rows = table if unit is None else table[table["unit"] == unit]
            time = times(rows["time"])
            limits = (rows["lower"], rows["upper"])
            color = 1 - (0.2 + 0.2 * depth) * (1 - np.array([0, 0.447, 0.698]))
            if len(rows) > 1:
                style.band(axes, time, limits, color, None, f"{prob:.0%}")
            else:
                axes.vlines(time, *limits, color=color, linewidth=8, label=f"{prob:.0%}")
        axes.plot(time, rows["median"], ".-", color="black", label="median")
        style.label_axes(axes, design, name if unit is None else unit)
    return style.finish(figure, every[0])


def residuals(table: pd.DataFrame, design: Design) -> Figure:
    figure = style.new_figure(f"Standardized one-step errors of {short_formula(design)}", 2)
    axes = figure.subplot_mosaic([["time", "time"], ["lags", "normal"]])
    size = 5 if len(table) < 1000 else 1
    axes["time"].plot(times(table["time"]), table["residual"], ".", color=BLUE, markersize=size)
    for level, dashes in ((0, "-"), (-2, ":"), (2, ":")):
        axes["time"].axhline(level, color=GREY, linestyle=dashes, linewidth=1)
    style.label_axes(axes["time"], design, "residual")

    grid = table["residual"].to_numpy().reshape(-1, len(design.time))
    values = np.sort(grid[~np.isnan(grid)])
    grid = grid - values.mean()
    lags = np.arange(1, min(20, max(len(design.time) // 4, 1)) + 1)
    products = [grid[:, lag:] * grid[:, :-lag] for lag in lags]
    pairs = np.array([max(np.isfinite(product).sum(), 1) for product in products])
    correlations = np.array([np.nansum(product) for product in products]) / np.nansum(grid**2)
    statistic = len(values) * (len(values) + 2) * (correlations**2 / pairs).sum()
    axes["lags"].bar(lags, correlations, color=BLUE, width=0.5)
    for sign in (-1, 1):
        axes["lags"].axhline(sign * 1.96 / np.sqrt(len(values)), color=GREY, linestyle=":")
    title = _tested("Ljung-Box", statistic, len(lags))
    axes["lags"].set(xlabel="lag", ylabel="autocorrelation", title=title)
    axes["lags"].xaxis.set_major_locator(ticker.MaxNLocator(5, integer=True))

    expected = special.ndtri((np.arange(len(values)) + 0.5) / len(values))
    axes["normal"].plot(expected, values, ".", color=BLUE, markersize=size)
    axes["normal"].axline((0, 0), slope=1, color=GREY, linewidth=1)
    z = (values - values.mean()) / values.std()
    statistic = len(z) * (np.mean(z**3) ** 2 / 6 + (np.mean(z**4) - 3) ** 2 / 24)
    title = _tested("Jarque-Bera", statistic, 2)
    axes["normal"].set(xlabel="normal quantile", ylabel="residual", title=title)
    return style.finish(figure)


def _tested(name: str, chi_square: float, degrees: int) -> str:
    return f"{name} p = {tables.p_value(special.chdtrc(degrees, chi_square))}".replace("= <", "<")
