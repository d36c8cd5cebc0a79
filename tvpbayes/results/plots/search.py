"""The figure of a fit that chooses structures, dates breaks, or has volatile errors."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.figure import Figure

from tvpbayes.data.design import Design
from tvpbayes.kernels.compiling import Array
from tvpbayes.results import tables
from tvpbayes.results.plots import fits, style
from tvpbayes.results.plots.style import BLUE, GREEN, GREY, times

# The probability of a break from which its dates are drawn, and that of a date which is named.
_DRAWN = 0.05
_NAMED = 0.1


def findings(
    draw_paths: Callable[[list[Any]], Any],
    names: Sequence[str],
    chances: pd.DataFrame | None,
    dates: Array | None,
    volatility: pd.DataFrame | None,
    fitted: pd.DataFrame | None,
    design: Design,
    kind: str,
) -> Figure:
    """Each path, with its structures beside it and its break dates, (T, k), along its foot."""
    dates = np.zeros((1, len(names))) if dates is None else dates
    count = len(names) + (volatility is not None) + (fitted is not None)
    columns = 1 if count <= 5 else 2 if count <= 16 else 3
    rows = -(-count // columns)
    widths = [5.5] if chances is None else [5.5, 1]
    figure = pyplot.figure(figsize=(3 + 6 * columns, 0.9 + 2.1 * rows), layout="constrained")
    figure.suptitle(style.literal(fits.title_of_paths(design, kind)))
    grid = figure.add_gridspec(rows, columns * len(widths), width_ratios=widths * columns)
    every = [figure.add_subplot(grid[index * len(widths)]) for index in range(count)]
    draw_paths(every[: len(names)])
    for j, name in enumerate(names):
        if dates[:, j].sum() >= _DRAWN:
            _draw_dates(every[j], dates[:, j], design)
        if chances is not None and name in chances.index:
            titled = j < columns or names[j - columns] not in chances.index
            _draw_chances(figure.add_subplot(grid[2 * j + 1]), chances.loc[name], titled)
    if fitted is not None:
        _draw_outcomes(every[len(names)], fitted, design)
    if volatility is not None:
        axes = every[-1]
        time = times(design.time)
        axes.plot(time, volatility["mean"], color=GREY)
        style.band(axes, time, (volatility["lower"], volatility["upper"]), GREY, 0.2, "")
        axes.set_ylim(bottom=0)
        style.label_axes(axes, design, "scale of the errors")
    for axes in every[1:]:
        axes.sharex(every[0])
    for axes in every[:-columns]:
        axes.set_xlabel("")
    return style.finish(figure, every[dates.sum(axis=0).argmax()])


def _draw_outcomes(axes: Any, fitted: pd.DataFrame, design: Design) -> None:
    """On the response's scale, and as shares if there are trials."""
    time = times(design.time)
    trials = np.where(design.trials > 0, design.trials, np.nan)
    axes.plot(time, design.y / trials, ".", color=GREY, markersize=4 if len(time) < 500 else 1.5)
    axes.plot(time, fitted["mean"] / trials, color=BLUE, linewidth=1)
    style.band(axes, time, (fitted["lower"] / trials, fitted["upper"] / trials), BLUE, 0.2, "")
    name = " / ".join(filter(None, [design.response, design.trials_column]))
    style.label_axes(axes, design, f"{name}\nand its mean")


def _draw_dates(axes: Any, dates: Array, design: Design) -> None:
    """The tallest bar stands for the probability of a break, so that a vague date still shows."""
    time = times(design.time)
    bottom, top = axes.get_ylim()
    axes.set_ylim(bottom - (top - bottom) * 0.4 * dates.sum(), top)
    heights = 0.27 * dates.sum() * dates / dates.max()
    foot = axes.get_xaxis_transform()
    shown = np.flatnonzero(heights > 0.002)
    look = {"color": GREEN, "linewidth": np.clip(300 / len(time), 1, 4), "transform": foot}
    axes.vlines(time[shown], 0, heights[shown], label="dates of a break", **look)
    if dates.max() >= _NAMED:
        best = dates.argmax()
        at = axes.convert_xunits(time[best])
        side = 1 if best < len(time) / 2 else -1
        axes.annotate(
            f"{tables.label(design.time[best])}: {dates[best]:.2f}", (at, heights[best]),
            xycoords=foot, xytext=(4 * side, 0), textcoords="offset points", color=GREEN,
            ha="left" if side > 0 else "right", fontsize="small",
        )  # fmt: skip


def _draw_chances(axes: Any, chances: pd.Series, titled: bool) -> None:
    colors = [GREEN if label == "break" else BLUE for label in chances.index]
    bars = axes.barh(chances.index, chances, color=colors, alpha=0.6)
    axes.bar_label(bars, fmt="%.2f", padding=2, fontsize="small")
    axes.set(xlim=(0, 1.3), xticks=[])
    axes.set_title("probability" if titled else "", fontsize="medium")
    axes.tick_params(length=0, labelsize="small")
    axes.spines["bottom"].set_visible(False)
    axes.invert_yaxis()
