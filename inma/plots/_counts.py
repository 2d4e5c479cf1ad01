"""Counts against time: those observed, and those forecast."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.colors import to_rgba
from numpy.typing import ArrayLike, NDArray

from inma._base.domains import OPEN_UNIT, check_integer, check_number
from inma._base.limits import MAX_LENGTH
from inma.diagnostics._correlations import as_columns
from inma.plots._canvas import Drawn, Panel, Target, draw_panels, whole_ticks

if TYPE_CHECKING:
    from inma._results.forecast import Forecast


def series(y: ArrayLike, *, ax: Target = None) -> Drawn:
    """Draw counts against time. A missing count leaves a gap.

    Parameters
    ----------
    y : array_like
        The counts, with a column for each series.
    ax : Axes or sequence of Axes, optional
        Where to draw.

    Returns
    -------
    Axes or array of Axes

    Examples
    --------
    >>> import inma
    >>> inma.plots.series(inma.datasets.load("meningococcal")).shape
    (2,)
    """
    frame = as_columns(y)

    def draw(panel: Panel) -> None:
        at, counts = panel.time_axis(frame.index), frame.iloc[:, panel.number]
        _draw_counts(panel, at, counts, panel.colour, panel.label("count"))

    return draw_panels(draw, ax, frame.columns, "", "count", legend=False)


def fan_chart(
    forecast: "Forecast",
    ax: Target = None,
    *,
    levels: Sequence[float] = (0.5, 0.8, 0.95),
    history: int | None = None,
) -> Drawn:
    """Draw the latest counts, then the forecast's mean and central intervals.

    Each band reaches half a count past the ends of its interval, so that an interval of one count
    shows, but never below zero.

    Parameters
    ----------
    forecast : inma.Forecast
        The result of ``fit.forecast``.
    ax : Axes or sequence of Axes, optional
        Where to draw.
    levels : sequence of float
        The probabilities of the intervals.
    history : int, optional
        How many of the latest counts to show. By default 36, or three times the horizon if that
        is more.

    Returns
    -------
    Axes or array of Axes

    Examples
    --------
    >>> import inma
    >>> ahead = inma.INAR(p=1).fit(inma.datasets.load("cuts")).forecast(6)
    >>> inma.plots.fan_chart(ahead, levels=[0.9]).get_legend_handles_labels()[1]
    ['observed', '90%', 'mean']
    """
    checked = [check_number("levels", level, OPEN_UNIT) for level in np.ravel(levels).tolist()]
    mean, past = pd.DataFrame(forecast.mean), as_columns(forecast.history)
    shown = max(36, 3 * len(mean)) if history is None else history
    past = past.tail(check_integer("history", shown, 0, MAX_LENGTH))
    intervals = {level: forecast.interval(level) for level in sorted(checked, reverse=True)}

    def draw(panel: Panel) -> None:
        at = panel.time_axis(past.index.append(mean.index))
        colour, label = panel.colour if panel.shared else "black", panel.label("observed")
        _draw_counts(panel, at[: len(past)], past.iloc[:, panel.number], colour, label)
        _draw_bands(panel, _edges(at)[len(past) :], intervals)
        means, label = mean.iloc[:, panel.number], panel.label("mean")
        panel.ax.plot(at[len(past) :], means, "o-", color=colour, mfc="white", label=label)

    return draw_panels(draw, ax, forecast.names, "", "count")


def _draw_counts(panel: Panel, at: ArrayLike, counts: pd.Series, colour: str, label: str) -> None:
    # The markers show a count that stands alone between two gaps.
    panel.ax.plot(at, counts, "o-", color=colour, ms=2.2, lw=0.8, label=label)
    whole_ticks(panel.ax.yaxis)


def _draw_bands(panel: Panel, edges: NDArray[Any], intervals: dict[float, pd.DataFrame]) -> None:
    at = np.repeat(edges, 2)[1:-1]
    every = ", ".join(f"{100 * p:g}%" for p in reversed(intervals))
    for depth, (level, table) in enumerate(intervals.items(), start=1):
        lower, upper = np.repeat(panel.part(table).to_numpy(), 2, axis=0).T
        if panel.shared:  # two fans on one axes must show through each other
            tint, label = to_rgba(panel.colour, 0.15), panel.label(every) if depth == 1 else ""
        else:  # opaque tints match the legend
            strength = 0.65 * depth / max(len(intervals), 2)
            tint = tuple(1 - strength * (1 - np.array(to_rgba(panel.colour))))
            label = f"{100 * level:g}%"
        bottom, top = np.maximum(lower - 0.5, 0), upper + 0.5
        panel.ax.fill_between(at, bottom, top, color=tint, linewidth=0, label=label)


def _edges(at: NDArray[Any]) -> NDArray[Any]:
    """The bounds of each time's slot, half way to its neighbours."""
    unit = np.timedelta64(24, "h") if at.dtype.kind == "M" else 1
    halves = np.diff(at) / 2 if len(at) > 1 else np.array([unit / 2])
    return np.append(at[0] - halves[0], at + np.append(halves, halves[-1])[: len(at)])
