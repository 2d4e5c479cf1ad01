"""The axes, colours and labels that every plot shares."""

import math
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from inma._base.dates import without_arrow
from inma.plots._style import PALETTE, RC_PARAMS, add_fonts

Target: TypeAlias = Axes | Sequence[Axes] | NDArray[Any] | None
Drawn: TypeAlias = Axes | NDArray[Any]

_WIDTH = 7.5  # inches
_LEGEND_ROW, _LEGEND_MARGIN = 0.14, 0.04  # their heights, as shares of the range of the data
_TIGHT_LEGEND = {"borderaxespad": 0, "columnspacing": 1, "handlelength": 1.3, "handletextpad": 0.5}


class Panel:
    """Where and how to draw one of the series. Several may have one ``shared`` Axes."""

    def __init__(self, ax: Axes, number: int, name: str, n_series: int, shared: bool) -> None:
        self.ax, self.shared = ax, shared
        self.number, self.name, self.n_series = number, name, n_series
        self.colour = PALETTE[number % len(PALETTE)]
        # The share of a bar's slot that this series may fill, and where in the slot it stands.
        self.width = 1 / n_series if shared else 1.0
        self.shift = (number + 0.5) * self.width - 0.5 if shared else 0.0

    def label(self, text: str) -> str:
        """Word an entry of the legend. Shared axes must say whose it is."""
        return f"{text}, {self.name}" if self.shared else text

    def part(self, table: pd.DataFrame) -> pd.DataFrame:
        """Pick this series' columns from a table that has them under each name."""
        if self.n_series == 1:
            return table
        width = table.shape[1] // self.n_series
        return table.iloc[:, self.number * width : (self.number + 1) * width].droplevel(0, axis=1)

    def time_axis(self, index: pd.Index) -> NDArray[Any]:
        """Return where to draw each time: at its date or number, or else at its position."""
        index = without_arrow(index)
        if isinstance(index, pd.PeriodIndex):
            index = index.to_timestamp()
        if isinstance(index, pd.DatetimeIndex):
            locator = AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
            formatter = ConciseDateFormatter(locator)  # type: ignore[no-untyped-call]
            self.ax.xaxis.set(major_locator=locator, major_formatter=formatter)
            return index.tz_localize(None).to_numpy()
        if pd.api.types.is_float_dtype(index):
            return index.to_numpy()
        whole_ticks(self.ax.xaxis)
        return index.to_numpy() if pd.api.types.is_integer_dtype(index) else np.arange(len(index))


_Draw: TypeAlias = Callable[[Panel], None]


def draw_panels(
    draw: _Draw, ax: Target, names: Collection[Any], xlabel: str, ylabel: str, legend: bool = True
) -> Drawn:
    """Call ``draw`` for each series, in the package's style, and label and return the axes.

    An empty ``xlabel`` stands for time, and new panels are then stacked. An Axes that the series
    share always gets a legend.
    """
    n = len(names)
    axes = _new_axes(n, not xlabel) if ax is None else list(np.ravel(np.array(ax, dtype=object)))
    if len(axes) not in (1, n) or not all(isinstance(each, Axes) for each in axes):
        raise ValueError(f"ax is {ax!r}; give one matplotlib Axes, or one for each of {n} series")
    shared = len(axes) < n
    with mpl.rc_context(RC_PARAMS):
        for number, name in enumerate(map(plain, names)):
            own = axes[number % len(axes)]
            draw(Panel(own, number, name, n, shared))
            own.set(xlabel=xlabel, ylabel=ylabel)
            if len(axes) > 1:
                own.set_title(name)
            if (shared and number == n - 1) or (legend and not shared):
                _add_legend(own, shared)
    for figure in {each.figure for each in axes}:
        add_fonts(figure)
    return axes[0] if len(axes) == 1 else np.array(axes, dtype=object)


@contextmanager
def styled_figure(height: float) -> Iterator[Figure]:
    """Open a figure whose axes take the package's style."""
    import matplotlib.pyplot as plt

    # The first figure starts the backend, whose settings the context would undo on leaving.
    figure = plt.figure(figsize=(_WIDTH, height), layout="constrained", facecolor="white")
    with mpl.rc_context(RC_PARAMS):
        yield figure
    add_fonts(figure)


def plain(text: Hashable) -> str:
    """Keep a user's dollar signs from being read as mathematics."""
    return str(text).replace("$", r"\$")


def whole_ticks(axis: mpl.axis.Axis) -> None:
    axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _add_legend(ax: Axes, shared: bool) -> None:
    """Put the legend in a strip of its own above the data."""
    entries = len(ax.get_legend_handles_labels()[1])
    columns = min(entries, 2) if shared else entries
    room = _LEGEND_ROW * math.ceil(entries / columns) + _LEGEND_MARGIN
    # From the data, not the limits, so that axes that share a scale do not add up their room.
    ax.autoscale(axis="y")
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom, top + room * (top - bottom))
    ax.legend(loc="upper right", ncols=columns, fontsize="small", **_TIGHT_LEGEND)


def _new_axes(n: int, stacked: bool) -> list[Axes]:
    with styled_figure(1.1 + 1.9 * n if stacked else 3.0) as figure:
        shape = (n, 1) if stacked else (1, n)
        return list(figure.subplots(*shape, sharex=stacked, squeeze=False).flat)
