"""A panel's units against their population."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tvpbayes.data.design import Design
from tvpbayes.kernels.compiling import Array
from tvpbayes.results.plots import style
from tvpbayes.results.plots.style import BLUE, GREY, ORANGE

# Past this many units, lines hide each other: bands then show them all, and a few stay as lines.
_MOST_LINES, _SAMPLE_LINES = 30, 8


def units(
    means: Array, population: pd.DataFrame, varying: Array, design: Design, prob: float
) -> Figure:
    """`means` is (N, T, k), and `varying` lists the coefficients that differ across units."""
    title = f"Coefficients of {design.formula}, in {len(means):,} units"
    figure, time = style.new_figure(title, len(design.coefficients)), style.times(design.time)
    every = style.add_axes(figure, len(design.coefficients))
    for j, (axes, name) in enumerate(zip(every, design.coefficients, strict=True)):
        paths = means[..., j]
        if j in varying:
            label = "each unit's mean"
            if len(paths) > _MOST_LINES:
                for share, shade in ((0.9, 0.15), (0.5, 0.3)):
                    limits = np.quantile(paths, [(1 - share) / 2, (1 + share) / 2], axis=0)
                    style.band(axes, time, limits, BLUE, shade, f"{share:.0%} of units")
                order = np.argsort(np.nan_to_num(paths).sum(axis=1))
                ranks = (np.arange(_SAMPLE_LINES) + 0.5) * len(paths) / _SAMPLE_LINES
                paths, label = paths[order[ranks.astype(int)]], f"{_SAMPLE_LINES} units"
            axes.plot(time, paths.T, color=GREY, linewidth=0.7)[0].set_label(label)
        rows = population[population["coefficient"] == name]
        axes.plot(time, rows["mean"], color=ORANGE, linewidth=2, label="population")
        limits = rows[["lower", "upper"]].to_numpy().T
        style.band(axes, time, limits, ORANGE, 0.25, f"its {100 * prob:g}% interval")
        style.label_axes(axes, design, name)
    return style.finish(figure, every[varying[0] if len(varying) else 0])
