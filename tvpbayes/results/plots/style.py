"""What all figures share: colours, the grid of axes, bands, labels and legends."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, pyplot, ticker
from matplotlib.axes import Axes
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


def dot_size(time: np.ndarray) -> float:
    """Give the size of the marker for an observed row, among so many."""
    return 4 if len(time) < 150 else 2 if len(time) < 1000 else 1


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


def check_axes(ax: Any, count: int) -> list[Any]:
    """The user's axes as a list, which is empty for None."""
    every = [] if ax is None else list(np.ravel(ax))
    if not all(isinstance(axes, Axes) for axes in every):
        raise TypeError(f"ax must be Matplotlib axes, or a list of them, not {type(ax).__name__}")
    if ax is not None and len(every) != count:
        raise ValueError(
            f"ax has {len(every)} axes for {count} panel(s). Give one for each, or choose the "
            "panels with coefficients=."
        )
    return every


def canvas(ax: Any, title: str, count: int, extra_height: float = 0.0) -> list[Any]:
    """The user's axes, or else those of a new figure."""
    return check_axes(ax, count) or add_axes(new_figure(title, count, extra_height), count)


def finish_canvas(ax: Any, explained: Any) -> Figure:
    """The user's own figure keeps its look, and gets a legend when they call for one."""
    return finish(explained.figure, explained) if ax is None else explained.figure.figure


def band(axes: Any, time: Any, limits: Any, color: Any, alpha: float | None, label: str) -> None:
    axes.fill_between(time, *limits, color=color, alpha=alpha, linewidth=0, label=label)


def label_axes(axes: Any, design: Design, vertical: Any) -> None:
    """Name both axes of a plot over time, and suit the ticks to the times."""
    axes.set(xlabel=literal(design.time_column or design.time.name or "time"))
    axes.set(ylabel=literal(vertical))
    kind = times(design.time[:1]).dtype.kind
    if kind == "M":
        _date_ticks(axes.xaxis, design.time)
    elif kind in "iu":
        axes.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        axes.ticklabel_format(axis="x", style="plain", useOffset=False)


def _date_ticks(axis: Any, time: pd.Index) -> None:
    """Each label has its own year. One year for the whole axis would be wrong for some ticks."""
    drawn = pd.DatetimeIndex(times(time))
    if len(drawn) > 1 and drawn.year.is_unique and drawn.month.nunique() == 1:
        # A year's tick goes under its point, which may be in December, or in the year before.
        last = drawn[-1]
        first, end = axis.get_view_interval()
        every = ticker.MaxNLocator(7, integer=True, steps=[1, 2, 5, 10])
        years = every.tick_values(0, (end - first) / 365)
        day = min(last.day, 28) if last.month == 2 else last.day
        axis.set_major_locator(dates.YearLocator(int(years[1] - years[0]), last.month, day))
        axis.set_major_formatter(
            lambda x, _: str(dates.num2date(x).year + time[-1].year - last.year)
        )
        return
    locator = dates.AutoDateLocator(minticks=3, maxticks=8)
    formatter = dates.AutoDateFormatter(locator, defaultfmt="%Y")
    formatter.scaled = {365: "%Y", 30: "%b\n%Y", 1: "%d %b\n%Y", 1 / 1440: "%H:%M\n%Y-%m-%d"}
    formatter.scaled |= {1 / 24: formatter.scaled[1 / 1440], 1 / 86400: "%H:%M:%S\n%Y-%m-%d"}
    formatter.scaled[1e-6 / 86400] = "%M:%S.%f"
    axis.set(major_locator=locator, major_formatter=formatter)


def finish(figure: Any, explained: Any = None) -> Figure:
    """Lighten the frames, and put the legend of the axes `explained` below the figure."""
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    if explained is not None:
        handles, labels = explained.get_legend_handles_labels()
        columns = min(len(labels), 5)
        figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)
    return figure
