"""Figures of paths, forecasts, residuals and structure probabilities."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, pyplot, ticker
from matplotlib.figure import Figure
from scipy import stats

from tvpbayes.data.design import Design
from tvpbayes.data.timeline.calendar import coordinate
from tvpbayes.likelihoods.base import least_squares

# From the palette of Okabe and Ito, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#777777"
_MOST_UNITS = 12


def literal(text: Any) -> str:
    """A user's label, which matplotlib must not typeset as mathematics."""
    return str(text).replace("$", r"\$")


def times(labels: Any) -> np.ndarray:
    return coordinate(pd.Index(labels))


def tidy(axes: Any, design: Design | None = None) -> None:
    """Lighten the frame, and with `design` label the time axis."""
    axes.spines[["top", "right"]].set_visible(False)
    if design is None:
        return
    axes.set_xlabel(literal(design.time_column or design.time.name or "time"))
    kind = times(design.time[:1]).dtype.kind
    if kind == "M":
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(axes.xaxis.get_major_locator()))
    elif kind in "iu":
        axes.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def grid_shape(count: int) -> tuple[int, int]:
    columns = 1 if count <= 3 else 2 if count <= 8 else 3
    return -(-count // columns), columns


def panels(figure: Any, count: int) -> list[Any]:
    shape = grid_shape(count)
    return [figure.add_subplot(*shape, index + 1) for index in range(count)]


def new_figure(count: int, extra_height: float = 0.0) -> Figure:
    """A figure with room for `count` panels."""
    rows, columns = grid_shape(max(count, 1))
    size = 5 + 3 * columns, 0.8 + 2.3 * rows * bool(count) + extra_height
    return pyplot.figure(figsize=size, layout="constrained")


def legend_below(figure: Any, axes: Any) -> None:
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(
        handles, labels, loc="outside lower center", ncols=min(len(labels), 5), frameon=False
    )


def paths(table: pd.DataFrame, design: Design, prob: float) -> Figure:
    figure = new_figure(len(design.coefficients))
    figure.suptitle(f"Coefficients of {literal(design.formula)}")
    _draw_paths(figure, table, design, prob)
    return figure


def _draw_paths(figure: Any, table: pd.DataFrame, design: Design, prob: float) -> None:
    constants = least_squares(design.X[design.observed], design.y[design.observed])
    every = panels(figure, len(constants))
    for axes, name, constant in zip(every, design.coefficients, constants, strict=True):
        rows = table[table["coefficient"] == name]
        time = times(rows["time"])
        axes.plot(time, rows["mean"], color=BLUE, label="mean")
        band = {"color": BLUE, "alpha": 0.2, "linewidth": 0, "label": f"{100 * prob:g}% interval"}
        axes.fill_between(time, rows["lower"], rows["upper"], **band)
        axes.axhline(constant, color=ORANGE, linestyle="--", linewidth=1, label="least squares")
        axes.set_ylabel(literal(name))
        tidy(axes, design)
    legend_below(figure, every[0])


def comparison(
    table: pd.DataFrame, averaged: pd.DataFrame | None, design: Design, prob: float
) -> Figure:
    height = 0.8 + 0.35 * len(table)
    figure = new_figure(0 if averaged is None else len(design.coefficients), height)
    top: Any = figure
    if averaged is not None:
        grid = figure.add_gridspec(2, height_ratios=[height, figure.get_figheight() - height])
        top, bottom = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
        bottom.suptitle("Coefficients, averaged over the structures")
        _draw_paths(bottom, averaged, design, prob)
    top.suptitle(f"Structures for {literal(design.formula)}")
    axes, at = top.add_subplot(), np.arange(len(table))
    bars = axes.barh(at, table["probability"], color=BLUE, alpha=0.6, label="posterior")
    axes.plot(table["prior"], at, "|", color="black", markersize=14, label="prior")
    names = [
        f"{literal(name)}: {bar.get_width():.3f}"
        for name, bar in zip(table.index, bars, strict=True)
    ]
    axes.set_yticks(at, names)
    axes.set(xlim=(0, 1), xlabel="probability")
    axes.invert_yaxis()
    axes.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    tidy(axes)
    return figure


def fan(bands: Mapping[float, pd.DataFrame], design: Design) -> Figure:
    """`bands` holds a forecast table for each probability, the widest first."""
    first = next(iter(bands.values()))
    units = [None] if design.units is None else list(first["unit"].unique())
    shown = units[:_MOST_UNITS]
    figure = new_figure(len(shown), 1.0)
    some = f" (the first {len(shown)} of {len(units)} units)" if len(units) > len(shown) else ""
    figure.suptitle(f"Forecast of {literal(design.response)}{some}")
    every = panels(figure, len(shown))
    recent = slice(-max(40, 4 * first["time"].nunique()), None)
    for axes, unit in zip(every, shown, strict=True):
        if design.units is None or unit in design.units:
            y = design.y if design.units is None else design.y[design.units.get_loc(unit)]
            axes.plot(times(design.time)[recent], y[recent], ".-", color=GREY, label="observed")
        for depth, (prob, table) in enumerate(bands.items()):
            rows = table if unit is None else table[table["unit"] == unit]
            time, lower, upper = times(rows["time"]), rows["lower"], rows["upper"]
            shade = 0.2 + 0.2 * depth
            style = {"color": 1 - shade * (1 - np.array([0, 0.447, 0.698])), "label": f"{prob:.0%}"}
            if len(rows) > 1:
                axes.fill_between(time, lower, upper, linewidth=0, **style)
            else:
                axes.vlines(time, lower, upper, linewidth=8, **style)
        axes.plot(time, rows["mean"], ".-", color="black", label="mean")
        axes.set_ylabel(literal(design.response if unit is None else unit))
        tidy(axes, design)
    legend_below(figure, every[0])
    return figure


def residuals(table: pd.DataFrame, design: Design) -> Figure:
    figure = new_figure(2)
    figure.suptitle(f"Standardized one-step errors of {literal(design.formula)}")
    axes = figure.subplot_mosaic([["time", "time"], ["lags", "normal"]])
    size = 5 if len(table) < 1000 else 1
    axes["time"].plot(times(table["time"]), table["residual"], ".", color=BLUE, markersize=size)
    for level, style in ((0, "-"), (-2, ":"), (2, ":")):
        axes["time"].axhline(level, color=GREY, linestyle=style, linewidth=1)
    axes["time"].set_ylabel("residual")
    tidy(axes["time"], design)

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
    title = f"Ljung-Box p = {stats.chi2.sf(statistic, len(lags)):.2g}"
    axes["lags"].set(xlabel="lag", ylabel="autocorrelation", title=title)
    axes["lags"].xaxis.set_major_locator(ticker.MaxNLocator(5, integer=True))

    expected = stats.norm.ppf((np.arange(len(values)) + 0.5) / len(values))
    axes["normal"].plot(expected, values, ".", color=BLUE, markersize=size)
    axes["normal"].axline((0, 0), slope=1, color=GREY, linewidth=1)
    title = f"Jarque-Bera p = {stats.jarque_bera(values).pvalue:.2g}"
    axes["normal"].set(xlabel="normal quantile", ylabel="residual", title=title)
    tidy(axes["lags"])
    tidy(axes["normal"])
    return figure
