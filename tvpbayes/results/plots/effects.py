"""Figures of derived quantities and of effects."""

import textwrap
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from tvpbayes.data.design import Design
from tvpbayes.kernels.compiling import Array
from tvpbayes.results.plots import style
from tvpbayes.results.plots.style import BLUE, GREEN, GREY, ORANGE, times
from tvpbayes.results.tables import short_formula


def derived(
    table: pd.DataFrame, design: Design, name: str, above: float | None, prob: float, ax: Any
) -> Figure:
    (axes,) = style.canvas(ax, short_formula(design), 1, extra_height=0.8)
    _draw(axes, table[["time", "median", "lower", "upper"]], "median", prob)
    if above is not None:
        axes.axhline(above, color=ORANGE, linestyle="--", linewidth=1)
    style.label_axes(axes, design, textwrap.fill(name, 30, break_long_words=False))
    return style.finish_canvas(ax, axes)


def effect(
    table: pd.DataFrame,
    fitted: pd.DataFrame | None,
    observed: Array,
    design: Design,
    name: str,
    case: str,
    prob: float,
) -> Figure:
    """`observed` runs from the start of the sample to the end of the `table`."""
    top, *others = style.canvas(None, f"{name}, and what it would have been {case}", 3)
    recent = slice(max(len(observed) - max(60, 4 * len(table)), 0), len(observed))
    look = {"color": "black", "linewidth": 1, "marker": ".", "markersize": 3, "zorder": 3}
    top.plot(times(design.time)[recent], observed[recent], label="observed", **look)
    if fitted is not None:
        fitted = fitted[fitted["time"] >= design.time[recent.start]]
        time = times(fitted["time"])
        top.plot(time, fitted["mean"], color=GREEN, label="fitted")
        style.band(top, time, (fitted["lower"], fitted["upper"]), GREEN, 0.2, "")
    limits = (table["observed"] - table[end] for end in ("upper", "lower"))
    would = pd.concat([table["time"], table["counterfactual"], *limits], axis=1)
    _draw(top, would, "counterfactual, or effect", prob)
    style.label_axes(top, design, name)
    for axes, prefix in zip(others, ("", "cumulative_"), strict=True):
        columns = [prefix + column for column in ("effect", "lower", "upper")]
        axes.sharex(top)
        _draw(axes, table[["time", *columns]], "", prob)
        axes.axhline(0, color=GREY, linewidth=1)
        style.label_axes(axes, design, columns[0].replace("_", " "))
    for axes in (top, *others):
        axes.axvline(times(table["time"])[0], color=GREY, linestyle=":", linewidth=1)
    top.set_xlabel("")
    others[0].set_xlabel("")
    return style.finish_canvas(None, top)


def _draw(axes: Any, table: pd.DataFrame, label: str, prob: float) -> None:
    """The columns are the time, the centre and the limits."""
    time = times(table.iloc[:, 0])
    centre, *limits = table.iloc[:, 1:].to_numpy().T
    interval = f"{100 * prob:g}% interval"
    axes.plot(time, centre, color=BLUE, marker="o" if len(time) == 1 else None, label=label)
    if len(time) == 1:
        axes.vlines(time, *limits, color=BLUE, alpha=0.2, linewidth=8, label=interval)
    else:
        style.band(axes, time, limits, BLUE, 0.2, interval)
