"""The axes, colours and labels that every plot shares."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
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
from inma.plots._fonts import add_fonts
from inma.plots._style import PALETTE, RC_PARAMS

Target: TypeAlias = Axes | Sequence[Axes] | NDArray[Any] | None
Drawn: TypeAlias = Axes | NDArray[Any]

_WIDTH = 7.5  # inches
_LEGEND_ROW, _LEGEND_MARGIN = 0.14, 0.04  # their heights, as shares of the range of the data


@dataclass(frozen=True)
class Panel:
    """Where and how to draw one of the series."""

    ax: Axes
    number: int
    name: str
    n_series: int
    shared: bool

    @property
    def colour(self) -> str:
        return PALETTE[self.number % len(PALETTE)]

    @property
    def width(self) -> float:
        """The share of a bar's slot that this series may fill."""
        return 1 / self.n_series if self.shared else 1.0

    @property
    def shift(self) -> float:
        """Where in the slot, so that series on one axes stand side by side."""
        return (self.number + 0.5) * self.width - 0.5 if self.shared else 0.0

    def label(self, text: str) -> str:
        """Word an entry of the legend. Shared axes must say whose it is."""
        return f"{text}, {self.name}" if self.shared else text

    def part(self, table: pd.DataFrame) -> pd.DataFrame:
        """Pick this series' columns from a table that has them under each name."""
        if self.n_series == 1:
            return table
        width = table.shape[1] // self.n_series
        return table.iloc[:, self.number * width : (self.number + 1) * width].droplevel(0, axis=1)

    def finish(self, xlabel: str, ylabel: str, legend: bool = True) -> None:
        self.ax.set(xlabel=xlabel, ylabel=ylabel)
        if self.n_series > 1 and not self.shared:
            self.ax.set_title(self.name)
        if self.shared and self.number < self.n_series - 1:
            return
        entries = len(self.ax.get_legend_handles_labels()[1])
        if entries and (legend or self.shared):
            columns = min(entries, 2) if self.shared else entries
            self._make_headroom(_LEGEND_ROW * math.ceil(entries / columns) + _LEGEND_MARGIN)
            self.ax.legend(
                loc="upper right",
                ncols=columns,
                fontsize="small",
                borderaxespad=0.0,
                columnspacing=1.0,
                handlelength=1.3,
                handletextpad=0.5,
            )

    def _make_headroom(self, share: float) -> None:
        # From the data, not the limits, so that axes that share a scale do not add up their room.
        self.ax.autoscale(axis="y")
        bottom, top = self.ax.get_ylim()
        self.ax.set_ylim(bottom, top + share * (top - bottom))


def draw_panels(
    draw: Callable[[Panel], None], ax: Target, names: Sequence[Hashable], stacked: bool = False
) -> Drawn:
    """Call ``draw`` for each series, in the package's style, and return the axes."""
    n = len(names)
    axes = _new_axes(n, stacked) if ax is None else list(np.ravel(np.array(ax, dtype=object)))
    if len(axes) not in (1, n) or not all(isinstance(each, Axes) for each in axes):
        raise ValueError(f"ax is {ax!r}; give one matplotlib Axes, or one for each of {n} series")
    with mpl.rc_context(RC_PARAMS):
        for number, name in enumerate(names):
            draw(Panel(axes[number % len(axes)], number, plain(name), n, shared=len(axes) < n))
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


def time_axis(ax: Axes, index: pd.Index) -> NDArray[Any]:
    """Return where to draw each time: at its date or number, or else at its position."""
    index = without_arrow(index)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        locator = AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
        formatter = ConciseDateFormatter(locator)  # type: ignore[no-untyped-call]
        ax.xaxis.set(major_locator=locator, major_formatter=formatter)
        return index.tz_localize(None).to_numpy()
    if pd.api.types.is_float_dtype(index):
        return index.to_numpy()
    whole_ticks(ax.xaxis)
    return index.to_numpy() if pd.api.types.is_integer_dtype(index) else np.arange(len(index))


def whole_ticks(axis: mpl.axis.Axis) -> None:
    axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _new_axes(n: int, stacked: bool) -> list[Axes]:
    with styled_figure(1.1 + 1.9 * n if stacked else 3.0) as figure:
        shape = (n, 1) if stacked else (1, n)
        return list(figure.subplots(*shape, sharex=stacked, squeeze=False).flat)
