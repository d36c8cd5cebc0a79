"""The figures of a VAR."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import pyplot, ticker
from matplotlib.figure import Figure

from tvpbayes.data.design.equations import Equations
from tvpbayes.results import tables
from tvpbayes.results.mixtures import Summary
from tvpbayes.results.plots import fits, style
from tvpbayes.results.plots.style import BLUE, GREEN, GREY, ORANGE, literal, times
from tvpbayes.var.given import Given

_COLORS = BLUE, ORANGE, GREEN, "#CC79A7", "#E69F00", "#56B4E9"
_MOST_BARS = 9


def _grid(title: str, rows: int, columns: int, width: float, height: float) -> tuple[Figure, Any]:
    size = max(1 + width * columns, 7), 1.1 + height * rows
    figure, grid = pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    figure.suptitle(literal(title))
    return figure, grid


def overview(
    rows: Equations,
    moves: pd.Series,
    paths: Mapping[str, tuple[str, Summary]],
    volatility: pd.DataFrame,
    prob: float,
) -> Figure:
    """`moves` is by equation and term. `paths` has each equation's likeliest term, centred."""
    names = rows.variables.names
    time = times(rows.time)
    drifts = bool(moves.any())
    title = "What moves in each equation" if drifts else "The size of each variable's errors"
    figure, grid = _grid(title, len(names), 3 if drifts else 1, 4.2, 2.4)
    interval = f"{100 * prob:g}% interval"
    for name, (*left, right) in zip(names, grid, strict=True):
        own = volatility[volatility["variable"] == name]
        right.plot(time, own["mean"], color=GREY, label="mean")
        style.band(right, time, (own["lower"], own["upper"]), GREY, 0.2, interval)
        right.set_ylim(0, 1.05 * own["upper"].max())
        right.set_title(literal(f"{name}: sd of the error"), fontsize="medium")
        style.label_axes(right, rows.design, "")
        if not drifts:
            continue
        bars, middle = left
        term, path = paths[name]
        chances = moves[name].nlargest(_MOST_BARS)
        drawn = bars.barh(list(map(literal, chances.index)), chances, color=BLUE, alpha=0.6)
        bars.bar_label(drawn, fmt="%.2f", padding=2, fontsize="small")
        bars.set(xlim=(0, 1.15), xticks=[0, 0.5, 1])
        bars.tick_params(labelsize="small")
        bars.invert_yaxis()
        bars.set_title(literal(f"{name}: probability of moving"), fontsize="medium")
        middle.plot(time, path.mean[rows.rows], color=BLUE)
        style.band(middle, time, (path.lower[rows.rows], path.upper[rows.rows]), BLUE, 0.2, "")
        label = "level at average regressors" if term == "Intercept" else term
        middle.set_title(literal(f"{name}: {label}"), fontsize="medium")
        style.label_axes(middle, rows.design, "")
    return style.finish(figure, grid[0, -1])


def responses(table: pd.DataFrame, size: str, cumulative: bool, prob: float) -> Figure:
    """Draw a table of `impulse_responses`."""
    what = _word_responses(size, cumulative).capitalize()
    return _by_shock(table, f"{what}: medians and {100 * prob:g}% intervals")


def changes(
    table: pd.DataFrame, dates: Sequence[Any], size: str, cumulative: bool, prob: float
) -> Figure:
    """Draw a table of `response_change`, between two `dates` as the user gave them."""
    before, after = (
        " to ".join(map(tables.label, when))
        if isinstance(when, tuple | list)
        else tables.label(when)
        for when in dates
    )
    title = (
        f"Change in the {_word_responses(size, cumulative)}: medians and {100 * prob:g}% intervals"
    )
    return _by_shock(table.assign(time=f"{after}, less {before}"), title)


def _word_responses(size: str, cumulative: bool) -> str:
    shock = "a unit shock" if size == "unit" else "a shock of one sd"
    return f"{'summed responses' if cumulative else 'responses'} to {shock}"


def _by_shock(table: pd.DataFrame, title: str) -> Figure:
    """Draw a row for each shock, and a column for each variable."""
    shocks = table["shock"].unique()
    names = table["response"].unique()
    figure, grid = _grid(title, len(shocks), len(names), 3.3, 2.2 if len(shocks) > 1 else 2.9)
    for axes, (shock, name) in zip(grid.flat, itertools.product(shocks, names), strict=True):
        draw_responses(axes, table[(table["shock"] == shock) & (table["response"] == name)])
        axes.set_title(literal(f"{shock} \N{RIGHTWARDS ARROW} {name}"), fontsize="medium")
        axes.xaxis.set_major_locator(ticker.MaxNLocator(5, integer=True))
    for axes in grid[-1]:
        axes.set_xlabel("periods after the shock")
    return style.finish(figure, grid[0, 0])


