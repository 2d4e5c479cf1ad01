"""The diagnostics of a fit, one by one and together."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from inma._base.typing import Seed
from inma.plots._canvas import Drawn, Panel, Target, draw_panels, styled_figure, whole_ticks
from inma.plots._correlations import envelope
from inma.plots._style import GREY

if TYPE_CHECKING:
    from inma._results.forecaster import Forecaster

_MOST_BARS = 30  # more would be too thin to tell from the fitted points
_LEAST_SHOWN = 0.01  # the tails are cut where fewer counts than this are expected


def residuals(fit: "Forecaster", *, ax: Target = None, rng: Seed = None) -> Drawn:
    """Draw the Pearson residuals against time, with lines at 0 and at plus and minus 2.

    Parameters
    ----------
    fit : inma.Fit
        The fit to check.
    ax : Axes or sequence of Axes, optional
        Where to draw.
    rng : seed or Generator, optional
        As in ``fit.residuals``.

    Returns
    -------
    Axes or array of Axes

    Examples
    --------
    >>> import inma
    >>> inma.plots.residuals(inma.INAR(p=1).fit(inma.datasets.load("cuts"))).get_ylabel()
    'Pearson residual'
    """
    table = pd.DataFrame(fit.residuals(rng=rng))

    def draw(panel: Panel) -> None:
        at, values = panel.time_axis(table.index), table.iloc[:, panel.number]
        for height, style in (-2, "--"), (0, "-"), (2, "--"):
            panel.ax.axhline(height, color=GREY, linestyle=style, linewidth=0.7)
        label = panel.label("residual")
        panel.ax.plot(at, values, "o-", color=panel.colour, ms=2, lw=0.5, label=label)

    return draw_panels(draw, ax, table.columns, "", "Pearson residual", legend=False)


def pit(
    fit: "Forecaster",
    bins: int = 10,
    level: float = 0.95,
    *,
    conditional: bool = False,
    ax: Target = None,
    rng: Seed = None,
) -> Drawn:
    """Draw the PIT histogram with its band.

    Parameters
    ----------
    fit : inma.Fit
        The fit to check.
    bins, level, conditional, rng
        As in ``fit.pit_band``.
    ax : Axes or sequence of Axes, optional
        Where to draw.

    Returns
    -------
    Axes or array of Axes

    Examples
    --------
    >>> import inma
    >>> ax = inma.plots.pit(inma.INAR(p=1).fit(inma.datasets.load("cuts")), bins=5)
    >>> [round(float(bar.get_height()), 2) for bar in ax.containers[0]]
    [0.3, 0.19, 0.13, 0.15, 0.24]
    """
    options: dict[str, Any] = {"conditional": conditional, "rng": rng}
    heights, bands = pd.DataFrame(fit.pit(bins, **options)), fit.pit_band(bins, level, **options)

    def draw(panel: Panel) -> None:
        at, width = (np.arange(bins) + 0.5 + 0.9 * panel.shift) / bins, 0.9 * panel.width / bins
        label = panel.label("PIT") if panel.shared else ""
        shares = heights.iloc[:, panel.number]
        panel.ax.bar(at, shares, width, color=panel.colour, alpha=0.7, label=label)
        panel.ax.axhline(1 / bins, color="black", linewidth=0.7)
        bounds, middles = panel.part(bands).to_numpy().ravel("F"), np.tile(at, 2)
        label = "" if panel.shared and panel.number else f"{100 * level:g}% band"
        ends = middles - width / 2, middles + width / 2
        panel.ax.hlines(bounds, *ends, color="black", linestyle=":", linewidth=1.2, label=label)
        panel.ax.set_xlim(0, 1)

    xlabel = "conditional PIT" if conditional else "PIT"
    return draw_panels(draw, ax, heights.columns, xlabel, "share")


def frequencies(fit: "Forecaster", *, ax: Target = None, rng: Seed = None) -> Drawn:
    """Draw the observed frequencies as bars and the fitted ones as points.

    Counts that range widely are drawn in classes of equal width. The arguments are those of
    `residuals`.

    Examples
    --------
    >>> import inma
    >>> fit = inma.INMA(q=1).fit(inma.datasets.load("sex_offences"))
    >>> ax = inma.plots.frequencies(fit)
    >>> [int(bar.get_height()) for bar in ax.containers[0]][:3]
    [90, 36, 12]
    """
    tables = fit.frequencies(rng=rng)

    def draw(panel: Panel) -> None:
        table = panel.part(tables)
        first, last = np.flatnonzero(table.max(axis=1) > _LEAST_SHOWN)[[0, -1]]
        table = table.iloc[first : last + 1]
        size = -(-len(table) // _MOST_BARS)
        pooled = table.groupby(np.arange(len(table)) // size).sum()
        at = first + size * (pooled.index.to_numpy() + 0.8 * panel.shift) + (size - 1) / 2
        width, observed = 0.8 * size * panel.width, panel.label("observed")
        panel.ax.bar(at, pooled["observed"], width, color=panel.colour, alpha=0.7, label=observed)
        fitted = None if panel.shared and panel.number else "fitted"
        panel.ax.plot(at, pooled["fitted"], "D", color="black", ms=3, label=fitted)
        whole_ticks(panel.ax.xaxis)

    return draw_panels(draw, ax, pd.DataFrame(fit.data).columns, "count", "frequency")


def overview(fit: "Forecaster", rng: Seed) -> Figure:
    """Draw the figure of ``fit.plot_diagnostics``."""
    generator = np.random.default_rng(rng)
    envelopes = fit.envelope(rng=generator)
    two = len(envelopes.names) == 2
    layout = ["ab", "cd", "ef", "gh", "ij", "kk"] if two else ["ac", "eg"]
    with styled_figure(11.0 if two else 5.2) as figure:
        axes = figure.subplot_mosaic("\n".join(layout))
    rows = [[axes[key] for key in row if key in axes] for row in ("ab", "cd", "ef", "gh", "ij")]
    residuals(fit, ax=rows[0], rng=generator)
    envelope(envelopes, ax=rows[1])
    pit(fit, ax=rows[2], rng=generator)
    frequencies(fit, ax=rows[3], rng=generator)
    if two:
        pit(fit, conditional=True, ax=rows[4], rng=generator)
        envelope(envelopes, "ccf", ax=axes["k"])
    return figure
