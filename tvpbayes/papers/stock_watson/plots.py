"""Figures of the F sequence, and of every estimate of lam."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tvpbayes.data.design import Design
from tvpbayes.kernels.compiling import Array
from tvpbayes.results import tables
from tvpbayes.results.plots import style
from tvpbayes.results.plots.style import BLUE, GREEN, GREY, ORANGE


def breaks(design: Design, at: Array, F: Array, critical: float, level: float) -> Figure:
    """`at` holds the position of the first regime's last period, for each F."""
    figure = style.new_figure(f"Evidence of a break in {design.formula}", 1, 1.0)
    axes = figure.add_subplot()
    time = style.times(design.time)
    peak = at[F.argmax()]
    curve = np.full(len(time), np.nan)  # so that the line stops at gaps
    curve[at] = F
    marker = "." if np.any(np.diff(at) > 1) else None
    axes.plot(time, curve, color=BLUE, marker=marker, markersize=3, label="break after this date")
    name = f"QLR = {F.max():.2f}, at {style.literal(tables.label(design.time[peak]))}"
    axes.plot(time[[peak]], [F.max()], "o", color="black", label=name)
    name = f"{100 * (1 - level):g}% critical value of QLR"
    axes.axhline(critical, color=ORANGE, linestyle="--", linewidth=1, label=name)
    axes.set(xlim=time[[0, -1]], ylim=(0, 1.1 * max(F.max(), critical)))
    style.label_axes(axes, design, "F statistic")
    return style.finish(figure, axes)


def lam(formula: str, draws: Array, maxima: Mapping[str, float], table: pd.DataFrame) -> Figure:
    """`maxima` holds the ML estimates by kind, and `table` the median-unbiased ones."""
    level = table.attrs["level"]
    posterior = np.quantile(draws, [0.5, (1 - level) / 2, (1 + level) / 2])
    limits = table[["lam", "lam_lower", "lam_upper"]].to_numpy()
    # One distant limit must not squeeze everything else against the axis.
    needed = max(np.quantile(draws, 0.99), posterior[2], *maxima.values())
    right = 1.08 * max(needed, limits[limits < 3 * needed].max(initial=0))

    figure = style.new_figure(f"How much drift in {formula}?", 2, 0.4)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[2, 3])
    counts, edges = np.histogram(draws, bins=45, range=(0, right))
    top.stairs(counts / (len(draws) * edges[1]), edges, fill=True, color=BLUE, alpha=0.45)
    top.set(ylabel="posterior density", xlim=(-0.015 * right, right))

    share = f"{100 * level:g}%"
    _interval(bottom, 0, posterior, right, BLUE, "s", f"posterior median, {share} interval")
    for row, value in enumerate(maxima.values(), start=1):
        name = "maximum likelihood" if row == 1 else None
        bottom.plot(value, row, "D", color=ORANGE, clip_on=False, label=name)
    for index, found in enumerate(limits):
        name = None if index else f"median-unbiased, {share} interval"
        _interval(bottom, 1 + len(maxima) + index, found, right, GREEN, "o", name)
    names = ["posterior", *(f"{kind} ML" for kind in maxima), *table.index]
    bottom.set_yticks(range(len(names)), names)
    bottom.set(xlabel="lam", ylim=(len(names) - 0.4, -0.6))
    bottom.grid(axis="x", color=GREY, alpha=0.2)
    return style.finish(figure, bottom)


def _interval(
    axes: Any, row: int, found: Array, right: float, color: str, marker: str, name: str | None
) -> None:
    """An estimate and its limits. What lies past the axis gets an arrow, and its value in text."""
    estimate, lower, upper = found
    axes.plot(np.minimum([lower, upper], right), [row, row], color=color, linewidth=2)
    inside = estimate if estimate <= right else np.nan
    axes.plot(inside, row, marker, color=color, clip_on=False, label=name)
    if upper > right:
        axes.plot(right, row, ">", color=color, clip_on=False)
        short = [f"{value:,.0f}" if value >= 100 else f"{value:.3g}" for value in found]
        text = f"to {short[2]}" if estimate <= right else "{} ({} to {})".format(*short)
        axes.annotate(text, (right, row), (8, 0), textcoords="offset points", va="center")
