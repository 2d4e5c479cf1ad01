"""The counts and their sample correlations in one figure."""

from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from inma._base.moments import Moments
from inma.diagnostics._correlations import as_columns
from inma.plots._canvas import styled_figure
from inma.plots._correlations import acf, ccf
from inma.plots._counts import series


def series_and_correlations(
    y: ArrayLike, lags: int | None = None, *, moments: Moments | None = None
) -> Figure:
    """Draw the counts, their autocorrelations and, for two series, their cross-correlations.

    Parameters
    ----------
    y : array_like
        The counts, in one or two columns.
    lags : int, optional
        The last lag, as in `inma.diagnostics.acf`.
    moments : inma.Moments, optional
        The result of ``model.moments(params)``, whose correlations are drawn beside the sample's.

    Returns
    -------
    Figure
        With two panels for one series, and five for two.

    Examples
    --------
    >>> import inma
    >>> cases = inma.datasets.load("meningococcal")
    >>> fit = inma.BINMA().fit(cases)
    >>> implied = fit.model.moments(fit.params)
    >>> figure = inma.plots.series_and_correlations(cases, 10, moments=implied)
    >>> [ax.get_ylabel() for ax in figure.axes]
    ['count', 'count', 'autocorrelation', 'autocorrelation', 'cross-correlation']
    """
    columns = as_columns(y).shape[1]
    if columns > 2:
        raise ValueError(f"y has {columns} columns; give one or two")
    if moments is not None and not isinstance(moments, Moments):
        raise ValueError(f"moments is a {type(moments).__name__}; give model.moments(params)")
    two = columns == 2
    with styled_figure(6.8 if two else 2.6) as figure:
        layout, widths = ("aa;bb;cd;ee", [1, 1]) if two else ("ac", [3, 2])
        axes = figure.subplot_mosaic(layout, width_ratios=widths)
    counts, correlations = ([axes[key] for key in keys[:columns]] for keys in ("ab", "cd"))
    series(y, ax=counts)
    acf(y, lags, model=None if moments is None else moments.acf, ax=correlations)
    if two:
        ccf(y, lags, model=None if moments is None else moments.ccf, ax=axes["e"])
    return figure
