"""What all figures share: colours, the grid of axes, bands, labels and legends."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, pyplot, ticker
from matplotlib.figure import Figure

from tvpbayes.data.design import Design
from tvpbayes.data.timeline.calendar import coordinate

# From the palette of Okabe and Ito, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#777777"


def literal(text: Any) -> str:
    """A user's label, which matplotlib must not typeset as mathematics."""
    return str(text).replace("$", r"\$")


def times(labels: Any) -> np.ndarray:
    return coordinate(pd.Index(labels))


def _grid_shape(count: int) -> tuple[int, int]:
    columns = 1 if count <= 3 else 2 if count <= 8 else 3
    return -(-count // columns), columns


def new_figure(title: str | None, count: int, extra_height: float = 0.0) -> Figure:
    """A figure with room for `count` axes."""
    rows, columns = _grid_shape(count)
    size = 5 + 3 * columns, 0.8 + 2.3 * rows + extra_height
    figure = pyplot.figure(figsize=size, layout="constrained")
    if title:
        figure.suptitle(literal(title))
    return figure


def add_axes(figure: Any, count: int) -> list[Any]:
    return [figure.add_subplot(*_grid_shape(count), index + 1) for index in range(count)]


def band(axes: Any, time: Any, limits: Any, color: Any, alpha: float | None, label: str) -> None:
    axes.fill_between(time, *limits, color=color, alpha=alpha, linewidth=0, label=label)


def label_axes(axes: Any, design: Design, vertical: Any) -> None:
    """Name both axes of a plot over time, and suit the ticks to the times."""
    axes.set(xlabel=literal(design.time_column or design.time.name or "time"))
    axes.set(ylabel=literal(vertical))
    kind = times(design.time[:1]).dtype.kind
    if kind == "M":
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(axes.xaxis.get_major_locator()))
    elif kind in "iu":
        axes.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def finish(figure: Any, explained: Any = None) -> Figure:
    """Lighten the frames, and put the legend of the axes `explained` below the figure."""
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    if explained is not None:
        handles, labels = explained.get_legend_handles_labels()
        columns = min(len(labels), 5)
        figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)
    return figure