def draw_responses(axes: Any, table: pd.DataFrame) -> None:
    """Draw a line and a band for each time, from `time horizon median lower upper`."""
    count = table["time"].nunique()
    colors = _colors(count)
    axes.axhline(0, color=GREY, linewidth=1)
    for (time, own), color in zip(table.groupby("time", sort=False), colors, strict=False):
        look = {"color": color, "marker": "o" if len(own) == 1 else ""}
        axes.plot(own["horizon"], own["median"], label=tables.label(time), **look)
        limits = own["lower"], own["upper"]
        style.band(axes, own["horizon"], limits, color, 0.25 / np.sqrt(count), "")


def decomposition(rows: Equations, table: pd.DataFrame) -> Figure:
    """Draw a table of `historical_decomposition`, with a row for each of its variables."""
    names = rows.variables.names
    shown = table["variable"].unique()
    time = times(pd.Index(table["time"].unique()))
    colors = _colors(len(names))
    figure, grid = _grid("Historical decomposition: medians", len(shown), 2, 5.5, 2.4)
    for name, (left, right) in zip(shown, grid, strict=True):
        medians = table.loc[table["variable"] == name, "median"].to_numpy().reshape(len(time), -1)
        observed = rows.y[-len(time) :, names.index(name)]
        left.plot(time, observed, color="black", linewidth=1)
        left.plot(time, medians[:, -1], color=GREY, linestyle="--")
        left.set_title(literal(f"{name}, and its baseline (dashed)"), fontsize="medium")
        shocks = medians[:, :-1].T
        labels = [literal(f"shocks to {source}") for source in names]
        look = {"colors": colors, "step": "mid", "linewidth": 0, "alpha": 0.8}
        right.stackplot(time, np.maximum(shocks, 0), labels=labels, **look)
        right.stackplot(time, np.minimum(shocks, 0), **look)
        gap = observed - medians[:, -1]
        right.plot(time, gap, color="black", linewidth=1, label="observed less baseline")
        right.set_title(literal(f"{name}: each shock's part"), fontsize="medium")
        style.label_axes(left, rows.design, "")
        style.label_axes(right, rows.design, "")
    return style.finish(figure, grid[0, 1])


def _colors(count: int) -> Any:
    if count <= len(_COLORS):
        return _COLORS
    return pyplot.get_cmap("viridis", count)(range(count))


def fans(rows: Equations, bands: Mapping[float, pd.DataFrame], given: Given) -> Figure:
    """Draw the variables as a panel's units are drawn."""
    names = np.array(rows.variables.names)
    fixed = names[~np.isnan(given.values).all(axis=0)]
    title = "the VAR"
    if fixed.size:
        title += f", given {', '.join(fixed)}"
    if given.by:
        title += f", by shocks to {', '.join(names[list(given.by)])}"
    design = replace(rows.design, units=pd.Index(rows.variables.names))
    by_unit = {prob: x.rename(columns={"variable": "unit"}) for prob, x in bands.items()}
    return fits.fan(by_unit, design, title, rows.y.T)


def gains(
    running: Mapping[str, Mapping[Any, pd.Series]], calendar: pd.Index, horizon: int, score: str
) -> Figure:
    """`running` has each model's cumulative gain over the first, by variable."""
    design: Any = SimpleNamespace(time=calendar, time_column=None)
    first, *others = next(iter(running.values()))
    title = f"{horizon}-step forecasts: cumulative gain in {score} over {first} (higher is better)"
    figure = style.new_figure(title, len(running), 0.5)
    every = style.add_axes(figure, len(running))
    for axes, (name, own) in zip(every, running.items(), strict=True):
        axes.axhline(0, color=GREY, linewidth=1)
        for model, color in zip(others, itertools.cycle(_COLORS)):
            axes.plot(times(own[model].index), own[model], color=color, label=literal(model))
        axes.set_title(literal(name), fontsize="medium")
        style.label_axes(axes, design, "")
    return style.finish(figure, every[0])
