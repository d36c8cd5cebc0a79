"""The figure of a series in its components."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tvpbayes.data.design import Design
from tvpbayes.results.plots import style
from tvpbayes.results.plots.style import BLUE, GREY, times


def components(table: pd.DataFrame, design: Design, prob: float) -> Figure:
    """Draw `Fit.components`, but for those whose interval is zero at every date."""
    parts = dict(list(table.groupby("component", sort=False)))
    shown = {
        name: rows
        for name, rows in parts.items()
        if name in ("lasting", "error") or rows[["lower", "upper"]].abs().max(axis=None) > 0
    }
    figure = style.new_figure(f"Components of {design.formula}", len(shown))
    every = style.add_axes(figure, len(shown))
    time = times(design.time)
    adjusted = np.sum([parts[name]["mean"] for name in ("lasting", "swing", "error")], axis=0)
    is_adjusted = len(design.coefficients) > 1 or design.offsets.size or design.family != "gaussian"
    label = "level plus error" if is_adjusted else "observed"
    every[0].plot(time, adjusted, ".", color=GREY, markersize=style.dot_size(time), label=label)
    for axes, (name, rows) in zip(every, shown.items(), strict=True):
        axes.plot(time, rows["mean"], color=BLUE, linewidth=1, label="mean")
        limits = rows["lower"], rows["upper"]
        style.band(axes, time, limits, BLUE, 0.2, f"{100 * prob:g}% interval")
        if name != "lasting":
            axes.axhline(0, color=GREY, linewidth=0.5)
        style.label_axes(axes, design, name)
    return style.finish(figure, every[0])
