"""The figure of a backtest."""

import itertools
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from tvpbayes.results.plots import style
from tvpbayes.results.plots.style import BLUE, GREEN, GREY, ORANGE, literal, times

_COLORS = BLUE, ORANGE, GREEN, "#CC79A7", "#E69F00", "#56B4E9"
_SCORES = {"log_score": "log score", "crps": "CRPS", "rmse": "squared error"}


def figure(
    forecasts: pd.DataFrame,
    gains: Mapping[Any, pd.Series],
    response: str,
    calendar: pd.Index,
    horizon: int,
    score: str,
    prob: float,
    unit: Any,
) -> Figure:
    """`gains` has each model's running sum, in order."""
    # All that `label_axes` reads of a design, which a saved backtest does not keep.
    design: Any = SimpleNamespace(time=calendar, time_column=None)
    pooled = "unit" in forecasts and unit is None
    whose = ", mean over units" if pooled else "" if unit is None else f" for {unit}"
    count = len(gains) + (len(gains) > 1)
    made = style.new_figure(f"{horizon}-step forecasts of {response}{whose}", count, 0.5)
    every = style.add_axes(made, count)
    colors = [GREY] if len(gains) > 1 else []
    colors += itertools.islice(itertools.cycle(_COLORS), len(gains) - len(colors))
    for axes, name, color in zip(every, gains, colors, strict=False):
        own = forecasts[forecasts["model"] == name]
        rows = own.groupby("time")[["y", "mean", "lower", "upper"]].mean()
        time = times(rows.index)
        axes.plot(time, rows["y"], ".", color="black", markersize=3, label="outcome")
        axes.plot(time, rows["mean"], color=color, label="forecast")
        if not pooled:
            limits = rows["lower"], rows["upper"]
            style.band(axes, time, limits, color, 0.2, f"{100 * prob:g}% interval")
        axes.set_title(literal(name), fontsize="medium")
        axes.sharey(every[0])
        axes.autoscale()
        style.label_axes(axes, design, response)
    if len(gains) > 1:
        axes = every[-1]
        first, *others = gains
        axes.axhline(0, color=GREY, linewidth=1)
        lines = [
            axes.plot(times(gains[name].index), gains[name], color=color)[0]
            for name, color in zip(others, colors[1:], strict=True)
        ]
        axes.legend(lines, list(map(literal, others)), frameon=False, fontsize="small")
        axes.set_title(literal(f"Gain over {first} (higher is better)"), fontsize="medium")
        style.label_axes(axes, design, f"cumulative {_SCORES[score]}")
    return style.finish(made, every[0])
