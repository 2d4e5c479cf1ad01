"""Sample correlations of series that may have gaps."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from inma._base.moments import partial_autocorrelations
from inma._base.typing import Floats
from inma.diagnostics._layout import last_lag, squeezed


def acf(y: ArrayLike, lags: int | None = None) -> "pd.Series | pd.DataFrame":
    r"""Return the sample autocorrelations.

    .. math:: r_k = \sum_t (x_t - \bar x)(x_{t+k} - \bar x) \Big/ \sum_t (x_t - \bar x)^2

    The sums skip the terms with a missing value; the series is not closed up across a gap.

    Parameters
    ----------
    y : array_like
        Counts or residuals, with a column for each series.
    lags : int, optional
        The last lag. By default 12, or a quarter of the length of a short series.

    Returns
    -------
    Series or DataFrame
        By lag from 0, with a column for each series if there are several.

    Examples
    --------
    >>> import inma
    >>> inma.diagnostics.acf(inma.datasets.load("polio"), 2).round(3).tolist()
    [1.0, 0.295, 0.14]
    """
    return squeezed(_acf_table(y, lags))


def pacf(y: ArrayLike, lags: int | None = None) -> "pd.Series | pd.DataFrame":
    r"""Return the sample partial autocorrelations.

    The value at lag :math:`k` is the last coefficient :math:`\phi_{kk}` that solves
    :math:`r_j = \sum_{i=1}^k \phi_{ki} r_{j-i}`, :math:`j = 1, \dots, k`, with the :math:`r_j` of
    `acf`, whose arguments and layout this function shares.

    Examples
    --------
    >>> import inma
    >>> inma.diagnostics.pacf(inma.datasets.load("polio"), 2).round(3).tolist()
    [1.0, 0.295, 0.058]
    """
    return squeezed(_acf_table(y, lags).apply(partial_autocorrelations, raw=True))


def ccf(y: ArrayLike, lags: int | None = None) -> pd.Series:
    r"""Return the sample cross-correlations of two series.

    The value at lag :math:`k` estimates :math:`\operatorname{Corr}(X_{1,t+k}, X_{2,t})`, so a peak
    at a positive lag means that the second series leads.

    Parameters
    ----------
    y : array_like
        Two columns. Terms with a missing value are skipped, as in `acf`.
    lags : int, optional
        The last lag on either side.

    Returns
    -------
    Series
        By lag from ``-lags`` to ``lags``.

    Examples
    --------
    >>> import inma
    >>> float(inma.diagnostics.ccf(inma.datasets.load("meningococcal"), 1)[0].round(3))
    0.235
    """
    frame = _varying_columns(y)
    if frame.shape[1] != 2:
        raise ValueError(f"y has {frame.shape[1]} column(s); cross-correlations need two")
    last = last_lag(lags, len(frame))
    first, second = frame.to_numpy().T
    values = cross_correlations(first, second, last)
    return pd.Series(values, pd.RangeIndex(-last, last + 1, name="lag"), name="ccf")


def autocorrelations(x: Floats, lags: int) -> Floats:
    """Work along the last axis. A constant series gives NaN."""
    scaled = _unit_length(x)
    return lagged_products(scaled, scaled, lags)


def cross_correlations(first: Floats, second: Floats, lags: int) -> Floats:
    """Work along the last axis, from ``-lags`` to ``lags``."""
    first, second = _unit_length(first), _unit_length(second)
    behind = lagged_products(second, first, lags)[..., :0:-1]
    return np.concatenate([behind, lagged_products(first, second, lags)], axis=-1)


def pairs_observed(x: Floats, lags: int) -> Floats:
    """Count the terms of each autocorrelation."""
    seen = np.isfinite(x).astype(float)
    return lagged_products(seen, seen, lags)


def as_columns(y: ArrayLike) -> pd.DataFrame:
    """Return `y` as floats with a column for each series and NaN in the gaps."""
    try:
        frame = pd.DataFrame(y).astype(float)  # type: ignore[arg-type]
    except (TypeError, ValueError) as error:
        raise ValueError(f"y must hold numbers, in one column for each series: {error}") from None
    if frame.empty or np.isinf(frame.to_numpy()).any():
        raise ValueError("y is empty or holds an infinite value; give finite numbers, NaN in gaps")
    return frame


def _varying_columns(y: ArrayLike) -> pd.DataFrame:
    frame = as_columns(y)
    for name, column in frame.items():
        if column.nunique() < 2:
            raise ValueError(f"series {name!r} never varies, so it has no correlations")
    return frame


def _acf_table(y: ArrayLike, lags: int | None) -> pd.DataFrame:
    frame = _varying_columns(y)
    values = autocorrelations(frame.to_numpy().T, last_lag(lags, len(frame)))
    return pd.DataFrame(values.T, columns=frame.columns).rename_axis("lag")


def _unit_length(x: Floats) -> Floats:
    centred = np.nan_to_num(x - np.nanmean(x, axis=-1, keepdims=True))
    length = np.linalg.norm(centred, axis=-1, keepdims=True)
    return np.asarray(centred / np.where(length > 0, length, np.nan))


def lagged_products(later: Floats, earlier: Floats, lags: int) -> Floats:
    """Add up the products at each lag from 0, along the last axis."""
    n = later.shape[-1]
    products = [np.vecdot(later[..., k:], earlier[..., : n - k]) for k in range(lags + 1)]
    return np.stack(products, axis=-1)
