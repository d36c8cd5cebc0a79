"""The figure of local projections."""

import pandas as pd
from matplotlib import pyplot, ticker
from matplotlib.figure import Figure

from tvpbayes.results.plots import style
from tvpbayes.results.plots.style import BLUE, GREY, literal
from tvpbayes.var.plots import draw_responses


def responses(
    table: pd.DataFrame, least_squares: pd.Series, moves: pd.Series, title: str, prob: float
) -> Figure:
    """Draw `table` by date. The two series go by horizon."""
    figure, (top, bottom) = pyplot.subplots(
        2, figsize=(8, 5.5), sharex=True, height_ratios=[3, 1], layout="constrained"
    )
    figure.suptitle(literal(title))
    draw_responses(top, table)
    top.plot(least_squares, color="black", linestyle="--", linewidth=1, label="least squares")
    top.set_ylabel(f"median and {100 * prob:g}% interval")
    bottom.bar(moves.index, moves, color=BLUE, alpha=0.6)
    bottom.axhline(0.5, color=GREY, linestyle=":", linewidth=1)
    bottom.set(ylim=(0, 1), ylabel="probability\nof drift", xlabel="periods after the shock")
    bottom.xaxis.set_major_locator(ticker.MaxNLocator(13, integer=True))
    return style.finish(figure, top)
